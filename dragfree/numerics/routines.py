"""Formulas compiled apart from the kernels that call them, for constants that are known only at run time.

A routine holds just the terms that its constants leave, such as the entries of a sparse matrix. It is
traced without numba's typing, so a new one compiles in a fraction of a second and no kernel changes.
"""

import ctypes
import hashlib
from collections.abc import Callable, Hashable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from dragfree.numerics.kernel_cache import entries
from dragfree.numerics.lanes import LANES, row, store
from dragfree.numerics.records import rows_of
from dragfree.numerics.symbols import DOUBLE, Memory, StrictBuilder, Symbol
from dragfree.numerics.tracing import align_stack, traced

_Recipe = tuple[Callable[..., None], int, Hashable]
#: By address. A library has to outlive every call of its code.
_LOADED: dict[int, tuple[_Recipe, Any]] = {}


class Routine(NamedTuple):
    """Machine code that takes contiguous arrays of floats, and checks none of their sizes."""

    address: int

    def __reduce__(self) -> tuple[Any, ...]:
        """The address means nothing to another process."""
        return routine, _LOADED[self.address][0]


class Rows:
    """An array as a routine's formula sees it: each index stands for a row of lanes."""

    def __init__(self, memory: Any) -> None:
        self.memory = memory

    def fixed(self) -> "Rows":
        """With the promise that the routine writes no row that it reads through these."""
        self.memory.address.attributes.dereferenceable = 1 << 20
        return Rows(Memory(self.memory.builder, self.memory.address, (), fixed=True))

    def __getitem__(self, index: int) -> Any:
        return row(self.memory, index)

    def __setitem__(self, index: int, value: Any) -> None:
        in_all_lanes: Any = Symbol.of(self.memory.builder, value, LANES)
        store(self.memory, index, in_all_lanes)


class Fields:
    """The rows of a record that ``in_lanes`` made, as if they were one record of this ``dtype``.

    Those that are ``known`` when the routine compiles are plain numbers, the same in all lanes.
    """

    def __init__(self, rows: Rows, dtype: np.dtype, known: Mapping[int, float]) -> None:
        self._rows, self._dtype, self._known = rows, dtype, known

    def __getattr__(self, name: str) -> Any:
        places = rows_of(self._dtype, name)
        values = np.empty(len(places), object)
        for i, place in enumerate(places):
            values[i] = self._known[place] if place in self._known else self._rows[place]
        return values.reshape(self._dtype[name].shape)[()]


def _prototype(arrays: int) -> ir.FunctionType:
    return ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * arrays)


def _compiled(name: str, formula: Callable[..., None], arrays: int, constants: Hashable) -> Any:
    library = cpu_target.target_context.codegen().create_library(name)
    library.enable_object_caching()
    module = library.create_ir_module(name)
    function = ir.Function(module, _prototype(arrays), name)
    builder = StrictBuilder(function.append_basic_block())
    align_stack(function)
    formula(constants, *(Rows(Memory(builder, address, ())) for address in function.args))
    builder.ret_void()
    library.add_ir_module(module)
    library.finalize()
    return library


@cache
def routine(formula: Callable[..., None], arrays: int, constants: Hashable) -> Routine:
    """The code of ``formula(constants, *rows)`` on so many arrays. It is cached by the constants' repr."""
    with global_compiler_lock:
        codegen, stored = cpu_target.target_context.codegen(), entries(formula)
        key = repr((formula.__module__, formula.__name__, constants, codegen.magic_tuple()))
        name = f"dragfree_{hashlib.sha256(key.encode()).hexdigest()[:32]}"
        if code := stored.load(name):
            library = codegen.unserialize_library(code)
        else:
            library = _compiled(name, formula, arrays, constants)
            stored.save(name, library.serialize_using_object_code())
        address = library.get_pointer_to_function(name)
        _LOADED.setdefault(address, ((formula, arrays, constants), library))
    return Routine(address)


@traced
def call(code: Routine, *arrays: Any) -> None:
    """Run a routine, from a kernel or from Python."""
    if isinstance(arrays[0], Memory):
        builder, address = arrays[0].builder, code.address.value  # type: ignore[attr-defined]
        builder.call(
            builder.inttoptr(address, _prototype(len(arrays)).as_pointer()), [each.address for each in arrays]
        )
    else:
        function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(code.address)
        function(*(np.asarray(each).ctypes.data for each in arrays))
