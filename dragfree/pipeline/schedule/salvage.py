"""What is kept of a run in which a flight failed: its data up to the failure, under other names."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from dragfree.constellation import TELEMETRY_RATE
from dragfree.numerics.filters import REACH
from dragfree.pipeline.folder.contents import failed_path
from dragfree.pipeline.schedule.chunks import reads
from dragfree.pipeline.schedule.draft import Draft, with_times
from dragfree.pipeline.schedule.extension import SERIES, copied
from dragfree.pipeline.schedule.graph import Job
from dragfree.pipeline.storage.checksums import seal
from dragfree.pipeline.storage.creation import create
from dragfree.pipeline.storage.store import Store, read_attrs
from dragfree.reading.files import atomic
from dragfree.spacecraft.flight import FlightError
from dragfree.stages import stage
from dragfree.stages.flying import unbounded
from dragfree.stages.joins import finished, legs_through
from dragfree.stages.layout import Span, State, pieces

_PIECE = 1 << 16  # samples in memory at once


class SalvagedError(FlightError):
    """A failed flight, with the files that hold its data."""

    files: tuple[Path, ...] = ()

    def __str__(self) -> str:
        if not self.files:
            return f"{super().__str__()}; that is before any data"
        return f"{super().__str__()}; the data up to then is in {', '.join(map(str, self.files))}"


def _fly_on(job: Job, store: Store, span: Span, state: State | None) -> State | None:
    """Fly a span into the draft, past its finished chunks."""
    for piece in pieces(span, _PIECE):
        for part, leg in legs_through(job.scenario, job.inputs, piece, state):
            store.write(with_times(store, part, finished(job.scenario, job.inputs, part, leg)))
            state = leg.state
    return state


def _fly_to_failure(job: Job, store: Store, time: float) -> tuple[FlightError | None, int]:
    """Return the first failure up to a time, and the sample up to which the draft then holds data.

    The anti-alias filter looks ahead, so the last samples need a few seconds of flight past the
    failure, with no cage. They are left out if that flight is not finite.
    """
    clock, start = job.clock, job.chunks()[0][0]
    end = max(math.ceil(time * TELEMETRY_RATE), start + 1)
    safe = max(end - REACH - 1, start)
    for chunk in job.chunks():
        if chunk[0] < end:
            store.begin(chunk)
    try:
        state = _fly_on(job, store, (start, safe), job.state_at(start))
    except FlightError as earlier:
        return _fly_to_failure(job, store, earlier.time)
    try:
        list(legs_through(job.scenario, job.inputs, (safe, min(end, clock.span[1])), state))
        return None, 0
    except FlightError as error:
        failure = error
    if failure.time <= 0:
        return failure, 0
    end = min(math.ceil(failure.time * TELEMETRY_RATE), clock.span[1])
    try:
        _fly_on(job, store, (safe, end), state and unbounded(state))
    except FlightError:
        return failure, safe
    return failure, end


def _fill(job: Job, store: Store, size: int) -> None:
    """Compute what is missing before a sample into the draft, without marking it."""
    for chunk in job.chunks():
        if chunk[0] < size and job.name != "dynamics":
            store.begin(chunk)
            for part in pieces((chunk[0], min(chunk[1], size)), _PIECE):
                store.write(with_times(store, part, job.pieces(part)))


def _write(job: Job, draft: Store, size: int, error: FlightError, path: Path) -> None:
    """Write one stage, cut to ``size`` samples. With no fingerprint, no run can take it for its own."""
    layout = stage(job.name).layout(job.scenario)
    kept = {name: variable for name, variable in layout.variables.items() if variable.dims != ("join",)}
    layout = replace(layout, variables=kept, clock=layout.clock._replace(size=size, after=0))
    attrs = {
        "stage": job.name,
        "scenario": read_attrs(draft.path)["scenario"],
        "failure": str(error),
        "failure_time": error.time,
        "failure_spacecraft": error.spacecraft,
    }
    with atomic(path) as file:
        store, span = create(file, layout, attrs), layout.clock.span
        store.write(with_times(store, span, copied(draft, span)))
        seal(store)


def _computable(job: Job, ends: Mapping[str, int]) -> int:
    """Return how far a stage can go on inputs that end at these samples."""
    (first, last), sources = job.clock.span, ends.keys() & set(stage(job.name).INPUTS)

    def starved(stop: int) -> bool:
        return any(reads(job.clock, job.inputs[s].clock, (first, stop))[1] > ends[s] for s in sources)

    return first + bisect_right(range(first + 1, last + 1), False, key=starved)


def salvage(
    jobs: Sequence[Job], drafts: Mapping[str, Draft], folder: Path, error: FlightError
) -> FlightError:
    """Write a run's data up to the failure of its flight, and return the error that names the files."""
    unfinished = [job for job in jobs if job.chunks()]
    if not unfinished or unfinished[0].name != "dynamics":
        return error
    failure, end = _fly_to_failure(unfinished[0], drafts["dynamics"].store, error.time)
    if failure is None:
        return error
    reported, ends = SalvagedError(*failure.args), {"dynamics": end}
    for job in (job for job in unfinished if job.name in SERIES and end > 0):
        size, store = ends.setdefault(job.name, _computable(job, ends)), drafts[job.name].store
        _fill(job, store, size)
        if size > 0 and not job.streamed:
            path = failed_path(folder, job.name)
            _write(job, store, size, failure, path)
            reported.files += (path,)
    return reported
