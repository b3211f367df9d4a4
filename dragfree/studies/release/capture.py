"""Test-mass release: one case, or the Monte Carlo campaign of Vidano 2022, Sec. 4."""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dragfree.control.release.cases import case_of, check_cage, physical_limits, worst_corner
from dragfree.control.release.design import RATE
from dragfree.control.release.launch import Launcher
from dragfree.control.release.mpc import WIDE
from dragfree.control.release.outcome import (
    COMMANDS,
    POSES,
    SCIENCE_SPANS,
    SPACECRAFT,
    Outcome,
    Science,
    fly_release,
    fly_releases,
    fly_sciences,
    worse_mass,
)
from dragfree.control.release.settings import Release
from dragfree.numerics.lanes import LANES
from dragfree.studies.datasets import Entry, Fields, dataset_of, stacked
from dragfree.studies.framework import Context, Result
from dragfree.studies.release.capture_display import COORDINATES, display

Settings = Release
DEFAULTS: dict[str, object] = {}
check = check_cage

_TRACED = 20  # runs whose histories are kept, at 1 Hz
_SMALLEST_BATCH, _MOST_BATCHES = 3 * LANES, 100
_POSE, _LOAD = "m, rad", "N, N m"
_EACH = ("coordinate",)
#: For each field of an Outcome: its dimensions after (controller, run), its units and its long name.
_OUTCOMES: Fields = {
    "captured": ((), "1", "both test masses stay settled through the high-resolution steady state"),
    "survived_switch": ((), "1", "captured, and within the high-resolution range from the switch on"),
    "escape_time": ((), "s", "when a test mass met its cage; NaN if none did"),
    "settling_time": (_EACH, "s", "from the release until within 3 um or 5 urad for good; NaN if never"),
    "overshoot": (_EACH, _POSE, "largest distance from the centre"),
    "switch_error": (_EACH, _POSE, "largest error from the switch on"),
    "steady_error": (("mode", *_EACH), _POSE, "largest error in the steady state"),
    "command": (("phase", *_EACH), _LOAD, "largest electrode command"),
    "sc_attitude_error": (("mode", "axis"), "rad", "largest spacecraft attitude error in the steady state"),
    "largest_command": ((), "1", "largest command over its saturation, before the hardware limits it"),
    "infeasible": ((), "1", "number of problems, one for each axis and step, that had no solution"),
}
_SCIENCE: Fields = {
    "settled": ((), "1", "settled through the last quarter of science mode"),
    "demand": ((), "1", "largest steady electrode command of science mode over its saturation"),
    "error": (("science_time", *_EACH), _POSE, "largest error in each span of science mode"),
}
_NOT_HANDED_OVER = Science(False, np.nan, np.full((SCIENCE_SPANS, 6), np.nan))


class _Batch(NamedTuple):
    outcomes: list[Outcome]
    science: list[Science]
    traces: list[np.ndarray]
    envelope: np.ndarray  # the largest size of each signal in each second


def _fly_batch(settings: Release, job: tuple[str, range]) -> _Batch:
    controller, runs = job
    launcher = Launcher(settings, controller)
    outcomes, handed, traces, envelope = [], [], [], np.array(np.nan)
    for run, (outcome, history, ended) in zip(
        runs, fly_releases(launcher, [(case_of(settings, r), r) for r in runs])
    ):
        outcomes.append(outcome)
        envelope = np.fmax(envelope, np.abs(history))
        if run < _TRACED:
            traces.append(history[::RATE].astype(np.float32))
        if run < settings.handover.runs and outcome.captured:
            handed.append((ended, run))
    flown = dict(zip((run for _, run in handed), fly_sciences(launcher, handed, settings.handover.duration)))
    science = [flown.get(run, _NOT_HANDED_OVER) for run in runs if run < settings.handover.runs]
    by_second = np.fmax.reduceat(envelope, np.arange(0, len(envelope), RATE))
    return _Batch(outcomes, science, traces, by_second.astype(np.float32))


def _fly_corner(settings: Release, controller: str) -> Outcome:
    launcher = Launcher(settings.replace({"noise": False}), controller)
    return fly_release(launcher, worst_corner(settings.spread), 0)[0]


