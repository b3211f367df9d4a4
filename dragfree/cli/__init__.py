"""The commands: parsing and printing only. Each imports what it needs when it runs."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from dragfree.cli.process import tune
from dragfree.errors import InputError, RunError
from dragfree.reading.files import cause


def _fail(message: object, status: int) -> None:
    print("dragfree: " + " ".join(str(message).splitlines()), file=sys.stderr)
    sys.exit(status)


def _drop_output() -> None:
    """Python would try once more at exit to write what could not be written, and print a traceback."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 on success, 2 for bad input and 1 for a failed run."""
    tune()
    from dragfree.cli.app import app

    for module in ("runs", "results", "studies", "exports", "imports", "ground"):  # in the order of --help
        import_module(f"{__name__}.{module}")  # which registers its commands

    try:
        try:
            app(arguments, prog_name="dragfree")
        finally:
            sys.stdout.flush()
    except InputError as error:
        _fail(error, 2)
    except RunError as error:
        _fail(error, 1)
    except OSError as error:
        _drop_output()
        _fail(f"{error.filename or 'cannot write the output'}: {cause(error)}", 2 if error.filename else 1)
    except MemoryError:
        _fail("out of memory; use fewer --workers or a shorter execution.chunk", 1)
