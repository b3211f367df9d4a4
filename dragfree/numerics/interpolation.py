"""Lagrange interpolation: slowly varying delays, derivatives, and smooth resampling."""

import math
from functools import cache

import numpy as np

from dragfree.numerics.kernels import inline, kernel
from dragfree.numerics.lanes import LANES, Lanes, every, floats, single, store_floats
from dragfree.numerics.tracing import traced

#: pytdi's default order, and the samples that it needs on each side.
ORDER = 45
REACH = (ORDER + 1) // 2
_ROW = 48  # taps, in whole registers
_TOGETHER = 24  # outputs that share their taps: as many values and slopes as the registers of AVX2 hold
# Taps are computed on this grid of fractional delays, and corrected to first order in between.
# The error is below 3e-11 of the signal at any frequency under a sixth of the sampling rate.
_GRID = 65536.0


@cache
def _barycentric_weights(points: int) -> np.ndarray:
    return np.array([(-1.0) ** k * math.comb(points - 1, k) for k in range(points)])


@cache
def _nodes() -> np.ndarray:
    """Return the places and weights of the nodes, with weightless ones to fill the last register."""
    return np.array([np.arange(_ROW), np.pad(_barycentric_weights(2 * REACH), (0, _ROW - 2 * REACH))])


def _total(parts: list[Lanes]) -> float:
    lanes = sum(parts[1:], parts[0])
    return (lanes[0] + lanes[1]) + (lanes[2] + lanes[3])


@traced
def _fill_taps(position: float, nodes: np.ndarray, room: np.ndarray) -> None:
    """Write a row of Lagrange taps and a row of their derivatives, at a position that is not a node."""
    starts = range(0, _ROW, LANES)
    inverses = [1.0 / (position - floats(nodes, k, LANES)) for k in starts]
    taps = [floats(nodes, _ROW + k, LANES) * inverse for k, inverse in zip(starts, inverses)]
    norm = 1.0 / _total(taps)
    mean = _total([tap * inverse for tap, inverse in zip(taps, inverses)]) * norm
    for k, tap, inverse in zip(starts, taps, inverses):
        store_floats(room, k, tap * norm)
        store_floats(room, _ROW + k, tap * norm * (mean - inverse))


@traced
def _add_tap(sums: tuple[Lanes, ...], data: np.ndarray, room: np.ndarray, k: int) -> tuple[Lanes, ...]:
    """Add a tap's terms to the sums, which are the value and the slope of each eight outputs in turn."""
    windows = [floats(data, k + i, 8) for i in range(0, _TOGETHER, 8)]
    taps = single(room, k), single(room, k + _ROW)
    terms = [tap * window for window in windows for tap in taps]
    return tuple(total + term for total, term in zip(sums, terms)) if sums else tuple(terms)


@traced
def _finish(sums: tuple[Lanes, ...], delay: np.ndarray, anchor: float, out: np.ndarray) -> None:
    for i, value, slope in zip(range(0, _TOGETHER, 8), sums[::2], sums[1::2]):
        store_floats(out, i, value - (floats(delay, i, 8) + anchor) * slope)


@inline
def _balance(taps: np.ndarray) -> None:
    """Make the taps add up to exactly 1, or the error of their sum would turn an offset into slow noise."""
    total = 0.0
    for k in range(2 * REACH):
        taps[k] = (taps[k] + 3.0) - 3.0  # whole multiples of 2^-51, whose sums are exact
        total += taps[k]
    taps[REACH - 1] += 1.0 - total


@inline
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(min(len(source), len(target))):
        target[i] = source[i]


@inline
def _end_of_cell(delay: np.ndarray, end: int, low: float, high: float) -> int:
    while end + 16 <= len(delay):
        values = floats(delay, end, 16)
        if not every((values > low) & (values <= high)):
            break
        end += 16
    while end < len(delay) and low < delay[np.uint64(end)] <= high:
        end += 1
    return end


@kernel
def _delay(
    data: np.ndarray, first: int, delay: np.ndarray, nodes: np.ndarray, room: np.ndarray, out: np.ndarray
) -> None:
    begin, size = 0, len(out)
    while begin < size:
        cell = np.floor(-delay[begin] * _GRID)
        end, anchor = _end_of_cell(delay, begin + 1, -(cell + 1) / _GRID, -cell / _GRID), (cell + 0.5) / _GRID
        whole = np.floor(anchor)
        _fill_taps(REACH - 1 + (anchor - whole), nodes, room)
        _balance(room[0])
        lag = first + int(whole) - (REACH - 1) if abs(whole) < 2.0**53 else len(data)
        held_from, limit = min(max(begin, -lag), end), min(size, len(data) - 2 * REACH + 1 - lag)
        held_until = max(min(end, limit), held_from)
        for i in range(held_from, held_until, _TOGETHER):
            window, delays, written = data[i + lag :], delay[i:], out[i:]
            if i + _TOGETHER > limit:  # the arrays end within this group
                _copy(window, room[2])
                _copy(delays, room[3])
                window, delays, written = room[2], room[3], room[4]
            sums = _add_tap((), window, room, 0)
            for k in range(1, 2 * REACH):
                sums = _add_tap(sums, window, room, k)
            _finish(sums, delays, anchor, written)
            if i + _TOGETHER > limit:
                _copy(written, out[i:limit])
        out[begin:held_from], out[held_until:end] = 0.0, 0.0
        begin = end


