"""The satellite's nonlinear attitude motion (Pan and Meng 2023, Eqs. 1 and 6), for kernels.

A motion is seven numbers: the quaternion of the body in the line-of-sight frame, scalar last, and
the inertial angular velocity in the body frame. Lanes may stand for floats, with a flight in each.
"""

from typing import NamedTuple

import numpy as np

from dragfree.numerics.kernels import inline
from dragfree.numerics.lanes import LANES, root, row, store, where
from dragfree.numerics.records import Array, Record, shape
from dragfree.numerics.rotations import euler_equation
from dragfree.numerics.tracing import traced
from dragfree.numerics.vectors import Matrix, Vector, cross, dot, store_vector, take_matrix, vector
from dragfree.spacecraft.solvers import TABLEAUX

SCALAR, OMEGA, MOTION_SIZE = 3, 4, 7
#: The fields of ``orbit.Track`` at one time.
Ambient = tuple[Vector, Vector, Vector, Vector]


class Motion(NamedTuple):
    """The attitude and the angular velocity of the satellite, or their rates of change."""

    axis: Vector  # the quaternion's vector part
    scalar: float
    omega: Vector


class Body(Record):
    inertia: Array = shape(3, 3)
    inverse: Array = shape(3, 3)


_MOST_STAGES = max(len(tableau.weights) for tableau in TABLEAUX.values())


class Stepper(Record):
    slopes: Array = shape(_MOST_STAGES, MOTION_SIZE, LANES)
    stages: int
    ramps: Array = shape(_MOST_STAGES)  # the share of the impact torque's change that each stage feels
    weights: Array = shape(_MOST_STAGES + 1, _MOST_STAGES)  # times the step: each stage, then the result


def new_body(inertia: np.ndarray) -> Body:
    return Body(inertia=inertia, inverse=np.linalg.inv(inertia))


def new_stepper(solver: str, dt: float) -> Stepper:
    tableau = TABLEAUX[solver]
    stepper = Stepper(stages=len(tableau.weights))
    for i, line in enumerate((*tableau.stages, tableau.weights)):
        stepper.weights[i, : len(line)] = np.multiply(line, dt)
    fractions = np.array([sum(line) for line in tableau.stages], dtype=float)
    stepper.ramps[: len(fractions)] = fractions - np.dot(tableau.weights, fractions)
    return stepper


@traced
def motion_at(array: np.ndarray, start: int) -> Motion:
    """Return the motion in seven consecutive rows of lanes."""
    return Motion(vector(array, start), row(array, start + SCALAR), vector(array, start + OMEGA))


@traced
def store_motion(array: np.ndarray, start: int, motion: Motion) -> None:
    store_vector(array, start, motion.axis)
    store(array, start + SCALAR, motion.scalar)
    store_vector(array, start + OMEGA, motion.omega)


@traced
def body_from_reference(motion: Motion) -> Matrix:
    (x, y, z), w = motion.axis, motion.scalar
    x2, y2, z2 = 2 * motion.axis
    return Matrix(
        Vector(1 - y2 * y - z2 * z, x2 * y + z2 * w, x2 * z - y2 * w),
        Vector(x2 * y - z2 * w, 1 - x2 * x - z2 * z, y2 * z + x2 * w),
        Vector(x2 * z + y2 * w, y2 * z - x2 * w, 1 - x2 * x - y2 * y),
    )


@traced
def quaternion_rate(motion: Motion, omega: Vector) -> tuple[Vector, float]:
    """Return the rates of the vector and scalar parts, for a relative angular velocity in the body frame."""
    half = 0.5 * omega
    return motion.scalar * half + cross(motion.axis, half), -dot(motion.axis, half)


@traced
def shortest_turn(axis: Vector, scalar: float) -> Vector:
    """Return twice the sine of half a quaternion's shortest turn, along its axis."""
    return where(scalar < 0.0, -2.0, 2.0) * axis


@traced
def normalised(motion: Motion) -> Motion:
    axis, scalar, omega = motion
    factor = 1 / root(dot(axis, axis) + scalar * scalar)
    return Motion(factor * axis, factor * scalar, omega)


@traced
def gravity_gradient(inertia: Matrix, tide_body: Vector) -> Vector:
    """Return the torque of the gravity gradient, ``3 mu / r^5 (r x J r)``."""
    return cross(tide_body, inertia @ tide_body)


@inline
def rates(
    body: Body, motion: Motion, ambient: Ambient, dipole: Vector, torque: Vector
) -> tuple[Vector, Vector]:
    """Return the angular velocity in the line-of-sight frame, and the inertial angular acceleration."""
    frame_omega, _, tide, field = ambient
    turn, inertia = body_from_reference(motion), take_matrix(body.inertia)
    natural = gravity_gradient(inertia, turn @ tide) + cross(dipole, turn @ field)
    acceleration = euler_equation(inertia, take_matrix(body.inverse), motion.omega, natural + torque)
    return motion.omega - turn @ frame_omega, acceleration


@traced
def _moved(motion: Motion, time: float, slope: Motion) -> Motion:
    return Motion(
        motion.axis + time * slope.axis,
        motion.scalar + time * slope.scalar,
        motion.omega + time * slope.omega,
    )


@inline
def _plus_slopes(stepper: Stepper, line: int, motion: Motion) -> Motion:
    for stage in range(line):
        weight = stepper.weights[line, stage]
        if weight != 0.0:
            motion = _moved(motion, weight, motion_at(stepper.slopes, stage * MOTION_SIZE))
    return motion


@inline
def advance(
    stepper: Stepper,
    body: Body,
    motion: Motion,
    ambient: Ambient,
    dipole: Vector,
    torque: Vector,
    torque_change: Vector,
) -> Motion:
    """Take one Runge-Kutta step, with a torque of this mean and this change over the step."""
    for stage in range(stepper.stages):
        trial = _plus_slopes(stepper, stage, motion)
        felt = torque + stepper.ramps[stage] * torque_change
        relative, acceleration = rates(body, trial, ambient, dipole, felt)
        axis_rate, scalar_rate = quaternion_rate(trial, relative)
        store_motion(stepper.slopes, stage * MOTION_SIZE, Motion(axis_rate, scalar_rate, acceleration))
    return normalised(_plus_slopes(stepper, stepper.stages, motion))
