"""A run with no folder: the same graph of chunks, into arrays."""

import logging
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
from dragfree.pipeline.grid.members import Grid, Member
from dragfree.pipeline.results import Run
from dragfree.pipeline.schedule.chunks import is_streamed, peak_bytes
from dragfree.pipeline.schedule.executor import Executor
from dragfree.pipeline.schedule.graph import Graph, Job
from dragfree.pipeline.storage.parts import covering
from dragfree.pipeline.storage.store import FORMAT_VERSION
from dragfree.scenario.model import Scenario
from dragfree.stages import stage
from dragfree.stages.layout import Clock, Layout, Piece, Span, State
from dragfree.stages.memory import Memory
from dragfree.versions import versions

_SHARE = 0.8  # of the free memory, which the results may take
_WORK = 300e6  # bytes, for the chunks in hand and the spectra's segments
_SMALL = 50e6  # bytes of results, for which the limit of a container is not looked up


class _Chunks:
    """A stage that is not kept, with arrays for each chunk until it has been read."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self.clock = layout, layout.clock
        self._fixed = Memory(Layout({name: v for name, v in layout.variables.items() if not v.timed}))
        self.held: dict[Span, Memory] = {}

    def blank(self, span: Span) -> Memory:
        return Memory(replace(self._layout, clock=Clock(self.clock.step, span[1], -span[0])))

    def read(self, name: str, span: Span | None = None) -> np.ndarray:
        if not self._layout.variables[name].timed:
            return self._fixed.read(name, span)
        held = self.held.copy()
        shares = covering(held, self.clock.require(span))
        return np.concatenate([held[chunk].read(name, share) for chunk, share in shares])


class _Arrays:
    """What a draft is to a run in a folder."""

    def __init__(self, layout: Layout, streamed: bool) -> None:
        self.store = _Chunks(layout) if streamed else Memory(layout)
        self._finished: set[Span] = set()

    def needs(self, span: Span) -> bool:
        return span not in self._finished

    def require_done(self, chunks: Iterable[Span]) -> None:
        if lacking := set(chunks) - self._finished:
            raise LookupError(f"the chunks {sorted(lacking)} are not finished")

    def finished_chunks(self) -> list[Span]:
        return sorted(self._finished)

    def fill(self, span: Span, computed: Iterable[Piece], state: State | None = None) -> None:
        if isinstance(self.store, _Chunks):
            (chunk := self.store.blank(span)).write(computed)
            self.store.held[span] = chunk
        else:
            self.store.write(computed)
        self._finished.add(span)

    def release(self, span: Span) -> None:
        if isinstance(self.store, _Chunks):
            del self.store.held[span]

    def load_state(self, sample: int) -> State:
        raise LookupError("in memory the flight hands on its state, and saves none")

    def rewind(self, first: int) -> int:
        return self.store.clock.span[0]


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
        return MemoryRun(self.scenario.replace(member.changes), Grid(), [self._runs[int(home.name)]], {})

    def _open_each(self, name: str) -> list[xr.Dataset | None]:
        return [datasets.get(name) for datasets in self._runs]

    def _open(self, name: str) -> xr.Dataset:
        return super()._open(name) if self._grid else self._runs[0][name]

    def __contains__(self, name: object) -> bool:
        return any(name in datasets for datasets in self._runs)

    def __repr__(self) -> str:
        return f"<dragfree.Run in memory: {', '.join(self)}>"


def free_memory(size: float) -> int:
    """In bytes, within the limits of the process and, for results of some ``size``, of its container."""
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


def _require_fit(points: Iterable[tuple[Scenario, dict[str, Layout]]], seeds: int) -> None:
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


def _compute(
    scenario: Scenario, layouts: dict[str, Layout], executor: Executor, label: str
) -> dict[str, xr.Dataset]:
    targets = {n: _Arrays(layout, is_streamed(n, scenario, layout.clock)) for n, layout in layouts.items()}
    stores = {name: target.store for name, target in targets.items()}
    graph = Graph([Job(name, scenario, stores, target) for name, target in targets.items()])
    executor.compute(graph.tasks, graph.outputs, label)
    datasets, fingerprints = dict[str, xr.Dataset](), dict[str, str]()
    for name, store in stores.items():
        attrs: dict[str, Any] = provenance(name, scenario, fingerprints)
        fingerprints[name] = attrs["fingerprint"]
        if name in scenario.output.keep and isinstance(store, Memory):
            attrs |= {"time_step": store.clock.step} if store.clock.size else {}
            datasets[name] = store.dataset().assign_attrs(
                format_version=FORMAT_VERSION, **attrs, versions=versions()
            )
    return datasets


def _points(
    scenario: Scenario, stages: Sequence[str], grid: Grid
) -> Iterator[tuple[Scenario, dict[str, Layout]]]:
    """One seed stands for all. A point that is refused fails in its turn."""
    for point in grid.points():
        with suppress(InputError):
            own = scenario.replace(grid.runs_at(point)[0].changes)
            yield own, _layouts(own, stages)


def run_in_memory(scenario: Scenario, stages: Sequence[str], executor: Executor, grid: Grid) -> Run:
    """The members of a grid run one after another. A point of a sweep that fails stops no other."""
    if not grid:
        layouts = _layouts(scenario, stages)
        _require_fit([(scenario, layouts)], 1)
        return MemoryRun(scenario, grid, [_compute(scenario, layouts, executor, "running")], {})
    _require_fit(_points(scenario, stages, grid), max(len(grid.seeds), 1))
    runs: list[dict[str, xr.Dataset]] = []
    errors: dict[str, Exception] = {}
    for member in grid.members():
        try:
            own = scenario.replace(member.changes)
            runs.append(_compute(own, _layouts(own, stages), executor, str(member)))
        except (InputError, RunError) as error:
            if not grid.axes:
                raise
            logging.getLogger("dragfree").warning("Failed at %s: %s", member, error)
            errors[str(member)] = error
            runs.append({})
    if len(errors) == len(runs):
        raise next(iter(errors.values()))
    return MemoryRun(scenario, grid, runs, {member: str(error) for member, error in errors.items()})
