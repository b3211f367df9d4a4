"""Carrying out the plans of one or several runs as one graph: clear, lay out, compute and publish."""

import logging
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from dragfree.errors import RunError
from dragfree.pipeline.folder.change import Change
from dragfree.pipeline.folder.claims import WORK, free_space
from dragfree.pipeline.folder.contents import CHECKPOINT_FILE, REPORT_FILE, failed_path, stage_path
from dragfree.pipeline.folder.inputs import input_files
from dragfree.pipeline.folder.journal import forget
from dragfree.pipeline.folder.provenance import Survey, origin
from dragfree.pipeline.schedule.chunks import is_streamed, stretches_ahead
from dragfree.pipeline.schedule.draft import Draft
from dragfree.pipeline.schedule.executor import Executor
from dragfree.pipeline.schedule.extension import Extension, is_extensible, shorter_run
from dragfree.pipeline.schedule.graph import Graph, Job
from dragfree.pipeline.schedule.isolation import isolated
from dragfree.pipeline.schedule.plan import Plan
from dragfree.pipeline.schedule.salvage import salvage
from dragfree.pipeline.storage.checkpoint import Checkpoint, checkpoint_sample, is_damaged
from dragfree.products import PRODUCTS
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.flight import FlightError
from dragfree.stages import STAGES, inputs_of
from dragfree.stages.restarts import AFTER_FLIGHT, JOIN_ATTRS, join_summary, restart_samples

_LOG = logging.getLogger("dragfree")


def less_room(scenario: Scenario) -> str:
    """Return the advice for a run that does not fit on the disk."""
    lean = "set output.diagnostics = [], " if scenario.output.diagnostics else ""
    if {"dynamics", "beatnotes"} & {*scenario.output.keep}:
        lean += "keep less with output.keep and output.rate, "
    return f"{lean}shorten the duration or free some space"


