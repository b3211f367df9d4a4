"""The guard of ``tolerances.py``: small numbers cannot be compared under a default absolute tolerance."""

import numpy as np
import pytest
import xarray as xr

SMALL = xr.Dataset({"large": ("time", [1.0]), "X": ("time", [1e-21])})


@pytest.mark.parametrize(
    "comparison",
    [
        lambda: pytest.approx(1.326e-35, rel=0.02),
        lambda: pytest.approx(1e-9),
        lambda: pytest.approx(0),
        lambda: pytest.approx([1.0, 1e-20]),
        lambda: pytest.approx({"X": 1e-20}),
        lambda: np.allclose(1e-21, 2e-21),
        lambda: np.isclose(1e-6, 1.001e-6, rtol=1e-4),
        lambda: xr.testing.assert_allclose(SMALL, SMALL),
    ],
)
def test_a_default_tolerance_on_small_numbers_fails_the_test(comparison):
    with pytest.raises(pytest.fail.Exception, match="too small"):
        comparison()


def test_a_stated_tolerance_and_ordinary_numbers_pass():
    assert pytest.approx(1.326e-35, rel=0.02, abs=0) != 1.296e-35
    assert pytest.approx([0, 2.0]) == [0, 2.000001]
    assert not np.allclose(1e-21, 2e-21, atol=0)
