"""Laws that are users' Python functions."""

import pickle
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import dragfree
from dragfree import InputError, RunError, Scenario
from dragfree.control import functions
from dragfree.control.checks import check_loops
from dragfree.control.launch import Lane, launch
from dragfree.report.page import write_report
from dragfree.scenario.signals import COORDINATES
from dragfree.spacecraft import signals as at
from dragfree.spacecraft.environment import Environment
from dragfree.spacecraft.waveforms import waveforms_of

SOURCE = """\
import math
import pathlib

pathlib.Path({mark!r}).touch()


def lead(error, state, gain):
    return gain * (error - 0.46 * state)


def step(error, state, acceleration, saturated, time, parameters):
    for i in range(len(error)):
        acceleration[i] = -lead(error[i], state[i], parameters[0])
        state[i] = 0.5 * state[i] + error[i]
    state[-2] = time
    state[-1] += saturated[0]
    if time >= 10 and parameters[1] == 1:
        state[9] = 0.0
    if time >= 10 and parameters[1] == 2:
        acceleration[0] = math.sqrt(-time)
    if time >= 10 and parameters[1] == 3:
        raise ValueError("no gain for this time")
"""
H, DT = COORDINATES.index("H"), 0.5


def matrices(gain, size=1):
    one = np.eye(size)
    return {"A": 0.5 * one, "B": one, "C": -0.46 * gain * one, "D": gain * one, "dt": DT}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("law") / "law.py"
    path.write_text(SOURCE.format(mark=str(path.with_name("mark"))))
    return path


def function(file, gain=0.3, fault=0, size=1):
    return {"function": f"{file}:step", "states": size + 2, "parameters": [gain, fault], "dt": DT}


def flight_of(*laws, step=0, **settings):
    scenarios = [Scenario(control={"laws": each}, **settings) for each in laws]
    return launch([Lane(s, Environment(waveforms=waveforms_of(s, 1)), side=-1) for s in scenarios], step)


@pytest.mark.parametrize("strategy", ["none", "fast"])
def test_a_linear_function_flies_as_its_matrices_in_any_lane(file, strategy):
    theirs = [{"H": matrices(0.3)}, {"x1,x2": matrices(0.2, 2), "Phi": matrices(0.1)}, {}]
    ours = [{"H": function(file)}, {"x1,x2": function(file, 0.2, size=2), "Phi": function(file, 0.1)}, {}]
    expected, found = (
        flight_of(*laws, step=-3, recovery={"strategy": strategy}).fly(4000, range(at.STATES))
        for laws in (theirs, ours)
    )
    assert np.all(np.abs(found - expected).max(axis=1) <= 1e-5 * np.abs(expected).max(axis=1))


def test_a_function_gets_the_time_and_its_own_saturation(file):
    push = {"coordinate": "y1", "amplitude": 1e-5, "frequency": 0.01, "start": 0, "ramp": 10}
    flight = flight_of({"y1": function(file, 0.1), "H": function(file)}, guidance=[push], step=-20)
    flight.fly(20 + 16 * 50 + 3)
    saturations = {
        task.first: flight.signals[at.MEMORY + task.first :, 0][1:3]
        for task in flight.controller.sampled.tasks
    }
    (time, of_h), (_, of_y) = saturations.values()
    assert (time, of_h) == (50.0, 0) and 50 < of_y <= 100


@pytest.mark.parametrize(
    ("fault", "message"), [(1, "line 18: IndexError"), (2, "line 20: ValueError"), (3, "line 22: .* no gain")]
)
def test_a_failing_function_is_named_with_its_line(file, fault, message):
    with pytest.raises(RunError, match=rf"law\.py, {message}.* t = 10.06 s, in control.laws.H"):
        flight_of({"H": function(file, fault=fault)}).fly(400)


