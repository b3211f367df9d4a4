"""Random streams that can be read at any sample, so that no chunk depends on another."""

import math
import zlib
from functools import cached_property, lru_cache

import numpy as np

from dragfree.numerics.kernels import kernel
from dragfree.numerics.lanes import LANES, floats, prefetch, row, single, store, store_floats, zeros
from dragfree.numerics.normals import consecutive_bits, fill_normal, random_bits
from dragfree.numerics.scratch import scratch
from dragfree.numerics.tracing import traced

BLOCK = 8192
_PAGE = 64
_TILE = 32  # samples of a walk that are finished before the next begin
_AHEAD = 256  # values, by which the memory for its output is asked for in advance
#: A walk's level and its first three differences, a little way back, from the walk and its last three steps.
_DIFFERENCES = np.array([[1, -1, -0.5, 0], [0, 0, 1, 0], [0, 0, 1, -1], [0, 1, -2, 1]])


def _key(spacecraft: int, source: str, *index: int) -> tuple[int, ...]:
    return (spacecraft, zlib.crc32(source.encode()), *(2 * abs(i) - (i < 0) for i in index))


def generator(seed: int, spacecraft: int, source: str, *index: int) -> np.random.Generator:
    """Return the generator of one (seed, spacecraft, source), or of one numbered part of it."""
    sequence = np.random.SeedSequence(seed, spawn_key=_key(spacecraft, source, *index))
    return np.random.Generator(np.random.SFC64(sequence))


def bits_of(seed: int, spacecraft: int, source: str, *index: int) -> np.ndarray:
    """Return the bits of a source's ``generator``, as ``standard_normal`` takes them."""
    return random_bits(seed, _key(spacecraft, source, *index))


@lru_cache(maxsize=256)
def _page(key: tuple[int, int, str], page: int) -> np.ndarray:
    """Return the ``bits_of`` _PAGE consecutive blocks, which take little longer than those of one."""
    *stream, nearest = _key(*key[1:], page * _PAGE if page >= 0 else (page + 1) * _PAGE - 1)
    bits = consecutive_bits(key[0], (*stream, nearest - nearest % 2), 2 * _PAGE)
    return bits[::2] if page >= 0 else bits[::-2]


def white_sigma(asd: float | np.ndarray, rate: float) -> np.ndarray:
    """Return the standard deviation of one sample of white noise with this one-sided amplitude density."""
    return np.asarray(asd) * math.sqrt(rate / 2)


