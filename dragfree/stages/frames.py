"""The frames that the spacecraft and the MOSAs are told to follow."""

import logging
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dragfree.errors import InputError
from dragfree.orbits.frames import sunny_side, target_frames
from dragfree.orbits.sources import load_orbits
from dragfree.orbits.sun_and_earth import sun_crossings, tide_misfit
from dragfree.orbits.trajectories import REFERENCE_FRAME
from dragfree.scenario.keys import paths_read_by, read_by
from dragfree.scenario.model import Scenario
from dragfree.stages.layout import Inputs, Layout, Piece, Span, Variable, pieces
from dragfree.stages.orbits import clock, trajectories

INPUTS = ("orbits",)
_TIDE_TOLERANCE = 0.05
_LISTED = 4


def settings(scenario: Scenario) -> dict[str, object]:
    own = read_by(scenario, "frames")
    return own.pop("spacecraft") | own.pop("dynamics") | own


def files(scenario: Scenario) -> list[str]:
    return paths_read_by(scenario, "frames")


def revision(scenario: Scenario) -> int:
    """Return 2 if the Sun crosses the plane, after which revision 1 flipped the frames and lost sunlight."""
    if scenario.orbits.files:
        grid = clock(scenario)
        with suppress(InputError):  # the files may be gone
            first, last = (grid.step * sample for sample in grid.span)
            return 2 if sun_crossings(trajectories(scenario), scenario.start + first, last - first) else 1
    return 1


def _frame_variables(prefix: str, owner: str, whose: str) -> dict[str, Variable]:
    dims, frame = ("time", owner, "target_axis"), f"the {whose} target frame"
    return {
        f"{prefix}basis": Variable((*dims, "axis"), "1", f"unit vectors of {frame}"),
        f"{prefix}angular_velocity": Variable(dims, "rad/s", f"inertial angular velocity of {frame}"),
        f"{prefix}angular_acceleration": Variable(
            dims, "rad/s^2", f"inertial angular acceleration of {frame}"
        ),
    }


def side_of(scenario: Scenario) -> int:
    """Return the side of their plane that the frames keep, for the whole run."""
    if scenario.spacecraft.side:
        return scenario.spacecraft.side
    return sunny_side(load_orbits(scenario.orbits).motion(np.array([scenario.start]))[0][0])


def _sun_and_earth(scenario: Scenario) -> dict[str, object]:
    """Refuse a tide with no Earth to cause it, and report the Sun's crossings."""
    run = (trajectories(scenario), scenario.start, scenario.duration)
    attrs: dict[str, object] = {}
    if scenario.dynamics.earth_tide:
        attrs["tide_error"] = misfit = tide_misfit(*run)
        if not misfit < _TIDE_TOLERANCE:
            raise InputError(
                "dynamics.earth_tide: needs a triangle that circles the Earth at its centre; on these orbits "
                f"the tide would be {misfit:.0%} off. Set it to false"
            )
    if crossings := sun_crossings(*run):
        attrs["sun_crossings"] = np.array(crossings)
        more = f" and {len(crossings) - _LISTED} more times" if len(crossings) > _LISTED else ""
        logging.getLogger("dragfree").warning(
            "The Sun crosses the plane of the constellation at %s s of the run%s. The frames keep their "
            "side, so sunlight passes to the other face of the panel. Eclipses, and sunlight in the "
            "telescopes, are not modelled.",
            ", ".join(f"{time:.0f}" for time in crossings[:_LISTED]),
            more,
        )
    return attrs


def layout(scenario: Scenario) -> Layout:
    variables = {
        **_frame_variables("", "spacecraft", "spacecraft's"),
        **_frame_variables("mosa_", "mosa", "MOSA's"),
        "opening_angle": Variable(("time", "spacecraft"), "rad", "angle between the two arms"),
        "opening_rate": Variable(("time", "spacecraft"), "rad/s", "rate of the opening angle"),
        "sun_position": Variable(("time", "spacecraft", "target_axis"), "m", "Sun from the spacecraft"),
        "side": Variable(("spacecraft",), "1", "1 if test mass 1 is on body +y, -1 if on -y", np.int8),
    }
    return Layout(
        variables, clock(scenario), {"reference_frame": REFERENCE_FRAME, **_sun_and_earth(scenario)}
    )


def compute(scenario: Scenario, inputs: Inputs, span: Span) -> Iterator[Piece]:
    orbits = inputs["orbits"]
    side = scenario.spacecraft.side or sunny_side(orbits.read("position", (0, 1))[0])
    for part in pieces(span, 4096):
        position, velocity, acceleration = (
            orbits.read(n, part) for n in ("position", "velocity", "acceleration")
        )
        frames = target_frames(position, velocity, acceleration, side)
        values = frames.spacecraft._asdict() | {
            f"mosa_{name}": v for name, v in frames.mosa._asdict().items()
        }
        angles = {"opening_angle": frames.opening_angle, "opening_rate": frames.opening_rate}
        yield part[0], values | angles | {"sun_position": frames.sun, "side": frames.side}
