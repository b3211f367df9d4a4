"""The whole measurement chain and its processing, against the ideal instrument with the same draws."""

import gc

import h5py
import numpy as np
import pytest
from scipy.constants import c
from scipy.signal import welch

import dragfree
from dragfree import InputError, Scenario
from dragfree.budget.model import model_psd
from dragfree.constellation import CENTRAL_FREQUENCY
from dragfree.noise.sources import CHAIN_SOURCES
from dragfree.numerics.filters import anti_alias_gain
from dragfree.scenario.chain import CHAIN_SECTIONS
from dragfree.stages import beatnotes, tdi
from dragfree.stages.memory import Memory, compute_stage, compute_stages
from dragfree.stages.spectra import geometry
from dragfree.tdi.welch import band_means

CHAIN = Scenario.load("end-to-end", {"duration": 3000, "dynamics.solver": "none"})
BANDS = ((3e-3, 1e-2), (1e-2, 0.1), (0.1, 0.9))
AWKWARD = {
    "lasers.lock": "N6-32",
    "clocks.offset": [3, -100, 40.3],
    "ranging": {"ambiguity": 3e5, "bias": [1e-6, 0, 0, -2e-6, 0, 0]},
    "electronics": {"isi": [0.1, 0.2, 0, 0, 0.01, 0.3], "tmi": [0.01] * 6},
}


def ideal(scenario):
    return scenario.switched(off=CHAIN_SOURCES).replace({name: {} for name in CHAIN_SECTIONS})


def series(scenario, name="X"):
    return compute_stages(scenario, "tdi")["tdi"].read(name)


def spectrum(values):
    return welch(values, 4, ("kaiser", 14), 4000, 3000, detrend=False)


def over(values, expected, bands=BANDS):
    """Amplitude ratios in bands, to another series or to a function that gives a PSD."""
    f, psd = (part[1:] for part in spectrum(values))
    other = expected(f) if callable(expected) else spectrum(expected)[1][1:]
    chosen = [(f > low) & (f < high) for low, high in bands]
    if callable(expected):  # weigh every bin alike, but for those in nulls
        chosen = [each & (other >= np.median(other[each])) for each in chosen]
        return np.sqrt([np.mean(psd[each] / other[each]) for each in chosen])
    return np.sqrt([psd[each].sum() / other[each].sum() for each in chosen])


@pytest.fixture(scope="module")
def floor():
    return compute_stages(ideal(CHAIN), "tdi")["tdi"]


@pytest.mark.parametrize(
    "changes", [{}, {"lasers.lock": "six"}, {"lasers.lock": "three"}, {"lasers.lock": "N3-21"}, AWKWARD]
)
def test_the_processing_comes_down_to_the_ideal_instrument(floor, changes):
    found = compute_stages(CHAIN.switched(off=["modulation"]).replace(changes), "tdi")["tdi"]
    for name in "XYZ":
        ratios = over(found.read(name), floor.read(name))
        np.testing.assert_array_less(np.abs(ratios - 1), [0.02, 0.01, 0.01])


def test_what_the_ground_does_not_know_or_correct_stays_in(floor):
    assert over(series(CHAIN.replace({"tdi.clock_correction": False})), floor.read("X"))[0] > 10
    for key in ("ranging", "electronics"):
        blind = CHAIN.replace({key: AWKWARD[key], "lasers.lock": "six", "tdi.calibrated": False})
        assert over(series(blind), floor.read("X"))[1] > 3


def test_the_ambiguity_is_resolved_where_the_time_correlations_are_many_codes_off():
    coarse = CHAIN.replace({"noise.time_correlation": 1e-2, "ranging.ambiguity": 3e5, "duration": 1000})
    found, expected = (series(each, "Y") for each in (coarse, coarse.replace({"ranging.ambiguity": 0})))
    assert np.std(found - expected) < 1e-3 * np.std(expected)


