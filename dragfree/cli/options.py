"""The arguments and options that commands share."""

import logging
from pathlib import Path
from typing import Annotated

import typer


def _hush(quiet: bool) -> bool:
    if quiet:
        logging.getLogger("dragfree").setLevel(logging.WARNING)
    return quiet


Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")]
Out = Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder to write.")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a setting. VALUE is TOML; a bare word is a string."
    ),
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local threads; by default, one per core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Discard = Annotated[
    bool,
    typer.Option("--discard", help="Keep no copy of the results that are replaced, nor of earlier ones."),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", callback=_hush, help="Print only errors.")]
