"""The thruster law of Eqs. 17-19, and what a flight under it costs."""

import numpy as np
import pytest

from dragfree.formation import gains
from dragfree.formation.actuators import allocate, new_actuators
from dragfree.formation.flight import (
    CONTROLLERS,
    angles_and_rates,
    fly,
    initial_state,
    new_plan,
    out_of_science_mode,
)
from dragfree.formation.laws import Gain
from dragfree.formation.linear import torque_slopes
from dragfree.formation.measures import firings, recovery_time, thrust_recovery_time
from dragfree.formation.orbit import track
from dragfree.formation.settings import AttitudeStudy
from dragfree.numerics.vectors import ZERO, Vector, take_matrix

DEFAULT = AttitudeStudy(duration=20000)
PRINTED = DEFAULT.replace({"thrusters.law": "printed"})
NEAR_ZERO = {
    "lyapunov": {"lyapunov.attitude_gain": [1e-9] * 3, "lyapunov.rate_gain": [1e-9] * 3},
    "lqr": {"lqr.state_weights": [1e-12] * 6},
}


def steps_lost(settings, controller="lyapunov", impact=(0, 0, 0)):
    plan = new_plan(settings, controller, True, settings.duration)
    history = fly(plan, initial_state(plan), 2000, impact)
    return out_of_science_mode(settings, angles_and_rates(plan, history)[0]).sum()


def test_the_printed_gains_are_the_controllers_plus_the_slopes_of_the_linear_model():
    orbit = DEFAULT.orbit.replace({"eccentricity": 0, "separation": 1})
    (slopes,) = torque_slopes(np.diag(DEFAULT.satellite.inertia), track(orbit, np.zeros(1)))
    own = np.hstack([np.diag(DEFAULT.lyapunov.attitude_gain), np.diag(DEFAULT.lyapunov.rate_gain)])
    np.testing.assert_allclose(gains.lyapunov_thruster_gains(PRINTED), 100 * (own + slopes), atol=1e-6)


@pytest.mark.parametrize("scale", [30.0, 300.0])
def test_the_lqr_gives_the_thrusters_the_gains_of_a_double_integrator(scale):
    schedule = gains.gain_schedule(DEFAULT.replace({"thrusters.scale": scale}), "lqr", True, 2, 10.0)
    matrix, stiffness = schedule[0, :18].reshape(3, 6), scale / np.sqrt(1e4)
    damping = np.sqrt(
        2 * stiffness * np.array(DEFAULT.satellite.inertia) + stiffness**2 * np.array([1, 15, 10])
    )
    np.testing.assert_allclose(np.diag(matrix), stiffness, rtol=0.01)
    np.testing.assert_allclose(np.diag(matrix[:, 3:]), damping, rtol=0.01)


@pytest.mark.parametrize(
    ("state", "fires"),
    [
        ([1.2e-3, -1.2e-4, 1.2e-4, 2e-5, -2e-6, 2e-6], [0, 0, 0]),
        ([1e-3, -1.3e-4, 1e-4, 2e-5, 1e-6, 0], [0, 1, 0]),
        ([1e-3, 0, 1e-4, -3e-5, 0, 3e-6], [1, 0, 1]),
    ],
)
def test_only_an_axis_outside_its_bands_fires_and_with_the_controllers_torque(state, fires):
    matrix = np.random.default_rng(0).normal(size=(3, 6)) / 10
    gain = Gain(take_matrix(matrix[:, :3]), take_matrix(matrix[:, 3:]))
    actuators, demand, field = new_actuators(DEFAULT, True), Vector(1e-4, 0, 0), Vector(2e-5, 0, 0)
    _, thrust = allocate(actuators, demand, gain, field, Vector(*state[:3]), Vector(*state[3:]), ZERO, ZERO)
    np.testing.assert_allclose(thrust, -(matrix @ state) * fires)


@pytest.mark.parametrize("scale", [1, 100, 1e4])
def test_the_law_as_printed_loses_science_mode_at_any_scale(scale):
    assert steps_lost(PRINTED.replace({"thrusters.scale": scale})) > 0.8 * DEFAULT.duration


def test_two_gains_are_mended_and_neither_is_enough_alone(monkeypatch):
    printed, mended = map(gains.lyapunov_thruster_gains, (PRINTED, DEFAULT))
    assert np.argwhere(printed != mended).tolist() == [[2, 2], [2, 3]]
    assert steps_lost(DEFAULT) == 0
    for column in (2, 3):
        half = printed.copy()
        half[2, column] = mended[2, column]
        monkeypatch.setattr(gains, "lyapunov_thruster_gains", lambda settings, half=half: half)
        assert steps_lost(DEFAULT) > 500


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_with_its_gains_near_zero_a_controller_loses_far_more_science_time(controller):
    impact = DEFAULT.cases.strong_impact
    usual = steps_lost(DEFAULT, controller, impact)
    assert 100 < usual < 700
    assert steps_lost(DEFAULT.replace(NEAR_ZERO[controller]), controller, impact) > 10 * usual


def test_the_measures_of_a_made_up_flight():
    quiet, outside = np.zeros((8000, 3)), np.zeros(8000, bool)
    quiet[100:110, 1] = 1.0
    thrust = quiet.copy()
    thrust[2000:3000, 1], thrust[3000:3010, 1], outside[2100:2501] = -1.0, 1.0, True
    assert list(firings(thrust)) == [0, 3, 0]
    assert recovery_time(outside, 1000.0, 2) == 250
    assert thrust_recovery_time(thrust, quiet, 1000.0, 2) == 500
    assert np.isnan(recovery_time(~outside, 1000.0, 2))
    assert np.isnan(thrust_recovery_time(thrust + 1, quiet, 1000.0, 2))
