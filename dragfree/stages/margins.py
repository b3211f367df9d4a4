"""How far the series go on before and after a run, so that each stage has what the next one reads."""

import math

from dragfree.constellation import TELEMETRY_RATE
from dragfree.errors import InputError
from dragfree.scenario.model import Scenario

#: In s, before and after: the reach of second-generation TDI on the longest arms.
TDI_MARGINS = (224, 32)
_BEAT_NOTE = (48, 16)  # s, the reach of one sample of the ideal beat notes
_PROCESSING = (864, 816)  # s, mostly for the mean of the pseudoranges
_PHASEMETERS = (120, 40)  # s, mostly for a chain of locks
_FILTER = 8  # s of flight before the first sample
_LARGEST_LEAD = 2e4  # s


def clock_lead(scenario: Scenario) -> int:
    """Return the whole seconds within which every clock, and the ground's fit, stay of barycentric time."""
    lead = scenario.clocks.furthest(scenario.duration + _LARGEST_LEAD) + 2
    if lead > _LARGEST_LEAD / 4:
        raise InputError(
            f"clocks: may be {lead:g} s off by the end, and at most {_LARGEST_LEAD / 4:g} s are allowed"
        )
    return lead


def _for_the_chain(scenario: Scenario, reach: tuple[int, int]) -> tuple[int, int]:
    """Return the margins that the chain adds, in s.

    The clocks' lead counts in steps, so that a small change of the clocks leaves the flight up to date.
    """
    if not scenario.has_chain:
        return 0, 0
    lead = 64 * math.ceil(clock_lead(scenario) / 64)
    return reach[0] + lead, reach[1] + lead


def beatnote_margins(scenario: Scenario) -> tuple[int, int]:
    """Return the margins of the beat notes, in s."""
    before, after = _for_the_chain(scenario, _PROCESSING)
    return TDI_MARGINS[0] + before, TDI_MARGINS[1] + after


def ideal_margins(scenario: Scenario) -> tuple[int, int]:
    """Return the margins of the beat notes before any lock or clock, which a wave must cover, in s."""
    before, after = map(sum, zip(beatnote_margins(scenario), _for_the_chain(scenario, _PHASEMETERS)))
    return before, after


def dynamics_margins(scenario: Scenario) -> tuple[int, int]:
    before, after = map(sum, zip(ideal_margins(scenario), _BEAT_NOTE))
    if scenario.has_chain and scenario.dynamics.warmup < before + _FILTER:
        raise InputError(
            f"dynamics.warmup: must be at least {before + _FILTER} s, for the mean of the pseudoranges"
        )
    return before, after


def in_samples(margins: tuple[int, int]) -> tuple[int, int]:
    return margins[0] * TELEMETRY_RATE, margins[1] * TELEMETRY_RATE
