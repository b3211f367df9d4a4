"""The anti-alias filter that brings every channel to the telemetry rate."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dragfree.constellation import TELEMETRY_RATE

#: The filter is centred, so it has no delay, and reaches this many telemetry samples each way.
REACH = 26
# Laser noise is 1e8 times the floor, hence 200 dB against aliases. Above 1.1 Hz TDI's
# interpolation cannot follow it; this cut-off keeps what is left there near the in-band noise.
_CUTOFF = 1.1  # Hz
_KAISER_BETA = 21.0
_BLOCK = 8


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


@cache
def _block_taps(rate: int) -> np.ndarray:
    """The filter as a matrix that gives _BLOCK outputs from the inputs that they share."""
    taps, factor = anti_alias_taps(rate), rate // TELEMETRY_RATE
    return np.array([np.pad(taps, (i * factor, (_BLOCK - 1 - i) * factor)) for i in range(_BLOCK)])


def decimate(data: np.ndarray, rate: int, room: np.ndarray | None = None) -> np.ndarray:
    """Filter (sample, channel) data down to the telemetry rate, into the first rows of ``room`` if given.

    The first output is centred REACH telemetry samples after the first input.
    """
    matrix, factor = _block_taps(rate), rate // TELEMETRY_RATE
    count = max((len(data) - 1) // factor + 1 - 2 * REACH, 0)
    out = np.empty((count, data.shape[1])) if room is None else room[:count]
    whole = len(out) - len(out) % _BLOCK
    if whole:
        windows = sliding_window_view(data, matrix.shape[1], axis=0)[:: _BLOCK * factor].swapaxes(1, 2)
        np.matmul(matrix, windows, out=out[:whole].reshape(-1, _BLOCK, data.shape[1]))
    if whole < len(out):
        rest = data[whole * factor :]
        out[whole:] = (matrix @ np.pad(rest, ((0, matrix.shape[1] - len(rest)), (0, 0))))[: len(out) - whole]
    return out


def dilate(flags: np.ndarray, before: int, after: int) -> np.ndarray:
    """Whether any flag is set from ``before`` samples back to ``after`` on; shorter by both."""
    counts = np.cumsum(np.insert(flags, 0, False, axis=0), axis=0)
    return counts[before + after + 1 :] > counts[: len(counts) - before - after - 1]
