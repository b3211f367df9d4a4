"""What the command does to its own process, which a library may not do to its user's."""

import atexit
import codecs
import ctypes
import gc
import io
import os
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # of glibc's mallopt(3)
_MALLOC = {
    # Memory that goes back to the system after each array comes again page by page, zeroed.
    _MMAP_THRESHOLD: 32 << 20,
    _TRIM_THRESHOLD: 64 << 20,
    # With a heap for each thread, each would come to hold the most that any task needs.
    _ARENA_MAX: 1,
}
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
    """Before numpy is imported."""
    # Dask keeps the cores busy; threads inside the linear algebra would only compete with it.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # The libraries make many objects that live to the end. Searching them for cycles, while they are
    # imported and again at exit, would be a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            for parameter, value in _MALLOC.items():
                ctypes.CDLL(None).mallopt(parameter, value)


class _StandIn(ModuleType):
    """Takes a package's place, and imports it once a function is called or another name is asked for."""

    def __init__(self, name: str, functions: Iterable[str]) -> None:
        super().__init__(name)
        vars(self).update({function: partial(self._call, function) for function in functions})
        self._parent, _, self._child = name.rpartition(".")
        parent = find_spec(self._parent)
        homes = parent.submodule_search_locations if parent else None
        self.__path__ = [os.path.join(home, self._child) for home in homes or ()]

    def _call(self, function: str, /, *arguments: Any, **keywords: Any) -> Any:
        return self.__getattr__(function)(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        self.withdraw()
        return getattr(import_module(self.__name__), name)

    def install(self) -> None:
        sys.modules[self.__name__] = self
        if parent := sys.modules.get(self._parent):
            setattr(parent, self._child, self)

    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
            if parent := sys.modules.get(self._parent):
                vars(parent).pop(self._child, None)


def _import_without(library: str, unused: Mapping[str, Iterable[str]]) -> None:
    """Import a library, and put off some subpackages that it imports, given with the functions that it takes.

    No other thread may be importing.
    """
    stand_ins = [_StandIn(name, functions) for name, functions in unused.items() if name not in sys.modules]
    try:
        for stand_in in stand_ins:
            stand_in.install()
        import_module(library)
    finally:
        for stand_in in stand_ins:
            stand_in.withdraw()


def import_libraries() -> None:
    """Those of a run. What they would import beside, and a run seldom uses, is a fifth of a short run."""
    gc.disable()
    try:
        import_module("scipy")
        _import_without("scipy.linalg", {"numpy.f2py": [], "numpy.testing": []})
        _import_without("pytdi", {"scipy.interpolate": ["make_interp_spline"]})
        _import_without("dask", {"dask.widgets": ["get_template"]})
        import_module("dragfree.pipeline.runner")
    finally:
        gc.freeze()
        gc.enable()
