"""The equations of motion of one spacecraft, its two MOSAs and its two test masses.

They follow Heisenberg 2023, Sec. III. Every force and torque on a test mass or MOSA also reacts on
the spacecraft. A name ends with the frame of its components: target (O), body (B) or mosa (H).
Each lane holds a spacecraft. Whatever belongs to a MOSA or a test mass is a pair, with a row for each.
"""

import math

import numpy as np

from dragfree.numerics.kernels import inline
from dragfree.numerics.lanes import Lanes, is_on, lanes, pair, part, root, row, rows, store, summed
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
from dragfree.numerics.tracing import traced
from dragfree.numerics.vectors import (
    ZERO,
    Matrix,
    Vector,
    cross,
    dot,
    matrix,
    paired,
    store_vector,
    transposed,
    vector,
    vector_pair,
    vector_sum,
)
from dragfree.spacecraft.plant import Plant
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

#: A point's position, velocity and acceleration.
Motion = tuple[Vector, Vector, Vector]

_COS_30 = math.sqrt(3) / 2


@traced
def _both(array: np.ndarray, start: int) -> Vector:
    """The first test mass's vector from ``start``, paired with the second's six rows on."""
    return paired(vector(array, start), vector(array, start + 6))


@traced
def _store_both(array: np.ndarray, start: int, both: Vector) -> None:
    for mass in range(2):
        store_vector(array, start + 6 * mass, Vector(*(part(component, mass) for component in both)))


@traced
def _matrix_pair(field: np.ndarray) -> Matrix:
    return Matrix(vector_pair(field, 0), vector_pair(field, 3), vector_pair(field, 6))


@traced
def _about_z(rate: Lanes, v: Vector) -> Vector:
    """The cross product of a vector along z with another."""
    return Vector(-rate * v.y, rate * v.x, 0.0)


@traced
def _along_z(v: Vector, amount: float) -> Vector:
    """A vector plus one along z."""
    return Vector(v.x, v.y, v.z + amount)


@inline
def _mosas(plant: Plant, state: np.ndarray) -> tuple[Turn, Lanes]:
    """The turns from the body to the MOSAs, and their rates."""
    excess = pair(row(state, MOSA), row(state, MOSA + 2))
    return compose(_nominal(plant.side), turn(excess)), pair(row(state, MOSA + 1), row(state, MOSA + 3))


@traced
def _nominal(side: np.ndarray) -> Turn:
    return Turn(0.5 * lanes(side), _COS_30)


@traced
def _swing(arm: Vector, rate: Lanes, hinge: Lanes) -> tuple[Vector, Vector]:
    """Velocity and acceleration in the body of a point of a MOSA, at ``arm`` from its pivot."""
    tangent, inward = Vector(-arm.y, arm.x, 0.0), Vector(-arm.x, -arm.y, 0.0)
    return tangent * rate, tangent * hinge + inward * (rate * rate)


@traced
def _centre_of_mass(moment_mosa: Vector, nominal: Turn, turns: Turn, rate: Lanes, hinge: Lanes) -> Motion:
    """Its shift in the body as the MOSAs turn (Eqs. B5-B8)."""
    moment = out_of_turned(turns, moment_mosa)
    velocity, acceleration = _swing(moment, rate, hinge)
    shift = moment - out_of_turned(nominal, moment_mosa)
    return vector_sum(shift), vector_sum(velocity), vector_sum(acceleration)


@traced
def _point_mass(
    mass: float, place: Vector, velocity: Vector, acceleration: Vector, omega: Vector
) -> tuple[Matrix, Vector]:
    """Its inertia tensor, and the torque that its motion within the body takes."""
    (x, y, z), moment = place, place * mass
    tensor = Matrix(*(cross(moment, Vector(*line)) for line in ((0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0))))
    return tensor, cross(moment, acceleration + 2.0 * cross(omega, velocity))


@inline
def _moving_parts(
    plant: Plant, turns: Turn, rate: Lanes, hinge: Lanes, centre: Motion, omega: Vector
) -> tuple[Matrix, Vector]:
    """The tensor about the shifted centre of mass (Eqs. B10, B11), and the torque that its change takes."""
    arm = out_of_turned(turns, vector_pair(plant.mosa_centre, 0))
    place, axis = vector_pair(plant.pivot, 0) + arm, Vector(turns.cosine, turns.sine, 0.0 * rate)
    mass, on_mass = _point_mass(lanes(plant.mosa_mass), place, *_swing(arm, rate, hinge), omega)
    rod, on_rod = _point_mass(lanes(plant.rod_inertia), axis, *_swing(axis, rate, hinge), omega)
    steiner, on_centre = _point_mass(-1.0 / lanes(plant.inverse_mass), *centre, omega)
    parts = mass + rod
    moving = Matrix(vector_sum(parts.x), vector_sum(parts.y), vector_sum(parts.z))
    return matrix(plant.core_inertia) + steiner + moving, on_centre + vector_sum(on_mass + on_rod)


