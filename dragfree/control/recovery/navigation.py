"""The choice of attitude sensor, and a Kalman filter on each coordinate of the science loops."""

import numpy as np

from dragfree.control.science import Science, accelerations_from_loads
from dragfree.numerics.kernels import inline
from dragfree.numerics.lanes import Lanes, floats, store_floats, where
from dragfree.numerics.records import Array, Record, shape
from dragfree.numerics.tracing import traced
from dragfree.numerics.vectors import Vector, put, take
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.hardware import Hardware
from dragfree.spacecraft.signals import (
    ACQUISITION,
    ACTUATORS,
    COMMAND,
    DWS,
    ELECTRODES,
    ERRORS,
    LOAD_SIZE,
    LOOPS,
    READING,
    SCIENCE_READINGS,
    STAR_TRACKER,
)
from dragfree.spacecraft.transport import delayed_thrust

#: The attitude sensors, from the finest.
ON_DWS, ON_ACQUISITION, ON_STAR_TRACKER = range(3)
#: Among the loops: where the attitude, the MOSAs' opening and the suspension begin.
ANGLES, OPENING, SUSPENDED = 3, 6, 7

# The filter's tuning, all assumed. A known acceleration is trusted to 10%, with errors that last 2 s.
_MODEL_ERROR = 0.1**2 * 2.0
_UNMODELLED = np.repeat([1e-9, 1e-10], [OPENING, LOOPS - OPENING]) ** 2  # (m or rad)^2 / s^3
_UNKNOWN_RATE = 1e-4**2  # (m/s or rad/s)^2, after an impact
_SURPRISE = 6.0**2  # an innovation of this many variances is taken for an impact
_LEAST_VARIANCE = 1e-26


class Navigation(Record):
    dt: float
    accelerations_from_loads: Array = shape(LOAD_SIZE, LOOPS)
    variance: Array = shape(3, 3, LOOPS)  # of what is measured, by mode of the GRS and attitude sensor
    sensor: int
    measured: Array = shape(LOOPS)
    position: Array = shape(LOOPS)
    rate: Array = shape(LOOPS)
    covariance: Array = shape(3, LOOPS)  # of position, of both, of rate
    acceleration: Array = shape(LOOPS)  # that the last command causes
    load: Array = shape(LOAD_SIZE)  # working space


def make_navigation(scenario: Scenario, science: Science, hardware: Hardware, side: int) -> Navigation:
    squares, variance = science.errors_per_reading.T**2, hardware.reading_sigma**2
    pose_variance = variance[:, :SCIENCE_READINGS] @ squares.T
    acquisition = squares[ANGLES:OPENING, DWS:] @ variance[0, ACQUISITION:STAR_TRACKER]
    attitude_variance = [pose_variance[0, ANGLES:OPENING], acquisition, variance[0, STAR_TRACKER:]]
    by_sensor = np.repeat(pose_variance[:, None], len(attitude_variance), axis=1)
    by_sensor[..., ANGLES:OPENING] = attitude_variance
    return Navigation(
        dt=1 / scenario.dynamics.rate,
        accelerations_from_loads=accelerations_from_loads(scenario, science, side).T,
        variance=np.maximum(by_sensor, _LEAST_VARIANCE),
    )


@inline
def _angle(row: np.ndarray, pointing: np.ndarray) -> float:
    return (
        row[DWS] * pointing[0]
        + row[DWS + 1] * pointing[1]
        + row[DWS + 2] * pointing[2]
        + row[DWS + 3] * pointing[3]
    )


@inline
def attitude_from_pointing(science: Science, pointing: np.ndarray) -> Vector:
    """Return the attitude, from the four angles that the DWS or the acquisition sensor reads."""
    rows = science.errors_per_reading.T
    return Vector(
        _angle(rows[ANGLES], pointing),
        _angle(rows[ANGLES + 1], pointing),
        _angle(rows[ANGLES + 2], pointing),
    )


@inline
def acquisition_in_range(hardware: Hardware, signals: np.ndarray) -> bool:
    inside = True
    for i in range(ACQUISITION, STAR_TRACKER):
        inside &= abs(signals[READING + i]) < hardware.reading_range[0, i]
    return inside


