"""Running a scenario into a folder: what to skip, what to resume, and when a file appears."""

import logging
import shutil
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from dragfree.errors import InputError
from dragfree.files import require_file
from dragfree.pipeline.draft import WORK, Draft, bytes_written, draft_folder
from dragfree.pipeline.executor import Executor
from dragfree.pipeline.folder import claim, require_free, require_room, write_text
from dragfree.pipeline.graph import Graph, Job
from dragfree.pipeline.provenance import provenance, stage_path, survey
from dragfree.pipeline.results import SCENARIO_FILE, Run, member_folder, stored_scenario
from dragfree.pipeline.salvage import discard, salvage
from dragfree.pipeline.store import Store
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.flight import FlightError
from dragfree.stages import stage, stages_until
from dragfree.stages.layout import Layout

_LOG = logging.getLogger("dragfree")
MOST_SEEDS = 100_000


class Pending(NamedTuple):
    """A stage that has to be computed."""

    name: str
    layout: Layout
    attrs: dict[str, str]
    work: Path


class Plan:
    """The stages of one folder that are missing or stale, or else the one stage to ``redo``.

    Making a plan refuses bad input, and writes nothing.
    """

    def __init__(self, scenario: Scenario, folder: Path, stages: Sequence[str], redo: bool = False) -> None:
        self.scenario, self.folder = scenario, folder.absolute()
        self.pending: list[Pending] = []
        self._jobs: list[Job] = []
        require_free(folder, "run")
        fingerprints, stale = survey(folder, scenario)
        for name in stages:
            for path in stage(name).files(scenario):
                require_file(path)
            for source in stage(name).INPUTS:
                if source not in fingerprints:
                    state = f"stale ({stale[source]})" if source in stale else "missing"
                    raise InputError(
                        f"{stage_path(folder, source)}: is {state}, and {name} needs it; "
                        f"redo it first, or use: dragfree run {folder / SCENARIO_FILE} -o {folder}"
                    )
            if redo or name not in fingerprints:
                layout, attrs = stage(name).layout(scenario), provenance(name, scenario, fingerprints)
                fingerprints[name] = attrs["fingerprint"] = fingerprints.get(name, attrs["fingerprint"])
                self.pending.append(
                    Pending(name, layout, attrs, draft_folder(self.folder, name, fingerprints[name]))
                )

    @property
    def bytes(self) -> int:
        return sum(max(todo.layout.bytes - bytes_written(todo.work), 0) for todo in self.pending)

    def prepare(self) -> Graph:
        """Lay out the files, or take up the drafts of an earlier attempt."""
        names = {todo.name: todo.work for todo in self.pending}
        for old in (self.folder / WORK).glob("*-*"):
            if names.get(old.name.partition("-")[0], old) != old:
                shutil.rmtree(old, ignore_errors=True)
        if "dynamics" in names:
            discard(self.folder)
        write_text(self.folder / SCENARIO_FILE, self.scenario.to_toml())
        graph, stores = Graph(), {}
        for name, layout, attrs, work in self.pending:
            draft = Draft.resume(work, layout, attrs)
            if draft.finished_chunks():
                _LOG.info("Resuming %s.", stage_path(self.folder, name))
            stores[name] = draft.store
            inputs = {
                s: stores.get(s) or Store.open(stage_path(self.folder, s))
                for s in (*stage(name).INPUTS, name)
            }
            self._jobs.append(Job(name, self.scenario, inputs, draft))
            graph.add(self._jobs[-1])
        return graph

    def salvage(self, error: FlightError) -> None:
        """If the failed flight was this plan's, keep its data and raise an error that says where."""
        salvage(self._jobs, self.folder, error)

    def publish(self) -> None:
        """Give each finished file its name."""
        for job in self._jobs:
            if not job.chunks():
                job.draft.publish(stage_path(self.folder, job.name))
        if not any((self.folder / WORK).glob("*/data.nc")):
            shutil.rmtree(self.folder / WORK, ignore_errors=True)


def _require_room(folder: Path, scenario: Scenario, size: int) -> None:
    lean = "set output.diagnostics = [], " if scenario.output.diagnostics else ""
    require_room(folder, size, f"{lean}shorten the duration or free some space")


