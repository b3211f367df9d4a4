"""The control law of the release phase (Vidano 2022, Fig. 5).

It keeps fifteen Kalman filters: one for each coordinate of the two test masses, then three for the
spacecraft's attitude. They are linked by what is known of each acceleration.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dragfree.control.release.kalman import (
    DISTURBANCE,
    ESTIMATES,
    GAIN_ERROR,
    POSITION,
    VELOCITY,
    correct,
    predict,
)
from dragfree.control.release.mpc import FINE, WIDE, Mpc, next_move
from dragfree.numerics.kernels import inline
from dragfree.numerics.records import Array, Record, shape
from dragfree.numerics.rotations import into_turned, turn
from dragfree.numerics.vectors import Vector, put, take
from dragfree.spacecraft.flight import ControlLaw
from dragfree.spacecraft.hardware import HIGH_RESOLUTION, WIDE_RANGE, Hardware
from dragfree.spacecraft.signals import (
    ACQUISITION,
    COMMAND,
    DWS,
    ELECTRODES,
    FLYING,
    FORCE,
    LOAD_SIZE,
    LOST,
    READING,
    STAR_TRACKER,
    STATUS,
    THRUSTERS_SATURATED,
    TORQUE,
)

CRAFT, FILTERS = 12, 15
#: Vidano 2022, Sec. 3.5: N m per unit of the error quaternion, per rad/s, and per its integral.
_PROPORTIONAL, _DERIVATIVE, _INTEGRAL = 80.0, 160.0, 5.0
#: s (assumed). The DWS reveals the star tracker's error, and removing that at once would turn the cages
#: faster than the electrodes can follow. The set point takes it up for the first time, then lets it fade.
_TAKE_UP, _FADE = 2.0, 20.0
_LEAST_GAIN = 0.1  # so that a wild estimate cannot reverse the commands


class Capture(Record):
    dt: float
    start_step: int
    switch_step: int
    mpc: Mpc
    authority: Array = shape(2, 6)  # by mode: the acceleration of a saturated command
    trim: Array = shape(LOAD_SIZE)  # the thrust that cancels the modelled sunlight
    attitude_from_beams: Array = shape(3, 4)
    response: Array = shape(LOAD_SIZE, FILTERS)  # accelerations per unit of load
    load_variance: Array = shape(2, FILTERS)  # by mode: of the acceleration that the actuators' noise gives
    command_variance: float  # the variance of a known acceleration over its square
    drift_variance: Array = shape(FILTERS)  # of the disturbance's change in a step
    stiffness_variance: Array = shape(6, 6)  # and what each squared velocity adds to that
    estimate: Array = shape(FILTERS, ESTIMATES)
    covariance: Array = shape(FILTERS, ESTIMATES, ESTIMATES)
    known: Array = shape(FILTERS)
    actuators: Array = shape(LOAD_SIZE)  # a model of their lag
    set_point: Array = shape(2, 3)  # of the attitude: two lags in series
    attitude_integral: Array = shape(3)
    largest_move: float  # the largest command so far over its saturation, before the hardware clips it
    infeasible: int  # problems so far that had no solution


class Captures(NamedTuple):
    each: Sequence[Capture]


@inline
def _cardan_accelerations(estimate: np.ndarray, angular_acceleration: Vector) -> Vector:
    """Return the second derivatives of the angles in ``estimate``, for an acceleration in the cage frame."""
    roll_rate, pitch_rate, yaw_rate = take(estimate[:, VELOCITY], 0)
    sine, cosine = turn(estimate[1, POSITION])
    level = into_turned(turn(estimate[2, POSITION]), angular_acceleration)
    roll = (level[0] + pitch_rate * (yaw_rate + sine * roll_rate)) / cosine
    return Vector(
        roll,
        level[1] - cosine * roll_rate * yaw_rate,
        level[2] + cosine * pitch_rate * roll_rate + sine * roll,
    )


@inline
def _known_accelerations(controller: Capture, hardware: Hardware, command: np.ndarray) -> None:
    """Set the accelerations that the last command, as the hardware limited it, gave over the last step."""
    known = controller.known
    for i in range(FILTERS):
        known[i] = 0.0
    for load in range(LOAD_SIZE):
        lag = controller.actuators[load] - command[load]
        controller.actuators[load] = command[load] + hardware.decay[load] * lag
        net = command[load] + hardware.mean_decay[load] * lag - controller.trim[load]
        for i in range(FILTERS):
            known[i] += controller.response[load, i] * net
    for first in (3, 9):
        put(known, first, _cardan_accelerations(controller.estimate[first:], take(known, first)))


@inline
def _predict(controller: Capture, mode: int) -> None:
    """Step the filters on. The stiffness is unknown, so motion makes the disturbance less certain."""
    for i in range(FILTERS):
        known, drift = controller.known[i], controller.drift_variance[i]
        if i < CRAFT:
            for k in range(6):
                drift += (
                    controller.stiffness_variance[i % 6, k]
                    * controller.estimate[i - i % 6 + k, VELOCITY] ** 2
                )
        noise = (controller.load_variance[mode, i] + controller.command_variance * known * known, drift)
        predict(controller.estimate[i], controller.covariance[i], known, noise, controller.dt)


@inline
def _read_test_masses(controller: Capture, hardware: Hardware, reading: np.ndarray) -> None:
    """Correct the filters by the GRS, unless it is at its range's end and the mass is expected beyond it."""
    sigma, span = hardware.reading_sigma[hardware.grs_mode], hardware.reading_range[hardware.grs_mode]
    for i in range(CRAFT):
        if abs(reading[i]) < span[i] or controller.estimate[i, POSITION] * reading[i] < span[i] * span[i]:
            correct(controller.estimate[i], controller.covariance[i], reading[i], sigma[i] * sigma[i])


