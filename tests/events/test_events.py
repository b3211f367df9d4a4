"""Pulses deliver their momenta exactly, wherever they fall."""

import numpy as np
import pytest

from dragfree import InputError, Scenario
from dragfree.control.launch import Lane, launch
from dragfree.events.impacts import from_settings, pulse_loads, wrench_loads
from dragfree.events.schedule import schedule
from dragfree.numerics.filters import REACH
from dragfree.scenario.presets import WEAK_IMPACT
from dragfree.spacecraft.environment import Environment
from dragfree.spacecraft.signals import ATTITUDE, OMEGA, VELOCITY
from dragfree.stages import dynamics, flying
from dragfree.stages.memory import Memory, compute_stages

QUIET = Scenario(duration=20, noise={"sources": []}, dynamics={"warmup": 400})
INERTIA = np.array([800.0, 800.0, 1000.0])


def coast(impact, pulse, solver="rk4"):
    """The state at 2 s of a spacecraft with its controller cut off, in a frame at rest."""
    scenario = QUIET.replace({"impacts": [impact], "dynamics.solver": solver})
    steps, kicks = pulse_loads(from_settings(scenario.impacts), pulse, 16)
    around = Environment(loads=wrench_loads(steps, kicks))
    flight = launch([Lane(scenario, around)])
    flight.controller.step.weights[:] = 0
    for count in (16, 1, 15):
        flight.fly(count)
    return flight.signals[:, 0]


@pytest.mark.parametrize("solver", ["rk4", "euler", "rkf45"])
@pytest.mark.parametrize(
    ("time", "pulse"),
    [(0.0, 0.01), (1.0, 1e-6), (0.995, 0.01), (1 - 1e-13, 0.01), (1.03, 0.0625), (0.3, 1.234)],
)
def test_momenta_are_delivered(solver, time, pulse):
    momentum = np.array(WEAK_IMPACT["momentum"])
    state = coast({"time": time, "momentum": momentum}, pulse, solver)
    np.testing.assert_allclose(1500 * state[VELOCITY : VELOCITY + 3], momentum, rtol=1e-12)
    # The body's axes turn; so little, with this impact, that they stand for inertial ones.
    angular = 1e-8 * np.array(WEAK_IMPACT["angular_momentum"])
    state = coast({"time": time, "momentum": [0, 0, 0], "angular_momentum": angular}, pulse, solver)
    np.testing.assert_allclose(INERTIA * state[OMEGA : OMEGA + 3], angular, rtol=1e-12)


@pytest.mark.parametrize("time", [1.0, 1.02, 1.06])
def test_the_time_of_an_impact_is_not_rounded_to_a_step(time):
    state = coast({"time": time, "momentum": [0, 0, 0], "angular_momentum": [0, 0, 1e-3]}, 0.01)
    assert state[ATTITUDE + 2] == pytest.approx(1e-6 * (2 - time - 0.005), rel=1e-12, abs=0)


@pytest.mark.parametrize("pulse", [0.01, 5.0])
def test_a_pulse_across_the_end_of_a_chunk_is_flown_once(pulse):
    edge = (9 + REACH) / 4 + 1 / 16  # where a flight pauses, to give the samples before the tenth
    impacts = [{"time": edge + offset, **WEAK_IMPACT} for offset in (-3, -0.07, -0.005, 0, 0.001)]
    scenario = QUIET.replace({"impacts": impacts, "meteoroids.pulse": pulse})
    stages = compute_stages(scenario, "frames")
    stages["dynamics"] = Memory(dynamics.layout(scenario))
    whole = flying.fly(scenario, stages, (0, 60), None)
    first = flying.fly(scenario, stages, (0, 10), None)
    assert first.state["step"] == 16 * edge
    second = flying.fly(scenario, stages, (10, 60), first.state)
    assert np.array_equal(second.state["signals"], whole.state["signals"])
    assert abs(whole.state["signals"][ATTITUDE, 0]) > 1e-8


def test_a_point_gives_the_angular_momentum_and_ejecta_enhance_both():
    impact = {"time": 1, "momentum": [0, 0, -2], "point": [0, 1.5, 0.5], "enhancement": 3}
    impacts = schedule(QUIET.replace({"impacts": [impact]}))
    assert (impacts.momentum.tolist(), impacts.angular_momentum.tolist()) == ([[0, 0, -6]], [[-9, 0, 0]])
    with pytest.raises(InputError, match="not both"):
        QUIET.replace({"impacts": [impact | {"angular_momentum": [1, 0, 0]}]})
