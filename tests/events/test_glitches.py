"""Glitches as forces on a test mass."""

import numpy as np
import pytest

import dragfree
from dragfree import Scenario
from dragfree.constellation import MOSAS
from dragfree.events.glitches import Shapelets, glitch_loads
from dragfree.stages.memory import compute_stages

QUIET = Scenario(duration=400, noise={"sources": []}, dynamics={"warmup": 400})
EVENT = {"time": 100.03, "mosa": "32", "velocity": 2e-12, "decay": 10.0}


def one(time, decay):
    return Shapelets(np.array([time]), np.array([12]), np.array([3.0]), np.array([decay]))


@pytest.mark.parametrize("decay", [0.0, 1e-7, 0.01, 0.45, 200.0])
@pytest.mark.parametrize("time", [0.0, 5.0, 5.03, 3e7 + 0.03])
def test_the_impulse_and_its_centroid_are_exact(time, decay):
    first = int(time * 16) - 3
    steps, loads = glitch_loads(one(time, decay), 16, first, first + 100_000)
    mean, change = loads.T / 16
    assert mean.sum() == pytest.approx(3.0, rel=1e-12)
    centroid = (mean @ (steps + 0.5 - time * 16) + change.sum() / 12) / 3.0 / 16
    assert centroid == pytest.approx(2 * decay, abs=1e-8)


def test_the_loads_do_not_depend_on_the_span():
    whole = glitch_loads(one(2.01, 3.0), 16, 0, 2000)
    parts = [glitch_loads(one(2.01, 3.0), 16, *span) for span in ((0, 33), (33, 700), (700, 2000))]
    for column, pieces in zip(whole, zip(*parts)):
        np.testing.assert_array_equal(column, np.concatenate(pieces))


@pytest.mark.parametrize("solver", ["rk4", "linear", "none"])
def test_the_test_mass_follows_the_closed_form_and_the_spacecraft_follows_it(solver):
    changes = {"dynamics.solver": solver, "overrides.mosa32.spacecraft.test_mass": 2.5}
    quiet, pushed = (
        compute_stages(QUIET.replace(changes | {"glitches.events": events}), "dynamics")["dynamics"]
        for events in ([], [EVENT])
    )
    housing, inside = (pushed.read(n) - quiet.read(n) for n in ("housing_velocity", "tm_velocity"))
    age = np.maximum(np.arange(len(housing)) / 4 - 100.03, 0) / 10
    own = MOSAS.index("32")
    expected = np.outer(2e-12 * (1 - (1 + age) * np.exp(-age)), np.arange(6) == own)
    np.testing.assert_allclose(housing + inside, expected, atol=2e-15)
    assert housing[-1, own] == pytest.approx(0.0 if solver == "none" else 2e-12, abs=2e-14)


def test_a_run_stores_its_glitches_and_chunks_change_nothing(tmp_path):
    scenario = QUIET.replace({"glitches.events": [EVENT, {**EVENT, "time": 20, "mosa": 12, "decay": 0}]})
    with dragfree.run(scenario.replace({"execution.chunk": 110}), tmp_path / "run", workers=1) as run:
        assert run.scenario.glitches == scenario.glitches
        assert run.dynamics.glitch_time.values.tolist() == [20, 100.03]
        assert run.dynamics.glitch_mosa.values.tolist() == [12, 32]
        whole = compute_stages(scenario, "dynamics")["dynamics"]
        np.testing.assert_array_equal(run.dynamics.tm_velocity, whole.read("tm_velocity"))


@pytest.mark.parametrize(("key", "value"), [("time", 400), ("mosa", "11"), ("decay", -1), ("velocity", "1")])
def test_bad_events_are_named(key, value):
    with pytest.raises(dragfree.InputError, match=rf"glitches.events\[0\].{key}"):
        QUIET.replace({"glitches.events": [EVENT | {key: value}]})
