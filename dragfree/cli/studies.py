"""The command that runs a study."""

from pathlib import Path
from typing import Annotated

import typer

from dragfree.cli.app import app, examples, open_executor, parse_changes, say, say_tables
from dragfree.cli.options import Changes, Discard, Quiet, Scheduler, Workers
from dragfree.errors import InputError
from dragfree.studies import STUDIES, load_settings


@app.command(
    epilog=examples(
        "study",
        "study jitter-suppression -o out/jitter --set duration=2e5",
        "study release --init > release.toml",
        "study release -o out/release --settings release.toml",
    )
)
def study(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="With none, list the studies.")] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="DIR", help="The folder to write.")
    ] = None,
    changes: Changes = None,
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Read the settings from TOML, or take a preset.")
    ] = None,
    init: Annotated[
        bool, typer.Option("--init", help="Print the study's commented settings, and stop.")
    ] = False,
    discard: Discard = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Run a study, and write study.nc, its figures and report.html."""
    if name is None:
        print("\n".join(f"{key:<22}{entry.summary}" for key, entry in STUDIES.items()))
        return
    chosen = load_settings(name, settings, parse_changes(changes))
    if init:
        from dragfree.scenario.writer import to_toml

        print(to_toml(chosen), end="")
        return
    if out is None:
        raise InputError(f"study {name}: give the output folder with -o DIR")
    from dragfree.studies.framework import conduct

    with open_executor(workers, scheduler) as executor:
        result = conduct(name, chosen, out, executor, discard)
    say_tables(result.tables)
    for figure in result.figures:
        say(f"Figure: {out / figure}.png")
    say(f"Report: {out / 'report.html'}")
