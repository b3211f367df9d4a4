"""The equations of motion of one spacecraft, its two MOSAs and its two test masses.

They follow Heisenberg 2023, Sec. III. Every force and torque on a test mass or MOSA also reacts on
the spacecraft. A name ends with the frame of its components: target (O), body (B) or mosa (H).
"""

import math

import numpy as np

from dragfree.numerics.kernels import Record, inline, layout, new_record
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
def _mosa_turn(plant: Record, mass: int, excess: float) -> Turn:
    """The turn from the body to a MOSA that is ``excess`` past its nominal 30 degrees."""
    return compose((0.5 * plant.side[mass], _COS_30), turn(excess))


@inline
def _centre_of_mass_shift(
    plant: Record, state: np.ndarray, turns: tuple[Turn, Turn], accelerations: tuple[float, float]
) -> tuple[Vector, Vector, Vector]:
    """Position, velocity and acceleration of the centre of mass in the body (Eqs. B5-B8)."""
    position = velocity = acceleration = ZERO
    if plant.moving_mass:
        for mass in range(2):
            moment_mosa = take(plant.mosa_moment[mass], 0)
            moment = out_of_turned(turns[mass], moment_mosa)
            rate = state[MOSA + 2 * mass + 1]
            tangent, inward = (-moment[1], moment[0], 0.0), (-moment[0], -moment[1], 0.0)
            nominal = out_of_turned(_mosa_turn(plant, mass, 0.0), moment_mosa)
            position = add(position, sub(moment, nominal))
            velocity = add(velocity, scale(rate, tangent))
            acceleration = add(
                acceleration, add(scale(accelerations[mass], tangent), scale(rate * rate, inward))
            )
    return position, velocity, acceleration


@inline
def _field_load(plant: Record, state: np.ndarray, mass: int, axis: int) -> float:
    total = plant.steady_load[mass, axis]
    for k in range(6):
        total += plant.load_gradient[mass, axis, k] * state[POSE + 6 * mass + k]
    return total


@inline
def _test_mass_load(plant: Record, state: np.ndarray, load: np.ndarray, mass: int) -> tuple[Vector, Vector]:
    """Force and torque on a test mass, in its MOSA's frame."""
    force, torque = take(load, ELECTRODES + 6 * mass), take(load, ELECTRODES + 6 * mass + 3)
    if plant.has_field:
        p, x, m = plant, state, mass
        force = add(force, (_field_load(p, x, m, 0), _field_load(p, x, m, 1), _field_load(p, x, m, 2)))
        torque = add(torque, (_field_load(p, x, m, 3), _field_load(p, x, m, 4), _field_load(p, x, m, 5)))
    return force, torque


@inline
def _lever(plant: Record, state: np.ndarray, mass: int) -> Vector:
    """From a MOSA's pivot to its test mass, in the MOSA's frame."""
    return add(take(plant.housing_offset[mass], 0), take(state, POSE + 6 * mass))


@inline
def _transport(omega: Vector, alpha: Vector, point: Vector) -> Vector:
    """Euler and centripetal acceleration of a point that is fixed in a turning frame."""
    return add(cross(alpha, point), cross(omega, cross(omega, point)))


@inline
def _test_mass_motion(
    plant: Record,
    state: np.ndarray,
    mass: int,
    load_mosa: tuple[Vector, Vector],
    housing: tuple[Vector, Vector, Vector],
    out: np.ndarray,
) -> None:
    """Eqs. 48 and 53, given the MOSA's inertial angular velocity and acceleration and its pivot's."""
    force, torque = load_mosa
    omega_mosa, alpha_mosa, pivot_acceleration = housing
    pose, rate = POSE + 6 * mass, POSE_RATE + 6 * mass
    velocity, spin = take(state, rate), take(state, rate + 3)

    carried = add(pivot_acceleration, _transport(omega_mosa, alpha_mosa, _lever(plant, state, mass)))
    coriolis = scale(2.0, cross(omega_mosa, velocity))
    angles = cardan(take(state, pose + 3))
    mass_from_mosa = child_from_parent(angles)
    carried_spin = apply(mass_from_mosa, omega_mosa)
    alpha = euler_equation(
        rows(plant.tm_inertia),
        rows(plant.inverse_tm_inertia),
        add(spin, carried_spin),
        apply(mass_from_mosa, torque),
    )
    put(out, rate, sub(scale(plant.inverse_tm_mass, force), add(carried, coriolis)))
    put(out, rate + 3, add(sub(alpha, apply(mass_from_mosa, alpha_mosa)), cross(spin, carried_spin)))
    put(out, pose, velocity)
    put(out, pose + 3, cardan_rates(angles, spin))


