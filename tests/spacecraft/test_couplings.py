"""Each coupling acts on an impact as its definition says."""

import numpy as np
import pytest
from scipy.constants import G
from scipy.integrate import cumulative_simpson

from dragfree import Scenario
from dragfree.events.impacts import from_settings
from dragfree.optics.beatnotes import ttl_coefficients
from dragfree.scenario.impacts import Impact
from dragfree.scenario.presets import WEAK_IMPACT
from dragfree.signatures.templates import window_around
from dragfree.spacecraft.couplings import (
    acceleration_field,
    crosstalk_matrices,
    each_coupling,
    science_crosstalk,
)

MATRIX = np.random.default_rng(1).uniform(-1, 1, (6, 6))


def motion(**couplings):
    window = window_around(Scenario(couplings=couplings), 100.0, 10, 60, diagnostics=True)
    return window.motion(from_settings([Impact(time=100, **WEAK_IMPACT)])).dataset().sel(mosa="12")


def six(data, first, second):
    return np.hstack([data[first], data[second]])


def assert_pushed(coupled, acceleration):
    """The test mass's inertial velocity along the arm, less that in an ideal instrument."""
    with_it, without = (m.housing_velocity.values + m.tm_velocity.values for m in (coupled, motion()))
    expected = cumulative_simpson(acceleration, dx=0.25, initial=0)
    assert abs(with_it - without - expected).max() < 0.02 * abs(expected).max()


def test_stiffness_accelerates_the_test_mass_by_its_pose():
    coupled = motion(stiffness=1e-6 * MATRIX)
    assert_pushed(coupled, six(coupled, "tm_position", "tm_attitude") @ (1e-6 * MATRIX[0]))


def test_a_number_scales_the_published_stiffness():
    gradient = acceleration_field(Scenario(couplings={"stiffness": 2}).couplings)[1]
    assert np.diag(gradient) == pytest.approx([1e-6, 4e-6, 4e-6, 4e-6, 2e-6, 2e-6])


def test_self_gravity_is_newtons():
    def pull(position):
        towards = np.array([0.3, 0.2, 0.1]) - position
        return G * 20 * towards / np.linalg.norm(towards, axis=-1, keepdims=True) ** 3

    steady, _ = acceleration_field(Scenario(couplings={"self_gravity": 20}).couplings)
    np.testing.assert_allclose(steady, [*pull(0), 0, 0, 0])
    coupled = motion(self_gravity=0.5)
    # The spacecraft follows the steady pull, along its own x and z, and that acceleration turns with it.
    pitch, yaw = coupled.mosa_pointing.values.T
    turned = pull(0)[2] * pitch - pull(0)[0] * np.tan(np.pi / 6) * yaw
    assert_pushed(coupled, ((pull(coupled.tm_position.values) - pull(0))[:, 0] + turned) / 40)


def test_actuation_crosstalk_leaks_the_suspension_into_x():
    coupled = motion(crosstalk=[0 * MATRIX, 1e-2 * MATRIX])
    assert_pushed(coupled, six(coupled, "electrode_force", "electrode_torque") @ (1e-2 * MATRIX[0]) / 1.92)


def test_sensing_crosstalk_mixes_the_readings():
    coupled = motion(crosstalk=[1e-3 * MATRIX, 0 * MATRIX])
    pose = six(coupled, "tm_position", "tm_attitude")
    leak = six(coupled, "tm_position_reading", "tm_attitude_reading") - pose
    np.testing.assert_allclose(leak, pose @ (1e-3 * MATRIX.T), atol=1e-13)


def test_one_number_of_crosstalk_uses_half_the_cube_as_a_lever():
    sensing, actuation = crosstalk_matrices(Scenario(couplings={"crosstalk": [1, 2]}).couplings, 0.046)
    assert sensing[0, [0, 1, 5]] == pytest.approx([0, 1, 0.023])  # m per m and per rad
    assert actuation[5, [0, 4, 5]] == pytest.approx([0.046, 2, 0])  # N m per N and per N m


@pytest.mark.parametrize("crosstalk", [1e-3, [1e-3, 2e-3], [MATRIX, -MATRIX]])
def test_the_couplings_taken_alone_add_up_to_the_whole(crosstalk):
    def numbers(couplings):
        parts = (
            *acceleration_field(couplings),
            *crosstalk_matrices(couplings, 0.046),
            science_crosstalk(Scenario(couplings=couplings)),
            ttl_coefficients(couplings),
        )
        return np.concatenate([part.ravel() for part in parts])

    whole = Scenario.load("meteoroid", {"couplings.crosstalk": crosstalk}).couplings
    alone = [
        Scenario(couplings=one).couplings for one in each_coupling(whole, ttl_coefficients(whole)).values()
    ]
    np.testing.assert_allclose(sum(map(numbers, alone)), numbers(whole))