def _histories(traces: np.ndarray, envelope: np.ndarray) -> dict[str, Entry]:
    each, worst = ("controller", "traced_run", "time"), ("controller", "time")
    variables: dict[str, Entry] = {
        "sc_attitude": ((*each, "axis"), traces[..., SPACECRAFT], "rad", "spacecraft attitude error"),
        "sc_attitude_envelope": (
            (*worst, "axis"),
            envelope[..., SPACECRAFT],
            "rad",
            "its largest size in each second of any run",
        ),
    }
    for name, part, units, meaning in (
        ("pose", POSES, _POSE, "position and attitude in the cage"),
        ("electrode_command", COMMANDS, _LOAD, "force and torque commanded"),
    ):
        values = traces[..., part].reshape(*traces.shape[:-1], 2, 6)
        variables[name] = ((*each, "test_mass", *_EACH), values, units, meaning)
        variables[f"{name}_envelope"] = (
            (*worst, *_EACH),
            worse_mass(envelope[..., part]),
            units,
            f"{meaning}: largest in each second of any run",
        )
    return variables


def _conditions(settings: Release, runs: int) -> dict[str, Entry]:
    cases = [case_of(settings, run) for run in range(runs)]
    launcher = Launcher(settings, settings.controllers[0])
    hardest = cases[0] if settings.initial.given else worst_corner(settings.spread)
    limits = physical_limits(hardest, launcher.controller.authority[WIDE], settings.delay)
    overshoot, time = (limit.max(axis=0) for limit in limits)
    dims = ("run", "test_mass", *_EACH)
    return {
        "initial_pose": (dims, [case.pose for case in cases], _POSE, "pose at the release"),
        "initial_rate": (dims, [case.rate for case in cases], "m/s, rad/s", "rate at the release"),
        "disturbance": (dims, [case.disturbance for case in cases], _LOAD, "constant disturbance"),
        "saturation": (("mode", *_EACH), launcher.limits, _LOAD, "largest electrode command possible"),
        "least_overshoot": (_EACH, overshoot, _POSE, "physical limit, for the case or the worst corner"),
        "least_settling_time": (_EACH, time, "s", "physical limit, for the case or the worst corner"),
    }


def _coordinates(settings: Release, dataset: xr.Dataset) -> dict[str, Entry]:
    span = settings.handover.duration / SCIENCE_SPANS
    known: dict[str, tuple[ArrayLike, str, str]] = {
        "controller": (settings.controllers, "1", "controller"),
        "coordinate": (list(COORDINATES), "1", "coordinate of a test mass in its cage"),
        "test_mass": ([1, 2], "1", "test mass"),
        "axis": (["x", "y", "z"], "1", "axis of the spacecraft"),
        "mode": (["wide_range", "high_resolution"], "1", "mode of the GRS"),
        "phase": (["capture", "wide_range", "high_resolution"], "1", "the capture, then each steady state"),
        "time": (np.arange(float(dataset.sizes["time"])), "s", "time from the release"),
        "science_time": (span * np.arange(SCIENCE_SPANS), "s", "start of the span, from the handover"),
    }
    sizes = {str(dim): size for dim, size in dataset.sizes.items()}
    return {dim: (dim, *known.get(dim, (np.arange(size), "1", "run"))) for dim, size in sizes.items()}


def survey(settings: Release, context: Context) -> xr.Dataset:
    """Fly every run of every controller."""
    runs = 1 if settings.initial.given else settings.runs
    size = max(_SMALLEST_BATCH, runs // _MOST_BATCHES // LANES * LANES)
    parts = [range(runs)[start : start + size] for start in range(0, runs, size)]
    jobs = [(controller, part) for controller in settings.controllers for part in parts]
    flown = context.map(partial(_fly_batch, settings), jobs, "releasing")
    groups = [flown[start : start + len(parts)] for start in range(0, len(jobs), len(parts))]

    def joined(field: str) -> list[list]:
        return [[item for batch in group for item in getattr(batch, field)] for group in groups]

    envelope = np.array([np.fmax.reduce([batch.envelope for batch in group]) for group in groups])
    variables = stacked(joined("outcomes"), ("controller", "run"), _OUTCOMES) | _conditions(settings, runs)
    variables |= _histories(np.array(joined("traces")), envelope)
    if settings.handover.runs:
        variables |= stacked(joined("science"), ("controller", "handed_run"), _SCIENCE, "science_")
    if not settings.initial.given:
        corners = context.map(partial(_fly_corner, settings), settings.controllers, "worst corner")
        fields = {name: _OUTCOMES[name] for name in ("settling_time", "overshoot")}
        variables |= stacked(corners, ("controller",), fields, "corner_", "worst corner: ")
    return dataset_of(**variables, **_coordinates(settings, dataset_of(**variables)))


def run(settings: Release, context: Context) -> Result:
    return display(survey(settings, context), settings)
