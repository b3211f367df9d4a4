"""The covariance that the foreground and the background give to TDI channels."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from dragfree.budget.chain import from_links
from dragfree.budget.model import smooth_over
from dragfree.budget.sampling import sampled_matrix
from dragfree.scenario.model import Scenario
from dragfree.waves.geometry import geometry_of
from dragfree.waves.stochastic import Diffuse, diffuse_waves

_TURN = 0.15  # rad, by which the arms turn between two times that stand for all between them
_MOST_TIMES = np.arange(48, 64)
_AT_ONCE = 1 << 15  # frequencies
_HARMONICS = np.arange(1, 5)  # of the turning, in the power of long waves


def longest_interval(scenario: Scenario) -> float:
    """Return the time in s over which a straight line follows the foreground's covariance."""
    turn_rate = geometry_of(scenario).turn_rate if scenario.gravitational_waves.foreground else 0.0
    return _TURN / turn_rate if turn_rate else math.inf


def mean_times(scenario: Scenario) -> np.ndarray:
    """Return evenly spaced times in s, whose mean stands for that over the run."""
    angle = scenario.duration * geometry_of(scenario).turn_rate
    if (count := 1 + math.ceil(angle / _TURN)) > _MOST_TIMES[0]:
        # They must not keep in step with the turning.
        count = _MOST_TIMES[
            np.abs(np.sin(np.outer(angle / _MOST_TIMES / 2, _HARMONICS))).min(axis=1).argmax()
        ]
    return (np.arange(count) + 0.5) * scenario.duration / count


def wave_covariance(
    scenario: Scenario, frequency: np.ndarray, channels: tuple[str, ...], times: Sequence[float] | np.ndarray
) -> np.ndarray:
    """Return the one-sided mean of conj(a) b over some times of the run, as (frequency, a, b)."""
    out = np.zeros((len(frequency), len(channels), len(channels)), complex)
    if not scenario.gravitational_waves.is_stochastic:
        return out
    geometry = geometry_of(scenario)
    arms = geometry.at(np.array(times)).delays

    def response(waves: Diffuse, f: np.ndarray) -> np.ndarray:
        total = np.zeros((len(f), *out.shape[1:]), complex)
        for time, delays in zip(times, arms):
            gain = from_links(scenario.tdi, f, delays, channels, scenario.lasers.lock)
            transfer = gain @ waves.root(geometry, time, f).transpose(2, 0, 1)
            total += transfer.conj() @ transfer.swapaxes(1, 2)
        return total / len(times)

    for waves in diffuse_waves(scenario.gravitational_waves).values():
        if (held := (psd := waves.psd(frequency)) > 0).any():
            unit = sampled_matrix(partial(response, waves), frequency[held], smooth_over(scenario, arms))
            out[held] += psd[held, None, None] * unit
    return out


def wave_psd(scenario: Scenario, frequency: np.ndarray, channels: tuple[str, ...]) -> np.ndarray:
    """Return the one-sided PSDs as the mean over the run, as (frequency, channel)."""
    times, parts = mean_times(scenario), np.array_split(frequency, 1 + len(frequency) // _AT_ONCE)
    return np.vstack(
        [np.einsum("faa->fa", wave_covariance(scenario, f, channels, times)).real.copy() for f in parts]
    )
