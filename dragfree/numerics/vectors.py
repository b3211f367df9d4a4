"""Three-vectors and matrices as tuples, which kernels keep in registers."""

from typing import Any

import numpy as np

from dragfree.numerics.kernels import inline

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]
ZERO: Vector = (0.0, 0.0, 0.0)


@inline
def take(array: np.ndarray, start: int) -> Vector:
    return array[start], array[start + 1], array[start + 2]


@inline
def put(array: np.ndarray, start: int, v: Vector) -> None:
    array[start], array[start + 1], array[start + 2] = v


@inline
def rows(array: Any) -> Matrix:
    return take(array[0], 0), take(array[1], 0), take(array[2], 0)


@inline
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def sub(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scale(factor: float, v: Vector) -> Vector:
    return factor * v[0], factor * v[1], factor * v[2]


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def apply(m: Matrix, v: Vector) -> Vector:
    return dot(m[0], v), dot(m[1], v), dot(m[2], v)


@inline
def apply_transposed(m: Matrix, v: Vector) -> Vector:
    return add(add(scale(v[0], m[0]), scale(v[1], m[1])), scale(v[2], m[2]))
