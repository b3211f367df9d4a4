"""Arithmetic on several numbers in one instruction, which the compiler does not find in short loops.

Lanes take the place of a float in any formula. Outside kernels they are a numpy array. Each function
is defined here in numpy, and again below as the LLVM instructions that kernels get.
"""

import inspect
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

Lanes = Any


def pair(first: float, second: float) -> Lanes:
    return np.array([first, second])


def lanes(array: np.ndarray, start: int, width: int) -> Lanes:
    """Consecutive values of an array. In a kernel, ``width`` is a constant."""
    return array[start : start + width].copy()


def store(array: np.ndarray, start: int, values: Lanes) -> None:
    array[start : start + len(values)] = values


def product(weights: np.ndarray, rows: np.ndarray) -> Lanes:
    """The first ``weights`` times the matrix ``rows``, which in a kernel is the field of a record."""
    return weights[: len(rows)] @ rows


def largest(values: Lanes | float) -> float:
    return np.max(values)


def all_below(values: Lanes, bounds: Lanes) -> bool:
    """False if any is NaN."""
    return bool(np.all(values < bounds))


def clamp(values: Lanes, limits: Lanes) -> Lanes:
    """Held between minus and plus the limits. NaN stays NaN."""
    return np.clip(values, -limits, limits)


class _Type(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"dragfree.Lanes{width}")
        self.width = width


@register_model(_Type)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Type) -> None:
        super().__init__(manager, kind, _vector(kind.width))


_FLAGS, _INDEX = ("contract", "nsz"), ir.IntType(32)
_Emit = Callable[..., Any]


def _vector(width: int) -> Any:
    return ir.VectorType(ir.DoubleType(), width)


def _packed(builder: Any, values: Any) -> Any:
    vector = ir.Constant(_vector(len(values)), ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(lane))
    return vector


def _unpacked(builder: Any, vector: Any) -> list[Any]:
    return [builder.extract_element(vector, _INDEX(lane)) for lane in range(vector.type.count)]


def _repeated(builder: Any, value: Any, width: int) -> Any:
    single = _packed(builder, [value])
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(_INDEX, width), None))


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any, target: Any) -> Any:
    if kind.layout != "C" or kind.dtype != types.float64:
        raise TypeError("lanes need a contiguous array of floats")
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), target.as_pointer())


def _same(*kinds: Any) -> Any:
    """The type of the lanes among the arguments, if they agree in width."""
    found = {kind for kind in kinds if isinstance(kind, _Type)}
    return found.pop() if len(found) == 1 else None


def _define(function: Any, result: Any, *kinds: Any) -> Callable[[_Emit], None]:
    """Teach numba ``function`` of these kinds. ``result`` is a type, or finds it from the arguments'."""

    def typer(*given: Any) -> Any:
        if len(given) != len(kinds) or not all(map(isinstance, given, kinds)):
            return None
        return result if isinstance(result, types.Type) else result(*given)

    names = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY) for name in "abc"[: len(kinds)]]
    typer.__signature__ = inspect.Signature(names)  # type: ignore[attr-defined]
    type_callable(function)(lambda _context: typer)

    def register(emit: _Emit) -> None:
        lower_builtin(function, *kinds)(lambda c, b, signature, values: emit(c, b, signature, *values))

    return register


def _arithmetic(instruction: str, context: Any, builder: Any, signature: Any, *values: Any) -> Any:
    operands = (
        value
        if isinstance(kind, _Type)
        else _repeated(
            builder, context.cast(builder, value, kind, types.float64), signature.return_type.width
        )
        for kind, value in zip(signature.args, values)
    )
    return getattr(builder, instruction)(*operands, flags=_FLAGS)


def _lane_by_lane(function: Any, context: Any, builder: Any, signature: Any, vector: Any) -> Any:
    scalar = context.get_function(function, types.float64(types.float64))
    return _packed(builder, [scalar(builder, [value]) for value in _unpacked(builder, vector)])


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _kinds in ((_Type, _Type), (_Type, types.Number), (types.Number, _Type)):
        _define(getattr(operator, _name), _same, *_kinds)(partial(_arithmetic, _instruction))
for _function in (np.sin, np.cos):
    _define(_function, _same, _Type)(partial(_lane_by_lane, _function))
_define(operator.neg, _same, _Type)(lambda _c, builder, _s, vector: builder.fneg(vector))
_define(operator.getitem, types.float64, _Type, types.Integer)(lambda _c, b, _s, *at: b.extract_element(*at))
_define(pair, _Type(2), types.Float, types.Float)(lambda _c, builder, _s, *values: _packed(builder, values))
_define(largest, types.float64, types.Float)(lambda _c, _b, _s, value: value)


@_define(abs, _same, _Type)
def _emit_abs(context: Any, builder: Any, signature: Any, vector: Any) -> Any:
    bits = ir.VectorType(ir.IntType(64), vector.type.count)
    all_but_sign = ir.Constant(bits, [2**63 - 1] * bits.count)
    return builder.bitcast(builder.and_(builder.bitcast(vector, bits), all_but_sign), vector.type)


@_define(
    lanes, lambda _a, _s, width: _Type(width.literal_value), types.Array, types.Integer, types.IntegerLiteral
)
def _emit_lanes(context: Any, builder: Any, signature: Any, array: Any, start: Any, _width: Any) -> Any:
    vector = _vector(signature.return_type.width)
    return builder.load(_address(context, builder, signature.args[0], array, start, vector), align=8)


@_define(store, types.none, types.Array, types.Integer, _Type)
def _emit_store(context: Any, builder: Any, signature: Any, array: Any, start: Any, vector: Any) -> Any:
    builder.store(vector, _address(context, builder, signature.args[0], array, start, vector.type), align=8)
    return context.get_dummy_value()


@_define(product, lambda _weights, rows: _Type(rows.shape[1]), types.Array, types.NestedArray)
def _emit_product(context: Any, builder: Any, signature: Any, weights: Any, rows: Any) -> Any:
    """Even and odd rows have a sum each, so that an addition seldom waits for the one before."""
    weights_kind, rows_kind = signature.args
    (count, width), terms = rows_kind.shape, []
    for k in range(count):
        weight = builder.load(_address(context, builder, weights_kind, weights, _INDEX(k), ir.DoubleType()))
        row = _address(context, builder, rows_kind, rows, _INDEX(k * width), _vector(width))
        terms.append(
            builder.fmul(_repeated(builder, weight, width), builder.load(row, align=8), flags=_FLAGS)
        )
        if k >= 2:
            terms[k] = builder.fadd(terms[k - 2], terms[k], flags=_FLAGS)
    return builder.fadd(terms[-2], terms[-1], flags=_FLAGS)


@_define(largest, types.float64, _Type)
def _emit_largest(context: Any, builder: Any, signature: Any, vector: Any) -> Any:
    best, *others = _unpacked(builder, vector)
    for value in others:
        best = builder.select(builder.fcmp_ordered(">", value, best), value, best)
    return best


@_define(all_below, lambda *kinds: _same(*kinds) and types.boolean, _Type, _Type)
def _emit_all_below(context: Any, builder: Any, signature: Any, vector: Any, bounds: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered("<", vector, bounds), ir.IntType(vector.type.count))
    return builder.icmp_signed("==", mask, mask.type(-1))


@_define(clamp, _same, _Type, _Type)
def _emit_clamp(context: Any, builder: Any, signature: Any, vector: Any, limits: Any) -> Any:
    for comparison, end in (("<", builder.fneg(limits)), (">", limits)):
        vector = builder.select(builder.fcmp_ordered(comparison, vector, end), end, vector)
    return vector
