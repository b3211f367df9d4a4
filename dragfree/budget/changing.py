"""The model of an instrument that changes: it is taken at some times, and joined by straight lines."""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import numpy as np

from dragfree.budget.conditions import Conditions
from dragfree.budget.model import TdiBudget
from dragfree.constellation import CHANNELS
from dragfree.errors import LOG
from dragfree.optics.beatnotes import ttl_drift_of, ttl_of
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.noise_trends import all_trends

_TOLERANCE = 0.01  # of a noise's power
_MOST_KNOTS = 400
_FAINT = 0.1  # of its level, below which a noise is taken to be hidden by others
_FAINT_TTL = 1e-3  # m/rad, below which tilt-to-length is too
_EVEN, _PER_ROW = 4097, 64  # times that are examined over the run, and between two rows of a short trend


def is_changing(scenario: Scenario) -> bool:
    """Return whether the noise depends on the time by more than the orbits."""
    return bool(all_trends(scenario) or ttl_drift_of(scenario).any())


def _powers(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """Return times that resolve all that changes in a run, and the relative powers as (change, time)."""
    trends, times = all_trends(scenario), [np.linspace(0, scenario.duration, _EVEN)]
    for rows in (trend.time for trend in trends):
        times.append(np.linspace(rows[:-1], rows[1:], _PER_ROW if len(rows) < _MOST_KNOTS else 2).ravel())
    time = np.unique(np.clip(np.concatenate(times), 0, scenario.duration))
    factors = [trend(time) for trend in trends]
    powers = [each**2 + (_FAINT * min(each.max() or 1, 1)) ** 2 for each in factors]
    lines = {*zip(ttl_of(scenario).flat, ttl_drift_of(scenario).flat)}
    powers += [(start + drift * time) ** 2 + _FAINT_TTL**2 for start, drift in lines if drift]
    return time, np.reshape(powers, (-1, len(time)))


def _errors(time: np.ndarray, powers: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return the worst relative error at each time, of powers or whitening gains joined at the knots."""
    errors = np.zeros(len(time))
    for power in powers:
        known = np.interp(knots, time, power)
        for joined in (np.interp(time, knots, known), np.interp(time, knots, known**-0.5) ** -2):
            errors = np.maximum(errors, np.abs(joined / power - 1))
    return errors


def _warn_of(error: float) -> None:
    if error > 5 * _TOLERANCE:
        LOG.warning(
            "noise.trends or couplings.ttl_drift change faster than the model follows with %d times in the "
            "run, so a noise's modelled power is off by up to %.0f%% at some moments",
            *(_MOST_KNOTS, 100 * error),
        )


def knots_of(scenario: Scenario) -> np.ndarray:
    """Return rising times from the start of the run to its end, which lie closer where the noise changes."""
    time, powers = _powers(scenario)
    chosen = [0, len(time) - 1]
    while (errors := _errors(time, powers, time[chosen])).max() > _TOLERANCE and len(chosen) < _MOST_KNOTS:
        worst = [first + int(errors[first:last].argmax()) for first, last in pairwise(chosen)]
        added = sorted((i for i in worst if errors[i] > _TOLERANCE), key=lambda i: -errors[i])
        chosen = sorted(chosen + added[: _MOST_KNOTS - len(chosen)])
    _warn_of(errors.max())
    return time[chosen]


def even_interval(scenario: Scenario) -> float:
    """Return the time in s between even knots that follow the changes. It is infinite if there are none."""
    if not is_changing(scenario):
        return math.inf
    (time, powers), count = _powers(scenario), 1
    while (error := _errors(time, powers, np.linspace(0, scenario.duration, count + 1)).max()) > _TOLERANCE:
        if count == _MOST_KNOTS:
            break
        count = min(math.ceil(1.25 * count), _MOST_KNOTS)
    _warn_of(error)
    return scenario.duration / count


def psd_in_time(
    scenario: Scenario,
    frequency: np.ndarray,
    delays: np.ndarray,
    conditions: Conditions,
    channels: tuple[str, ...] = CHANNELS,
) -> Callable[[float], np.ndarray]:
    """Return ``model_psd`` as a function of the time in s. The arms are those given, at every time."""
    budget = TdiBudget(scenario, delays, conditions, frequency, channels)
    if not is_changing(scenario):
        steady = budget.psd(frequency)
        return lambda time: steady
    knots, exact = knots_of(scenario), lru_cache(32)(lambda time: budget.during((time, time)).psd(frequency))

    def at(time: float) -> np.ndarray:
        if not knots[0] < time < knots[-1]:
            return exact(time)
        before, after = knots[np.searchsorted(knots, time) - 1 :][:2]
        return ((after - time) * exact(before) + (time - before) * exact(after)) / (after - before)

    return at