def test_clocks_minutes_off_at_the_end_of_a_year():
    late = CHAIN.replace({"duration": 3.2e7, "clocks.drift": [4e-6, -5e-6, 1e-7], "lasers.lock": "N6-12"})
    stages = compute_stages(late, "orbits")
    first = 4 * 32_000_000 - 8000

    def end_of(scenario):
        class Still:
            def read(self, name, span):
                assert span[1] <= dragfree.stages.dynamics.layout(scenario).clock.span[1]
                return np.zeros((span[1] - span[0], 6), bool if name == "pointing_lost" else float)

        layout = beatnotes.layout(scenario)
        span = first - layout.clock.before, layout.clock.span[1]
        layout.clock = layout.clock._replace(before=-span[0])
        beats = Memory(layout)
        beats.write(beatnotes.compute(scenario, stages | {"dynamics": Still()}, span))
        inputs = stages | {"beatnotes": beats}
        return tdi.in_hertz(scenario, inputs, ("Y",), (first - 800, first + 8100))[0, 800:-100]

    np.testing.assert_allclose(over(end_of(late), end_of(ideal(late)), BANDS[1:]), 1, atol=0.03)


def test_raw_noises_have_their_levels():
    def raw(source, name, mosa=0):
        scenario = CHAIN.replace({"noise.sources": [source], "lasers.lock": "six", "duration": 8000})
        beats = compute_stages(scenario, "beatnotes")["beatnotes"]
        return (beats.read(name) - (beats.read("delay") if name == "pseudorange" else 0))[:, mosa]

    def in_hertz(level, f):
        return level * 2 * np.pi * f * CENTRAL_FREQUENCY / c

    cases = [
        (raw("clock", "rfi"), lambda f: 16e6 * 6.32e-14 / np.sqrt(f)),
        (raw("modulation", "rfi_sideband"), lambda f: 2.4e9 * np.hypot(5.2e-14, 5.2e-13) * f ** (1 / 3)),
        (raw("ranging", "pseudorange"), lambda f: 3e-9),
        (raw("reciprocal_backlink", "tmi"), lambda f: in_hertz(1.7e-9, f)),
        (raw("readout", "isi_sideband"), lambda f: in_hertz(1.25e-11, f) * np.hypot(1, (2e-3 / f) ** 2)),
    ]
    for values, asd in cases:
        ratios = over(
            values, lambda f, asd=asd: (asd(f) * anti_alias_gain(f)) ** 2, ((0.01, 0.2), (0.2, 1.0))
        )
        np.testing.assert_allclose(ratios, 1, atol=0.06)


def test_time_correlations_scatter_about_the_clocks():
    scenario = CHAIN.replace({"duration": 3e7, "clocks.proper_time": False, "clocks.offset": [0, 7, 0]})
    variables = beatnotes.layout(scenario).variables
    t = variables["correlation"].values
    clock = 7 + 6.25e-7 * t + 1e-14 * t**2 + 2.25e-23 * t**3
    assert np.sqrt(np.mean((variables["time_correlation"].values[:, 1] - clock) ** 2)) == pytest.approx(
        1e-3, 0.1
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"noise.sources": ["clock"], "tdi.clock_correction": False},
        {
            "noise.sources": ["modulation"],
            "lasers.lock": "N4-23",
            "overrides.mosa23.noise.modulation": [5e-13] * 6,
        },
    ],
)
def test_the_model_holds_each_noise_alone(changes):
    scenario = CHAIN.replace({"duration": 1e4, "tdi.combinations": ["alpha"], **changes})
    stages = compute_stages(scenario, "tdi")
    for name in ("X", "alpha"):
        ratios = over(
            stages["tdi"].read(name),
            lambda f, name=name: model_psd(scenario, f, *geometry(stages), (name,))[:, 0],
            ((5e-3, 0.1), (0.1, 0.8)),
        )
        np.testing.assert_allclose(ratios, 1, atol=0.08)


