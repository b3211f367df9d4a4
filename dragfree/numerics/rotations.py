"""Passive rotations, ZYX Cardan angles and Euler's equation, for kernels. Lanes may stand for floats."""

import math

import numpy as np

from dragfree.numerics.kernels import inline
from dragfree.numerics.lanes import largest
from dragfree.numerics.vectors import Matrix, Vector, apply, cross, sub

#: The sine and cosine of an angle.
Turn = tuple[float, float]
Cardan = tuple[Turn, Turn, Turn]


@inline
def turn(angle: float) -> Turn:
    """Sine and cosine. Small angles, the usual case, use series that are exact to rounding."""
    square = angle * angle
    if largest(square) < 1e-8:
        return angle - angle * square * (1 / 6), 1.0 - 0.5 * square
    if largest(square) < 4e-4:
        sine = angle + angle * square * (-1 / 6 + square * (1 / 120 - square * (1 / 5040)))
        return sine, 1.0 + square * (-0.5 + square * (1 / 24 - square * (1 / 720)))
    return np.sin(angle), np.cos(angle)


@inline
def arctangent(y: float, x: float) -> float:
    """atan2, with a series for small angles."""
    if abs(y) < 1e-4 * x:
        ratio = y / x
        return ratio - ratio * ratio * ratio * (1 / 3)
    return math.atan2(y, x)


@inline
def compose(a: Turn, b: Turn) -> Turn:
    return a[0] * b[1] + a[1] * b[0], a[1] * b[1] - a[0] * b[0]


@inline
def into_turned(about_z: Turn, v: Vector) -> Vector:
    """The components of a vector in a frame that is turned about z."""
    sine, cosine = about_z
    return cosine * v[0] + sine * v[1], cosine * v[1] - sine * v[0], v[2]


@inline
def out_of_turned(about_z: Turn, v: Vector) -> Vector:
    return into_turned((-about_z[0], about_z[1]), v)


@inline
def cardan(angles: Vector) -> Cardan:
    return turn(angles[0]), turn(angles[1]), turn(angles[2])


@inline
def child_from_parent(angles: Cardan) -> Matrix:
    """The passive rotation into a frame with these Cardan angles (Heisenberg 2023, Eq. 67)."""
    (sx, cx), (sy, cy), (sz, cz) = angles
    return (
        (cy * cz, cy * sz, -sy),
        (sx * sy * cz - cx * sz, sx * sy * sz + cx * cz, sx * cy),
        (cx * sy * cz + sx * sz, cx * sy * sz - sx * cz, cx * cy),
    )


@inline
def cardan_rates(angles: Cardan, omega: Vector) -> Vector:
    """Rates of the angles, for an angular velocity in the child frame (Heisenberg 2023, Eq. 74)."""
    (sx, cx), (sy, cy), _ = angles
    yaw_rate = (sx * omega[1] + cx * omega[2]) / cy
    return omega[0] + sy * yaw_rate, cx * omega[1] - sx * omega[2], yaw_rate


@inline
def euler_equation(inertia: Matrix, inverse: Matrix, omega: Vector, torque: Vector) -> Vector:
    """Inertial angular acceleration of a rigid body, all in its own frame."""
    return apply(inverse, sub(torque, cross(omega, apply(inertia, omega))))
