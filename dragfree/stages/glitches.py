"""The glitches of a run: their table in the dynamics stage, and their forces on the test masses."""

import logging
import math

import numpy as np

from dragfree.constellation import MOSAS, MOSAS_OF
from dragfree.events.glitches import Shapelets, glitch_loads, glitch_schedule, has_glitches
from dragfree.optics.glitch_file import GlitchFile
from dragfree.optics.locking import lock_sources
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.environment import StepLoads
from dragfree.spacecraft.signals import ELECTRODES
from dragfree.stages.layout import Source, Span, Variable, coordinate

_COLUMNS = {
    "glitch_time": Variable(("glitch",), "s", "start of the glitch"),
    "glitch_mosa": Variable(("glitch",), "1", "MOSA ij whose test mass was pushed, as a number", np.int64),
    "glitch_velocity": Variable(("glitch",), "m/s", "velocity gained, towards the far spacecraft"),
    "glitch_decay": Variable(("glitch",), "s", "decay time of the shapelet"),
}
#: s around the run over which a glitch file is checked, which is more than any stage's margins.
_CHECKED = 5000.0


def _file_variables(scenario: Scenario) -> dict[str, Variable]:
    """Check a LISA Glitch file, and list what it says that it holds up to the end of the run."""
    if not scenario.glitches.file:
        return {}
    file = GlitchFile.of(scenario)
    file.require_sound(-scenario.dynamics.warmup - _CHECKED, scenario.duration + _CHECKED)
    if locked := sorted(file.points & {f"laser_{MOSAS[i]}" for i in lock_sources(scenario.lasers.lock)}):
        logging.getLogger("dragfree").warning(
            f"{file.path}: the lock {scenario.lasers.lock} takes out the glitches of {', '.join(locked)}; "
            "only a laser on a cavity keeps its own."
        )
    if not (listed := [each for each in file.injections() if each[0] < scenario.duration]):
        return {}
    time, point = map(np.array, zip(*listed))
    return {
        **coordinate("injection", "glitch of the LISA Glitch file, in order of time", np.arange(len(time))),
        "injection_time": Variable(("injection",), "s", "its time of injection", values=time),
        "injection_point": Variable(("injection",), "1", "its point of injection", np.str_, point),
    }


def glitch_variables(scenario: Scenario) -> dict[str, Variable]:
    """Return the tables of glitches, of which there are none unless the scenario names a source."""
    if not has_glitches(scenario):
        return _file_variables(scenario)
    glitches = glitch_schedule(scenario)
    return {
        **coordinate("glitch", "glitch, in order of time", np.arange(len(glitches.time))),
        **{name: variable._replace(values=v) for (name, variable), v in zip(_COLUMNS.items(), glitches)},
        **_file_variables(scenario),
    }


def loads_of_glitches(
    scenario: Scenario, own: Source, spacecraft: int, first: float, last: float
) -> StepLoads:
    """Return the loads between two times, from the stage's ``own`` table and from a LISA Glitch file."""
    glitches = Shapelets(*map(own.read, _COLUMNS)) if has_glitches(scenario) else None
    file, rate = GlitchFile.of(scenario) if scenario.glitches.file else None, scenario.dynamics.rate
    span, parts = (math.floor(first * rate), math.ceil(last * rate) + 1), [StepLoads()]
    for mass, mosa in enumerate(MOSAS[index] for index in MOSAS_OF[spacecraft - 1]):
        found = [glitch_loads(glitches.select(glitches.mosa == int(mosa)), rate, *span)] if glitches else []
        for steps, loads in found + ([file.loads(mosa, rate, *span)] if file else []):
            forces = loads * scenario.of_mosa(mosa).spacecraft.test_mass
            parts.append(StepLoads(steps, np.full(len(steps), ELECTRODES + 6 * mass), forces))
    return StepLoads(*map(np.concatenate, zip(*parts)))


def optical_glitches(scenario: Scenario) -> GlitchFile | None:
    """Return the scenario's file, if it has glitches of lasers or readouts."""
    file = GlitchFile.of(scenario) if scenario.glitches.file else None
    return file if file and any(not point.startswith("tm_") for point in file.points) else None


def add_optical(file: GlitchFile, noise: np.ndarray, span: Span, delays: np.ndarray) -> None:
    """Add a file's glitches to what ``OpticalNoise.draw`` gave, so that the locks treat both alike."""
    carrier = file.readout("carrier", *span)
    noise[:3] += carrier + file.lasers(*span, delays)
    if len(noise) > 3:  # what the carriers have and the sidebands lack
        noise[3:] += carrier - file.readout("usb", *span)
