"""The Earth's tide against Newton's law, and the changing inertia against the conservation of momentum."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from dragfree import InputError, Scenario
from dragfree.spacecraft import signals as at
from dragfree.spacecraft.environment import sunlight_wrench
from dragfree.spacecraft.linearise import evaluate, linearise
from dragfree.spacecraft.plant import make_plant

GM, RADIUS = 3.986004418e14, 1e8
RATE = np.sqrt(GM / RADIUS**3)
Z = np.array([0.0, 0.0, 1.0])
CRAFT = {
    "inertia": [[800, 30, -20], [30, 700, 50], [-20, 50, 1000]],
    "housing_offset": [0.3, 0.1, -0.05],
    "mosa_centre": [0.25, 0.06, -0.1],
    "mosa_roll_inertia": 1.5,
}


def rate_of(plant, state, load=0.0, omega=0.0):
    out = evaluate(plant, np.hstack([state, load + np.zeros(at.LOAD_SIZE), omega * Z, np.zeros(4)])[None])
    return out[0, : at.STATES]


def attitude(state):
    return Rotation.from_euler("ZYX", state[2::-1]).as_matrix()


def mosas(state, side):
    """For each: its mirror, its axes as columns in the body, and its rate."""
    for k, sign in enumerate((side, -side)):
        angle, rate = state[at.MOSA + 2 * k :][:2]
        yield np.array([1, sign, 1]), Rotation.from_rotvec((sign * np.pi / 6 + angle) * Z).as_matrix(), rate


@pytest.mark.parametrize("side", [1, -1])
def test_the_tide_is_the_difference_of_newtons_gravity(side, record_property):
    """At a large attitude, with the spacecraft as six point masses that have its tensor."""
    state = np.random.default_rng(1).uniform(-0.4, 0.4, at.STATES)
    scenario = Scenario(spacecraft=CRAFT)
    on, off = (make_plant(scenario.replace({"dynamics.earth_tide": tide}), side) for tide in (True, False))
    state[at.OMEGA : at.OMEGA + 3] = state[at.POSE_RATE : at.MOSA] = 0.0
    state[at.MOSA : at.MOSA + 4] = [0.1, 0.0, -0.1, 0.0]
    found = rate_of(on, state, omega=RATE) - rate_of(off, state, omega=RATE)

    earth = attitude(state).T @ [RADIUS, 0, 0]

    def tide(point):
        return GM * ((earth - point) / np.linalg.norm(earth - point) ** 3 - earth / RADIUS**3)

    inertia = np.array(CRAFT["inertia"])
    moments, axes = np.linalg.eigh(np.trace(inertia) / 2 * np.eye(3) - inertia)
    torque = sum(m / 2 * np.cross(p, tide(p)) for m, axis in zip(moments, axes.T) for p in (axis, -axis))
    alpha = np.linalg.solve(inertia, torque)
    np.testing.assert_allclose(found[at.OMEGA :][:3], alpha, rtol=1e-5)
    for k, (mirror, turn, _) in enumerate(mosas(state, side)):
        lever = mirror * CRAFT["housing_offset"] + state[at.POSE + 6 * k :][:3]
        place = mirror * scenario.spacecraft.pivot + turn @ lever
        expected = turn.T @ (tide(place) - np.cross(alpha, place))
        record_property("error", float(np.abs(found[at.POSE_RATE + 6 * k :][:3] / expected - 1).max()))
        np.testing.assert_allclose(found[at.POSE_RATE + 6 * k :][:3], expected, rtol=1e-5)


def test_the_linear_model_has_hills_equations_and_the_libration_of_the_spacecraft():
    scenario = Scenario(dynamics={"earth_tide": True}, spacecraft={"inertia": [600, 800, 1000]})
    model = linearise(make_plant(scenario), ((0.0, 0.0, RATE), (0.0, 0.0, 0.0), 0.0))
    turn = Rotation.from_rotvec(np.pi / 6 * Z).as_matrix()
    hill = turn.T @ np.diag([3, 0, -1]) @ turn
    np.testing.assert_allclose(model.A[at.POSE_RATE :, at.POSE :][:3, :3] / RATE**2, hill, atol=1e-8)
    assert model.A[at.OMEGA + 2, 2] / RATE**2 == pytest.approx(-3 * (800 - 600) / 1000)


def angular_momentum(craft, side, state):
    """Along inertial axes, summed over the platform and the two MOSAs as rigid bodies; and their centre."""
    mass, omega = craft.mosa_mass, state[at.OMEGA :][:3]
    across = craft.mosa_inertia - mass * np.sum(np.square(craft.mosa_centre[:2]))
    own = np.diag([craft.mosa_roll_inertia, across, across])

    def bodies(state):
        for mirror, turn, rate in mosas(state, side):
            arm = turn @ (mirror * craft.mosa_centre)
            yield mass, mirror * craft.pivot + arm, rate * np.cross(Z, arm), turn @ own @ turn.T, rate

    def steiner(m, r):
        return m * (r @ r * np.eye(3) - np.outer(r, r))

    nominal, rest = list(bodies(0 * state)), craft.mass - 2 * mass
    platform = -sum(m * r for m, r, *_ in nominal) / rest
    tensor = craft.inertia - steiner(rest, platform) - sum(j + steiner(m, r) for m, r, _, j, _ in nominal)
    parts = [(rest, platform, np.zeros(3), tensor, 0.0), *bodies(state)]
    centre = sum(m * r for m, r, *_ in parts) / craft.mass
    total = sum(
        j @ (omega + rate * Z) + m * np.cross(r - centre, v + np.cross(omega, r))
        for m, r, v, j, rate in parts
    )
    return attitude(state) @ total, attitude(state) @ centre


@pytest.mark.parametrize(("side", "force"), [(1, 0.0), (-1, 300.0)])
def test_swinging_mosas_keep_the_angular_momentum_of_three_rigid_bodies(side, force, record_property):
    """A force at the nominal centre of mass changes it by its moment about the true one."""
    start = np.random.default_rng(2).uniform(-0.3, 0.3, at.STATES)
    load = np.zeros(at.LOAD_SIZE)
    load[:3], load[at.MECHANISM :] = force * np.array([0.3, -0.5, 0.8]), [2.0, -1.2]
    errors = []
    for changing in (True, False):
        dynamics = {"changing_inertia": changing, "moving_centre_of_mass": not changing}
        scenario = Scenario(dynamics=dynamics, spacecraft=CRAFT)
        plant, craft = make_plant(scenario, side), scenario.spacecraft

        def rate(time, y, plant=plant, craft=craft):
            moment = np.cross(-angular_momentum(craft, side, y)[1], attitude(y) @ load[:3])
            return np.hstack([rate_of(plant, y[:-3], load), moment])

        end = solve_ivp(rate, (0, 2), np.append(start, np.zeros(3)), "DOP853", rtol=1e-12, atol=1e-13).y[
            :, -1
        ]
        before, after = (angular_momentum(craft, side, state)[0] for state in (start, end))
        errors.append(np.linalg.norm(after - before - end[-3:]) / np.linalg.norm(before))
    record_property("errors", [*map(float, errors)])
    assert errors[0] < 1e-11
    assert errors[1] > 1e-3


@pytest.mark.parametrize(
    ("key", "value"), [("mosa_inertia", 8.0), ("inertia", [20.0, 800.0, 800.0]), ("mosa_mass", 800.0)]
)
def test_mosas_that_cannot_exist_are_refused_only_where_they_count(key, value):
    scenario = Scenario(spacecraft={key: value})
    with pytest.raises(InputError, match=f"spacecraft.{key}"):
        scenario.replace({"dynamics.changing_inertia": True})


@pytest.mark.parametrize("height", [0.8, -0.8])
def test_sunlight_gives_the_momentum_that_its_photons_lose_on_either_face(height):
    craft, towards_sun = Scenario().spacecraft, np.array([0.36, -0.48, height])
    arriving = -1361 / 299792458 * craft.panel_area * 0.8 * towards_sun
    leaving = craft.reflectivity * arriving * [1, 1, -1]
    np.testing.assert_allclose(sunlight_wrench(craft, 1.495978707e11 * towards_sun)[:3], arriving - leaving)


def test_about_the_earth_a_free_test_mass_stays_out_of_the_sum_of_the_two_interferometers():
    """As the spacecraft drifts and turns, housing's and test mass's accelerations along an arm cancel."""
    plant, state = make_plant(Scenario(dynamics={"earth_tide": True})), np.zeros(at.STATES)
    model = linearise(plant, ((0.0, 0.0, RATE), (0.0, 0.0, 0.0), 0.0))
    velocity, omega = np.array([0.3, 0.8, -0.2]), np.array([0.5, -0.4, 0.7])
    state[at.VELOCITY :], state[at.OMEGA : at.OMEGA + 3] = velocity, omega
    for k, (mirror, turn, _) in enumerate(mosas(state, 1)):
        housing = velocity + np.cross(omega, mirror * Scenario().spacecraft.pivot)
        state[at.POSE_RATE + 6 * k :][:3] = -turn.T @ housing
    of_housings, of_masses = (
        model.C[:2] @ model.A @ state,
        (model.A @ state)[[at.POSE_RATE, at.POSE_RATE + 6]],
    )
    assert np.abs(of_masses).min() > 0.5 * RATE
    np.testing.assert_allclose(of_housings, -of_masses, rtol=1e-6)
