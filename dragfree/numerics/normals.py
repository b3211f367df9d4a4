"""Unit normal numbers by the ziggurat method (Marsaglia and Tsang 2000).

This takes 32 bits for each number, as numpy does for single precision, so ``Generator.standard_normal``
would give other series for a seed. It would also take 10 ns for a number where this takes 1.2 ns, and so
add 80% to a run of 1e6 s, which draws 2.4e9 of them. The bits are those of numpy's SFC64.
"""

import math
from functools import cache

import numpy as np
from llvmlite import ir
from numpy import uint64

from dragfree.numerics.kernels import brief_kernel, inline, kernel
from dragfree.numerics.lanes import LANES, Lanes, store_floats, where
from dragfree.numerics.symbols import DOUBLE, INDEX, WORD, Memory, Symbol
from dragfree.numerics.tracing import in_kernels

#: The three words of an SFC64 generator, and its counter.
State = tuple[uint64, uint64, uint64, uint64]

_LOW = 0xFFFFFFFF
_LAYERS = 256
_STEPS = 2.0**24  # across half a layer
_LOWEST_BIT = np.array([(marks & -marks).bit_length() - 1 for marks in range(16)])
_MARGIN = 1e-12  # far above rounding, so that a shortcut never decides otherwise than the full test
_TAIL = 3.6541528853610088  # where the tail begins, for that many layers of equal area


@cache
def _table() -> np.ndarray:
    """Return the layers' half-widths from the base up, the density at each, and the width of a step in it.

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
    """Seed each row of bits as numpy does (O'Neill's seed_seq_fe), while one word of the entropy counts up.

    A SeedSequence for each block would add 2 to 3% to a run of 1e6 s, and hold the GIL for all of that.
    """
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
    """Return the place across a layer that a word's upper bits give. Its low byte chooses the layer."""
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
    """Return what ``_settle`` does, in 97% of the cases from bounds on the density and with no branch.

    This saves 2% of a run of 1e6 s.
    """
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


def _emit_candidates(steps: Memory, early: Symbol, late: Symbol) -> tuple[Symbol, Symbol]:
    """Emit ``_candidates``. A layer's step and the next one's are neighbours, so one load fetches both."""
    builder, halves = early.builder, ir.VectorType(INDEX, LANES)
    both, layers = ir.VectorType(WORD, 2)(None), []
    for place, word in enumerate((early.value, late.value)):
        both = builder.insert_element(both, word, INDEX(place))
        layers += [builder.and_(builder.lshr(word, WORD(shift)), WORD(_LAYERS - 1)) for shift in (0, 32)]
    upper = builder.ashr(builder.bitcast(both, halves), halves([7] * LANES))
    places = early.emit("sitofp", builder.or_(upper, halves([1] * LANES)), ir.VectorType(DOUBLE, LANES))
    a, b, c, d = (steps.moved(Symbol(builder, layer)).load(2) for layer in layers)
    even, odd = a.shuffled([0, 1, 2, 3], c), b.shuffled([0, 1, 2, 3], d)
    x = early.emit("fmul", places.value, even.shuffled([0, 4, 2, 6], odd).value)
    cores = _STEPS * even.shuffled([1, 5, 3, 7], odd)
    beyond = abs(x) >= cores
    return x, early.emit("zext", builder.bitcast(beyond.value, ir.IntType(LANES)), WORD)


@in_kernels(_emit_candidates)
def _candidates(steps: np.ndarray, early: uint64, late: uint64) -> tuple[Lanes, int]:
    """Return the four candidates of two words, and a bit for each that lies beyond its layer's core.

    Taking them together, in one register, saves 5% of a run of 1e6 s.
    """
    words = np.array([early, late], uint64).view(np.int32)
    layers = words & (_LAYERS - 1)
    x = (words >> 7 | 1) * steps[layers]
    return x, int(np.packbits(abs(x) >= _STEPS * steps[layers + 1], bitorder="little")[0])


@kernel
def _fill(bits: np.ndarray, table: np.ndarray, doubtful: np.ndarray, out: np.ndarray) -> None:
    """Fill each row of ``out`` from a row of bits: first with candidates, then the 1.5% in doubt.

    ``doubtful`` is room for each four that hold any of those: their two words, their place and their marks.
    """
    steps, size = table[2], out.shape[1]
    for part in range(len(out)):
        own, values, count = bits[part], out[part], uint64(0)
        state = own[0], own[1], own[2], own[3]
        for first in range(0, size - 2, LANES):
            early, state = _advance(state)
            late, state = _advance(state)
            x, marks = _candidates(steps, early, late)
            store_floats(values, first, x)
            doubtful[0, count], doubtful[1, count], doubtful[2, count] = early, late, first << 4 | marks
            count += uint64(marks > 0)
        if size % LANES:  # the last two are settled like those in doubt
            doubtful[0, count], state = _advance(state)
            doubtful[2, count] = size - 2 << 4 | 0b11
            count += uint64(1)
        for i in range(count):
            first, marks = divmod(int(np.int64(doubtful[2, i])), 16)
            while marks:
                lane = _LOWEST_BIT[marks]
                word = _halves(doubtful[lane >> 1, i] >> uint64(32 * (lane & 1)))[0]
                values[uint64(first + lane)], state = _settle_mostly_at_once(word, table, state)
                marks &= marks - 1
        own[0], own[1], own[2], own[3] = state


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
    """Return rows of ``random_bits``, as the key's last number counts up.

    It must pass no multiple of 2**32.
    """
    entropy, bits = _words(int(seed)), np.empty((count, 4), uint64)
    entropy += [0] * (4 - len(entropy))
    counted = 0
    for number in key:
        counted = len(entropy)
        entropy += _words(int(number))
    _seed(np.array(entropy), counted, np.empty(10, np.int64), bits)
    return bits


def random_bits(seed: int, key: tuple[int, ...]) -> np.ndarray:
    """Return the state of ``SFC64(SeedSequence(seed, spawn_key=key))``."""
    return consecutive_bits(seed, key, 1)[0]


def fill_normal(bits: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Fill a contiguous array in equal parts of even size, one from each row of bits, which moves on."""
    parts = out.reshape(len(bits), -1)
    _fill(bits, _table(), np.empty((3, parts.shape[1] // LANES + 1), uint64), parts)
    return out


def standard_normal(bits: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return unit normal numbers, and move the bits on by a number of words that only the shape decides.

    That leaves twice as many words for the numbers in doubt as they take.
    """
    size = math.prod(shape)
    counter = int(bits[3]) + (size + size // 16 + 257) // 2
    out = fill_normal(bits[None], np.empty(shape))
    _run_on(bits, counter)
    return out
