"""Target frames of the spacecraft and the MOSAs (Heisenberg 2023, Sec. II), with analytic rates.

A *jet* is a vector with its first and second time derivatives, stacked along a leading axis.
"""

from typing import NamedTuple

import numpy as np

from dragfree.constellation import ADJACENT
from dragfree.orbits.trajectories import EMITTER, RECEIVER


class TurningFrame(NamedTuple):
    """Unit vectors as rows, and inertial angular velocity and acceleration along them."""

    basis: np.ndarray
    angular_velocity: np.ndarray
    angular_acceleration: np.ndarray


class TargetFrames(NamedTuple):
    spacecraft: TurningFrame
    mosa: TurningFrame
    opening_angle: np.ndarray
    opening_rate: np.ndarray
    side: np.ndarray  # +1 where test mass 1 is on body +y, -1 where it is on -y
    sun: np.ndarray  # its position along the spacecraft's target axes


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.sum(a * b, axis=-1, keepdims=True)


def _unit(jet: np.ndarray) -> np.ndarray:
    length = np.sqrt(_dot(jet[0], jet[0]))
    unit = jet[0] / length
    stretch = _dot(unit, jet[1])
    rate = (jet[1] - stretch * unit) / length
    stretch_rate = _dot(rate, jet[1]) + _dot(unit, jet[2])
    return np.stack([unit, rate, (jet[2] - 2 * stretch * rate - stretch_rate * unit) / length])


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    second = np.cross(a[2], b[0]) + 2 * np.cross(a[1], b[1]) + np.cross(a[0], b[2])
    return np.stack([np.cross(a[0], b[0]), np.cross(a[1], b[0]) + np.cross(a[0], b[1]), second])


def _frame(x: np.ndarray, z: np.ndarray) -> TurningFrame:
    y = _cross(z, x)
    pairs = ((y, z), (z, x), (x, y))
    return TurningFrame(
        np.stack([x[0], y[0], z[0]], axis=-2),
        np.concatenate([_dot(a[1], b[0]) for a, b in pairs], axis=-1),
        np.concatenate([_dot(a[2], b[0]) + _dot(a[1], b[1]) for a, b in pairs], axis=-1),
    )


def plane_normal(position: np.ndarray) -> np.ndarray:
    """Return the z axis where test mass 1 is on body +y, for positions as (..., spacecraft, axis)."""
    first, second, third = np.moveaxis(position, -2, 0)
    normal = np.cross(third - first, second - first)
    return normal / np.linalg.norm(normal, axis=-1, keepdims=True)


def sunny_side(position: np.ndarray) -> int:
    """Return the side that turns z towards the Sun, given heliocentric positions as (spacecraft, axis)."""
    return 1 if plane_normal(position) @ position[0] <= 0 else -1


def target_frames(
    position: np.ndarray, velocity: np.ndarray, acceleration: np.ndarray, side: int = 0
) -> TargetFrames:
    """Return the target frames for heliocentric orbits as (time, spacecraft, axis).

    A MOSA's x is along its arm and a spacecraft's x bisects its two arms. All z are normal to the
    constellation, on the given ``side`` or else on the Sun's at the first time.
    """
    orbit = np.stack([position, velocity, acceleration])
    arms = _unit(orbit[:, :, EMITTER] - orbit[:, :, RECEIVER])
    first, second = arms[:, :, :3], arms[:, :, ADJACENT[:3]]
    normal = _unit(_cross(second, first))
    side = side or sunny_side(position[0])
    z = side * normal
    spacecraft, mosa = _frame(_unit(first + second), z), _frame(arms, z[:, :, RECEIVER])
    yaw_rate = mosa.angular_velocity[..., 2]
    return TargetFrames(
        spacecraft,
        mosa,
        np.arccos(_dot(first[0], second[0])[..., 0]),
        side * (yaw_rate[:, :3] - yaw_rate[:, ADJACENT[:3]]),
        np.full(3, side),
        -np.einsum("tsij,tsj->tsi", spacecraft.basis, position),
    )
