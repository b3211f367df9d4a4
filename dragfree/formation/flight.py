"""The closed loop of the following satellite: sensors, filter, controller, actuators and motion."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from dragfree.errors import RunError
from dragfree.events.impacts import Impacts, pulse_loads
from dragfree.formation.actuators import Actuators, allocate, new_actuators
from dragfree.formation.estimator import COVARIANCE_SIZE, Sensors, correct, new_sensors, predict
from dragfree.formation.gains import gain_schedule
from dragfree.formation.laws import attitude_error, gain_at, lqr_torque, lyapunov_torque, rate_error
from dragfree.formation.linear import true_inertia
from dragfree.formation.motion import (
    MOTION_SIZE,
    OMEGA,
    Ambient,
    Body,
    Motion,
    Stepper,
    advance,
    body_from_reference,
    motion_at,
    new_body,
    new_stepper,
    store_motion,
)
from dragfree.formation.orbit import track
from dragfree.formation.settings import Formation
from dragfree.numerics.kernels import inline, kernel
from dragfree.numerics.lanes import LANES, Mask, across, every, floats, minimum, store, store_floats, where
from dragfree.numerics.noise import WhiteNoise
from dragfree.numerics.records import Array, Record, padded, shape
from dragfree.numerics.vectors import ZERO, Vector, store_vector, vector

CONTROLLERS = {"lyapunov": "Lyapunov", "lqr": "LQR"}  # with their names in tables and figures
KNOT_SPAN = 10.0  # s between the rows of a schedule, which are interpolated linearly
NOISE_CHANNELS = 6
FASTEST_TURN = 0.2  # rad in a step, beyond which the solvers lose their accuracy

# The state of the loop: the true motion, its estimate, the filter's covariance, and the last commands.
ESTIMATE = MOTION_SIZE
COVARIANCE = ESTIMATE + MOTION_SIZE
DIPOLE = COVARIANCE + COVARIANCE_SIZE
THRUST = DIPOLE + 3
STATE_SIZE = THRUST + 3
# A schedule's row holds the four vectors of the track, the thrusters' gains, and those of the demand.
_THRUSTER_GAINS, _GAINS, _LONGEST_ROW = 12, 30, 48
_PIECE = 4  # values of a row that are interpolated at once; rows hold a whole number of pieces
# A leg's log: its next step, the last that ended out of science mode, or -1, and the least cosine of
# half the turn from the reference frame.
_NEXT, LAST_OUTSIDE, LEAST_COSINE = range(3)
_NO_HISTORY = np.empty((0, STATE_SIZE))


class Craft(Record):
    """A satellite with a leg in each lane. Rows of lanes come first, so that none straddles cache lines."""

    looked_up: Array = shape(LANES, _LONGEST_ROW)  # each leg's schedule in the middle of its current step
    now: Array = shape(_LONGEST_ROW, LANES)  # the same, as rows of lanes
    noise: Array = shape(NOISE_CHANNELS, LANES)
    impact: Array = shape(2, 3, LANES)  # the torque's mean and its change
    state: Array = shape(STATE_SIZE, LANES)
    log: Array = shape(3, LANES)
    stepper: Stepper
    body: Body
    model: Body
    sensors: Sensors
    actuators: Actuators
    dt: float
    uses_lqr: int
    pointing: Array = shape(3)  # tangents of the limits in roll and pitch, sine of that in yaw


class Leg(NamedTuple):
    """A part of a flight: a step for each row of noise from ``first``, and an impact from ``impact_step``.

    Flying it moves ``state`` on and fills ``log``.
    """

    state: np.ndarray
    first: int
    noise: np.ndarray
    impact_step: int
    impact: np.ndarray
    log: np.ndarray


def new_leg(state: np.ndarray, first: int, noise: np.ndarray, impact_step: int, impact: np.ndarray) -> Leg:
    return Leg(state, first, noise, impact_step, impact, np.array([first, -1.0, 1.0]))


class FlightPlan(NamedTuple):
    """One controller's flight plan. It is only read, so flights on any number of threads can share it."""

    settings: Formation
    controller: str
    thrusters: bool
    duration: float
    schedule: np.ndarray


