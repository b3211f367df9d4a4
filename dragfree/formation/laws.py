"""The torque that each controller asks for, for kernels."""

from typing import NamedTuple

import numpy as np

from dragfree.formation.motion import (
    Ambient,
    Body,
    Motion,
    body_from_reference,
    gravity_gradient,
    shortest_turn,
)
from dragfree.numerics.kernels import inline
from dragfree.numerics.tracing import traced
from dragfree.numerics.vectors import Matrix, Vector, cross, take_matrix, vector


class Gain(NamedTuple):
    """The two halves of a 3x6 matrix K, for a torque of ``-K state``."""

    on_angles: Matrix
    on_rate: Matrix


@traced
def gain_at(array: np.ndarray, start: int) -> Gain:
    """Return the gain whose flattened matrix is in consecutive rows of lanes."""
    return Gain(*(Matrix(*(vector(array, start + half + 6 * axis) for axis in range(3))) for half in (0, 3)))


@traced
def feedback(gain: Gain, angles: Vector, rate: Vector) -> Vector:
    return -(gain.on_angles @ angles + gain.on_rate @ rate)


@traced
def attitude_error(motion: Motion) -> Vector:
    """Return twice the sine of half the shortest turn from the reference frame, along its axis."""
    return shortest_turn(motion.axis, motion.scalar)


@traced
def rate_error(motion: Motion, ambient: Ambient) -> Vector:
    return motion.omega - body_from_reference(motion) @ ambient[0]


@traced
def _holding_torque(inertia: Matrix, omega: Vector, frame_alpha: Vector, tide: Vector) -> Vector:
    """Return the torque that gives the body the frame's angular acceleration; all in the body frame."""
    inertial = cross(omega, inertia @ omega) + inertia @ frame_alpha
    return inertial - gravity_gradient(inertia, tide)


@inline
def lyapunov_torque(
    model: Body, stiffness: Vector, damping: Vector, motion: Motion, ambient: Ambient
) -> Vector:
    """Return the torque of Pan and Meng 2023, Eq. 5, less that of the impact, which no controller knows.

    The attitude gains act on S / 2, which for small turns is the angles, as they do in Eq. 10.
    """
    frame_omega, frame_alpha, tide, _ = ambient
    turn, rate = body_from_reference(motion), rate_error(motion, ambient)
    seen_alpha = turn @ frame_alpha - cross(rate, turn @ frame_omega)
    holding = _holding_torque(take_matrix(model.inertia), motion.omega, seen_alpha, turn @ tide)
    return Vector(
        holding[0] - 0.5 * stiffness[0] * (turn[1][2] - turn[2][1]) - damping[0] * rate[0],
        holding[1] - 0.5 * stiffness[1] * (turn[2][0] - turn[0][2]) - damping[1] * rate[1],
        holding[2] - 0.5 * stiffness[2] * (turn[0][1] - turn[1][0]) - damping[2] * rate[2],
    )


@inline
def lqr_torque(model: Body, gain: Gain, motion: Motion, ambient: Ambient) -> Vector:
    """Return the regulator's feedback, on top of what holds an aligned satellite."""
    frame_omega, frame_alpha, tide, _ = ambient
    holding = _holding_torque(take_matrix(model.inertia), frame_omega, frame_alpha, tide)
    return holding + feedback(gain, attitude_error(motion), rate_error(motion, ambient))
