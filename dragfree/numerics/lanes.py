"""Four numbers in one instruction: a value for each spacecraft of a flight.

Arrays end with an axis of ``LANES``, and a row is what they hold along it. ``Lanes`` are one row or
several, and take the place of a float in any formula; one row goes with any number of rows. Outside
kernels they are numpy arrays. Each function is defined in numpy, under the instructions that kernels get.
"""

import operator
from collections.abc import Callable, Iterable
from functools import reduce
from typing import TYPE_CHECKING, cast

import numpy as np
from llvmlite import ir
from numba import types

from dragfree.numerics.backend.overloads import Register, overload_traced
from dragfree.numerics.symbols import DOUBLE, INDEX, Memory, Symbol, declared
from dragfree.numerics.tracing import in_kernels, traced

LANES = 4

if TYPE_CHECKING:

    class Mask(int):
        """A truth value for each place of some lanes."""

        def __and__(self, other: int) -> "Mask": ...
        def __or__(self, other: int) -> "Mask": ...
        def __invert__(self) -> "Mask": ...

    class Lanes(float):
        """Arithmetic with lanes gives lanes, and comparing them gives a mask."""

        def __add__(self, other: float) -> "Lanes": ...
        def __radd__(self, other: float) -> "Lanes": ...
        def __sub__(self, other: float) -> "Lanes": ...
        def __rsub__(self, other: float) -> "Lanes": ...
        def __mul__(self, other: float) -> "Lanes": ...
        def __rmul__(self, other: float) -> "Lanes": ...
        def __truediv__(self, other: float) -> "Lanes": ...
        def __neg__(self) -> "Lanes": ...
        def __getitem__(self, place: int) -> float: ...
        def plus_product(self, a: float, b: float) -> "Lanes": ...  # in routines only
        def __abs__(self) -> "Lanes": ...
        def __lt__(self, other: float) -> Mask: ...  # type: ignore[override, misc]
        def __le__(self, other: float) -> Mask: ...  # type: ignore[override, misc]
        def __gt__(self, other: float) -> Mask: ...  # type: ignore[override, misc]
        def __ge__(self, other: float) -> Mask: ...  # type: ignore[override, misc]
else:
    Lanes = Mask = np.ndarray


def _squeezed(values: np.ndarray) -> Lanes:
    return cast(Lanes, values[0] if len(values) == 1 else values)


@in_kernels(lambda memory, start, count: memory.moved(start).load(count))
def floats(array: np.ndarray, start: int, count: int) -> Lanes:
    """Return consecutive values of a flattened array. In kernels, ``count`` is a fixed multiple of LANES."""
    return _squeezed(array.reshape(-1)[start : start + count].reshape(-1, LANES).copy())


@in_kernels(lambda memory, place: memory.moved(place).load(1)[0])
def single(array: np.ndarray, place: int) -> float:
    """Return one value of a flattened array."""
    return float(array.flat[place])


@in_kernels(lambda memory, start, values: memory.moved(start).store(values))
def store_floats(array: np.ndarray, start: int, values: float) -> None:
    array.reshape(-1)[start : start + np.size(values)] = np.ravel(values)


@traced
def rows(array: np.ndarray, start: int, count: int) -> Lanes:
    """Return consecutive rows of an array. In a kernel, ``count`` is a constant."""
    return floats(array, start * LANES, count * LANES)


@traced
def row(array: np.ndarray, index: int) -> Lanes:
    return rows(array, index, 1)


