"""Thrusters that are off their design, and those that weaken, die or stick."""

import numpy as np
import pytest

import dragfree
from benchmarks.thrusters import failing, outcomes
from dragfree import InputError, Scenario
from dragfree.control.launch import Lane, launch
from dragfree.control.linear_loop import linear_model_about
from dragfree.ground.assumptions import assumptions_of
from dragfree.spacecraft import signals as at
from dragfree.spacecraft.allocation import YEAR_OF_SUN
from dragfree.spacecraft.environment import Environment
from dragfree.spacecraft.failures import thruster_changes
from dragfree.spacecraft.layouts import layout_of
from dragfree.spacecraft.waveforms import waveforms_of
from dragfree.stages import dynamics, flying
from dragfree.stages.memory import compute_stages
from dragfree.stages.thrusters import changes_of

SLOW = {"hardware.thruster_delay": 0.2, "hardware.thrust_step": 1e-7}
SEVERAL = [
    {"time": 10, "thruster": 1, "gain": 0.5, "noticed_after": 10},
    {"time": 30.01, "thruster": 6, "stuck": 5e-5, "noticed_after": 20},
    {"time": 40, "spacecraft": 2, "thruster": 3, "noticed_after": "never"},
]


def test_the_load_is_that_of_each_thrust_after_the_delay_and_the_lag():
    changes = SLOW | {"failures": SEVERAL, "noise.sources": ["sensing"], "output.diagnostics": ["thrusters"]}
    scenario = failing({}, changes | {"as_built.hardware.thruster_gain": [*np.linspace(0.9, 1.1, 12)]}, 100)
    lane = Lane(scenario, changes=thruster_changes(scenario, 1, lambda time: YEAR_OF_SUN[0]))
    flown = launch([lane]).fly(1600, [*range(at.THRUST, at.THRUST + 12), *range(at.LOAD, at.LOAD + 6)])[0]
    thrust, load = np.split(flown, [12], axis=1)
    assert thrust[319, 0] > 0 and not thrust[320:, 0].any()
    assert thrust[480, 5] != 5e-5 and (thrust[481:, 5] == 5e-5).all()
    wrench = thrust @ layout_of(scenario.hardware).wrenches.T
    arriving, output, decay = 0.8 * wrench[1:-3] + 0.2 * wrench[:-4], wrench[0], np.exp(-1 / 1.6)
    for step, wanted in enumerate(arriving, 4):  # the delay is 3.2 steps, and the lag 1.6
        mean, output = wanted + 1.6 * (1 - decay) * (output - wanted), wanted + decay * (output - wanted)
        assert step < 60 or np.abs(load[step] - mean).max() < 1e-17
    assert np.abs(load[1400:].mean(axis=0)).max() < 5e-7  # the others cancel the stuck one


@pytest.mark.parametrize("hold", ["zero", "first"])
def test_the_linear_model_follows_a_flight_with_uneven_gains(hold):
    guidance = {"coordinate": "H", "amplitude": 1e-7, "frequency": 0.125, "start": 1.0, "ramp": 20.0}
    scenario = Scenario(
        dynamics={"hold": hold},
        noise={"sources": []},
        hardware={"thruster_delay": 0.1},
        as_built={"hardware.thruster_gain": [0.6, 1, 1, 1.3, 1, 0.8, 0.7, 1, 1]},
        guidance=[guidance],
    )
    lane = Lane(scenario, Environment(waveforms=waveforms_of(scenario, 1)))
    angles = launch([lane]).fly(6400, range(at.ATTITUDE, at.ATTITUDE + 3))[0]
    assert np.abs(angles[:16]).max() < 1e-18  # it starts trimmed
    carrier = np.exp(-2j * np.pi * 0.125 * np.arange(5120, 6400) / 16)
    measured = 2j * carrier @ angles[5120:] / len(carrier) / 1e-7
    built, design = (
        linear_model_about(each, 1)
        .closed_loop.select(["guidance_H"], ["Theta", "H", "Phi"])
        .response([0.125])
        for each in (scenario, scenario.design())
    )
    assert np.abs(measured - built.ravel()).max() < 1e-4 and np.abs(built - design).max() > 0.05


