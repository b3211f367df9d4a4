"""Unit normal numbers by the ziggurat method (Marsaglia and Tsang 2000).

With ``Generator.standard_normal``, drawing them would be half of a run. This takes 32 bits for each,
as numpy does for single precision. The bits are those of numpy's SFC64 under a SeedSequence, made here
so that whole blocks are one call that needs no interpreter. Up to four blocks take their bits at once.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy import uint64

from dragfree.numerics.kernels import brief_kernel, inline, kernel
from dragfree.numerics.lanes import LANES, prefetch, store_floats, where
from dragfree.numerics.scratch import scratch
from dragfree.numerics.tracing import traced
from dragfree.numerics.words import (
    as_floats,
    half,
    halves,
    low_bytes,
    lowest_bit,
    mark_positive,
    neighbours,
    store_words,
    transposed,
    words,
)

#: The three words of an SFC64 generator, and its counter.
State = tuple[uint64, uint64, uint64, uint64]

_LOW = 0xFFFFFFFF
_LAYERS = 256
_STEPS = 2.0**24  # across half a layer
_MARGIN = 1e-12  # far above rounding, so that a shortcut never decides otherwise than the full test
_BATCH = 512  # numbers of each lane, whose words stay in the first cache
# The room of ``_fill`` holds each lane's batch of words, generator and end of list; then a bit for each
# candidate of one batch, the places of the words in which any of those is set, and each lane's list.
_STATES = LANES * _BATCH // 2
_ENDS = _STATES + 4 * LANES
_MARKS = _ENDS + LANES
_MARKED = _MARKS + _BATCH // 64
_LISTS = _MARKED + _BATCH // 64
_TAIL = 3.6541528853610088  # where the tail begins, for that many layers of equal area


@cache
def _table() -> np.ndarray:
    """The layers' half-widths from the base up, the density at each, and the width of one step across it.

    The base has the tail's area too. A layer's core is as wide as the next layer.
    """
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < _LAYERS:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    edges.append(0.0)
    return np.array([edges, [math.exp(-0.5 * edge**2) for edge in edges], np.divide(edges, _STEPS)])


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
def _seed(entropy: np.ndarray, counted: int, room: np.ndarray, bits: np.ndarray) -> None:
    """Numpy's seeding (O'Neill's seed_seq_fe). One word of the entropy counts up from row to row."""
    pool, w = room[:4], room[4:]
    for row in range(len(bits)):
        constant = 0x43B0D7E5
        for i in range(4):
            pool[i], constant = _hash(entropy[i], constant, 0x931E8875)
        for source in range(len(entropy)):
            for i in range(4):
                if i != source:
                    word = pool[source] if source < 4 else entropy[source]
                    hashed, constant = _hash(word, constant, 0x931E8875)
                    mixed = (0xCA01F9DD * pool[i] - 0x4973F715 * hashed) & _LOW
                    pool[i] = mixed ^ mixed >> 16
        constant = 0x8B51F9DD
        for i in range(6):
            w[i], constant = _hash(pool[i % 4], constant, 0x58F38DED)
        state = uint64(w[0] | w[1] << 32), uint64(w[2] | w[3] << 32), uint64(w[4] | w[5] << 32), uint64(1)
        for _ in range(12):
            state = _advance(state)[1]
        bits[row, 0], bits[row, 1], bits[row, 2], bits[row, 3] = state
        entropy[counted] += 1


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
    """Decide on a candidate that may lie beyond its layer's core, and replace it if it fails."""
    while True:
        layer = uint64(word & (_LAYERS - 1))
        x = _place(word) * table[2, layer]
        if abs(x) < table[0, layer + uint64(1)]:
            return x, state
        bits, state = _advance(state)
        first, second = _halves(bits)
        if layer == 0:
            excess = -math.log(_uniform(first)) / _TAIL
            if -2 * math.log(_uniform(second)) > excess * excess:
                return math.copysign(_TAIL + excess, x), state
        else:
            low, high = table[1, layer], table[1, layer + uint64(1)]
            if low + _uniform(first) * (high - low) < math.exp(-0.5 * x * x):
                return x, state
            word = second


@inline
def _settle_mostly_at_once(word: int, table: np.ndarray, state: State) -> tuple[float, State]:
    """Bounds on the density foretell 97% of what ``_settle`` would do, with no branch on the verdict."""
    bits, following = _advance(state)
    first, second = _halves(bits)
    layer, other = uint64(word & (_LAYERS - 1)), uint64(second & (_LAYERS - 1))
    x, spare = _place(word) * table[2, layer], _place(second) * table[2, other]
    core, low, high = table[0, layer + uint64(1)], table[1, layer], table[1, layer + uint64(1)]
    # The density is high * exp(-fall), which lies between the sums of two and three terms of its series.
    fall = 0.5 * (x * x - core * core)
    above, doubt = low + _uniform(first) * (high - low) - high * (1 - fall), 0.25 * high * fall * fall
    clearance = min(fall, abs(above - doubt) - doubt, table[0, other + uint64(1)] - abs(spare))
    if (clearance > _MARGIN) & (layer > 0):
        return where(above < 0, x, spare), following
    return _settle(word, table, state)


