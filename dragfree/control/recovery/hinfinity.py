"""H-infinity loop shaping on normalised coprime factors (McFarlane and Glover 1992)."""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_continuous_are

System = tuple[np.ndarray, np.ndarray, np.ndarray]
ORDER = 3
_SLACK = 1.1  # the controller reaches this factor times the least norm, which keeps its poles finite
_SHORTEST_LAG = 1e-3  # in units of 1 / crossover; keeps the plant's order when the thrusters have no lag


def loop_shaping(plant: System) -> tuple[System, float]:
    """Return the central controller, for positive feedback, and the least norm that any can reach."""
    a, b, c = plant
    x = solve_continuous_are(a, b, c.T @ c, np.eye(1))
    z = solve_continuous_are(a.T, c.T, b @ b.T, np.eye(1))
    least = math.sqrt(1 + np.linalg.eigvals(x @ z).real.max())
    square = (_SLACK * least) ** 2
    gain = square * np.linalg.solve((1 - square) * np.eye(len(a)) + z @ x, z @ c.T)
    return (a - b @ b.T @ x + gain @ c, gain, b.T @ x), least


@lru_cache(maxsize=64)
def attitude_controller(crossover: float, lag: float, dt: float) -> np.ndarray:
    """Return the controller from an angle to an angular acceleration, as the discrete [[A, B], [C, D]].

    The shaped plant is w^2 / (s^2 (1 + lag s)), with w the crossover in rad/s. It is designed in
    units of time in which w is 1, and discretised by Tustin's rule.
    """
    omega = 2 * math.pi * crossover
    pole = 1 / max(lag * omega, _SHORTEST_LAG)
    plant = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -pole]]), np.array([[0], [0], [pole]]), np.eye(ORDER)[:1]
    (a, b, c), _ = loop_shaping(plant)
    step = omega * dt
    inverse = np.linalg.inv(np.eye(ORDER) - a * step / 2)
    output = omega**2 * c @ inverse
    return np.block([[2 * inverse - np.eye(ORDER), step * inverse @ b], [output, step / 2 * output @ b]])
