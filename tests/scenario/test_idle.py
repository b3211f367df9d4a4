"""Who is told of the settings that have no effect, how often, and in what words."""

import logging
from pathlib import Path

import pytest

import dragfree
from dragfree import Scenario
from dragfree.pipeline.grid.request import grid_for, idle_in_grid
from dragfree.scenario.idle import idle_settings
from dragfree.scenario.presets import PRESETS
from dragfree.studies import STUDIES, load_settings
from dragfree.studies.framework import idle_in_study
from tests.orbits.forms import Form, save_columns, save_oem
from tests.orbits.test_sources import DAY, LISA

PEER = Path(__file__).parents[1] / "data" / "peer"
LAW = {"num": [0.02, 4e-4], "den": [3.2, 1]}
STILL = {"duration": 100, "dynamics.solver": "none"}
SET_STILL = [word for key, value in STILL.items() for word in ("--set", f"{key}={value}")]


def idle(changes, sweep=None, seeds=None):
    scenario = Scenario.load("science", changes)
    return idle_in_grid(scenario, grid_for(scenario, seeds, sweep))


@pytest.fixture
def warnings(caplog, monkeypatch):
    """Gives those that were logged since it was last called."""
    monkeypatch.setattr(logging.getLogger("dragfree"), "propagate", True)

    def since():
        found = [message for message in caplog.messages if "no effect" in message]
        caplog.clear()
        return found

    return since


@pytest.mark.parametrize("preset", PRESETS)
def test_presets_and_their_printed_files_are_silent(preset, tmp_path):
    (tmp_path / "all.toml").write_text(Scenario.load(preset).to_toml())
    assert (
        idle_settings([Scenario.load(preset)]) == idle_settings([Scenario.load(tmp_path / "all.toml")]) == {}
    )


@pytest.mark.parametrize("name", STUDIES)
def test_the_defaults_of_studies_are_silent(name):
    assert idle_settings(load_settings(name).variants()) == {}


def test_a_bandwidth_is_idle_only_once_all_its_loops_have_laws():
    assert idle({"control.drag_free": 0.1, "control.laws.x1": LAW}) == {}
    assert idle({"control.drag_free": 0.1, "control.laws": {"x1": LAW, "x2": LAW}}) == {
        "control.drag_free": "the built-in law gives way to control.laws.x1, control.laws.x2"
    }


def test_diagnostics_act_in_a_lean_run_whose_chunks_they_fill():
    assert not idle({"output.keep": ["tdi"], "output.diagnostics": []})


def test_an_entry_is_named_where_the_others_act():
    changes = {"noise.tables.thrust": "asd.csv", "noise.thrust.1": 1e-6, "noise.thrust.4": 1e-6}
    assert idle(changes) == {"noise.thrust[1]": "noise.tables.thrust takes the place of the level"}
    assert idle({"noise.tables.laser": "asd.csv", "noise.sources": []}) == {
        "noise.tables.laser": "noise.sources lacks 'laser'"
    }


def test_a_shared_value_is_idle_only_if_no_mosa_uses_it():
    off = {f"overrides.sc{n}.noise.sources": [] for n in (1, 2, 3)}
    assert idle({"noise.laser": 3, **dict([*off.items()][:2])}) == {}
    assert idle({"noise.laser": 3, **off}) == {"noise.laser": "noise.sources lacks 'laser'"}
    masses = {f"overrides.sc{n}.spacecraft.mass": 1600 for n in (1, 2, 3)}
    assert idle({"spacecraft.mass": 1400, **masses}) == {
        "spacecraft.mass": "overrides give each MOSA another value"
    }


def test_overrides_are_judged_on_their_own_spacecraft_or_mosa():
    levels = {"overrides.mosa12.noise.isi": 1e-11, "overrides.mosa23.noise.isi": 1e-11}
    assert idle({"overrides.sc2.noise.sources": [], **levels}) == {
        "overrides.mosa23.noise.isi": "noise.sources lacks 'readout'"
    }
    assert idle({"noise.tables.isi": "asd.csv", **levels}) == {}  # a level replaces an inherited table
    both = {"overrides.sc1.noise.isi": 2e-11, "overrides.mosa13.noise.isi": 1e-11, **levels}
    assert [*idle(both)] == ["overrides.sc1.noise.isi"]
    assert idle({"overrides.sc1.noise.sources": ["clock"], "tdi.clock_correction": False}) == {}


def test_a_sweep_warns_of_what_acts_at_none_of_its_points():
    assert idle({"recovery.dwell": 5}, {"recovery.strategy": ["none", 2]}) == {}
    assert idle({}, {"recovery.dwell": [5, 20]}) == {"recovery.dwell": "recovery.strategy is 'none'"}
    assert [*idle({"noise.laser": 5, "seed": 7}, {"noise.laser": [30, 300]}, [1, 2])] == [
        "noise.laser",
        "seed",
    ]


