"""Impacts simulated in full and classed, and the counts that they imply for a mission."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dragfree.formation.flight import (
    FASTEST_TURN,
    LAST_OUTSIDE,
    LEAST_COSINE,
    NOISE_CHANNELS,
    FlightPlan,
    Leg,
    fly_together,
    impact_torques,
    new_leg,
)
from dragfree.formation.settings import DebrisStudy
from dragfree.numerics.noise import bits_of
from dragfree.numerics.normals import standard_normal

OUTCOMES = ("harmless", "exit", "divergence")
HARMLESS, EXIT, DIVERGENCE = range(3)
EVENTS = {"exit": EXIT, "divergence": DIVERGENCE}  # each counts its outcome and those that are worse
CONFIDENCE = 0.95
_BATCH = 2000  # impacts in one task


class Batch(NamedTuple):
    """Impacts numbered from ``first``, each with the step that it falls in and the loop's state there."""

    settings: DebrisStudy
    plan: FlightPlan
    first: int
    steps: np.ndarray
    states: np.ndarray
    torques: np.ndarray


class Outcomes(NamedTuple):
    outcome: np.ndarray  # index into OUTCOMES
    recovery_time: np.ndarray  # s until science mode is back for good; 0 if harmless, NaN for a divergence
    largest_turn: np.ndarray  # rad from the line-of-sight frame, at most the lost angle


def batches(
    settings: DebrisStudy, plan: FlightPlan, quiet: np.ndarray, times: np.ndarray, angular_momenta: np.ndarray
) -> Iterator[Batch]:
    """Yield the impacts in batches. Each starts from the state of the undisturbed flight ``quiet``."""
    for first in range(0, len(times), _BATCH):
        time, momentum = times[first : first + _BATCH], angular_momenta[first : first + _BATCH]
        steps = (time * settings.rate).astype(int)
        torques = impact_torques(settings, time - steps / settings.rate, momentum)
        yield Batch(settings, plan, first, steps, quiet[steps], torques)


def follow(batch: Batch, rows: Iterable[int], lost_angle: float, limit: float) -> Outcomes:
    """Fly on from these impacts until science mode has held, or the turn or the time (s) passes its limit.

    The batch's other impacts count as lost.
    """
    settings, count = batch.settings, len(batch.steps)
    hold, lost_cosine = round(settings.verdict.hold * settings.rate), math.cos(lost_angle / 2)
    outcomes = Outcomes(np.full(count, DIVERGENCE), np.full(count, math.nan), np.full(count, lost_angle))

    def legs(row: int) -> Iterator[Leg]:
        random = bits_of(settings.seed, 0, "debris sensors", batch.first + row)
        state, torque = batch.states[row].copy(), batch.torques[row]
        impact_step = now = back = int(batch.steps[row])
        least_cosine = 1.0
        while now < back + hold and back - impact_step <= limit * settings.rate:
            noise = standard_normal(random, (back + hold - now, NOISE_CHANNELS))
            leg = new_leg(state, now, noise, impact_step, torque)
            yield leg
            outside, cosine = int(leg.log[LAST_OUTSIDE]), leg.log[LEAST_COSINE]
            if not cosine > lost_cosine:
                return
            now, back, least_cosine = back + hold, max(back, outside + 1), min(least_cosine, cosine)
        outcomes.largest_turn[row] = 2 * math.acos(least_cosine)
        if back - impact_step <= limit * settings.rate:
            outcomes.outcome[row] = EXIT if back > impact_step else HARMLESS
            outcomes.recovery_time[row] = (back - impact_step) / settings.rate

    fly_together(batch.plan, map(legs, rows), lost_cosine)
    return outcomes


def simulate(batch: Batch) -> Outcomes:
    verdict = batch.settings.verdict
    return follow(batch, range(len(batch.steps)), verdict.lost_angle, verdict.recovery_limit)


def never_return(batch: Batch) -> np.ndarray:
    """Return whether each impact keeps the satellite out for ``verdict.return_limit``, however far it turns.

    A spin that the solver cannot follow counts as no return.
    """
    settings = batch.settings
    spins = batch.torques[:, :, 0].sum(axis=1) / settings.rate / settings.satellite.inertia
    too_fast = np.linalg.norm(spins, axis=1) > FASTEST_TURN * settings.rate
    rows = np.flatnonzero(~too_fast).tolist()
    return follow(batch, rows, math.pi, settings.verdict.return_limit).outcome == DIVERGENCE


def thinned(weight: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the middle ones of at most so many runs of neighbours, and each run's weight."""
    runs = [run for run in np.array_split(np.arange(len(weight)), most) if len(run)]
    return np.array([run[len(run) // 2] for run in runs], int), np.array([weight[run].sum() for run in runs])


def expected_count(weight: np.ndarray, happened: np.ndarray) -> tuple[float, float, float]:
    """Return the expected number of some event in a mission, and the bounds of its confidence interval.

    With one impact in each stratum, the variance comes from the differences between neighbours.
    """
    count, error = weight @ happened, math.sqrt(np.sum((np.diff(1.0 * happened) * weight[1:]) ** 2) / 2)
    reach = ndtri((1 + CONFIDENCE) / 2) * error
    return count, max(count - reach, 0.0), count + reach
