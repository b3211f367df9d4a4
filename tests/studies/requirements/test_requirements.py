"""The study requirements: its verdicts against closed forms, models and plain runs, and its refusals."""

import numpy as np
import pytest
import xarray as xr

import dragfree
from dragfree import InputError, Scenario
from dragfree.numerics.filters import anti_alias_gain
from dragfree.pipeline.schedule.executor import Executor
from dragfree.scenario.idle import idle_settings
from dragfree.stages import STAGES, stage
from dragfree.stages.memory import simulate
from dragfree.studies import load_settings
from dragfree.studies.budget.comparison import widened
from dragfree.studies.framework import Context, scenario_in
from dragfree.studies.requirements import campaign, spectra
from dragfree.studies.requirements.campaign_display import failures_table, summary_table
from dragfree.studies.requirements.limits import limits_of, mission_of
from dragfree.tdi.welch import Welch

SHORT = {"duration": 2000.0, "dynamics.warmup": 1000.0, "campaign.seeds": 1}
NAME = "<b>$x^$ =1+1"
SOUND = SHORT | {
    "seed": 7,
    "dispersions": {"spacecraft.mass": 0.05, "hardware.thruster_lag": 0.2},
    "requirements": [{"name": NAME, "channel": "sc_attitude", "limit": 1e-10, "band": [0.02, 0.5]}],
}


def judged(changes):
    with Executor(1) as executor:
        return campaign.judged(load_settings("requirements", None, SHORT | changes), Context(executor, None))


def only(*requirements):
    listed = [{"name": each["channel"]} | each for each in requirements]
    return {"campaign.mission": "none", "requirements": listed}


def test_a_campaign_has_the_margins_of_closed_forms_and_of_a_plain_run(cli, tmp_path):
    settings = load_settings("requirements", None, SOUND)
    (tmp_path / "s.toml").write_text(settings.to_toml(), "utf-8")
    out = tmp_path / "out"
    outcome = cli("study", "requirements", "--settings", tmp_path / "s.toml", "-o", out, "--workers", 1)
    assert outcome.status == 0 and cli("verify", out).status == 0
    page = (out / "report.html").read_text("utf-8")
    assert "&lt;b&gt;$x^$ =1+1" in page and "<b>$" not in page and "those for LISA" in page
    study = xr.load_dataset(out / "study.nc")
    assert study.passed.dims == study.margin.dims == ("requirement", "seed") and study.passed.dtype == bool
    study, scenario = study.sel(seed=7), scenario_in(settings)
    assert list(study.requirement.values[~study.passed]) == [NAME]
    assert study.driver.sel(requirement=NAME) == "the design"

    assert float(study.margin.sel(requirement="tm_acceleration")) == pytest.approx(1 - 2.4 / 3, 1e-3, 0)
    phases = [dragfree.margins(scenario, spacecraft=n).phase_margin.min() for n in (1, 2, 3)]
    each = study.spacecraft_margin.sel(requirement="phase_margin")
    np.testing.assert_allclose(30 * (1 + each), phases, rtol=1e-4, atol=0)
    assert np.ptp(phases) > 0.3 and study.margin.sel(requirement="phase_margin") == each.min()

    flown = simulate(scenario, "dynamics")["dynamics"]
    np.testing.assert_array_equal(study.drawn_mass, flown.drawn_mass)
    widest = float(np.abs(flown.mosa_pointing).max()) / scenario.hardware.dws_range
    assert float(study.value.sel(requirement="sensor_range")) == pytest.approx(widest, 0.01, 0)
    ratio = (
        study.power_ratio.sel(band_frequency=slice(0.1, None)).mean("band_frequency").dropna("requirement")
    )
    np.testing.assert_allclose(ratio, np.ones(4), rtol=0.06, atol=0)


