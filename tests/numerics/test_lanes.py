"""Each function on lanes gives in a kernel what its numpy definition gives."""

import numba
import numpy as np
import pytest

from dragfree.numerics.kernels import layout, new_record
from dragfree.numerics.lanes import all_below, clamp, lanes, largest, pair, product, store
from dragfree.numerics.rotations import turn


def everything(record, values, out):
    a, b, two = lanes(values, 1, 5), lanes(values, 7, 5), pair(values[0], values[6])
    store(out, 0, (2 * a - b / 3.0) * (1.0 - a) / (b + 9) + -b)
    store(out, 5, clamp(a, abs(b)))
    store(out, 10, product(values[2:], record.matrix))
    store(out, 13, np.sin(two) + np.cos(two) * turn(two)[0] - turn(1e-3 * two)[1])
    out[15], out[16], out[17] = largest(b), largest(values[3]), b[3]
    out[18], out[19] = all_below(a, b), all_below(a, abs(b) + 10)


compiled = numba.njit(everything)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("spoilt", [False, True])
def test_kernels_agree_with_numpy(seed, spoilt):
    random = np.random.default_rng(seed)
    record, values = (
        new_record(layout(matrix=(7, 3)), matrix=random.normal(size=(7, 3))),
        random.normal(size=12),
    )
    if spoilt:
        values[1] = np.nan
    expected, found = np.full((2, 21), -7.0)
    everything(record, values, expected)
    compiled(record, values, found)
    np.testing.assert_allclose(found, expected, rtol=1e-13)
    assert found[19] == (not spoilt)
    assert np.isnan(found[5]) == spoilt


def test_lanes_of_unequal_width_do_not_compile():
    with pytest.raises(numba.TypingError):
        numba.njit(lambda values: largest(lanes(values, 0, 2) + lanes(values, 0, 3)))(np.zeros(3))
