"""The anti-alias filter that brings every channel to the telemetry rate."""

from functools import cache

import numpy as np

from dragfree.constellation import TELEMETRY_RATE
from dragfree.numerics.kernels import kernel

#: The filter is centred, so it has no delay, and reaches this many telemetry samples each way.
REACH = 26
# Laser noise is 1e8 times the floor, hence 200 dB against aliases. The cut-off is low enough to
# remove what TDI's interpolation cannot follow, so time series are clean without more filtering.
_CUTOFF = 1.2  # Hz
_KAISER_BETA = 21.0


@cache
def anti_alias_taps(rate: int) -> np.ndarray:
    """A Kaiser-windowed sinc for data at ``rate``, with the same response at every rate."""
    half = REACH * rate // TELEMETRY_RATE
    taps = np.sinc(2 * _CUTOFF * np.arange(-half, half + 1) / rate) * np.kaiser(2 * half + 1, _KAISER_BETA)
    return taps / taps.sum()


def anti_alias_gain(frequency: np.ndarray, rate: int = 16) -> np.ndarray:
    """The filter's real frequency response."""
    taps = anti_alias_taps(rate)
    half = taps.size // 2
    series = np.concatenate([taps[half : half + 1], 2 * taps[half + 1 :]])
    return np.polynomial.chebyshev.chebval(np.cos(2 * np.pi * np.asarray(frequency) / rate), series)


@kernel
def _decimate(data: np.ndarray, taps: np.ndarray, factor: int, out: np.ndarray) -> None:
    half = taps.size // 2
    last = taps.size - 1
    for sample in range(out.shape[0]):
        window, row = data[sample * factor :], out[sample]
        for channel in range(row.size):
            row[channel] = taps[half] * window[half, channel]
        for k in range(0, half, 2):
            outer, inner = taps[k], taps[k + 1]
            a, b, c, d = window[k], window[last - k], window[k + 1], window[last - k - 1]
            for channel in range(row.size):
                row[channel] += outer * (a[channel] + b[channel]) + inner * (c[channel] + d[channel])


def decimate(data: np.ndarray, rate: int, channels: int | None = None) -> np.ndarray:
    """Filter (sample, channel) data, or its first ``channels``, down to the telemetry rate.

    The first output is centred REACH telemetry samples after the first input.
    """
    taps, factor = anti_alias_taps(rate), rate // TELEMETRY_RATE
    out = np.empty((max((len(data) - taps.size) // factor + 1, 0), channels or data.shape[1]))
    _decimate(np.ascontiguousarray(data), taps, factor, out)
    return out


def dilate(flags: np.ndarray, before: int, after: int) -> np.ndarray:
    """Whether any flag is set from ``before`` samples back to ``after`` on; shorter by both."""
    counts = np.cumsum(np.insert(flags, 0, False, axis=0), axis=0)
    return counts[before + after + 1 :] > counts[: len(counts) - before - after - 1]
