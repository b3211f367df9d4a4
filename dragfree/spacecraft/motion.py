"""The equations of motion of one spacecraft, its two MOSAs and its two test masses.

They follow Heisenberg 2023, Sec. III. Every force and torque on a test mass or MOSA also reacts on
the spacecraft. A name ends with the frame of its components: target (O), body (B) or mosa (H).
Whatever belongs to a MOSA or a test mass is a pair, with a half for each.
"""

import math
from typing import Any

import numpy as np

from dragfree.numerics.kernels import Record, inline, layout, new_record
from dragfree.numerics.lanes import Lanes, pair
from dragfree.numerics.rotations import (
    Turn,
    arctangent,
    cardan,
    cardan_rates,
    child_from_parent,
    compose,
    euler_equation,
    into_turned,
    out_of_turned,
    turn,
)
from dragfree.numerics.vectors import (
    ZERO,
    Vector,
    add,
    apply,
    apply_transposed,
    cross,
    dot,
    put,
    rows,
    scale,
    sub,
    take,
)
from dragfree.scenario.model import Scenario
from dragfree.scenario.vehicle import inertia_tensor
from dragfree.spacecraft.couplings import acceleration_field
from dragfree.spacecraft.signals import (
    ARM_VELOCITY,
    ATTITUDE,
    ELECTRODES,
    FORCE,
    MECHANISM,
    MOSA,
    OMEGA,
    POINTING,
    POSE,
    POSE_RATE,
    TORQUE,
    VELOCITY,
)

#: The target frame's inertial angular velocity and acceleration, along its own axes, and the
#: breathing: half of the opening angle's excess over 60 degrees.
Frame = tuple[Vector, Vector, float]
STILL: Frame = (ZERO, ZERO, 0.0)

PLANT = layout(
    inverse_mass=float,
    inertia=(3, 3),
    inverse_inertia=(3, 3),
    inverse_tm_mass=float,
    tm_inertia=(3, 3),
    inverse_tm_inertia=(3, 3),
    mosa_inertia=float,
    centring=float,  # rad/s, of the critically damped linkage between the MOSAs
    side=2,  # +1 for the MOSA on body +y, -1 for the other
    pivot=(2, 3),
    housing_offset=(2, 3),
    moving_mass=int,
    mosa_moment=(2, 3),  # the MOSA's share of the mass, times its centre's offset from the pivot
    has_field=int,
    steady_load=(2, 6),  # force and torque on a centred test mass
    load_gradient=(2, 6, 6),
)
_COS_30 = math.sqrt(3) / 2


def make_plant(scenario: Scenario, side: int = 1) -> Record:
    """The plant, with test mass 1 on body +y (``side`` = 1) or -y (-1)."""
    craft = scenario.spacecraft
    inertia = inertia_tensor(craft.inertia)
    tm_inertia = craft.test_mass * craft.test_mass_side**2 / 6
    mirror = np.array([[1, side, 1], [1, -side, 1]])
    steady, gradient = acceleration_field(scenario.couplings)
    per_acceleration = np.repeat([craft.test_mass, tm_inertia], 3)
    return new_record(
        PLANT,
        inverse_mass=1 / craft.mass,
        inertia=inertia,
        inverse_inertia=np.linalg.inv(inertia),
        inverse_tm_mass=1 / craft.test_mass,
        tm_inertia=tm_inertia * np.eye(3),
        inverse_tm_inertia=np.eye(3) / tm_inertia,
        mosa_inertia=craft.mosa_inertia,
        centring=2 * math.pi * craft.mosa_centring,
        side=[side, -side],
        pivot=mirror * craft.pivot,
        housing_offset=mirror * craft.housing_offset,
        moving_mass=scenario.dynamics.moving_centre_of_mass,
        mosa_moment=mirror * craft.mosa_centre * craft.mosa_mass / craft.mass,
        has_field=steady.any() or gradient.any(),
        steady_load=per_acceleration * steady,
        load_gradient=per_acceleration[:, None] * gradient,
    )


@inline
def _paired(a: Vector, b: Vector) -> Vector:
    return pair(a[0], b[0]), pair(a[1], b[1]), pair(a[2], b[2])


@inline
def _both(array: np.ndarray, start: int) -> Vector:
    """The first test mass's vector from ``start``, paired with the second's six places on."""
    return _paired(take(array, start), take(array, start + 6))


@inline
def _both_rows(array: np.ndarray) -> Vector:
    return _paired(take(array[0], 0), take(array[1], 0))


@inline
def _put_both(array: np.ndarray, start: int, v: Any) -> None:
    put(array, start, (v[0][0], v[1][0], v[2][0]))
    put(array, start + 6, (v[0][1], v[1][1], v[2][1]))