class WhiteNoise:
    """Independent unit normal samples on all integer indices, as (sample, channel)."""

    def __init__(self, seed: int, spacecraft: int, source: str, channels: int) -> None:
        self.key = (seed, spacecraft, source)
        self.channels = channels
        self._recent: dict[int, np.ndarray] = {}

    def _fill(self, numbers: range, blocks: np.ndarray) -> None:
        """Make some blocks, as (block, sample, channel)."""
        fill_normal(np.array([_page(self.key, n // _PAGE)[n % _PAGE] for n in numbers]), blocks)

    def forget(self) -> None:
        self._recent = {}

    def draw(self, start: int, stop: int) -> np.ndarray:
        """Return samples ``start`` up to ``stop``. The result may be shared: do not write to it."""
        first, last = start // BLOCK, (stop - 1) // BLOCK
        begin, end = start - first * BLOCK, stop - first * BLOCK
        if first == last and first in self._recent:
            return self._recent[first][begin:end]
        blocks, new = np.empty((last + 1 - first, BLOCK, self.channels)), first
        while new <= last and new in self._recent:
            skipped = begin if new == first else 0
            blocks[new - first, skipped:] = self._recent[new][skipped:]
            new += 1
        if new <= last:
            self._fill(range(new, last + 1), blocks[new - first :])
        known = self._recent | dict(enumerate(blocks[new - first :], new))
        self._recent = {number: known[number] for number in (last - 1, last) if number in known}
        return blocks.reshape(-1, self.channels)[begin:end]


@traced
def _add_up(steps: np.ndarray, first: int, channels: int, column: int, room: np.ndarray) -> None:
    """Add to ``room`` the sum of a column of the tile that follows the LANES samples at ``first``."""
    parts = (row(steps, first + column + (i + 1) * channels) for i in range(_TILE // LANES))
    store(room, column, sum(parts, row(room, column)))


@traced
def _walk(
    steps: np.ndarray,
    first: int,
    channels: int,
    column: int,
    taps: np.ndarray,
    room: np.ndarray,
    out: np.ndarray,
) -> None:
    """Walk through a column of a tile. Each value comes from the one LANES samples before it."""
    level, latest, earlier, earliest = (single(taps, i) for i in range(4))
    walk, drift, start = (row(room, column + i * channels) for i in range(3))
    steady = level * start + (latest + earlier + earliest) * drift
    at = LANES * (first + column)
    for _ in range(_TILE // LANES):
        a, b, c, d = (floats(steps, at + (LANES - back) * channels, LANES) for back in range(LANES))
        walk = walk + ((a + b) + (c + d) + LANES * drift)
        prefetch(out, at + _AHEAD)
        store_floats(out, at, steady + level * walk + latest * a + earlier * b + earliest * c)
        at += LANES * channels
    store(room, column, walk)


@kernel
def _bridges(
    steps: np.ndarray, edges: np.ndarray, taps: np.ndarray, room: np.ndarray, out: np.ndarray
) -> None:
    """Add a drift to each block of unit steps, so that it leads from one edge to the next, and apply taps.

    ``steps`` begins with LANES samples of the block before, which have their drift, and is left so that it
    ends with such. LANES samples are a row of lanes for each channel, and each of those rows heads a column.
    For so many samples, ``room`` holds the way from the edge, the drift and the edge.
    """
    channels = out.shape[2]
    group, rows = LANES * channels, BLOCK // LANES * channels
    for block in range(len(out)):
        first = block * rows
        for column in range(channels):
            store(room, column, zeros(room, 1))
        for tile in range(BLOCK // _TILE):
            for column in range(channels):
                _add_up(steps, first + tile * (_TILE // LANES) * channels, channels, column, room)
        for channel in range(channels):
            start, behind = edges[block, channel], 0.0
            drift = edges[block + 1, channel] - start
            for sample in range(LANES):
                drift -= room[0, sample * channels + channel]
            for back in range(1, LANES + 1):
                i = group - back * channels + channel
                room[0, i], room[1, i], room[2, i] = behind, drift / BLOCK, start
                behind -= steps[LANES * first + i]
                steps[LANES * first + i] -= drift / BLOCK
        for tile in range(BLOCK // _TILE):
            for column in range(channels):
                _walk(steps, first + tile * (_TILE // LANES) * channels, channels, column, taps, room, out)
        for column in range(channels):
            last = first + rows + column
            store(steps, last, row(steps, last) + row(room, channels + column))


@lru_cache(maxsize=64)
def _outline(key: tuple[int, int, str], side: int, blocks: int, channels: int) -> np.ndarray:
    """Return a walk at the edges of its blocks, from zero on. It is cached, since every chunk needs it."""
    steps = generator(*key, side, 0).standard_normal((blocks, channels))
    return math.sqrt(BLOCK) * np.cumsum(np.insert(steps, 0, 0.0, axis=0), axis=0)


def _enough(blocks: int) -> int:
    return 1 << max(blocks.bit_length(), 6)


class RandomWalk(WhiteNoise):
    """The running sum of unit white noise, zero at index -1.

    The walk from block to block is drawn first and each block is filled in as a bridge. That has
    the distribution of a plain running sum, and needs none of the samples in between.
    """

    #: What a sample is made of: the walk, and its last three steps from the latest back.
    _taps = np.array([1.0, 0.0, 0.0, 0.0])
    #: The block that follows those made last, and the steps that lead up to it.
    _following: tuple[int, np.ndarray] | None = None

    def _edges(self, first: int, last: int) -> np.ndarray:
        """Return the walk before each of these blocks."""
        if first < 0:
            before = _outline(self.key, -1, _enough(-first), self.channels)[-first : max(-last - 1, 0) : -1]
            return before if last < 0 else np.vstack([before, self._edges(0, last)])
        return _outline(self.key, 1, _enough(last), self.channels)[first : last + 1]

    def _fill(self, numbers: range, blocks: np.ndarray) -> None:
        first, lead = self._following or (None, 0.0)
        if first != numbers.start:  # only the block before can tell its last steps
            numbers, lead = range(numbers.start - 1, numbers.stop), 0.0
        out = blocks if len(blocks) == len(numbers) else np.empty((len(numbers), BLOCK, self.channels))
        steps = scratch(LANES * self.channels + out.size).reshape(-1, self.channels)
        steps[:LANES] = lead
        super()._fill(numbers, steps[LANES:])
        edges = np.array(self._edges(numbers.start, numbers.stop))
        _bridges(steps.ravel(), edges, self._taps, np.empty((3, LANES * self.channels)), out)
        self._following = numbers.stop, steps[-LANES:].copy()
        if out is not blocks:
            blocks[:] = out[1:]


class FlickerNoise(WhiteNoise):
    """Noise with the one-sided PSD 1 / f at any rate, from 1e-9 of the rate up.

    It is white noise plus its like at half the rate, refined as a cubic B-spline, so that every octave
    holds the same power. The octaves above the rate are missing: the PSD lacks a constant 2.9 / rate.
    """

    _OCTAVES = 32
    #: An octave carries ln 2 of power, and the spline keeps 151 / 315 of its samples' variance.
    _SIGMA = math.sqrt(math.log(2) * 315 / 151)

    def __init__(self, seed: int, spacecraft: int, source: str, channels: int, octave: int = 0) -> None:
        super().__init__(seed, spacecraft, f"{source} {octave}", channels)
        self._source, self._octave = source, octave

    @cached_property
    def _slower(self) -> "FlickerNoise":
        return FlickerNoise(*self.key[:2], self._source, self.channels, self._octave + 1)

    def _fill(self, numbers: range, blocks: np.ndarray) -> None:
        super()._fill(numbers, blocks)
        block = blocks.reshape(-1, self.channels)
        block *= self._SIGMA
        if self._octave < self._OCTAVES:
            slow = self._slower.draw(numbers.start * BLOCK // 2 - 1, numbers.stop * BLOCK // 2 + 1)
            block[::2] += (slow[:-2] + 6 * slow[1:-1] + slow[2:]) / 8
            block[1::2] += (slow[1:-1] + slow[2:]) / 2


class ShapedNoise(RandomWalk):
    """Noise with the one-sided amplitude density ``|c0 / s + c1 + c2 s + c3 s^2|``, s = 2 pi i f.

    Powers of s are finite differences of the walk, which are right to (pi f / rate)^2 / 3.
    """

    def __init__(
        self,
        key: tuple[int, int, str],
        channels: int,
        coefficients: tuple[float, float, float, float],
        rate: float,
    ) -> None:
        super().__init__(*key, channels)
        c0, c1, c2, c3 = coefficients
        # The c2 term is a backward difference; half a second difference centres it on the others.
        weights = np.array([c0 / rate, c1, c2 * rate, c3 * rate**2 + c2 * rate / 2])
        self._taps = white_sigma(weights @ _DIFFERENCES, rate)
