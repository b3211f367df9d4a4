"""The release study, as a user runs it."""

import pickle

import numpy as np
import pytest
import xarray as xr

from dragfree.pipeline.schedule.executor import Executor
from dragfree.studies import load_settings
from dragfree.studies.framework import Context
from dragfree.studies.release import capture

SHORT = {"switch_time": 300, "duration": 500, "handover.runs": 0}


class PicklingExecutor(Executor):
    def map(self, function, items, label):
        return super().map(pickle.loads(pickle.dumps(function)), pickle.loads(pickle.dumps(items)), label)


def survey(changes, workers=1):
    return capture.survey(load_settings("release", None, changes), Context(PicklingExecutor(workers), None))


def test_a_campaign_writes_its_variables_figures_and_tables(cli, tmp_path):
    done = cli("study", "release", "-o", tmp_path, "--set", "runs=2", "--set", "handover.duration=400")
    assert done.status == 0 and "Table 3" in done.out and "Table 4" in done.out
    with xr.open_dataset(tmp_path / "study.nc") as study:
        assert list(study.controller.values) == ["published", "fast"]
        assert study.captured.dims == ("controller", "run") and study.captured.all()
        assert study.settling_time.dims == study.overshoot.dims == ("controller", "run", "coordinate")
        traced = np.abs(study.pose).max(["time", "test_mass"]).values
        np.testing.assert_allclose(study.overshoot, traced, rtol=1e-3)
        np.testing.assert_allclose(study.pose_envelope.max("time"), study.overshoot.max("run"), rtol=1e-6)
        assert (study.corner_settling_time[1] < study.corner_settling_time[0]).all()
    drawn = {path.stem for path in tmp_path.glob("*.png")}
    assert drawn == {"poses", "commands", "convergence", "switch", "spacecraft", "handover"}


def test_a_run_does_not_depend_on_the_others_or_on_the_workers():
    many = survey(SHORT | {"runs": 12, "controllers": ["fast"]}, workers=2)
    few = survey(SHORT | {"runs": 2}).sel(controller=["fast"])
    xr.testing.assert_identical(many.steady_error.isel(run=[0, 1]), few.steady_error)
    assert len(np.unique(many.steady_error[0, :, 0, 0])) == 12


@pytest.mark.parametrize("rate", [16, 100])
def test_both_controllers_capture_and_hand_over_with_every_coupling_on(rate):
    changes = {"runs": 1, "handover.runs": 1, "handover.duration": 5000, "handover.rate": rate}
    ideal, coupled = survey(changes), survey(changes | {"crosstalk": 1e-3, "self_gravity": 0.5})
    assert coupled.survived_switch.all() and coupled.science_settled.all()
    np.testing.assert_allclose(coupled.overshoot, ideal.overshoot, rtol=0.02)
    slowing = (coupled.corner_settling_time / ideal.corner_settling_time).sel(controller="fast")
    assert slowing.max() < 2
    assert (coupled.overshoot != ideal.overshoot).any()


def test_a_longer_horizon_brings_the_published_controller_to_the_times_of_the_paper():
    short, long = (
        survey({"runs": 1, "controllers": ["published"], "handover.runs": 0, "horizon": horizon})
        for horizon in (10, 30)
    )
    paper = [200, 200, 400]
    assert (short.corner_settling_time.values[0, :3] / paper > 1.5).all()
    assert long.corner_settling_time.values[0, :3] == pytest.approx(paper, rel=0.4)


def test_one_case_that_escapes_is_reported():
    changes = {"initial.velocity": [[0, 0, 0], [0, -3e-4, 0]], "initial.position": [1e-4, 0, 0]}
    result = capture.run(load_settings("release", None, changes), Context(Executor(1), None))
    study, summary = result.dataset, result.tables[0]
    assert study.sizes["run"] == 1 and not study.captured.any() and "handover" not in result.figures
    assert "given case" in summary.title and ["first met it at (s)", "6.7", "6.7"] in summary.cells()
    np.testing.assert_array_equal(study.initial_pose[0, :, 0], 1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("initial.position=[0, 2e-3, 0]", ("initial.position", "outside the cage")),
        ("initial.attitude=[[0, 0, 0], [0, 0, -0.2]]", ("initial.attitude", "outside the cage")),
        ("spread.position=455", ("spread.position", "outside the cage")),
        ("initial.velocity=[23, 0, 0]", ("initial.velocity", "SI")),
        ("initial.position=[0, 0]", ("initial.position", "3 numbers")),
        ("initial.force=[nan, 0, 0]", ("initial.force", "finite")),
        ("runs=0", ("runs",)),
        ("controllers=[]", ("controllers",)),
        ("controllers=[slow]", ("controllers", "published")),
        ("duration=900", ("duration", "switch_time")),
        ("delay=2000", ("switch_time", "delay")),
    ],
)
def test_bad_settings_are_refused(cli, tmp_path, change, words):
    assert cli("study", "release", "-o", tmp_path / "out", "--set", change).refused(*words)
    assert not (tmp_path / "out").exists()
