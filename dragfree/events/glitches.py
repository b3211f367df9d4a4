"""Test-mass glitches as arrays, a scenario's schedule of them, and their loads on the steps of a flight."""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dragfree.events.glitch_catalogue import read_glitches
from dragfree.events.glitch_population import draw_glitches
from dragfree.scenario.glitches import Glitch
from dragfree.scenario.model import Scenario

#: Decay times for which a glitch is flown. The 3e-12 of its impulse then left goes into the last step.
LIFETIME = 30.0
_INSTANT = 1e-12  # of a step; a shorter decay counts as this


class Shapelets(NamedTuple):
    """A table of glitches, with the columns of ``Glitch``. A MOSA is a number, such as 12."""

    time: np.ndarray
    mosa: np.ndarray
    velocity: np.ndarray
    decay: np.ndarray

    def select(self, rows: np.ndarray | slice) -> "Shapelets":
        return Shapelets(*(column[rows] for column in self))


def from_settings(events: Sequence[Glitch]) -> Shapelets:
    time, mosa, velocity, decay = (
        np.array([float(getattr(event, name)) for event in events]) for name in Shapelets._fields
    )
    return Shapelets(time, mosa.astype(np.int64), velocity, decay)


def has_glitches(scenario: Scenario) -> bool:
    """Whether the scenario names any source of shapelets."""
    settings = scenario.glitches
    return bool(settings.events or settings.catalogue) or settings.population != "none"


def _from_catalogue(path: str, headings: list[str], duration: float) -> Shapelets:
    """A catalogue may go on past the end of the run."""
    listed = Shapelets(*read_glitches(path, headings))
    if not len(listed.time):
        logging.getLogger("dragfree").warning(
            f"{path}: has a header and no rows, so glitches.catalogue adds no glitch."
        )
    elif listed.time.min() >= duration:
        logging.getLogger("dragfree").warning(
            f"{path}: no glitch falls within the run of {duration:g} s; the first is at "
            f"{listed.time.min():g} s. Times count from the start of the run."
        )
    return listed.select(listed.time < duration)


def glitch_schedule(scenario: Scenario) -> Shapelets:
    """The glitches that a run applies, from all its sources, sorted by time."""
    tables = [from_settings(scenario.glitches.events)]
    if path := scenario.glitches.catalogue:
        tables.append(_from_catalogue(path, scenario.glitches.catalogue_columns, scenario.duration))
    if scenario.glitches.population != "none":
        tables.append(Shapelets(*draw_glitches(scenario)))
    merged = Shapelets(*(np.concatenate(columns) for columns in zip(*tables)))
    return merged.select(np.argsort(merged.time, kind="stable"))


def _shares(start: float, decay: float, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each step's share of the impulse, and that share's first moment about its middle. All is in steps."""
    age = np.maximum(edges - start, 0.0) / decay
    fading = np.exp(-age) * (edges < start + LIFETIME * decay)
    to_come = (1 + age) * fading
    lag = (2 + age) * fading * decay + np.maximum(start - edges, 0.0)  # its integral, from the edge on
    return -np.diff(to_come), -np.diff(lag) - (to_come[:-1] + to_come[1:]) / 2


def glitch_loads(glitches: Shapelets, rate: int, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the steps from ``first`` up to ``last``, those that the glitches of one test mass touch.

    With them comes the acceleration's (mean, change) in each. The mean delivers the step's share of the
    impulse and the change puts its centroid in place, so neither depends on how short the decay is.
    """
    start, decay = glitches.time * rate, np.maximum(glitches.decay * rate, _INSTANT)
    near = np.flatnonzero((start < last) & (start + LIFETIME * decay + 1 >= first))
    loads = np.zeros((last - first if len(near) else 0, 2))
    for i in near:
        begin = max(math.floor(start[i]), first)
        end = min(math.floor(start[i] + LIFETIME * decay[i]) + 1, last)
        whole = math.floor(start[i])  # counting from here keeps the digits of a late, short glitch
        share, moment = _shares(start[i] - whole, decay[i], np.arange(begin - whole, end - whole + 1.0))
        loads[begin - first : end - first] += (
            glitches.velocity[i] * rate * np.column_stack([share, 12 * moment])
        )
    touched = np.flatnonzero(loads.any(axis=1))
    return first + touched, loads[touched]
