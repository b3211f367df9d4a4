"""Stability of magnetic-only Lyapunov control over one orbit, and the search for its best gains."""

import math

import numpy as np
from scipy.optimize import differential_evolution

from dragfree.formation.linear import across_field, state_matrix, torque_slopes, true_inertia
from dragfree.formation.orbit import mean_motion, period, track
from dragfree.formation.settings import Formation
from dragfree.numerics.noise import generator

# An orbit is cut into a power of two of spans, each with the matrix of its middle.
_SPANS, _SEARCH_SPANS = 1024, 128
#: The search's bounds on each axis: stiffness over J n^2, and damping over J n (assumed).
STIFFNESS_RANGE = (-2.0, 20.0)
DAMPING_RANGE = (0.0, 10.0)


def exponentials(matrices: np.ndarray) -> np.ndarray:
    """Return the exponentials of a stack of matrices, over which SciPy's ``expm`` would loop in Python."""
    halvings = max(math.frexp(np.abs(matrices).sum(axis=-1).max())[1] + 2, 0)
    small, identity = matrices / 2.0**halvings, np.eye(matrices.shape[-1])
    result = identity + small / 10  # the norm is under 1/4, so ten terms of the series leave 1e-14
    for order in range(9, 0, -1):
        result = identity + small @ result / order
    for _ in range(halvings):
        result = result @ result
    return result


class PeriodicLoop:
    """The linear closed loop with no saturation, in the untilted dipole, which repeats every orbit."""

    def __init__(self, settings: Formation, spans: int = _SPANS) -> None:
        orbit = settings.orbit.replace({"dipole_tilt": 0.0})
        self.span = period(orbit) / spans
        path = track(orbit, (np.arange(spans) + 0.5) * self.span)
        self.inertia, self.across = true_inertia(settings.satellite), across_field(path.field)
        cancelled = self.across @ torque_slopes(np.diag(settings.satellite.inertia), path)
        self.slopes = torque_slopes(self.inertia, path) - cancelled

    def exponents(self, gains: np.ndarray) -> np.ndarray:
        """Return Re ln of the Floquet multipliers, largest first, for three attitude and three rate gains.

        Each is the logarithm of a mode's growth in one orbit. The loop is stable if all are negative.
        """
        feedback = np.hstack([np.diag(gains[:3]), np.diag(gains[3:])])
        matrices = state_matrix(self.inertia, self.slopes - self.across @ feedback) * self.span
        with np.errstate(over="ignore", invalid="ignore"):
            maps, growth = exponentials(matrices), 0.0
        if not np.isfinite(maps).all():
            return np.full(6, np.inf)
        while len(maps) > 1:
            sizes = np.abs(maps).max(axis=(1, 2), keepdims=True)  # taken out, so that nothing overflows
            maps, growth = maps / sizes, growth + np.log(sizes).sum()
            maps = maps[1::2] @ maps[::2]
        with np.errstate(divide="ignore"):
            return np.sort(np.log(np.abs(np.linalg.eigvals(maps[0]))))[::-1] + growth


def search_gains(settings: Formation, generations: int = 40) -> np.ndarray:
    """Return six gains that make the largest exponent small: the best that differential evolution finds."""
    loop, n = PeriodicLoop(settings, _SEARCH_SPANS), mean_motion(settings.orbit)
    units = np.outer([n * n, n], settings.satellite.inertia).ravel()
    best = differential_evolution(
        lambda scaled: loop.exponents(scaled * units)[0],
        [STIFFNESS_RANGE] * 3 + [DAMPING_RANGE] * 3,
        popsize=8,
        maxiter=generations,
        polish=False,
        seed=generator(settings.seed, 0, "gain search"),
    )
    return best.x * units
