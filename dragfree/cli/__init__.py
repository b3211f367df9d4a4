"""The commands: parsing and printing only. Each imports what it needs when it runs."""

import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING

from dragfree.errors import InputError, RunError

if TYPE_CHECKING:
    from typer import Typer

_INTERRUPTED = 128 + signal.SIGINT  # the status that shells give to Ctrl-C


def _fail(message: object, status: int) -> None:
    print("dragfree: " + " ".join(str(message).splitlines()), file=sys.stderr)
    sys.exit(status)


def _drop_output() -> None:
    """Discard output that cannot be written, which Python would try again at exit, with a traceback."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def _interruptible() -> Iterator[None]:
    """End with no traceback on Ctrl-C.

    A library that is being imported may turn the KeyboardInterrupt into another error. Python drops one that
    arrives in a callback, and the process then ends on the spot, which every command is made to bear.
    """
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler or (
        threading.current_thread() is not threading.main_thread()
    ):
        yield
        return
    pressed, report = threading.Event(), sys.unraisablehook

    def interrupt(*_: object) -> None:
        pressed.set()
        raise KeyboardInterrupt

    try:
        signal.signal(signal.SIGINT, interrupt)
        sys.unraisablehook = lambda lost: os._exit(_INTERRUPTED) if pressed.is_set() else report(lost)
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = report
        if pressed.is_set():
            sys.exit(_INTERRUPTED)


def application() -> "Typer":
    """Return the application, with all its commands."""
    from dragfree.cli.app import app

    for module in ("runs", "results", "studies", "exchange", "ground"):  # in the order of --help
        import_module(f"{__name__}.{module}")  # which registers its commands
    return app


@_interruptible()
def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 on success, 2 for bad input, 1 for a failed run and 130 on Ctrl-C."""
    from dragfree.cli.process import print_anywhere, tune
    from dragfree.reading.files import cause

    tune()
    print_anywhere()
    app = application()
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
