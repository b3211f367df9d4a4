"""The equations of motion of one spacecraft, its two MOSAs and its two test masses.

They follow Heisenberg 2023, Sec. III. Every force and torque on a test mass or MOSA also reacts on
the spacecraft. A name ends with the frame of its components: target (O), body (B) or mosa (H).
They are plain formulas on one spacecraft's numbers; ``equations.py`` compiles them for all lanes.
"""

import math
from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from dragfree.numerics.lanes import maximum, root
from dragfree.numerics.rotations import (
    SMALL,
    TINY,
    Trigonometry,
    Turn,
    arctangent,
    cardan_rates,
    compose,
    euler_equation,
    into_child,
    into_parent,
    into_turned,
    out_of_turned,
    turn,
)
from dragfree.numerics.vectors import ZERO, Matrix, Vector, cross, dot, put, take, take_matrix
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
_X, _Z = Vector(1.0, 0.0, 0.0), Vector(0.0, 0.0, 1.0)


class _Mosa(NamedTuple):
    """How a MOSA turns about its hinge, from the body."""

    mass: int  # the index of its test mass
    turn: Turn
    rate: float
    acceleration: float = 0.0

    def of(self, field: np.ndarray) -> Vector:
        """Return this MOSA's vector in a field of the plant."""
        return Vector(*field[:, self.mass])


def _nominal(plant: Plant, mass: int) -> Turn:
    return Turn(0.5 * plant.side[mass], _COS_30)


def _mosa(plant: Plant, state: np.ndarray, mass: int, turns: Trigonometry) -> _Mosa:
    excess, rate = state[MOSA + 2 * mass], state[MOSA + 2 * mass + 1]
    return _Mosa(mass, compose(_nominal(plant, mass), turns.hinge(excess)), rate)


def _driven(plant: Plant, state: np.ndarray, load: np.ndarray, mosa: _Mosa) -> _Mosa:
    """Return the MOSA with its angular acceleration (Eq. 58).

    With z as a principal axis, the gyroscopic terms have no part along the hinge.
    """
    angles, rates = state[MOSA] + state[MOSA + 2], state[MOSA + 1] + state[MOSA + 3]
    linkage = plant.centring * (0.5 * plant.centring * angles + rates)
    acceleration = load[MECHANISM + mosa.mass] * plant.inverse_mosa_inertia[mosa.mass] - linkage
    return mosa._replace(acceleration=acceleration)


def _swing(arm: Vector, mosa: _Mosa) -> tuple[Vector, Vector]:
    """Return the velocity and acceleration in the body of a point of a MOSA, at ``arm`` from its pivot."""
    tangent, inward = Vector(-arm.y, arm.x, 0.0), Vector(-arm.x, -arm.y, 0.0)
    return tangent * mosa.rate, tangent * mosa.acceleration + inward * (mosa.rate * mosa.rate)


def _centre_of_mass(plant: Plant, mosas: Sequence[_Mosa]) -> Motion:
    """Return the shift of the centre of mass in the body as the MOSAs turn (Eqs. B5-B8)."""
    parts = []
    for mosa in mosas:
        own = mosa.of(plant.mosa_moment)
        moment = out_of_turned(mosa.turn, own)
        parts.append((moment - out_of_turned(_nominal(plant, mosa.mass), own), *_swing(moment, mosa)))
    shift, velocity, acceleration = map(add, *parts)
    return shift, velocity, acceleration


def _point_mass(
    mass: float, place: Vector, velocity: Vector, acceleration: Vector, omega: Vector
) -> tuple[Matrix, Vector]:
    """Return a point mass's inertia tensor, and the torque that its motion within the body takes."""
    (x, y, z), moment = place, place * mass
    tensor = Matrix(*(cross(moment, Vector(*line)) for line in ((0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0))))
    return tensor, cross(moment, acceleration + 2.0 * cross(omega, velocity))


def _moving_parts(
    plant: Plant, mosas: Sequence[_Mosa], centre: Motion, omega: Vector
) -> tuple[Matrix, Vector]:
    """Return the tensor about the shifted centre of mass (Eqs. B10, B11), and its change's torque."""
    parts = [_point_mass(-1.0 / plant.inverse_mass, *centre, omega)]
    for mosa in mosas:
        arm, axis = out_of_turned(mosa.turn, mosa.of(plant.mosa_centre)), out_of_turned(mosa.turn, _X)
        place = mosa.of(plant.pivot) + arm
        parts.append(_point_mass(plant.mosa_mass[mosa.mass], place, *_swing(arm, mosa), omega))
        parts.append(_point_mass(plant.rod_inertia[mosa.mass], axis, *_swing(axis, mosa), omega))
    tensors, torques = zip(*parts)
    return reduce(add, tensors, take_matrix(plant.core_inertia)), reduce(add, torques)


