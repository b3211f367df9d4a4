"""The anti-alias filter that brings every channel to the telemetry rate."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from dragfree.constellation import TELEMETRY_RATE
from dragfree.numerics.kernels import inline, kernel
from dragfree.numerics.lanes import LANES, Lanes, floats, prefetch, row, single, store, store_floats
from dragfree.numerics.scratch import scratch
from dragfree.numerics.tracing import traced

#: The filter is centred, so it has no delay, and reaches this many telemetry samples each way.
REACH = 26
# Laser noise is 1e8 times the floor, hence 200 dB against aliases. Above 1.1 Hz TDI's
# interpolation cannot follow it; this cut-off keeps what is left there near the in-band noise.
_CUTOFF = 1.1  # Hz
_KAISER_BETA = 21.0
_OUTPUTS = 7  # summed together: with their inputs, as many as the registers of AVX2 hold
_TILE = 20 * _OUTPUTS  # outputs whose inputs stay in the first cache
_SLOTS = 6  # tiles whose inputs stay in the second


@cache
def anti_alias_taps(rate: int) -> np.ndarray:
    """Return a Kaiser-windowed sinc for data at ``rate``, with the same response at every rate."""
    half = REACH * rate // TELEMETRY_RATE
    taps = np.sinc(2 * _CUTOFF * np.arange(-half, half + 1) / rate) * np.kaiser(2 * half + 1, _KAISER_BETA)
    return taps / taps.sum()


def anti_alias_gain(frequency: np.ndarray, rate: int = 16) -> np.ndarray:
    """Return the filter's real frequency response."""
    taps = anti_alias_taps(rate)
    half = taps.size // 2
    series = np.concatenate([taps[half : half + 1], 2 * taps[half + 1 :]])
    return np.polynomial.chebyshev.chebval(np.cos(2 * np.pi * np.asarray(frequency) / rate), series)


@traced
def _add_phase(
    sums: tuple[Lanes, ...], room: np.ndarray, early: int, late: int, width: int, taps: np.ndarray, reach: int
) -> tuple[Lanes, ...]:
    """Add ``reach`` pairs of rows that share a tap to consecutive outputs, from the outermost pair in.

    Registers can keep only the early rows. The late ones are found by a ``width`` that is no constant, so
    that the compiler reads each again where it is needed. Spilling them would add 4% to a run of 1e6 s.
    """
    before, place = cache(lambda i: row(room, early + i)), late * LANES
    for k in range(reach):
        tap = single(taps, k)
        after = (floats(room, place + i * LANES, LANES) for i in range(len(sums)))  # read only when needed
        sums = tuple(total + tap * (before(i + k) + next(after)) for i, total in enumerate(sums))
        place -= width
    return sums


@traced
def _centres(room: np.ndarray, first: int, tap: float) -> tuple[Lanes, ...]:
    return tuple(tap * row(room, first + i) for i in range(_OUTPUTS))


