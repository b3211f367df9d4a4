"""Three-vectors and matrices with their operators. Kernels keep them in registers.

Their components are floats, or lanes.
"""

import operator
from typing import NamedTuple

import numpy as np
from numba import types

from dragfree.numerics.backend.overloads import overload_traced
from dragfree.numerics.kernels import inline
from dragfree.numerics.lanes import row, store
from dragfree.numerics.tracing import traced


class Vector(NamedTuple):
    x: float
    y: float
    z: float

    def __add__(self, other: "Vector") -> "Vector":  # type: ignore[override]
        return Vector(*map(operator.add, self, other))

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(*map(operator.sub, self, other))

    def __neg__(self) -> "Vector":
        return Vector(*map(operator.neg, self))

    def __mul__(self, factor: float) -> "Vector":  # type: ignore[override]
        return Vector(*(factor * component for component in self))

    def __rmul__(self, factor: float) -> "Vector":  # type: ignore[override]
        return self * factor

    def __truediv__(self, divisor: float) -> "Vector":
        return Vector(*(component / divisor for component in self))


Vector.__array_ufunc__ = None  # type: ignore[attr-defined]  # a numpy factor leaves the product to __rmul__


class Matrix(NamedTuple):
    """A 3x3 matrix, given by its rows."""

    x: Vector
    y: Vector
    z: Vector

    def __add__(self, other: "Matrix") -> "Matrix":  # type: ignore[override]
        return Matrix(*map(operator.add, self, other))

    def __matmul__(self, v: Vector) -> Vector:
        return Vector(*(dot(line, v) for line in self))


def _on_vectors(*kinds: types.Type) -> bool:
    return any(getattr(kind, "instance_class", None) in (Vector, Matrix) for kind in kinds)


for _name in ("add", "sub", "neg", "mul", "truediv", "matmul"):
    overload_traced(getattr(operator, _name), _on_vectors)

ZERO = Vector(0.0, 0.0, 0.0)


@traced
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@traced
def cross(a: Vector, b: Vector) -> Vector:
    return Vector(a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


@inline
def take(array: np.ndarray, start: int) -> Vector:
    """Return three consecutive floats."""
    return Vector(array[start], array[start + 1], array[start + 2])


@inline
def put(array: np.ndarray, start: int, v: tuple[float, float, float]) -> None:
    array[start], array[start + 1], array[start + 2] = v


@inline
def take_matrix(array: np.ndarray) -> Matrix:
    return Matrix(take(array[0], 0), take(array[1], 0), take(array[2], 0))


@traced
def vector(array: np.ndarray, start: int) -> Vector:
    """Return three consecutive rows of lanes."""
    return Vector(*(row(array, start + axis) for axis in range(3)))


@traced
def store_vector(array: np.ndarray, start: int, v: Vector) -> None:
    for axis, component in enumerate(v):
        store(array, start + axis, component)