@inline
def _read_attitude(controller: Capture, hardware: Hardware, signals: np.ndarray) -> None:
    """Correct the attitude. After the switch, the acquisition sensor stands in for a DWS out of range."""
    reading, sigma = signals[READING:], hardware.reading_sigma[hardware.grs_mode]
    beams = ACQUISITION if signals[STATUS + LOST] + signals[STATUS + LOST + 1] > 0.0 else DWS
    for axis in range(3):
        angle = variance = 0.0
        if hardware.grs_mode == WIDE_RANGE:
            angle, variance = reading[STAR_TRACKER + axis], sigma[STAR_TRACKER + axis] ** 2
        else:
            for k in range(4):
                angle += controller.attitude_from_beams[axis, k] * reading[beams + k]
                variance += (controller.attitude_from_beams[axis, k] * sigma[beams + k]) ** 2
        correct(controller.estimate[CRAFT + axis], controller.covariance[CRAFT + axis], angle, variance)


@inline
def _move_set_point(controller: Capture, since_switch: float) -> None:
    point = controller.set_point
    for axis in range(3):
        if since_switch < _TAKE_UP:
            point[0, axis] = point[1, axis] = controller.estimate[CRAFT + axis, POSITION]
        point[1, axis] += controller.dt / _FADE * (point[0, axis] - point[1, axis])
        point[0, axis] -= controller.dt / _FADE * point[0, axis]


@inline
def _hold_spacecraft(controller: Capture, signals: np.ndarray) -> None:
    command = signals[COMMAND:]
    for axis in range(3):
        estimate = controller.estimate[CRAFT + axis]
        # The error quaternion of a small angle.
        error = 0.5 * (controller.set_point[1, axis] - estimate[POSITION])
        if not signals[THRUSTERS_SATURATED]:
            controller.attitude_integral[axis] += controller.dt * error
        feedback = (
            _PROPORTIONAL * error
            - _DERIVATIVE * estimate[VELOCITY]
            + _INTEGRAL * controller.attitude_integral[axis]
        )
        command[FORCE + axis] = controller.trim[FORCE + axis]
        command[TORQUE + axis] = controller.trim[TORQUE + axis] + feedback


@inline
def _steer_test_masses(controller: Capture, hardware: Hardware, mode: int, command: np.ndarray) -> None:
    limit, span = hardware.electrode_limit[hardware.grs_mode], hardware.reading_range[hardware.grs_mode]
    for i in range(CRAFT):
        axis, estimate = i % 6, controller.estimate[i]
        gain = max(1.0 + controller.mpc.offset_free * estimate[GAIN_ERROR], _LEAST_GAIN)
        scale = 1.0 / (gain * controller.authority[mode, axis])
        last = command[ELECTRODES + i] / limit[axis]
        situation = (
            scale * estimate[POSITION],
            scale * estimate[VELOCITY],
            scale * estimate[DISTURBANCE],
            last,
        )
        move, feasible = next_move(controller.mpc, mode, axis, situation, scale * span[axis])
        command[ELECTRODES + i] = move * limit[axis]
        controller.largest_move = max(controller.largest_move, abs(move))
        controller.infeasible += not feasible


@inline
def _capture(controller: Capture, hardware: Hardware, signals: np.ndarray, step: int) -> None:
    """Estimate from the release at step 0, steer after the delay, and switch to high resolution."""
    command = signals[COMMAND:]
    if step > 0:
        _known_accelerations(controller, hardware, command)
        _predict(controller, WIDE if hardware.grs_mode == WIDE_RANGE else FINE)
    _read_test_masses(controller, hardware, signals[READING:])
    _read_attitude(controller, hardware, signals)
    switched = step >= controller.switch_step
    hardware.grs_mode = HIGH_RESOLUTION if switched else WIDE_RANGE
    if switched:
        _move_set_point(controller, (step - controller.switch_step) * controller.dt)
    _hold_spacecraft(controller, signals)
    if step >= controller.start_step:
        _steer_test_masses(controller, hardware, FINE if switched else WIDE, command)


@inline
def release_alert(controllers: Captures, signals: np.ndarray, step: int) -> bool:
    return True


@inline
def release_command(
    controllers: Captures, hardware: Sequence[Hardware], signals: np.ndarray, step: int, alert: bool
) -> None:
    for lane in range(len(controllers.each)):
        if signals[FLYING, lane]:
            _capture(controllers.each[lane], hardware[lane], signals[:, lane], step)


RELEASE_LAW = ControlLaw(release_alert, release_command)
