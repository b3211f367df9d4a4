"""The Kalman filter of one axis, whose acceleration is (1 + gain error) * known + disturbance."""

import numpy as np
from scipy.linalg import solve_discrete_are

from dragfree.numerics.kernels import inline

POSITION, VELOCITY, DISTURBANCE, GAIN_ERROR = range(4)
ESTIMATES = 4


@inline
def _transition(state: np.ndarray, known: float, dt: float) -> None:
    """Apply the part of a step that is linear in the state, in place."""
    acceleration = state[DISTURBANCE] + known * state[GAIN_ERROR]
    state[POSITION] += dt * (state[VELOCITY] + 0.5 * dt * acceleration)
    state[VELOCITY] += dt * acceleration


@inline
def predict(
    estimate: np.ndarray, covariance: np.ndarray, known: float, noise: tuple[float, float], dt: float
) -> None:
    """Step on. ``noise`` is the variance of the step's acceleration, and of the disturbance's change."""
    _transition(estimate, known, dt)
    for i in range(ESTIMATES):
        _transition(covariance[i], known, dt)
    for i in range(ESTIMATES):
        _transition(covariance[:, i], known, dt)
    response = (0.5 * dt * dt, dt)
    for i in range(2):
        estimate[i] += response[i] * known
        for k in range(2):
            covariance[i, k] += response[i] * response[k] * noise[0]
    covariance[DISTURBANCE, DISTURBANCE] += noise[1]


@inline
def correct(estimate: np.ndarray, covariance: np.ndarray, reading: float, variance: float) -> None:
    """Take in a reading of the position, and leave the covariance exactly symmetric."""
    shared = covariance[POSITION]
    weight = 1.0 / (shared[POSITION] + variance)
    innovation = weight * (reading - estimate[POSITION])
    for i in range(1, ESTIMATES):
        for k in range(i, ESTIMATES):
            covariance[i, k] = covariance[k, i] = covariance[i, k] - weight * shared[i] * shared[k]
    for i in range(ESTIMATES):
        estimate[i] += shared[i] * innovation
        shared[i] = covariance[i, POSITION] = shared[i] * weight * variance


def steady_covariance(noise: tuple[float, float], variance: float, dt: float) -> np.ndarray:
    """Return the covariance before each reading, once a filter that is sure of its gain has run for long."""
    transition = np.array([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1]])
    response = np.array([dt**2 / 2, dt, 0])
    process = noise[0] * np.outer(response, response) + np.diag([0, 0, noise[1]])
    # In units of the reading's noise and of the filter's own time scale, every state is of order one.
    bandwidth = (noise[1] / variance / dt**2) ** (1 / 6)
    units = np.sqrt(variance) * bandwidth ** np.arange(3)
    square = np.outer(units, units)
    scaled = transition * units / units[:, None]
    return np.pad(square * solve_discrete_are(scaled.T, np.eye(3, 1), process / square, np.eye(1)), (0, 1))
