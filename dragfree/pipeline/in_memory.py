"""A run with no folder: the same graph of chunks, into arrays."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dragfree.errors import InputError, RunError
from dragfree.pipeline.folder.claims import readable_size
from dragfree.pipeline.folder.inputs import require_inputs
from dragfree.pipeline.folder.keeping import needed, require_until_kept
from dragfree.pipeline.folder.provenance import provenance
from dragfree.pipeline.grid.ensemble import Failures, run_members, runnable
from dragfree.pipeline.grid.members import Grid, Member
from dragfree.pipeline.results import Run
from dragfree.pipeline.schedule.chunks import is_streamed, peak_bytes, stretches_ahead
from dragfree.pipeline.schedule.executor import Executor
from dragfree.pipeline.schedule.graph import Graph, Job
from dragfree.pipeline.storage.parts import covering
from dragfree.pipeline.storage.store import FORMAT_VERSION
from dragfree.scenario.model import Scenario
from dragfree.stages import stage
from dragfree.stages.layout import Clock, Layout, Piece, Source, Span, State
from dragfree.stages.memory import Memory
from dragfree.stages.restarts import AFTER_FLIGHT, join_summary
from dragfree.versions import versions

_SHARE = 0.8  # of the free memory, which the results may take
_WORK = 300e6  # bytes, for the chunks in hand and the spectra's segments
_SMALL = 50e6  # bytes of results, for which the limit of a container is not looked up


class _Arrays:
    """A stage's target and source in memory. One that is ``streamed`` holds each chunk until it is read."""

    def __init__(self, layout: Layout, streamed: bool) -> None:
        self._layout, self.clock, self._streamed = layout, layout.clock, streamed
        fixed = Layout({name: v for name, v in layout.variables.items() if not v.timed})
        self.whole = Memory(fixed if streamed else layout)
        self._held: dict[Span, Memory] = {}
        self._ahead: dict[Span, list[Piece]] = {}
        self._finished: set[Span] = set()

    @property
    def store(self) -> Source:
        return self

    def read(self, name: str, span: Span | None = None) -> np.ndarray:
        if name in self.whole.layout.variables:
            return self.whole.read(name, span)
        held = self._held.copy()
        shares = covering(held, self.clock.require(span))
        return np.concatenate([held[chunk].read(name, share) for chunk, share in shares])

    def needs(self, span: Span) -> bool:
        return span not in self._finished

    def require_done(self, chunks: Iterable[Span]) -> None:
        if lacking := set(chunks) - self._finished:
            raise LookupError(f"the chunks {sorted(lacking)} are not finished")

    def finished_chunks(self) -> list[Span]:
        return sorted(self._finished)

    def fill(self, span: Span, computed: Iterable[Piece], state: State | None = None) -> None:
        clock = Clock(self.clock.step, span[1], -span[0])
        arrays = Memory(replace(self._layout, clock=clock)) if self._streamed else self.whole
        for start, values in computed:
            for name, value in values.items():
                home = self.whole if name in self.whole.layout.variables else arrays
                home.write([(start, {name: value})])
        self._held[span] = arrays
        self._finished.add(span)

    def release(self, span: Span) -> None:
        del self._held[span]

    def put_ahead(self, span: Span, computed: Iterable[Piece]) -> None:
        self._ahead[span] = list(computed)

    def read_ahead(self, span: Span) -> Iterator[Piece]:
        yield from self._ahead[span]

    def drop_ahead(self, span: Span) -> None:
        self._ahead.pop(span, None)

    def load_state(self, sample: int) -> State:
        raise LookupError("in memory the flight hands on its state, and saves none")

    def rewind(self, first: int) -> int:
        return self.clock.span[0]


