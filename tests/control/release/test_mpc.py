"""Both controllers' problems, rebuilt from the recursion of Eq. 4 and solved by DAQP."""

import daqp
import numpy as np
import pytest

from dragfree.control.release.design import make_mpc
from dragfree.control.release.mpc import FINE, WIDE, next_move
from dragfree.numerics.kernels import kernel

compiled_move = kernel(next_move)
LIMITS = np.array([[998, 1056, 595, 11, 16, 9], [5.4, 5.7, 3.2, 0.02, 0.03, 0.015]]) * 1e-9
INERTIAS = np.repeat([1.96, 1.96 * 0.046**2 / 6], 3)
DT = 0.1


def rolled_out(accelerations, start):
    """Positions and velocities after each step. Every argument and result is a matrix on the same vector."""
    velocities = start[1] + DT * np.cumsum(accelerations, axis=0)
    return start[0] + DT * np.cumsum(velocities - DT / 2 * accelerations, axis=0), velocities


def near_a_wall(random, speed, disturbance, slack):
    """Position, velocity and a wall near the stopping point, over the authority, so that Eq. 5 matters."""
    side = random.choice([-1, 1], np.shape(speed))
    braking = speed**2 / 2 / (1 - side * disturbance)
    position = braking * random.uniform(-0.5, 0.5, side.shape)
    return side * position, side * speed, (position + braking) * random.uniform(*slack, side.shape)


def reference(cost, outputs, wall):
    """Minimise |cost @ (u, 1)| with |u| <= 1 and |outputs @ (u, 1)| <= wall."""
    size = cost.shape[1] - 1
    scale = 1 / np.linalg.norm(cost[:, :-1], axis=0)
    rows = np.vstack([np.eye(size), outputs[:, :-1]])
    offset, width = np.r_[np.zeros(size), outputs[:, -1]], np.r_[np.ones(size), np.resize(wall, len(outputs))]
    reach = np.abs(rows).sum(axis=1)
    triangle = np.linalg.qr(cost[:, :-1] * scale, mode="r")
    whiten = scale[:, None] * np.linalg.inv(triangle) / scale.min()  # keeps the Hessian's rounding out
    centre = -np.linalg.solve(whiten, np.linalg.lstsq(cost[:, :-1] * scale, cost[:, -1])[0] * scale)
    rows = rows @ whiten / reach[:, None]
    found, _, flag, info = daqp.solve(
        np.eye(size), -centre, rows, (width - offset) / reach, (-width - offset) / reach,
        primal_tol=1e-10, sing_tol=1e-16,
    )  # fmt: skip
    return (whiten @ found if flag == 1 else None), info["lam"][:size].any(), info["lam"][size:].any()


@pytest.mark.parametrize("mode", [WIDE, FINE])
def test_published_solves_the_six_axis_problem_of_the_paper(mode):
    mpc, random = make_mpc("published", LIMITS, INERTIAS), np.random.default_rng(2)
    limit, authority = LIMITS[mode], LIMITS[mode] / INERTIAS
    output_scale, input_scale = np.repeat([1e-4, 1e-2], 3), np.repeat([1e-6, 1e-8], 3)
    moves, one = np.eye(6, 7), np.eye(7)[6]
    both_kinds_active = infeasible = worst = 0
    for _ in range(150):
        position, velocity, wall = authority * near_a_wall(
            random, random.uniform(4.3, 7.5, 6), 0.0, (1.0, 1.06)
        )
        last, force = random.uniform(-1, 1, 6), limit[:, None] * moves
        start = np.outer(position, one), np.outer(velocity, one)
        poses, _ = rolled_out(np.tile(force / INERTIAS[:, None], (100, 1, 1)), start)
        terms = [
            (poses / output_scale[:, None]).reshape(-1, 7),
            np.tile(1e-2 * force / input_scale[:, None], (100, 1)),
            1e-1 * (force - np.outer(last * limit, one)) / input_scale[:, None],
        ]
        expected, *active = reference(np.vstack(terms), poses.reshape(-1, 7), wall)
        situations = np.column_stack([position / authority, velocity / authority, np.full(6, 0.3), last])
        found, feasible = zip(
            *(compiled_move(mpc, mode, i, tuple(situations[i]), wall[i] / authority[i]) for i in range(6))
        )
        assert all(feasible) == (expected is not None)
        if expected is None:
            infeasible += 1
        else:
            worst = max(worst, np.abs(found - expected).max())
            both_kinds_active += all(active)
    print(
        f"largest difference {worst:.1e}; {both_kinds_active} with both kinds active; {infeasible} infeasible"
    )
    assert worst < 1e-7
    assert infeasible > 5 and both_kinds_active > 20


def test_fast_solves_its_blocked_problem():
    mpc, random = make_mpc("fast", LIMITS, INERTIAS), np.random.default_rng(3)
    ends = np.array([10, 21, 45, 97, 206, 440, 938, 2000])
    moves, one = np.repeat(np.eye(8, 9), np.diff(ends, prepend=0), axis=0), np.eye(9)[8]
    times = DT * np.arange(1, 2001)
    checks = DT * np.interp(np.arange(1, 33) / 4, np.arange(9), np.r_[0, ends])
    lateness = (1 + times[:, None] / 10) ** 2
    both_kinds_active = infeasible = worst = 0
    for _ in range(300):
        speed = random.uniform(1, random.choice([2.5, 60], p=[0.8, 0.2]))
        disturbance = random.uniform(-0.5, 0.5)
        position, velocity, wall = map(float, near_a_wall(random, speed, disturbance, (0.96, 1.05)))
        net = moves + disturbance * one
        positions, velocities = rolled_out(net, (position * one, velocity * one))
        step = np.searchsorted(times, checks - 1e-9)
        early = (times[step] - checks)[:, None]
        outputs = positions[step] - early * velocities[step] + early**2 / 2 * net[step]
        cost = np.vstack([lateness * positions, 2 * lateness * velocities, 4 * net])
        expected, *active = reference(cost, outputs, wall)
        _, feasible = compiled_move(mpc, WIDE, 0, (position, velocity, disturbance, 0.0), wall)
        assert feasible == (expected is not None)
        if feasible:
            worst = max(worst, np.abs(mpc["qp"]["solution"] - expected).max())
            both_kinds_active += all(active)
        infeasible += not feasible
    print(
        f"largest difference {worst:.1e}; {both_kinds_active} with both kinds active; {infeasible} infeasible"
    )
    assert worst < 1e-6
    assert both_kinds_active > 20 and infeasible > 5


@pytest.mark.parametrize("name", ["published", "fast"])
@pytest.mark.parametrize(
    ("position", "velocity", "move"),
    [(90.0, 9.0, -1.0), (-90.0, -9.0, 1.0), (300.0, -5.0, -1.0), (300.0, -40.0, 1.0)],
)
def test_an_infeasible_problem_gets_the_bang_bang_move(name, position, velocity, move):
    mpc = make_mpc(name, LIMITS, INERTIAS)
    assert compiled_move(mpc, WIDE, 0, (position, velocity, 0.0, 0.0), 100.0) == (move, False)