@traced
def _inverse(symmetric: Matrix) -> Matrix:
    a, b, c = symmetric
    factor = 1 / dot(a, cross(b, c))
    return Matrix(factor * cross(b, c), factor * cross(c, a), factor * cross(a, b))


@traced
def _field_load(
    steady: np.ndarray, gradient: np.ndarray, pose: tuple[Vector, Vector]
) -> tuple[Vector, Vector]:
    load = [rows(steady, 2 * axis, 2) for axis in range(6)]
    for k, offset in enumerate((*pose[0], *pose[1])):
        load = [total + rows(gradient, 2 * (6 * axis + k), 2) * offset for axis, total in enumerate(load)]
    return Vector(*load[:3]), Vector(*load[3:])


@traced
def _transport(omega: Vector, alpha: Vector, point: Vector) -> Vector:
    """Euler and centripetal acceleration of a point that is fixed in a turning frame."""
    return cross(alpha, point) + cross(omega, cross(omega, point))


@inline
def _test_mass_motion(
    plant: Plant,
    state: np.ndarray,
    lever: Vector,
    load_mosa: tuple[Vector, Vector],
    housing: tuple[Vector, Vector, Vector],
    out: np.ndarray,
) -> None:
    """Eqs. 48 and 53, given each MOSA's angular velocity and acceleration, and its pivot's less the tide."""
    force, torque = load_mosa
    omega_mosa, alpha_mosa, pivot_acceleration = housing
    velocity, spin = _both(state, POSE_RATE), _both(state, POSE_RATE + 3)

    carried = pivot_acceleration + _transport(omega_mosa, alpha_mosa, lever)
    coriolis = 2.0 * cross(omega_mosa, velocity)
    _store_both(out, POSE_RATE, force * lanes(plant.inverse_tm_mass) - (carried + coriolis))
    _store_both(out, POSE, velocity)

    angles = cardan(_both(state, POSE + 3))
    mass_from_mosa = child_from_parent(angles)
    carried_spin = mass_from_mosa @ omega_mosa
    if is_on(plant.uneven_tm):
        inertia, inverse = _matrix_pair(plant.tm_inertia), _matrix_pair(plant.inverse_tm_inertia)
        alpha = euler_equation(inertia, inverse, spin + carried_spin, mass_from_mosa @ torque)
        relative = alpha - mass_from_mosa @ alpha_mosa
    else:  # a cube feels no gyroscopic torque
        relative = mass_from_mosa @ (torque * rows(plant.inverse_tm_inertia, 0, 2) - alpha_mosa)
    _store_both(out, POSE_RATE + 3, relative + cross(spin, carried_spin))
    _store_both(out, POSE + 3, cardan_rates(angles, spin))


@inline
def _in_full(
    plant: Plant,
    mosas: tuple[Turn, Lanes, Lanes],
    lever: Vector,
    body: tuple[Vector, Vector, Vector, Vector, Vector],
    nadir: Vector,
    gradient: float,
) -> tuple[Vector, Vector]:
    """The body's angular acceleration and the pivots' acceleration, with moving masses and the tide.

    A triangle that circles the Earth has it along target x, and turns at the rate sqrt(GM / r^3).
    """
    (turns, rate, hinge), (omega, acceleration, torque, thrust, pulls) = mosas, body
    centre = _centre_of_mass(vector_pair(plant.mosa_moment, 0), _nominal(plant.side), turns, rate, hinge)
    shift, shift_velocity, shift_acceleration = centre
    pivot, tide = vector_pair(plant.pivot, 0) - shift, gradient * lanes(plant.has_tide)
    inertia, inverse = matrix(plant.inertia), matrix(plant.inverse_inertia)
    torque = torque + cross(shift, pulls)
    if is_on(plant.changing_inertia):
        inertia, taken = _moving_parts(plant, turns, rate, hinge, centre, omega)
        inverse, torque = _inverse(inertia), torque - (taken + cross(shift, thrust))
    alpha = euler_equation(inertia, inverse, omega, torque + cross(nadir, inertia @ nadir) * (3.0 * tide))
    place = pivot + out_of_turned(turns, lever)
    platform = acceleration - (shift_acceleration + 2.0 * cross(omega, shift_velocity))
    return alpha, platform + _transport(omega, alpha, pivot) - (
        nadir * (3.0 * dot(nadir, place)) - place
    ) * tide