def test_a_failure_is_traced_to_its_dispersion_and_an_unstable_draw_is_a_failed_row():
    dispersions = {"hardware.thruster_delay": 1.0, "spacecraft.mass": 0.01}
    changes = {"hardware.thruster_delay": 0.2, "dispersions": dispersions, "duration": 100.0}
    study = judged(
        changes | only({"channel": "phase_margin", "limit": 30}) | {"campaign.seeds": 2, "seed": 22}
    )
    row, longest = study.isel(requirement=0), study.drawn_thruster_delay.max("spacecraft")
    assert row.nominal_margin > 0 and row.judged.all() and not row.passed.any()
    assert list(row.driver.values) == ["hardware.thruster_delay"] * 2
    unstable = row.margin.isnull().values
    assert unstable.sum() == 1 and "doubles every" in row.cause.values[unstable][0]
    # The loops cross over at 0.2 Hz, where a delay costs 72 degrees a second.
    lost = 30 * (row.nominal_margin - row.margin[~unstable])
    np.testing.assert_allclose(lost, 72 * (longest[~unstable] - 0.2), rtol=0.05, atol=0)
    assert longest[unstable] > 46.5 / 72
    np.testing.assert_allclose(
        row.margin_without.sel(dispersion="hardware.thruster_delay"), row.nominal_margin, rtol=0.1, atol=0
    )
    assert [cells[:2] for cells in failures_table(study).rows] == [["all", 23], ["phase_margin", 22]]


def test_a_spacecraft_that_a_run_could_not_trim_passes_nothing():
    weak = {"hardware.thrusters": "redundant", "overrides.sc2.as_built.hardware.thrust_limit": 2e-5}
    changes = weak | {"duration": 100.0, "dynamics.warmup": 400.0}
    row = judged(changes | only({"channel": "phase_margin", "limit": 30})).isel(requirement=0, seed=0)
    assert not row.passed and row.spacecraft_margin.isnull().values.tolist() == [False, True, False]
    assert "to hold the sunlight" in row.cause.item()


def test_a_test_mass_at_its_cage_fails_its_own_spacecraft_alone():
    push = {"spacecraft": 2, "coordinate": "y1", "amplitude": 1e-6, "frequency": 1e-3, "start": 0.0}
    study = judged(
        {"duration": 600.0, "disturbances": [push]} | only({"channel": "sensor_range", "limit": 1})
    )
    row = study.isel(requirement=0, seed=0)
    assert not row.passed and row.judged and row.worst_spacecraft == 2 and "cage" in row.cause.item()
    assert (row.spacecraft_margin.sel(spacecraft=[1, 3]) > 0.9).all()


def test_a_line_that_only_the_flight_has_fails_and_what_it_cannot_resolve_is_not_passed():
    amplitude, welch = 1e-8, Welch(4000)
    line = {"spacecraft": 3, "coordinate": "x2", "amplitude": amplitude, "frequency": 0.03}
    mask = {"channel": "x2", "limit": 2e-9}
    wide, narrow = {"name": "wide", "channel": "Theta", "limit": 1e-8}, {"name": "narrow", "band": [0.01, 1]}
    study = judged({"guidance": [line]} | only(mask, wide, wide | narrow, {"channel": "X", "limit": 1e-15}))
    assert [row[1] for row in summary_table(study).rows] == ["FAIL", "NOT JUDGED", "pass", "NOT JUDGED"]
    study = study.isel(seed=0)
    assert list(study.passed.values) == [False, False, True, False]
    assert list(study.judged.values) == [True, False, True, False]
    row = study.sel(requirement="x2")
    assert row.model_margin > 0.8 and row.basis == "flight" and row.worst_spacecraft == 3
    loop = dragfree.linear_model().closed_loop.select("guidance_x2", "x2")
    expected = amplitude * abs(loop.response(0.03).item()) / np.sqrt(2 * welch.resolution)
    assert float(row.value) == pytest.approx(expected, 0.01, 0)
    assert float(row.worst_frequency) == pytest.approx(0.03, 1e-9, 0)
    assert "spectra.segment of 1e+05 s" in study.cause.sel(requirement="wide").item()


@pytest.mark.parametrize("factor", [1.0, 2.0])
def test_scatter_does_not_refute_a_model_and_twice_the_power_does(factor):
    welch, samples = Welch(2000), 8000
    estimator = spectra.estimator_of(welch, samples, [])
    series = np.random.default_rng(1).standard_normal((samples, 300)) * np.sqrt(2 * factor)
    white = np.ones((1, 300)) / anti_alias_gain(widened(welch))[:, None] ** 2
    found = spectra.compared(estimator, ["x1"] * 300, welch.psd(series), white)
    assert found.ratio.max() > 1.5 and found.ratio[-1].mean() == pytest.approx(factor, 0.02, 0)
    assert found.excess[-1].all() if factor > 1 else not found.excess.any()


