"""Whole releases on the nonlinear plant."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_array_less

from dragfree.control.release.cases import case_of, physical_limits, worst_corner
from dragfree.control.release.kalman import GAIN_ERROR
from dragfree.control.release.launch import Launcher
from dragfree.control.release.outcome import COMMANDS, POSES, fly_release, fly_sciences, settling_times
from dragfree.control.release.settings import CONTROLLERS, Release, Spread
from dragfree.spacecraft.signals import ATTITUDE, POSE, STATES, VELOCITY

INERTIAS = np.repeat([1.96, 1.96 * 0.046**2 / 6], 3)
WIDE_LIMIT = np.array([998, 1056, 595, 11, 16, 9]) * 1e-9
FINE_LIMIT = np.array([5.4, 5.7, 3.2, 0.02, 0.03, 0.015]) * 1e-9
LEAST_TIME = np.array([152, 146, 229, 150, 115, 175])
LEAST_OVERSHOOT = np.array([1.20, 1.18, 1.56, 37.6, 33.0, 40.9]) * 1e-3
TABLE_3 = np.array([[1.5, 3, 2, 4, 4, 4], [0.4, 0.4, 0.3, 1, 1.5, 0.8]]) * 1e-6


@cache
def launcher(controller, **changes):
    return Launcher(Release(**changes), controller)


def given(**initial):
    return case_of(Release(initial=initial), 0)


def test_physical_limits_of_the_worst_corner():
    overshoot, time = physical_limits(worst_corner(Spread()), WIDE_LIMIT / INERTIAS, 10.0)
    assert_allclose(overshoot, [LEAST_OVERSHOOT] * 2, rtol=0.005)
    assert_allclose(time, [LEAST_TIME] * 2, atol=0.5)


def test_physical_limits_of_a_test_mass_that_is_heading_in():
    case = given(position=[8e-6, 8e-6, 0.0], velocity=[-4e-6, -6e-6, 0.0])
    overshoot, time = physical_limits(case, np.full(6, 1e-6), 0.0)
    assert_allclose(overshoot[0, :3], [8e-6, 1e-5, 0])  # the first can just stop at the centre
    assert_allclose(time[0, :3], [4, 6 + 2 * np.sqrt(10), 0], rtol=1e-6)


def test_draws_fill_the_ranges_of_the_paper():
    pose, rate, disturbance, stiffness = (
        np.array(v) for v in zip(*(case_of(Release(), r) for r in range(300)))
    )
    for values, widths in (
        (pose, np.repeat([455e-6, 16e-3], 3)),
        (rate, np.repeat([23e-6, 685e-6], 3)),
        (disturbance, FINE_LIMIT / 2),
        (stiffness[..., 5, :], 1.1 * np.array([2.2e-6, 1.1e-6, 1.1e-6, 6e-8, 6e-8, 1e-6])),
    ):
        assert_allclose([values.max(axis=(0, 1)), -values.min(axis=(0, 1))], [widths] * 2, rtol=0.03)
        assert abs(np.corrcoef(values[:, 0, 0], values[:, 1, 0])[0, 1]) < 0.2


def test_settled_means_staying_within_the_band():
    poses = np.zeros((100, 12))
    poses[[3, 40], 0], poses[59, 3], poses[70, 3], poses[-1, 7] = -3.1e-6, 5.1e-6, 4.9e-6, np.nan
    assert_allclose(settling_times(poses)[[0, 1, 3, 7]], [4.1, 0, 6, 10])


@pytest.mark.parametrize("signs", list(product([1, -1], repeat=2)))
def test_fast_is_near_the_physical_limits_from_every_corner(signs):
    corner, flip = worst_corner(Spread()), np.tile([1, *signs], 2)
    corner = corner._replace(
        pose=flip * corner.pose, rate=flip * corner.rate, disturbance=flip * corner.disturbance
    )
    outcome = fly_release(launcher("fast", noise=False), corner, 0)[0]
    print((outcome.settling_time / LEAST_TIME).round(3))
    assert_array_less(outcome.settling_time, np.minimum(1.3 * LEAST_TIME, [200, 200, 300, 200, 150, 225]))
    assert_array_less(0.95 * LEAST_TIME, outcome.settling_time)
    assert_allclose(outcome.overshoot, LEAST_OVERSHOOT, rtol=0.025)


@pytest.mark.parametrize("controller", CONTROLLERS)
@pytest.mark.parametrize("run", range(3))
def test_random_releases_are_captured_within_every_limit(controller, run):
    outcome, history, _ = fly_release(launcher(controller), case_of(Release(), run), run)
    assert outcome.captured and outcome.survived_switch and not outcome.infeasible
    assert outcome.largest_command == pytest.approx(1, abs=1e-9)
    assert_array_less(outcome.steady_error, TABLE_3)
    assert outcome.settling_time.max() < 1000
    commands = np.abs(history[:, COMMANDS]).reshape(-1, 2, 6)
    assert not commands[:100].any() and commands[100].all()
    assert_allclose(commands[:10000].max(axis=(0, 1)), WIDE_LIMIT)
    assert (commands[10000:] <= FINE_LIMIT * (1 + 1e-12)).all()
    on_tracker, on_dws = outcome.sc_attitude_error.max(axis=1)
    assert on_dws < 3e-8 and 1e-7 < on_tracker < 6e-6


def test_the_dws_takes_over_from_beyond_its_range_without_unsettling_the_test_masses():
    fast = launcher("fast")
    flight = fast.release([(given(stiffness=1.0), 0)])
    flight.fly(9999)
    flight.signals[2, 0] = 4.5e-6  # four sigma of the star tracker's filter
    history = np.abs(flight.fly(3000, np.r_[2, POSE + 1, POSE + 5])[0])
    assert history[-1, 0] < 2e-8
    assert_array_less(history[:, 1:].max(axis=0), [1.5e-6, 2.5e-6])


@pytest.mark.parametrize("error", [-0.1, 0.1])
def test_fast_learns_the_gain_of_its_electrodes(error):
    corner = worst_corner(Spread())
    outcome, _, flight = fly_release(launcher("fast", electrode_error=error), corner, 0)
    assert_allclose(flight.controller.estimate[:12, GAIN_ERROR], error, atol=0.005)
    assert_array_less(
        outcome.settling_time, 1.3 * physical_limits(corner, (1 + error) * WIDE_LIMIT / INERTIAS, 10)[1][0]
    )


def test_only_fast_is_offset_free():
    case = given(force=[2e-9, -2e-9, 1e-9], torque=[1e-11, -1e-11, 5e-12], stiffness=0.0)
    published, fast = (fly_release(launcher(name, noise=False), case, 0)[1][-1] for name in CONTROLLERS)
    # The proportional gain of Eq. 3 at rest, where the last move equals the next.
    response = (np.arange(1, 101)[:, None] / 10) ** 2 / 2 / INERTIAS
    effort = 100 * (1e-2 * np.repeat([1e-4 / 1e-6, 1e-2 / 1e-8], 3)) ** 2
    gain = response.sum(axis=0) / ((response**2).sum(axis=0) + effort)
    assert_allclose(published[POSES], (case.disturbance / gain).ravel(), rtol=0.01)
    assert_array_less(np.abs(fast[POSES]), 0.01 * np.abs(published[POSES]))
    assert_allclose(fast[COMMANDS], -case.disturbance.ravel(), rtol=1e-3)


def test_stiffness_acts_as_an_acceleration_during_the_delay():
    case = given(position=[0.0, 0.0, 1e-3], attitude=[1e-2, 0.0, 0.0])
    history = fly_release(launcher("published", noise=False), case, 0)[1]
    moved = history[100, [2, 3]] - history[0, [2, 3]]
    assert_allclose(moved, 50 * np.array([2e-6 * 1e-3 + 1e-9 * 1e-2, 2e-6 * 1e-2 + 2.2e-6 * 1e-3]), rtol=0.01)


def test_uncompensated_sunlight_pushes_the_spacecraft():
    speeds = [
        fly_release(launcher("fast", noise=False, solar_error=error), given(stiffness=0.0), 0)[2].signals[
            VELOCITY + 2
        ]
        for error in (0.0, 0.01)
    ]
    force = 1361 / 299792458 * 13.5 * 0.75 * 1.15  # at 30 degrees, with 15% reflected
    assert speeds == pytest.approx([0, -0.01 * force / (1500 + 2 * 1.96) * 1500], rel=2e-3, abs=1e-14)


def test_the_filters_know_their_own_errors():
    fast, scores = launcher("fast"), []
    for first in range(0, 20, 4):
        flight = fast.release([(case_of(Release(), run), run) for run in range(first, first + 4)])
        for steps in (400, 400, 400):
            truth = flight.fly(steps, np.r_[POSE : POSE + 12, ATTITUDE : ATTITUDE + 3])
            error = flight.controller.each.estimate[..., 0] - truth[:, -1]
            scores.extend(error / np.sqrt(flight.controller.each.covariance[..., 0, 0]))
    spread = np.sqrt(np.mean(np.square(scores), axis=0))
    assert spread.max() < 1.4 and spread.min() > 0.5


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_an_escape_is_a_result(controller):
    outcome = fly_release(launcher(controller, noise=False), given(velocity=[0.0, 0.0, 5e-5]), 0)[0]
    braking = 595e-9 / 1.96
    assert outcome.escape_time == pytest.approx(
        10 + (5e-5 - np.sqrt(25e-10 - 3e-3 * braking)) / braking, abs=0.3
    )
    assert not outcome.captured and not outcome.survived_switch and outcome.infeasible
    assert outcome.overshoot[2] >= 2e-3 and np.isnan(outcome.settling_time).all()


def test_a_disturbance_beyond_the_high_resolution_authority_is_lost_at_the_switch():
    outcome = fly_release(launcher("fast"), given(force=[0.0, 0.0, 5e-9]), 0)[0]
    assert outcome.steady_error[0, 2] < 1e-7 and outcome.switch_error[2] > 1e-4
    assert not outcome.captured and not outcome.survived_switch and np.isnan(outcome.settling_time[2])


def test_a_launcher_gives_the_same_flight_twice():
    first, second = (fly_release(launcher("published"), case_of(Release(), 5), 5)[1] for _ in range(2))
    assert_array_equal(first, second)


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_science_mode_settles_from_a_captured_state(controller):
    start = launcher(controller, solar_error=0.01, electrode_error=0.05)
    flight = fly_release(start, case_of(Release(), 1), 1)[2]
    handed = start.hand_over([(flight, 1)])
    assert_array_equal(handed.signals[:STATES, 0], flight.signals[:STATES])
    assert_array_equal(handed.crafts[0].plant.steady_load.T, case_of(Release(), 1).disturbance)
    science = next(fly_sciences(start, [(flight, 1)], 1e4))
    assert science.settled and science.demand < 1
    assert_array_less(science.error[-1], [1e-9, 3e-8, 3e-8, 2e-7, 2e-7, 2e-7])


def test_science_mode_cannot_hold_every_disturbance_that_the_release_can():
    case = given(force=[[2.7e-9, 2.85e-9, 0.0], [-2.7e-9, 0.0, 0.0]])
    needed = [
        2.7e-9 * (1 / np.sin(np.pi / 3) + 1 / np.tan(np.pi / 3)) / 5.7e-9 + sign / 2 for sign in (1, -1)
    ]
    demands = []
    for sign in (1, -1):
        mirrored = case._replace(disturbance=case.disturbance * [1, sign, 1, 1, 1, 1])
        outcome, _, flight = fly_release(launcher("fast"), mirrored, 0)
        science = next(fly_sciences(launcher("fast"), [(flight, 0)], 2e3))
        assert outcome.captured and science.settled == (science.demand < 1)
        demands.append(science.demand)
    assert max(demands) == pytest.approx(max(needed), rel=0.02) and min(demands) < 1