@traced
def _loops(array: np.ndarray, line: int) -> Lanes:
    """Return a value for each loop. The loops take the place of lanes, since one spacecraft is at work."""
    return floats(array, line * LOOPS, LOOPS)


@inline
def _mix(matrix: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Write the product of the first values and a matrix of (value, loop) into ``out``."""
    total = _loops(matrix, 0) * values[0]
    for i in range(1, len(matrix)):
        total = total + _loops(matrix, i) * values[i]
    store_floats(out, 0, total)


@inline
def measure(navigation: Navigation, science: Science, signals: np.ndarray) -> None:
    """Measure every coordinate, with the attitude from the chosen sensor.

    A recovery follows no guidance, so the coordinates are the errors that the science law has just formed.
    """
    reading = signals[READING:]
    for loop in range(LOOPS):
        navigation.measured[loop] = signals[ERRORS + loop]
    if navigation.sensor == ON_ACQUISITION:
        put(navigation.measured, ANGLES, attitude_from_pointing(science, reading[ACQUISITION:]))
    elif navigation.sensor == ON_STAR_TRACKER:
        put(navigation.measured, ANGLES, take(reading, STAR_TRACKER))


@inline
def restart_filters(navigation: Navigation) -> None:
    """Restart the filters with unknown rates, so that their first task is to estimate the impulse."""
    for loop in range(LOOPS):
        navigation.position[loop] = navigation.rate[loop] = navigation.acceleration[loop] = 0.0
        put(navigation.covariance[:, loop], 0, (_UNKNOWN_RATE, 0.0, _UNKNOWN_RATE))


@inline
def run_filters(navigation: Navigation, grs_mode: int) -> None:
    dt, covariance = navigation.dt, navigation.covariance
    variance = _loops(navigation.variance, 3 * grs_mode + navigation.sensor)
    rate, acceleration = _loops(navigation.rate, 0), _loops(navigation.acceleration, 0)
    position = _loops(navigation.position, 0) + dt * (rate + 0.5 * dt * acceleration)
    xx, xv, vv = _loops(covariance, 0), _loops(covariance, 1), _loops(covariance, 2)
    noise = dt * (_loops(_UNMODELLED, 0) + _MODEL_ERROR * acceleration * acceleration)
    xx, xv, vv = xx + dt * (2 * xv + dt * (vv + noise / 3)), xv + dt * (vv + noise / 2), vv + noise
    innovation = _loops(navigation.measured, 0) - position
    surprised = innovation * innovation > _SURPRISE * (xx + variance)
    xx, vv = where(surprised, xx + innovation * innovation, xx), where(surprised, vv + _UNKNOWN_RATE, vv)
    weight = 1.0 / (xx + variance)
    store_floats(navigation.position, 0, position + weight * xx * innovation)
    store_floats(navigation.rate, 0, rate + dt * acceleration + weight * xv * innovation)
    store_floats(covariance, 0, weight * variance * xx)
    store_floats(covariance, LOOPS, weight * variance * xv)
    store_floats(covariance, 2 * LOOPS, vv - weight * xv * xv)


@inline
def _mean_load(hardware: Hardware, signals: np.ndarray, i: int, command: float) -> float:
    return command + hardware.mean_decay[i] * (signals[ACTUATORS + i] - command)


@inline
def predict_accelerations(
    navigation: Navigation, hardware: Hardware, signals: np.ndarray, steady: np.ndarray
) -> None:
    """Note the accelerations that the command will cause over the coming step, after delay and lag."""
    for i in range(ELECTRODES):
        thrust = delayed_thrust(hardware.transport, signals, i)
        navigation.load[i] = _mean_load(hardware, signals, i, thrust) - steady[i]
    for i in range(ELECTRODES, LOAD_SIZE):
        navigation.load[i] = _mean_load(hardware, signals, i, signals[COMMAND + i]) - steady[i]
    _mix(navigation.accelerations_from_loads, navigation.load, navigation.acceleration)
