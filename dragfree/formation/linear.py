"""Small motions about the line-of-sight frame. The state is three angles and three relative rates."""

import numpy as np

from dragfree.formation.orbit import Track
from dragfree.formation.settings import Satellite


def skew(v: np.ndarray) -> np.ndarray:
    """Return the matrices of ``v x``, for (..., 3) vectors."""
    return np.cross(np.eye(3), v[..., None, :])


def true_inertia(satellite: Satellite) -> np.ndarray:
    return np.diag(satellite.inertia) + satellite.inertia_error


def _gyroscopic(inertia: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return the derivative of ``v x J v`` by v."""
    return skew(v) @ inertia - skew(v @ inertia)


def torque_slopes(inertia: np.ndarray, track: Track) -> np.ndarray:
    """Return d(J times the uncontrolled relative angular acceleration) / d(state), as (time, 3, 6).

    A vector v of the reference frame is ``v + v x angles`` in the body frame.
    """
    spin, turning = _gyroscopic(inertia, track.omega), skew(track.omega)
    by_angle = _gyroscopic(inertia, track.tide) @ skew(track.tide) - spin @ turning
    return np.concatenate([by_angle - inertia @ skew(track.alpha), -spin - inertia @ turning], axis=-1)


def state_matrix(inertia: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return A of Pan and Meng 2023, Eq. 11, as (time, 6, 6), for torques with these slopes."""
    matrix = np.zeros((len(slopes), 6, 6))
    matrix[:, :3, 3:] = np.eye(3)
    matrix[:, 3:] = np.linalg.inv(inertia) @ slopes
    return matrix


def across_field(field: np.ndarray) -> np.ndarray:
    """Return the projections onto the torques that coils can give."""
    return -skew(field) @ skew(field) / np.sum(field**2, axis=-1)[..., None, None]
