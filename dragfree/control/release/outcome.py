"""Flying a release, and the figures of merit that it earns."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dragfree.control.release.cases import Case
from dragfree.control.release.design import RATE
from dragfree.control.release.launch import Captured, Launcher
from dragfree.numerics.lanes import LANES
from dragfree.spacecraft.signals import ATTITUDE, COMMAND, ELECTRODES, LOST, MECHANISM, POSE, STATUS, TRIM

#: m and rad; a coordinate has settled once it stays within this.
SETTLED = np.repeat([3e-6, 5e-6], 3)
#: The parts of a row of a history: both test masses' poses, their commands, and the spacecraft's attitude.
POSES, COMMANDS, SPACECRAFT = slice(0, 12), slice(12, 24), slice(24, 27)
_COLUMNS = np.r_[POSE : POSE + 12, COMMAND + ELECTRODES : COMMAND + MECHANISM, ATTITUDE : ATTITUDE + 3]
SCIENCE_SPANS = 100


class Outcome(NamedTuple):
    """The figures of a release. Each array ends with the coordinate, and holds the worse test mass.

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
    """Return the last fifth of wide-range mode, and the second half of high-resolution mode."""
    return slice(switch_step - switch_step // 5, switch_step), slice((switch_step + steps) // 2, steps)


def worse_mass(values: np.ndarray) -> np.ndarray:
    """Return the larger value of the two test masses, as (..., 6) from (..., 12)."""
    return np.maximum(values[..., :6], values[..., 6:])


def settling_times(poses: np.ndarray) -> np.ndarray:
    """Return the time from which each column of (step, 12) poses stays settled."""
    outside = ~(np.abs(poses) <= np.tile(SETTLED, 2))
    return np.where(outside.any(axis=0), len(poses) - outside[::-1].argmax(axis=0), 0) / RATE


def _outcome(launcher: Launcher, history: np.ndarray, ended: Captured, escape_time: float) -> Outcome:
    size, switch = np.abs(history), ended.controller.switch_step
    wide, fine = steady_windows(switch, launcher.steps)
    steady = np.stack([size[wide].max(axis=0), size[fine].max(axis=0)])
    peak = np.nanmax(size, axis=0)
    overshoot = np.maximum(peak[POSES], np.abs(ended.signals[POSE : POSE + 12]))
    settling = worse_mass(settling_times(history[:, POSES]))
    settling[(settling > fine.start / RATE) | np.isfinite(escape_time)] = np.nan
    captured, switch_error = bool(np.isfinite(settling).all()), worse_mass(size[switch:, POSES].max(axis=0))
    return Outcome(
        captured,
        captured and bool((switch_error < launcher.fine_range).all()),
        escape_time,
        settling,
        worse_mass(overshoot),
        switch_error,
        worse_mass(steady[:, POSES]),
        worse_mass(np.vstack([peak, steady])[:, COMMANDS]),
        steady[:, SPACECRAFT],
        float(ended.controller.largest_move),
        int(ended.controller.infeasible),
    )


def fly_releases(
    launcher: Launcher, runs: Sequence[tuple[Case, int]]
) -> Iterator[tuple[Outcome, np.ndarray, Captured]]:
    """Yield, for each case and run, the outcome, the history with a row for each step, and how it ended."""
    for first in range(0, len(runs), LANES):
        flight = launcher.release(runs[first : first + LANES])
        for lane, history in enumerate(flight.fly(launcher.steps, _COLUMNS)):
            ended = Captured(flight.crafts[lane].plant, flight.controller.each[lane], flight.signals_of(lane))
            escape_time = flight.failures[lane].time if lane in flight.failures else np.nan
            yield _outcome(launcher, history, ended, escape_time), history, ended


def fly_release(launcher: Launcher, case: Case, run: int) -> tuple[Outcome, np.ndarray, Captured]:
    return next(fly_releases(launcher, [(case, run)]))


def _science(peaks: np.ndarray, demand: float) -> Science:
    error, last = worse_mass(peaks[:, POSES]), slice(-SCIENCE_SPANS // 4, None)
    return Science(
        bool((error[last] <= SETTLED).all() and not peaks[last, POSES.stop :].any()), demand, error
    )


def fly_sciences(
    launcher: Launcher, runs: Sequence[tuple[Captured, int]], duration: float
) -> Iterator[Science]:
    """Hand each captured state over, and fly on with its run's noise."""
    columns = np.r_[POSE : POSE + 12, STATUS + LOST, STATUS + LOST + 1]
    for first in range(0, len(runs), LANES):
        flight = launcher.hand_over(runs[first : first + LANES])
        trims = worse_mass(np.abs(flight.signals[TRIM + ELECTRODES : TRIM + MECHANISM].T))
        demands = (trims / launcher.science.hardware.electrode_limit).max(axis=1)
        steps = round(duration * flight.rate / SCIENCE_SPANS)
        peaks = [np.abs(flight.fly(steps, columns)).max(axis=1) for _ in range(SCIENCE_SPANS)]
        yield from map(_science, np.stack(peaks, axis=1), demands.tolist())