def test_a_mask_is_read_in_its_units_from_beside_its_scenario(tmp_path):
    (tmp_path / "mask.csv").write_text("frequency [mHz],asd [nrad/sqrt(Hz)]\n1,100\n100,1\n")
    (tmp_path / "s.toml").write_text(
        '[[requirements]]\nname = "mosa_pointing"\nchannel = "H"\nlimit = "mask.csv"'
    )
    given = Scenario.load(tmp_path / "s.toml").requirements
    limits = limits_of(given, "lisa")
    assert len(limits) == len(limits_of([], "lisa")) and limits[2].channel == "H"
    np.testing.assert_allclose(
        [*limits[2].band, *limits[2].at(np.array([0.01]))], [1e-3, 0.1, 1e-8], 1e-12, 0
    )
    for change, words in (({"band": [1e-4, 0.1]}, r"\[0\].band"), ({"channel": "x1"}, r"\[0\].limit.*nrad")):
        with pytest.raises(InputError, match=words):
            limits_of([given[0].model_copy(update=change)], "none")


def test_each_mission_has_its_own_limit_on_acceleration():
    levels = {}
    for preset, light_time in (("science", 8.3), ("taiji", 10.0), ("tianqin", 0.58)):
        mission = mission_of(Scenario.load(preset), light_time)
        assert mission == mission_of(Scenario(orbits={"files": ["some.oem"]}), light_time)
        limit = limits_of([], mission)[0]
        levels[limit.source.split()[0]] = float(limit.at(np.array([8e-3]))[0])
    lisa = 3e-15 * np.sqrt(2 * (1 + 0.05**2))
    assert levels == pytest.approx(
        {"LISA": lisa, "Taiji": lisa, "TianQin": 1e-15 * np.sqrt(81 / 80)}, 1e-4, 0
    )


def test_requirements_change_no_stage_and_a_run_says_so():
    plain, limited = Scenario(), Scenario(requirements=SOUND["requirements"])
    assert all(stage(name).settings(plain) == stage(name).settings(limited) for name in STAGES)
    assert list(idle_settings([limited])) == ["requirements"]
    assert idle_settings([load_settings("requirements", None, SOUND)]) == {}


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ('name = "a", channel = "sc_atitude", limit = 1e-8', ["requirements[0].channel", "sc_attitude"]),
        ('name = "a", channel = "H", limit = 0', ["requirements[0].limit", "positive"]),
        ('name = "a", channel = "H", limit = true', ["requirements[0].limit"]),
        ('name = "a", channel = "H", limit = "none.csv"', ["requirements[0].limit", "no such file"]),
        ('name = "a", channel = "H", limit = 1, band = [1, 0.1]', ["requirements[0].band"]),
        ('name = "a", channel = "H", limit = 1, band = [0.1, 5]', ["requirements[0].band"]),
        ('name = " ", channel = "H", limit = 1', ["requirements[0].name"]),
        ('name = "a", channel = "gain_margin", limit = "a.csv"', ["requirements[0].limit", "a number"]),
        ('name = "a", channel = "gain_margin", limit = 6, band = [0.1, 1]', ["requirements[0].band"]),
        ('name = "a", channel = "sensor_range", limit = 80', ["requirements[0].limit", "at most 1"]),
        ('name = "a", channel = "H", limit = 1}, {name = "a", channel = "H", limit = 2', ["same name"]),
    ],
)
def test_a_bad_requirement_is_refused_by_its_key(cli, tmp_path, entry, words):
    assert cli("study", "requirements", "-o", tmp_path / "out", f"--set=requirements=[{{{entry}}}]").refused(
        *words
    )
    assert not (tmp_path / "out").exists()


def test_an_unstable_design_is_refused_and_a_preset_can_be_the_settings(cli, tmp_path):
    arguments = "study", "requirements", "--settings", "mission"
    assert "thruster_delay = 0.2" in cli(*arguments, "--init").out
    assert cli(*arguments, "-o", tmp_path / "out", "--set=control.attitude=2").refused("control.attitude")
