"""The spline that follows the rows of one segment best, with an estimate of its error.

The rows are those of one spacecraft, or of three side by side. One spline for all three keeps the errors
that they share out of the arms.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import BSpline
from scipy.linalg import solve_banded

from dragfree.orbits.ephemeris import FEWEST_EPOCHS, Segment

#: s. Denser epochs are thinned to this, unless the orbit needs them: a spline through them would turn the
#: rounding of the positions into false accelerations, and into wild light travel times near its ends.
USUAL_STEP = 2e4
_FINEST_STEP = 250.0
GOOD_ENOUGH = 0.1  # m
_GAIN = 2.0  # by which a spline must beat a plainer one
#: Finer steps cannot help once the estimate is within this many times the scatter of the rows themselves.
_NOISE_LIMITED = 10
_MANY_ROWS = 1000  # enough to tell that scatter, and for finer steps to be costly
#: Where in each interval the errors of position and of acceleration are largest.
_PROBES = {0: (0.3, 0.7), 2: (0.0, 0.5, 1.0)}
#: Whether it also goes through the velocities, and its degree.
_PLAIN, _HERMITE = (False, 5), (True, 7)
_METHODS = (_PLAIN, (False, 7), _HERMITE, (False, 9), (True, 9), (True, 11))


class Fit(NamedTuple):
    """A spline, with ``errors`` as (interval of ``epochs``, spacecraft or arm, position or acceleration)."""

    spline: BSpline
    method: str
    least_step: float
    epochs: np.ndarray
    errors: np.ndarray

    def error(self, start: float, stop: float) -> np.ndarray:
        first, last = np.searchsorted(self.epochs[1:-1], [start, stop])
        return self.errors[first : last + 1].max(axis=0)

    def worst(self, segment: Segment) -> float:
        """Return one figure, in m, to compare fits by. The arms count most."""
        spacecraft, arm = self.error(segment.start, segment.stop)[:, 0]
        return float(spacecraft + 3 * arm) / 4 if arm else float(spacecraft)


def thinned(segment: Segment, step: float = USUAL_STEP) -> Segment:
    """Return the first row of each step, and both ends. A short segment keeps enough rows for a quintic."""
    time = segment.time - segment.time[0]
    step = min(step, time[-1] / FEWEST_EPOCHS)
    kept = (np.diff(time // step, prepend=-1) > 0) & (time < time[-1] - step / 2)
    kept[-1] = True
    return segment.rows(kept) if kept.sum() >= FEWEST_EPOCHS else segment


def _through(time: np.ndarray, slope: np.ndarray, values: np.ndarray, degree: int) -> BSpline:
    """Return the not-a-knot spline through values, of which those marked ``slope`` are derivatives."""
    degree = min(degree, len(time) - 1)
    inner = time[(degree + 1) // 2 : len(time) - (degree + 2) // 2]
    knots = np.concatenate([np.full(degree + 1, time.min()), inner, np.full(degree + 1, time.max())])
    # B-splines that are degree + 1 apart never overlap, so one spline's columns can hold them all.
    index, width = np.arange(len(time)), degree + 1
    comb = BSpline(knots, np.eye(width)[index % width], degree)
    entries, values = comb(time), values - np.where(slope[:, None], 0.0, values[0])
    if slope.any():
        step = np.ptp(time) / len(time)
        entries[slope], values[slope] = step * comb(time[slope], 1), step * values[slope]
    first = np.clip(np.searchsorted(knots, time, side="right") - width, 0, len(time) - width)
    bands = np.zeros((2 * degree + 1, len(time)))
    for offset in range(width):
        column = first + offset
        bands[degree + index - column, column] = entries[index, column % width]
    return BSpline(knots, solve_banded((degree, degree), bands, values, check_finite=False), degree)


def interpolate(rows: Segment, hermite: bool, degree: int, leave_one: bool = False) -> BSpline:
    time, slope, values = rows.time, np.zeros(len(rows.time), bool), rows.position
    if hermite:
        assert rows.velocity is not None
        time, slope = np.repeat(time, 2), np.tile([False, True], len(time))
        values = np.stack([values, rows.velocity], axis=1).reshape(len(time), -1)
    kept = np.arange(len(time)) != (-1 if not leave_one else len(time) - 1 if hermite else len(time) // 2)
    spline = _through(time[kept], slope[kept], values[kept], degree)
    spline.c += rows.position[0]
    return spline


def difference_weights(time: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the weights of the divided difference, Σ 1/(t_j - t_k) and the step of each ``size`` epochs.

    The first two are as (run, epoch), with time in units of that mean step.
    """
    runs = sliding_window_view(time, size)
    step = (runs[:, -1:] - runs[:, :1]) / (size - 1)
    runs = (runs - runs[:, :1]) / step
    weights, sums = np.ones(runs.shape), np.zeros(runs.shape)
    for shift in range(1, size):
        inverse = 1 / (runs - np.roll(runs, shift, axis=1))
        weights *= inverse
        sums += inverse
    return weights, sums, step


