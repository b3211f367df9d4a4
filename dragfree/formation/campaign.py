"""Impacts simulated in full and classed, and the counts that they imply for a mission."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dragfree.formation.debris import Sample
from dragfree.formation.flight import (
    NOISE_CHANNELS,
    STATE_SIZE,
    Plan,
    fly_steps,
    impact_torques,
    new_craft,
)
from dragfree.numerics.kernels import Record
from dragfree.numerics.noise import generator
from dragfree.numerics.normals import standard_normal
from dragfree.scenario.formation import DebrisStudy

OUTCOMES = ("harmless", "exit", "divergence")
HARMLESS, EXIT, DIVERGENCE = range(3)
CONFIDENCE = 0.95
_BATCH = 2000  # impacts in one task
_NO_HISTORY = np.empty((0, STATE_SIZE))


class Batch(NamedTuple):
    """Impacts numbered from ``first``, each with the step that it falls in and the loop's state there."""

    settings: DebrisStudy
    plan: Plan
    first: int
    steps: np.ndarray
    states: np.ndarray
    torques: np.ndarray


class Fates(NamedTuple):
    outcome: np.ndarray  # index into OUTCOMES
    recovery_time: np.ndarray  # s until science mode is back for good; 0 if harmless, NaN for a divergence
    largest_turn: np.ndarray  # rad from the line-of-sight frame, at most the lost angle


def batches(settings: DebrisStudy, plan: Plan, quiet: np.ndarray, sample: Sample) -> Iterator[Batch]:
    """Each impact starts from the state that the undisturbed flight ``quiet`` has at its time."""
    for first in range(0, len(sample.time), _BATCH):
        time, momentum = sample.time[first : first + _BATCH], sample.angular_momentum[first : first + _BATCH]
        steps = (time * settings.rate).astype(int)
        torques = impact_torques(settings, time - steps / settings.rate, momentum)
        yield Batch(settings, plan, first, steps, quiet[steps], torques)


def _follow(batch: Batch, craft: Record, row: int) -> tuple[int, float, float]:
    """Fly on from one impact until science mode has held for long enough, or control is lost."""
    settings, verdict = batch.settings, batch.settings.verdict
    random = generator(settings.seed, 0, "debris sensors", batch.first + row)
    hold, lost_cosine = round(verdict.hold * settings.rate), math.cos(verdict.lost_angle / 2)
    state, torque = batch.states[row].copy(), batch.torques[row]
    struck = now = back = int(batch.steps[row])
    least_cosine = 1.0
    while now < back + hold:
        noise = standard_normal(random, (back + hold - now, NOISE_CHANNELS))
        outside, cosine = fly_steps(
            craft, batch.plan.schedule, state, now, noise, struck, torque, lost_cosine, _NO_HISTORY
        )
        now, back, least_cosine = back + hold, max(back, outside + 1), min(least_cosine, cosine)
        if not cosine > lost_cosine:
            return DIVERGENCE, math.nan, verdict.lost_angle
        if back - struck > verdict.recovery_limit * settings.rate:
            return DIVERGENCE, math.nan, 2 * math.acos(least_cosine)
    return EXIT if back > struck else HARMLESS, (back - struck) / settings.rate, 2 * math.acos(least_cosine)


def simulate(batch: Batch) -> Fates:
    craft = new_craft(batch.plan)
    return Fates(*map(np.array, zip(*(_follow(batch, craft, row) for row in range(len(batch.steps))))))


def expected_count(weight: np.ndarray, happened: np.ndarray) -> tuple[float, float, float]:
    """The expected number of some event in a mission, and the bounds of its confidence interval.

    With one impact in each stratum, the variance comes from the differences between neighbours.
    """
    count, error = weight @ happened, math.sqrt(np.sum((np.diff(1.0 * happened) * weight[1:]) ** 2) / 2)
    reach = ndtri((1 + CONFIDENCE) / 2) * error
    return count, max(count - reach, 0.0), count + reach
