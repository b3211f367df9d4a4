"""Whitened runs, against white noise, the covariance itself and the SNR of injected signals."""

import numpy as np
import pytest

import dragfree
from benchmarks.whitening import beside_gaps, in_bands, series_of
from dragfree import InputError, Scenario, noise_covariance, whiten
from dragfree.signatures import whitening
from dragfree.signatures.whitening import Band, whitened, whitening_filter

STILL = Scenario.load("science", {"dynamics.solver": "none", "output.keep": ["tdi"]})
GAPPED = STILL.replace({"duration": 4e4, "gaps": [{"start": 2e4, "duration": 300}]})


def flown(scenario, *out, **options):
    return dragfree.run(scenario, *out, until="tdi", workers=1, **options)


@pytest.fixture(scope="module")
def run():
    return flown(GAPPED)


@pytest.fixture(scope="module")
def white(run):
    return whiten(run)


def test_the_series_are_white_and_uncorrelated_up_to_a_gap(run, white):
    assert white.time.equals(run.tdi.time) and white.attrs["lowest"] == 3.2e-3
    np.testing.assert_allclose(np.nanmean(series_of(white) ** 2, axis=1), 1, rtol=0.02)
    np.testing.assert_allclose(beside_gaps(white, 2000), 1, rtol=0.08)
    # The even bands lie between the nulls.
    spectra, bins = in_bands(white, np.array([3.2e-3, 0.01, 0.012, 0.022, 0.039, 0.051, 0.912, 0.922]))
    assert np.abs((spectra - np.eye(3)) * np.sqrt(bins)[:, None, None])[::2].max() < 3.5
    assert np.abs(in_bands(white, np.array([1.0, 2.0]))[0]).max() < 1e-6


def test_the_reach_of_gaps_and_ends_is_invalid_and_nothing_else(run, white):
    lost, reach = run.tdi.time[~run.tdi.valid].values, white.attrs["reach"]
    time = white.time.values
    near = (time < reach) | (time > time[-1] - reach) | (time >= lost[0] - reach) & (time <= lost[-1] + reach)
    np.testing.assert_array_equal(white.valid, ~near)
    np.testing.assert_array_equal(np.isnan(series_of(white)), [near] * 3)


def test_what_lies_under_a_gap_is_not_used_and_the_gap_changes_no_valid_sample(run, white, monkeypatch):
    spoilt = run.tdi.assign({name: run.tdi[name].where(run.tdi.valid) for name in "XYZ"})
    whole = run.tdi.assign(valid=run.tdi.valid | True)
    monkeypatch.setitem(run._opened, "tdi", spoilt)
    assert whiten(run).identical(white)
    monkeypatch.setitem(run._opened, "tdi", whole)
    unbroken = whiten(run, lowest=white.attrs["lowest"]).where(white.valid)
    np.testing.assert_allclose(series_of(unbroken), series_of(white), atol=1e-7, rtol=0)


def test_a_wrong_covariance_shows(run, monkeypatch):
    monkeypatch.setattr(run, "scenario", GAPPED.replace({"orbits.model": "equal-arm"}))
    assert np.nanmean(series_of(whiten(run)) ** 2, axis=1).max() > 1.1


@pytest.mark.parametrize("band", [Band(0.25, 3e-5), Band(1, 8e-4), Band(1, 5e-3)])
def test_the_taps_turn_the_covariance_into_the_identity_between_their_own_frequencies(band):
    taps, psd = whitening_filter(STILL, band, 0.0)
    f = np.append(band.lowest * np.geomspace(1.1, 3, 9), np.linspace(0.041, 0.045, 3))
    phases = np.exp(-2j * np.pi * np.outer(np.arange(taps.shape[-1]), f) / band.rate)
    response = (taps @ phases).transpose(2, 0, 1)
    found = response @ noise_covariance(STILL, f, time=0).values.conj() @ response.conj().swapaxes(1, 2)
    np.testing.assert_allclose(found / psd, np.broadcast_to(np.eye(3), found.shape), atol=0.02, rtol=0)