def new_plan(settings: Formation, controller: str, thrusters: bool, duration: float) -> FlightPlan:
    knots = math.ceil(duration / KNOT_SPAN) + 2
    gains = gain_schedule(settings, controller, thrusters, knots, KNOT_SPAN)
    schedule = np.hstack([*track(settings.orbit, np.arange(knots) * KNOT_SPAN), gains])
    return FlightPlan(settings, controller, thrusters, duration, schedule)


def new_craft(plan: FlightPlan) -> Craft:
    """Return the constants and the working space of one thread's flights."""
    settings, (roll, pitch, yaw) = plan.settings, plan.settings.satellite.pointing
    return Craft(
        body=new_body(true_inertia(settings.satellite)),
        model=new_body(np.diag(settings.satellite.inertia)),
        stepper=new_stepper(settings.solver, 1 / settings.rate),
        sensors=new_sensors(settings),
        actuators=new_actuators(settings, plan.thrusters),
        dt=1 / settings.rate,
        uses_lqr=plan.controller == "lqr",
        pointing=[math.tan(roll), math.tan(pitch), math.sin(yaw)],
    )


def impact_torques(settings: Formation, delay: np.ndarray, angular_momentum: np.ndarray) -> np.ndarray:
    """Return the torques of impacts ``delay`` s into a step, as (impact, step, mean or change, axis)."""
    count, steps = len(delay), int(settings.pulse * settings.rate) + 3
    # Each impact gets steps of its own. One more before them all catches what rounding puts too early.
    time = (np.arange(count) * steps + 1) / settings.rate + delay
    table = Impacts(time, np.ones(count, int), np.zeros((count, 3)), angular_momentum)
    touched, loads = pulse_loads(table, settings.pulse, settings.rate)
    torques = np.zeros((count * steps + 1, 2, 3))
    np.add.at(torques, np.maximum(touched - 1, 0), loads[:, :, 3:])
    return torques[:-1].reshape(count, steps, 2, 3)


@inline
def _look_up(craft: Craft, schedule: np.ndarray, leg: Leg, lane: int, flown: int) -> int:
    """Set a lane's schedule and impact for the step after so many more, and return its row of noise."""
    step = int(leg.log[_NEXT]) + flown
    knots = (step + 0.5) * craft.dt / KNOT_SPAN
    knot = int(knots)
    for i in range(0, schedule.shape[1], _PIECE):
        before, after = floats(schedule[knot], i, _PIECE), floats(schedule[knot + 1], i, _PIECE)
        store_floats(craft.looked_up[lane], i, before + (knots - knot) * (after - before))
    since = step - leg.impact_step
    if 0 <= since <= len(leg.impact):
        for part in range(2):
            for axis in range(3):
                craft.impact[part, axis, lane] = (
                    leg.impact[since, part, axis] if since < len(leg.impact) else 0.0
                )
    return step - leg.first


@inline
def _gather(craft: Craft, schedule: np.ndarray, legs: tuple[Leg, ...], flown: int) -> Ambient:
    """Bring what each leg meets in its next step into its lane."""
    noises = (
        legs[0].noise[_look_up(craft, schedule, legs[0], 0, flown)],
        legs[1].noise[_look_up(craft, schedule, legs[1], 1, flown)],
        legs[2].noise[_look_up(craft, schedule, legs[2], 2, flown)],
        legs[3].noise[_look_up(craft, schedule, legs[3], 3, flown)],
    )
    for i in range(0, NOISE_CHANNELS, 2):
        store(craft.noise, i, across(noises, i, 2))
    each, now = craft.looked_up, craft.now
    for i in range(0, schedule.shape[1], _PIECE):
        store(now, i, across((each[0], each[1], each[2], each[3]), i, _PIECE))
    return vector(now, 0), vector(now, 3), vector(now, 6), vector(now, 9)


