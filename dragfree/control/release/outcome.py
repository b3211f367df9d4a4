"""Flying a release, and the figures of merit that it earns."""

import contextlib
from typing import NamedTuple

import numpy as np

from dragfree.control.release.cases import Case
from dragfree.control.release.design import RATE
from dragfree.control.release.launch import Launcher
from dragfree.spacecraft.flight import Flight, FlightError
from dragfree.spacecraft.noise import LoopNoise
from dragfree.spacecraft.signals import ATTITUDE, COMMAND, ELECTRODES, LOST, MECHANISM, POSE, STATUS

#: m and rad; a coordinate has settled once it stays within this.
SETTLED = np.repeat([3e-6, 5e-6], 3)
#: The parts of a row of a history: both test masses' poses, their commands, and the spacecraft's attitude.
POSES, COMMANDS, SPACECRAFT = slice(0, 12), slice(12, 24), slice(24, 27)
_COLUMNS = np.r_[POSE : POSE + 12, COMMAND + ELECTRODES : COMMAND + MECHANISM, ATTITUDE : ATTITUDE + 3]
SCIENCE_SPANS = 100


class Outcome(NamedTuple):
    """Each array ends with the coordinate, and holds the worse of the two test masses.

    What a flight did not live to see is NaN. The phases are the capture, then the two steady states.
    """

    captured: bool  # every coordinate stays settled through the high-resolution steady state
    survived_switch: bool  # captured, and never beyond the high-resolution sensors after the switch
    escape_time: float
    settling_time: np.ndarray
    overshoot: np.ndarray
    switch_error: np.ndarray
    steady_error: np.ndarray  # by mode
    command: np.ndarray  # by phase
    sc_attitude_error: np.ndarray  # by mode
    largest_command: float
    infeasible: int


class Science(NamedTuple):
    """Science mode after a handover."""

    settled: bool  # through the last quarter, with both laser links held
    demand: float  # the largest steady electrode command that it needs, over the saturation
    error: np.ndarray  # the largest in each of SCIENCE_SPANS equal spans, as (span, coordinate)


def steady_windows(switch_step: int, steps: int) -> tuple[slice, slice]:
    """The last fifth of wide-range mode, and the second half of high-resolution mode."""
    return slice(switch_step - switch_step // 5, switch_step), slice((switch_step + steps) // 2, steps)


def worse_mass(values: np.ndarray) -> np.ndarray:
    """From (..., 12) to (..., 6)."""
    return np.maximum(values[..., :6], values[..., 6:])


def settling_times(poses: np.ndarray) -> np.ndarray:
    """For each column of (step, 12) poses, the time from which it stays settled."""
    outside = ~(np.abs(poses) <= np.tile(SETTLED, 2))
    return np.where(outside.any(axis=0), len(poses) - outside[::-1].argmax(axis=0), 0) / RATE


def fly_release(launcher: Launcher, case: Case, run: int) -> tuple[Outcome, np.ndarray, Flight]:
    """The outcome, the history with a row for each step, and the flight as it ended."""
    flight, noise = launcher.release(case, run)
    history = np.full((launcher.steps, len(_COLUMNS)), np.nan)
    escape_time = np.nan
    try:
        flight.advance(launcher.environment, noise, _COLUMNS, history)
    except FlightError as escape:
        escape_time = escape.time
    size, switch = np.abs(history), flight.controller.switch_step
    wide, fine = steady_windows(switch, launcher.steps)
    steady = np.stack([size[wide].max(axis=0), size[fine].max(axis=0)])
    peak = np.nanmax(size, axis=0)
    overshoot = np.maximum(peak[POSES], np.abs(flight.signals[POSE : POSE + 12]))
    settling = worse_mass(settling_times(history[:, POSES]))
    settling[(settling > fine.start / RATE) | np.isfinite(escape_time)] = np.nan
    captured, switch_error = bool(np.isfinite(settling).all()), worse_mass(size[switch:, POSES].max(axis=0))
    outcome = Outcome(
        captured,
        captured and bool((switch_error < launcher.fine_range).all()),
        escape_time,
        settling,
        worse_mass(overshoot),
        switch_error,
        worse_mass(steady[:, POSES]),
        worse_mass(np.vstack([peak, steady])[:, COMMANDS]),
        steady[:, SPACECRAFT],
        float(flight.controller.largest_move),
        int(flight.controller.infeasible),
    )
    return outcome, history, flight


def fly_science(launcher: Launcher, captured: Flight, run: int, duration: float) -> Science:
    """Hand a captured state over, and fly on."""
    flight, noise = launcher.hand_over(captured), LoopNoise(launcher.science, run)
    trim = np.abs(flight.controller.trim[ELECTRODES:MECHANISM])
    demand = float((worse_mass(trim) / launcher.science.hardware.electrode_limit).max())
    columns = np.r_[POSE : POSE + 12, STATUS + LOST, STATUS + LOST + 1]
    peaks, steps = (
        np.full((SCIENCE_SPANS, len(columns)), np.nan),
        round(duration * flight.rate / SCIENCE_SPANS),
    )
    with contextlib.suppress(FlightError):
        for peak in peaks:
            peak[:] = np.abs(flight.fly(launcher.environment, noise, steps, columns)).max(axis=0)
    error, last = worse_mass(peaks[:, POSES]), slice(-SCIENCE_SPANS // 4, None)
    return Science(
        bool((error[last] <= SETTLED).all() and not peaks[last, POSES.stop :].any()), demand, error
    )
