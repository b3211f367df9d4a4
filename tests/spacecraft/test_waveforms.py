"""Guidance and disturbances from tables, and feedforward."""

import control
import numpy as np
import pytest

from dragfree import InputError, Scenario
from dragfree.control.checks import check_loops
from dragfree.control.recovery.checks import check_recovery
from dragfree.stages import dynamics, flying
from dragfree.stages.memory import Memory, compute_stages
from tests.control.tracking import RATE, flown, reference_loop

QUIET = Scenario(noise={"sources": []}, duration=200, dynamics={"warmup": 400})


def slew(time, size=1e-6, start=10.0, length=30.0):
    """From rest to rest, with the least jerk."""
    x = np.clip((time - start) / length, 0, 1)
    return size * x**3 * (10 - 15 * x + 6 * x**2)


def table(path, time, value, header="time,value"):
    np.savetxt(path, np.transpose([time, value]), delimiter=",", header=header, comments="")
    return str(path)


@pytest.fixture
def turn(tmp_path):
    time = np.arange(10, 40.1, 0.5)
    path = table(tmp_path / "slew.csv", time / 60, 1e6 * slew(time), "time [min],value [urad]")
    return {"coordinate": "H", "file": path, "start": 0, "ramp": 1}


def test_a_slew_lags_as_python_control_says_and_feedforward_removes_that(turn):
    late = {"hardware.sensor_delay": 0.1, "hardware.thruster_delay": 0.05}
    cases = [
        {"guidance": [turn | {"feedforward": False}]},
        {"guidance": [turn]},
        {"guidance": [turn], **late},
        {"guidance": [turn], "as_built.spacecraft.inertia": [800, 880, 1000]},
    ]
    time = np.arange(100 * RATE) / RATE
    plain, fed, delayed, heavier = flown([*map(QUIET.replace, cases)], "H", 100) - slew(time)

    def error(gain):
        law, plant, _ = reference_loop(0.2, gain)
        return -control.forced_response(control.feedback(1, plant * law), time, slew(time)).outputs

    size = np.abs(error(1)).max()
    assert np.abs(plain - error(1)).max() < 0.01 * size
    assert max(np.abs(fed).max(), np.abs(delayed).max()) < 0.005 * size
    # Feedforward that is too weak by a share leaves that share of the error.
    assert np.abs(heavier - error(1 / 1.1) * (1 - 1 / 1.1)).max() < 0.005 * size


def test_a_sinusoid_is_fed_forward_only_if_asked():
    signal = {"coordinate": "x1", "amplitude": 1e-8, "frequency": 0.05, "start": 5, "stop": 80, "ramp": 30}
    time = np.arange(100 * RATE) / RATE
    wanted = slew(np.minimum(time - 5, 80 - time), 1e-8, 0) * np.sin(2 * np.pi * 0.05 * time)
    scenarios = [QUIET.replace({"guidance": [signal | keys]}) for keys in ({}, {"feedforward": True})]
    plain, fed = np.abs(flown(scenarios, "x1", 100) - wanted).max(axis=1)
    assert fed < 0.01 * plain and plain > 1e-9


def test_a_load_gives_its_whole_impulse_and_ends_with_its_table(tmp_path):
    time = 10.01 + np.linspace(0, 0.04, 5)  # within one step
    path = table(tmp_path / "push.csv", time, [2, 2, 2, 2, 2], "t,value (fN)")
    scenario = QUIET.replace({"disturbances": [{"coordinate": "x1", "file": path, "spacecraft": 2}]})
    motion = compute_stages(scenario, "dynamics")["dynamics"]
    free = (motion.read("housing_velocity") + motion.read("tm_velocity"))[:, 1]  # MOSA 23
    usual = compute_stages(QUIET, "dynamics")["dynamics"]
    free = free - (usual.read("housing_velocity") + usual.read("tm_velocity"))[:, 1]
    assert free[-1] == pytest.approx(2e-15 * 0.04 / 1.92, rel=0.01, abs=0)


def test_legs_change_no_bit(turn, tmp_path):
    time = np.arange(-50, 300, 0.7)
    load = {"coordinate": "Y", "file": table(tmp_path / "load.csv", time, 1e-7 * np.sin(time))}
    changes = {"guidance": [turn], "disturbances": [load], "overrides.sc1.hardware.sensor_delay": 0.2}
    scenario = Scenario(duration=200, dynamics={"warmup": 400}).replace(changes)
    inputs = compute_stages(scenario, "frames") | {"dynamics": Memory(dynamics.layout(scenario))}
    whole = flying.fly(scenario, inputs, (0, 400), None).samples
    first = flying.fly(scenario, inputs, (0, 17), None)
    second = flying.fly(scenario, inputs, (17, 60), first.state, first.flight)
    third = flying.fly(scenario.replace({"duration": 300}), inputs, (60, 400), second.state)
    assert np.array_equal(np.vstack([leg.samples for leg in (first, second, third)]), whole)


def test_a_table_is_judged_by_what_the_sensors_would_read(turn, caplog):
    time = np.arange(10, 40.1, 0.5)
    scenario = QUIET.replace({"guidance": [turn]})
    table(turn["file"], time, slew(time, 2.2e-6))  # each telescope sees sqrt(3) / 2 of it
    check_loops(scenario)
    table(turn["file"], time, slew(time, 2.4e-6))
    with pytest.raises(InputError, match=r"guidance\[0\].file: .* to 2.08e-06, beyond"):
        check_loops(scenario)
    table(turn["file"], time, slew(time, 1e-5))
    check_loops(scenario.replace({"guidance.0.coordinate": "y1"}))
    assert "hardware.electrode_limit" in caplog.text
    with pytest.raises(InputError, match=r"guidance\[0\].file: the impact detector"):
        check_recovery(scenario.replace({"guidance.0.coordinate": "y1", "recovery.strategy": "fast"}))


def test_a_spline_that_swings_gets_a_warning_and_a_monotone_curve_does_not_swing(tmp_path, caplog):
    path = table(tmp_path / "step.csv", [0, 20, 21, 60], [0, 0, 1e-8, 1e-8])
    signal = {"coordinate": "x1", "file": path, "interpolation": "monotone"}
    scenario = QUIET.replace({"guidance": [signal], "dynamics.limits": False})
    assert np.abs(flown([scenario], "x1", 19)).max() < 1e-20 and not caplog.text
    dynamics.layout(scenario.replace({"guidance.0.interpolation": "spline"}))
    assert "step.csv: its spline swings" in caplog.text


@pytest.mark.parametrize(
    ("keys", "text", "complaint"),
    [
        ({}, "time,value\n0,0\n", "at least 2 rows"),
        ({}, "time,value\n0,0\n5,0\n5,1e-9\n", "row 4, column time: 5 is not after"),
        ({}, "time,value [N]\n0,0\n5,0\n", "value"),
        ({}, "time,value\n1e6,0\n2e6,0\n", r"guidance\[0\].file: .* begins at 1e\+06 s"),
        ({"amplitude": 1e-9}, "", r"guidance\[0\].amplitude: is for a sinusoid"),
        ({"file": ""}, "", r"guidance\[0\].amplitude: is required"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, keys, text, complaint):
    (path := tmp_path / "bad.csv").write_text(text)
    with pytest.raises(InputError, match=complaint):
        dynamics.layout(QUIET.replace({"guidance": [{"coordinate": "H", "file": str(path)} | keys]}))
