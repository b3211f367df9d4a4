"""Each function on lanes gives in a kernel what its numpy definition gives."""

import numba
import numpy as np
import pytest

from dragfree.numerics import lanes as ln
from dragfree.numerics.rotations import arctangent, turn
from dragfree.numerics.sparse import multiply, sparse
from dragfree.numerics.tracing import traced
from dragfree.numerics.vectors import Matrix, Vector, cross, store_vector, vector


@traced
def any_row_below(values):
    return ln.in_any_row(2, lambda i: ln.row(values, 1 + i) <= ln.row(values, 4 + i))


@traced
def within(values):
    return ln.all_inside(ln.each_row(values, 1, 2), [2.0 + abs(limit) for limit in ln.each_row(values, 4, 2)])


_within = numba.njit(lambda values: within(values))


def everything(values, out):
    a, b, one = ln.rows(values, 1, 2), ln.rows(values, 4, 2), ln.row(values, 0)
    ln.store(out, 0, (2 * a - b / 3.0) * (1.0 - one) / (b + 9) + -b)
    ln.store(out, 2, ln.clamp(a, abs(b)))
    out[14, 2] = within(values)
    ln.store(out, 6, ln.where((a < b) & ~(a >= one) | (b > 1.0), ln.root(abs(a)), ln.maximum(b, one)))
    ln.store(out, 8, ln.across((values[0], values[3], values[5], values[8]), 1, 3))
    ln.store(out, 11, ln.where(any_row_below(values), one * ln.single(values, 7), ln.zeros(out, 1)))
    ln.store_floats(out, 49, ln.floats(values, 13, 4))
    out[14, 0], out[14, 1] = ln.every(a < abs(b) + 10), ln.some(b > 1.5)


@pytest.mark.parametrize("spoilt", [False, True])
def test_kernels_agree_with_numpy(spoilt):
    compiled = numba.njit(everything)
    for seed in range(5):
        values = np.random.default_rng(seed).normal(size=(9, 4))
        values[1, 2] = np.nan if spoilt else values[1, 2]
        expected, found = np.full((2, 15, 4), -7.0)
        everything(values, expected)
        compiled(values, found)
        np.testing.assert_allclose(found, expected, rtol=1e-13)
        assert found[14, 0] == (not spoilt)
        assert np.isnan(found[2, 2]) == spoilt


@pytest.mark.parametrize("value", [0.0, -0.0, 1.9999999999999998, -2.0, 2.0, -1e300, np.inf, np.nan, -np.nan])
@pytest.mark.parametrize("limit", [0.0, np.inf])
def test_one_value_at_its_limit_is_not_inside(value, limit):
    values = np.zeros((6, 4))
    values[2, 3], values[5, 3] = value, limit
    assert _within(values) == (abs(value) < 2.0 + limit)


def test_lanes_of_unequal_width_do_not_compile():
    with pytest.raises(numba.TypingError):
        numba.njit(lambda values: ln.some(ln.rows(values, 0, 2) > ln.rows(values, 0, 3)))(np.zeros(12))


def test_the_operators_are_those_of_linear_algebra():
    @numba.njit
    def formula(values, out):
        a, b = vector(values, 9), vector(values, 12)
        m = Matrix(vector(values, 0), vector(values, 3), vector(values, 6))
        store_vector(out, 0, -a + 2.0 * (m @ b) - m @ cross(a, Vector(1.0, b.y, b.z)) / a.x)

    values, out = np.random.default_rng(0).normal(size=(15, 4)), np.zeros((3, 4))
    formula(values, out)
    for lane, found in zip(values.T, out.T):
        m, a, b = lane[:9].reshape(3, 3), lane[9:12], lane[12:]
        np.testing.assert_allclose(found, -a + 2 * m @ b - m @ np.cross(a, [1, *b[1:]]) / a[0], rtol=1e-12)


def test_angles_are_exact_and_a_lane_does_not_feel_its_neighbours():
    @numba.njit
    def functions(angles, out):
        sine, cosine = turn(ln.row(angles, 0))
        ln.store(out, 0, sine)
        ln.store(out, 1, cosine)
        ln.store(out, 2, arctangent(sine, cosine))

    sizes = [3e-7, 9e-5, 1.1e-4, -0.019, 0.021, -2.5]
    for angle in sizes:
        results = np.zeros((len(sizes), 3, 4))
        for other, out in zip(sizes, results):
            functions(np.array([angle, other, 0.0, 1e-9]), out)
        assert np.ptp(results[..., 0], axis=0).max() == 0
        np.testing.assert_allclose(results[0, :, 0], [np.sin(angle), np.cos(angle), angle], rtol=5e-16)


@pytest.mark.parametrize("lanes", [[0, 1, 2, 0], [0, 0, 0, 0]], ids=["own", "shared"])
def test_a_sparse_product_is_the_dense_one_and_later_groups_see_earlier_ones(lanes):
    random = np.random.default_rng(1)
    dense = np.tril(random.normal(size=(3, 30, 30)) * (random.random((3, 30, 30)) < 0.3))
    dense[:, 8:18, 8:], dense[:, 18:, 8:] = 0.0, 0.0
    dense[:, 18:28, 8:18] = random.normal(size=(3, 10, 1)) * (np.eye(10) + np.eye(10, k=1))
    rows = np.zeros((30, 4))
    rows[:8] = random.normal(size=(8, 4))
    expected = rows.copy()
    for group in (slice(8, 18), slice(18, 30)):
        expected[group] = np.einsum("lij,jl->il", dense[lanes, group], expected)
    numba.njit(lambda m, x: multiply(m, x, x))(
        sparse(list(dense[lanes[:3]]), range(8, 18), range(18, 30)), rows
    )
    np.testing.assert_allclose(rows, expected, rtol=1e-12)
