"""The control laws, their design and the allocation of their torque."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_are
from scipy.spatial.transform import Rotation

from dragfree.errors import InputError
from dragfree.formation.actuators import allocate, new_actuators
from dragfree.formation.flight import angles_and_rates, fly, initial_state, new_plan
from dragfree.formation.floquet import PeriodicLoop, exponentials, search_gains
from dragfree.formation.laws import Gain, lqr_torque, lyapunov_torque
from dragfree.formation.linear import skew, state_matrix, torque_slopes
from dragfree.formation.motion import Motion, new_body, rates
from dragfree.formation.orbit import mean_motion, period, track
from dragfree.formation.riccati import lqr_gains, solve_riccati
from dragfree.formation.settings import Formation
from dragfree.numerics.vectors import ZERO, Vector, take_matrix

DEFAULT = Formation()
INERTIA = np.diag(DEFAULT.satellite.inertia)
PUBLISHED = np.array(DEFAULT.lyapunov.attitude_gain + DEFAULT.lyapunov.rate_gain)
FIELD = (2e-5, -1e-5, 3e-5)


def motion_of(quaternion, omega):
    return Motion(Vector(*quaternion[:3]), quaternion[3], Vector(*omega))


def gain_of(matrix):
    return Gain(take_matrix(matrix[:, :3]), take_matrix(matrix[:, 3:]))


def test_the_linear_model_has_the_matrices_of_equation_19():
    orbit = DEFAULT.orbit.replace({"eccentricity": 0, "separation": 1})
    n, (j1, j2, j3) = mean_motion(orbit), np.diag(INERTIA)
    (slopes,) = torque_slopes(INERTIA, track(orbit, np.zeros(1)))
    np.testing.assert_allclose(
        slopes[:, :3] / n**2, np.diag([4 * (j3 - j2), 3 * (j3 - j1), j1 - j2]), atol=1e-3
    )
    coupling = j3 + j1 - j2
    np.testing.assert_allclose(slopes[:, 3:] / n, [[0, 0, coupling], [0, 0, 0], [-coupling, 0, 0]], atol=1e-3)


def test_the_lyapunov_function_falls_at_the_rate_of_equation_4():
    """Far from equilibrium, with the whole torque delivered and the frame accelerating."""
    body, stiffness, damping = new_body(INERTIA), 3e-3, 0.7
    omega, alpha, tide = np.array([[1e-4, -1e-3, 2e-4], [1e-6, 2e-6, -1e-6], [1e-4, 0, -2e-3]])
    attitude, spin = Rotation.from_rotvec([0.9, -1.2, 0.4]), np.array([3e-3, 1e-3, -2e-3])
    motion, around = motion_of(attitude.as_quat(), spin), (omega, alpha, tide, FIELD)
    torque = lyapunov_torque(body, Vector(*[stiffness] * 3), Vector(*[damping] * 3), motion, around)
    relative, acceleration = np.array(rates(body, motion, around, (0, 0, 0), torque))

    def function(time):
        turned = attitude * Rotation.from_rotvec(relative * time)
        rate = spin + acceleration * time - turned.inv().apply(omega + alpha * time)
        return rate @ INERTIA @ rate / 2 + stiffness / 2 * (3 - np.trace(turned.as_matrix()))

    assert (function(0.01) - function(-0.01)) / 0.02 == pytest.approx(
        -damping * relative @ relative, rel=1e-6
    )


def test_the_lqr_torque_is_the_holding_torque_less_gain_times_state(free_torque):
    path, gains = track(DEFAULT.orbit, np.array([700.0])), np.arange(18.0).reshape(3, 6)
    state = np.array([1, -2, 3, 0.4, 0.5, -0.6]) * 1e-6
    attitude = Rotation.from_rotvec(state[:3])
    motion = motion_of(-attitude.as_quat(), state[3:] + attitude.inv().apply(path.omega[0]))
    torque = lqr_torque(new_body(INERTIA), gain_of(gains), motion, [vector[0] for vector in path])
    np.testing.assert_allclose(torque, -free_torque(INERTIA, path)[0] - gains @ state, rtol=1e-9)


@pytest.mark.parametrize("attitude_gain", [[3.871e-4, 9.6774e-4, -1.6129e-4], [7.742e-4, 2e-3, -3.2258e-4]])
def test_floquet_exponents_are_those_of_the_nonlinear_loop(attitude_gain):
    settings = DEFAULT.replace(
        {
            "duration": round(period(DEFAULT.orbit)),
            "rate": 4,  # the periodic model is continuous
            "orbit.dipole_tilt": 0,
            "orbit.separation": 1,
            "orbit.eccentricity": 0,
            "satellite.inertia_error": np.diag([7, 5.79, 5]),
            "sensors": {"star": [0, 0, 0], "gyro": [0, 0, 0]},
            "lyapunov.attitude_gain": attitude_gain,
        }
    )
    plan, units = new_plan(settings, "lyapunov", False, settings.duration), np.repeat([1e-5, 1e-8], 3)

    def after_an_orbit(start):
        return np.hstack(angles_and_rates(plan, fly(plan, initial_state(plan, start[:3], start[3:]))))[-1]

    monodromy = np.array([(after_an_orbit(d) - after_an_orbit(-d)) / (2 * units) for d in np.diag(units)])
    flown = np.sort(np.log(np.abs(np.linalg.eigvals(monodromy))))[::-1]
    computed = PeriodicLoop(settings).exponents(np.array([*attitude_gain, *PUBLISHED[3:]]))
    np.testing.assert_allclose(computed[:5], flown[:5], atol=0.02)


def test_the_printed_gains_are_stable_on_the_angles_and_unstable_on_twice_the_angles():
    loop = PeriodicLoop(DEFAULT)
    assert loop.exponents(PUBLISHED)[0] < 0 < loop.exponents(PUBLISHED * [2, 2, 2, 1, 1, 1])[0]


@pytest.mark.parametrize("size", [1e-3, 3.0])
def test_the_exponentials_of_a_stack_are_those_of_scipy(size):
    matrices = size * np.random.default_rng(0).normal(size=(20, 6, 6))
    np.testing.assert_allclose(exponentials(matrices), expm(matrices), rtol=1e-9, atol=1e-14)


def test_wildly_unstable_gains_do_not_overflow():
    assert PeriodicLoop(DEFAULT).exponents(np.array([-1e3, 0, 0, -1e3, 0, 0]))[0] > 1e3


def test_the_search_beats_the_printed_gains():
    assert PeriodicLoop(DEFAULT).exponents(search_gains(DEFAULT, generations=5))[0] < -1.5


def test_the_riccati_solution_is_that_of_a_general_solver():
    def system(time):
        b = np.array([[0.2], [np.cos(time)]])
        return np.array([[0, 1], [0.1 + 0.2 * np.sin(time), 0]]), b @ b.T / 30

    def equation_13(time, p):
        (a, g), p = system(time), p.reshape(2, 2)
        return -(p @ a + a.T @ p - p @ g @ p + q).ravel()

    q, final = np.diag([2.0, 5.0]), np.array([[1.0, 0.3], [0.3, 2.0]])
    a, g = np.array([system(time) for time in (np.arange(500) + 0.5) / 100]).swapaxes(0, 1)
    solved = solve_ivp(equation_13, (5, 0), final.ravel(), t_eval=[2, 0], rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(
        solve_riccati(a, g, q, final, 0.01)[[200, 0]].reshape(2, 4), solved.y.T, rtol=2e-4
    )


@pytest.mark.parametrize("weights", [[1e-6, 2e-6, 3e-6, 1e4, 2e4, 3e4], [1e12, 1e12, 1e12, 1e-4, 2e-4, 3e-4]])
def test_in_a_constant_field_the_gain_is_that_of_the_algebraic_equation(weights):
    orbit = {"inclination": 0, "dipole_tilt": 0, "eccentricity": 0}
    settings = DEFAULT.replace({"orbit": orbit, "lqr.input_weights": weights})
    path = track(settings.orbit, np.zeros(1))
    torque = np.hstack([-skew(path.field[0]), np.eye(3)]) / np.sqrt(weights)
    b = np.vstack([np.zeros((3, 6)), np.linalg.solve(INERTIA, torque)])
    a = state_matrix(INERTIA, torque_slopes(INERTIA, path))[0]
    expected = torque @ b.T @ solve_continuous_are(a, b, np.diag(settings.lqr.state_weights), np.eye(6))
    np.testing.assert_allclose(
        lqr_gains(settings, 2, 10.0, 1.0)[:, 0].sum(axis=0), expected, rtol=1e-5, atol=1e-7
    )


def test_weights_that_ask_for_too_fast_a_loop_are_refused():
    with pytest.raises(InputError, match="lqr: the weights"):
        lqr_gains(DEFAULT.replace({"lqr.input_weights": [1e-12] * 6}), 2, 10.0, 1.0)


def allocated(demand, angles=(0, 0, 0), rate=(0, 0, 0), thrusters=True):
    actuators = new_actuators(
        DEFAULT.replace({"magnetorquers.rate_limit": 1e3, "thrusters.law": "rate_loop"}), thrusters
    )
    gain, field = gain_of(np.zeros((3, 6))), Vector(*FIELD)
    return np.array(
        allocate(actuators, Vector(*demand), gain, field, Vector(*angles), Vector(*rate), ZERO, ZERO)
    )


def test_inside_the_dead_band_the_coils_give_the_torque_across_the_field_and_nothing_fires():
    demand, along = np.array([1e-4, 2e-4, -5e-5]), FIELD / np.linalg.norm(FIELD)
    dipole, thrust = allocated(demand, angles=(1.2e-3, -1.2e-4, 1.2e-4), rate=(2e-5, -2e-6, 2e-6))
    np.testing.assert_allclose(np.cross(dipole, FIELD), demand - along * (along @ demand))
    assert not thrust.any()


def test_firing_thrusters_make_up_what_saturated_coils_leave():
    demand, rate = np.array([1e-3, 1.5e-3, -1e-3]), np.array([2.5e-5, 2.5e-6, -2.5e-6])
    dipole, thrust = allocated(demand, rate=rate)
    assert np.abs(dipole).max() == pytest.approx(27.5)
    wanted = demand - INERTIA @ rate - np.cross(dipole, FIELD)
    np.testing.assert_allclose(thrust, np.clip(wanted, -1.5e-3, 1.5e-3))
    assert np.abs(thrust[1:]).max() < 1.5e-3


def test_outside_the_dead_band_only_that_axis_fires_and_only_until_it_is_returning():
    outside = (0, 1.3e-4, 0)
    assert list(np.sign(allocated((0, 0, 0), outside)[1])) == [0, -1, 0]
    assert not allocated((0, 0, 0), outside, rate=(0, -1e-6, 0))[1].any()
    assert allocated((0, 0, 0), outside, rate=(0, -1e-5, 0))[1][1] > 0
    assert not allocated((0, 0, 0), outside, thrusters=False)[1].any()
