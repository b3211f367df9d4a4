"""The application, and how its commands print, read their changes and run."""

import logging
import sys
import warnings
from typing import TYPE_CHECKING, Annotated

import typer

from dragfree import __version__
from dragfree.cli.options import Quiet

if TYPE_CHECKING:
    from dragfree.display.tables import Table
    from dragfree.pipeline.schedule.executor import Executor

_LOG = logging.getLogger("dragfree")


def examples(*commands: str) -> str:
    """Return an epilog of examples, whose lines stay as they are."""
    return "\b\nExamples:\n" + "\n".join(f"  dragfree {command}" for command in commands)


app = typer.Typer(
    help="LISA from closed-loop spacecraft dynamics to TDI observables.",
    epilog=examples(
        "run -o out/science",
        "run meteoroid -o out/hit --set seed=2",
        "study jitter-suppression -o out/jitter",
    ),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"dragfree {__version__}")
        raise typer.Exit


class _Stderr(logging.Handler):
    """A handler that looks up the stream each time, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "notice", False):
            say(record.getMessage())
        else:
            print(record.getMessage(), file=sys.stderr)


@app.callback()
def _start(
    quiet: Quiet = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    _LOG.setLevel(logging.WARNING if quiet else logging.INFO)
    _LOG.handlers, _LOG.propagate = [_Stderr()], False
    if not sys.warnoptions:
        for category in (DeprecationWarning, FutureWarning, PendingDeprecationWarning):
            warnings.simplefilter("ignore", category)


def is_quiet() -> bool:
    return not _LOG.isEnabledFor(logging.INFO)


def say(text: str) -> None:
    """Print a result, unless asked to be quiet."""
    if not is_quiet():
        print(text, flush=True)


def say_tables(tables: "list[Table]") -> None:
    for table in tables:
        say(table.as_text() + "\n")


def parse_changes(assignments: list[str] | None) -> dict[str, object]:
    from dragfree.scenario.validation import parse_assignment

    return dict(map(parse_assignment, assignments or []))


def wants_progress() -> bool:
    return sys.stderr.isatty() and not is_quiet()


def open_executor(workers: int | None, scheduler: str | None) -> "Executor":
    from dragfree.pipeline.schedule.executor import Executor

    return Executor(workers, scheduler, wants_progress())
