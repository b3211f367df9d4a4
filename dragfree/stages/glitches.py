"""The glitches of a LISA Glitch file, in the flight and in the beat notes."""

import logging

import numpy as np

from dragfree.constellation import MOSAS
from dragfree.events.glitches import along_the_arms
from dragfree.events.tables import StepLoads
from dragfree.optics.glitch_file import GlitchFile
from dragfree.optics.locking import lock_sources
from dragfree.scenario.model import Scenario
from dragfree.stages.layout import Span, Variable, coordinate

#: s around the run over which a glitch file is checked, which is more than any stage's margins.
_CHECKED = 5000.0


def injection_variables(scenario: Scenario) -> dict[str, Variable]:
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


def injected_loads(scenario: Scenario, spacecraft: int, span: Span) -> StepLoads:
    """Return the file's forces on a spacecraft's test masses, over a span of steps."""
    if not scenario.glitches.file:
        return StepLoads()
    file, rate = GlitchFile.of(scenario), scenario.dynamics.rate
    return along_the_arms(scenario, spacecraft, lambda mosa: file.loads(mosa, rate, *span))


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
