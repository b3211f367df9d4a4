"""The stages of one run as a Dask graph over chunks of time.

Stages pass their data through the files, so a task's result is only the news that it finished.
The exceptions are the legs of a ``Flown`` stage, the parts of a ``Divided`` one and the shares of a
``Sharing`` one. No task trusts that news: it first looks for the markers.
"""

import math
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise
from typing import Protocol

import numpy as np
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from dragfree.errors import InputError
from dragfree.pipeline.schedule.chunks import (
    WIDE_WINDOW,
    WINDOW,
    is_chunked,
    is_streamed,
    reads,
    regular_cuts,
)
from dragfree.pipeline.schedule.extension import Stored
from dragfree.scenario.model import Scenario
from dragfree.stages import Divided, Flown, Share, Sharing, inputs_of, stage
from dragfree.stages.layout import Clock, Leg, Piece, Source, Span, State

_LEAD = 2  # chunks by which the flight may run ahead of what is on disk
_SHORT_LEG = 20_000  # samples; every worker may hold a leg, of which the diagnostics make this 30 MB
_SHARES_AHEAD = 12  # shares that may be computed before a chunk has used them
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

    def put_ahead(self, span: Span, computed: Iterable[Piece]) -> None:
        """Put aside a chunk that was flown ahead, until it is known whether it stands."""

    def read_ahead(self, span: Span) -> Iterator[Piece]: ...

    def drop_ahead(self, span: Span) -> None: ...

    def load_state(self, sample: int) -> State: ...

    def rewind(self, first: int) -> int:
        """Return the sample from which a flight can go on, to give all from ``first``."""


@dataclass(frozen=True)
class Job:
    """What every task of one stage needs."""

    name: str
    scenario: Scenario
    inputs: Mapping[str, Source]
    target: Target
    #: How many stretches of a flight with restarts may wait at once. With none, it is flown in sequence.
    stretches: int
    #: What a shorter run has computed of the stage.
    beginning: Stored | None = None
    #: Samples at which a chunk must end, beside the regular ones.
    cuts: tuple[int, ...] = ()
    #: No sample before this one is wanted.
    first: int | None = None

    @property
    def clock(self) -> Clock:
        return self.target.store.clock

    @property
    def streamed(self) -> bool:
        return is_streamed(self.name, self.scenario, self.clock)

    @property
    def restarts(self) -> range:
        module = stage(self.name)
        return module.restart_samples(self.scenario, self.clock) if isinstance(module, Flown) else range(0)

    def copies(self, span: Span) -> bool:
        return self.beginning is not None and span[1] <= self.beginning.end

    @contextmanager
    def _unless_overtaken(self, span: Span) -> Iterator[None]:
        """Let the slower of two copies of a task find its files gone, which is no failure."""
        try:
            yield
        except (OSError, InputError):
            if self.target.needs(span):
                raise

    def _fill(self, span: Span, computed: Iterable[Piece], state: State | None = None) -> None:
        with self._unless_overtaken(span):
            if self.target.needs(span):
                self.target.fill(span, computed, state)

    def pieces(self, span: Span) -> Iterator[Piece]:
        make = self.beginning.pieces if self.beginning and self.copies(span) else stage(self.name).compute
        yield from make(self.scenario, self.inputs, span)

    def compute(self, span: Span) -> None:
        self._fill(span, self.pieces(span))

    def compute_with(self, shares: Sequence[Share], span: Span, *results: np.ndarray) -> None:
        for share, result in zip(shares, results):
            share.keep(self.scenario, result)
        self.compute(span)

    def state_at(self, sample: int) -> State | None:
        return self.target.load_state(sample) if sample > self.clock.span[0] else None

    def fly_ahead(self, span: Span, previous: Leg | None) -> Leg | None:
        """Fly a chunk from the warm-up of its stretch, and put its samples aside."""
        with self._unless_overtaken(span):
            if not (isinstance(module := stage(self.name), Flown) and self.target.needs(span)):
                return None
            if flown := module.fly_ahead(self.scenario, self.inputs, span, previous):
                self.target.put_ahead(span, flown[1])
                return flown[0]
        return None

    def fly(self, span: Span, previous: Leg | None, ahead: Leg | None = None) -> Leg | None:
        """Fly a chunk unless it is stored, as it may be when a cluster has lost the worker that flew it."""
        with self._unless_overtaken(span):
            if isinstance(module := stage(self.name), Flown) and self.target.needs(span):
                previous = previous or Leg(np.empty(0), self.state_at(span[0]) or {})
                return module.fly_on(self.scenario, self.inputs, span, previous, ahead)
        return None

    def join(self, span: Span, previous: Leg | None, ahead: Leg | None) -> Leg | None:
        """Go on through a chunk that was flown ahead. If it must be flown again, it is stored at once.

        So these tasks hold no samples, and need not wait for the disk.
        """
        leg = self.fly(span, previous, ahead)
        if leg and leg.samples.size:
            self.store_leg(span, leg)
        return _handed_on(leg)

    def store_leg(self, span: Span, leg: Leg | None) -> None:
        if leg and isinstance(module := stage(self.name), Flown):
            ahead = self.target.read_ahead(span)
            self._fill(span, module.finished(self.scenario, self.inputs, span, leg, ahead), leg.state)
        self.target.drop_ahead(span)

    def store_parts(self, span: Span, *results: object) -> None:
        if isinstance(module := stage(self.name), Divided):
            self._fill(span, module.gather(self.scenario, self.inputs, results))

    def chunks(self) -> list[Span]:
        """Return the chunks that are left to do."""
        clock, finished = self.clock, self.target.finished_chunks()
        if not is_chunked(clock):
            return [] if finished else [clock.span]
        first, last = clock.span[0] if self.first is None else self.first, clock.span[1]
        cuts = {
            first,
            last,
            *self.cuts,
            *self.restarts,
            *regular_cuts(self.scenario, clock),
            *chain(*finished),
        }
        cuts |= {self.beginning.end} if self.beginning else set()
        if self.stretches and self.scenario.output.diagnostics:
            cuts |= {*range(_SHORT_LEG + clock.after, last, _SHORT_LEG)}
        starts = [start for start, _ in finished]
        return [
            (start, stop)
            for start, stop in pairwise(sorted(cut for cut in cuts if first <= cut <= last))
            if not (i := bisect_right(starts, start)) or finished[i - 1][1] < stop
        ]


