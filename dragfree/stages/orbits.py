"""Positions, velocities, accelerations and smooth light travel times, on a coarse grid."""

import logging
import math
import os
from collections.abc import Iterator

import numpy as np
from scipy.constants import c

from dragfree.constellation import LONGEST_ARM
from dragfree.errors import InputError
from dragfree.numerics.interpolation import KNOT_REACH, knot_span, resample
from dragfree.orbits.sources import load_orbits, load_tables
from dragfree.orbits.trajectories import REFERENCE_FRAME, InterpolationError, Trajectories
from dragfree.scenario.keys import paths_read_by
from dragfree.scenario.model import Scenario
from dragfree.stages.layout import Clock, Inputs, Layout, Piece, Source, Span, Variable, pieces
from dragfree.stages.margins import dynamics_margins
from dragfree.stages.measured import measured_delays

INPUTS = ()
STEP = 500  # s
# Light travel times are evaluated up to this many steps apart, so that their rounding noise is too slow to
# matter, but no further apart than the arms take to turn by this angle, in rad.
_SMOOTHING, _TURN = 40, 0.05
#: Errors above these give a warning: in m, and as a share of the acceleration that turns the arms.
_ARM_WARNING, _ACCELERATION_WARNING = 100.0, 0.01
_AT_REST = 1e-7  # m/s^2, which stands for that acceleration where the arms do not turn
_UNMOVED = 0.05  # m
_MOTION = {"position": "m", "velocity": "m/s", "acceleration": "m/s^2"}


def clock(scenario: Scenario) -> Clock:
    pad, warmup = KNOT_REACH + 2, math.ceil(scenario.dynamics.warmup / STEP)
    after = max(pad, math.ceil(dynamics_margins(scenario)[1] / STEP) + 2)
    return Clock(float(STEP), math.ceil(scenario.duration / STEP) + 1, warmup + pad, after)


def settings(scenario: Scenario) -> dict[str, object]:
    of_files = {"unit", "axes", "step"}
    if scenario.orbits.files:
        own = scenario.orbits.model_dump(include=of_files, exclude_defaults=True)
    else:
        own = scenario.orbits.model_dump(exclude=of_files)
    return {"start": scenario.start, "clock": clock(scenario), **own}


def files(scenario: Scenario) -> list[str]:
    return paths_read_by(scenario, "orbits") + (
        [] if scenario.measurements.orbits else [scenario.measurements.file]
    )


def _ends(scenario: Scenario) -> tuple[float, float]:
    return scenario.start, scenario.start + scenario.duration


def trajectories(scenario: Scenario) -> Trajectories:
    """Return the orbits that the run is on."""
    return load_orbits(scenario.orbits).during(*_ends(scenario))


def _spacing(scenario: Scenario, orbits: Trajectories) -> int:
    """Return the spacing of the light travel times, in steps."""
    longest = min(orbits.least_step, _TURN / (orbits.turn_rate(scenario.start) + 1e-12))
    return max(int(min(_SMOOTHING, longest / STEP)), 1)


def revision(scenario: Scenario) -> int:
    """Return the latest revision that changes these orbits, or refuses them.

    Revision 1 put one quintic through all positions of a file. Revision 2 passed over the times and the
    headings of plain columns, and over an OEM's REF_FRAME_EPOCH.
    """
    if not scenario.orbits.files or not all(map(os.path.isfile, scenario.orbits.files)):
        return 1
    try:
        tables = load_tables(scenario.orbits)
    except InputError:
        return 3
    if tables.ephemeris.once_misread:
        return 3
    try:
        orbits = tables.during(*_ends(scenario))
    except InputError:
        return 2
    moved = orbits.distance_from_one_quintic(np.linspace(*_ends(scenario), 4001))
    return 1 if moved < _UNMOVED and _spacing(scenario, orbits) == _SMOOTHING else 2


def _check_files(scenario: Scenario, orbits: Trajectories, error: InterpolationError) -> None:
    position, _, acceleration = orbits.motion(np.linspace(*_ends(scenario), 200))
    arms, turning = (np.linalg.norm(x - np.roll(x, 1, axis=1), axis=-1) for x in (position / c, acceleration))
    nearly_equal = (np.ptp(arms, axis=1) < 0.2 * arms[:, 0]).all()
    if not (arms.min() > 0.3 and arms.max() < 0.99 * LONGEST_ARM and nearly_equal):
        raise InputError(
            f"orbits.files: the arms span {arms.min():.4g} to {arms.max():.4g} light seconds; they must be "
            f"within 20% of each other and from 0.3 to {0.99 * LONGEST_ARM:g}. Do the files belong together?"
        )
    for warning in load_tables(scenario.orbits).ephemeris.warnings:
        logging.getLogger("dragfree").warning(warning)
    if error.arm > _ARM_WARNING or error.acceleration > _ACCELERATION_WARNING * max(turning.mean(), _AT_REST):
        logging.getLogger("dragfree").warning(
            f"orbits.files: the interpolation error may reach {error.arm:.0f} m in the arms, and "
            f"{error.acceleration:.2g} m/s^2 of the {turning.mean():.2g} m/s^2 that turn the frames: "
            + (error.causes or "the rows are too far apart or too rough for better")
        )


def layout(scenario: Scenario) -> Layout:
    orbits = trajectories(scenario)
    error = orbits.interpolation_error(*_ends(scenario))
    if scenario.orbits.files:
        _check_files(scenario, orbits, error)
    attrs = {
        "reference_frame": REFERENCE_FRAME,
        "first_epoch": orbits.first_epoch,
        "interpolation": error.method,
        "position_error": error.position,
        "arm_error": error.arm,
        "acceleration_error": error.acceleration,
    }
    variables = {
        name: Variable(("time", "spacecraft", "axis"), units, name) for name, units in _MOTION.items()
    }
    variables["light_travel_time"] = Variable(("time", "link"), "s", "light travel time, at reception")
    return Layout(variables, clock(scenario), attrs)


def compute(scenario: Scenario, inputs: Inputs, span: Span) -> Iterator[Piece]:
    orbits = trajectories(scenario)
    spacing = _spacing(scenario, orbits)
    for start, stop in pieces(span, 16384):
        knots = scenario.start + STEP * spacing * np.arange(*knot_span(start, stop, spacing))
        values = dict(zip(_MOTION, orbits.motion(scenario.start + STEP * np.arange(start, stop))))
        values["light_travel_time"] = resample(orbits.light_travel_time(knots), spacing, start, stop).T
        if not scenario.measurements.orbits:
            time = np.clip(STEP * np.arange(start, stop), -STEP, scenario.duration + STEP)
            values["light_travel_time"] = measured_delays(scenario.measurements.file, time)
        yield start, values


def delays(orbits: Source, rate: int, span: Span) -> np.ndarray:
    """Return light travel times as (link, sample), for a span of samples at ``rate``."""
    return resample(orbits.read("light_travel_time", knot_span(*span, STEP * rate)), STEP * rate, *span)
