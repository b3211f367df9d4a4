"""Values and memory whose use emits LLVM's instructions."""

import math
from collections.abc import Callable, Sequence
from functools import partialmethod, reduce
from typing import TypeAlias, TypeVar, cast

from llvmlite import ir

Value = TypeVar("Value")
DOUBLE, INDEX, BIT = ir.DoubleType(), ir.IntType(32), ir.IntType(1)
WORD = ir.IntType(64)
_LOOSE = ("contract", "nsz")  # a kernel traces its own operators one by one, and leaves fusing them to LLVM
Operand: TypeAlias = "Symbol | float"
#: What a traced function takes and returns.
Traced: TypeAlias = "Operand | Memory | tuple[Traced, ...] | None"


def declared(module: ir.Module, name: str, result: ir.Type, arguments: list[ir.Type]) -> ir.Function:
    """Return a function of LLVM or of the C library, which is declared in the module if it is not yet."""
    return module.globals.get(name) or ir.Function(module, ir.FunctionType(result, arguments), name)


class StrictBuilder(ir.IRBuilder):
    """A builder with which a traced formula rounds as it is written."""


class Symbol:
    """A number or a register whose value the kernel will compute. Arithmetic on it emits instructions.

    A sum of products remembers them, and is added to another value one fused multiply-add at a time.
    """

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value
        #: 0 for a single number.
        self.count: int = getattr(value.type, "count", 0)
        self.products: tuple[tuple[Symbol, Operand], ...] = ()

    @classmethod
    def of(cls, builder: ir.IRBuilder, operand: Operand, count: int) -> "Symbol":
        """Return an operand, repeated to fill ``count`` places."""
        return cls(builder, cls(builder, DOUBLE(0.0)).widened(operand, count))

    def __bool__(self) -> bool:
        raise TypeError("a traced formula cannot branch on a value; use where() or either()")

    def emit(self, instruction: str, *operands: object, **options: tuple[str, ...]) -> "Symbol":
        return Symbol(self.builder, getattr(self.builder, instruction)(*operands, **options))

    def shuffled(self, places: list[int], other: "Symbol | None" = None) -> "Symbol":
        """Return the values at these places of this register, followed by ``other``."""
        order = ir.Constant(ir.VectorType(INDEX, len(places)), places)
        return self.emit("shuffle_vector", self.value, (self if other is None else other).value, order)

    def widened(self, operand: Operand, count: int) -> ir.Value:
        """Return an operand, repeated to fill ``count`` places."""
        if not isinstance(operand, Symbol):
            operand = Symbol(self.builder, DOUBLE(float(operand)))
        if operand.value.type == WORD:
            operand = self.emit("sitofp", operand.value, DOUBLE)
        if operand.count == count:
            return operand.value
        if not operand.count:
            empty = ir.Constant(ir.VectorType(operand.value.type, 1), ir.Undefined)
            operand = self.emit("insert_element", empty, operand.value, INDEX(0))
        elif operand.count > 4:
            raise TypeError(f"registers of {operand.count} and {count} values do not go together")
        return operand.shuffled([place % operand.count for place in range(count)]).value

    def alike(self, *operands: Operand) -> list[ir.Value]:
        count = max(operand.count for operand in operands if isinstance(operand, Symbol))
        return [self.widened(operand, count) for operand in operands]

    def _with(self, instruction: str, other: Operand) -> "Symbol":
        flags = () if isinstance(self.builder, StrictBuilder) else _LOOSE
        return self.emit(instruction, *self.alike(self, other), flags=flags)

    def plus_product(self, a: Operand, b: Operand) -> "Symbol":
        """Return this plus a times b, rounded once where the processor can."""
        return self._called("fmuladd", self.alike(a, b, self))

    def _plus(self, other: Operand) -> "Symbol":
        if not isinstance(other, Symbol) and other == 0:
            return self
        if isinstance(other, Symbol) and other.products:
            total = reduce(lambda so_far, factors: so_far.plus_product(*factors), other.products, self)
            total.products = self.products and self.products + other.products
            return total
        if self.products:
            return Symbol(self.builder, self.alike(other, self)[0])._plus(self)
        return self._with("fadd", other)

    def _times(self, other: Operand) -> Operand:
        for factor in (self, other):
            whole(factor)  # it is needed whole, so it is cheaper to add whole
        if not isinstance(other, Symbol) and other == 0:
            return 0.0
        if not isinstance(other, Symbol) and abs(other) == 1:
            return self if other > 0 else -self
        product = self._with("fmul", other)
        product.products = ((self, other),)
        return product

    def _arithmetic(self, name: str, order: int, other: Operand) -> Operand:
        if not isinstance(other, Symbol | float | int):
            return NotImplemented
        if _is_whole(self) and _is_whole(other) and name != "div":
            return self.emit(name, *[_index(self), _index(other)][::order])
        own = Symbol(self.builder, self.widened(self, 0)) if _is_whole(self) else self
        if isinstance(other, Symbol) and _is_whole(other):
            other = Symbol(self.builder, self.widened(other, 0))
        if name == "div":
            return self.emit("fdiv", *self.alike(own, other)[::order])
        if name == "sub":
            return own._plus(-other) if order > 0 else (-own)._plus(other)
        return own._plus(other) if name == "add" else own._times(other)

    def _comparison(self, relation: str, other: Operand) -> "Symbol":
        return self.emit("fcmp_ordered", relation, *self.alike(self, other))

    def _logic(self, instruction: str, other: Operand) -> "Symbol":
        return self.emit(instruction, *self.alike(self, other))

    __add__ = __radd__ = partialmethod(_arithmetic, "add", 1)
    __mul__ = __rmul__ = partialmethod(_arithmetic, "mul", 1)
    __sub__, __rsub__ = partialmethod(_arithmetic, "sub", 1), partialmethod(_arithmetic, "sub", -1)
    __truediv__, __rtruediv__ = partialmethod(_arithmetic, "div", 1), partialmethod(_arithmetic, "div", -1)
    __lt__, __le__ = partialmethod(_comparison, "<"), partialmethod(_comparison, "<=")
    __gt__, __ge__ = partialmethod(_comparison, ">"), partialmethod(_comparison, ">=")
    __and__, __or__ = partialmethod(_logic, "and_"), partialmethod(_logic, "or_")

    def __neg__(self) -> "Symbol":
        opposite = self.emit("fneg", self.value)
        opposite.products = tuple((self.emit("fneg", a.value), b) for a, b in self.products)
        return opposite

    def __invert__(self) -> "Symbol":
        return self.emit("not_", self.value)

    def __abs__(self) -> "Symbol":
        return self.intrinsic("fabs")

    def __getitem__(self, place: "Symbol | int") -> "Symbol":
        return self.emit("extract_element", self.value, _index(place))

    def intrinsic(self, name: str) -> "Symbol":
        """Apply one of LLVM's functions of a float, such as "sqrt"."""
        return self._called(name, [self.value])

    def _called(self, name: str, operands: list[ir.Value]) -> "Symbol":
        kind = operands[0].type
        suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
        function = declared(self.builder.module, f"llvm.{name}.{suffix}", kind, [kind] * len(operands))
        return self.emit("call", function, operands)