class Execution:
    """All that is written in the folder of one plan. It begins by copying the input files aside."""

    def __init__(self, plan: Plan, change: Change) -> None:
        self.plan, self._change, self._checkpoint = plan, change, plan.folder / CHECKPOINT_FILE
        self._jobs: list[Job] = []
        self._drafts: dict[str, Draft] = {}
        self._cleared = False
        plan.record.stage(change)

    def _stored_checkpoint(self) -> Checkpoint | None:
        """Return the folder's checkpoint, if it is of this scenario's flight."""
        found = Checkpoint.load(self._checkpoint)
        return found if found and Survey(self.plan.folder, self.plan.scenario).holds(found.attrs) else None

    def _outdated(self) -> list[Path]:
        """Return the pages, tables and figures of the old results, which cannot say that they are stale."""
        plan = self.plan
        names = [file for each in PRODUCTS.values() if each.datasets[0] in plan.stale for file in each.files]
        paths = [plan.folder / name for name in (*names, *[REPORT_FILE] * bool(plan.supersedes))]
        if "dynamics" in plan.pending:
            paths += [failed_path(plan.folder, name) for name in STAGES]
            paths += [] if self._stored_checkpoint() else [self._checkpoint]
        inputs = [Path(path).resolve() for path in input_files(plan.scenario)]
        return [path for path in paths if path.exists() and path.resolve() not in inputs]

    def clear(self, everything: bool = False) -> None:
        """Take out the old results and put in the scenario. A sound file stays unless ``everything`` goes."""
        if self._cleared:
            return
        plan, change = self.plan, self._change
        if everything and shorter_run(plan.folder, plan.scenario):
            _LOG.warning("%s: with no room beside the shorter run, the longer one starts again.", plan.folder)
        change.clear(self._outdated())
        if plan.supersedes and plan.folder != change.folder:
            change.clear([change.folder / REPORT_FILE])
            forget(plan.folder)
        change.set_aside(plan.paths(plan.damage))
        if is_damaged(self._checkpoint):
            _LOG.warning("%s: damaged, and set aside; a longer run will start again.", self._checkpoint)
            change.set_aside([self._checkpoint])
        change.clear(path for path in plan.unwanted if path.stem in plan.survey.stale)
        change.clear(reversed(plan.replaced if everything else plan.stale_files))
        plan.record.write(change)
        self._cleared = True

    def _joins(self) -> Mapping[str, float]:
        """Return the summary of the joins as the flight has it so far, or as the stored stages tell it."""
        if "dynamics" in self._drafts:
            return join_summary(self.plan.scenario, self._drafts["dynamics"].store)
        stored = (self.plan.survey.attrs[name] for name in self.plan.survey.current)
        return {key: attrs[key] for attrs in stored for key in JOIN_ATTRS if key in attrs}

    def _job(self, name: str, extension: Extension | None, spare: float) -> Job:
        plan, layout = self.plan, self.plan.pending[name]
        if name in plan.damage:
            _LOG.warning("%s; redoing it.", plan.damage[name])
        streamed = is_streamed(name, plan.scenario, layout.clock)
        joined = "join" in layout.variables or (name in AFTER_FLIGHT and self._joins())
        attrs = plan.attrs[name] | (JOIN_ATTRS if joined else {})
        draft = Draft.resume(plan.folder, name, layout, attrs, streamed)
        if name == "dynamics" and is_extensible(plan.scenario):
            draft = replace(draft, checkpoint=checkpoint_sample(plan.scenario, layout.clock))
        if name == "dynamics" and restart_samples(plan.scenario, layout.clock):
            draft = draft.with_room_ahead(layout)
        if name == "dynamics" and extension:
            draft.put_state(extension.checkpoint.sample, extension.checkpoint.state)
        self._drafts[name] = draft
        inputs = {
            s: self._drafts[s].store
            if s in self._drafts
            else plan.inspector.store(stage_path(plan.folder, s))
            for s in (*inputs_of(name, plan.scenario), name)
        }
        beginning = extension.stored.get(name) if extension and not streamed else None
        cuts = () if draft.checkpoint is None else (draft.checkpoint,)
        stretches = stretches_ahead(name, plan.scenario, layout, spare)
        return Job(name, plan.scenario, inputs, draft, stretches, beginning, cuts)

    def prepare(self, spare: float) -> Graph:
        """Lay out the files, or take up an earlier attempt's drafts. The disk has ``spare`` bytes more."""
        plan = self.plan
        extension = Extension.find(plan.folder, plan.scenario, plan.pending)
        graph = Graph([self._job(name, extension, spare) for name in plan.pending])
        self._jobs = graph.jobs
        for job in self._jobs:
            if job.name in plan.scenario.output.keep and job.target.finished_chunks():
                _LOG.info("Resuming %s.", stage_path(plan.folder, job.name))
            if job.name == "dynamics" and extension:
                if job.beginning or (job.first or 0) >= extension.checkpoint.sample:
                    _LOG.info("Extending %s from %g s.", plan.folder, extension.duration)
                else:
                    _LOG.info("Flying from the start: %s lacks the beginning of a stage.", plan.folder)
        return graph

    def wind_up(self, error: Exception) -> Exception:
        """Keep what a failed run has, and return the error to report. The same command would fail alike."""
        if not isinstance(error, FlightError):
            self.clear()
            return error
        for job in self._jobs:  # before the files of a shorter run are cleared away
            for span in filter(job.copies, job.chunks()):
                job.compute(span)
        self.clear()
        return salvage(self._jobs, self._drafts, self.plan.folder, error)

    def _new_checkpoint(self) -> dict[Path, Path]:
        """Save the checkpoint of a flight that has just ended, unless the folder has it."""
        draft = self._drafts["dynamics"]
        if (sample := draft.lasting_state()) is None or not draft.has_state(sample):
            return {}
        if (stored := self._stored_checkpoint()) and stored.sample <= sample:
            return {}
        attrs = origin(self.plan.scenario, {"dynamics": self.plan.attrs["dynamics"]["fingerprint"]})
        path = draft.store.path.with_name(CHECKPOINT_FILE)
        Checkpoint(sample, draft.load_state(sample), attrs).save(path)
        return {self._checkpoint: path}

    def publish(self, whole: bool) -> None:
        """Give each finished file its name, once the old results are cleared."""
        if "dynamics" in self._drafts:
            self._drafts["dynamics"].clear_ahead()
        if not self._cleared:
            return
        plan, change, work = self.plan, self._change, self.plan.folder / WORK
        finished = [job.name for job in self._jobs if not job.chunks()]
        if whole and len(finished) < len(self._jobs):
            raise RunError(f"{work}: lost chunks during the run; the same command resumes")
        kept = [name for name in finished if name in plan.scenario.output.keep]
        joins = self._joins() if {*kept} & {*AFTER_FLIGHT} else {}
        files = {
            stage_path(plan.folder, name): self._drafts[name].sealed(joins if name in AFTER_FLIGHT else {})
            for name in kept
        }
        checkpoint = self._new_checkpoint() if "dynamics" in finished else {}
        change.clear(checkpoint)
        change.put(checkpoint | files)
        if whole:
            change.clear(plan.unwanted)
        # What is not kept stays for as long as an unfinished stage may need it.
        for name in STAGES if whole else kept:
            if name in self._drafts or (
                name not in plan.scenario.output.keep and plan.stages[-1] == STAGES[-1]
            ):
                for attempt in work.glob(f"{name}-*"):
                    shutil.rmtree(attempt, ignore_errors=True)
        if not any(work.glob("*/data.nc")):
            shutil.rmtree(work, ignore_errors=True)


def execute(
    plans: Sequence[Plan], change: Change, executor: Executor, label: str, isolate: bool = False
) -> dict[Plan, Exception]:
    """Carry out some plans. With ``isolate``, one that fails stops no other, and its error is returned."""
    size, replaced = sum(plan.bytes for plan in plans), [path for plan in plans for path in plan.replaced]
    cramped = change.make_room(size, replaced, less_room(plans[0].scenario))
    runs = [Execution(plan, change) for plan in plans]
    for run in runs:
        if cramped or not run.plan.supersedes:
            run.clear(cramped)
    spare = (free_space(change.folder) - size) / len(runs)
    graphs = [run.prepare(spare) for run in runs]
    tasks = {key: task for graph in graphs for key, task in graph.tasks.items()}
    owners = {key: run for run, graph in zip(runs, graphs) for key in graph.outputs}
    failures: dict[Plan, Exception] = {}
    try:
        try:
            wide = any(graph.wide for graph in graphs)
            results = executor.compute(isolated(tasks) if isolate else tasks, list(owners), label, wide)
        except FlightError as error:
            raise runs[0].wind_up(error) from None
        for run, result in zip(owners.values(), results):
            if isinstance(result, Exception) and run.plan not in failures:
                failures[run.plan] = run.wind_up(result)
    except BaseException:
        for run in runs:
            with suppress(OSError):  # the first failure is the one to report
                run.publish(whole=False)
        raise
    for run in runs:
        run.clear()
        run.publish(whole=run.plan not in failures)
    return failures
