"""One sensor has one error: what the drag-free loop misreads in x is in the TMI's beat note too."""

import numpy as np
import pytest
from scipy.constants import c

import dragfree
from dragfree import Scenario
from dragfree.budget.model import model_psd
from dragfree.constellation import CENTRAL_FREQUENCY, MOSAS
from dragfree.events.impacts import from_settings
from dragfree.exchange.glitch import signature
from dragfree.scenario.impacts import Impact
from dragfree.scenario.presets import STRONGEST_IMPACT, WEAK_IMPACT
from dragfree.signatures.templates import window_around
from dragfree.spacecraft.couplings import science_crosstalk, tmi_crosstalk
from dragfree.stages import beatnotes, dynamics
from dragfree.stages.memory import compute_stage, compute_stages
from dragfree.stages.spectra import geometry
from dragfree.tdi.welch import Welch, band_means

SHORT = Scenario(duration=400, dynamics={"warmup": 1500})
ROWS = np.vstack([[0, 1e-3, -2e-3, 2e-5, -3e-5, 1e-5], np.zeros((2, 6))])
CROSSED = {"couplings.ifo_crosstalk": ROWS, "overrides.mosa21.couplings.ifo_crosstalk": -2 * ROWS}
IMPACT = from_settings([Impact(time=100, **WEAK_IMPACT)])


def in_band(series, low, high):
    """The Fourier coefficients of (sample, ...) telemetry, under a window that hardly leaks."""
    f = np.fft.rfftfreq(len(series), 0.25)
    band = (f > low) & (f < high)
    return f[band], np.fft.rfft(series.T * np.kaiser(len(series), 14))[..., band].T


def rate(series):
    """By Fourier's method, which is right away from the ends."""
    flat = np.kaiser(200, 14).cumsum() / np.kaiser(200, 14).sum()
    taper = np.r_[flat, np.ones(len(series) - 400), flat[::-1]]
    f = np.fft.rfftfreq(len(series), 0.25)
    return np.fft.irfft(2j * np.pi * f * np.fft.rfft(series.T * taper), len(series)).T


def misread(motion):
    return motion.read("tm_position_reading")[..., 0] - motion.read("tm_position")[..., 0]