@inline
def _command(craft: Craft, estimate: Motion, ambient: Ambient) -> tuple[Vector, Vector]:
    now, state = craft.now, craft.state
    if craft.uses_lqr:
        demand = lqr_torque(craft.model, gain_at(now, _GAINS), estimate, ambient)
    else:
        demand = lyapunov_torque(craft.model, vector(now, _GAINS), vector(now, _GAINS + 3), estimate, ambient)
    field, jets = body_from_reference(estimate) @ ambient[3], gain_at(now, _THRUSTER_GAINS)
    angles, rate = attitude_error(estimate), rate_error(estimate, ambient)
    dipole, thrust = vector(state, DIPOLE), vector(state, THRUST)
    return allocate(craft.actuators, demand, jets, field, angles, rate, dipole, thrust)


@inline
def _in_science_mode(craft: Craft, motion: Motion) -> Mask:
    turn, limits = body_from_reference(motion), craft.pointing
    return (
        (abs(turn[2][1]) <= limits[0] * turn[1][1])
        & (abs(turn[0][2]) <= limits[1] * turn[0][0])
        & (abs(turn[0][1]) <= limits[2])
    )


@inline
def _step(craft: Craft, ambient: Ambient, history: np.ndarray, flown: int) -> Motion:
    """Move the state of every lane on, and return the true motion."""
    state = craft.state
    truth, estimate = motion_at(state, 0), motion_at(state, ESTIMATE)
    estimate = correct(craft.sensors, truth, craft.noise, craft.dt, estimate, state[COVARIANCE:])
    dipole, thrust = _command(craft, estimate, ambient)
    store_vector(state, DIPOLE, dipole)
    store_vector(state, THRUST, thrust)
    if flown < len(history):
        store_motion(state, ESTIMATE, estimate)
        for i in range(STATE_SIZE):
            history[flown, i] = state[i, 0]
    store_motion(state, ESTIMATE, predict(craft.model, estimate, ambient, dipole, thrust, craft.dt))
    torque, change = thrust + vector(craft.impact, 0), vector(craft.impact, 3)
    truth = advance(craft.stepper, craft.body, truth, ambient, dipole, torque, change)
    store_motion(state, 0, truth)
    return truth


@inline
def _steps_left(leg: Leg, lost_cosine: float) -> int:
    return leg.first + len(leg.noise) - int(leg.log[_NEXT]) if leg.log[LEAST_COSINE] >= lost_cosine else 0


@inline
def _next_to_end(legs: tuple[Leg, ...], lost_cosine: float) -> int:
    soonest = 0
    for lane in range(1, LANES):
        if _steps_left(legs[lane], lost_cosine) < _steps_left(legs[soonest], lost_cosine):
            soonest = lane
    return soonest


@kernel
def fly_steps(
    craft: Craft, schedule: np.ndarray, legs: tuple[Leg, ...], lost_cosine: float, history: np.ndarray
) -> int:
    """Fly a leg in each lane until one of them has ended, and return the first lane in which one has.

    A leg ends early once its least cosine is under ``lost_cosine``, or NaN. Rows of ``history``, if it
    has any, get the first lane's state at the start of each step, with that step's commands.
    """
    craft.impact[:] = 0.0
    for lane in range(LANES):
        leg = legs[lane]
        for i in range(STATE_SIZE):
            craft.state[i, lane] = leg.state[i]
        for i in range(len(leg.log)):
            craft.log[i, lane] = leg.log[i]
    first, last_outside, least_cosine = vector(craft.log, 0)
    flown, steps = 0, _steps_left(legs[_next_to_end(legs, lost_cosine)], lost_cosine)
    while flown < steps and every(least_cosine >= lost_cosine):
        truth = _step(craft, _gather(craft, schedule, legs, flown), history, flown)
        last_outside = where(_in_science_mode(craft, truth), last_outside, first + flown)
        least_cosine = minimum(least_cosine, abs(truth.scalar))
        flown += 1
    store_vector(craft.log, 0, Vector(first + flown, last_outside, least_cosine))
    for lane in range(LANES):
        leg = legs[lane]
        for i in range(STATE_SIZE):
            leg.state[i] = craft.state[i, lane]
        for i in range(len(leg.log)):
            leg.log[i] = craft.log[i, lane]
    return _next_to_end(legs, lost_cosine)


