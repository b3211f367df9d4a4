"""The equations of motion against Newton and Euler in the inertial frame, with no frame forces at all."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from dragfree import Scenario
from dragfree.spacecraft.linearise import evaluate
from dragfree.spacecraft.plant import make_plant, set_tm_inertia
from dragfree.spacecraft.signals import STATES

DURATION = 3.0
FRAME_OMEGA, FRAME_ALPHA, BREATHING = np.array([0.11, -0.07, 0.16]), np.array([-0.02, 0.03, 0.01]), 0.05
TM_INERTIA = np.array([[7e-4, 1e-5, -2e-5], [1e-5, 5e-4, 3e-5], [-2e-5, 3e-5, 9e-4]])
Z = np.array([0.0, 0.0, 1.0])


def skew(v):
    return np.cross(np.eye(3), v)


def about_z(angle):
    return np.array([[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]])


def from_cardan(angles):
    return Rotation.from_euler("ZYX", angles[::-1]).as_matrix()


def to_cardan(matrix):
    return Rotation.from_matrix(matrix).as_euler("ZYX")[::-1]


def integrate(rate, start):
    return solve_ivp(rate, (0, DURATION), start, "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]


class InertialModel:
    """Each body's position, velocity, rotation matrix and angular momentum along inertial axes."""

    def __init__(self, scenario, side, plant, load):
        self.craft, self.sides, self.plant, self.load = scenario.spacecraft, (side, -side), plant, load
        self.moving = scenario.dynamics.moving_centre_of_mass
        self.inertia = np.array(self.craft.inertia)

    def housing(self, k, centre, body, hinges):
        craft, mirrors = self.craft, [np.array([1, side, 1]) for side in self.sides]
        turns = [about_z(side * np.pi / 6 + angle) for side, angle in zip(self.sides, hinges)]
        moved = sum(
            (turn - about_z(side * np.pi / 6)) @ (mirror * craft.mosa_centre)
            for turn, side, mirror in zip(turns, self.sides, mirrors)
        )
        shift = self.moving * craft.mosa_mass / craft.mass * moved
        place = mirrors[k] * craft.pivot + turns[k] @ (mirrors[k] * craft.housing_offset) - shift
        return centre + body @ place, body @ turns[k]

    def velocity_of(self, k, point, velocity, body, omega, hinges, hinge_rates):
        """Of a point that is fixed in a housing, by a complex step in time."""
        dt = 1e-30j
        origin, axes = self.housing(
            k, dt * velocity, body + dt * skew(omega) @ body, hinges + dt * hinge_rates
        )
        return (origin + axes @ point).imag / dt.imag

    @staticmethod
    def split(y):
        bodies = [(b[:3], b[3:6], b[6:15].reshape(3, 3), b[15:]) for b in y[:54].reshape(3, 18)]
        return bodies, y[54:56], y[56:58], y[58:].reshape(3, 3)

    def omega(self, body, momentum, hinge_rates):
        own = self.craft.mosa_inertia * hinge_rates.sum() * Z
        return body @ np.linalg.solve(self.inertia, body.T @ momentum - own)

    def start(self, state):
        body, hinges, hinge_rates, velocity = (
            from_cardan(state[:3]),
            state[30:34:2],
            state[31:34:2],
            state[34:],
        )
        omega = body @ state[3:6] + FRAME_OMEGA
        momentum = body @ (self.inertia @ body.T @ omega + self.craft.mosa_inertia * hinge_rates.sum() * Z)
        parts = [np.zeros(3), velocity, body.ravel(), momentum]
        for k in range(2):
            pose, rate = state[6 + 6 * k : 12 + 6 * k], state[18 + 6 * k : 24 + 6 * k]
            origin, axes = self.housing(k, np.zeros(3), body, hinges)
            carried = self.velocity_of(k, pose[:3], velocity, body, omega, hinges, hinge_rates)
            cube = axes @ from_cardan(pose[3:])
            spin = rate[3:] + cube.T @ (omega + hinge_rates[k] * body @ Z)
            parts += [
                origin + axes @ pose[:3],
                carried + axes @ rate[:3],
                cube.ravel(),
                cube @ self.plant.tm_inertia[..., k] @ spin,
            ]
        return np.concatenate([*parts, hinges, hinge_rates, np.eye(3).ravel()])

    def poses(self, y):
        ((centre, _, body, _), *masses), hinges, _, _ = self.split(y)
        housings = [self.housing(k, centre, body, hinges) for k in range(2)]
        return [
            np.concatenate([axes.T @ (position - origin), to_cardan(axes.T @ cube)])
            for (origin, axes), (position, _, cube, _) in zip(housings, masses)
        ]

    def rate(self, time, y):
        ((centre, velocity, body, momentum), *masses), hinges, hinge_rates, target = self.split(y)
        force, torque, parts = body @ self.load[:3], body @ self.load[3:6], []
        for k, (pose, (position, own_velocity, cube, own_momentum)) in enumerate(zip(self.poses(y), masses)):
            axes = self.housing(k, centre, body, hinges)[1]
            wrench = (
                self.load[6 + 6 * k : 12 + 6 * k]
                + self.plant.steady_load[:, k]
                + self.plant.load_gradient[..., k] @ pose
            )
            push, twist = axes @ wrench[:3], axes @ wrench[3:]
            force, torque = force - push, torque - twist - np.cross(position - centre, push)
            spin = cube @ np.linalg.solve(self.plant.tm_inertia[..., k], cube.T @ own_momentum)
            parts += [own_velocity, push / self.craft.test_mass, (skew(spin) @ cube).ravel(), twist]
        centring = 2 * np.pi * self.craft.mosa_centring
        linkage = centring**2 * hinges.mean() + 2 * centring * hinge_rates.mean()
        turning = skew(self.omega(body, momentum, hinge_rates)) @ body
        return np.concatenate(
            [
                *(velocity, force / self.craft.mass, turning.ravel(), torque, *parts),
                *(hinge_rates, self.load[18:] / self.craft.mosa_inertia - linkage),
                (target @ skew(FRAME_OMEGA + FRAME_ALPHA * time)).ravel(),
            ]
        )

    def seen(self, y):
        """Attitude, poses, hinges, velocity, then the observables."""
        ((centre, velocity, body, momentum), *_), hinges, hinge_rates, target = self.split(y)
        omega, along, pointing = self.omega(body, momentum, hinge_rates), [], []
        for k, side in enumerate(self.sides):
            arm = target @ about_z(side * (np.pi / 6 + BREATHING))[:, 0]
            along.append(arm @ self.velocity_of(k, np.zeros(3), velocity, body, omega, hinges, hinge_rates))
            x, y_, z = self.housing(k, centre, body, hinges)[1].T @ arm
            pointing += [np.arcsin(z), -np.arctan2(y_, x)]
        return np.concatenate(
            [to_cardan(target.T @ body), *self.poses(y), hinges, target.T @ velocity, along, pointing]
        )


