"""Whole numbers in vector registers, and other fine control of loads, for traced formulas.

They lie in arrays of floats, as 64-bit words, their 32-bit halves or their bytes, and places count in the
unit that is read. Outside kernels they are numpy arrays. As in ``lanes``, each function is defined in
numpy, under the instructions that kernels get.
"""

from collections.abc import Sequence
from functools import partialmethod
from typing import Any

import numpy as np
from llvmlite import ir

from dragfree.numerics.lanes import LANES, Lanes
from dragfree.numerics.symbols import BIT, DOUBLE, INDEX, Memory, Symbol
from dragfree.numerics.tracing import in_kernels

_BYTE, _HALF, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)


class _Whole:
    """A register of unsigned words, or of signed halves. Arithmetic wraps round."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    def _with(self, instruction: str, other: Any) -> "_Whole":
        kind = self.value.type
        operand = other.value if isinstance(other, _Whole) else kind([int(other)] * kind.count)
        return _Whole(self.builder, getattr(self.builder, instruction)(self.value, operand))

    __add__, __lshift__ = partialmethod(_with, "add"), partialmethod(_with, "shl")
    __or__, __xor__ = partialmethod(_with, "or_"), partialmethod(_with, "xor")

    def __rshift__(self, bits: int) -> "_Whole":
        return self._with("lshr" if self.value.type.element == _WORD else "ashr", bits)


def _pointer(memory: Memory, unit: ir.Type, place: Symbol | int, kind: ir.Type) -> ir.Value:
    builder, offset = memory.builder, place.value if isinstance(place, Symbol) else _WORD(place)
    start = builder.gep(builder.bitcast(memory.address, unit.as_pointer()), [offset])
    return builder.bitcast(start, kind.as_pointer())


def _load(memory: Memory, unit: ir.Type, start: Symbol | int, count: int) -> _Whole:
    pointer = _pointer(memory, unit, start, ir.VectorType(unit, count))
    return _Whole(memory.builder, memory.builder.load(pointer, align=4))


@in_kernels(lambda memory, start: _load(memory, _WORD, start, LANES))
def words(array: np.ndarray, start: int) -> Any:
    """A word for each lane."""
    return array.reshape(-1).view(np.uint64)[start : start + LANES].copy()


@in_kernels(lambda memory, start, values: memory.moved(start).store(values))
def store_words(array: np.ndarray, start: int, values: Any) -> None:
    array.reshape(-1).view(np.uint64)[start : start + LANES] = values


def _emit_transposed(*four: _Whole) -> list[_Whole]:
    builder = four[0].builder
    a, b, c, d = (Symbol(builder, each.value) for each in four)
    even, odd = ((a.shuffled(places, b), c.shuffled(places, d)) for places in ([0, 4, 2, 6], [1, 5, 3, 7]))
    return [
        _Whole(builder, top.shuffled(places, bottom).value)
        for places in ([0, 1, 4, 5], [2, 3, 6, 7])
        for top, bottom in (even, odd)
    ]


@in_kernels(_emit_transposed)
def transposed(*four: Any) -> Sequence[Any]:
    """For each lane, its words in four registers."""
    return list(np.transpose(four))


@in_kernels(lambda memory, start, count: _load(memory, _HALF, start, count))
def halves(array: np.ndarray, start: int, count: int) -> Any:
    return array.reshape(-1).view(np.int32)[start : start + count].copy()


def _emit_half(memory: Memory, place: Symbol | int) -> Symbol:
    value = memory.builder.load(_pointer(memory, _HALF, place, _HALF))
    return Symbol(memory.builder, memory.builder.zext(value, _WORD))


@in_kernels(_emit_half)
def half(array: np.ndarray, place: int) -> int:
    """One, without a sign."""
    return int(array.reshape(-1).view(np.uint32)[place])


def _emit_floats(values: _Whole) -> Symbol:
    kind = ir.VectorType(DOUBLE, values.value.type.count)
    return Symbol(values.builder, values.builder.sitofp(values.value, kind))


@in_kernels(_emit_floats)
def as_floats(values: Any) -> Lanes:
    """Of halves."""
    return values.astype(float).reshape(-1, LANES)


def _emit_anew(memory: Memory, start: Symbol | int) -> Memory:
    address = memory.moved(start).address
    hidden = memory.builder.asm(ir.FunctionType(address.type, [address.type]), "", "=r,0", [address], False)
    return Memory(memory.builder, hidden, ())


@in_kernels(_emit_anew)
def anew(array: np.ndarray, start: int) -> np.ndarray:
    """The rest of a flattened array, at an address that the compiler cannot recognise, for no instruction.

    So it keeps neither the values nor their addresses, which would not fit into the registers.
    """
    return array.reshape(-1)[start:]


def _emit_low_bytes(memory: Memory, start: Symbol | int, count: int) -> list[Symbol]:
    builder = memory.builder
    first = _emit_anew(Memory(builder, _pointer(memory, _HALF, start, DOUBLE), ()), 0)
    loaded = (builder.load(_pointer(first, _HALF, i, _BYTE)) for i in range(count))
    return [Symbol(builder, builder.zext(value, _WORD)) for value in loaded]


@in_kernels(_emit_low_bytes)
def low_bytes(array: np.ndarray, start: int, count: int) -> list[int]:
    """Of consecutive halves."""
    return (halves(array, start, count) & 255).tolist()


def _emit_neighbours(table: Memory, places: Sequence[Symbol]) -> tuple[Symbol, Symbol]:
    pairs, count = [table.moved(place).load(2) for place in places], len(places)
    even, odd = _joined(pairs[::2]), _joined(pairs[1::2])
    order = [i - i % 2 + i % 2 * count for i in range(count)]
    return even.shuffled(order, odd), even.shuffled([i + 1 for i in order], odd)


def _joined(parts: list[Symbol]) -> Symbol:
    while len(parts) > 1:
        parts = [a.shuffled(list(range(2 * a.count)), b) for a, b in zip(parts[::2], parts[1::2])]
    return parts[0]


@in_kernels(_emit_neighbours)
def neighbours(table: np.ndarray, places: Sequence[int]) -> tuple[Lanes, Lanes]:
    """The values of a flattened table at a power of two of places, and the values that follow those."""
    at: Any = np.reshape(places, (-1, LANES))
    return table.flat[at], table.flat[at + 1]


def _emit_signs(memory: Memory, place: Symbol | int, values: Symbol) -> None:
    both = values.emit("bitcast", values.value, ir.VectorType(INDEX, 16))
    upper = both.shuffled(list(range(1, 16, 2))).value
    signs = memory.builder.bitcast(memory.builder.icmp_signed(">=", upper, upper.type(None)), _BYTE)
    memory.builder.store(signs, _pointer(memory, _BYTE, place, _BYTE))


@in_kernels(_emit_signs)
def mark_positive(array: np.ndarray, place: int, values: float) -> None:
    """Write a byte with a bit for each of eight values, which is set unless the value has a minus sign."""
    array.reshape(-1).view(np.uint8)[place] = np.packbits(~np.signbit(values), bitorder="little")[0]


@in_kernels(lambda word: word.emit("cttz", word.value, BIT(1)))
def lowest_bit(word: int) -> int:
    """The place of the lowest bit that is set."""
    return (int(word) & -int(word)).bit_length() - 1