@traced
def lanes(field: np.ndarray | float) -> Lanes:
    """Return all rows of a field of a record that ``in_lanes`` made."""
    array = cast(np.ndarray, field)
    return rows(array, 0, array.size // LANES)


@traced
def store(array: np.ndarray, start: int, values: float) -> None:
    """Write lanes into consecutive rows."""
    store_floats(array, start * LANES, values)


@in_kernels(lambda memory, count: Symbol(memory.builder, ir.VectorType(DOUBLE, count * LANES)(None)))
def zeros(like: np.ndarray, count: int) -> Lanes:
    """Return rows of zeros, to be stored in an array. In a kernel, ``count`` is a constant."""
    return _squeezed(np.zeros((count, LANES)))


def _emit_across(a: Memory, b: Memory, c: Memory, d: Memory, start: Symbol | int, count: int) -> Symbol:
    first, second, third, fourth = (memory.moved(start).load(count) for memory in (a, b, c, d))
    both = list(range(2 * count))
    order = [lane * count + index for index in range(count) for lane in range(LANES)]
    return first.shuffled(both, second).shuffled(order, third.shuffled(both, fourth))


@in_kernels(_emit_across)
def _across(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, start: int, count: int) -> Lanes:
    return _squeezed(np.column_stack([array.reshape(-1)[start : start + count] for array in (a, b, c, d)]))


@traced
def across(arrays: tuple[np.ndarray, ...], start: int, count: int) -> Lanes:
    """Return rows, from ``count`` consecutive values of an array for each lane."""
    return _across(arrays[0], arrays[1], arrays[2], arrays[3], start, count)


@in_kernels(lambda memory, start: memory.moved(start).prefetch())
def prefetch(array: np.ndarray, start: int) -> None:
    """Ask for a value that will soon be read. It may lie past the array's end."""


@in_kernels(lambda mask, yes, no: mask.emit("select", *mask.alike(mask, yes, no)))
def where(mask: int, yes: float, no: float) -> Lanes:
    return np.where(mask, yes, no)[()]  # type: ignore[return-value]


def _emit_some(mask: Symbol) -> Symbol:
    bits = mask.emit("bitcast", mask.value, ir.IntType(mask.count or 1)).value
    return mask.emit("icmp_unsigned", "!=", bits, bits.type(0))


@in_kernels(_emit_some)
def some(mask: int) -> bool:
    """Return whether a mask is true in any place."""
    return bool(np.any(mask))


@in_kernels(lambda mask: ~some(~mask))
def every(mask: int) -> bool:
    """Return whether a mask is true in all places. No comparison is true for NaN."""
    return bool(np.all(mask))


@traced
def is_on(switch: float) -> bool:
    """Return whether a field that is a switch is on in any lane."""
    return some(lanes(switch) > 0.0)


def in_any_row(count: int, holds: Callable[[int], Mask]) -> Mask:
    """Return the lanes in which ``holds`` is true for any row, in a traced formula.

    It goes row by row, since masks of several rows are slow without AVX-512.
    """
    return reduce(operator.or_, map(holds, range(count)))


def _emit_inside(*pairs: Symbol) -> Symbol:
    """Compare floats with no sign as integers, which have their order and need no masks on the way."""
    builder, bits = pairs[0].builder, ir.VectorType(ir.IntType(64), LANES)
    numbers = [builder.bitcast(each.value, bits) for each in pairs]
    return pairs[0].emit(
        "icmp_signed", "<", reduce(builder.and_, map(builder.sub, numbers[::2], numbers[1::2])), bits(None)
    )


@in_kernels(_emit_inside)
def _inside(*pairs: float) -> Mask:
    return np.all(np.less(pairs[::2], pairs[1::2]), axis=0)  # type: ignore[return-value]


def all_inside(values: Iterable[float], limits: Iterable[float]) -> bool:
    """Return whether each row of a traced formula is within its limit, which is not negative. NaN is not."""
    return every(_inside(*(each for value, limit in zip(values, limits) for each in (abs(value), limit))))


def each_row(array: np.ndarray, start: int, count: int) -> list[Lanes]:
    """Return a list of consecutive rows, for a traced formula."""
    return [row(array, start + i) for i in range(count)]


def in_registers(count: int) -> list[tuple[int, int]]:
    """Return the start and size of pieces of so many rows, which a traced formula need not spill."""
    return [(first, min(count - first, 4)) for first in range(0, count, 4)]


@in_kernels(lambda values: values.intrinsic("sqrt"))
def root(values: float) -> Lanes:
    return np.sqrt(values)


@in_kernels(lambda angle: (angle.intrinsic("sin"), angle.intrinsic("cos")))
def sine_and_cosine(angle: float) -> tuple[Lanes, Lanes]:
    return np.sin(angle), np.cos(angle)


def _emit_angle(y: Symbol, x: Symbol) -> Symbol:
    atan2 = declared(y.builder.module, "atan2", DOUBLE, [DOUBLE, DOUBLE])
    for place in range(y.count):
        angle = y.builder.call(atan2, [y[place].value, x[place].value])
        y = y.emit("insert_element", y.value, angle, INDEX(place))
    return y


@in_kernels(_emit_angle)
def angle_of(y: float, x: float) -> Lanes:
    """Return atan2 of lanes of one width."""
    return np.arctan2(y, x)


@traced
def maximum(a: float, b: float) -> Lanes:
    return where(a > b, a, b)


@traced
def minimum(a: float, b: float) -> Lanes:
    return where(a < b, a, b)


@traced
def clamp(values: float, limits: float) -> Lanes:
    """Return the values, held between minus and plus the limits. NaN stays NaN."""
    return maximum(-limits, minimum(limits, values))


def _on_registers(*kinds: types.Type) -> bool:
    return any(isinstance(kind, Register) for kind in kinds) and not any(hasattr(k, "types") for k in kinds)


for _name in ("add", "sub", "mul", "truediv", "neg", "lt", "le", "gt", "ge", "and_", "or_", "invert"):
    overload_traced(getattr(operator, _name), _on_registers)
overload_traced(abs, _on_registers)
