"""How numba types a call of a traced function, and gets its instructions."""

import platform
from collections.abc import Callable, Sequence
from functools import cache
from typing import cast

from llvmlite import ir
from numba import types
from numba.core import cgutils, errors
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, Signature, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from dragfree.numerics.symbols import BIT, DOUBLE, WORD, Memory, Symbol, Traced

Kinds = tuple[types.Type, ...]


class Register(types.Type):
    """Numba's type of ``count`` floats or truth values that are handled together."""

    def __init__(self, count: int, truth: bool) -> None:
        super().__init__(f"dragfree.{'Mask' if truth else 'Lanes'}{count}")
        self.count, self.truth = count, truth


@register_model(Register)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: Register) -> None:
        super().__init__(manager, kind, ir.VectorType(BIT if kind.truth else DOUBLE, kind.count))


def _symbolic(context: BaseContext, builder: ir.IRBuilder, kind: types.Type, value: ir.Value) -> Traced:
    """Return what the traced function gets for one of the kernel's values."""
    if isinstance(kind, types.IntegerLiteral):
        return kind.literal_value
    if isinstance(kind, types.Integer):
        return Symbol(builder, context.cast(builder, value, kind, types.int64))
    if isinstance(kind, types.BaseTuple):
        parts = zip(getattr(kind, "types", ()), cgutils.unpack_tuple(builder, value))
        items = tuple(_symbolic(context, builder, *part) for part in parts)
        return getattr(kind, "instance_class", lambda *same: same)(*items)
    if isinstance(kind, types.Array):
        if kind.layout != "C" or kind.dtype != types.float64:
            raise TypeError("a traced formula needs contiguous arrays of floats")
        data = context.make_array(kind)(context, builder, value).data
        return Memory(builder, data, kind.shape if isinstance(kind, types.NestedArray) else ())
    return Symbol(builder, value)


def _kind_of(result: Traced) -> types.Type:
    if result is None:
        return types.none
    if isinstance(result, tuple):
        named = type(result) if hasattr(result, "_fields") else None
        return types.BaseTuple.from_types([_kind_of(item) for item in result], named)
    if isinstance(result, Symbol) and result.count:
        return Register(result.count, result.value.type.element == BIT)
    scalars = {BIT: types.boolean, WORD: types.int64, DOUBLE: types.float64}
    return scalars[result.value.type if isinstance(result, Symbol) else DOUBLE]


def _lowered(context: BaseContext, builder: ir.IRBuilder, result: Traced) -> ir.Value:
    if result is None:
        return context.get_dummy_value()
    if isinstance(result, tuple):
        return context.make_tuple(builder, _kind_of(result), [_lowered(context, builder, r) for r in result])
    return result.value if isinstance(result, Symbol) else DOUBLE(float(cast(float, result)))


def align_stack(function: ir.Function) -> None:
    """Align a function's stack, or registers are spilled across cache lines and pages, which is slow."""
    if platform.machine() in ("x86_64", "AMD64"):
        function.attributes.add("nounwind")  # llvmlite prints no alignment for an empty set
        function.attributes.alignstack = 64


def overload_traced(function: Callable[..., object], applies: Callable[..., bool]) -> None:
    """Make a kernel's calls of a function trace it, if ``applies`` holds for the arguments' types."""

    def trace(
        context: BaseContext, builder: ir.IRBuilder, kinds: Kinds, values: Sequence[ir.Value]
    ) -> Traced:
        symbols = (_symbolic(context, builder, kind, value) for kind, value in zip(kinds, values))
        return cast(Traced, function(*symbols))

    @cache
    def result_kind(kinds: Kinds) -> types.Type:
        """Return the result's type, from a trace whose instructions are thrown away."""
        context = cpu_target.target_context
        prototype = ir.FunctionType(ir.VoidType(), [context.get_value_type(kind) for kind in kinds])
        scratch = ir.Function(ir.Module(), prototype, "scratch")
        return _kind_of(trace(context, ir.IRBuilder(scratch.append_basic_block()), kinds, scratch.args))

    @lower_builtin(trace, types.VarArg(types.Any))
    def lower(
        context: BaseContext, builder: ir.IRBuilder, called: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        align_stack(builder.function)
        return _lowered(context, builder, trace(context, builder, called.args, values))

    class Template(AbstractTemplate):
        key, prefer_literal = function, True

        def generic(self, kinds: Kinds, keywords: dict[str, types.Type]) -> Signature | None:
            if keywords or not applies(*kinds):
                return None
            try:
                return signature(result_kind(tuple(kinds)), *kinds)
            except TypeError as error:
                raise errors.TypingError(f"{function.__name__}{kinds}: {error}") from error

        def get_impl_key(self, _: Signature) -> Callable[..., Traced]:
            return trace

    infer_global(function, types.Function(Template))