@inline
def _sort_by_phase(
    inputs: np.ndarray, factor: int, length: int, first: int, channels: int, room: np.ndarray
) -> None:
    """Fill the slots with LANES channels each from ``first`` on, in ``length`` rows for each phase.

    Neighbouring outputs then share their rows. Filling several slots at once reads whole cache lines.
    """
    for phase in range(factor):
        for i in range((len(inputs) - phase + factor - 1) // factor):
            start = (i * factor + phase) * inputs.shape[1]
            for slot in range(_SLOTS):  # a fixed count, so that the compiler unrolls it
                channel = first + slot * LANES
                if channel < channels:
                    values = floats(inputs, start + min(channel, channels - LANES), LANES)
                    store(room, slot * room.shape[1] + phase * length + i, values)


@cache
def _kernel(reach: int) -> Callable[..., None]:
    """Return the kernel for filters that reach so many outputs each way."""

    def _filter(
        data: np.ndarray, phases: np.ndarray, centre: float, channels: int, room: np.ndarray, out: np.ndarray
    ) -> None:
        """Filter tiles of LANES channels, each sorted by phase in a slot of ``room``.

        Each sum runs in the same order wherever it falls in a tile, so chunks change no bit.
        """
        factor, width, length = len(phases), data.shape[1], _TILE + 2 * reach
        for first in range(0, len(out), _TILE):
            count, ahead = min(len(out) - first, _TILE), (first + length) * factor * width
            inputs = data[first * factor : (first + count + 2 * reach - 1) * factor + 1]
            for group in range(0, channels, LANES):
                channel, slot = min(group, channels - LANES), group // LANES % _SLOTS
                if not slot:
                    _sort_by_phase(inputs, factor, length, group, channels, room)
                tile = room[slot]
                for sample in range(0, count, _OUTPUTS):
                    sums = _centres(tile, sample + reach, centre)
                    for phase in range(factor):
                        mirrored = (factor - phase) * length - 1 if phase else 0
                        early, late = phase * length + sample, mirrored + 2 * reach + sample
                        sums = _add_phase(sums, tile, early, late, tile.shape[1], phases[phase], reach)
                        for line in range(0, _OUTPUTS * LANES, 8):  # as much of the next tile
                            prefetch(data, ahead + line)
                        ahead += _OUTPUTS * LANES
                    for i in range(_OUTPUTS):
                        if sample + i < count:
                            store_floats(out, (first + sample + i) * out.shape[1] + channel, sums[i])

    return kernel(_filter)


def _apply(data: np.ndarray, taps: np.ndarray, factor: int, channels: int, out: np.ndarray) -> None:
    width, half = data.shape[1], len(taps) // 2
    if width < LANES:
        wider = np.empty((len(out), LANES))
        _apply(np.pad(data, ((0, 0), (0, LANES - width))), taps, factor, LANES, wider)
        out[:] = wider[:, :width]
        return
    phases = np.ascontiguousarray(taps[:half].reshape(-1, factor).T)
    slots = min(_SLOTS, math.ceil(max(channels, LANES) / LANES))
    room = scratch(slots * (_TILE * factor + 2 * half + 2) * LANES).reshape(slots, -1, LANES)
    room[:] = 0.0  # the last outputs of a tile may be idle, and stray values can be slow
    _kernel(half // factor)(
        np.ascontiguousarray(data, float), phases, taps[half], max(channels, LANES), room, out
    )


def decimate(
    data: np.ndarray, rate: int, room: np.ndarray | None = None, channels: int | None = None
) -> np.ndarray:
    """Filter (sample, channel) data down to the telemetry rate, into the first rows of ``room`` if given.

    The first output is centred REACH telemetry samples after the first input. Columns after the
    first ``channels`` may be left as they are.
    """
    factor, width = rate // TELEMETRY_RATE, data.shape[1]
    count = max((len(data) - 1) // factor + 1 - 2 * REACH, 0)
    out = np.empty((count, width)) if room is None else room[:count]
    _apply(data, anti_alias_taps(rate), factor, width if channels is None else channels, out)
    return out


def filter_down(data: np.ndarray, taps: np.ndarray, factor: int) -> np.ndarray:
    """Return every ``factor``-th output of a symmetric filter that lies whole on (sample, channel) data.

    The filter reaches a multiple of ``factor`` samples each way.
    """
    out = np.empty(((len(data) - len(taps)) // factor + 1, data.shape[1]))
    _apply(data, taps, factor, data.shape[1], out)
    return out


def dilate(flags: np.ndarray, before: int, after: int) -> np.ndarray:
    """Return whether any flag is set from ``before`` samples back to ``after`` on; shorter by both."""
    if not flags.any():
        return np.zeros_like(flags[before + after :], bool)
    counts = np.cumsum(np.insert(flags, 0, False, axis=0), axis=0)
    return counts[before + after + 1 :] > counts[: len(counts) - before - after - 1]
