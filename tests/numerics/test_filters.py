import numpy as np
import pytest
from scipy import signal

from dragfree.numerics import interpolation
from dragfree.numerics.filters import REACH, anti_alias_gain, anti_alias_taps, decimate, dilate, filter_down
from dragfree.numerics.interpolation import delayed, derivative, finely_delayed, knot_span, resample


@pytest.mark.parametrize("rate", [4, 16, 100])
@pytest.mark.parametrize("outputs", [0, 1, 8, 45])
def test_decimation_is_a_convolution(rate, outputs):
    factor = rate // 4
    data = np.random.default_rng(0).normal(size=((2 * REACH + outputs) * factor, 3))
    expected = signal.lfilter(anti_alias_taps(rate), 1, data, axis=0)[2 * REACH * factor :: factor]
    assert len(expected) == outputs
    np.testing.assert_allclose(decimate(data, rate), expected, atol=1e-14)


@pytest.mark.parametrize(("factor", "channels"), [(1, 4), (3, 1), (4, 18), (2, 51), (16, 5)])
def test_any_symmetric_filter_is_a_convolution_and_the_same_in_pieces(factor, channels):
    random = np.random.default_rng(0)
    taps, data = random.normal(size=6 * factor + 1), random.normal(size=(303 * factor + 1, channels))
    taps += taps[::-1]
    whole = filter_down(data, taps, factor)
    np.testing.assert_allclose(whole, signal.lfilter(taps, 1, data, axis=0)[6 * factor :: factor], atol=1e-13)
    np.testing.assert_array_equal(filter_down(data[7 * factor : -9 * factor], taps, factor), whole[7:-9])


def test_the_filter_is_flat_in_band_and_stops_aliases():
    frequency = np.linspace(0, 8, 2001)
    gain = anti_alias_gain(frequency)
    np.testing.assert_allclose(
        np.abs(gain), np.abs(signal.freqz(anti_alias_taps(16), worN=frequency, fs=16)[1]), atol=1e-12
    )
    assert np.abs(gain[frequency < 0.55] - 1).max() < 1e-9
    assert np.abs(gain[frequency > 1.65]).max() < 1e-9


def test_dilation_reaches_exactly_as_far_as_asked():
    flags = np.arange(20) == 9
    assert (np.flatnonzero(dilate(flags, 3, 2)) + 3).tolist() == [7, 8, 9, 10, 11, 12]


@pytest.mark.parametrize("cycles", [0.003, 0.1])
def test_a_drifting_delay_and_the_derivative_of_a_sinusoid(cycles):
    omega, samples = 2 * np.pi * cycles, np.arange(3000.0)
    delay = 33 - 1e-4 + 1e-7 * samples[:2000]  # passes through a whole number of samples
    data = np.sin(omega * samples)
    np.testing.assert_allclose(
        delayed(data, delay, 100), np.sin(omega * (samples[100:2100] - delay)), atol=3e-11, rtol=0
    )
    inner = samples[interpolation.REACH : -interpolation.REACH]
    np.testing.assert_allclose(derivative(data, 4), 4 * omega * np.cos(omega * inner), atol=1e-11)


@pytest.mark.parametrize("fraction", [0.0, 0.2, 0.5])
def test_a_fine_delay_loses_the_error_between_the_grids_delays(fraction):
    omega, samples = 2 * np.pi / 8, np.arange(2000)
    delay = fraction + 1e-7 * (samples - 1000)
    data = np.sin(omega * (np.arange(2200) % 8))
    expected = np.sin(omega * ((samples + 100) % 8 - delay))
    assert np.abs(delayed(data, delay, 100) - expected).max() > 1e-11
    assert np.abs(finely_delayed(data, delay, 100) - expected).max() < 5e-13
    assert not finely_delayed(data, delay, -1990).any() and not finely_delayed(data, delay, 2190).any()


def test_a_delay_gives_an_offset_no_error_that_lasts():
    data = 1024 + np.random.default_rng(0).integers(-64, 64, 4100) / 8
    for delay in np.linspace(0.1, 0.9, 9):
        lags = np.full(4000, delay)
        error = delayed(data + 512, lags, 50) - 1536 - delayed(data - 1024, lags, 50)
        assert abs(error.mean()) < 5e-14


def test_resampling_is_exact_for_quintics():
    quintic = np.polynomial.Polynomial([1, -2, 0.5, 0.3, -0.1, 0.02])
    knots = quintic(np.arange(*knot_span(-25, 33, 10)))[:, None]
    np.testing.assert_allclose(resample(knots, 10, -25, 33)[0], quintic(np.arange(-25, 33) / 10), atol=1e-12)


@pytest.mark.parametrize("size", [40, 46, 47, 69, 70, 77, 78, 200, 301])
def test_a_delay_is_right_up_to_the_ends_of_its_data_and_zero_beyond(size):
    time = np.arange(size)
    delay = 2.3 + 1e-6 * time  # crosses a cell of the taps' grid every 15 samples
    held = (time - 3 - 22 >= 0) & (time - 3 + 23 < size)
    expected = np.where(held, np.sin(0.3 * (time - delay)), 0.0)
    np.testing.assert_allclose(delayed(np.sin(0.3 * time), delay), expected, rtol=0, atol=1e-10)
