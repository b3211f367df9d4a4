"""Delays from the noisy pseudoranges, and their rates from the sidebands (Hartwig and Bayle 2021)."""

import numpy as np
import scipy

from dragfree.constellation import ADJACENT, DISTANT, HOST, TELEMETRY_RATE
from dragfree.numerics.interpolation import delayed
from dragfree.tdi.welch import stretches_of

_HALF_BOX, _BOXES = 1024, 3
#: Samples each way over which the pseudoranges are averaged.
SMOOTHING_REACH = _BOXES * _HALF_BOX


def smoothed(series: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Return running means of (link, sample) that skip every sample that is not ``good``, and are 0 there."""
    out = np.zeros_like(series)
    for start, stop in stretches_of(good, 0):
        level = series[:, start, None]
        sums = np.vstack([series[:, start:stop] - level, np.ones(stop - start)])
        for _ in range(_BOXES):
            sums = scipy.ndimage.uniform_filter1d(sums, 2 * _HALF_BOX + 1, mode="constant")
        out[:, start:stop] = level + sums[:-1] / sums[-1]
    return out


def smoothing_gain(frequency: np.ndarray) -> np.ndarray:
    """Return the gain of ``smoothed``, far from any gap."""
    return np.sinc(frequency * (2 * _HALF_BOX + 1) / TELEMETRY_RATE) ** _BOXES


def sideband_rates(
    isi: np.ndarray, rfi: np.ndarray, delays: np.ndarray, modulation: np.ndarray
) -> np.ndarray:
    """Return the rates of the pseudoranges, as (link, sample), from sidebands less carriers in Hz.

    The RFI compares a spacecraft's two modulations, so that only the quieter, on 12, 23 and 31, is left.
    """
    nominal = modulation[:, None]
    across = rfi - (nominal[list(ADJACENT)] - nominal)
    left_less_right = (across[list(ADJACENT[:3])] - across[:3]) / 2
    beats = isi - (nominal[list(DISTANT)] - nominal)
    for left in range(3):
        beats[left] += delayed(left_less_right[HOST[DISTANT[left]]], TELEMETRY_RATE * delays[left])
        beats[ADJACENT[left]] -= left_less_right[left]
    return -beats / nominal[list(DISTANT)]


def refined(ranges: np.ndarray, rates: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Return the integral of the rates, held to the mean of the ranges around each sample."""
    change = (np.cumsum(rates, axis=1) - rates / 2) / TELEMETRY_RATE
    return np.where(good, change + smoothed(ranges - change, good), ranges)


def unwrapped(wrapped: np.ndarray, expected: np.ndarray, code: float, good: np.ndarray) -> np.ndarray:
    """Unwrap pseudoranges known modulo ``code``, to near the expected ones and up to each clock's error.

    The expected ones are good to a fraction of the code in each closed light path, but not in one link.
    So the links 21 and 31 are taken as they come, and the others follow from the closed paths.
    """
    excess = wrapped - expected
    steady = np.unwrap(excess[:, good], period=code)
    middle = steady[:, steady.shape[1] // 2]
    nearest = middle - code * np.rint(middle / code)
    clock_errors = np.array([0.0, nearest[5], nearest[2]])
    implied = clock_errors[list(HOST)] - clock_errors[np.take(HOST, DISTANT)]
    steady -= code * np.rint((middle - implied) / code)[:, None]
    turns = np.zeros_like(wrapped)
    turns[:, good] = np.rint((steady - excess[:, good]) / code)
    return wrapped + code * turns
