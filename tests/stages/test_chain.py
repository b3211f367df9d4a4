"""The whole chain against the closed-form floor, and against pytdi."""

import numpy as np
import pytest
from pytdi import Data, michelson
from scipy.constants import c

from dragfree import Scenario
from dragfree.constellation import MOSAS
from dragfree.stages import STAGES
from dragfree.stages.memory import compute_stage, simulate
from dragfree.tdi.welch import Welch, band_means

QUIET = Scenario(duration=4e4, output={"diagnostics": []}, spectra={"segment": 1.2e4})
BANDS = np.array([1e-3, 1e-2, 2e-2, 5e-2, 0.1, 0.3])


def floor(frequency, arm):
    """X2 on equal arms, with LISA Instrument's noises."""
    omega = 2 * np.pi * frequency
    isi, tmi, rfi, backlink = (
        (level * omega / c) ** 2 * (1 + (2e-3 / frequency) ** 4)
        for level in (6.35e-12, 1.42e-12, 3.32e-12, 3e-12)
    )
    mass = (2.4e-15 / (omega * c)) ** 2 * (1 + (4e-4 / frequency) ** 2) * (1 + (frequency / 8e-3) ** 4)
    x = omega * arm
    inner = 4 * isi + 4 * rfi + (3 + np.cos(2 * x)) * (4 * mass + tmi) + (1 - np.cos(2 * x)) * backlink
    return 16 * np.sin(x) ** 2 * np.sin(2 * x) ** 2 * inner


def redo(results, scenario, first):
    results = dict(results)
    for name in STAGES[STAGES.index(first) :]:
        results[name] = compute_stage(name, scenario, results)
    return results


def amplitude(results, edges=BANDS, of=None):
    """X over the floor, band by band."""
    spectra = results["spectra"].dataset().sel(channel="X")
    frequency, arm = spectra.frequency.values, results["orbits"].read("light_travel_time")[:, [0, 2]].mean()
    psd = spectra.psd.values if of is None else of
    return np.sqrt(band_means(frequency, psd, edges) / band_means(frequency, floor(frequency, arm), edges))


@pytest.fixture(scope="module")
def quiet():
    return redo({}, QUIET, "orbits")


def test_x_lies_on_the_floor_under_a_million_times_more_laser_noise(quiet):
    np.testing.assert_allclose(amplitude(quiet), 1, atol=0.15)
    isi = Welch(4000).psd(quiet["beatnotes"].read("isi"))
    np.testing.assert_allclose(np.sqrt(isi[:500].mean(axis=0)), 30 * np.sqrt(2), rtol=0.03)


@pytest.mark.parametrize("name", ["crema1-trailing", "crema2-leading-tcb", "mar-trailing-ccw"])
def test_x_lies_on_the_floor_on_esas_orbits(esa_orbits, name):
    scenario = QUIET.replace({"orbits.files": esa_orbits(name), "start": 0, "duration": 2.4e4})
    np.testing.assert_allclose(amplitude(redo({}, scenario, "orbits")), 1, atol=0.15)


def test_the_tmi_removes_the_jitter_above_a_few_millihertz(quiet):
    edges = np.array([9e-4, 1.2e-3, 1e-2, 2e-2, 5e-2, 0.1])
    ratio = amplitude(redo(quiet, QUIET.replace({"tdi.use_tmi": False}), "tdi"), edges) / amplitude(
        quiet, edges
    )
    assert ratio[0] == pytest.approx(1, abs=0.03)
    assert ratio[2:].min() > 10


def test_thrust_noise_moves_the_spacecraft_but_not_x(quiet):
    sources = [source for source in QUIET.noise.sources if source != "thrust"]
    calm = redo(quiet, QUIET.replace({"noise.sources": sources}), "dynamics")
    assert quiet["dynamics"].read("tm_velocity").std() > 5 * calm["dynamics"].read("tm_velocity").std()
    np.testing.assert_allclose(amplitude(calm), amplitude(quiet), rtol=0.01)
    np.testing.assert_array_equal(calm["beatnotes"].read("rfi"), quiet["beatnotes"].read("rfi"))


def test_the_first_sample_is_already_good(quiet):
    x = quiet["tdi"].read("X")
    assert max(np.abs(x[:400]).max(), np.abs(x[-400:]).max()) < 4.5 * x.std()
    assert quiet["tdi"].read("valid").all()


@pytest.mark.parametrize("generation", [1, 2])
def test_both_engines_and_pytdi_alone_agree(generation, record_property):
    scenario = Scenario(duration=3000, tdi={"generation": generation})
    ours, theirs = (simulate(scenario.replace({"tdi.engine": e}), "tdi") for e in ("compiled", "pytdi"))
    beats = ours["beatnotes"]
    names = {"sci": "isi", "tmi": "tmi", "ref": "rfi", "d": "delay"}
    series = {
        f"{key}_{mosa}": beats[name].sel(mosa=mosa).values for key, name in names.items() for mosa in MOSAS
    }
    data = Data(series, {key: value for key, value in series.items() if key.startswith("d_")}, 4.0)
    alone = getattr(michelson, f"X{generation}").build(**data.args)(data.measurements, order=45)
    welch = Welch(2000)
    edges = np.array([0.02, 0.05, 0.1, 0.2, 0.4])
    scale = band_means(welch.frequency, floor(welch.frequency, 8.3), edges)
    differences = [(ours["tdi"][channel] - theirs["tdi"][channel]).values for channel in "XYZAET"]
    for difference in (*differences, (ours["tdi"].X.values - alone / beats.central_frequency)[400:-200]):
        error = np.sqrt(band_means(welch.frequency, welch.psd(difference), edges) / scale).max()
        record_property("error", float(error))
        assert error < 0.01


def test_light_travel_times_are_smooth_and_right(quiet):
    delay = quiet["beatnotes"].read("delay")
    assert np.abs(np.diff(delay, 3, axis=0)).max() < 1e-13
    position, velocity = (quiet["orbits"].read(name)[0] for name in ("position", "velocity"))
    for link, time in zip(MOSAS, delay[0]):
        receiver, sender = (int(digit) - 1 for digit in link)
        path = np.linalg.norm(position[receiver] - (position[sender] - time * velocity[sender]))
        assert path / c == pytest.approx(time, abs=3e-7)  # the Sun's Shapiro delay is 1.6e-7 s