@inline
def _summed(v: Any) -> Vector:
    return v[0][0] + v[0][1], v[1][0] + v[1][1], v[2][0] + v[2][1]


@inline
def _mosas(plant: Record, state: np.ndarray) -> tuple[Turn, Lanes]:
    """The turns from the body to the MOSAs, and their rates."""
    return _mosa_turn(plant, pair(state[MOSA], state[MOSA + 2])), pair(state[MOSA + 1], state[MOSA + 3])


@inline
def _mosa_turn(plant: Record, excess: Lanes) -> Turn:
    """The turns to MOSAs that are ``excess`` past their nominal 30 degrees."""
    return compose((0.5 * pair(plant.side[0], plant.side[1]), _COS_30), turn(excess))


@inline
def _centre_of_mass_shift(
    plant: Record, turns: Turn, rate: Lanes, hinge: Lanes
) -> tuple[Vector, Vector, Vector]:
    """Position, velocity and acceleration of the centre of mass in the body (Eqs. B5-B8)."""
    if not plant.moving_mass:
        return ZERO, ZERO, ZERO
    moment_mosa = _both_rows(plant.mosa_moment)
    moment = out_of_turned(turns, moment_mosa)
    tangent, inward = (-moment[1], moment[0], 0.0), (-moment[0], -moment[1], 0.0)
    nominal = out_of_turned(_mosa_turn(plant, pair(0.0, 0.0)), moment_mosa)
    acceleration = add(scale(hinge, tangent), scale(rate * rate, inward))
    return _summed(sub(moment, nominal)), _summed(scale(rate, tangent)), _summed(acceleration)


@inline
def _field_load(plant: Record, state: np.ndarray, axis: int) -> Lanes:
    total = pair(plant.steady_load[0, axis], plant.steady_load[1, axis])
    for k in range(6):
        gradient = pair(plant.load_gradient[0, axis, k], plant.load_gradient[1, axis, k])
        total = total + gradient * pair(state[POSE + k], state[POSE + 6 + k])
    return total


@inline
def _test_mass_loads(plant: Record, state: np.ndarray, load: np.ndarray) -> tuple[Vector, Vector]:
    """Force and torque on each test mass, in its MOSA's frame."""
    force, torque = _both(load, ELECTRODES), _both(load, ELECTRODES + 3)
    if plant.has_field:
        p, x = plant, state
        force = add(force, (_field_load(p, x, 0), _field_load(p, x, 1), _field_load(p, x, 2)))
        torque = add(torque, (_field_load(p, x, 3), _field_load(p, x, 4), _field_load(p, x, 5)))
    return force, torque


@inline
def _transport(omega: Vector, alpha: Vector, point: Vector) -> Vector:
    """Euler and centripetal acceleration of a point that is fixed in a turning frame."""
    return add(cross(alpha, point), cross(omega, cross(omega, point)))


@inline
def _test_mass_motion(
    plant: Record,
    state: np.ndarray,
    lever: Vector,
    load_mosa: tuple[Vector, Vector],
    housing: tuple[Vector, Vector, Vector],
    out: np.ndarray,
) -> None:
    """Eqs. 48 and 53, given each MOSA's inertial angular velocity and acceleration and its pivot's."""
    force, torque = load_mosa
    omega_mosa, alpha_mosa, pivot_acceleration = housing
    velocity, spin = _both(state, POSE_RATE), _both(state, POSE_RATE + 3)

    carried = add(pivot_acceleration, _transport(omega_mosa, alpha_mosa, lever))
    coriolis = scale(2.0, cross(omega_mosa, velocity))
    angles = cardan(_both(state, POSE + 3))
    mass_from_mosa = child_from_parent(angles)
    carried_spin = apply(mass_from_mosa, omega_mosa)
    alpha = euler_equation(
        rows(plant.tm_inertia),
        rows(plant.inverse_tm_inertia),
        add(spin, carried_spin),
        apply(mass_from_mosa, torque),
    )
    _put_both(out, POSE_RATE, sub(scale(plant.inverse_tm_mass, force), add(carried, coriolis)))
    _put_both(
        out, POSE_RATE + 3, add(sub(alpha, apply(mass_from_mosa, alpha_mosa)), cross(spin, carried_spin))
    )
    _put_both(out, POSE, velocity)
    _put_both(out, POSE + 3, cardan_rates(angles, spin))