@pytest.mark.parametrize(("frequency", "width"), [(3e-4, 2e4), (5e-3, 2e4), (0.012, 100)])
def test_a_line_or_a_burst_keeps_its_snr(frequency, width):
    band, time = Band(0.25, 1e-4), np.arange(-1e5, 1e5, 4)
    phases = 2 * np.pi * frequency * time + np.array([[0], [2], [3.5]])
    signal = 1e-21 * np.exp(-0.5 * (time / width) ** 2) * np.cos(phases)
    series, psd = whitened(STILL, band, len(time), lambda part: signal[:, part])
    data, f = 4 * np.fft.rfft(signal).T, np.fft.rfftfreq(len(time), 4)
    near = np.abs(f - frequency) < 0.7 / width
    matrix = noise_covariance(STILL, f[near], time=1e5).values.conj()
    expected = 4 * f[1] * np.vdot(data[near], np.linalg.solve(matrix, data[near, :, None])).real
    assert 2 * 4 * np.sum(series**2) / psd == pytest.approx(expected, rel=0.01, abs=0)


def test_the_filter_follows_the_arms(monkeypatch):
    # This line keeps to a loud direction of the noise, which turns. A fixed filter lets it into the third.
    band, days = Band(0.01, 1e-4), 6
    time = np.arange(0, days * 86400, 100.0)
    matrices = noise_covariance(STILL, 2e-4, time=time[[0, len(time) // 2, -1]]).values[:, 0].conj()
    columns = np.linalg.cholesky(matrices)[:, :, 0]
    turning = np.polyval(np.polyfit([0, 0.5, 1], columns, 2)[..., None], time / time[-1])
    signal = (turning * np.exp(2j * np.pi * 2e-4 * time)).real

    def leak():
        series = whitened(STILL, band, len(time), lambda part: signal[:, part])[0][:, 400:-400]
        return np.abs(series[2]).max() / np.abs(series[:2]).max()

    following = leak()
    fixed = whitening_filter(STILL, band, time[-1] / 2)
    monkeypatch.setattr(whitening, "whitening_filter", lambda *_: fixed)
    assert following < 0.1 * leak()


def test_a_lean_run_is_whitened_from_its_folder_until_it_is_stale(tmp_path):
    flown(GAPPED.replace({"output.rate": 1.0}), tmp_path / "run").close()
    white = whiten(tmp_path / "run", lowest=2e-3)
    assert white.attrs["highest"] == pytest.approx(0.398) and white.sizes == {"time": 40000}
    np.testing.assert_allclose(np.nanmean(series_of(white) ** 2, axis=1), 1, rtol=0.03)
    white.to_netcdf(tmp_path / "white.nc", engine="h5netcdf")
    (tmp_path / "run" / "scenario.toml").write_text(
        (tmp_path / "run" / "scenario.toml").read_text().replace("generation = 2", "generation = 1")
    )
    with pytest.raises(InputError, match="tdi is stale"):
        whiten(str(tmp_path / "run"))


@pytest.mark.parametrize("lowest", [0, 1e-5, 0.02, np.nan, "low", [1e-3, 2e-3]])
def test_a_bad_lowest_frequency_is_refused(run, lowest):
    with pytest.raises(InputError, match="lowest"):
        whiten(run, lowest=lowest)


def test_what_cannot_be_whitened_is_refused(run, tmp_path):
    short = STILL.replace({"duration": 1000})
    for message, bad in {
        "must be a Run": run.tdi,
        "no such folder": tmp_path / "none",
        "unbroken data": flown(short.replace({"duration": 600})),
        "ensemble": flown(short, seeds=[1, 2]),
        "no dataset 'tdi'": dragfree.run(short.replace({"output.keep": ["orbits"]}), until="orbits"),
        "has no noise": flown(short.replace({"noise.sources": []})),
    }.items():
        with pytest.raises(InputError, match=message):
            whiten(bad)
