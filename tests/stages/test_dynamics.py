import numpy as np
import pytest

from dragfree import RunError, Scenario
from dragfree.scenario.signals import COORDINATES
from dragfree.stages.memory import simulate

SILENT = Scenario(duration=2000, noise={"sources": []}, dynamics={"warmup": 2e4})


def phasor(series, frequency):
    """Amplitude and phase against a sine."""
    return complex(2j * np.mean(series.values * np.exp(-2j * np.pi * frequency * series.time.values)))


@pytest.mark.parametrize("orbits", [None, "mar-trailing-ccw"])
def test_the_mosas_follow_the_breathing_in_sunlight(orbits, request):
    files = request.getfixturevalue("esa_orbits")(orbits) if orbits else []
    scenario = Scenario(duration=1e4, start=5e6, orbits={"files": files})
    results = simulate(scenario, "dynamics")
    dynamics, frames = results["dynamics"].sel(time=slice(None, None, 2000)), results["frames"]
    between = dynamics.mosa_angle.sel(mosa="12") - dynamics.mosa_angle.sel(mosa="13")
    wanted = frames.opening_angle.sel(spacecraft=1, time=dynamics.time)
    assert np.ptp(wanted.values) > 3e-6
    np.testing.assert_allclose(np.pi / 3 + frames.side.values[0] * between, wanted, atol=2e-9, rtol=0)
    assert np.abs(results["dynamics"].tm_position).max() < 5e-8
    pressure = 1361 / 299792458 * 13.5 * np.cos(np.pi / 6) ** 2 * 1.15
    np.testing.assert_allclose(
        results["dynamics"].thrust_force.sel(axis="z").mean("time"), pressure, rtol=0.07
    )


@pytest.mark.parametrize("coordinate", COORDINATES)
def test_each_loop_follows_its_guidance(coordinate):
    slow = COORDINATES.index(coordinate) >= 7
    frequency = 1e-4 if slow else 1e-3
    guidance = {"spacecraft": 2, "coordinate": coordinate, "amplitude": 5e-7, "frequency": frequency}
    scenario = SILENT.replace({"guidance": [guidance], "duration": 1 / frequency, "dynamics.rate": 4})
    results = simulate(scenario, "dynamics")
    dynamics, side = results["dynamics"], int(results["frames"].side[1])
    series = dict(zip(("Theta", "H", "Phi"), dynamics.sc_attitude.sel(spacecraft=2).T))
    for number, mosa in (("1", "23"), ("2", "21")):
        own = dynamics.sel(mosa=mosa)
        series |= zip(
            (name + number for name in ["x", "y", "z", "theta", "eta", "phi"]),
            [*own.tm_position.T, *own.tm_attitude.T],
        )
    yaw = dynamics.mosa_pointing.sel(angle="phi")
    series["phi_m"] = side * (yaw.sel(mosa="23") - yaw.sel(mosa="21"))
    assert phasor(series[coordinate], frequency) / 5e-7 == pytest.approx(1, abs=0.05)


def test_the_thrusters_cancel_a_disturbance_and_nothing_pushes_along_x():
    disturbance = {"coordinate": "Y", "amplitude": 1e-5, "frequency": 1e-3, "phase": 0.7}
    dynamics = simulate(SILENT.replace({"disturbances": [disturbance]}), "dynamics")["dynamics"]
    thrust = phasor(dynamics.thrust_force.sel(spacecraft=1, axis="y"), 1e-3)
    assert thrust / 1e-5 == pytest.approx(-np.exp(0.7j), abs=2e-3)
    assert not dynamics.electrode_force.sel(axis="x").any()


def test_a_flight_that_leaves_its_bounds_stops_with_the_time_and_the_coordinate():
    push = {
        "spacecraft": 3,
        "coordinate": "y2",
        "amplitude": 1e-4,
        "frequency": 1e-4,
        "phase": 1.57,
        "start": 100,
        "ramp": 1e-3,
    }
    # Against electrodes of 6 nN, 2 mm takes sqrt(2 * 2e-3 * 1.92 / 1e-4) = 8.76 s.
    with pytest.raises(RunError, match=r"spacecraft 3: a test mass met its cage at t = 108\.[78]\d s, in y2"):
        simulate(SILENT.replace({"disturbances": [push], "dynamics.warmup": 400}), "dynamics")