@traced
def _generate(room: np.ndarray, first: int) -> None:
    """The next eight words of each lane's generator, as the words of its batch from ``first`` on."""
    state: Any = tuple(words(room, _STATES + i * LANES) for i in range(4))
    for start in (0, 4):
        four = []
        for _ in range(4):
            word, state = _advance(state)
            four.append(word)
        for lane, own in enumerate(transposed(*four)):
            store_words(room, first + (lane * _BATCH // 2 + start), own)
    for i, word in enumerate(state):
        store_words(room, _STATES + i * LANES, word)


@traced
def _propose(room: np.ndarray, first: int, eight: int, table: np.ndarray, out: np.ndarray, at: int) -> None:
    """Four eights of candidates, of the batch from half ``first`` on. Mark those that may leave the core."""
    for i in range(4):
        layers = low_bytes(room, first + 8 * eight + 8 * i, 8)
        prefetch(out, at + 8 * eight + (8 * i + _BATCH))
        step, next_step = neighbours(table, [layer + 2 * (_LAYERS + 1) for layer in layers])
        x = as_floats(halves(room, first + 8 * eight + 8 * i, 8) >> 7 | 1) * step
        store_floats(out, at + 8 * eight + 8 * i, x)
        mark_positive(room, eight + (8 * _MARKS + i), abs(x) - next_step * (_STEPS * (1 - _MARGIN)))


@inline
def _list_marked(room: np.ndarray, whole: np.ndarray, lane: int, first: int, length: int) -> None:
    """Add the marked candidates of a batch to their lane's list, with no branch on where they are."""
    marked = _MARKED
    for i in range(length // 64):
        whole[uint64(marked)] = i
        marked += whole[uint64(_MARKS + i)] != 0
    at, end = _MARKED, whole[_ENDS + lane]
    while at < marked:
        i = whole[uint64(at)]
        marks = whole[uint64(_MARKS + i)]
        place, others = 64 * i + lowest_bit(marks), marks & (marks - 1)
        whole[uint64(end)] = (first + place) << 32 | half(room, lane * _BATCH + place)
        whole[uint64(_MARKS + i)] = others
        at, end = at + (others == 0), end + 1
    whole[_ENDS + lane] = end


@kernel
def _fill(bits: np.ndarray, table: np.ndarray, room: np.ndarray, whole: np.ndarray, out: np.ndarray) -> None:
    """A generator in each lane. Batch by batch, its words and their candidates; then the 1.5% in doubt.

    ``whole`` is ``room`` as integers. An entry of a list is a place in ``out`` and its half of a word.
    """
    size = out.shape[1]
    bulk = size - size % 64
    for group in range(0, len(out), LANES):
        lanes = min(len(out) - group, LANES)
        for lane in range(lanes):
            whole[_ENDS + lane] = _LISTS + lane * size
            for i in range(4):
                whole[_STATES + i * LANES + lane] = bits[group + lane, i]
        for first in range(0, bulk, _BATCH):
            length = min(bulk - first, _BATCH)
            for i in range(0, length // 2, 8):
                _generate(room, i)
            for lane in range(lanes):
                for i in range(0, length // 8, 4):
                    _propose(room, lane * _BATCH, i, table, out, (group + lane) * size + first)
                _list_marked(room, whole, lane, first, length)
        for lane in range(lanes):
            own, end, part = whole[_STATES + lane :: LANES], whole[_ENDS + lane], group + lane
            state = uint64(own[0]), uint64(own[1]), uint64(own[2]), uint64(own[3])
            for place in range(bulk, size, 2):  # too few for a word of marks
                both, state = _advance(state)
                first, second = _halves(both)
                whole[end], whole[end + 1] = place << 32 | first & _LOW, (place + 1) << 32 | second & _LOW
                end += 2
            for at in range(_LISTS + lane * size, end):
                entry = uint64(whole[uint64(at)])
                out[part, entry >> uint64(32)], state = _settle_mostly_at_once(
                    _halves(entry)[0], table, state
                )
            bits[part, 0], bits[part, 1], bits[part, 2], bits[part, 3] = state


@brief_kernel
def _run_on(bits: np.ndarray, counter: int) -> None:
    state = bits[0], bits[1], bits[2], bits[3]
    while state[3] < uint64(counter):
        state = _advance(state)[1]
    bits[0], bits[1], bits[2], bits[3] = state


def _words(number: int) -> list[int]:
    if number <= _LOW:
        return [number]
    return [number >> shift & _LOW for shift in range(0, number.bit_length(), 32)]


def consecutive_bits(seed: int, key: tuple[int, ...], count: int) -> np.ndarray:
    """Rows of ``random_bits``, as the key's last number counts up. It must pass no multiple of 2**32."""
    entropy, bits = _words(int(seed)), np.empty((count, 4), uint64)
    entropy += [0] * (4 - len(entropy))
    counted = 0
    for number in key:
        counted = len(entropy)
        entropy += _words(int(number))
    _seed(np.array(entropy), counted, np.empty(10, np.int64), bits)
    return bits


def random_bits(seed: int, key: tuple[int, ...]) -> np.ndarray:
    """The state of ``SFC64(SeedSequence(seed, spawn_key=key))``."""
    return consecutive_bits(seed, key, 1)[0]


def fill_normal(bits: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Fill a contiguous array in equal parts of even size, one from each row of bits, which moves on."""
    parts = out.reshape(len(bits), -1)
    room = scratch(_LISTS + parts[:LANES].size)
    _fill(bits, _table(), room, room.view(np.int64), parts)
    return out


def standard_normal(bits: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The bits move on by a fixed number of words, with twice as many for those in doubt as they take."""
    size = math.prod(shape)
    counter = int(bits[3]) + (size + size // 16 + 257) // 2
    out = fill_normal(bits[None], np.empty(shape))
    _run_on(bits, counter)
    return out
