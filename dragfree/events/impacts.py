"""Impacts as arrays, and their rectangular pulses as loads on the steps of a simulation."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from dragfree.events.tables import StepLoads, Stored
from dragfree.scenario.impacts import Impact


class Impacts(NamedTuple):
    """A table of impacts, with the momenta that they deliver in the body frame."""

    time: Annotated[np.ndarray, Stored("s", "start of the impact's pulse")]
    spacecraft: Annotated[np.ndarray, Stored("1", "spacecraft that was struck", np.int64)]
    momentum: Annotated[np.ndarray, Stored("N s", "momentum delivered, body frame", dims=("axis",))]
    angular_momentum: Annotated[
        np.ndarray, Stored("N m s", "angular momentum delivered, body frame", dims=("axis",))
    ]


def from_settings(impacts: Sequence[Impact]) -> Impacts:
    """Return impacts as a table. With no angular momentum or point, one acts through the centre of mass."""
    enhancement = np.array([impact.enhancement for impact in impacts]).reshape(-1, 1)
    turning = [i.angular_momentum or np.cross(i.point or [0.0, 0.0, 0.0], i.momentum) for i in impacts]
    return Impacts(
        np.array([impact.time for impact in impacts], dtype=float),
        np.array([impact.spacecraft for impact in impacts], dtype=np.int64),
        enhancement * np.reshape([impact.momentum for impact in impacts], (-1, 3)),
        enhancement * np.array(turning, dtype=float).reshape(-1, 3),
    )


def pulse_loads(impacts: Impacts, pulse: float, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted steps that the pulses touch, and the (mean, change) of the wrench in each.

    The mean delivers the step's share of the momentum. The change over the step puts its centroid
    where the pulse's is, so an impact's time is not rounded to a step.
    """
    position, length = impacts.time * rate, pulse * rate
    first = np.floor(position)
    edges = np.arange(int(length) + 3) - (position - first)[:, None]  # in steps since the pulse began
    covered = np.clip(edges, 0.0, length)
    share = np.diff(covered / length, axis=1)
    lateness = (covered[:, :-1] + covered[:, 1:]) / 2 - (edges[:, :-1] + 0.5)
    impact, offset = np.nonzero(share)
    mean = np.hstack([impacts.momentum, impacts.angular_momentum])[impact] * (
        rate * share[impact, offset, None]
    )
    steps = first[impact].astype(np.int64) + offset
    order = np.argsort(steps, kind="stable")
    return steps[order], np.stack([mean, 12 * lateness[impact, offset, None] * mean], axis=1)[order]


def wrench_loads(steps: np.ndarray, wrenches: np.ndarray) -> StepLoads:
    """Return the loads on a spacecraft's six axes, from the (step, mean or change, axis) of a wrench."""
    sizes = wrenches.swapaxes(1, 2).reshape(-1, 2)
    return StepLoads(np.repeat(steps, 6), np.tile(np.arange(6), len(steps)), sizes)
