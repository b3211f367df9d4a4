"""The two predictive controllers: their horizons and costs, condensed into tables."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from dragfree.control.release.mpc import Mpc

RATE = 10  # Hz, of the GRS and its controller (Vidano 2022, Sec. 3.4)

# Vidano 2022, Table 2 and Sec. 3.5. A weight multiplies its scaled variable before the square is taken.
PUBLISHED_HORIZON = 10.0  # s
_PUBLISHED_CHECKS = 100
_INPUT_WEIGHT, _CHANGE_WEIGHT = 1e-2, 1e-1
_OUTPUT_SCALE, _INPUT_SCALE = np.repeat([1e-4, 1e-2], 3), np.repeat([1e-6, 1e-8], 3)

# Our own design. The blocks grow in proportion, so that the plan is as fine, for its length, in the
# last seconds of a capture as in the first.
_FAST_EDGES = np.array([0.0, 1.0, 2.1, 4.5, 9.7, 20.6, 44.0, 93.8, 200.0])  # s
_FAST_CHECKS = 4  # constrained times in each block
_URGENCY = 10.0  # s; errors count (1 + t / this)^2 times, so that arriving early matters most
_DAMPING = 2.0  # s, weight of the velocity against the position
_EFFORT = 4.0  # s^2, weight of the net acceleration; it sets the bandwidth near 0.5 rad/s

_POSITION, _VELOCITY, _DISTURBANCE, _LAST_MOVE = np.eye(4)


class Design(NamedTuple):
    """A controller whose moves are held between ``edges``, with its output constrained at ``checks`` (s).

    ``residuals(axis, limit, authority)`` is a matrix on (moves, situation), whose result's sum of
    squares is the cost.
    """

    edges: np.ndarray
    checks: np.ndarray
    residuals: Callable[[int, float, float], np.ndarray]
    offset_free: bool


def _samples(edges: np.ndarray) -> np.ndarray:
    return np.arange(1, round(edges[-1] * RATE) + 1) / RATE


def _prediction(edges: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return position and velocity at some times, as matrices on (moves, situation). This solves Eq. 4."""
    t = times[:, None]
    since = np.maximum(t - edges, 0.0)
    position = np.hstack([-np.diff(since**2 / 2), _POSITION + t * _VELOCITY + t**2 / 2 * _DISTURBANCE])
    return position, np.hstack([-np.diff(since), _VELOCITY + t * _DISTURBANCE])


def _published(horizon: float) -> Design:
    """Return the design of Eq. 3, with one move held over the horizon."""
    edges = np.array([0.0, horizon])
    position, _ = _prediction(edges, _samples(edges))
    inputs = np.tile(np.eye(5)[0], (len(position), 1))
    change = np.hstack([1.0, -_LAST_MOVE])

    def residuals(axis: int, limit: float, authority: float) -> np.ndarray:
        effort = np.vstack([_INPUT_WEIGHT * inputs, _CHANGE_WEIGHT * change])
        return np.vstack([position * authority / _OUTPUT_SCALE[axis], effort * limit / _INPUT_SCALE[axis]])

    checks = np.arange(1, _PUBLISHED_CHECKS + 1) * horizon / _PUBLISHED_CHECKS
    return Design(edges, checks, residuals, offset_free=False)


def _fast() -> Design:
    """Return our design: late errors weigh more, and effort counts from cancelling the disturbance."""
    edges, times = _FAST_EDGES, _samples(_FAST_EDGES)
    moves = len(edges) - 1
    position, velocity = _prediction(edges, times)
    lateness = (1 + times[:, None] / _URGENCY) ** 2
    net = np.hstack([np.eye(moves), np.tile(_DISTURBANCE, (moves, 1))])
    effort = _EFFORT * np.sqrt(np.diff(edges) * RATE)[:, None] * net
    residuals = np.vstack([lateness * position, lateness * _DAMPING * velocity, effort])
    checks = np.interp(np.arange(1, moves * _FAST_CHECKS + 1) / _FAST_CHECKS, np.arange(moves + 1), edges)
    return Design(edges, checks, lambda *_: residuals, offset_free=True)


def make_mpc(name: str, limits: np.ndarray, inertias: np.ndarray, horizon: float = PUBLISHED_HORIZON) -> Mpc:
    """Return a controller's tables, for saturations as (mode, axis) and the mass or inertia of each axis."""
    design = _published(horizon) if name == "published" else _fast()
    moves, outputs = len(design.edges) - 1, len(design.checks)
    mpc = Mpc(offset_free=design.offset_free, outputs=outputs, horizon=design.edges[-1])
    # Each output is measured in how far a saturated command could have moved it by then.
    scaled = _prediction(design.edges, design.checks)[0].T / (design.checks**2 / 2)
    qp = mpc.qp
    qp.variables = moves
    qp.normals[:moves, : moves + outputs] = np.hstack([np.eye(moves), scaled[:moves]])
    qp.lower[:moves], qp.upper[:moves] = -1.0, 1.0
    mpc.coasting[:, moves : moves + outputs] = scaled[moves : moves + 3]
    for (mode, axis), limit in np.ndenumerate(limits):
        residuals = design.residuals(axis, limit, limit / inertias[axis])
        triangle = qr(residuals, mode="economic")[1][:moves]
        inverse = solve_triangular(triangle[:, :moves], np.eye(moves))
        mpc.factor[mode, axis, :moves, :moves] = inverse.T
        mpc.gain[mode, axis, :moves] = -inverse @ triangle[:, moves:]
    return mpc
