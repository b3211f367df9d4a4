from functools import reduce

import numpy as np
import pytest
from pytdi import michelson

from dragfree.constellation import ADJACENT, DISTANT
from dragfree.tdi.combinations import AET_FROM_XYZ, beat_response, factorised_michelson


@pytest.mark.parametrize("generation", [1, 2])
def test_the_factors_multiply_out_to_pytdis_combinations(generation):
    _, *layers, last = factorised_michelson(generation)
    for channel, combination in last.items():
        product = reduce(lambda outer, inner: outer @ inner, reversed(layers), combination)
        assert product == getattr(michelson, f"{channel}{generation}_ETA")


def test_steady_arms_cancel_every_laser_and_the_tmi_cancels_every_housing():
    frequency, delays = np.geomspace(1e-3, 0.5, 9), np.array([8.3, 8.4, 8.2, 8.21, 8.39, 8.31])
    phase = np.exp(-2j * np.pi * np.outer(delays, frequency))
    for use_tmi in (True, False):
        isi, tmi, rfi = beat_response(frequency, delays, 2, use_tmi).swapaxes(0, 1)
        sent, local = (isi * phase)[:, DISTANT], tmi + rfi
        assert np.abs(sent - isi + local[:, ADJACENT] - local).max() < 1e-12
        assert (np.abs(sent + isi + 2 * tmi).max() < 1e-12) == use_tmi


def test_aet_is_a_rotation_with_a_symmetric_t():
    np.testing.assert_allclose(AET_FROM_XYZ @ AET_FROM_XYZ.T, np.eye(3), atol=1e-15)
    np.testing.assert_allclose(AET_FROM_XYZ @ np.ones(3), [0, 0, np.sqrt(3)], atol=1e-15)
