"""Random streams that can be read at any sample, so that no chunk depends on another."""

import math
import zlib
from functools import cached_property, lru_cache

import numpy as np

from dragfree.numerics.kernels import kernel
from dragfree.numerics.lanes import LANES, row, single, store, store_floats, zeros
from dragfree.numerics.normals import fill_normal, random_bits, sibling_bits
from dragfree.numerics.tracing import traced

BLOCK = 8192


def _key(spacecraft: int, source: str, *index: int) -> tuple[int, ...]:
    return (spacecraft, zlib.crc32(source.encode()), *(2 * abs(i) - (i < 0) for i in index))


def generator(seed: int, spacecraft: int, source: str, *index: int) -> np.random.Generator:
    """The generator of one (seed, spacecraft, source), or of one numbered part of it."""
    sequence = np.random.SeedSequence(seed, spawn_key=_key(spacecraft, source, *index))
    return np.random.Generator(np.random.SFC64(sequence))


def bits_of(seed: int, spacecraft: int, source: str, *index: int) -> np.ndarray:
    """The bits of that generator, as ``standard_normal`` takes them."""
    return random_bits(seed, _key(spacecraft, source, *index))


def white_sigma(asd: float | np.ndarray, rate: float) -> np.ndarray:
    """Standard deviation of one sample of white noise with this one-sided amplitude density."""
    return np.asarray(asd) * math.sqrt(rate / 2)


class WhiteNoise:
    """Independent unit normal samples on all integer indices, as (sample, channel)."""

    def __init__(self, seed: int, spacecraft: int, source: str, channels: int) -> None:
        self.key = (seed, spacecraft, source)
        self.channels = channels
        self._recent: dict[int, np.ndarray] = {}

    def _fill(self, numbers: range, blocks: np.ndarray) -> None:
        """Make some blocks, as (block, sample, channel)."""
        seed, spacecraft, source = self.key
        key = _key(spacecraft, source, *numbers)
        fill_normal(sibling_bits(seed, key[:2], key[2:]), blocks)

    def forget(self) -> None:
        self._recent = {}

    def draw(self, start: int, stop: int) -> np.ndarray:
        """Samples ``start`` up to ``stop``. The result may be shared: do not write to it."""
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
def _sum_of_eight(steps: np.ndarray, first: int, stride: int) -> float:
    return sum((row(steps, first + i * stride) for i in range(1, 8)), row(steps, first))


@traced
def _walk_eight(
    steps: np.ndarray, first: int, stride: int, drift: float, start: float, so_far: float
) -> float:
    walked, level = 0.0, start + so_far
    for i in range(8):
        walked = walked + (single(steps, first + i * stride) + drift)
        store_floats(steps, first + i * stride, level + walked)
    return so_far + walked


@kernel
def _bridges(blocks: np.ndarray, edges: np.ndarray, room: np.ndarray) -> None:
    """Turn each block of unit steps, in place, into a Brownian bridge from one edge to the next."""
    channels = blocks.shape[2]
    for block in range(len(blocks)):
        first = block * BLOCK * channels
        # LANES samples are a whole number of registers, however many channels they have.
        for column in range(channels):
            store(room, column, zeros(room, 1))
        for i in range(block * BLOCK // LANES, (block + 1) * BLOCK // LANES, 8):
            for column in range(channels):
                store(
                    room, column, row(room, column) + _sum_of_eight(blocks, i * channels + column, channels)
                )
        for channel in range(channels):
            total = 0.0
            for i in range(LANES):
                total += room[i * channels + channel]
            room[channel] = (edges[block + 1, channel] - edges[block, channel] - total) / BLOCK
            room[channels + channel] = 0.0
        for i in range(0, BLOCK, 8):
            for channel in range(channels):
                at, start = first + i * channels + channel, edges[block, channel]
                so_far = single(room, channels + channel)
                so_far = _walk_eight(blocks, at, channels, single(room, channel), start, so_far)
                room[np.uint64(channels + channel)] = so_far


@lru_cache(maxsize=64)
def _outline(key: tuple[int, int, str], side: int, blocks: int, channels: int) -> np.ndarray:
    """A walk at the edges of its blocks, from zero on. Each chunk makes its streams anew, and needs it."""
    steps = generator(*key, side, 0).standard_normal((blocks, channels))
    return math.sqrt(BLOCK) * np.cumsum(np.insert(steps, 0, 0.0, axis=0), axis=0)


class RandomWalk(WhiteNoise):
    """The running sum of unit white noise, zero at index -1.

    The walk from block to block is drawn first and each block is filled in as a bridge. That has
    the distribution of a plain running sum, and needs none of the samples in between.
    """

    def _at_edge(self, number: int) -> np.ndarray:
        blocks = 1 << max(abs(number).bit_length(), 6)
        return _outline(self.key, -1 if number < 0 else 1, blocks, self.channels)[abs(number)]

    def _fill(self, numbers: range, blocks: np.ndarray) -> None:
        super()._fill(numbers, blocks)
        edges = np.array([self._at_edge(number) for number in (*numbers, numbers.stop)])
        _bridges(blocks, edges, np.empty(LANES * self.channels))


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


@kernel
def _shape(walk: np.ndarray, taps: np.ndarray, stride: int, out: np.ndarray) -> None:
    """Apply taps on (level, first, second, third difference) to a flattened walk."""
    now, back1, back2, back3 = walk[3 * stride :], walk[2 * stride :], walk[stride:], walk
    level, first, second, third = taps[0], taps[1], taps[2], taps[3]
    for i in range(out.size):
        new, middle, old = now[i] - back1[i], back1[i] - back2[i], back2[i] - back3[i]
        out[i] = (
            level * 0.5 * (back1[i] + back2[i])
            + first * middle
            + second * (middle - old)
            + third * (new - 2 * middle + old)
        )


class ShapedNoise:
    """Noise with the one-sided amplitude density ``|c0 / s + c1 + c2 s + c3 s^2|``, s = 2 pi i f.

    Powers of s are finite differences, which are right to (pi f / rate)^2 / 3.
    """

    def __init__(
        self, walk: RandomWalk, coefficients: tuple[float, float, float, float], rate: float
    ) -> None:
        self.walk = walk
        self.channels = walk.channels
        c0, c1, c2, c3 = coefficients
        # The c2 term is a backward difference; half a second difference centres it on the others.
        taps = np.array([c0 / rate, c1, c2 * rate, c3 * rate**2 + c2 * rate / 2])
        self.taps = white_sigma(taps, rate)

    def draw(self, start: int, stop: int) -> np.ndarray:
        out = np.empty((stop - start, self.channels))
        _shape(self.walk.draw(start - 3, stop).ravel(), self.taps, self.channels, out.ravel())
        return out
