"""When the data have gaps: listed ones, planned ones and those drawn at random."""

import numpy as np

from dragfree.constellation import LONGEST_ARM, TELEMETRY_RATE
from dragfree.errors import InputError
from dragfree.events.arrivals import poisson_arrivals
from dragfree.numerics.filters import dilate
from dragfree.numerics.noise import generator
from dragfree.scenario.gaps import GapSchedule
from dragfree.scenario.model import Scenario

_YEAR, _HOUR = 365.25 * 86400, 3600.0
# From the examples of lisa-gap 0.4.5, as (times a year, hours). They are no requirements.
_LISA = {
    # Antenna repointing, stray-potential measurements and tilt-to-length calibration.
    "planned": ((26, 3.3), (2, 24), (4, 48)),
    # Safe modes of platform and payload; then meteoroids that cost a link, or either range of the GRS.
    "unplanned": ((3, 60), (4, 66), (5, 24), (19, 24), (6, 24)),
}
_WIDENING = 8 * LONGEST_ARM + 60  # s; no less than what a gap grows by in TDI
_SHORTEST_SEGMENT = 10.0  # s


def has_gaps(scenario: Scenario) -> bool:
    """Return whether the scenario asks for any gaps."""
    return bool(scenario.gaps) or scenario.gap_schedule != GapSchedule()


def _rows(schedule: GapSchedule, kind: str) -> dict[tuple[int, int], list[float]]:
    """Return each [interval, duration] of a schedule, by a number that stays when rows are added."""
    table = _LISA[kind] if schedule.table == "lisa" else ()
    published = {(0, i): [_YEAR / count, hours * _HOUR] for i, (count, hours) in enumerate(table)}
    return published | {(1, i): row for i, row in enumerate(getattr(schedule, kind))}


def gap_spans(scenario: Scenario, until: float, drawn: bool = True) -> np.ndarray:
    """Return the missing samples as sorted, disjoint (start, stop), for gaps that begin before a time.

    A sample is missing if a gap touches the quarter of a second that it begins. A later ``until`` only adds.
    Without ``drawn``, the unplanned gaps are left out.
    """
    listed = [(gap.start, gap.start + gap.duration) for gap in scenario.gaps if gap.start < until]
    kinds = []
    for interval, duration in _rows(scenario.gap_schedule, "planned").values():
        kinds.append((interval * np.arange(0.5, until / interval), duration))
    for number, (interval, duration) in _rows(scenario.gap_schedule, "unplanned").items() if drawn else ():
        kinds.append(
            (poisson_arrivals(generator(scenario.seed, 0, "gaps", *number), 1 / interval, until), duration)
        )
    times = np.vstack([np.reshape(listed, (-1, 2)), *(np.add.outer(t, [0, length]) for t, length in kinds)])
    times = TELEMETRY_RATE * times[np.argsort(times[:, 0])]
    starts, stops = np.floor(times[:, 0]), np.maximum.accumulate(np.ceil(times[:, 1]))
    first = starts > np.append(-1, stops)[:-1]
    return np.column_stack([starts[first], stops[np.roll(first, -1)]]).astype(int)


def in_gaps(spans: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return whether each of some samples is missing."""
    return np.searchsorted(spans.ravel(), np.arange(start, stop), side="right") % 2 == 1


def reached_by_gaps(scenario: Scenario, reach: tuple[int, int], start: int, stop: int) -> np.ndarray:
    """Return whether each of some samples draws on a gap, within ``reach`` samples before and after it."""
    before, after = reach
    spans = gap_spans(scenario, (stop + after) / TELEMETRY_RATE)
    return dilate(in_gaps(spans, start - before, stop + after), before, after)


def _stretches(scenario: Scenario, drawn: bool) -> np.ndarray:
    """Return the lengths in s of the data between gaps."""
    spans = gap_spans(scenario, scenario.duration, drawn) / TELEMETRY_RATE
    return np.maximum(np.append(spans[:, 0], scenario.duration) - np.append(0, spans[:, 1]), 0)


def segment_between_gaps(scenario: Scenario, usual: float, lost: float = 0.0) -> float:
    """Return the segment of the spectra in s, which is ``usual`` unless the gaps leave too little room.

    A segment that is left to us shrinks until the stretches that hold it have half of the data, and to half
    the mean time between unplanned gaps. So it is the same for every seed, and an ensemble has one grid.
    ``lost`` is what a later filter takes from each stretch, in s.
    """
    if not has_gaps(scenario):
        return usual
    if not scenario.spectra.segment:
        if len(known := _stretches(scenario, drawn=False)) > 1:
            room = np.sort(np.maximum(known - _WIDENING - lost, 0))
            usual = min(usual, float(room[np.searchsorted(np.cumsum(room), room.sum() / 2)]))
        if rate := sum(1 / interval for interval, _ in _rows(scenario.gap_schedule, "unplanned").values()):
            usual = min(usual, 0.5 / rate)
    longest = _stretches(scenario, drawn=True).max() - lost
    if not _SHORTEST_SEGMENT <= usual <= longest:
        raise InputError(
            f"gaps: leave at most {max(longest, 0):g} s of unbroken data, too little for a segment of the "
            "spectra; shorten the gaps or spectra.segment, or stop at the stage tdi"
        )
    return usual