def _narrowed(jobs: Sequence[Job]) -> list[Job]:
    """Begin each stage that is not kept where its readers need it to, and a flight at a saved state."""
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
        if isinstance(stage(job.name), Flown) and (start := job.target.rewind(first)) < first:
            first, job = start, replace(job, beginning=None)
        later.insert(0, replace(job, first=first) if job.streamed else job)
    return later


def _overlapping(chunks: list[Span], span: Span) -> range:
    return range(
        bisect_right(chunks, span[0], key=lambda chunk: chunk[1]),
        bisect_left(chunks, span[1], key=lambda chunk: chunk[0]),
    )


def _guarded(
    needs: Sequence[tuple[Target, list[Span]]], function: Callable[..., object], count: int, *values: object
) -> object:
    """Call a function on ``count`` values, once this worker sees that the chunks it reads are finished."""
    for target, chunks in needs:
        target.require_done(chunks)
    return function(*values[:count])


def _handed_on(leg: Leg | None) -> Leg | None:
    """Return what the next leg needs of this one, so that its samples are freed once they are stored."""
    return leg and leg.without_samples()


class Graph:
    """The tasks that finish some jobs, which are given in the order of the stages."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.jobs = _narrowed(jobs)
        self.tasks: dict[Key, Task] = {}
        self._token = uuid.uuid4().hex
        self._chunks = {job.name: job.chunks() for job in self.jobs}
        self._targets = {job.name: job.target for job in self.jobs}
        #: Whether stretches are flown ahead. The tasks must then start in their order, the earliest first,
        #: or the chunks that are not kept would fill the whole of their wide window.
        self.wide = any(job.stretches for job in self.jobs)
        self._window = WIDE_WINDOW if self.wide else WINDOW
        self._times: dict[Key, float] = {}
        self._shares: dict[Share, TaskRef] = {}
        self._first_users: list[Key] = []
        self.outputs = [
            self._key(name, start) for name, chunks in self._chunks.items() for start, _ in chunks
        ]
        for job in self.jobs:
            self._add_job(job)
        self.tasks = dict(sorted(self.tasks.items(), key=lambda item: self._times.get(item[0], -math.inf)))

    def _key(self, name: str, index: int) -> Key:
        return f"{name}-{self._token}", index

    def _key_at(self, name: str, job: Job, span: Span) -> Key:
        """Return the key of a task on one chunk, and note the time at which that begins."""
        self._times[key := self._key(name, span[0])] = span[0] * job.clock.step
        return key

    def _add(
        self,
        key: Key,
        read: Chunks,
        call: Callable[..., object],
        *values: object,
        after: Sequence[TaskRef] = (),
    ) -> TaskRef:
        """Add a task that waits for the chunks that it will ``read``, and for tasks it comes ``after``."""
        needs = [(self._targets[name], chunks) for name, chunks in read.items()]
        writers = (TaskRef(self._key(name, start)) for name, chunks in read.items() for start, _ in chunks)
        self.tasks[key] = Task(key, partial(_guarded, needs, call, len(values)), *values, *after, *writers)
        return TaskRef(key)

    def _inputs(self, job: Job, span: Span, sources: Sequence[str]) -> Chunks:
        """Return the unfinished chunks that a span reads. A copy reads only the coarse stages."""
        needed: Chunks = {job.name: []}
        for source in sources:
            chunks, theirs = self._chunks.get(source, []), job.inputs[source].clock
            if chunks and not (job.copies(span) and is_chunked(theirs)):
                needed[source] = [chunks[i] for i in _overlapping(chunks, reads(job.clock, theirs, span))]
        return needed

    def _add_releases(self, job: Job) -> dict[Span, list[TaskRef]]:
        """Add tasks that delete chunks, and return what each chunk waits for.

        A chunk goes once it and all before it are read, so that a resumed run finds no hole in what it needs.
        """
        todo = set(self._chunks[job.name])
        chunks = sorted({*todo, *job.target.finished_chunks()})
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
            previous = [
                self._add(self._key(f"read-{job.name}", span[0]), {}, tuple, after=readers + previous)
            ]
            key = self._key(f"release-{job.name}", span[0])
            release = self._add(key, {job.name: []}, job.target.release, span, after=previous)
            held_back = max(held_back, last)
            if held_back + WINDOW < len(chunks):  # a task for which none waits would not be run
                waits.setdefault(chunks[min(held_back + self._window, len(chunks) - 1)], []).append(release)
        previous = []
        for span in chunks:
            previous = waits.setdefault(span, previous)
        return waits

    def _add_shares(self, job: Job, shares: Sequence[Share], user: Key) -> list[TaskRef]:
        """Add the shares that are new. Each waits for a chunk some way back, which keeps memory flat."""
        for share in shares:
            if share not in self._shares:
                back = [TaskRef(key) for key in self._first_users[-_SHARES_AHEAD:][:1] if key != user]
                after = back if len(self._shares) >= _SHARES_AHEAD else []
                key = self._key(f"share-{job.name}", len(self._shares))
                self._shares[share] = self._add(key, {}, partial(share.compute, job.scenario), after=after)
                self._first_users.append(user)
        return [self._shares[share] for share in shares]

    def _add_flight(self, job: Job, chunks: Sequence[Span], waits: Mapping[Span, list[TaskRef]]) -> None:
        """Add the legs of a flight, each after the last. Those from a restart on are first flown ahead."""
        restarts, leg, ahead = job.restarts, None, None
        stored: list[TaskRef] = []
        stretches: list[list[TaskRef]] = []  # for each, the storing of the chunk before it
        for span in chunks:
            read, after = self._inputs(job, span, inputs_of(job.name, job.scenario)), waits.get(span, [])
            ahead_key = self._key_at("fly_ahead", job, span)
            if job.stretches and span[0] in restarts:
                stretches.append(stored[-1:])
                back = stretches[-job.stretches] if len(stretches) >= job.stretches else []
                ahead = self._add(ahead_key, read, job.fly_ahead, span, None, after=back)
            elif ahead:
                ahead = self._add(ahead_key, read, job.fly_ahead, span, ahead)
            if ahead:
                leg = self._add(
                    self._key_at("join", job, span), read, job.join, span, leg, ahead, after=after
                )
            else:
                lead = stored[-_LEAD : 1 - _LEAD]
                leg = self._add(self._key_at("fly", job, span), read, job.fly, span, leg, after=after + lead)
            stored.append(
                self._add(self._key_at(job.name, job, span), {job.name: []}, job.store_leg, span, leg)
            )
            if not ahead and span != chunks[-1]:
                leg = self._add(self._key_at("hand_on", job, span), {}, _handed_on, leg)

    def _add_job(self, job: Job) -> None:
        module, waits = stage(job.name), self._add_releases(job) if job.streamed else {}
        parts = module.PARTS if isinstance(module, Divided) else ()
        sharing, chunks = module if isinstance(module, Sharing) else None, self._chunks[job.name]
        if isinstance(module, Flown):
            self._add_flight(job, [span for span in chunks if not job.copies(span)], waits)
            chunks = [span for span in chunks if job.copies(span)]
        for span in chunks:
            key, after = self._key_at(job.name, job, span), waits.get(span, [])
            read = self._inputs(job, span, inputs_of(job.name, job.scenario))
            if parts:
                results = []
                for number, part in enumerate(parts):
                    call, own = (
                        partial(part.compute, job.scenario, job.inputs),
                        self._key(f"part-{job.name}", number),
                    )
                    results.append(self._add(own, self._inputs(job, span, part.inputs), call))
                self._add(key, read, job.store_parts, span, *results)
            elif sharing and not job.copies(span) and (shares := sharing.shared(job.scenario, span)):
                results = self._add_shares(job, shares, key)
                self._add(key, read, partial(job.compute_with, shares), span, *results, after=after)
            else:
                self._add(key, read, job.compute, span, after=after)