@pytest.mark.parametrize(
    ("changes", "eta"),
    [
        ({"tdi.generation": 1}, "eta_21"),  # the errors of the clocks' fits triple zeta
        ({"lasers.lock": "N6-12", "noise.sources": ["laser", "readout", "backlink"]}, "eta_21"),
        ({"lasers.lock": "N2-12", "noise.sources": ["clock"]}, "eta_32"),
    ],
)
def test_the_model_holds_zeta_and_the_etas_of_locked_links(changes, eta):
    scenario = CHAIN.replace({"duration": 1e4, "tdi.combinations": ["zeta", "eta"], **changes})
    spectra = compute_stages(scenario)["spectra"].dataset().sel(channel=["zeta", eta])
    measured, model = (
        band_means(spectra.frequency.values, each.values, np.array([0.02, 0.2, 0.8]))
        for each in (spectra.psd, spectra.model_psd)
    )
    np.testing.assert_allclose(np.sqrt(measured / model), 1, atol=0.08)


@pytest.mark.parametrize(("off", "allowed"), [([], 3e-3), (["time_correlation"], 2e-6)])
def test_a_wave_keeps_its_amplitude_and_its_time(tmp_path, off, allowed):
    time = np.arange(8e4, 9.5e4)
    with h5py.File(tmp_path / "wave.h5", "w") as file:
        file.attrs.update(t0=time[0], dt=1.0)
        file["tcb/y"] = 1e-15 * np.sin(2 * np.pi * 0.02 * time[:, None] + np.arange(6) ** 2)
    loud = CHAIN.replace({**AWKWARD, "gravitational_waves.file": tmp_path / "wave.h5"}).switched(off=off)
    found, expected = (compute_stages(each, "tdi")["tdi"] for each in (loud, ideal(loud)))
    tone = np.exp(-2j * np.pi * 0.02 * found.read("time")) * np.hanning(found.clock.size)
    for name in "XYZ":
        ratio = (found.read(name) @ tone) / (expected.read(name) @ tone)
        assert abs(ratio) == pytest.approx(1, abs=1e-4)
        assert abs(np.angle(ratio)) / (2 * np.pi * 0.02) < allowed


def test_an_impact_passes_through_the_locks_and_matches_its_template():
    impact = {
        "time": 100.0,
        "spacecraft": 2,
        "momentum": [9e-5, 4e-5, 0],
        "angular_momentum": [0, 1e-4, 2e-4],
    }
    struck = Scenario.load(
        "end-to-end",
        {
            "duration": 400,
            "dynamics.warmup": 1500,
            "noise.sources": [],
            "impacts": [impact],
            "couplings.ttl": Scenario.load("meteoroid").couplings.ttl,
        },
    )
    stages = compute_stages(struck, "tdi")
    isi = np.abs(stages["beatnotes"].read("isi")).max(axis=0)
    assert isi[5] < 1e-9 * isi[0]  # spacecraft 2 is a transponder, so spacecraft 1 sees its motion
    template = dragfree.impact_template(struck, impact, before=100, after=300).X.values
    assert np.linalg.norm(stages["tdi"].read("X") - template) < 1e-3 * np.linalg.norm(template)


def test_nothing_in_a_gap_or_beyond_the_telemetry_reaches_a_valid_sample():
    scenario = CHAIN.replace({**AWKWARD, "gaps": [{"start": 1400, "duration": 100}]})
    stages = compute_stages(scenario, "tdi")
    for name, variable in stages["beatnotes"].layout.variables.items():
        if variable.dims == ("time", "mosa") and name != "link_lost":
            stages["beatnotes"].read(name, None if name == "delay" else (5600, 6000))[...] = np.nan
    again, valid = compute_stage("tdi", scenario, stages), stages["tdi"].read("valid")
    whole = series(scenario.replace({"gaps": []}))
    np.testing.assert_array_equal(again.read("X"), stages["tdi"].read("X"))
    assert 100 < np.sum(~valid) / 4 < 500
    assert np.abs(again.read("X") - whole)[valid].max() < 0.01 * whole.std()


