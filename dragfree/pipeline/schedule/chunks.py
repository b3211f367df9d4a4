"""How a stage is cut into chunks of time, and which samples of its inputs a chunk reads."""

import math

from dragfree.constellation import TELEMETRY_RATE
from dragfree.scenario.model import Scenario
from dragfree.stages import STAGES, Flown, orbits, stage
from dragfree.stages.layout import Clock, Layout, Span
from dragfree.tdi.decimation import REACH

# Chunks are held to these bounds, which keep both a chunk's memory and the graph small.
_LONGEST_CHUNK, _MOST_CHUNKS = 5e4, 20_000
#: Chunks by which a stage that is not kept may run ahead of those that read it. A flight with restarts can
#: feed many workers, so it gets the wide window, of which each worker fills only a few chunks.
WINDOW, WIDE_WINDOW = 4, 128
_MOST_STRETCHES = 64  # that may wait, from being flown ahead until they are joined


def is_chunked(clock: Clock) -> bool:
    """Return whether a stage has many chunks. The spectra, and those on the orbits' grid, have one."""
    return clock.size > 0 and clock.step < orbits.STEP


def is_streamed(name: str, scenario: Scenario, clock: Clock) -> bool:
    """Return whether a stage's chunks are deleted once read. The spectra need all of theirs at once."""
    return is_chunked(clock) and name not in (*scenario.output.keep, *stage(STAGES[-1]).INPUTS)


def _chunk_seconds(scenario: Scenario) -> float:
    return min(max(scenario.execution.chunk, scenario.duration / _MOST_CHUNKS), _LONGEST_CHUNK)


def regular_cuts(scenario: Scenario, clock: Clock) -> list[int]:
    """Return the samples at which chunks end.

    Each lies one margin late, or a filter's reach early, so that a chunk needs no later chunk of its input.
    """
    factor, length = round(clock.step * TELEMETRY_RATE), int(_chunk_seconds(scenario) * TELEMETRY_RATE)
    if factor > 1:
        length *= math.ceil(4 * REACH * factor / length)  # or the filter's overlap would be most of the work
    shift = clock.after if factor == 1 else -REACH
    return [cut // factor + shift for cut in range(length, factor * clock.size, length)]


def reads(own: Clock, theirs: Clock, span: Span) -> Span:
    """Return the samples of an input that a span draws on. The margins say how far a sample reaches."""
    if not (is_chunked(own) and is_chunked(theirs)):
        return theirs.span
    if (factor := round(own.step / theirs.step)) > 1:
        span = (span[0] - REACH) * factor, (span[1] - 1 + REACH) * factor + 1
    return (
        max(span[0] - (theirs.before - own.before), theirs.span[0]),
        min(span[1] + (theirs.after - own.after), theirs.span[1]),
    )


def _bytes_of(samples: float, layout: Layout) -> float:
    return layout.bytes * min(samples / (layout.clock.span[1] - layout.clock.span[0]), 1)


def stretches_ahead(name: str, scenario: Scenario, layout: Layout, spare: float) -> int:
    """Return how many stretches of a stage may wait at once, in half of some ``spare`` bytes.

    A flight that is kept needs none of those, since its own room is empty until they are joined.
    """
    module, clock = stage(name), layout.clock
    if not (isinstance(module, Flown) and (restarts := module.restart_samples(scenario, clock))):
        return 0
    if not is_streamed(name, scenario, clock):
        return _MOST_STRETCHES
    return min(int(max(spare, 0) / 2 / _bytes_of(restarts.step, layout)), _MOST_STRETCHES)


def peak_bytes(name: str, scenario: Scenario, layout: Layout) -> int:
    """Return the most bytes that a stage takes at any time, without what is flown ahead."""
    clock = layout.clock
    if not is_streamed(name, scenario, clock):
        return layout.bytes
    overlap = clock.before + clock.after + 6 * REACH * scenario.output.decimation
    live = (WINDOW + 3) * _chunk_seconds(scenario) / clock.step + overlap
    return int(_bytes_of(live, layout))