def _inverse(symmetric: Matrix) -> Matrix:
    a, b, c = symmetric
    factor = 1 / dot(a, cross(b, c))
    return Matrix(factor * cross(b, c), factor * cross(c, a), factor * cross(a, b))


def _test_mass_load(plant: Plant, state: np.ndarray, load: np.ndarray, mass: int) -> tuple[Vector, Vector]:
    """Return the force and torque of the electrodes and the fields, in the MOSA's frame."""
    total = np.array([load[ELECTRODES + 6 * mass + axis] for axis in range(6)])
    if plant.has_field:
        pose = np.array([state[POSE + 6 * mass + axis] for axis in range(6)])
        total = total + (plant.steady_load[:, mass] + plant.load_gradient[..., mass] @ pose)
    return take(total, 0), take(total, 3)


def _transport(omega: Vector, alpha: Vector) -> Matrix:
    """Return the matrix from a point fixed in a turning frame to its Euler and centripetal acceleration."""
    x, y, z = omega
    return Matrix(
        Vector(-(y * y + z * z), x * y - alpha.z, x * z + alpha.y),
        Vector(x * y + alpha.z, -(x * x + z * z), y * z - alpha.x),
        Vector(x * z - alpha.y, y * z + alpha.x, -(x * x + y * y)),
    )


def _lever(plant: Plant, state: np.ndarray, mosa: _Mosa) -> Vector:
    """Return the vector from the pivot to the test mass, in the MOSA's frame."""
    return mosa.of(plant.housing_offset) + take(state, POSE + 6 * mosa.mass)


def _test_mass_motion(
    plant: Plant,
    state: np.ndarray,
    mosa: _Mosa,
    load_mosa: tuple[Vector, Vector],
    body: tuple[Vector, Vector, Vector],
    out: np.ndarray,
    turns: Trigonometry,
) -> None:
    """Write the rates of a test mass's states (Eqs. 48 and 53).

    ``body`` holds the body's angular velocity and acceleration, and the pivot's acceleration less the tide.
    """
    (force, torque), pose, rates = load_mosa, POSE + 6 * mosa.mass, POSE_RATE + 6 * mosa.mass
    omega, alpha, pivot_acceleration = (into_turned(mosa.turn, each) for each in body)
    omega_mosa = omega + _Z * mosa.rate
    alpha_mosa = alpha + cross(omega, _Z * mosa.rate) + _Z * mosa.acceleration

    lever, velocity = _lever(plant, state, mosa), take(state, rates)
    carried = cross(alpha_mosa, lever) + cross(omega_mosa, 2.0 * velocity + cross(omega_mosa, lever))
    put(out, rates, force * plant.inverse_tm_mass[mosa.mass] - pivot_acceleration - carried)
    put(out, pose, velocity)

    angles, spin = turns.cardan(take(state, pose + 3)), take(state, rates + 3)
    put(out, pose + 3, cardan_rates(angles, spin))
    carried_spin = into_child(angles, omega_mosa)
    if plant.uneven_tm:
        inertia, inverse = (
            take_matrix(m[..., mosa.mass]) for m in (plant.tm_inertia, plant.inverse_tm_inertia)
        )
        free = euler_equation(inertia, inverse, spin + carried_spin, into_child(angles, torque))
        relative = free - into_child(angles, alpha_mosa)
    else:  # a cube feels no gyroscopic torque
        relative = into_child(angles, torque * plant.inverse_tm_inertia[0, 0, mosa.mass] - alpha_mosa)
    put(out, rates + 3, relative + cross(spin, carried_spin))


def is_on_target(state: np.ndarray) -> bool:
    """Return whether SLIGHT_ANGLES hold, as they do in science mode."""
    tilts = reduce(maximum, (dot(v, v) for v in (take(state, at) for at in (ATTITUDE, POSE + 3, POSE + 9))))
    return (tilts < TINY) & (state[MOSA] * state[MOSA] + state[MOSA + 2] * state[MOSA + 2] < SMALL)