@inline
def derivative(plant: Record, state: np.ndarray, load: np.ndarray, frame: Frame, out: np.ndarray) -> None:
    """Write the state's rate of change into ``out``."""
    frame_omega, frame_alpha, _ = frame
    turns, rate = _mosas(plant, state)

    # MOSAs (Eq. 58). With z as a principal axis, the gyroscopic terms have no part along the hinge.
    common_angle, common_rate = state[MOSA] + state[MOSA + 2], rate[0] + rate[1]
    linkage = plant.centring * (0.5 * plant.centring * common_angle + common_rate)
    hinge = pair(load[MECHANISM], load[MECHANISM + 1]) / plant.mosa_inertia - linkage
    shift, shift_velocity, shift_acceleration = _centre_of_mass_shift(plant, turns, rate, hinge)
    pivot = sub(_both_rows(plant.pivot), shift)
    lever = add(_both_rows(plant.housing_offset), _both(state, POSE))  # from pivot to test mass

    force, torque = _test_mass_loads(plant, state, load)
    pull = out_of_turned(turns, force)
    twist = add(out_of_turned(turns, add(torque, cross(lever, force))), cross(pivot, pull))
    force_body = sub(take(load, FORCE), _summed(pull))
    torque_body = sub(take(load, TORQUE), (0.0, 0.0, plant.mosa_inertia * (hinge[0] + hinge[1])))
    torque_body = sub(torque_body, _summed(twist))

    # Spacecraft (Eqs. 42 and 51).
    angles = cardan(take(state, ATTITUDE))
    body_from_target = child_from_parent(angles)
    jitter, frame_omega_body = take(state, OMEGA), apply(body_from_target, frame_omega)
    omega_body = add(jitter, frame_omega_body)
    precession = scale(plant.mosa_inertia * common_rate, (omega_body[1], -omega_body[0], 0.0))
    torque_body = sub(torque_body, precession)  # of the MOSAs' own angular momentum
    alpha_body = euler_equation(rows(plant.inertia), rows(plant.inverse_inertia), omega_body, torque_body)
    acceleration_body = scale(plant.inverse_mass, force_body)
    drift = sub(
        apply_transposed(body_from_target, acceleration_body), cross(frame_omega, take(state, VELOCITY))
    )
    put(
        out,
        OMEGA,
        add(sub(alpha_body, apply(body_from_target, frame_alpha)), cross(jitter, frame_omega_body)),
    )
    put(out, ATTITUDE, cardan_rates(angles, jitter))
    put(out, VELOCITY, drift)

    platform = sub(acceleration_body, add(shift_acceleration, scale(2.0, cross(omega_body, shift_velocity))))
    omega, alpha = into_turned(turns, omega_body), into_turned(turns, alpha_body)
    housing = (
        (omega[0], omega[1], omega[2] + rate),
        add(alpha, (rate * omega[1], -rate * omega[0], hinge)),
        into_turned(turns, add(platform, _transport(omega_body, alpha_body, pivot))),
    )
    _test_mass_motion(plant, state, lever, (force, torque), housing, out)
    out[MOSA], out[MOSA + 1], out[MOSA + 2], out[MOSA + 3] = rate[0], hinge[0], rate[1], hinge[1]


@inline
def observe(plant: Record, state: np.ndarray, frame: Frame, out: np.ndarray) -> None:
    """Write what the long-arm beams see: each housing's velocity along its arm, and its pointing.

    The velocity is Eq. 96 with the sign that the geometry gives, v + omega x r. It comes from the
    forces on the spacecraft, never from the test masses.
    """
    frame_omega, _, breathing = frame
    turns, rate = _mosas(plant, state)
    shift, shift_velocity, _ = _centre_of_mass_shift(plant, turns, rate, pair(0.0, 0.0))
    body_from_target = child_from_parent(cardan(take(state, ATTITUDE)))
    omega_body = add(take(state, OMEGA), apply(body_from_target, frame_omega))
    sine, cosine = _mosa_turn(plant, breathing * pair(plant.side[0], plant.side[1]))
    arm_target = (cosine, sine, 0.0)
    arm_body = apply(body_from_target, arm_target)
    arm_mosa: Any = into_turned(turns, arm_body)
    omega_mosa = add(into_turned(turns, omega_body), (0.0, 0.0, rate))
    pivot_velocity = sub(cross(omega_body, sub(_both_rows(plant.pivot), shift)), shift_velocity)
    velocity: Lanes = (
        dot(arm_target, take(state, VELOCITY))
        + dot(arm_body, pivot_velocity)
        + dot(arm_mosa, cross(omega_mosa, _both_rows(plant.housing_offset)))
    )
    for mass in range(2):
        x, y, z = arm_mosa[0][mass], arm_mosa[1][mass], arm_mosa[2][mass]
        out[ARM_VELOCITY + mass] = velocity[mass]
        out[POINTING + 2 * mass] = arctangent(z, math.sqrt(x * x + y * y))
        out[POINTING + 2 * mass + 1] = -arctangent(y, x)
