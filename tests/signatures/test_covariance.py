"""The covariance and the sensitivity, against closed forms, simulated noise and injected waves."""

import numpy as np
import pytest

from benchmarks.analysis import REQUIRED, against_run, closed_forms, injected_sensitivity
from benchmarks.covariance import whitened
from dragfree import InputError, Scenario, noise_covariance, sensitivity
from dragfree.budget.response import requirement
from dragfree.scenario.presets import PRESETS
from dragfree.stages.memory import compute_stages
from dragfree.tdi.combinations import AET_FROM_XYZ
from dragfree.tdi.welch import Welch

STILL = REQUIRED.replace({"dynamics.solver": "none"})
FREQUENCY = np.geomspace(1e-4, 0.3, 25)


def test_equal_arms_give_the_closed_forms():
    equal = REQUIRED.replace({"orbits.model": "equal-arm"})
    f = FREQUENCY[FREQUENCY < 0.025]
    matrix = noise_covariance(equal, f)
    assert matrix.dims == ("frequency", "channel", "other") and list(matrix.other) == list("XYZ")
    for other, form in zip("XY", closed_forms(equal, f)):
        np.testing.assert_allclose(matrix.sel(channel="X", other=other), form, rtol=0.02)


def test_a_run_with_couplings_is_whitened_by_its_matrix_and_not_by_one_without():
    changes = {"duration": 8000, "spectra.segment": 2000, "dynamics.warmup": 2000, "output.diagnostics": []}
    scenario = Scenario(couplings={"ttl": 10 * np.array(PRESETS["meteoroid"]["couplings"]["ttl"])}).replace(
        changes
    )
    stages, edges = compute_stages(scenario), np.array([0.01, 0.025, 0.1, 0.3, 1.0])
    xyz = np.array([stages["tdi"].read(name) for name in "XYZ"])
    deviations, white = against_run(scenario, xyz, edges)
    assert np.abs(deviations).max() < 4 and white[-1, 0] == pytest.approx(1, abs=0.1)
    assert against_run(scenario.replace({"couplings": {}}), xyz, edges)[1][:, 0].max() > 2
    matrix = noise_covariance(scenario, stages["spectra"].read("frequency")[::50], ["XYZ", "AET"])
    np.testing.assert_allclose(
        np.einsum("faa->fa", matrix), stages["spectra"].read("model_psd")[::50], rtol=1e-3
    )


def xyz_of(scenario):
    tdi = compute_stages(scenario, "tdi")["tdi"]
    return np.array([tdi.read(name) for name in "XYZ"])


def test_the_delays_mix_no_laser_noise_down_to_the_lowest_frequencies():
    # Rates from neighbouring samples would leave 2.5e-26, and delays summed as one number 2e-27.
    laser = STILL.replace({"duration": 6e4, "noise.sources": ["laser"]})
    welch = Welch.for_run(6e4, 4e4)
    psd = welch.psd(xyz_of(laser).sum(axis=0) / np.sqrt(3))
    assert np.sqrt(psd[welch.frequency < 5e-4].mean()) < 1.2e-27


def test_the_chains_noisy_delays_mix_no_laser_noise_into_the_third_component():
    scenario = Scenario.load("end-to-end", {"duration": 3e4, "dynamics.solver": "none"})
    scenario = scenario.replace({"noise.sources": ["laser", "clock", "readout"], "noise.laser": 300.0})
    found = whitened(scenario, xyz_of(scenario), 1.5e4, np.array([6e-4, 3e-3]))
    assert np.abs(found.variances - 1).max() < 3.5 * found.errors[0]


def test_the_matrix_at_a_time_holds_the_ranging_noise_of_a_short_run():
    scenario = Scenario.load("end-to-end", {"duration": 2000, "dynamics.solver": "none"})
    whole, moment = (noise_covariance(scenario, [3e-4, 5e-4], time=time).values for time in (None, 1000))
    np.testing.assert_allclose(np.linalg.eigvalsh(moment), np.linalg.eigvalsh(whole), rtol=0.01, atol=0)


def test_a_carriers_readout_also_comes_through_the_clock_correction():
    # With so low a modulation, the two ways of the noise are of a size, and their phase matters.
    changes = {"duration": 8000, "dynamics.solver": "none", "noise.sources": ["readout"]}
    sidebands = {"noise.isi_sideband": 0.0, "noise.rfi_sideband": 0.0, "lasers.modulation": [1e8] * 6}
    scenario = Scenario.load("end-to-end", changes | sidebands)
    found = whitened(scenario, xyz_of(scenario), 4000, np.array([3e-3, 0.025, 0.1, 1.0]))
    assert np.abs((found.variances - 1) / found.errors[:, None]).max() < 3.5