def miss(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def x_by_hand(error, arms):
    """X2 of the errors of x, on steady arms. A test mass that seems to near the far one shortens its arm."""
    f = np.fft.rfftfreq(len(error), 0.25)
    seeming = dict(zip(MOSAS, np.fft.rfft(rate(error).T) / c))
    delay = {link: np.exp(-2j * np.pi * f * arm) for link, arm in zip(MOSAS, arms)}
    eta = {link: seeming[link] + delay[link] * seeming[link[::-1]] for link in MOSAS}
    left, right = (eta[a] + delay[a] * eta[a[::-1]] for a in ("12", "13"))
    there, back = (delay[a] * delay[a[::-1]] for a in ("12", "13"))
    return np.fft.irfft((1 - there * back) * ((1 - there) * right - (1 - back) * left), len(error))


def test_x_is_the_error_put_through_eta_and_x2_by_hand():
    stages = compute_stages(SHORT.replace(CROSSED | {"duration": 4000, "noise.sources": ["thrust"]}), "tdi")
    expected = x_by_hand(misread(stages["dynamics"]), stages["beatnotes"].read("delay").mean(axis=0))
    for band in ((3e-3, 1e-2), (1e-2, 0.055)):
        assert miss(*(in_band(x, *band)[1] for x in (stages["tdi"].read("X"), expected))) < 0.01


def test_a_lean_run_has_the_same_beat_notes():
    full, lean = (
        compute_stages(SHORT.replace(CROSSED | more), "beatnotes")["beatnotes"].read("tmi")
        for more in ({}, {"output.diagnostics": []})
    )
    np.testing.assert_array_equal(lean, full)


def test_the_template_and_the_glitch_file_hold_it():
    scenario = Scenario().replace(CROSSED)
    window = window_around(scenario, 100.0, 150, 400, diagnostics=True)
    stages = window.response(IMPACT)
    expected = x_by_hand(misread(stages["dynamics"]), stages["beatnotes"].read("delay").mean(axis=0))
    assert miss(stages["tdi"].read("X")[400:1600], expected[400:1600]) < 0.02
    in_file = signature(scenario, IMPACT)[1]["readout_tmi_carrier"].T[:1200]
    in_hertz = -2 * CENTRAL_FREQUENCY / c * rate(misread(stages["dynamics"]))
    assert miss(in_file, in_hertz[400:1600]) < 1e-3


def test_the_interferometer_takes_the_electrodes_rows_unless_it_has_its_own():
    usual = Scenario(couplings={"crosstalk": 1e-3})
    own = science_crosstalk(usual.replace({"couplings.ifo_crosstalk": 5e-5}))
    np.testing.assert_allclose(own, science_crosstalk(usual) * np.c_[[0.05, 1, 1, 1, 0.05, 0.05]], atol=0)
    np.testing.assert_allclose(tmi_crosstalk(usual)[3], [0, 1e-3, 1e-3, 2.3e-5, 2.3e-5, 2.3e-5], atol=0)
    with pytest.raises(dragfree.InputError, match=r"couplings\.ifo_crosstalk.*3x6"):
        usual.replace({"couplings.ifo_crosstalk": [0.0] * 6})


def test_in_a_recovery_the_electrodes_read_x_with_their_own_cross_talk():
    scenario = Scenario.load("recovery", {"couplings.crosstalk": [1e-3, 0], "couplings.ifo_crosstalk": 0})
    window = window_around(scenario, 100.0, 10, 40, diagnostics=True)
    motion = window.motion(from_settings([Impact(time=100, **STRONGEST_IMPACT)]))
    pose = np.dstack([motion.read("tm_position"), motion.read("tm_attitude")])[120:, 0]
    assert miss(misread(motion)[120:, 0], pose @ [0, 1e-3, 1e-3, 2.3e-5, 2.3e-5, 2.3e-5]) < 1e-3


@pytest.mark.parametrize(
    ("changes", "stale"),
    [
        ({"couplings.crosstalk": 1e-3}, ["beatnotes"]),
        ({"overrides.mosa32.couplings.crosstalk": 1e-3}, ["beatnotes"]),
        ({"couplings.crosstalk": 1e-3, "output.diagnostics": []}, ["dynamics", "beatnotes"]),
        ({"couplings.crosstalk": [0, 1e-3], "output.diagnostics": []}, []),
        ({"couplings.crosstalk": 1e-3, "dynamics.solver": "none"}, []),
    ],
)
def test_only_what_lacked_the_cross_talk_is_stale(tmp_path, monkeypatch, changes, stale):
    with monkeypatch.context() as released:
        for stage in (dynamics, beatnotes):
            released.setattr(stage, "tmi_crosstalk", lambda scenario: np.zeros((6, 6)))
        dragfree.run(
            SHORT.replace(changes | {"duration": 10}), tmp_path, until="beatnotes", workers=1
        ).close()
    assert list(dragfree.open_run(tmp_path).stale) == stale


@pytest.mark.parametrize("changes", [{}, {"dynamics.rate": 20}, {"noise.tables.ifo": "ifo.csv"}])
def test_a_shared_readout_is_the_noise_that_the_loop_read(tmp_path, monkeypatch, changes):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ifo.csv").write_text("frequency,asd\n0.001,1e-11\n1,1e-12\n")
    own = {"overrides.mosa23.noise": {"shared_readout": False}, "overrides.mosa31.noise.ifo": [3e-12, 0, 0]}
    scenario = SHORT.replace(changes | own | {"noise.sources": ["sensing"], "noise.shared_readout": True})
    stages = compute_stages(scenario, "beatnotes")
    motion = stages["dynamics"]
    added = stages["beatnotes"].read("tmi") * (c / CENTRAL_FREQUENCY / -2) - motion.read("tm_velocity")
    expected = rate(misread(motion)) * (np.array(MOSAS) != "23")
    assert miss(*(in_band(each[200:-200], 0.01, 0.8)[1] for each in (added, expected))) < 1e-3


def test_the_switch_leaves_the_flight_and_replaces_the_tmis_own_noise():
    apart = SHORT.replace({"noise.sources": ["readout"], "noise.rfi": 0.0})
    shared = apart.replace({"noise.shared_readout": True})
    assert dynamics.settings(shared) == dynamics.settings(apart)
    assert beatnotes.settings(shared) != beatnotes.settings(apart)
    beats = [
        compute_stages(each.replace({"dynamics.solver": "none"}), "beatnotes") for each in (apart, shared)
    ]
    assert beats[0]["beatnotes"].read("tmi").any() and not beats[1]["beatnotes"].read("tmi").any()
    np.testing.assert_array_equal(*(each["beatnotes"].read("isi") for each in beats))


def test_with_the_chain_sidebands_have_the_cross_talk_and_not_the_carriers_readout():
    chain = SHORT.replace(CROSSED | {"noise.sources": ["sensing"], "lasers.plan": "fixed"})
    stages = compute_stages(chain, "beatnotes")
    apart, shared = (
        stages["beatnotes"],
        compute_stage("beatnotes", chain.replace({"noise.shared_readout": True}), stages),
    )
    motion = stages["dynamics"]
    read = -2 * CENTRAL_FREQUENCY / c * (motion.read("tm_velocity") + rate(misread(motion)))
    assert miss(*(in_band(each[200:-200], 0.01, 0.8)[1] for each in (shared.read("tmi"), read))) < 1e-3
    assert miss(shared.read("tmi_sideband"), apart.read("tmi")) < 1e-6


@pytest.mark.parametrize(
    "changes",
    [
        CROSSED | {"noise.sources": ["thrust", "sensing"]},
        {"noise.shared_readout": True},
        {"noise.shared_readout": True, "noise.ifo.0": 1e-7, "overrides.mosa13.noise.shared_readout": False},
        {"noise.shared_readout": True, "dynamics.solver": "none"},
    ],
)
def test_the_covariance_follows(changes):
    settings = {"duration": 8000, "noise.sources": ["sensing"], "tdi.combinations": ["eta"]} | changes
    scenario = SHORT.replace(settings | {"output.diagnostics": []})
    stages, welch, edges = compute_stages(scenario, "tdi"), Welch(4000), np.array([0.01, 0.055, 0.3])
    channels = ("X", "Y", "T", "eta_12")
    psd = welch.psd(np.column_stack([stages["tdi"].read(name) for name in channels]))
    model = model_psd(scenario, welch.frequency, *geometry(stages), channels)
    ratio = band_means(welch.frequency, psd, edges) / band_means(welch.frequency, model, edges)
    np.testing.assert_allclose(np.sqrt(ratio), 1, atol=0.12)