def test_a_pickled_flight_loads_its_function_anew(file):
    law = flight_of({"H": function(file)}).controller
    pickled = pickle.dumps(law)
    functions._loaded.cache_clear()
    assert pickle.loads(pickled).sampled.tasks.address[0] not in (0, law.sampled.tasks.address[0])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def step(error, state, acceleration)\n  pass", "line 1: not valid Python"),
        ("def stop(error, state, acceleration): pass", "no function 'step'; did you mean 'stop'"),
        ("def step(error, state): pass", r"line 1: is step\(error, state\), but must be"),
        ("def step(error, state, acceleration, t): pass", "may also name time"),
        ("def step(error, state, acceleration, parameters): pass", "parameters: step in .* needs them"),
        ("def step(error, state, acceleration):\n  acceleration = -error", r"line 2: .* acceleration\[:\]"),
        ("import absent\ndef step(error, state, acceleration): pass", "line 1: ModuleNotFoundError"),
        ("def step(error, state, acceleration):\n  pass\n  state[0] = gian", "line 3: numba cannot .*gian"),
        ("def step(error, state, acceleration):\n  return error[0]", "line 1: step returns a value"),
    ],
)
def test_an_unfit_function_is_refused(tmp_path, source, message):
    (path := tmp_path / "bad.py").write_text(source)
    with pytest.raises(InputError, match=rf"^control\.laws\.H.*{message}"):
        flight_of({"H": {"function": f"{path}:step"}})


@pytest.mark.parametrize("law", [lambda *_: None, {"function": lambda *_: None}])
def test_a_function_of_a_notebook_is_told_where_to_go(law):
    with pytest.raises(ValueError, match=r"%%writefile law.py"):
        Scenario(control={"laws": {"H": law}})


def test_models_use_the_linear_system_beside_a_function_or_refuse(file):
    bare = Scenario(control={"laws": {"H": function(file)}})
    check_loops(bare)
    for model in (dragfree.linear_model, dragfree.margins, lambda s: dragfree.noise_covariance(s, [0.01])):
        with pytest.raises(InputError, match=r"control.laws.H: is a function with no linear model"):
            model(bare)
    both, linear = (Scenario(control={"laws": {"H": law | matrices(0.3)}}) for law in (function(file), {}))
    np.testing.assert_array_equal(*(dragfree.linear_model(each).closed_loop.A for each in (both, linear)))


def test_a_function_that_is_not_its_model_is_flown_with_a_warning(file, caplog):
    flight_of({"H": function(file, 0.31) | matrices(0.31)})
    assert not caplog.text
    flight_of({"H": function(file, 0.31) | matrices(0.2)})
    assert "control.laws.H: after a step of 1e-09 in the error, step differs by" in caplog.text


@pytest.mark.parametrize("model", [{}, matrices(0.3)])
@pytest.mark.usefixtures("rough_figures")
def test_only_a_flight_runs_the_file(file, tmp_path, model):
    impact = {"time": 300, "spacecraft": 1, "momentum": [1e-5, 0, 0], "point": [0, 1, 0]}
    settings = {"duration": 600, "dynamics": {"warmup": 400}, "impacts": [impact]}
    scenario = Scenario(control={"laws": {"H": function(file) | model}}, **settings)
    with dragfree.run(scenario, tmp_path / "run", workers=1) as made:
        assert np.isfinite(made.spectra.psd).all() and np.isfinite(made.spectra.model_psd).all() == bool(
            model
        )
    moved = shutil.move(tmp_path / "run", tmp_path / "moved")
    functions._loaded.cache_clear()
    file.with_name("mark").unlink(missing_ok=True)
    with dragfree.open_run(moved) as opened:
        assert opened.scenario.control.laws["H"]["function"].startswith(str(moved / "inputs"))
        if model:
            dragfree.impact_template(opened.scenario, impact, before=5, after=20)
    dragfree.verify(moved)
    dragfree.export_measurements(moved, tmp_path / "out.h5")
    if not model:
        write_report(moved)
    assert not file.with_name("mark").exists()


def test_anti_windup_cuts_the_overshoot_in_the_example(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "scheduled_law.py"), run_name="__main__")
    with_it, without = map(float, re.findall(r"by ([\d.]+) µm", capsys.readouterr().out))
    assert without > 4 * with_it > 0


def test_an_edited_file_is_flown_again(tmp_path):
    (path := tmp_path / "law.py").write_text("def step(e, s, a):\n    a[0] = -1e-5 * e[0]\n")
    (settings := tmp_path / "s.toml").write_text(
        'duration = 100\ndynamics.warmup = 400\n[control.laws]\ny1 = { function = "law.py:step" }\n'
    )

    def flown():
        with dragfree.run(Scenario.load(settings), tmp_path / "run", until="dynamics", workers=1) as made:
            return made.dynamics.load()

    before = flown()
    path.write_text(path.read_text().replace("1e-5", "2e-5"))
    assert not flown().equals(before)
