"""Formulas compiled apart from the kernels that call them, for constants that are known only at run time.

A routine holds just the terms that its constants leave, such as the entries of a sparse matrix. It is
traced without numba's typing, so a new one compiles in a fraction of a second and no kernel changes.
"""

import ctypes
from collections.abc import Callable, Hashable, Mapping
from functools import cache, partial
from typing import NamedTuple, cast

import numpy as np
from llvmlite import ir

from dragfree.numerics.backend.cache import entries
from dragfree.numerics.backend.compiling import machine_code
from dragfree.numerics.backend.overloads import align_stack
from dragfree.numerics.lanes import LANES, Lanes
from dragfree.numerics.records import rows_of
from dragfree.numerics.symbols import DOUBLE, Memory, StrictBuilder, Symbol
from dragfree.numerics.tracing import traced

_Recipe = tuple[Callable[..., None], int, Hashable]
#: By address.
_RECIPES: dict[int, _Recipe] = {}


class Routine(NamedTuple):
    """Machine code that takes contiguous arrays of floats, and checks none of their sizes."""

    address: int

    def __reduce__(self) -> tuple[Callable[..., "Routine"], _Recipe]:
        """Pickle the recipe, since the address means nothing to another process."""
        return routine, _RECIPES[self.address]


class Rows:
    """An array as a routine's formula sees it: each index stands for a row of lanes."""

    def __init__(self, memory: Memory) -> None:
        self.memory = memory

    def fixed(self) -> "Rows":
        """Return these rows, with the promise that the routine writes none that it reads through them."""
        self.memory.address.attributes.dereferenceable = 1 << 20
        return Rows(Memory(self.memory.builder, self.memory.address, (), fixed=True))

    def __getitem__(self, index: int) -> Lanes:
        return cast(Lanes, self.memory.moved(index * LANES).load(LANES))

    def __setitem__(self, index: int, value: float) -> None:
        self.memory.moved(index * LANES).store(Symbol.of(self.memory.builder, value, LANES))

    def single(self, place: int) -> float:
        """Return one value of the flattened array."""
        return cast(float, self.memory.moved(place).load(1)[0])


class Fields:
    """The rows of a record that ``in_lanes`` made, as if they were one record of this ``dtype``.

    Those that are ``known`` when the routine compiles are plain numbers, the same in all lanes.
    """

    def __init__(self, rows: Rows, dtype: np.dtype, known: Mapping[int, float]) -> None:
        self._rows, self._dtype, self._known = rows, dtype, known

    def __getattr__(self, name: str) -> np.ndarray | float:
        places = rows_of(self._dtype, name)
        values = np.empty(len(places), object)
        for i, place in enumerate(places):
            values[i] = self._known[place] if place in self._known else self._rows[place]
        return values.reshape(self._dtype[name].shape)[()]


def _prototype(arrays: int) -> ir.FunctionType:
    return ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * arrays)


def _define(recipe: _Recipe, module: ir.Module, name: str) -> None:
    formula, arrays, constants = recipe
    function = ir.Function(module, _prototype(arrays), name)
    builder = StrictBuilder(function.append_basic_block())
    align_stack(function)
    formula(constants, *(Rows(Memory(builder, address, ())) for address in function.args))
    builder.ret_void()


@cache
def routine(formula: Callable[..., None], arrays: int, constants: Hashable) -> Routine:
    """Return the code of ``formula(constants, *rows)`` on so many arrays.

    It is cached by the constants' repr.
    """
    recipe, key = (formula, arrays, constants), (formula.__module__, formula.__name__, constants)
    address = machine_code(key, entries(formula), partial(_define, recipe))
    _RECIPES.setdefault(address, recipe)
    return Routine(address)


@traced
def call(code: Routine, *arrays: np.ndarray | Memory) -> None:
    """Run a routine, from a kernel or from Python."""
    if memories := [each.address for each in arrays if isinstance(each, Memory)]:
        address = cast(Symbol, code.address)
        builder = address.builder
        builder.call(builder.inttoptr(address.value, _prototype(len(arrays)).as_pointer()), memories)
    else:
        function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(code.address)
        function(*(np.asarray(each).ctypes.data for each in arrays))
