"""Formulas, turned into instructions by running them once on symbols.

Numba knows neither vector registers nor operators on three-vectors, and compiles each small function
apart, which is slow. A ``traced`` function is plain Python, and a kernel that calls it gets the
arithmetic that it did, in place.
"""

import platform
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils, errors
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from dragfree.numerics.symbols import BIT, DOUBLE, WORD, Memory, Symbol

Function = TypeVar("Function", bound=Callable[..., Any])


class Register(types.Type):
    """To numba, ``count`` floats or truth values that are handled together."""

    def __init__(self, count: int, truth: bool) -> None:
        super().__init__(f"dragfree.{'Mask' if truth else 'Lanes'}{count}")
        self.count, self.truth = count, truth


@register_model(Register)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Register) -> None:
        super().__init__(manager, kind, ir.VectorType(BIT if kind.truth else DOUBLE, kind.count))


def _symbolic(context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value) -> Any:
    """What the traced function gets for one of the kernel's values."""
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


def _kind_of(result: Any) -> Any:
    if result is None:
        return types.none
    if isinstance(result, tuple):
        named = type(result) if hasattr(result, "_fields") else None
        return types.BaseTuple.from_types([_kind_of(item) for item in result], named)
    if isinstance(result, Symbol) and result.count:
        return Register(result.count, result.value.type.element == BIT)
    scalars = {BIT: types.boolean, WORD: types.int64, DOUBLE: types.float64}
    return scalars[result.value.type if isinstance(result, Symbol) else DOUBLE]


def _lowered(context: Any, builder: ir.IRBuilder, result: Any) -> ir.Value:
    if result is None:
        return context.get_dummy_value()
    if isinstance(result, tuple):
        return context.make_tuple(builder, _kind_of(result), [_lowered(context, builder, r) for r in result])
    return result.value if isinstance(result, Symbol) else DOUBLE(float(result))


def align_stack(function: ir.Function) -> None:
    """Else registers are spilled across cache lines and, by chance, across pages, which is slow."""
    if platform.machine() in ("x86_64", "AMD64"):
        function.attributes.add("nounwind")  # llvmlite prints no alignment for an empty set
        function.attributes.alignstack = 64


def overload_traced(name: Any, function: Callable[..., Any], applies: Callable[..., bool]) -> None:
    """Make a kernel's calls of ``name`` trace ``function``, where ``applies`` to the arguments' types."""

    def trace(context: Any, builder: ir.IRBuilder, kinds: tuple[Any, ...], values: Any) -> Any:
        return function(*(_symbolic(context, builder, kind, value) for kind, value in zip(kinds, values)))

    @cache
    def result_kind(kinds: tuple[Any, ...]) -> Any:
        """Found by a trace whose instructions are thrown away."""
        from numba.core.registry import cpu_target

        context = cpu_target.target_context
        prototype = ir.FunctionType(ir.VoidType(), [context.get_value_type(kind) for kind in kinds])
        scratch = ir.Function(ir.Module(), prototype, "scratch")
        return _kind_of(trace(context, ir.IRBuilder(scratch.append_basic_block()), kinds, scratch.args))

    @lower_builtin(trace, types.VarArg(types.Any))
    def lower(context: Any, builder: ir.IRBuilder, called: Any, values: Any) -> ir.Value:
        align_stack(builder.function)
        return _lowered(context, builder, trace(context, builder, called.args, values))

    class Template(AbstractTemplate):
        key, prefer_literal = name, True

        def generic(self, kinds: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            if keywords or not applies(*kinds):
                return None
            try:
                return signature(result_kind(tuple(kinds)), *kinds)
            except TypeError as error:
                raise errors.TypingError(f"{name.__name__}{kinds}: {error}") from error

        def get_impl_key(self, _: Any) -> Any:
            return trace

    infer_global(name, types.Function(Template))


def traced(function: Function) -> Function:
    """A part of kernels that branches only by ``either``, and plain Python everywhere else."""
    overload_traced(function, function, lambda *_: True)
    return function


def in_kernels(emit: Callable[..., Any]) -> Callable[[Function], Function]:
    """Makes a function that is defined in numpy ``traced``, with the instructions that ``emit`` gives."""

    def define(in_numpy: Function) -> Function:
        @wraps(in_numpy)
        def chosen(*arguments: Any) -> Any:
            symbolic = any(hasattr(argument, "builder") for argument in arguments)
            return (emit if symbolic else in_numpy)(*arguments)

        return traced(chosen)  # type: ignore[return-value]

    return define
