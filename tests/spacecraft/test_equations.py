"""The compiled equations against the same formulas run by Python, and the independence of their lanes."""

import numpy as np
import pytest

from dragfree import Scenario
from dragfree.numerics.rotations import Trigonometry, Turn
from dragfree.numerics.routines import call
from dragfree.numerics.vectors import Vector
from dragfree.spacecraft import signals as at
from dragfree.spacecraft.equations import equations_of
from dragfree.spacecraft.linearise import evaluate
from dragfree.spacecraft.motion import derivative, observe
from dragfree.spacecraft.plant import make_plant, set_field, set_tm_inertia

OFFSET = {"spacecraft.housing_offset": [0.1, 0.02, 0.03]}
CASES = {
    "plain": {},
    "field": OFFSET | {"couplings.stiffness": 1e-3},
    "everything": OFFSET | {"couplings.stiffness": 1e-3, "dynamics.changing_inertia": True},
}
ANGLES = np.r_[at.ATTITUDE : at.ATTITUDE + 3, at.POSE + 3 : at.POSE + 6, at.POSE + 9 : at.POSE + 12]
LIBM = Trigonometry(*[lambda angle: Turn(np.sin(angle), np.cos(angle))] * 2)


def plant_of(case):
    plant = make_plant(Scenario().replace(CASES[case]))
    if case == "everything":
        plant.has_tide = 1
        set_tm_inertia(plant, np.diag([6e-4, 7e-4, 8e-4]))
    return plant


def points(tilt, seed=0):
    """Four rows of (state, load, frame) in which no term is negligible, with Cardan angles of this size."""
    random = np.random.default_rng(seed)
    values = 0.1 * random.uniform(0.5, 1, (4, at.STATES + at.LOAD_SIZE + 7))
    values[:, ANGLES] *= 10 * tilt
    values[:, [at.MOSA, at.MOSA + 2]] *= 0.1
    return values * random.choice([-1, 1], values.shape)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("tilt", [0.0, 1.8e-7, 4e-7, 1e-5, 0.019, 0.5])
def test_every_size_of_angle_gives_what_sines_and_cosines_do(case, tilt):
    plant, given = plant_of(case), points(tilt)
    for point, found in zip(given, evaluate(plant, given)):
        state, load, flat = np.split(point, [at.STATES, at.STATES + at.LOAD_SIZE])
        frame, expected = (Vector(*flat[:3]), Vector(*flat[3:6]), flat[6]), np.zeros(len(found))
        derivative(plant, state, load, frame, expected, LIBM)
        observe(plant, state, frame, expected[at.STATES :], LIBM)
        np.testing.assert_allclose(found, expected, rtol=2e-13, atol=2e-14)


@pytest.mark.parametrize("case", CASES)
def test_a_lane_on_target_keeps_its_bits_when_the_others_tumble(case):
    plant = plant_of(case)
    for seed in range(50):
        calm, mixed = points(1e-7, seed), points(0.3, seed)
        mixed[0] = calm[0]
        np.testing.assert_array_equal(evaluate(plant, mixed)[0], evaluate(plant, calm)[0])


@pytest.mark.parametrize("case", ["plain", "field"])
@pytest.mark.parametrize("tilt", [1e-7, 0.3])
def test_a_lane_keeps_its_bits_beside_a_plant_with_more_terms(case, tilt):
    own, other = plant_of(case), plant_of("field")
    other.inertia[:] += 3.0
    other.inverse_inertia[:] = np.linalg.inv(other.inertia)
    set_field(other, 1e-3, 1e-2)
    for seed in range(20):
        given, zero = np.ascontiguousarray(points(tilt, seed).T), np.zeros((at.STATES, 4))
        load, frame, results = given[at.STATES :], given[-7:], np.zeros((2, at.STATES + at.OBSERVABLES, 4))
        for equations, out in zip((equations_of([own]), equations_of([own, other])), results):
            call(equations.derivative, equations.plants, given, zero, zero, load, frame, out)
            call(equations.observe, equations.plants, given, frame, out[at.STATES :])
        np.testing.assert_array_equal(*results[..., 0])
        assert not np.allclose(*results[..., 1], atol=0)
