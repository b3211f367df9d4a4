"""Serial allocation: magnetorquers first, dead-band thrusters second (Pan and Meng 2023, Eqs. 14-19)."""

import numpy as np

from dragfree.formation.laws import Gain, feedback
from dragfree.formation.settings import Formation
from dragfree.numerics.kernels import inline
from dragfree.numerics.lanes import maximum, minimum, root, some, where
from dragfree.numerics.records import Array, Record, shape
from dragfree.numerics.tracing import traced
from dragfree.numerics.vectors import ZERO, Vector, cross, dot, take

RETURN_SHARE = 0.25  # of the rate band: how fast a firing sends the satellite back inside (assumed)


class Actuators(Record):
    dipole_limit: float
    dipole_step: float  # the largest change from one step to the next
    thrust_limit: float
    thrust_step: float
    dead_band: Array = shape(3)
    rate_band: Array = shape(3)
    rate_loop: int  # whether our own loop commands the thrusters; it alone uses the next two
    braking: Array = shape(3)  # rad/s^2 at full thrust
    rate_gain: Array = shape(3)  # N m s


def new_actuators(settings: Formation, thrusters: bool) -> Actuators:
    coils, jets, dt = settings.magnetorquers, settings.thrusters, 1 / settings.rate
    inertia = np.array(settings.satellite.inertia)
    return Actuators(
        dipole_limit=coils.limit,
        dipole_step=coils.rate_limit * dt,
        thrust_limit=jets.limit * thrusters,
        thrust_step=jets.rate_limit * dt,
        dead_band=jets.dead_band,
        rate_band=jets.rate_band,
        rate_loop=jets.law == "rate_loop",
        braking=jets.limit / inertia,
        # A rate is corrected in one step, or in the time that the thrust takes to die away.
        rate_gain=inertia / max(dt, jets.limit / jets.rate_limit),
    )


@traced
def _clip(values: Vector, centres: Vector, reach: float) -> Vector:
    return Vector(
        *(minimum(maximum(v, centre - reach), centre + reach) for v, centre in zip(values, centres))
    )


@inline
def _rate_loop(actuators: Actuators, axis: int, angle: float, rate: float, remainder: float) -> float:
    """Return the torque about an axis: if its thrusters fire, what the coils leave and a change of rate.

    Outside the dead band the satellite must approach it, the faster the further away, but no faster
    than half the thrust can stop. Inside, it may drift at any rate within the rate band.
    """
    band, rate_band = actuators.dead_band[axis], actuators.rate_band[axis]
    excess, inwards = maximum(abs(angle) - band, 0.0), where(angle < 0.0, 1.0, -1.0)
    approach = minimum(excess * rate_band / band, root(actuators.braking[axis] * excess))
    outside, closing = excess > 0.0, inwards * rate
    slowest, fastest = where(outside, approach, -rate_band), where(outside, approach + rate_band, rate_band)
    fires = (closing < slowest) | (closing > fastest)
    aim = where(outside, inwards * (approach + RETURN_SHARE * rate_band), 0.0)
    return where(fires, remainder + actuators.rate_gain[axis] * (aim - rate), 0.0)


@traced
def _outside_bands(
    torque: Vector, angles: Vector, dead_band: Vector, rate: Vector, rate_band: Vector
) -> Vector:
    """Return the controller's torque about each axis that is outside its dead or rate band (Eq. 17)."""
    inside = ((abs(angles[i]) <= dead_band[i]) & (abs(rate[i]) <= rate_band[i]) for i in range(3))
    return Vector(*(where(rests, 0.0, about_axis) for rests, about_axis in zip(inside, torque)))


@inline
def allocate(
    actuators: Actuators,
    demand: Vector,
    thruster_gain: Gain,
    field_body: Vector,
    angles: Vector,
    rate: Vector,
    dipole: Vector,
    thrust: Vector,
) -> tuple[Vector, Vector]:
    """Return the dipole and thrust that follow the last step's. A saturated dipole keeps its direction.

    ``thruster_gain`` is the matrix of Eq. 19, times the scale of Eq. 18.
    """
    wanted = 1 / dot(field_body, field_body) * cross(field_body, demand)
    largest = maximum(maximum(abs(wanted.x), abs(wanted.y)), abs(wanted.z))
    saturated = largest > actuators.dipole_limit
    if some(saturated):
        wanted = where(saturated, actuators.dipole_limit / largest, 1.0) * wanted
    dipole = _clip(wanted, dipole, actuators.dipole_step)
    if actuators.rate_loop:
        remainder = demand - cross(dipole, field_body)
        torque = Vector(
            _rate_loop(actuators, 0, angles.x, rate.x, remainder.x),
            _rate_loop(actuators, 1, angles.y, rate.y, remainder.y),
            _rate_loop(actuators, 2, angles.z, rate.z, remainder.z),
        )
    else:
        dead_band, rate_band = take(actuators.dead_band, 0), take(actuators.rate_band, 0)
        torque = _outside_bands(feedback(thruster_gain, angles, rate), angles, dead_band, rate, rate_band)
    return dipole, _clip(_clip(torque, ZERO, actuators.thrust_limit), thrust, actuators.thrust_step)