def derivative(
    plant: Plant, state: np.ndarray, load: np.ndarray, frame: Frame, out: np.ndarray, turns: Trigonometry
) -> None:
    """Write the state's rate of change into ``out``."""
    frame_omega, frame_alpha, _ = frame
    angles, jitter = turns.cardan(take(state, ATTITUDE)), take(state, OMEGA)
    mosas = [_driven(plant, state, load, _mosa(plant, state, mass, turns)) for mass in range(2)]
    loads = [_test_mass_load(plant, state, load, mass) for mass in range(2)]

    # What the MOSAs and the test masses take from the spacecraft.
    pulls, torque, spin = ZERO, take(load, TORQUE), 0.0
    for mosa, (force, twist) in zip(mosas, loads):
        out[MOSA + 2 * mosa.mass], out[MOSA + 2 * mosa.mass + 1] = mosa.rate, mosa.acceleration
        pull, rotor = out_of_turned(mosa.turn, force), plant.rotor_inertia[mosa.mass]
        reaction = out_of_turned(mosa.turn, twist + cross(_lever(plant, state, mosa), force))
        torque = torque - reaction - cross(mosa.of(plant.pivot), pull) - _Z * (rotor * mosa.acceleration)
        pulls, spin = pulls + pull, spin + rotor * mosa.rate
    acceleration = (take(load, FORCE) - pulls) * plant.inverse_mass
    turning = cross(frame_omega, take(state, VELOCITY) * (1 + plant.has_tide))  # see ``observe``
    put(out, VELOCITY, into_parent(angles, acceleration) - turning)
    put(out, ATTITUDE, cardan_rates(angles, jitter))

    # The spacecraft (Eqs. 42 and 51), in its own frame.
    frame_omega_body = into_child(angles, frame_omega)
    omega = jitter + frame_omega_body
    torque = torque - cross(omega, _Z * spin)
    inertia, inverse, shift = take_matrix(plant.inertia), take_matrix(plant.inverse_inertia), ZERO
    if plant.moving_mass:
        shift, shift_velocity, shift_acceleration = centre = _centre_of_mass(plant, mosas)
        acceleration = acceleration - (shift_acceleration + 2.0 * cross(omega, shift_velocity))
        torque = torque + cross(shift, pulls)
        if plant.changing_inertia:
            inertia, taken = _moving_parts(plant, mosas, centre, omega)
            inverse, torque = _inverse(inertia), torque - (taken + cross(shift, take(load, FORCE)))
    # A triangle that circles the Earth has it along target x, and turns at the rate sqrt(GM / r^3).
    nadir, tide = into_child(angles, _X), dot(frame_omega, frame_omega) * plant.has_tide
    alpha = euler_equation(inertia, inverse, omega, torque + cross(nadir, inertia @ nadir) * (3.0 * tide))

    put(out, OMEGA, alpha - into_child(angles, frame_alpha) + cross(jitter, frame_omega_body))

    transport = _transport(omega, alpha)
    for mosa, load_mosa in zip(mosas, loads):
        pivot = mosa.of(plant.pivot) - shift
        place = pivot + out_of_turned(mosa.turn, _lever(plant, state, mosa))
        tidal = (nadir * (3.0 * dot(nadir, place)) - place) * tide
        carried = acceleration + transport @ pivot - tidal
        _test_mass_motion(plant, state, mosa, load_mosa, (omega, alpha, carried), out, turns)


def observe(plant: Plant, state: np.ndarray, frame: Frame, out: np.ndarray, turns: Trigonometry) -> None:
    """Write what the long-arm beams see: each housing's velocity along its arm, and its pointing.

    The velocity is Eq. 96 with the sign that the geometry gives, v + omega x r. It comes from the
    forces on the spacecraft, never from the test masses. About the Earth the arms turn so fast that a
    shift across one changes its length's rate, so with the tide velocities are those within the target frame.
    """
    frame_omega, _, breathing = frame
    mosas, angles = (
        [_mosa(plant, state, mass, turns) for mass in range(2)],
        turns.cardan(take(state, ATTITUDE)),
    )
    omega_body = take(state, OMEGA) + into_child(angles, frame_omega * (1 - plant.has_tide))
    shift, shift_velocity, _ = _centre_of_mass(plant, mosas) if plant.moving_mass else (ZERO, ZERO, ZERO)
    opening = turn(breathing)
    for mosa in mosas:
        towards = compose(
            _nominal(plant, mosa.mass), Turn(opening.sine * plant.side[mosa.mass], opening.cosine)
        )
        arm_target = Vector(towards.cosine, towards.sine, 0.0)
        arm_body = into_child(angles, arm_target)
        x, y, z = arm_mosa = into_turned(mosa.turn, arm_body)
        omega_mosa = into_turned(mosa.turn, omega_body) + _Z * mosa.rate
        out[ARM_VELOCITY + mosa.mass] = (
            dot(arm_target, take(state, VELOCITY))
            + dot(arm_body, cross(omega_body, mosa.of(plant.pivot) - shift) - shift_velocity)
            + dot(arm_mosa, cross(omega_mosa, mosa.of(plant.housing_offset)))
        )
        out[POINTING + 2 * mosa.mass] = arctangent(z, root(x * x + y * y))
        out[POINTING + 2 * mosa.mass + 1] = -arctangent(y, x)