class _Kept:
    """A dataset that is read as the file of a stage is."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset
        self.clock = Clock(dataset.attrs.get("time_step", 1.0), dataset.sizes.get("time", 0))

    def __contains__(self, name: str) -> bool:
        return name in self._dataset

    def read(self, name: str, span: Span | None = None) -> np.ndarray:
        values = self._dataset.variables[name].values
        return values[slice(*span)] if span else values


class MemoryRun(Run):
    """A ``Run`` whose ``folder`` is None."""

    def __init__(
        self, scenario: Scenario, grid: Grid, runs: list[dict[str, xr.Dataset]], failed: dict[str, str]
    ) -> None:
        self.folder, self.scenario, self._grid = None, scenario, grid  # type: ignore[assignment]
        self._members = {Path(str(number)): member for number, member in enumerate(grid.members())}
        self._runs, self.failed, self.stale = runs, failed, {}
        self._opened, self._handles = {}, []

    @property
    def update_command(self) -> str:
        return ""

    def paths(self, name: str) -> dict[Any, Path]:
        return {}

    def _run_at(self, home: Path, member: Member) -> Run:
        if reason := self.failed.get(str(member)):
            raise InputError(f"there is no run at {member}: {reason}")
        return MemoryRun(member.applied_to(self.scenario), Grid(), [self._runs[int(home.name)]], {})

    def _open_each(self, name: str) -> list[xr.Dataset | None]:
        return [datasets.get(name) for datasets in self._runs]

    def _open(self, name: str) -> xr.Dataset:
        return super()._open(name) if self._grid else self._runs[0][name]

    def _sources(self, name: str) -> list[_Kept]:
        return [_Kept(datasets[name]) for datasets in self._runs if name in datasets]

    def __contains__(self, name: object) -> bool:
        return any(name in datasets for datasets in self._runs)

    def _holdings(self, name: str) -> tuple[int, int]:
        sizes = [datasets[name].nbytes for datasets in self._runs if name in datasets]
        return len(sizes), sum(sizes)


def free_memory(size: float) -> int:
    """Return the free bytes within the limits of the process and, for a large ``size``, of its container."""
    try:
        import psutil
    except ImportError:  # on Linux it needs resource
        return sys.maxsize
    own, free = psutil.Process().memory_info(), psutil.virtual_memory().available
    with suppress(ImportError):  # Windows has no such limits
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            free = min(free, limit - own.vms)
    if size > _SMALL:
        from distributed.system import memory_limit  # slow to import

        free = min(free, memory_limit() - own.rss)
    return max(int(free), 0)


def _layouts(scenario: Scenario, stages: Sequence[str]) -> dict[str, Layout]:
    require_until_kept(scenario, stages)
    names = needed(scenario, [name for name in stages if name in scenario.output.keep], stages)
    require_inputs(scenario)
    return {name: stage(name).layout(scenario) for name in names}


def _require_fit(points: Iterable[tuple[Scenario, dict[str, Layout]]], seeds: int) -> float:
    """Refuse runs that the memory cannot hold, and return the bytes that they leave spare."""
    kept = passing = 0
    for scenario, layouts in points:
        sizes = {name: peak_bytes(name, scenario, layout) for name, layout in layouts.items()}
        stays = sum(size for name, size in sizes.items() if name in scenario.output.keep)
        kept, passing = kept + seeds * stays, max(passing, sum(sizes.values()) - stays)
    size = kept + passing
    if (wanted := size + min(size, _WORK)) > _SHARE * (free := free_memory(size)):
        raise InputError(
            f"this run needs {readable_size(wanted)} of memory, and may take {_SHARE:.0%} of the "
            f"{readable_size(free)} that are free; give it a folder as out, shorten the duration, "
            "or keep less with output.keep and output.rate"
        )
    return _SHARE * free - wanted


def _compute(
    scenario: Scenario, layouts: dict[str, Layout], executor: Executor, label: str, spare: float
) -> dict[str, xr.Dataset]:
    targets = {n: _Arrays(layout, is_streamed(n, scenario, layout.clock)) for n, layout in layouts.items()}
    ahead = {name: stretches_ahead(name, scenario, layout, spare) for name, layout in layouts.items()}
    graph = Graph([Job(name, scenario, targets, target, ahead[name]) for name, target in targets.items()])
    executor.compute(graph.tasks, graph.outputs, label, graph.wide)
    datasets, fingerprints = dict[str, xr.Dataset](), dict[str, str]()
    joins = join_summary(scenario, targets["dynamics"]) if "dynamics" in targets else {}
    for name, store in targets.items():
        attrs = provenance(name, scenario, fingerprints)
        fingerprints[name] = attrs["fingerprint"]
        if name in scenario.output.keep:
            step = {"time_step": store.clock.step} if store.clock.size else {}
            told = joins if name in AFTER_FLIGHT else {}
            datasets[name] = store.whole.dataset().assign_attrs(
                format_version=FORMAT_VERSION, **attrs, **step, **told, versions=versions()
            )
    return datasets


def run_in_memory(scenario: Scenario, stages: Sequence[str], executor: Executor, grid: Grid) -> Run:
    """Run the members of a grid one after another. Only a sweep goes on after a failure."""
    points = list(runnable(scenario, grid, lambda member: _layouts(member.applied_to(scenario), stages)))
    seeds = max(len(grid.seeds), 1)
    spare = _require_fit(((member.applied_to(scenario), found) for member, found in points), seeds)
    laid_out, runs = {str(member): layouts for member, layouts in points}, []

    def run_batch(batch: list[Member], label: str) -> Failures:
        for member in batch:
            try:
                own = member.applied_to(scenario)
                layouts = laid_out.get(str(member)) or _layouts(own, stages)
                runs.append(_compute(own, layouts, executor, label, spare))
            except (InputError, RunError) as error:
                if not grid.axes:
                    raise
                runs.append({})
                yield member, error

    failed = run_members(grid, list(grid.members()), 1, run_batch)
    return MemoryRun(scenario, grid, runs, failed)
