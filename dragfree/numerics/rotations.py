"""Passive rotations, ZYX Cardan angles and Euler's equation, for kernels. Lanes may stand for floats."""

from collections.abc import Callable
from typing import NamedTuple

from dragfree.numerics.lanes import angle_of, every, sine_and_cosine, where
from dragfree.numerics.symbols import either, whole
from dragfree.numerics.tracing import traced
from dragfree.numerics.vectors import Matrix, Vector, cross


class Turn(NamedTuple):
    """An angle, by its sine and cosine."""

    sine: float
    cosine: float


Cardan = tuple[Turn, Turn, Turn]
#: Squared angles. Below the first, a rotation is linear to 5e-14; below the second, a series is exact.
TINY, SMALL = 1e-13, 4e-4


def _where(mask: int, yes: Turn, no: Turn) -> Turn:
    return Turn(where(mask, yes[0], no[0]), where(mask, yes[1], no[1]))


def _small_turn(angle: float) -> Turn:
    square = angle * angle
    sine = angle + angle * square * (-1 / 6 + square * (1 / 120 - square * (1 / 5040)))
    return Turn(sine, 1.0 + square * (-0.5 + square * (1 / 24 - square * (1 / 720))))


@traced
def turn(angle: float) -> Turn:
    """Return the sine and cosine of an angle.

    Small angles, the usual case, use series. What a lane gets does not depend on the other lanes.
    """
    small, series = angle * angle < SMALL, _small_turn(angle)
    return either(every(small), lambda: series, lambda: _where(small, series, Turn(*sine_and_cosine(angle))))


class Trigonometry(NamedTuple):
    """How a formula finds the turns of its Cardan angles and of its hinges."""

    tilt: Callable[[float], Turn]
    hinge: Callable[[float], Turn]

    def cardan(self, angles: Vector) -> Cardan:
        return self.tilt(angles.x), self.tilt(angles.y), self.tilt(angles.z)


#: For Cardan angles that are TINY, with hinges that are SMALL.
SLIGHT_ANGLES = Trigonometry(lambda angle: Turn(angle, 1.0), _small_turn)


def any_angles(slight: int) -> Trigonometry:
    """Return a trigonometry for all angles, which gives the bits of SLIGHT_ANGLES in the ``slight`` lanes."""
    return Trigonometry(lambda angle: _where(slight, SLIGHT_ANGLES.tilt(angle), turn(angle)), turn)


@traced
def arctangent(y: float, x: float) -> float:
    """Return atan2, with a series for small angles."""
    ratio, small = y / x, abs(y) < 1e-4 * x
    series = ratio - ratio * ratio * ratio * (1 / 3)
    return either(every(small), lambda: series, lambda: where(small, series, angle_of(y, x)))


@traced
def compose(a: Turn, b: Turn) -> Turn:
    return Turn(a[0] * b[1] + a[1] * b[0], a[1] * b[1] - a[0] * b[0])


@traced
def into_turned(about_z: Turn, v: Vector) -> Vector:
    """Return the components of a vector in a frame that is turned about z."""
    sine, cosine = about_z
    return Vector(cosine * v[0] + sine * v[1], cosine * v[1] - sine * v[0], v[2])


@traced
def out_of_turned(about_z: Turn, v: Vector) -> Vector:
    return into_turned(_back(about_z), v)


def _in_plane(by: Turn, u: float, v: float) -> tuple[float, float]:
    """Turn two components in their plane. It rounds alike whether a cosine of 1 is a constant or a value."""
    along_u, along_v = whole(by.cosine * u), whole(by.cosine * v)
    return whole(along_u + by.sine * v), whole(along_v - by.sine * u)


def _back(by: Turn) -> Turn:
    return Turn(-by.sine, by.cosine)


def into_child(angles: Cardan, v: Vector) -> Vector:
    """Return the components of a vector in a frame with these Cardan angles (Heisenberg 2023, Eq. 67)."""
    x, y = _in_plane(angles[2], v.x, v.y)
    z, x = _in_plane(angles[1], v.z, x)
    return Vector(x, *_in_plane(angles[0], y, z))


def into_parent(angles: Cardan, v: Vector) -> Vector:
    y, z = _in_plane(_back(angles[0]), v.y, v.z)
    z, x = _in_plane(_back(angles[1]), z, v.x)
    return Vector(*_in_plane(_back(angles[2]), x, y), z)


def cardan_rates(angles: Cardan, omega: Vector) -> Vector:
    """Return the angles' rates, for an angular velocity in the child frame (Heisenberg 2023, Eq. 74)."""
    (pitch_rate, across), (sine, cosine) = _in_plane(_back(angles[0]), omega.y, omega.z), angles[1]
    yaw_rate = across / cosine
    return Vector(omega.x + sine * yaw_rate, pitch_rate, yaw_rate)


@traced
def euler_equation(inertia: Matrix, inverse: Matrix, omega: Vector, torque: Vector) -> Vector:
    """Return the inertial angular acceleration of a rigid body, all in its own frame."""
    return inverse @ (torque - cross(omega, inertia @ omega))
