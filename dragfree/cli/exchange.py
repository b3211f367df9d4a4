"""The commands that turn a run into files for other tools and for people, and import other tools' files."""

from pathlib import Path
from typing import Annotated, cast

import typer

import dragfree
from dragfree.cli.app import app, examples, parse_changes, say, wants_progress
from dragfree.cli.options import Changes, Discard, Folder, Out, Quiet, Scheduler, Workers
from dragfree.errors import InputError, suggest
from dragfree.products import Series, dataset_of

_FORMATS = ("mojito", "ldc", "instrument")


@app.command(
    epilog=examples(
        "export out/science -o measurements.h5",
        "export out/science -o l1.h5 --format mojito",
        "export out/challenge -o l1.h5 --format mojito --blind",
        "export out/challenge -o tdi.h5 --format ldc --series clean",
        "export out/end-to-end -o telemetry.h5 --format instrument",
        "export out/science -o spectra.csv",
        "export out/hit -o glitch.h5 --impact 0",
    )
)
def export(
    folder: Folder,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The file to write.")],
    impact: Annotated[
        int | None, typer.Option(metavar="N", help="Write this impact as a glitch file; they count from 0.")
    ] = None,
    t0: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The file's clock at time 0; by default, as in LISA Orbits."),
    ] = None,
    length: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Of a glitch file after its impact; by default, past the run."),
    ] = None,
    layout: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="NAME",
            help="'mojito' for Mojito L1; 'ldc' for obs/tdi; 'instrument' for all of LISA Instrument 2.3.",
        ),
    ] = None,
    series: Annotated[
        str,
        typer.Option(metavar="NAME", help="For 'mojito' and 'ldc': 'raw', or 'clean' after dragfree clean."),
    ] = "raw",
    blind: Annotated[
        bool,
        typer.Option("--blind", help="Leave out the seed, the events, the sky and the instrument's secrets."),
    ] = False,
    quiet: Quiet = False,
) -> None:
    """Write measurements for pytdi, TDI for analysts, spectra as CSV, or a glitch file.

    The measurements are in the layout of LISA Instrument. A FILE that ends in .csv gets the spectra.
    Only an earlier export of the same kind is ever replaced.
    """
    as_csv = out.suffix.lower() == ".csv"
    if as_csv and (impact, t0) != (None, None):
        raise InputError(f"{out}: a .csv file gets the spectra, which take neither --impact nor --t0")
    if blind and (as_csv or impact is not None):
        raise InputError(
            "--blind: is for TDI and measurements; an impact and the spectra's model are the truth"
        )
    if length is not None and impact is None:
        raise InputError("--length: is that of a glitch file, and needs --impact")
    if layout is not None:
        if layout not in _FORMATS:
            raise InputError(f"--format: there is no {layout!r:.40}; {suggest(layout, _FORMATS)}")
        if as_csv or impact is not None:
            raise InputError("--format: writes the whole run as HDF5, so it takes no --impact or .csv file")
    chosen = cast(Series, series)
    if dataset_of(chosen) != "tdi" and layout not in ("mojito", "ldc"):
        raise InputError("--series: only TDI has a clean series; add --format mojito or --format ldc")
    if layout == "instrument":
        dragfree.export_instrument(folder, out, t0=t0, blind=blind)
        say(f"Wrote {out}, for lisainstrument.SimResultFile and pytdi.Data.from_instrument")
    elif layout == "mojito":
        dragfree.export_mojito(folder, out, t0=t0, blind=blind, series=chosen)
        say(f"Wrote {out}, for mojito.MojitoL1File")
    elif layout == "ldc":
        dragfree.export_ldc(folder, out, t0=t0, blind=blind, series=chosen)
        say(f"Wrote {out}, with the table obs/tdi")
    elif impact is not None:
        from dragfree.exchange.glitch import export_glitch

        export_glitch(folder, out, impact, t0=t0, length=length)
        say(f"Wrote {out}, for lisainstrument.Instrument(glitches=...)")
    elif as_csv:
        from dragfree.exchange.exports import export_spectra

        export_spectra(folder, out)
        say(f"Wrote {out}")
    else:
        dragfree.export_measurements(folder, out, t0=t0, blind=blind)
        say(f"Wrote {out}, for pytdi.Data.from_instrument")


@app.command(epilog=examples("report out/science", "report out/science -o science.html"))
def report(
    folder: Folder,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Write here, not to DIR/report.html.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Write DIR/report.html: key numbers, figures, scenario and versions."""
    from dragfree.report.page import write_report

    say(f"Report: {write_report(folder, out)}")


@app.command(
    "import",
    epilog=examples(
        "import measurements.h5 -o out/theirs",
        "import measurements.h5 -o out/theirs --orbits orbits.h5 --set tdi.clock_correction=false",
        "import mojito_l1.h5 -o out/mojito",
        "import sangria.h5 -o out/ldc --set tdi.generation=1 --set measurements.unit=1 "
        "--set orbits.model=equal-arm --set orbits.arm_length=2.5e9",
    ),
)
def import_file(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="Measurements of LISA Instrument 2.3; Mojito L1; obs/tdi; six etas."
        ),
    ],
    out: Out,
    orbits: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Their orbit file, if not where their metadata say.")
    ] = None,
    changes: Changes = None,
    discard: Discard = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Make a run of telemetry or TDI from other tools.

    DIR is then the folder of a run, with no dynamics. State with --set what a file of TDI leaves open;
    the command lists it.
    """
    with dragfree.import_measurements(
        file,
        out,
        orbits=orbits,
        changes=parse_changes(changes),
        discard=discard,
        workers=workers,
        scheduler=scheduler,
        progress=wants_progress(),
    ) as done:
        say(f"{out}: {', '.join(done)}")