def whole(value: Value) -> Value:
    """Have a sum of products rounded before anything is added to it."""
    if isinstance(value, Symbol):
        value.products = ()
    return value


def _merged(builder: ir.IRBuilder, blocks: list[ir.Block], results: Sequence[Traced]) -> Traced:
    first = results[0]
    if isinstance(first, tuple):
        items = [_merged(builder, blocks, each) for each in zip(*cast(Sequence[tuple], results))]
        return getattr(first, "_make", tuple)(items)
    if first is None:
        return None
    symbols = cast(Sequence[Symbol], results)
    merged = builder.phi(symbols[0].value.type)
    for block, symbol in zip(blocks, symbols):
        merged.add_incoming(symbol.value, block)
    return Symbol(builder, merged)


def either(condition: Symbol | bool, usual: Callable[[], Value], other: Callable[[], Value]) -> Value:
    """Return ``usual() if condition else other()``. In a kernel, both give symbols of one shape, or None."""
    if not isinstance(condition, Symbol):
        return usual() if condition else other()
    builder, blocks, results = condition.builder, [], []
    with builder.if_else(condition.value, likely=True) as branches:
        for branch, compute in zip(branches, (usual, other)):
            with branch:
                results.append(compute())
                blocks.append(builder.block)
    return cast(Value, _merged(builder, blocks, cast(list[Traced], results)))


def _is_whole(number: Operand) -> bool:
    return number.value.type == WORD if isinstance(number, Symbol) else isinstance(number, int)


def _index(place: Operand) -> ir.Value:
    return place.value if isinstance(place, Symbol) else WORD(place)


class Memory:
    """A contiguous array of floats. Only the field of a record has a ``shape`` when the kernel compiles.

    What is ``fixed`` never changes where it is read, so it is read again in place of being spilled.
    """

    def __init__(
        self, builder: ir.IRBuilder, address: ir.Value, shape: tuple[int, ...], fixed: bool = False
    ) -> None:
        self.builder, self.address, self.shape, self.size = builder, address, shape, math.prod(shape)
        self.fixed = fixed

    def moved(self, steps: Symbol | int) -> "Memory":
        return Memory(self.builder, self.builder.gep(self.address, [_index(steps)]), (), self.fixed)

    def load(self, count: int) -> Symbol:
        pointer = self.builder.bitcast(self.address, ir.VectorType(DOUBLE, count).as_pointer())
        value = self.builder.load(pointer, align=8)
        if self.fixed:
            value.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return Symbol(self.builder, value)

    def prefetch(self) -> None:
        pointer = self.builder.bitcast(self.address, ir.IntType(8).as_pointer())
        function = declared(
            self.builder.module, "llvm.prefetch.p0", ir.VoidType(), [pointer.type, *[INDEX] * 3]
        )
        self.builder.call(function, [pointer, INDEX(0), INDEX(3), INDEX(1)])

    def store(self, values: Symbol) -> None:
        pointer = self.builder.bitcast(self.address, values.value.type.as_pointer())
        self.builder.store(values.value, pointer, align=8)