def test_chunks_and_lean_output_change_nothing_but_rounding(tmp_path):
    scenario = CHAIN.replace(AWKWARD)
    whole = compute_stages(scenario, "tdi")
    with dragfree.run(scenario.replace({"execution.chunk": 1100}), tmp_path / "a", workers=1) as run:
        for name in ("isi", "tmi_sideband", "isi_offset", "pseudorange"):
            np.testing.assert_array_equal(run.beatnotes[name], whole["beatnotes"].read(name))
        assert np.abs(run.tdi.X - whole["tdi"].read("X")).max() < 1e-4 * whole["tdi"].read("X").std()
    slow = scenario.replace({"execution.chunk": 1100, "output": {"keep": ["tdi"], "rate": 1}})
    with dragfree.run(slow, tmp_path / "b", workers=1) as run:
        assert np.abs(run.tdi.X - series(slow)).max() < 1e-3 * run.tdi.X.std()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"lasers.lock": "N7-12"}, "lasers.lock"),
        ({"clocks.drift": [1, 0, 0]}, "clocks.drift"),
        ({"clocks.drift": [1e-4, 0, 0], "duration": 1e8}, "clocks: may be"),
        ({"dynamics.warmup": 400}, "dynamics.warmup"),
        ({"tdi.engine": "pytdi"}, "tdi.engine"),
        ({"electronics.isi": [-1] * 6}, "electronics.isi"),
        ({"ranging.ambiguity": 10}, "ranging.ambiguity"),
    ],
)
def test_bad_settings_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        compute_stages(CHAIN.replace(changes), "orbits")


def test_tables_give_the_new_noises_their_spectra(tmp_path):
    for name, level in (("clock", 1e-12), ("modulation", 2e-13), ("ranging", 1e-8)):
        (tmp_path / f"{name}.csv").write_text(f"frequency,asd\n1e-4,{level}\n1,{level}\n")
    tables = {name: tmp_path / f"{name}.csv" for name in ("clock", "modulation", "ranging")}
    scenario = CHAIN.replace({"noise": {"sources": list(tables), "tables": tables}, "lasers.lock": "six"})
    stages = compute_stages(scenario.replace({"tdi.clock_correction": False}), "tdi")
    read, band = stages["beatnotes"].read, ((0.02, 0.5),)
    for values, asd in (
        (read("rfi"), 16e6 * 1e-12),
        (read("rfi_sideband") - read("rfi"), 2.4e9 * 2e-13 * np.sqrt(2)),
        (read("pseudorange") - read("delay"), 1e-8),
    ):
        assert over(values[:, 0], lambda f, asd=asd: np.full_like(f, asd**2), band) == pytest.approx(
            1, abs=0.07
        )
    x = compute_stage("tdi", scenario, stages).read("X")
    assert over(x, lambda f: model_psd(scenario, f, *geometry(stages))[:, 0], band) == pytest.approx(
        1, abs=0.08
    )


def test_covariance_and_sensitivity_follow_the_clock_correction():
    cases = ideal(CHAIN), CHAIN, CHAIN.replace({"tdi.clock_correction": False, "lasers.plan": "solved"})
    for of in (
        lambda s: dragfree.noise_covariance(s, [2e-3]).real[0, 0, 0],
        lambda s: dragfree.sensitivity(s, [2e-3])[0],
    ):
        best, corrected, uncorrected = (float(of(each)) for each in cases)
        assert best < corrected < 1.3 * best < uncorrected / 10


def test_exports_hold_processed_data_or_refuse(tmp_path):
    folder = tmp_path / "run"
    dragfree.run(CHAIN.replace({"duration": 1000}), folder, workers=1).close()
    with pytest.raises(InputError, match="--format instrument"):
        dragfree.export_measurements(folder, tmp_path / "plain.h5")
    dragfree.export_mojito(folder, tmp_path / "l1.h5")
    with h5py.File(tmp_path / "l1.h5") as file:
        eta, locked = (file[f"tdis/eta_{link}"][:] for link in ("12", "21"))
    assert abs(eta.mean()) < 100  # of an offset of megahertz
    assert locked.std() < 1e-3 * eta.std()


def test_no_series_waits_for_the_garbage_collector():
    """The commands seldom run it, so memory would grow with the duration."""
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        compute_stages(CHAIN, "tdi")
        gc.collect()
        held = [each.nbytes for each in gc.get_referents(*gc.garbage) if isinstance(each, np.ndarray)]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert sum(held) < 1e5
