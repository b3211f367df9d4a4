"""The Kalman filter of one axis: a position, its velocity and an unknown, slowly changing acceleration."""

import numpy as np
from scipy.linalg import solve_discrete_are

from dragfree.numerics.kernels import inline


@inline
def predict(
    estimate: np.ndarray, covariance: np.ndarray, known: float, noise: tuple[float, float], dt: float
) -> None:
    """Step on under a ``known`` acceleration. Only the covariance's upper triangle is kept.

    ``noise`` is the variance of the acceleration over the step, and of the unknown part's change.
    """
    p, half = covariance, 0.5 * dt * dt
    acceleration = known + estimate[2]
    estimate[0] += dt * estimate[1] + half * acceleration
    estimate[1] += dt * acceleration
    with_position = p[0, 0] + dt * p[0, 1] + half * p[0, 2]
    with_velocity = p[0, 1] + dt * p[1, 1] + half * p[1, 2]
    with_unknown = p[0, 2] + dt * p[1, 2] + half * p[2, 2]
    p[0, 0] = with_position + dt * with_velocity + half * (with_unknown + half * noise[0])
    p[0, 1] = with_velocity + dt * (with_unknown + half * noise[0])
    p[0, 2] = with_unknown
    p[1, 1] += dt * (2 * p[1, 2] + dt * (p[2, 2] + noise[0]))
    p[1, 2] += dt * p[2, 2]
    p[2, 2] += noise[1]


@inline
def correct(estimate: np.ndarray, covariance: np.ndarray, reading: float, variance: float) -> None:
    """Take in a reading of the position."""
    p = covariance
    weight = 1.0 / (p[0, 0] + variance)
    surprise = weight * (reading - estimate[0])
    for i in range(3):
        estimate[i] += p[0, i] * surprise
    p[1, 1] -= weight * p[0, 1] * p[0, 1]
    p[1, 2] -= weight * p[0, 1] * p[0, 2]
    p[2, 2] -= weight * p[0, 2] * p[0, 2]
    for i in range(3):
        p[0, i] *= weight * variance


def steady_covariance(noise: tuple[float, float], variance: float, dt: float) -> np.ndarray:
    """The covariance before each reading, once the filter has run for long."""
    transition = np.array([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1]])
    push = np.array([dt**2 / 2, dt, 0])
    process = noise[0] * np.outer(push, push) + np.diag([0, 0, noise[1]])
    # In units of the reading's noise and of the filter's own time scale, every state is of order one.
    bandwidth = (noise[1] / variance / dt**2) ** (1 / 6)
    units = np.sqrt(variance) * bandwidth ** np.arange(3)
    square = np.outer(units, units)
    scaled = transition * units / units[:, None]
    return square * solve_discrete_are(scaled.T, np.eye(3, 1), process / square, np.eye(1))
