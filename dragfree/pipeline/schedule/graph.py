"""The stages of one run as a Dask graph over chunks of time.

Stages pass their data through the files, so a task's result is only the news that it finished.
The exceptions are the closed loop, whose state goes from each chunk to the next, and the spectra, whose
model and shares are computed side by side. No task trusts that news: it first looks for the markers.
"""

import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from dask.task_spec import Task, TaskRef

from dragfree.errors import InputError
from dragfree.pipeline.schedule.chunks import WINDOW, is_chunked, is_streamed, reads, regular_cuts
from dragfree.scenario.model import Scenario
from dragfree.stages import dynamics, spectra, stage
from dragfree.stages.dynamics import Leg, State
from dragfree.stages.layout import Clock, Inputs, Piece, Source, Span

_LEAD = 2  # chunks by which the flight may run ahead of what is on disk
#: Some chunks of each of some stages, by the stage's name.
Chunks = dict[str, list[Span]]


class Target(Protocol):
    """Where the chunks of a stage go: a draft on the disk, or memory."""

    @property
    def store(self) -> Source: ...

    def needs(self, span: Span) -> bool: ...

    def require_done(self, chunks: Iterable[Span]) -> None:
        """Raise an error unless this process can reach the target, and finds these chunks finished."""

    def finished_chunks(self) -> list[Span]: ...

    def fill(self, span: Span, computed: Iterable[Piece], state: State | None = None) -> None: ...

    def release(self, span: Span) -> None: ...

    def load_state(self, sample: int) -> State: ...

    def rewind(self, first: int) -> int:
        """For a flight: the sample from which it can go on, to give all from ``first``."""


class Beginning(Protocol):
    """The part of a stage that a shorter run has computed."""

    @property
    def end(self) -> int: ...

    def pieces(self, scenario: Scenario, inputs: Inputs, span: Span) -> Iterable[Piece]: ...


@dataclass(frozen=True)
class Job:
    """What every task of one stage needs."""

    name: str
    scenario: Scenario
    inputs: Mapping[str, Source]
    draft: Target
    beginning: Beginning | None = None
    #: Samples at which a chunk must end, beside the regular ones.
    cuts: tuple[int, ...] = ()
    #: No sample before this one is wanted.
    first: int | None = None

    @property
    def clock(self) -> Clock:
        return self.draft.store.clock

    @property
    def streamed(self) -> bool:
        return is_streamed(self.name, self.scenario, self.clock)

    def copies(self, span: Span) -> bool:
        return self.beginning is not None and span[1] <= self.beginning.end

    @contextmanager
    def _unless_overtaken(self, span: Span) -> Iterator[None]:
        """A task may run twice. The slower one may find its files gone, which is no failure."""
        try:
            yield
        except (OSError, InputError):
            if self.draft.needs(span):
                raise

    def pieces(self, span: Span) -> Iterable[Piece]:
        make = self.beginning.pieces if self.beginning and self.copies(span) else stage(self.name).compute
        return make(self.scenario, self.inputs, span)

    def compute(self, span: Span, *_after: Any) -> None:
        with self._unless_overtaken(span):
            if self.draft.needs(span):
                self.draft.fill(span, self.pieces(span))

    def state_at(self, sample: int) -> State | None:
        return self.draft.load_state(sample) if sample > self.clock.span[0] else None

    def fly(self, span: Span, previous: Leg | None, *_after: Any) -> Leg | None:
        """A stored chunk is never flown again, even if a cluster loses the worker that flew it."""
        with self._unless_overtaken(span):
            if self.draft.needs(span):
                if previous:
                    return dynamics.fly(self.scenario, self.inputs, span, previous.state, previous.flight)
                return dynamics.fly(self.scenario, self.inputs, span, self.state_at(span[0]))
        return None

    def store_leg(self, span: Span, leg: Leg | None, *_after: Any) -> None:
        with self._unless_overtaken(span):
            if leg and self.draft.needs(span):
                self.draft.fill(span, dynamics.gather(self.scenario, leg.samples, span), leg.state)

    def model(self, *_after: Any) -> np.ndarray:
        return spectra.model(self.scenario, self.inputs)

    def measure(self, number: int, *_after: Any) -> spectra.Share | None:
        return spectra.measure(self.scenario, self.inputs, number)

    def store_spectra(self, span: Span, model: np.ndarray, *shares: spectra.Share | None) -> None:
        with self._unless_overtaken(span):
            if self.draft.needs(span):
                self.draft.fill(span, spectra.gather(self.scenario, self.inputs, model, shares))

    def release(self, span: Span, *_after: Any) -> None:
        self.draft.release(span)

    def chunks(self) -> list[Span]:
        """What is left to do."""
        clock, finished = self.clock, self.draft.finished_chunks()
        if not is_chunked(clock):
            return [] if finished else [clock.span]
        first, last = clock.span[0] if self.first is None else self.first, clock.span[1]
        cuts = {
            first,
            last,
            *self.cuts,
            *regular_cuts(self.scenario, clock),
            *(c for s in finished for c in s),
        }
        cuts |= {self.beginning.end} if self.beginning else set()
        starts = [start for start, _ in finished]
        return [
            (start, stop)
            for start, stop in pairwise(sorted(cut for cut in cuts if first <= cut <= last))
            if not (i := bisect_right(starts, start)) or finished[i - 1][1] < stop
        ]


