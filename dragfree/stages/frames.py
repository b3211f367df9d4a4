"""The frames that the spacecraft and the MOSAs are told to follow."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dragfree.orbits.frames import target_frames
from dragfree.orbits.sources import REFERENCE_FRAME
from dragfree.scenario.model import Scenario
from dragfree.stages.layout import Inputs, Layout, Piece, Span, Variable, pieces
from dragfree.stages.orbits import clock

INPUTS = ("orbits",)


def settings(scenario: Scenario) -> dict[str, Any]:
    return {}


def files(scenario: Scenario) -> list[str]:
    return []


def _frame_variables(prefix: str, owner: str, whose: str) -> dict[str, Variable]:
    dims, frame = ("time", owner, "target_axis"), f"the {whose} target frame"
    return {
        f"{prefix}basis": Variable((*dims, "axis"), "1", f"unit vectors of {frame}"),
        f"{prefix}angular_velocity": Variable(dims, "rad/s", f"inertial angular velocity of {frame}"),
        f"{prefix}angular_acceleration": Variable(
            dims, "rad/s^2", f"inertial angular acceleration of {frame}"
        ),
    }


def layout(scenario: Scenario) -> Layout:
    variables = {
        **_frame_variables("", "spacecraft", "spacecraft's"),
        **_frame_variables("mosa_", "mosa", "MOSA's"),
        "opening_angle": Variable(("time", "spacecraft"), "rad", "angle between the two arms"),
        "opening_rate": Variable(("time", "spacecraft"), "rad/s", "rate of the opening angle"),
        "sun_position": Variable(("time", "spacecraft", "target_axis"), "m", "Sun from the spacecraft"),
        "side": Variable(("spacecraft",), "1", "1 if test mass 1 is on body +y, -1 if on -y", np.int8),
    }
    return Layout(variables, clock(scenario), {"reference_frame": REFERENCE_FRAME})


def compute(scenario: Scenario, inputs: Inputs, span: Span) -> Iterator[Piece]:
    for part in pieces(span, 4096):
        frames = target_frames(
            *(inputs["orbits"].read(n, part) for n in ("position", "velocity", "acceleration"))
        )
        values = frames.spacecraft._asdict() | {
            f"mosa_{name}": v for name, v in frames.mosa._asdict().items()
        }
        angles = {"opening_angle": frames.opening_angle, "opening_rate": frames.opening_rate}
        yield part[0], values | angles | {"sun_position": frames.sun, "side": frames.side}
