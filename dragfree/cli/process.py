"""What the command does to its own process, which a library may not do to its user's."""

import atexit
import codecs
import gc
import io
import os
import sys

#: How to write the symbols of our tables on a console that lacks them.
_SPELLINGS = str.maketrans({"√": "sqrt ", "Σ": "sum", "π": "pi", "µ": "u", "±": "+-", "²": "^2"})


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end].translate(_SPELLINGS)
    return lacking.encode("ascii", "backslashreplace").decode(), error.end


def print_anywhere() -> None:
    """Let the output spell out or escape the characters that its encoding lacks, where it would fail."""
    codecs.register_error("dragfree", _spell)
    if isinstance(sys.stdout, io.TextIOWrapper) and (
        sys.stdout.errors == "strict" or sys.stdout.encoding != "utf-8"
    ):
        sys.stdout.reconfigure(errors="dragfree")


def tune() -> None:
    """Set up the command's process for long numerical work. This must come before numpy is imported."""
    # Dask keeps the cores busy; threads inside the linear algebra would only compete with it.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # The libraries make many objects that live to the end. Searching them for cycles, while they are
    # imported and again at exit, would add a sixth to a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