def _plain(array: np.ndarray) -> np.ndarray:
    """Return an array in the one type that the kernel is compiled for."""
    array = np.ascontiguousarray(array, float)
    return array if array.flags.writeable else array.copy()


def delayed(data: np.ndarray, delay: np.ndarray, first: int = 0, out: np.ndarray | None = None) -> np.ndarray:
    """Return ``data`` at positions ``first + i - delay[i]``, in samples; zero where that needs more data.

    ``out`` is contiguous, as long as ``delay``, and apart from both.
    """
    out = np.empty(len(delay)) if out is None else out
    _delay(_plain(data), first, _plain(delay), _nodes(), np.zeros((5, 2 * _ROW)), out)
    return out


@kernel
def _add_curvature(data: np.ndarray, first: int, delay: np.ndarray, out: np.ndarray) -> None:
    """Add the second-order term, with a curvature from the seven samples nearest to each position."""
    begin = 0
    while begin < len(out):
        whole = np.floor(0.5 - delay[begin])
        end = _end_of_cell(delay, begin + 1, -whole - 0.5, 0.5 - whole)
        lag = first + int(whole) if abs(whole) < 2.0**53 else len(data)
        start, stop = max(begin, REACH - lag), min(end, len(data) - REACH - lag)
        x, delays, results = data[start + lag - 3 :], delay[start:], out[start:]
        for i in range(stop - start):
            near, middle, far = x[i + 4] + x[i + 2], x[i + 5] + x[i + 1], x[i + 6] + x[i]
            second = (270 * near - 27 * middle + 2 * far - 490 * x[i + 3]) * (1 / 180)
            third = (8 * (x[i + 5] - x[i + 1]) - 13 * (x[i + 4] - x[i + 2]) - (x[i + 6] - x[i])) / 8
            fourth = (12 * middle - 39 * near - far + 56 * x[i + 3]) * (1 / 6)
            off_sample = -delays[i] - whole
            off_grid = delays[i] + (np.floor(-delays[i] * _GRID) + 0.5) / _GRID
            results[i] += off_grid * off_grid / 2 * (second + off_sample * (third + off_sample * fourth / 2))
        begin = end


def finely_delayed(data: np.ndarray, delay: np.ndarray, first: int = 0) -> np.ndarray:
    """Return what ``delayed`` does, corrected to second order between the delays of its grid.

    The first-order error repeats each time that a changing delay crosses a cell of the grid, which mixes
    noise from the whole band down to the lowest frequencies.
    """
    out = delayed(data, delay, first)
    _add_curvature(_plain(data), first, _plain(delay), out)
    return out


def derivative(data: np.ndarray, rate: float) -> np.ndarray:
    """Return the time derivative of a band-limited series; shorter by REACH samples at each end."""
    offsets = np.arange(-REACH, REACH + 1)
    weights = _barycentric_weights(2 * REACH + 1)
    taps = np.divide(-weights / weights[REACH], offsets, out=np.zeros(offsets.size), where=offsets != 0)
    return np.correlate(data, taps * rate, mode="valid")


#: Knots that ``resample`` needs on each side of a position.
KNOT_REACH = 3


@kernel
def _resample(knots: np.ndarray, first: int, spacing: float, start: int, out: np.ndarray) -> None:
    for channel in range(out.shape[0]):
        values, row = knots[channel], out[channel]
        done = 0
        while done < row.size:
            interval = math.floor((start + done) / spacing)
            count = min(row.size - done, math.ceil((interval + 1) * spacing) - start - done)
            k = interval - first
            centre = values[k]
            m2, m1 = values[k - 2] - centre, values[k - 1] - centre
            p1, p2, p3 = values[k + 1] - centre, values[k + 2] - centre, values[k + 3] - centre
            c1 = m2 / 20 - m1 / 2 + p1 - p2 / 4 + p3 / 30
            c2 = 2 * (m1 + p1) / 3 - (m2 + p2) / 24
            c3 = (-m2 - m1 - 14 * p1 + 7 * p2 - p3) / 24
            c4 = (m2 + p2) / 24 - (m1 + p1) / 6
            c5 = (-m2 + 5 * m1 + 10 * p1 - 5 * p2 + p3) / 120
            part, origin = row[done : done + count], start + done - interval * spacing
            for i in range(count):
                u = (origin + i) * (1.0 / spacing)
                part[i] = centre + u * (c1 + u * (c2 + u * (c3 + u * (c4 + u * c5))))
            done += count


def knot_span(start: int, stop: int, spacing: int) -> tuple[int, int]:
    """Return the knots that ``resample`` needs for samples ``start`` up to ``stop``."""
    return start // spacing - KNOT_REACH + 1, (stop - 1) // spacing + KNOT_REACH + 1


def resample(knots: np.ndarray, spacing: int, start: int, stop: int) -> np.ndarray:
    """Return samples, as (channel, sample), of the quintics through the (knot, channel) of ``knot_span``.

    Knot k is at sample ``k * spacing``. Each sample depends on its six nearest knots alone.
    """
    first, last = knot_span(start, stop, spacing)
    if len(knots) != last - first:
        raise ValueError(f"expected {last - first} knots, got {len(knots)}")
    out = np.empty((knots.shape[1], stop - start))
    _resample(np.ascontiguousarray(knots.T), first, float(spacing), start, out)
    return out
