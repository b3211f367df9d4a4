"""Unit normal numbers by the ziggurat method (Marsaglia and Tsang 2000).

With ``Generator.standard_normal``, drawing them would be half of a run. This takes 32 bits for each,
as numpy does for single precision. The bits are those of numpy's SFC64 under a SeedSequence, made here
so that a whole block is one call that needs no interpreter.
"""

import math
from functools import cache

import numpy as np
from numpy import uint64

from dragfree.numerics.kernels import brief_kernel, inline, kernel

#: The three words of an SFC64 generator, and its counter.
State = tuple[uint64, uint64, uint64, uint64]

_LOW = 0xFFFFFFFF
_LAYERS = 256
_BATCH = 512
_TAIL = 3.6541528853610088  # where the tail begins, for that many layers of equal area


@cache
def _table() -> np.ndarray:
    """The layers' half-widths from the base up, and the density at each. The base has the tail's area too."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < _LAYERS:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    edges.append(0.0)
    return np.array([edges, [math.exp(-0.5 * edge**2) for edge in edges]])


@cache
def _layers() -> np.ndarray:
    """For each layer, the width of one step across it and the end of its core, in one piece of memory."""
    edges = _table()[0]
    return edges[:-1] * 2.0**-24 + 1j * edges[1:]


@inline
def _hash(word: int, constant: int, multiplier: int) -> tuple[int, int]:
    following = constant * multiplier & _LOW
    mixed = (word ^ constant) * following & _LOW
    return mixed ^ mixed >> 16, following


@inline
def _advance(state: State) -> tuple[uint64, State]:
    a, b, c, counter = state
    word = a + b + counter
    turned = c << uint64(24) | c >> uint64(40)
    return word, (b ^ b >> uint64(11), c + (c << uint64(3)), turned + word, counter + uint64(1))


@brief_kernel
def _seed(entropy: np.ndarray, bits: np.ndarray) -> None:
    """Numpy's seeding (O'Neill's seed_seq_fe). The first four words become its pool; six more are room."""
    constant, count = 0x43B0D7E5, len(entropy) - 6
    for i in range(4):
        entropy[i], constant = _hash(entropy[i], constant, 0x931E8875)
    for source in range(count):
        for i in range(4):
            if i != source:
                hashed, constant = _hash(entropy[source], constant, 0x931E8875)
                mixed = (0xCA01F9DD * entropy[i] - 0x4973F715 * hashed) & _LOW
                entropy[i] = mixed ^ mixed >> 16
    constant, w = 0x8B51F9DD, entropy[count:]
    for i in range(6):
        w[i], constant = _hash(entropy[i % 4], constant, 0x58F38DED)
    state = uint64(w[0] | w[1] << 32), uint64(w[2] | w[3] << 32), uint64(w[4] | w[5] << 32), uint64(1)
    for _ in range(12):
        state = _advance(state)[1]
    bits[0], bits[1], bits[2], bits[3] = state


@inline
def _halves(word: uint64) -> tuple[int, int]:
    return int(np.int32(word)), int(np.int32(word >> uint64(32)))


@inline
def _uniform(word: int) -> float:
    return word * 2.0**-32 + (0.5 + 2.0**-33)


@inline
def _place(word: int) -> float:
    """The low byte chooses a layer, and the rest a place across it."""
    return float(np.int32(word >> 7 | 1))


@inline
def _settle(word: int, table: np.ndarray, state: State) -> tuple[float, State]:
    """Decide on a candidate beyond its layer's core, and replace it if it fails."""
    edges, heights = table[0], table[1]
    while True:
        layer = word & (_LAYERS - 1)
        x = _place(word) * (edges[layer] * 2.0**-24)
        if abs(x) < edges[layer + 1]:
            return x, state
        bits, state = _advance(state)
        first, second = _halves(bits)
        if layer == 0:
            excess = -math.log(_uniform(first)) / _TAIL
            if -2 * math.log(_uniform(second)) > excess * excess:
                return math.copysign(_TAIL + excess, x), state
        else:
            low, high = heights[layer], heights[layer + 1]
            if low + _uniform(first) * (high - low) < math.exp(-0.5 * x * x):
                return x, state
            word = second


@inline
def _ziggurat(
    bits: np.ndarray, table: np.ndarray, layers: np.ndarray, room: np.ndarray, out: np.ndarray
) -> None:
    """Batch by batch: the words and their layers, the arithmetic in vectors, and then the few left."""
    state, count = (bits[0], bits[1], bits[2], bits[3]), uint64(0)
    chosen, pairs = room[: 2 * _BATCH].view(np.complex128), room[2 * _BATCH : 3 * _BATCH].view(np.uint64)
    eights, undecided = room[3 * _BATCH : 4 * _BATCH].view(np.uint64), room[4 * _BATCH :].view(np.int32)
    words, beyond = pairs.view(np.int32), eights.view(np.uint8)
    for first in range(0, len(out), _BATCH):
        part = out[first : first + _BATCH]
        for i in range(len(part) // 2):
            both, state = _advance(state)
            pairs[i] = both
            chosen[2 * i] = layers[both & uint64(_LAYERS - 1)]
            chosen[2 * i + 1] = layers[both >> uint64(32) & uint64(_LAYERS - 1)]
        for i in range(len(part)):
            x = _place(words[i]) * room[2 * i]
            part[i], beyond[i] = x, abs(x) >= room[2 * i + 1]
        beyond[len(part) : len(part) + 8] = 0
        for eight in range((len(part) + 7) // 8):
            if eights[eight]:
                for i in range(8 * eight, 8 * eight + 8):
                    undecided[count], undecided[count + uint64(1)] = first + i, words[uint64(i)]
                    count += uint64(2) * beyond[uint64(i)]
    for i in range(0, int(count), 2):
        out[undecided[i]], state = _settle(undecided[i + 1], table, state)
    # A fixed number of words is set aside for those, twice what they take.
    while state[3] < bits[3] + uint64((len(out) + len(out) // 16 + 257) // 2):
        state = _advance(state)[1]
    bits[0], bits[1], bits[2], bits[3] = state


@kernel
def _fill(bits: np.ndarray, table: np.ndarray, layers: np.ndarray, room: np.ndarray, out: np.ndarray) -> None:
    for part in range(len(out)):
        _ziggurat(bits[part], table, layers, room, out[part])


def _words(number: int) -> list[int]:
    if number <= _LOW:
        return [number]
    return [number >> shift & _LOW for shift in range(0, number.bit_length(), 32)]


def random_bits(seed: int, key: tuple[int, ...]) -> np.ndarray:
    """The state of ``SFC64(SeedSequence(seed, spawn_key=key))``."""
    words, bits = _words(int(seed)), np.empty(4, uint64)
    words += [0] * (4 - len(words)) + [word for number in key for word in _words(int(number))] + [0] * 6
    _seed(np.array(words), bits)
    return bits


def fill_normal(bits: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Fill a contiguous array in equal parts of even size, one from each row of bits, which moves on."""
    parts = out.reshape(len(bits), -1)
    _fill(bits, _table(), _layers(), np.empty(4 * _BATCH + parts.shape[1] + 1), parts)
    return out


def standard_normal(bits: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return fill_normal(bits[None], np.empty(shape))
