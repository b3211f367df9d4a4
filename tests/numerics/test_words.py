import numba
import numpy as np

from dragfree.numerics import words as w
from dragfree.numerics.lanes import store_floats
from dragfree.numerics.scratch import scratch
from dragfree.numerics.tracing import traced


@traced
def formula(given, table, out):
    a, b, c, d = (w.words(given, 4 * i) for i in range(4))
    for i, each in enumerate(w.transposed(a + b, b ^ c >> 11, c << 3 | d, d + 1)):
        w.store_words(out, 4 * i, each)
    values = w.as_floats(w.halves(given, 3, 8) >> 7 | 1)
    at, after = w.neighbours(table, w.low_bytes(given, 5, 8))
    for i, each in enumerate((values, at, after)):
        store_floats(out, 16 + 8 * i, each)
    w.mark_positive(out, 8 * 40 + 1, values)
    return w.half(given, 7), w.lowest_bit(w.half(given, 2) * 4096)


def test_kernels_do_with_whole_numbers_what_numpy_does():
    given, table = np.random.SFC64(1).random_raw(16).view(float), np.arange(257.0) ** 2
    compiled, plain = np.zeros((2, 41))
    in_kernel = numba.njit(lambda given, table, out: formula(given, table, out))
    assert in_kernel(given, table, compiled) == formula(given, table, plain)
    np.testing.assert_array_equal(compiled.view(np.uint64), plain.view(np.uint64))
    assert plain.view(np.uint64).all()


def test_scratch_begins_at_a_cache_line():
    assert [(len(room), room.ctypes.data % 64) for room in map(scratch, range(1, 9))] == [
        (size, 0) for size in range(1, 9)
    ]