@inline
def derivative(plant: Plant, state: np.ndarray, load: np.ndarray, frame: Frame, out: np.ndarray) -> None:
    """Write the state's rate of change into ``out``. The plant is one that ``in_lanes`` made."""
    frame_omega, frame_alpha, _ = frame
    turns, rate = _mosas(plant, state)

    # MOSAs (Eq. 58). With z as a principal axis, the gyroscopic terms have no part along the hinge.
    centring, common_angle = lanes(plant.centring), row(state, MOSA) + row(state, MOSA + 2)
    linkage = centring * (0.5 * centring * common_angle + summed(rate))
    hinge = rows(load, MECHANISM, 2) * lanes(plant.inverse_mosa_inertia) - linkage
    store(out, MOSA, pair(part(rate, 0), part(hinge, 0)))
    store(out, MOSA + 2, pair(part(rate, 1), part(hinge, 1)))

    angles = cardan(vector(state, ATTITUDE))
    body_from_target = child_from_parent(angles)
    jitter, frame_omega_body = vector(state, OMEGA), body_from_target @ frame_omega
    omega_body = jitter + frame_omega_body

    force, torque = _both(load, ELECTRODES), _both(load, ELECTRODES + 3)
    if is_on(plant.has_field):
        pose = _both(state, POSE), _both(state, POSE + 3)
        field_force, field_torque = _field_load(plant.steady_load, plant.load_gradient, pose)
        force, torque = force + field_force, torque + field_torque
    pull = out_of_turned(turns, force)
    acceleration_body = (vector(load, FORCE) - vector_sum(pull)) * lanes(plant.inverse_mass)

    rotor = lanes(plant.rotor_inertia)
    precession = -_about_z(summed(rotor * rate), omega_body)  # of the MOSAs' own angular momentum
    torque_body = _along_z(vector(load, TORQUE), -summed(rotor * hinge)) - precession
    pivot, lever = vector_pair(plant.pivot, 0), vector_pair(plant.housing_offset, 0) + _both(state, POSE)
    twist = out_of_turned(turns, torque + cross(lever, force)) + cross(pivot, pull)
    torque_body = torque_body - vector_sum(twist)

    # Spacecraft (Eqs. 42 and 51).
    if is_on(plant.moving_mass) or is_on(plant.has_tide):
        body = omega_body, acceleration_body, torque_body, vector(load, FORCE), vector_sum(pull)
        nadir, gradient = transposed(body_from_target).x, dot(frame_omega, frame_omega)
        alpha_body, carried = _in_full(plant, (turns, rate, hinge), lever, body, nadir, gradient)
    else:
        alpha_body = euler_equation(
            matrix(plant.inertia), matrix(plant.inverse_inertia), omega_body, torque_body
        )
        carried = acceleration_body + _transport(omega_body, alpha_body, pivot)
    turning = cross(frame_omega, vector(state, VELOCITY)) * (1.0 + lanes(plant.has_tide))  # see ``observe``
    drift = transposed(body_from_target) @ acceleration_body - turning
    store_vector(out, OMEGA, alpha_body - body_from_target @ frame_alpha + cross(jitter, frame_omega_body))
    store_vector(out, ATTITUDE, cardan_rates(angles, jitter))
    store_vector(out, VELOCITY, drift)

    omega, alpha = into_turned(turns, omega_body), into_turned(turns, alpha_body)
    housing = (
        _along_z(omega, rate),
        _along_z(alpha - _about_z(rate, omega), hinge),
        into_turned(turns, carried),
    )
    _test_mass_motion(plant, state, lever, (force, torque), housing, out)


@inline
def observe(plant: Plant, state: np.ndarray, frame: Frame, out: np.ndarray) -> None:
    """Write what the long-arm beams see: each housing's velocity along its arm, and its pointing.

    The velocity is Eq. 96 with the sign that the geometry gives, v + omega x r. It comes from the
    forces on the spacecraft, never from the test masses. About the Earth the arms turn so fast that a
    shift across one changes its length's rate, so with the tide velocities are those within the target frame.
    """
    frame_omega, _, breathing = frame
    turns, rate = _mosas(plant, state)
    body_from_target = child_from_parent(cardan(vector(state, ATTITUDE)))
    omega_body = vector(state, OMEGA) + body_from_target @ frame_omega * (1.0 - lanes(plant.has_tide))
    sine, cosine = compose(_nominal(plant.side), turn(breathing * lanes(plant.side)))
    arm_target = Vector(cosine, sine, 0.0)
    arm_body = body_from_target @ arm_target
    arm_mosa = into_turned(turns, arm_body)
    pivot_velocity = cross(omega_body, vector_pair(plant.pivot, 0))
    if is_on(plant.moving_mass):
        centre = _centre_of_mass(vector_pair(plant.mosa_moment, 0), _nominal(plant.side), turns, rate, rate)
        pivot_velocity = pivot_velocity - (cross(omega_body, centre[0]) + centre[1])
    omega_mosa = _along_z(into_turned(turns, omega_body), rate)
    velocity = (
        dot(arm_target, vector(state, VELOCITY))
        + dot(arm_body, pivot_velocity)
        + dot(arm_mosa, cross(omega_mosa, vector_pair(plant.housing_offset, 0)))
    )
    x, y, z = arm_mosa
    eta, phi = arctangent(z, root(x * x + y * y)), -arctangent(y, x)
    store(out, ARM_VELOCITY, velocity)
    store(out, POINTING, pair(part(eta, 0), part(phi, 0)))
    store(out, POINTING + 2, pair(part(eta, 1), part(phi, 1)))