def weigh(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.einsum("rj,raj->ra", weights, sliding_window_view(values, weights.shape[1], axis=0))


def _lengths(vectors: np.ndarray) -> np.ndarray:
    """Return, in place of the last axis, the longest of the spacecraft's vectors and of their differences."""
    own = vectors.reshape(*vectors.shape[:-1], -1, 3)
    squares = (np.einsum("...sa,...sa->s...", x, x) for x in (own, own - np.roll(own, 1, axis=-2)))
    return np.sqrt(np.stack([np.maximum.reduce(x) for x in squares], axis=-1))


def _scatter(rows: Segment, hermite: bool) -> np.ndarray:
    """Return the noise of the rows near each interval, in m, as what a difference of high order leaves."""
    count = len(rows.time)
    size = min(count, 6) if hermite else min(max(count - 2, min(count, 7)), 11)
    weights, sums, step = difference_weights(rows.time, size)
    position = rows.position - rows.position[0]
    if hermite:
        assert rows.velocity is not None
        of_position, of_velocity = -2 * sums * weights**2, weights**2
        left = weigh(of_position, position) + step * weigh(of_velocity, rows.velocity)
        weights = np.hstack([of_position, of_velocity])
    else:
        left = weigh(weights, position)
    scatter = _lengths(left) / np.linalg.norm(weights, axis=1, keepdims=True)
    # Each interval takes the largest of the runs that hold it, and of one more on each side.
    padded = np.pad(scatter, ((size - 1, size - 1), (0, 0)), "edge")
    return sliding_window_view(padded, size + 1, axis=0).max(axis=-1)


def _fits(segment: Segment, least_step: float, methods: list[tuple[bool, int]]) -> Iterator[Fit]:
    """Yield fits. An error is twice the distance to the spline of two degrees more, plus twice the scatter.

    Where the thinning left rows out, the middle one checks it.
    """
    rows = thinned(segment, least_step)
    steps = np.diff(rows.time)[:, None]
    probes = {n: rows.time[:-1, None] + steps * np.array(where) for n, where in _PROBES.items()}
    middle = segment.rows(np.searchsorted(segment.time, probes[2][:, 1]))
    speed = _lengths(np.diff(rows.position, axis=0)) / steps
    rounding = 8 * np.spacing(np.abs(rows.position).max()) + speed * np.spacing(np.abs(rows.time[1:, None]))
    spline = cache(lambda hermite, degree: interpolate(rows, hermite, degree))
    scatter = cache(lambda hermite: 2 * _scatter(rows, hermite) + rounding)

    def with_acceleration(noise: np.ndarray) -> np.ndarray:
        """Return noise and its acceleration, which is π² / step² times it if its sign alternates."""
        return np.stack([noise, np.pi**2 * noise / steps**2], axis=-1)

    for hermite, degree in methods:
        own = spline(hermite, degree)
        if own.k < len(own.c) - 1:
            other = spline(hermite, degree + 2)
        else:
            other = interpolate(rows, hermite, degree, leave_one=True)
        apart = [_lengths(own(time, n) - other(time, n)).max(axis=1) for n, time in probes.items()]
        errors = 2 * np.stack(apart, axis=-1) + with_acceleration(scatter(hermite))
        if len(rows.time) < len(segment.time):
            missed = _lengths(own(middle.time) - middle.position)
            errors = np.maximum(errors, with_acceleration(missed))
        method = f"{'Hermite ' if hermite else ''}spline of degree {own.k}"
        yield Fit(own, method, least_step, rows.time, errors)


def fit(segment: Segment) -> Fit:
    """Return the plainest spline that is good enough; else the file's own kind, or a far better one."""

    methods = [method for method in _METHODS if segment.velocity is not None or not method[0]]
    if segment.hermite:
        methods.insert(1, methods.pop(methods.index(_HERMITE)))
    best: Fit | None = None
    least_step, goal = USUAL_STEP, GOOD_ENOUGH
    while True:
        before = best
        for method, candidate in zip(methods, _fits(segment, least_step, methods)):
            asked = segment.hermite and method == _HERMITE and before is None
            allowance = _GAIN**2 if asked else 1 / _GAIN
            if best is None or candidate.worst(segment) < best.worst(segment) * allowance:
                best = candidate
            if best.worst(segment) < goal:
                return best
        assert best is not None
        least_step = min(least_step, np.ptp(segment.time) / FEWEST_EPOCHS) / 3
        if best is before or len(best.epochs) == len(segment.time) or least_step < _FINEST_STEP:
            return best
        if len(segment.time) > _MANY_ROWS:
            goal = max(goal, _NOISE_LIMITED * _scatter(segment.rows(slice(_MANY_ROWS)), False).max())
        if best.worst(segment) < goal:
            return best