def _narrowed(jobs: Sequence[Job]) -> list[Job]:
    """Each stage that is not kept begins where its readers need it to, and the flight at a saved state."""
    later: list[Job] = []
    for job in reversed(jobs):
        first = job.beginning.end if job.beginning else job.clock.span[0]
        if job.streamed:
            needed = [
                reads(reader.clock, job.clock, span)[0]
                for reader in later
                if job.name in stage(reader.name).INPUTS
                for span in reader.chunks()
                if not reader.copies(span)
            ]
            first = min(needed, default=job.clock.span[1])
        if job.name == "dynamics" and (start := job.draft.rewind(first)) < first:
            first, job = start, replace(job, beginning=None)
        later.insert(0, replace(job, first=first) if job.streamed else job)
    return later


def _overlapping(chunks: list[Span], span: Span) -> range:
    return range(
        bisect_right(chunks, span[0], key=lambda chunk: chunk[1]),
        bisect_left(chunks, span[1], key=lambda chunk: chunk[0]),
    )


def _guarded(needs: Sequence[tuple[Target, list[Span]]], function: Callable[..., Any], *values: Any) -> Any:
    """Call a function, once this worker has seen for itself that the chunks which it reads are finished."""
    for target, chunks in needs:
        target.require_done(chunks)
    return function(*values)


class Graph:
    """The tasks that finish some jobs, which are given in the order of the stages."""

    def __init__(self, jobs: Sequence[Job] = ()) -> None:
        self.jobs = _narrowed(jobs)
        self.tasks: dict[Any, Task] = {}
        self._token = uuid.uuid4().hex
        self._chunks = {job.name: job.chunks() for job in self.jobs}
        self._targets = {job.name: job.draft for job in self.jobs}
        self.outputs = [
            self._key(name, start) for name, chunks in self._chunks.items() for start, _ in chunks
        ]
        for job in self.jobs:
            self._add_job(job)

    def _key(self, name: str, *index: int) -> tuple[Any, ...]:
        return (f"{name}-{self._token}", *index)

    def _add(self, key: tuple[Any, ...], read: Chunks, function: Any, *arguments: Any) -> TaskRef:
        """Add a task that waits for the chunks that it will ``read``."""
        needs = [(self._targets[name], chunks) for name, chunks in read.items()]
        after = (TaskRef(self._key(name, start)) for name, chunks in read.items() for start, _ in chunks)
        self.tasks[key] = Task(key, partial(_guarded, needs, function), *arguments, *after)
        return TaskRef(key)

    def _inputs(self, job: Job, span: Span, sources: Sequence[str] = ()) -> Chunks:
        """The unfinished chunks that a span reads. A copy reads only the coarse stages."""
        needed: Chunks = {job.name: []}
        for source in sources or stage(job.name).INPUTS:
            chunks, theirs = self._chunks.get(source, []), job.inputs[source].clock
            if chunks and not (job.copies(span) and is_chunked(theirs)):
                needed[source] = [chunks[i] for i in _overlapping(chunks, reads(job.clock, theirs, span))]
        return needed

    def _add_releases(self, job: Job) -> dict[Span, list[TaskRef]]:
        """Add tasks that delete chunks, in order, once they are read. Give the one each chunk waits for."""
        todo = set(self._chunks[job.name])
        chunks = sorted({*todo, *job.draft.finished_chunks()})
        users = [[TaskRef(self._key(job.name, span[0]))] * (span in todo) for span in chunks]
        furthest = list(range(len(chunks)))  # the last chunk that is read together with each
        for reader in (other for other in self.jobs if job.name in stage(other.name).INPUTS):
            for span in (span for span in self._chunks[reader.name] if not reader.copies(span)):
                for i in (read := _overlapping(chunks, reads(reader.clock, job.clock, span))):
                    users[i].append(TaskRef(self._key(reader.name, span[0])))
                    furthest[i] = max(furthest[i], read[-1])
        waits: dict[Span, list[TaskRef]] = {}
        previous: list[TaskRef] = []
        held_back = 0
        for span, readers, last in zip(chunks, users, furthest):
            key = self._key(f"release-{job.name}", span[0])
            previous, held_back = (
                [self._add(key, {job.name: []}, job.release, span, *readers, *previous)],
                max(held_back, last),
            )
            if held_back + WINDOW < len(chunks):
                waits[chunks[held_back + WINDOW]] = previous
        previous = []
        for span in chunks:
            previous = waits.setdefault(span, previous)
        return waits

    def _add_job(self, job: Job) -> None:
        waits = self._add_releases(job) if job.streamed else {}
        leg: TaskRef | None = None
        stored: list[TaskRef] = []
        for span in self._chunks[job.name]:
            key, read, after = self._key(job.name, span[0]), self._inputs(job, span), waits.get(span, [])
            if job.name == "dynamics" and not job.copies(span):
                lead = stored[-_LEAD : 1 - _LEAD]
                leg = self._add(self._key("fly", span[0]), read, job.fly, span, leg, *after, *lead)
                stored.append(self._add(key, {job.name: []}, job.store_leg, span, leg, *stored[-1:]))
            elif job.name == "spectra":
                coarse = self._inputs(job, span, spectra.MODEL_INPUTS)
                model = self._add(self._key("model", 0), coarse, job.model)
                shares = (
                    self._add(self._key("measure", number), read, job.measure, number)
                    for number in range(spectra.SHARES)
                )
                self._add(key, read, job.store_spectra, span, model, *shares)
            else:
                self._add(key, read, job.compute, span, *after)
