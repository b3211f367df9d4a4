"""The time-varying linear quadratic regulator (Pan and Meng 2023, Eqs. 11-13)."""

import math

import numpy as np
from scipy.linalg import expm
from scipy.linalg.lapack import dgesv

from dragfree.errors import InputError
from dragfree.formation.linear import skew, state_matrix, torque_slopes
from dragfree.formation.orbit import mean_motion, period, track
from dragfree.formation.settings import Formation

HORIZON_MARGIN = 5  # orbits from the last gain to the final time, where P is Q (assumed)
FASTEST_MODE = 1.0  # 1/s; the design is continuous, and would not hold for a faster loop sampled at 1 Hz


def solve_riccati(a: np.ndarray, g: np.ndarray, q: np.ndarray, final: np.ndarray, span: float) -> np.ndarray:
    """Return P at the edges of spans, for ``-dP/dt = P A + A' P - P G P + Q``, A and G constant in each.

    Each span is crossed by the exponential of the Hamiltonian matrix, which is exact. That is done
    in as many parts as keep its growing and decaying modes within the precision of floats.
    """
    size = len(q)
    balance = math.sqrt(np.abs(q).max() / np.abs(g).max())
    hamiltonian = np.block([[-a, g * balance], [np.broadcast_to(q / balance, a.shape), a.mT]]) * span
    growth = np.abs(np.linalg.eigvals(hamiltonian[:: len(a) // 64 + 1]).real).max()
    if growth > FASTEST_MODE * span:
        raise InputError(
            f"lqr: the weights ask for a response in {span / growth:.2g} s, and the limit is "
            f"{1 / FASTEST_MODE:g} s; raise input_weights, or lower state_weights or thrusters.scale"
        )
    parts = int(growth / 4) + 1
    backwards = expm(hamiltonian / parts)
    cost = np.empty((len(a) + 1, size, size))
    cost[-1] = p = final / balance
    for i in reversed(range(len(a))):
        for _ in range(parts):
            ends = backwards[i, :, :size] + backwards[i, :, size:] @ p
            p = dgesv(ends[:size].T, ends[size:].T)[2]  # without the overhead of numpy's solve
            p = (p + p.T) / 2
        cost[i] = p
    return cost * balance


def _authorities(settings: Formation, field: np.ndarray, scale: float) -> np.ndarray:
    """Return ``T R^-1 T'`` of the coils and of the thrusters, where T gives the torque of their inputs."""
    inverse = 1 / np.array(settings.lqr.input_weights)
    coils = skew(field)
    return np.array(np.broadcast_arrays((coils * inverse[:3]) @ coils.mT, scale**2 * np.diag(inverse[3:])))


def lqr_gains(settings: Formation, knots: int, span: float, scale: float) -> np.ndarray:
    """Return K as (coils or thrusters, knot, 3, 6), at times ``span`` apart. Each gives ``-K state``.

    ``scale`` is the thrusters' torque for a unit of input, as in Eqs. 11 and 18; 0 leaves them out.
    """
    orbit, inertia = settings.orbit, np.diag(settings.satellite.inertia)
    count = knots + math.ceil(HORIZON_MARGIN * period(orbit) / span)
    middles = track(orbit, (np.arange(count) + 0.5) * span)
    # Rates are counted in orbital rates, which makes the entries of each matrix comparable.
    units = np.repeat([1.0, mean_motion(orbit)], 3)
    a = state_matrix(inertia, torque_slopes(inertia, middles)) * units / units[:, None]
    b = np.vstack([np.zeros((3, 3)), np.linalg.inv(inertia)]) / units[:, None]
    q = np.diag(settings.lqr.state_weights * units**2)
    cost = solve_riccati(a, b @ _authorities(settings, middles.field, scale).sum(axis=0) @ b.T, q, q, span)
    field = track(orbit, np.arange(knots) * span).field
    return _authorities(settings, field, scale) @ b.T @ cost[:knots] / units