def test_the_allocation_makes_up_for_a_gain_that_it_knows():
    known = Scenario(hardware={"thruster_gain": [0.5, *[1.0] * 8]})
    loops = [linear_model_about(each, 1).closed_loop.A for each in (known, Scenario())]
    assert np.array_equal(*loops)


@pytest.mark.parametrize("thruster", [1, 4, 7])
def test_the_default_nine_cannot_lose_a_thruster_that_faces_the_sunlight(thruster):
    for noticed in (10, "never"):
        failure = {"time": 50, "spacecraft": 2, "thruster": thruster, "noticed_after": noticed}
        with pytest.raises(
            InputError, match=rf"failures\[0\].* without thruster {thruster}.*force along \+z"
        ):
            dynamics.layout(Scenario(failures=[failure]))
    dynamics.layout(Scenario(failures=[failure | {"gain": 0.9}]))


def test_the_default_nine_lose_another_for_as_long_as_the_season_allows():
    scenario = Scenario(duration=1e6, failures=[{"time": 50, "thruster": 3}])
    thrusters = changes_of(scenario, 1)[-1][1]
    assert thrusters.high[2] == 0 and np.abs(thrusters.centre @ thrusters.wrench_by_thruster).max() < 1e-18
    with pytest.raises(InputError, match=r"failures\[0\]: at \d{7,8} s"):
        dynamics.layout(scenario.replace({"duration": 3.2e7}))


def test_redundant_can_lose_any_one_all_year():
    for thruster in range(1, 13):
        scenario = failing({"thruster": thruster}, {}, 3.2e7)
        _, (step, thrusters) = thruster_changes(scenario, 1, None)
        assert step == 110 * 16 and not thrusters.thrusts_by_axis[:, thruster - 1].any()


@pytest.mark.parametrize(
    ("failure", "complaint"),
    [({"thruster": 13}, "has only 12"), ({"stuck": 1e-3}, "stuck: must be at most")],
)
def test_a_failure_that_cannot_be_is_refused(failure, complaint):
    with pytest.raises(InputError, match=complaint):
        dynamics.layout(failing(failure, {}, 200))


def test_science_goes_on_after_a_death_and_resumes_after_a_stuck_valve():
    [(lost, travel)] = outcomes([failing({}, SLOW, 300)])
    assert lost == 0 and 1e-7 < travel < 1e-6
    [(lost, travel)] = outcomes([failing({"stuck": 7.5e-4}, SLOW | {"recovery.strategy": "fast"}, 400)])
    assert 5 < lost < 30 and travel < 1e-5


def test_legs_may_end_anywhere_near_a_failure():
    scenario = failing({}, SLOW | {"failures": SEVERAL}, 100)
    inputs = compute_stages(scenario, "dynamics")
    whole = flying.fly(scenario, inputs, (0, 400), None).samples
    legs = [flying.fly(scenario, inputs, (0, 1), None)]
    for start in range(1, 400, 7):  # every other leg is launched anew, as after a checkpoint
        like = legs[-1].flight if start % 2 else None
        legs.append(flying.fly(scenario, inputs, (start, start + 7), legs[-1].state, like))
    assert np.array_equal(np.vstack([leg.samples for leg in legs]), whole)


def test_a_run_is_extended_across_the_noticing(tmp_path):
    scenario = failing({"noticed_after": 1200}, {"output.diagnostics": ["thrusters"]}, 1000)
    dragfree.run(scenario, tmp_path / "run", until="dynamics", workers=1)
    longer = scenario.replace({"duration": 1500})
    extended = dragfree.run(longer, tmp_path / "run", until="dynamics", workers=1).dynamics
    whole = dragfree.run(longer, until="dynamics").dynamics
    assert np.array_equal(extended.thrust, whole.thrust)
    assert np.array_equal(extended.propellant, whole.propellant)
    total = whole.thrust.astype(float).sum("thruster").mean("time")
    assert total.values == pytest.approx(whole.mean_thrust, rel=0.01, abs=0)
    assert assumptions_of(longer).nominal.failures == []
