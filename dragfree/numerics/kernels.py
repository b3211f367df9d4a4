"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, cast

import numba
from numba.extending import register_jitable

from dragfree.numerics.backend.cache import cached
from dragfree.numerics.backend.compiling import announce_compiling
from dragfree.numerics.tracing import Function

# Without the runtime a kernel cannot allocate, and counts no references. The fastmath flags leave
# out "nnan" and "ninf", which would remove the checks for divergence.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "nsz"}}


def inline(function: Function) -> Function:
    """Make a function a part of kernels: inlined where one calls it, and plain Python everywhere else."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def kernel(function: Function, *parts: Callable[..., object], brief: bool = False) -> Function:
    """Compile on first use, release the GIL, and cache on disk.

    ``parts`` are the functions that a closure was built from.
    """
    function.__qualname__ = "_".join([function.__name__, *(part.__name__ for part in parts)])
    dispatcher = numba.njit(nogil=not brief, **_OPTIONS)(function)
    return cast(Function, cached(dispatcher, [part.__module__ for part in (function, *parts)]))


def brief_kernel(function: Function) -> Function:
    """Make a kernel that keeps the GIL, since it is done sooner than it would get that back."""
    return kernel(function, brief=True)


announce_compiling()
