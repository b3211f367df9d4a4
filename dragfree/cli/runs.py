"""The commands that make and describe a run."""

import io
import os
import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import dragfree
from dragfree.cli.app import app, examples, is_quiet, open_executor, parse_changes, say, wants_progress
from dragfree.cli.options import Changes, Discard, Folder, Out, Quiet, Scheduler, Workers
from dragfree.errors import InputError, RunError, command
from dragfree.stages import STAGES

_STAGE_HELP = ", ".join(STAGES)
_PRESET_HELP = (
    "science, mission, end-to-end, meteoroid, recovery, taiji or tianqin. "
    "Presets combine with a plus, and the later one wins"
)


def parse_seeds(text: str) -> list[int]:
    """Return the seeds of a text such as "1-100" or "1,5,10-12"."""
    from dragfree.scenario.values import MOST_RUNS

    seeds: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,18})(?:\s*-\s*(\d{1,18}))?\s*", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span) <= MOST_RUNS - len(seeds):
            raise InputError(
                f"--seeds {text[:60]}: expected up to {MOST_RUNS} seeds, such as 1-100 or 1,5,10-12"
            )
        seeds += span
    return seeds


def parse_sweep(texts: list[str]) -> dict[str, Any] | Path:
    """Return the values of each key from texts like "KEY=[A, B]", or else the path of one sweep.json."""
    from dragfree.scenario.validation import parse_assignment

    if len(texts) == 1 and texts[0].endswith(".json") and ("=" not in texts[0] or os.path.isfile(texts[0])):
        return Path(texts[0])
    sweep = {}
    for text in texts:
        if not all(part.strip() for part in text.partition("=")):
            raise InputError(f"--sweep {text[:60]}: expected KEY=[A, B], such as 'noise.laser=[30, 300]'")
        try:
            key, values = parse_assignment(text)
        except InputError as error:
            raise InputError(str(error).replace("--set", "--sweep", 1)) from None
        if key in sweep:
            raise InputError(f"--sweep {key}: is given twice; put all its values in one list")
        sweep[key] = values
    return sweep


def report_stale(run: "dragfree.Run") -> None:
    if not is_quiet() and run.stale:
        say(f"Now stale: {', '.join(run.stale)}. To update: {run.update_command}")


@app.command(
    epilog=examples(
        "run -o out/science",
        "run mission+end-to-end -o out/realistic",
        "run my.toml -o out/mine --set duration=3e5 --set tdi.use_tmi=false",
        "run -o out/ensemble --seeds 1-100 --set 'output.diagnostics=[]'",
        "run -o out/sweep --sweep 'noise.laser=[30, 300]' --sweep 'tdi.generation=[1, 2]'",
    )
)
def run(
    out: Out,
    scenario: Annotated[
        str, typer.Argument(metavar="[SCENARIO]", help=f"A TOML file, or {_PRESET_HELP}.")
    ] = "science",
    changes: Changes = None,
    until: Annotated[str, typer.Option(metavar="STAGE", help=f"The last stage: {_STAGE_HELP}.")] = "spectra",
    seeds: Annotated[
        str | None, typer.Option(metavar="1-100", help="Make an ensemble, one run a seed.")
    ] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="'KEY=[A, B]'",
            help="Run each value; repeat it for a grid, of up to 1000 points. Or name a sweep.json.",
        ),
    ] = None,
    discard: Discard = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Run a scenario from orbits to spectra.

    Stages that are up to date are skipped, damaged ones are redone, and a run that was stopped resumes.
    Results that are replaced are kept for undo.
    """
    settings = dragfree.Scenario.load(scenario, parse_changes(changes))
    chosen = None if seeds is None else parse_seeds(seeds)
    done = dragfree.run(
        settings,
        out,
        until=until,
        workers=workers,
        scheduler=scheduler,
        seeds=chosen,
        progress=wants_progress(),
        discard=discard,
        sweep=parse_sweep(sweep) if sweep else None,
    )
    sizes = [f"{len(values)} values of {key}" for key, values in done.sweep.items()]
    sizes += [f"{len(done.seeds)} seeds"] * bool(done.seeds)
    say(f"{out}: {', '.join(done)}" + f", for {' by '.join(sizes)}" * bool(sizes))
    report_stale(done)
    if sweep and done.failed:
        raise RunError(
            f"{len(done.failed)} of the sweep's runs failed, and the others are stored; "
            f"for the reasons, use: {command('info', out)}"
        )


@app.command(epilog=examples("stage tdi out/science --set tdi.use_tmi=false", "stage spectra out/science"))
def stage(
    name: Annotated[str, typer.Argument(metavar="NAME", help=_STAGE_HELP)],
    folder: Folder,
    changes: Changes = None,
    discard: Discard = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Run or redo one stage in an existing run."""
    from dragfree.pipeline.runner import redo_stage

    with open_executor(workers, scheduler) as executor:
        redo_stage(name, folder, parse_changes(changes), executor, discard)
    say(f"Wrote {folder / name}.nc")
    report_stale(dragfree.Run(folder))


@app.command(epilog=examples("init > my.toml", "init meteoroid --set duration=5e4"))
def init(
    preset: Annotated[str, typer.Argument(metavar="[PRESET]", help=f"One of {_PRESET_HELP}.")] = "science",
    changes: Changes = None,
) -> None:
    """Print a commented scenario, with every key."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # which TOML asks for, whatever the console's
    print(dragfree.Scenario.load(preset, parse_changes(changes)).to_toml(), end="")


@app.command(epilog=examples("info out/science"))
def info(folder: Folder) -> None:
    """List a run's stages, variables and sizes, and what is stale."""
    from dragfree.pipeline.upkeep import inventory

    print(inventory(folder))
