"""The errors of a glitch: over its decay, the ends of its arm, and a second glitch that it may hide."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from dragfree.ground.glitches.fit import (
    Fitted,
    companions,
    inverse,
    likely_decays,
    other_end,
    refit,
    with_decay,
)
from dragfree.ground.glitches.templates import Window, shapelet

_NODES, _GRID = 11, 400
#: In chi-square (calibrated): a second glitch that gains this much is as likely as not, and one that gains
#: less than _HINT before it is fitted is not tried.
_EVEN, _HINT = 18.0, 9.0
_BLURRED = 100.0  # the squared SNR below which neither the other end nor a companion can show (assumed)


class Estimate(NamedTuple):
    """Means and standard deviations of (time, velocity, decay)."""

    mean: np.ndarray
    error: np.ndarray


def _estimate(window: Window, fitted: Fitted, number: int) -> Estimate:
    """Estimate a glitch with a prior even in the logarithm of its decay, as a short one has only a limit.

    At each of some decays, the velocity, the time and all of the other glitches are fitted again.
    """
    each, ends = fitted.shapelets[number], likely_decays(fitted, number)
    others = np.delete(fitted.slopes, number, axis=0).reshape(-1, fitted.residual.size)
    solver = inverse(others @ others.T) @ others

    def apart(rows: np.ndarray) -> np.ndarray:
        return rows - rows @ solver.T @ others

    data, omega = apart((fitted.residual + fitted.model(number)).ravel()), window.grid.omega
    nodes = np.geomspace(ends[0] + 10, ends[1] + 10, _NODES) - 10
    times = np.array([with_decay(each, decay).time for decay in nodes])
    for _ in range(2):
        spectra = shapelet(omega, times[:, None] - window.start, nodes[:, None])
        rows = window.series(each.mosa, each.time, np.vstack([spectra, -1j * omega * spectra]))
        rows = apart(rows.reshape(2 * _NODES, -1)).reshape(2, _NODES, -1).swapaxes(0, 1)
        covariance, seen = np.array([inverse(pair @ pair.T) for pair in rows]), rows @ data
        velocity, lag = np.einsum("nab,nb->an", covariance, seen)
        times = times + np.clip(lag / velocity, -50 - nodes, 50 + nodes)
    gain = velocity * seen[:, 0] + lag * seen[:, 1]
    decay = np.geomspace(ends[0], ends[1], _GRID)
    smooth = CubicSpline(nodes, [gain - gain.max(), times, velocity], axis=1)(decay)
    weights, values = special.softmax(smooth[0] / 2), np.array([*smooth[1:], decay])
    scatter = [np.interp(decay, nodes, v) for v in (covariance[:, 1, 1] / velocity**2, covariance[:, 0, 0])]
    mean = values @ weights
    return Estimate(mean, np.sqrt(((values - mean[:, None]) ** 2 + [*scatter, 0 * decay]) @ weights))


def _with_companion(window: Window, fitted: Fitted, number: int) -> Fitted | None:
    """Return the best fit with one more glitch on the same arm, if there is any hint of one."""
    fits = [
        refit(window, fitted, len(fitted.shapelets), s) for s in companions(window, fitted, number, _HINT)
    ]
    return min(fits, key=lambda fit: fit.chi_square, default=None)


def appraise(window: Window, fitted: Fitted, number: int) -> tuple[Fitted, Estimate, float]:
    """Return the fit with a glitch at the better end of its arm, its estimate, and that end's probability.

    The errors reach as far as the other end and a hidden companion would move it, by their probabilities.
    """
    if fitted.alone[number] < _BLURRED:
        return fitted, _estimate(window, fitted, number), 0.5
    fits = sorted([fitted, other_end(window, fitted, number)], key=lambda fit: fit.chi_square)
    costs = [fit.chi_square for fit in fits]
    if paired := _with_companion(window, fits[0], number):
        fits, costs = [*fits, paired], [*costs, paired.chi_square + _EVEN]
    best = _estimate(window, fits[0], number)
    weights = special.softmax(-np.array(costs) / 2)
    variance = weights[0] * best.error**2
    for fit, weight in zip(fits[1:], weights[1:]):
        if weight > 1e-3:
            rival = _estimate(window, fit, number)
            variance += weight * (rival.error**2 + (rival.mean - best.mean) ** 2)
    return fits[0], Estimate(best.mean, np.sqrt(variance)), float(special.expit((costs[1] - costs[0]) / 2))