def execute(plans: Sequence[Plan], executor: Executor, label: str = "running") -> None:
    """Carry out plans whose folders the caller holds, as one graph."""
    graphs = [plan.prepare() for plan in plans]
    try:
        tasks = {key: task for graph in graphs for key, task in graph.tasks.items()}
        executor.compute(tasks, [key for graph in graphs for key in graph.outputs], label)
    except FlightError as error:
        for plan in plans:
            plan.salvage(error)
        raise
    finally:
        for plan in plans:
            plan.publish()


def _run_folder(
    scenario: Scenario,
    folder: Path,
    stages: Sequence[str],
    executor: Executor,
    redo: bool,
    quiet: bool = False,
) -> None:
    """A new folder is made only once the plan stands; an old one is locked before it is read."""
    plan = None
    if not folder.exists():
        plan = Plan(scenario, folder, stages, redo)
        _require_room(folder, scenario, plan.bytes)
    with claim(folder, "run"):
        if plan is None or (folder / SCENARIO_FILE).exists():
            plan = Plan(scenario, folder, stages, redo)
            _require_room(folder, scenario, plan.bytes)
        executor.require_shared(plan.folder)
        skipped = [name for name in stages if name not in [todo.name for todo in plan.pending]]
        if skipped and not quiet:
            _LOG.info("Up to date: %s.", ", ".join(skipped))
        execute([plan], executor)


def _run_ensemble(
    scenario: Scenario, folder: Path, stages: Sequence[str], executor: Executor, seeds: list[int]
) -> None:
    require_free(folder, "ensemble")
    members = [(scenario.replace({"seed": seed}), member_folder(folder, seed)) for seed in seeds]
    _require_room(folder, scenario, sum(Plan(*member, stages).bytes for member in members))
    with claim(folder, "ensemble"):
        executor.require_shared(folder.absolute())
        write_text(folder / SCENARIO_FILE, scenario.to_toml())
        at_once = max(2, executor.threads // 2)
        for first in range(0, len(members), at_once):
            batch = members[first : first + at_once]
            with ExitStack() as locks:
                for _, path in batch:
                    locks.enter_context(claim(path, "run"))
                label = f"seeds {first + 1} to {first + len(batch)} of {len(members)}"
                execute([Plan(*member, stages) for member in batch], executor, label)


def run_on(executor: Executor, scenario: Scenario, out: Path, until: str = "spectra") -> Run:
    """Like ``run``, on an executor that is already open, and with no word of the stages that it skips."""
    _run_folder(scenario, out, stages_until(until), executor, redo=False, quiet=True)
    return Run(out)


def run(
    scenario: Scenario | str | Path,
    out: str | Path,
    *,
    until: str = "spectra",
    workers: int | None = None,
    scheduler: Any = None,
    seeds: Iterable[int] | None = None,
    progress: bool = False,
) -> Run:
    """Run a scenario, a preset or a TOML file into the folder ``out``, and open the results.

    Stages that are up to date are skipped, and unfinished ones resume. ``workers`` is the number of
    local threads; ``scheduler`` is the address or the client of a Dask cluster. With ``seeds``, the
    result is an ensemble. Raises InputError before any long work, or RunError if the run fails.
    """
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    stages = stages_until(until)
    chosen = None if seeds is None else sorted(set(seeds))
    if chosen is not None and not 0 < len(chosen) <= MOST_SEEDS:
        raise InputError(f"seeds: must be from 1 to {MOST_SEEDS} of them, not {len(chosen)}")
    with Executor(workers, scheduler, progress) as executor:
        if chosen is None:
            _run_folder(scenario, Path(out), stages, executor, redo=False)
        else:
            _run_ensemble(scenario, Path(out), stages, executor, chosen)
    return Run(out)


def redo_stage(name: str, folder: Path, changes: dict[str, Any], executor: Executor) -> None:
    """Run one stage of an existing run again, perhaps with other settings."""
    stages_until(name)
    _run_folder(stored_scenario(folder, changes, single=True), folder, [name], executor, redo=True)