def test_orbit_files_that_state_their_unit_need_none(tmp_path):
    form = Form()
    files = save_oem(tmp_path, lambda craft: [form.segment(craft, [DAY * n for n in range(9)])])
    assert [*idle({"orbits": files | {"unit": "km", "step": 5.0}})] == ["orbits.step", "orbits.unit"]
    assert idle({"orbits": save_columns(tmp_path, LISA, DAY, 9)}) == {}


@pytest.mark.parametrize(
    ("study", "changes", "keys"),
    [
        ("release", {"runs": 3, "spread.position": 1e-4}, []),
        (
            "release",
            {"runs": 3, "spread.position": 1e-4, "initial.stiffness": 1},
            ["runs", "spread.position"],
        ),
        ("release", {"horizon": 20, "controllers": ["fast"]}, ["horizon"]),
        ("release", {"handover.runs": 0, "handover.rate": 20}, ["handover.rate"]),
        ("formation-debris", {"thrusters.law": "rate_loop", "thrusters.scale": 3}, ["thrusters.scale"]),
        ("formation-attitude", {"thrusters.law": "rate_loop", "thrusters.scale": 3}, []),
        ("recovery-stress", {"recovery.gains": "virdis", "recovery.hinf_crossover": 0.1}, []),
        ("recovery-stress", {"recovery.gains": "virdis", "strategies": [1]}, ["recovery.gains"]),
        ("meteoroid-population", {"meteoroids.pathfinder_index": 0.8}, []),
        ("jitter-suppression", {"tdi.use_tmi": False, "tdi.generation": 1}, ["tdi.use_tmi"]),
        ("noise-budget", {"glitches.population": "pathfinder"}, ["glitches.population"]),
    ],
)
def test_the_settings_of_studies(study, changes, keys):
    assert [*idle_in_study(study, load_settings(study, None, changes))] == keys


def test_the_command_warns_once_for_a_grid_and_never_on_reading(cli, tmp_path):
    more = ["--set", "couplings.ttl=1e-3", "--set", "control.attitude=0.1", "--until", "frames"]
    done = cli("run", "-o", tmp_path, *SET_STILL, *more, "--seeds", "1-2", "--sweep", "noise.laser=[3, 30]")
    assert done.status == 0 and [line for line in done.err.splitlines() if "no effect" in line] == [
        "couplings.ttl, control.attitude: have no effect, since dynamics.solver is 'none'."
    ]
    assert "no effect" not in cli("info", tmp_path).err


@pytest.mark.usefixtures("rough_figures")
def test_stage_and_report_do_not_repeat_what_the_run_said(cli, tmp_path):
    assert "couplings.ttl" in cli("run", "-o", tmp_path, *SET_STILL, "--set", "couplings.ttl=1e-3").err
    done = cli("stage", "tdi", tmp_path, "--set", "tdi.calibrated=false")
    assert "tdi.calibrated: has no effect" in done.err and "couplings.ttl" not in done.err
    report = cli("report", tmp_path)
    assert report.status == 0 and "no effect" not in report.err


def test_python_is_warned_once_for_each_scenario(warnings):
    scenario = Scenario.load("science", STILL | {"hardware.thrust_limit": 1e-3})
    assert not warnings()
    for _ in range(2):
        dragfree.noise_covariance(scenario, 1e-3)
        dragfree.sensitivity(scenario, 1e-3)
    assert warnings() == ["hardware.thrust_limit: has no effect, since dynamics.solver is 'none'."]
    dragfree.run(scenario, workers=1)
    assert len(warnings()) == 1


def test_a_template_uses_the_pulse_and_says_nothing_of_its_own_variants(warnings):
    scenario = Scenario.load("science", {"meteoroids.pulse": 0.1, "noise.dws": 1e-10, "recovery.dwell": 3})
    dragfree.impact_template(scenario, {"time": 100, "momentum": [1e-6, 0, 0]}, after=50)
    assert warnings() == ["recovery.dwell: has no effect, since recovery.strategy is 'none'."]


@pytest.mark.usefixtures("rough_figures")
def test_a_study_warns_of_the_settings_and_not_of_its_cases(cli, tmp_path):
    changes = ["duration=4e3", "noise.thrust.0=3e-7", "couplings.stiffness=1", "recovery.dwell=3"]
    done = cli("study", "jitter-suppression", "-o", tmp_path, *(f"--set={each}" for each in changes))
    assert done.status == 0 and [line for line in done.err.splitlines() if "no effect" in line] == [
        "recovery.dwell: has no effect, since recovery.strategy is 'none'."
    ]


def test_an_import_warns_of_the_changes_and_not_of_the_metadata(warnings):
    dragfree.import_measurements(
        PEER / "measurements.h5", changes={"control.attitude": 0.1}, until="beatnotes"
    )
    assert warnings() == ["control.attitude: has no effect, since dynamics.solver is 'none'."]