@inline
def derivative(plant: Record, state: np.ndarray, load: np.ndarray, frame: Frame, out: np.ndarray) -> None:
    """Write the state's rate of change into ``out``."""
    frame_omega, frame_alpha, _ = frame
    turns = (_mosa_turn(plant, 0, state[MOSA]), _mosa_turn(plant, 1, state[MOSA + 2]))

    # MOSAs (Eq. 58). With z as a principal axis, the gyroscopic terms have no part along the hinge.
    common_angle, common_rate = state[MOSA] + state[MOSA + 2], state[MOSA + 1] + state[MOSA + 3]
    linkage = plant.centring * (0.5 * plant.centring * common_angle + common_rate)
    per_torque = 1.0 / plant.mosa_inertia
    hinges = (load[MECHANISM] * per_torque - linkage, load[MECHANISM + 1] * per_torque - linkage)
    shift, shift_velocity, shift_acceleration = _centre_of_mass_shift(plant, state, turns, hinges)
    pivots = (sub(take(plant.pivot[0], 0), shift), sub(take(plant.pivot[1], 0), shift))

    loads = (_test_mass_load(plant, state, load, 0), _test_mass_load(plant, state, load, 1))
    force_body = take(load, FORCE)
    torque_body = sub(take(load, TORQUE), (0.0, 0.0, plant.mosa_inertia * (hinges[0] + hinges[1])))
    for mass in range(2):
        force, torque = loads[mass]
        pull = out_of_turned(turns[mass], force)
        twist = out_of_turned(turns[mass], add(torque, cross(_lever(plant, state, mass), force)))
        force_body = sub(force_body, pull)
        torque_body = sub(torque_body, add(twist, cross(pivots[mass], pull)))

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
    for mass in range(2):
        rate = state[MOSA + 2 * mass + 1]
        omega, alpha = into_turned(turns[mass], omega_body), into_turned(turns[mass], alpha_body)
        housing = (
            (omega[0], omega[1], omega[2] + rate),
            add(alpha, (rate * omega[1], -rate * omega[0], hinges[mass])),
            into_turned(turns[mass], add(platform, _transport(omega_body, alpha_body, pivots[mass]))),
        )
        _test_mass_motion(plant, state, mass, loads[mass], housing, out)
        out[MOSA + 2 * mass] = rate
        out[MOSA + 2 * mass + 1] = hinges[mass]


@inline
def observe(plant: Record, state: np.ndarray, frame: Frame, out: np.ndarray) -> None:
    """Write what the long-arm beams see: each housing's velocity along its arm, and its pointing.

    The velocity is Eq. 96 with the sign that the geometry gives, v + omega x r. It comes from the
    forces on the spacecraft, never from the test masses.
    """
    frame_omega, _, breathing = frame
    turns = (_mosa_turn(plant, 0, state[MOSA]), _mosa_turn(plant, 1, state[MOSA + 2]))
    shift, shift_velocity, _ = _centre_of_mass_shift(plant, state, turns, (0.0, 0.0))
    body_from_target = child_from_parent(cardan(take(state, ATTITUDE)))
    omega_body = add(take(state, OMEGA), apply(body_from_target, frame_omega))
    for mass in range(2):
        sine, cosine = _mosa_turn(plant, mass, plant.side[mass] * breathing)
        arm_target = (cosine, sine, 0.0)
        arm_body = apply(body_from_target, arm_target)
        arm_mosa = into_turned(turns[mass], arm_body)
        omega_mosa = add(into_turned(turns[mass], omega_body), (0.0, 0.0, state[MOSA + 2 * mass + 1]))
        pivot_velocity = sub(cross(omega_body, sub(take(plant.pivot[mass], 0), shift)), shift_velocity)
        out[ARM_VELOCITY + mass] = (
            dot(arm_target, take(state, VELOCITY))
            + dot(arm_body, pivot_velocity)
            + dot(arm_mosa, cross(omega_mosa, take(plant.housing_offset[mass], 0)))
        )
        level = math.sqrt(arm_mosa[0] * arm_mosa[0] + arm_mosa[1] * arm_mosa[1])
        out[POINTING + 2 * mass] = arctangent(arm_mosa[2], level)
        out[POINTING + 2 * mass + 1] = -arctangent(arm_mosa[1], arm_mosa[0])