def fly_together(plan: FlightPlan, flights: Iterable[Iterator[Leg]], lost_cosine: float) -> None:
    """Fly the legs of all flights. Each is asked for its next leg when its last has ended.

    A lane that falls free takes the next flight. No flight's result depends on those beside it.
    """
    craft, waiting = new_craft(plan), iter(flights)
    lanes = [chain.from_iterable(waiting) for _ in range(LANES)]
    legs = [leg for lane in lanes for leg in islice(lane, 1)]
    while legs:
        ended = fly_steps(craft, plan.schedule, tuple(padded(legs)), lost_cosine, _NO_HISTORY)
        if leg := next(lanes[ended], None):
            legs[ended] = leg
        else:
            del lanes[ended], legs[ended]


def initial_state(plan: FlightPlan, angles: ArrayLike = ZERO, rate: ArrayLike = ZERO) -> np.ndarray:
    """Return the state for roll, pitch, yaw and a relative angular velocity, with an exact estimate."""
    attitude = Rotation.from_euler("YZX", np.roll(angles, -1))
    state = np.zeros(STATE_SIZE)
    state[:OMEGA] = attitude.as_quat()
    state[OMEGA:ESTIMATE] = rate + attitude.inv().apply(plan.schedule[0, :3].copy())
    state[ESTIMATE:COVARIANCE] = state[:ESTIMATE]
    return state


def fly(
    plan: FlightPlan, state: np.ndarray, impact_time: float = 0.0, angular_momentum: ArrayLike = ZERO
) -> np.ndarray:
    """Return the (step, state) history of a flight as long as the plan. All flights share their noise."""
    settings = plan.settings
    steps, impact_step = round(plan.duration * settings.rate) + 1, int(impact_time * settings.rate)
    momentum = np.array([angular_momentum], dtype=float)
    (impact,) = impact_torques(settings, np.array([impact_time - impact_step / settings.rate]), momentum)
    noise = WhiteNoise(settings.seed, 0, "formation sensors", NOISE_CHANNELS).draw(0, steps)
    history = np.full((steps, STATE_SIZE), np.nan)
    leg = new_leg(state.copy(), 0, noise, impact_step, impact)
    fly_steps(new_craft(plan), plan.schedule, (leg,) * LANES, 0.0, history)
    followed = np.linalg.norm(history[:, OMEGA:ESTIMATE], axis=1) <= FASTEST_TURN * settings.rate
    if not followed.all():
        raise RunError(
            f"under {CONTROLLERS[plan.controller]} control the satellite spins faster than the solver can "
            f"follow after {np.argmin(followed) / settings.rate:g} s; check the gains, or raise rate"
        )
    return history


def out_of_science_mode(settings: Formation, angles: np.ndarray) -> np.ndarray:
    return np.any(np.abs(angles) > settings.satellite.pointing, axis=-1)


def angles_and_rates(plan: FlightPlan, history: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return roll, pitch and yaw, turned in the order pitch, yaw, roll; and the relative angular velocity."""
    attitude = Rotation.from_quat(history[:, :OMEGA])
    time, knots = np.arange(len(history)) / plan.settings.rate, np.arange(len(plan.schedule)) * KNOT_SPAN
    frame_omega = np.transpose([np.interp(time, knots, column) for column in plan.schedule.T[:3]])
    rate = history[:, OMEGA:ESTIMATE] - attitude.inv().apply(frame_omega)
    return np.roll(attitude.as_euler("YZX"), 1, axis=1), rate
