"""The worked example of docs/extending/state.md, against the closed forms of a mass on a spring."""

import numpy as np
import pytest

import dragfree
from dragfree.spacecraft.signals import STATES

MASS, OMEGA, DAMPING, DRIVE = 50.0, 0.1, 0.02, 0.01
CODE = f"""
import numpy as np
import dragfree
from dragfree.control.linear_loop import closed_loop_poles, unit_of
from dragfree.spacecraft.signals import SLOSH

guidance = [dict(coordinate=name, amplitude=1e-6, frequency={DRIVE}) for name in ("x1", "x2")]
changes = dict(duration=1000, guidance=guidance, output=dict(diagnostics=["states"]))
scenario = dragfree.Scenario.load("science", changes | {{"noise.sources": [], "execution.chunk": 400}})
with dragfree.run(scenario, "run", until="dynamics", workers=1) as run:
    flown = run.dynamics.slosh.sel(spacecraft=1).values
    time, x = run.dynamics.time.values, run.dynamics.tm_position.sel(mosa=["12", "13"], axis="x").values
saved, model = np.load("run/.flight.npz", max_header_size=1 << 20), dragfree.linear_model(scenario)
result = dict(
    time=time,
    flown=flown,
    x=x,
    saved=saved["signals"][SLOSH : SLOSH + 2, 0],
    saved_time=saved["step"] / scenario.dynamics.rate,
    states=model.plant.states,
    units=[unit_of("slosh"), unit_of("v_slosh")],
    response=model.plant.select(["load_X"], ["slosh"]).response(np.array([1e-3, 0.016, 0.1])).ravel(),
    poles=2 * np.pi * closed_loop_poles(model.closed_loop),
)
"""


@pytest.fixture(scope="module")
def slosh(extended):
    return extended("state.md", CODE)


def amplitude(time, series):
    """The complex amplitude at the driven frequency, over whole periods."""
    whole = (time >= 0) & (time < 1000)
    return 2 * np.mean(series[whole] * np.exp(-2j * np.pi * DRIVE * time[whole]))


def expected_amplitude(slosh):
    """The test masses fall freely along their arms, so they show how the spacecraft moves."""
    s, spacecraft = 2j * np.pi * DRIVE, -amplitude(slosh["time"], slosh["x"].mean(axis=1)) / np.cos(np.pi / 6)
    assert abs(spacecraft) > 1e-6
    return -(s**2) * spacecraft / (s**2 + DAMPING * s + OMEGA**2)


def test_the_flight_shakes_the_propellant(slosh):
    flown = amplitude(slosh["time"], slosh["flown"])
    assert flown == pytest.approx(expected_amplitude(slosh), rel=0.01, abs=0)


def test_the_checkpoint_holds_both_states(slosh):
    s = 2j * np.pi * DRIVE
    phasors = expected_amplitude(slosh) * np.exp(s * slosh["saved_time"]) * np.array([1, s])
    assert np.all(np.abs(slosh["saved"] - phasors.real) < 0.01 * np.abs(phasors))


def test_the_linear_plant_is_that_of_two_masses_on_a_spring(slosh):
    assert slosh["states"][STATES:] == ("slosh", "v_slosh") and slosh["units"] == ["m", "m/s"]
    s, craft = 2j * np.pi * np.array([1e-3, 0.016, 0.1]), dragfree.Scenario().spacecraft.mass
    expected = -1 / craft / (s**2 + (1 + MASS / craft) * (DAMPING * s + OMEGA**2))
    np.testing.assert_allclose(slosh["response"], expected, rtol=1e-9, atol=0)


def test_the_closed_loop_keeps_the_mode_of_a_spring_whose_end_is_held(slosh):
    pole = np.roots([1, DAMPING, OMEGA**2])[0]
    assert np.abs(slosh["poles"] - pole).min() < 0.005 * OMEGA  # that of the free spacecraft is 1.7% off