def test_the_matrix_holds_at_the_top_of_the_band():
    scenario = STILL.replace({"duration": 2e4})
    _, white = against_run(scenario, xyz_of(scenario), np.array([0.7, 1.0]))
    assert white[0, 0].mean() == pytest.approx(1, abs=0.018)


def test_the_grid_of_an_fft_is_taken_and_bins_outside_the_model_get_no_weight():
    f = np.fft.rfftfreq(40, 0.25)
    inside = (f > 0) & (f <= 1.1)
    matrix, strain = noise_covariance(STILL, f).values, sensitivity(STILL, f).values
    np.testing.assert_array_equal(matrix[inside], noise_covariance(STILL, f[inside]))
    np.testing.assert_array_equal(strain[inside], sensitivity(STILL, f[inside]))
    for weight in (np.linalg.inv(matrix), np.linalg.inv(np.linalg.cholesky(matrix)), 1 / strain):
        assert np.isfinite(weight).all() and not weight[~inside].any()
    assert np.isposinf(sensitivity(STILL, 0, time=[0, 1e6])).all()


def test_the_etas_have_the_phase_and_the_laser_noise_of_the_series():
    scenario = STILL.replace({"duration": 4000, "tdi.combinations": ["eta"]})
    tdi = compute_stages(scenario, "tdi")["tdi"]
    one, two = (np.fft.rfft(tdi.read(name) * np.hanning(16000))[40:3000] for name in ("eta_12", "eta_23"))
    model = noise_covariance(scenario, np.arange(40, 3000) / 4000, "eta").sel(
        channel="eta_12", other="eta_23"
    )
    assert np.mean(one.conj() * two / model.values) / (2 * 16000 * 3 / 8) == pytest.approx(1, abs=0.15)


def test_the_matrix_follows_the_arms_along_the_orbit():
    times, f = [0, 8e6], [1e-4, 0.03]
    both = noise_covariance(STILL, f, time=times)
    later = noise_covariance(STILL.replace({"start": STILL.start + 8e6 - 250, "duration": 500}), f)
    np.testing.assert_allclose(both.sel(time=8e6), later, rtol=1e-4)
    assert not np.allclose(both[0], both[1], rtol=1e-3, atol=0)
    rotated = AET_FROM_XYZ @ both[1].values @ AET_FROM_XYZ.T
    np.testing.assert_allclose(noise_covariance(STILL, f, "AET", time=8e6), rotated, rtol=1e-5)


def test_the_requirements_noise_gives_the_published_fit_whatever_the_generation():
    f = np.geomspace(1e-4, 0.01, 12)
    ours = sensitivity(REQUIRED, f)
    assert ours.dims == ("frequency",)
    np.testing.assert_allclose(ours, requirement(f), rtol=0.1)
    np.testing.assert_allclose(ours[:8], requirement(f[:8]), rtol=0.02)
    first = STILL.replace({"tdi.generation": 1, "noise.sources": ["readout", "test_mass"]})
    np.testing.assert_allclose(sensitivity(first, FREQUENCY), sensitivity(STILL, FREQUENCY), rtol=0.01)


def test_injected_waves_have_the_snr_that_the_sensitivity_gives(tmp_path):
    f = np.array([0.021, 0.05, 0.1])
    np.testing.assert_allclose(injected_sensitivity(STILL, f, 50, tmp_path), sensitivity(STILL, f), rtol=0.04)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"frequency": [-1e-3, 1e-3]}, "frequency: must be from"),
        ({"frequency": [np.nan]}, "frequency: must be from"),
        ({"frequency": 2.5}, "frequency: must be from"),
        ({"frequency": []}, "frequency: must be a number or a list"),
        ({"frequency": [[1e-3], [1e-2, 1e-1]]}, "frequency: must be a number or a list"),
        ({"channels": "xyz"}, "did you mean 'XYZ'"),
        ({"channels": ["XYZ", "X"]}, "only once"),
        ({"time": -1e6}, "time: must be from -86400"),
        ({"scenario": "science"}, "must be a Scenario"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(InputError, match=words):
        noise_covariance(**{"scenario": STILL, "frequency": 1e-3} | options)


def test_no_noise_has_no_sensitivity_and_orbit_files_end(esa_orbits):
    with pytest.raises(InputError, match=r"noise\.sources"):
        sensitivity(STILL.replace({"noise.sources": []}), 1e-3)
    with pytest.raises(InputError, match=r"at time 2e\+09 s"):
        sensitivity(STILL.replace({"orbits.files": esa_orbits("crema1-trailing")}), 1e-3, time=2e9)
