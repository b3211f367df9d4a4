"""Moments of inertia that no body has are not flown, but a stored run that holds them opens."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import dragfree
from dragfree import InputError, Scenario
from dragfree.stages import dynamics
from dragfree.studies import load_settings

IMPOSSIBLE = [80.0, 800.0, 1000.0]
TURN = Rotation.from_rotvec([0.5, 0.6, 0.7]).as_matrix()
#: Its diagonal alone could be a body's.
TENSOR = TURN @ np.diag(IMPOSSIBLE) @ TURN.T


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"spacecraft.inertia": IMPOSSIBLE}, "spacecraft.inertia: no body has .* 80, 800 and 1000"),
        ({"spacecraft.inertia": TENSOR}, "spacecraft.inertia: no body has .* 80, 800 and 1000"),
        ({"overrides.sc2.spacecraft.inertia": IMPOSSIBLE}, r"overrides.sc2\): spacecraft.inertia"),
        ({"overrides.mosa32.spacecraft.mosa_inertia": 995}, "mosa32.*mosa_inertia: the two MOSAs have 1005"),
        ({"dynamics.moving_centre_of_mass": True, "spacecraft.mosa_inertia": 7}, "at least 7.2 kg"),
        ({"dynamics.changing_inertia": True, "spacecraft.inertia": [500, 1000, 500]}, "beside the two MOSAs"),
    ],
)
def test_they_are_refused_before_a_flight(changes, words, tmp_path):
    with pytest.raises(InputError, match=words):
        dragfree.run(Scenario.load("science", changes), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_they_are_refused_by_the_models():
    scenario = Scenario(spacecraft={"inertia": IMPOSSIBLE})
    with pytest.raises(InputError, match="no body has"):
        dragfree.linear_model(scenario)
    with pytest.raises(InputError, match="no body has"):
        dragfree.impact_template(scenario, {"time": 100, "momentum": [1e-6, 0, 0]})
    with pytest.raises(InputError, match="no body has"):
        dragfree.noise_covariance(scenario, 1e-3)


def test_a_flat_plate_is_a_body():
    assert dynamics.layout(Scenario(spacecraft={"inertia": TURN @ np.diag([400, 600, 1000]) @ TURN.T}))


def test_the_formation_controller_too_must_know_a_body():
    changes = {"satellite.inertia": [60, 580, 649], "satellite.inertia_error": np.diag([50, 0, 0])}
    with pytest.raises(InputError, match="satellite: inertia is no rigid body's"):
        load_settings("formation-attitude", None, changes)


@pytest.mark.usefixtures("rough_figures")
def test_a_run_that_was_stored_with_them_still_opens(cli, tmp_path, monkeypatch):
    scenario = Scenario(duration=100, dynamics={"warmup": 400}, spacecraft={"inertia": IMPOSSIBLE})
    with monkeypatch.context() as released:
        released.setattr(Scenario, "check_inertias", lambda self: None)
        dragfree.run(scenario, tmp_path, workers=1)
    with dragfree.open_run(tmp_path) as run:
        assert run.scenario == scenario and not run.stale and run.tdi.X.size == 400
    assert [cli(command, tmp_path).status for command in ("info", "verify", "report")] == [0, 0, 0]