@pytest.mark.parametrize(
    ("side", "moving", "tm_inertia"),
    [(1, False, TM_INERTIA), (-1, True, TM_INERTIA), (1, True, 7e-4 * np.eye(3))],
)
def test_large_angles_and_rates_agree_with_an_inertial_propagation(side, moving, tm_inertia, record_property):
    random = np.random.default_rng(3)
    scenario = Scenario(
        dynamics={"moving_centre_of_mass": moving},
        spacecraft={
            "inertia": [[800, 30, -20], [30, 700, 50], [-20, 50, 1000]],
            "housing_offset": [0.3, 0.1, -0.05],
        },
        couplings={"stiffness": 2e3, "self_gravity": 1e6},
    )
    plant = make_plant(scenario, side)
    set_tm_inertia(plant, tm_inertia)
    load = random.normal(size=20) * np.repeat([30, 15, 0.03, 1e-5, 0.03, 1e-5, 0.3], [3, 3, 3, 3, 3, 3, 2])
    start = random.uniform(-1, 1, STATES) * np.repeat([0.5, 0.12, 0.4, 0.1, 0.15], [3, 3, 12, 12, 7])

    def ours(time, state):
        point = np.hstack([state, load, FRAME_OMEGA + FRAME_ALPHA * time, FRAME_ALPHA, BREATHING])
        return evaluate(plant, point[None])[0]

    end = integrate(lambda time, state: ours(time, state)[:STATES], start)
    found = np.concatenate([end[:3], end[6:18], end[30:34:2], end[34:], ours(DURATION, end)[STATES:]])
    model = InertialModel(scenario, side, plant, load)
    expected = model.seen(integrate(model.rate, model.start(start)))
    record_property("error", float(np.abs(found / expected - 1).max()))
    assert np.abs(end - start)[:18].min() > 1e-3
    np.testing.assert_allclose(found, expected, rtol=1e-9)
