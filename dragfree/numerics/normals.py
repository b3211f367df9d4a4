"""Unit normal numbers by the ziggurat method (Marsaglia and Tsang 2000), from numpy's random bits.

With ``Generator.standard_normal``, drawing them would be a quarter of a run. This takes 32 bits for
each, as numpy does for single precision, and its common path has no branch.
"""

import math
from functools import cache

import numpy as np

from dragfree.numerics.kernels import inline, kernel

_LAYERS = 256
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


@inline
def _uniform(word: int) -> float:
    return word * 2.0**-32 + (0.5 + 2.0**-33)


@inline
def _candidate(word: int, edges: np.ndarray) -> tuple[float, int]:
    layer = word & (_LAYERS - 1)
    return ((word >> 8) + 0.5) * 2.0**-23 * edges[layer], layer


@inline
def _settle(x: float, layer: int, table: np.ndarray, spare: np.ndarray, used: int) -> tuple[float, int]:
    """Decide on a candidate beyond its layer's core, and replace it if it fails."""
    edges, heights = table[0], table[1]
    while abs(x) >= edges[layer + 1] and used + 2 <= len(spare):
        first, second = spare[used], spare[used + 1]
        used += 2
        if layer == 0:
            excess = -math.log(_uniform(first)) / _TAIL
            if -2 * math.log(_uniform(second)) > excess * excess:
                return math.copysign(_TAIL + excess, x), used
        else:
            low, high = heights[layer], heights[layer + 1]
            if low + _uniform(first) * (high - low) < math.exp(-0.5 * x * x):
                return x, used
            x, layer = _candidate(second, edges)
    return x, used


@kernel
def _ziggurat(
    words: np.ndarray, spare: np.ndarray, table: np.ndarray, undecided: np.ndarray, out: np.ndarray
) -> None:
    edges, used = table[0], 0
    for first in range(0, out.size, len(undecided)):
        part, bits, count = out[first : first + len(undecided)], words[first:], np.uint64(0)
        for i in range(len(part)):
            x, layer = _candidate(bits[i], edges)
            part[i], undecided[count] = x, i
            count += np.uint64(abs(x) >= edges[layer + 1])
        for i in undecided[:count]:
            part[i], used = _settle(part[i], bits[i] & (_LAYERS - 1), table, spare, used)


def standard_normal(generator: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    out = np.empty(shape)
    spare = out.size // 16 + 256  # twice what the 1.5% of undecided candidates take
    words = generator.bit_generator.random_raw((out.size + spare + 1) // 2).view(np.int32)
    _ziggurat(words, words[out.size :], _table(), np.empty(2048, np.uint32), out.ravel())
    return out
