"""The commands that process a run's telemetry as the ground would."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dragfree.cli.app import (
    Folder,
    Quiet,
    Scheduler,
    Workers,
    app,
    examples,
    parse_changes,
    say,
    say_tables,
    wants_progress,
)
from dragfree.errors import InputError

Assume = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUE", help="What the ground believes of a setting, in place of the run's own."
    ),
]
Calibration = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=SHARE",
        help="The relative error of that belief. An assumed key has 0.03 in spacecraft, and 0.1 elsewhere.",
    ),
]
Threshold = Annotated[
    float | None, typer.Option(metavar="SNR", help="The least significance to report; 7.5 by default.")
]


def _options(
    assume: Assume,
    calibration: Calibration,
    workers: Workers,
    scheduler: Scheduler,
    threshold: Threshold = None,
) -> dict[str, Any]:
    """Those that the commands share, as the keywords of their functions."""
    options: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "progress": wants_progress()}
    for name, assignments in (("assume", assume), ("calibration", calibration)):
        try:
            options[name] = parse_changes(assignments)
        except InputError as error:
            raise InputError(
                str(error)
                .replace("--set", f"--{name}", 1)
                .replace("duration=2e4", "spacecraft.mass=" + ("1545" if name == "assume" else "0.03"))
            ) from None
    return options if threshold is None else options | {"threshold": threshold}


@app.command(epilog=examples("reconstruct out/hit", "reconstruct out/hit --threshold 10"))
def reconstruct(
    folder: Folder,
    threshold: Threshold = None,
    assume: Assume = None,
    calibration: Calibration = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Find impacts in a run's telemetry.

    Writes DIR/impacts.nc, the catalogue DIR/impacts.csv and the figure DIR/impacts.png.
    """
    from dragfree.ground.impacts import reconstruction as ground

    options = _options(assume, calibration, workers, scheduler, threshold)
    with ground.reconstruct(folder, **options) as run:
        say_tables([ground.impacts_table(run.impacts)])
    say(f"Wrote {folder / 'impacts.nc'}, {ground.CATALOGUE} and {ground.FIGURE}")


@app.command(epilog=examples("ttl out/manoeuvre", "ttl out/hit --coefficients out/manoeuvre"))
def ttl(
    folder: Folder,
    coefficients: Annotated[
        Path | None,
        typer.Option(metavar="FROM", help="Fit nothing: apply those of this run, or of this ttl.nc."),
    ] = None,
    max_error: Annotated[
        float | None,
        typer.Option(metavar="M/RAD", help="The largest error that counts as constrained; 3e-5 by default."),
    ] = None,
    assume: Assume = None,
    calibration: Calibration = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Fit and subtract tilt-to-length.

    Writes DIR/ttl.nc, with the 24 coefficients, their covariance, and the corrected X, Y and Z.
    """
    from dragfree.ground.tilt.coefficients import load_fit, ttl_tables
    from dragfree.ground.tilt.subtraction import subtract_ttl

    options = _options(assume, calibration, workers, scheduler)
    subtract_ttl(folder, coefficients=coefficients, max_error=max_error, **options)
    say_tables(ttl_tables(load_fit(folder / "ttl.nc")))
    say(f"Wrote {folder / 'ttl.nc'}")


@app.command(epilog=examples("deglitch out/hit", "deglitch out/hit --assume spacecraft.mass=1545"))
def deglitch(
    folder: Folder,
    threshold: Threshold = None,
    assume: Assume = None,
    calibration: Calibration = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Find and subtract impacts and glitches.

    Writes the catalogue DIR/glitches.nc, and DIR/deglitched.nc with the clean TDI and its spectra.
    """
    from dragfree.ground.glitches import cleaning
    from dragfree.ground.glitches.catalogue import glitches_table

    options = _options(assume, calibration, workers, scheduler, threshold)
    with cleaning.deglitch(folder, **options) as run:
        say_tables([glitches_table(run.glitches)])
    say(f"Wrote {folder / 'glitches.nc'} and deglitched.nc")
