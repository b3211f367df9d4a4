"""How kernels are compiled."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

from dragfree.numerics.kernel_cache import cached

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime a kernel cannot allocate, and counts no references. The fastmath flags leave
# out "nnan" and "ninf", which would remove the checks for divergence.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "nsz"}}


def inline(function: Function) -> Function:
    """A part of kernels: inlined where a kernel calls it, and plain Python everywhere else."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def kernel(function: Function, *parts: Callable[..., Any], brief: bool = False) -> Function:
    """Compile on first use, release the GIL, and cache on disk.

    ``parts`` are the functions that a closure was built from.
    """
    function.__qualname__ = "_".join([function.__name__, *(part.__name__ for part in parts)])
    return cached(
        numba.njit(nogil=not brief, **_OPTIONS)(function), [part.__module__ for part in (function, *parts)]
    )


def brief_kernel(function: Function) -> Function:
    """One that keeps the GIL, since it is done sooner than it would get that back."""
    return kernel(function, brief=True)


class _Announcer(event.Listener):
    """Says once why the first run is slow."""

    announced = False

    def on_start(self, event: Any) -> None:
        if not self.announced and event.data["dispatcher"].py_func.__module__.startswith("dragfree"):
            self.announced = True
            logging.getLogger("dragfree").info("Compiling kernels; this happens on first use only.")

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
