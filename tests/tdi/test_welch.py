import numpy as np
import pytest
from scipy import fft, signal

from dragfree.tdi.welch import Welch, stretches_of


def test_cross_spectra_agree_with_scipy():
    a, noise = np.random.default_rng(0).normal(size=(2, 3000))
    b, welch = np.roll(a, 3) + noise, Welch(1000)
    ours = welch.cross_spectra(lambda start, stop: [a[start:stop], b[start:stop]], welch.starts([(0, 3000)]))
    frequency, theirs = signal.csd(a, b, 4, np.kaiser(1000, 30), noverlap=800, detrend=False)
    np.testing.assert_allclose(welch.frequency, frequency[10:251])
    np.testing.assert_allclose(ours[0, 1], theirs[10:251], rtol=1e-9)
    np.testing.assert_allclose(welch.psd(a), ours[0, 0].real, rtol=1e-12)


def test_the_number_of_averages_gives_the_scatter():
    welch = Welch(4000)
    psd = welch.psd(np.random.default_rng(1).normal(size=(16000, 40)))
    assert psd.mean() ** 2 / psd.var() == pytest.approx(welch.averages(welch.starts([(0, 16000)])), rel=0.05)


def test_segments_stay_inside_the_valid_stretches():
    valid = np.ones(1000, dtype=bool)
    valid[[300, 350, 351]] = False
    assert stretches_of(valid) == [(0, 300), (301, 350), (352, 1000)]
    starts = Welch(100).starts(stretches_of(valid))
    assert all(valid[start : start + 100].all() for start in starts)
    assert {0, 200, 352, 900} <= set(starts)


@pytest.mark.parametrize("duration", [0.25, 10, 33.3, 999, 4001, 12345, 777_777, 1e7])
def test_the_default_segment_is_the_longest_that_transforms_fast(duration):
    most = int(4 * min(duration, np.clip(duration / 4, 1e3, 2e5)))
    assert Welch.for_run(duration).length == fft.prev_fast_len(most, real=True)


def test_long_segments_agree_with_scipy_in_every_bin():
    data, welch = np.random.default_rng(2).normal(size=(2, 60_000)), Welch(50_000)
    ours = welch.cross_spectra(lambda start, stop: list(data[:, start:stop]), np.array([0, 10_000]))
    theirs = signal.csd(*data[::-1], 4, np.kaiser(50_000, 30), noverlap=40_000, detrend=False)[1]
    np.testing.assert_allclose(ours[1, 0], theirs[10:12_501], rtol=1e-9)
