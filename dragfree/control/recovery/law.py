"""The recovery law of a flight: the science law, a detector, and a supervisor for each spacecraft."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dragfree.control.loops import Loops
from dragfree.control.recovery.braking import plan_with
from dragfree.control.recovery.links import receive
from dragfree.control.recovery.navigation import ANGLES
from dragfree.control.recovery.supervisor import (
    GIVEN_UP,
    HANDING_OVER,
    RECOVERING,
    Supervisor,
    choose_mode,
    read_sensors,
    take_over,
)
from dragfree.control.science import ScienceLaw, diagnose_science, run_science
from dragfree.numerics.kernels import inline
from dragfree.numerics.lanes import LANES, Mask, lanes, row, some, store, where
from dragfree.numerics.records import Array, Record, shape, side_by_side
from dragfree.numerics.tracing import traced
from dragfree.numerics.vectors import Vector, dot, store_vector, vector
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.flight import ControlLaw
from dragfree.spacecraft.hardware import Hardware
from dragfree.spacecraft.signals import (
    ATTITUDE,
    DWS,
    FLYING,
    LOAD_SIZE,
    LOST,
    MEMORY,
    MODE,
    POSE_READING,
    READING,
    STATUS,
)

CHECKPOINT_PERIOD = 20  # s between copies of the science loops' memory; longer than any detection takes


class Detector(Record):
    """The impact detector of every lane, with all that a step needs while nothing happens."""

    attitude_from_dws: Array = shape(4, 3, LANES)
    trigger_turn: Array = shape(LANES)  # rad in one step
    trigger_position: Array = shape(LANES)
    last_attitude: Array = shape(3, LANES)
    had_beams: Array = shape(LANES)  # in the step before
    alert_until: Array = shape(LANES)  # the step, as in the lane's links
    next_checkpoint: Array = shape(LANES)
    suspends: Array = shape(LANES)  # whether a recovery leaves the test masses' attitudes to the science law
    triggered: Array = shape(LANES)  # in this step,
    disturbed: Array = shape(LANES)  # and whether the supervisor has to look at it


class Recovery(NamedTuple):
    science: ScienceLaw
    detector: Sequence[Detector]  # just one
    supervisors: Sequence[Supervisor]
    steady: np.ndarray  # (lane, load, state): the command with no error, per state of the science law
    far_ends: np.ndarray  # (lane, MOSA): the lane and the MOSA at which its beam points, or -1


def make_recovery(
    scenarios: Sequence[Scenario],
    science: ScienceLaw,
    laws: Sequence[Loops],
    supervisors: Sequence[Supervisor],
    far_ends: np.ndarray,
    step: int,
) -> Recovery:
    detector = Detector(alert_until=-np.inf, next_checkpoint=step)
    steady = np.zeros((len(laws), LOAD_SIZE, len(science.gates)))
    for lane, (scenario, loops, supervisor) in enumerate(zip(scenarios, laws, supervisors)):
        from_readings = supervisor.science.errors_per_reading
        detector.attitude_from_dws[..., lane] = from_readings[DWS:, ANGLES : ANGLES + 3]
        detector.trigger_turn[lane] = scenario.recovery.trigger_rate / scenario.dynamics.rate
        detector.trigger_position[lane] = scenario.recovery.trigger_position
        detector.suspends[lane] = supervisor.published.strategy != 0
        steady[lane, :, : len(loops.groups)] = (
            supervisor.science.command_per_acceleration.T @ loops.steady_gain()
        )
    return Recovery(science, side_by_side([detector]), side_by_side(supervisors), steady, far_ends)


@traced
def _attitude(from_dws: np.ndarray, signals: np.ndarray) -> Vector:
    first, *others = (vector(from_dws, 3 * i) * row(signals, READING + DWS + i) for i in range(4))
    return sum(others, first)


@traced
def _exceeds(v: Vector, threshold: float) -> Mask:
    return dot(v, v) > threshold * threshold  # type: ignore[return-value]


@inline
def _detect(detector: Detector, signals: np.ndarray, step: int) -> tuple[Mask, Mask]:
    """Return where the impact detector triggers (Novara 2023, Sec. 3.1), and where anything is amiss.

    Its rate needs the beams in the step before.
    """
    turned = _attitude(detector.attitude_from_dws, signals) - vector(detector.last_attitude, 0)
    triggered = _exceeds(turned, lanes(detector.trigger_turn)) & (lanes(detector.had_beams) > 0.0)
    for mass in range(2):
        position = vector(signals, READING + POSE_READING + 6 * mass)
        triggered = triggered | _exceeds(position, lanes(detector.trigger_position))
    lost = row(signals, STATUS + LOST) + row(signals, STATUS + LOST + 1) > 0.0
    return triggered, (triggered | lost | (lanes(detector.alert_until) > step)) & (row(signals, FLYING) > 0.0)


@inline
def recovery_alert(recovery: Recovery, signals: np.ndarray, step: int) -> bool:
    return some(_detect(recovery.detector[0], signals, step)[1])


@inline
def _choose_modes(recovery: Recovery, hardware: Sequence[Hardware], signals: np.ndarray, step: int) -> None:
    """Choose the mode of each disturbed lane. A beam that misses blinds the far end one light time later."""
    detector, supervisors = recovery.detector[0], recovery.supervisors
    for lane in range(len(supervisors)):
        if detector.disturbed[lane]:
            supervisor, own = supervisors[lane], signals[:, lane]
            choose_mode(
                supervisor, hardware[lane], recovery.steady[lane], own, step, detector.triggered[lane] != 0.0
            )
            detector.had_beams[lane] = not (supervisor.lost or supervisor.dark)
            for mass in range(2):
                far_lane, far_mass = recovery.far_ends[lane, mass, 0], recovery.far_ends[lane, mass, 1]
                if own[STATUS + LOST + mass] and far_lane >= 0:
                    receive(supervisors[far_lane].links, far_mass, step)


@inline
def _keep_checkpoints(recovery: Recovery, due: Mask, signals: np.ndarray, step: int) -> None:
    detector, size = recovery.detector[0], len(recovery.science.gates)
    for state in range(MEMORY, MEMORY + size):
        older, newer = state + 2 * size, state + 3 * size
        store(signals, older, where(due, row(signals, newer), row(signals, older)))
        store(signals, newer, where(due, row(signals, state), row(signals, newer)))
    following = step + np.floor(CHECKPOINT_PERIOD * recovery.supervisors[0].rate)
    store(detector.next_checkpoint, 0, where(due, following, lanes(detector.next_checkpoint)))


@inline
def recovery_command(
    recovery: Recovery, hardware: Sequence[Hardware], signals: np.ndarray, step: int, alert: bool
) -> None:
    """Write each lane's command. Until something happens, it is the science law's to the last bit."""
    detector, flying = recovery.detector[0], row(signals, FLYING) > 0.0
    if alert:
        triggered, disturbed = _detect(detector, signals, step)
        store(detector.triggered, 0, where(triggered, 1.0, 0.0))
        store(detector.disturbed, 0, where(disturbed, 1.0, 0.0))
    store_vector(detector.last_attitude, 0, _attitude(detector.attitude_from_dws, signals))
    store(detector.had_beams, 0, row(signals, FLYING))
    if alert:
        _choose_modes(recovery, hardware, signals, step)
    mode = row(signals, STATUS + MODE)
    in_charge = flying & (mode < HANDING_OVER)
    run_science(
        recovery.science,
        signals,
        step,
        in_charge,
        in_charge | (mode * lanes(detector.suspends) >= RECOVERING),
    )
    due = in_charge & (lanes(detector.next_checkpoint) <= step)
    if some(due):
        _keep_checkpoints(recovery, due, signals, step)
    if alert:
        # Every lane reads first: the filters load whole rows, which would wait for values just written.
        for lane in range(len(recovery.supervisors)):
            if detector.disturbed[lane]:
                read_sensors(recovery.supervisors[lane], hardware[lane], signals[:, lane])
        for lane in range(len(recovery.supervisors)):
            if detector.disturbed[lane]:
                take_over(recovery.supervisors[lane], hardware[lane], signals[:, lane], step)
            detector.alert_until[lane] = recovery.supervisors[lane].links.alert_until


def _diagnose(recovery: Recovery, hardware: Hardware, lane: int) -> tuple[str, str] | None:
    if hardware.bound[ATTITUDE] != GIVEN_UP:
        return diagnose_science(recovery.science, hardware, lane)
    supervisor = recovery.supervisors[lane]
    part = "the attitude" if supervisor.attitude_settled == supervisor.all_settled else "the test masses"
    seconds = supervisor.time_limit / supervisor.rate
    return part, f"the recovery gave up after {seconds:g} s (recovery.time_limit)"


def _reallocate(recovery: Recovery, hardware: Hardware, lane: int) -> None:
    supervisor = recovery.supervisors[lane]
    plan_with(supervisor.braking, supervisor.science, hardware.thrusters)


RECOVERY_LAW = ControlLaw(recovery_alert, recovery_command, _diagnose, _reallocate)
