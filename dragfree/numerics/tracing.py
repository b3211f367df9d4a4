"""Formulas, turned into instructions by running them once on symbols.

Numba knows neither vector registers nor operators on three-vectors, and compiles each small function
apart, which is slow. A ``traced`` function is plain Python, and a kernel that calls it gets the
arithmetic that it did, in place.
"""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar, cast

from dragfree.numerics.backend.overloads import overload_traced
from dragfree.numerics.symbols import Memory, Symbol, Traced

Function = TypeVar("Function", bound=Callable[..., object])


def traced(function: Function) -> Function:
    """Make a function a part of kernels that branches only by ``either``. Elsewhere it stays plain Python."""
    overload_traced(function, lambda *_: True)
    return function


def in_kernels(emit: Callable[..., Traced]) -> Callable[[Function], Function]:
    """Make a function that is defined in numpy ``traced``, with the instructions that ``emit`` gives."""

    def define(in_numpy: Function) -> Function:
        @wraps(in_numpy)
        def chosen(*arguments: object) -> object:
            symbolic = any(isinstance(argument, Symbol | Memory) for argument in arguments)
            return (emit if symbolic else in_numpy)(*arguments)

        return cast(Function, traced(chosen))

    return define
