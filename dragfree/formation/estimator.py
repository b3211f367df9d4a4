"""A Kalman filter of the star sensor and the gyros, with one covariance for each axis.

The star sensor's yaw noise is 80% of the pointing limit, so a dead band cannot act on raw samples.
"""

import numpy as np

from dragfree.formation.motion import (
    Ambient,
    Body,
    Motion,
    normalised,
    quaternion_rate,
    rates,
    shortest_turn,
)
from dragfree.formation.settings import Formation
from dragfree.numerics.kernels import inline
from dragfree.numerics.lanes import row, some, where
from dragfree.numerics.records import Array, Record, shape
from dragfree.numerics.tracing import traced
from dragfree.numerics.vectors import Vector, cross, dot, store_vector, vector

GATE = 6.0  # standard deviations; a larger innovation is taken for an impact (assumed)
COVARIANCE_SIZE = 9  # for each axis: angle, angle with rate, rate


class Sensors(Record):
    star: Array = shape(3)
    gyro: Array = shape(3)
    diffusion: Array = shape(3)


def new_sensors(settings: Formation) -> Sensors:
    sensors = settings.sensors
    diffusion = (sensors.torque_noise / np.array(settings.satellite.inertia)) ** 2
    return Sensors(star=sensors.star, gyro=sensors.gyro, diffusion=diffusion)


@traced
def _changed(motion: Motion, angles: Vector, omega_change: Vector) -> Motion:
    """Return a motion turned about the body axes by small angles, and with another angular velocity."""
    axis_change, scalar_change = quaternion_rate(motion, (1 + 1 / 12 * dot(angles, angles)) * angles)
    return normalised(
        Motion(motion.axis + axis_change, motion.scalar + scalar_change, motion.omega + omega_change)
    )


@traced
def _turn_between(start: Motion, end: Motion) -> Vector:
    a, b = start.axis, end.axis
    return shortest_turn(
        start.scalar * b - end.scalar * a - cross(a, b), dot(a, b) + start.scalar * end.scalar
    )


@inline
def _weigh(
    sensors: Sensors,
    covariance: np.ndarray,
    noise: np.ndarray,
    dt: float,
    axis: int,
    angle_error: float,
    rate_error: float,
) -> tuple[float, float]:
    """Age one axis's covariance by a step, take in both readings, and return the two corrections."""
    angle_gap = angle_error + sensors.star[axis] * row(noise, axis)
    rate_gap = rate_error + sensors.gyro[axis] * row(noise, 3 + axis)
    aa, ar, rr = vector(covariance, 3 * axis)
    spread, star, gyro = sensors.diffusion[axis] * dt, sensors.star[axis] ** 2, sensors.gyro[axis] ** 2
    aa = aa + dt * (2 * ar + dt * (rr + 1 / 3 * spread))
    ar = ar + dt * (rr + spread / 2)
    rr = rr + spread
    outlier = (angle_gap * angle_gap > GATE**2 * (aa + star)) | (rate_gap * rate_gap > GATE**2 * (rr + gyro))
    if some(outlier):  # a branch, so that the usual gains need not wait for the readings
        aa = aa + where(outlier, angle_gap * angle_gap, 0.0)
        rr = rr + where(outlier, rate_gap * rate_gap + gyro, 0.0)
    inverse = 1 / ((aa + star) * (rr + gyro) - ar * ar)
    angle_by_star, angle_by_gyro = (aa * (rr + gyro) - ar * ar) * inverse, ar * star * inverse
    rate_by_star, rate_by_gyro = ar * gyro * inverse, (rr * (aa + star) - ar * ar) * inverse
    store_vector(
        covariance, 3 * axis, Vector(angle_by_star * star, angle_by_gyro * gyro, rate_by_gyro * gyro)
    )
    return (
        angle_by_star * angle_gap + angle_by_gyro * rate_gap,
        rate_by_star * angle_gap + rate_by_gyro * rate_gap,
    )


@inline
def correct(
    sensors: Sensors, truth: Motion, noise: np.ndarray, dt: float, estimate: Motion, covariance: np.ndarray
) -> Motion:
    """Return the estimate after reading both sensors, with six rows of unit normal numbers for noise."""
    angles, rate = _turn_between(estimate, truth), truth.omega - estimate.omega
    roll, roll_rate = _weigh(sensors, covariance, noise, dt, 0, angles.x, rate.x)
    pitch, pitch_rate = _weigh(sensors, covariance, noise, dt, 1, angles.y, rate.y)
    yaw, yaw_rate = _weigh(sensors, covariance, noise, dt, 2, angles.z, rate.z)
    return _changed(estimate, Vector(roll, pitch, yaw), Vector(roll_rate, pitch_rate, yaw_rate))


@inline
def predict(
    model: Body, estimate: Motion, ambient: Ambient, dipole: Vector, thrust: Vector, dt: float
) -> Motion:
    """Carry the estimate over a step, with the known inertia and the commanded torques."""
    relative, acceleration = rates(model, estimate, ambient, dipole, thrust)
    return _changed(estimate, dt * (relative + dt / 2 * acceleration), dt * acceleration)
