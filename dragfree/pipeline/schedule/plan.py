"""What a scenario asks of one folder: which stages to compute, and which files they replace."""

import logging
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dragfree.errors import RunError
from dragfree.pipeline.folder.advice import require_current, warn_of_damage
from dragfree.pipeline.folder.change import Change
from dragfree.pipeline.folder.claims import WORK, require_free
from dragfree.pipeline.folder.contents import CHECKPOINT_FILE, REPORT_FILE, failed_path, stage_path
from dragfree.pipeline.folder.differences import differences
from dragfree.pipeline.folder.inputs import input_files, require_inputs
from dragfree.pipeline.folder.inspection import Inspector
from dragfree.pipeline.folder.journal import forget
from dragfree.pipeline.folder.keeping import needed, require_until_kept
from dragfree.pipeline.folder.provenance import DAMAGED, Survey, origin, provenance, scenario_from
from dragfree.pipeline.folder.record import Record
from dragfree.pipeline.schedule.chunks import is_streamed, peak_bytes
from dragfree.pipeline.schedule.draft import Draft, bytes_written
from dragfree.pipeline.schedule.extension import Extension, is_extensible, shorter_run
from dragfree.pipeline.schedule.graph import Graph, Job
from dragfree.pipeline.schedule.salvage import salvage
from dragfree.pipeline.storage.checkpoint import Checkpoint, checkpoint_sample, is_damaged
from dragfree.products import PRODUCTS
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.flight import FlightError
from dragfree.stages import STAGES, stage
from dragfree.stages.layout import Layout

_LOG = logging.getLogger("dragfree")
#: These are so quick that one stage can be redone without their files.
_COARSE = ("orbits", "frames")


class Pending(NamedTuple):
    """A stage that has to be computed."""

    name: str
    layout: Layout
    attrs: dict[str, str]


class Plan:
    """The stages of one folder that are missing, stale or damaged, or else the one stage to ``redo``.

    A stage that is not in ``output.keep`` is computed only if a kept one needs it.
    Making a plan refuses bad input, and writes nothing.
    """

    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        stages: Sequence[str],
        redo: bool = False,
        inspector: Inspector | None = None,
    ) -> None:
        require_free(folder, "run")
        require_inputs(scenario)
        self.scenario, self.folder = scenario, folder.absolute()
        self.pending: list[Pending] = []
        self._jobs: list[Job] = []
        self._drafts: dict[str, Draft] = {}
        self._inspector = inspector or Inspector()
        self._stages, self._kept = stages, scenario.output.keep
        require_until_kept(scenario, stages)
        self._survey, self.record = Survey(folder, scenario), Record(scenario, folder)
        #: What is wrong with each damaged file that is to be made again.
        self.damage = {
            name: found
            for name in stages
            if name in self._survey.current or self._survey.stale.get(name) == DAMAGED
            if (found := self._inspector.damage_in(stage_path(folder, name)) or self._survey.stale.get(name))
        }
        self._choose(stages, redo)
        #: The files of stages that are no longer kept.
        self._unwanted = [
            path
            for name in stages
            if name not in self._kept and (path := stage_path(self.folder, name)).exists()
        ]
        self._checkpoint = self.folder / CHECKPOINT_FILE
        self._stale = {name: why for name, why in self._survey.stale.items() if why != DAMAGED}
        self._find_previous()
        #: How the scenario differs from that of the stored results, if it replaces or outdates any.
        self.supersedes = self._difference()
        self._cleared = False

    def _due(self, stages: Sequence[str], redo: bool) -> list[str]:
        """The kept stages that are not sound and up to date, and the others that those need."""
        lacking = {name for name in STAGES if name not in self._survey.current or name in self.damage}
        wanted = [name for name in stages if name in self._kept and (redo or name in lacking)]
        return needed(self.scenario, wanted, lacking & {*stages, *_COARSE})

    def _choose(self, stages: Sequence[str], redo: bool) -> None:
        survey, due = self._survey, self._due(stages, redo)
        fingerprints = survey.remembered | survey.current
        for name in (name for name in STAGES if name in due or (name in stages and name in survey.current)):
            others = [source for source in stage(name).INPUTS if source not in (*stages, *due)]
            require_current(survey, others, f"for {name}")
            for source in others:
                warn_of_damage(survey.folder, source)
            if name in due:
                layout, attrs = (
                    stage(name).layout(self.scenario),
                    provenance(name, self.scenario, fingerprints),
                )
                attrs["fingerprint"] = fingerprints.setdefault(name, attrs["fingerprint"])
                self.pending.append(Pending(name, layout, attrs))

    def _find_previous(self) -> None:
        """Where scenario.toml was edited in place, the files still know the scenario that made them."""
        previous, attrs = self.record.previous, self._survey.attrs
        if not self._stale.keys() & set(STAGES) or (previous and self._fits(previous)):
            return
        for text in dict.fromkeys(attrs[name]["scenario"] for name in reversed(STAGES) if name in attrs):
            if self._fits(scenario_from(text)):
                return self.record.correct_previous(scenario_from(text))

    def _fits(self, scenario: Scenario) -> bool:
        """Whether all the stored stages have these settings."""
        return all(
            stage(name).settings(scenario_from(attrs["scenario"])) == stage(name).settings(scenario)
            for name, attrs in self._survey.attrs.items()
            if name in STAGES
        )

    @property
    def bytes(self) -> int:
        return sum(
            max(peak_bytes(name, self.scenario, layout) - bytes_written(self.folder, name), 0)
            for name, layout, _ in self.pending
        )

    def _paths(self, names: Sequence[str] | dict[str, str]) -> list[Path]:
        return [stage_path(self.folder, todo.name) for todo in self.pending if todo.name in names]

    @property
    def replaced(self) -> list[Path]:
        """The files that the new ones take the place of."""
        return [path for path in self._paths(STAGES) if path.exists()]

    @property
    def stale_files(self) -> list[Path]:
        return self._paths(self._stale)

    def _difference(self) -> str:
        previous = self.record.previous
        changed = differences(previous.model_dump(), self.scenario.model_dump()) if previous else ""
        if changed and self._stale.keys() & set(STAGES):
            return changed
        stale = (
            f"{todo.name}.nc is stale ({self._stale[todo.name]})"
            for todo in self.pending
            if todo.name in self._stale
        )
        unwanted = ", ".join(path.name for path in self._unwanted)
        return next(stale, unwanted and f"output.keep leaves out {unwanted}")

    def _job(self, todo: Pending, extension: Extension | None) -> Job:
        name, layout, attrs = todo
        if name in self.damage:
            _LOG.warning("%s; redoing it.", self.damage[name])
        streamed = is_streamed(name, self.scenario, layout.clock)
        draft = Draft.resume(self.folder, name, layout, attrs, streamed)
        if name == "dynamics" and is_extensible(self.scenario):
            draft = replace(draft, checkpoint=checkpoint_sample(self.scenario, layout.clock))
        if name == "dynamics" and extension:
            draft.put_state(extension.checkpoint.sample, extension.checkpoint.state)
        self._drafts[name] = draft
        inputs = {
            s: self._drafts[s].store
            if s in self._drafts
            else self._inspector.store(stage_path(self.folder, s))
            for s in (*stage(name).INPUTS, name)
        }
        beginning = extension.stored.get(name) if extension and not streamed else None
        cuts = () if draft.checkpoint is None else (draft.checkpoint,)
        return Job(name, self.scenario, inputs, draft, beginning, cuts)

    def prepare(self) -> Graph:
        """Lay out the files, or take up the drafts of an earlier attempt."""
        extension = Extension.find(self.folder, self.scenario, {n: layout for n, layout, _ in self.pending})
        graph = Graph([self._job(todo, extension) for todo in self.pending])
        self._jobs = graph.jobs
        for job in self._jobs:
            if job.name in self._kept and job.target.finished_chunks():
                _LOG.info("Resuming %s.", stage_path(self.folder, job.name))
            if job.name == "dynamics" and extension:
                if job.beginning or (job.first or 0) >= extension.checkpoint.sample:
                    _LOG.info("Extending %s from %g s.", self.folder, extension.duration)
                else:
                    _LOG.info("Flying from the start: %s lacks the beginning of a stage.", self.folder)
        return graph

    def _stored_checkpoint(self) -> Checkpoint | None:
        """The folder's own, if it is of this scenario's flight."""
        found = Checkpoint.load(self._checkpoint)
        return found if found and Survey(self.folder, self.scenario).holds(found.attrs) else None

    def _new_checkpoint(self) -> dict[Path, Path]:
        """That of a flight that has just ended, unless the folder has it."""
        for job in (job for job in self._jobs if job.name == "dynamics" and not job.chunks()):
            draft = self._drafts[job.name]
            if (sample := draft.lasting_state()) is not None and draft.has_state(sample):
                if (stored := self._stored_checkpoint()) and stored.sample <= sample:
                    return {}
                mark = next(todo.attrs["fingerprint"] for todo in self.pending if todo.name == job.name)
                path = draft.store.path.with_name(CHECKPOINT_FILE)
                Checkpoint(sample, draft.load_state(sample), origin(self.scenario, {job.name: mark})).save(
                    path
                )
                return {self._checkpoint: path}
        return {}

    def _outdated(self) -> list[Path]:
        """The pages, tables and figures of the old results, which cannot say that they are stale."""
        names = [file for each in PRODUCTS.values() if each.datasets[0] in self._stale for file in each.files]
        paths = [self.folder / name for name in (*names, *[REPORT_FILE] * bool(self.supersedes))]
        if any(todo.name == "dynamics" for todo in self.pending):
            paths += [failed_path(self.folder, name) for name in STAGES]
            paths += [] if self._stored_checkpoint() else [self._checkpoint]
        inputs = [Path(path).resolve() for path in input_files(self.scenario)]
        return [path for path in paths if path.exists() and path.resolve() not in inputs]

    def clear(self, change: Change, everything: bool = False) -> None:
        """Take out the old results and put in the scenario. A sound file stays unless ``everything`` goes."""
        if self._cleared:
            return
        if everything and shorter_run(self.folder, self.scenario):
            _LOG.warning("%s: with no room beside the shorter run, the longer one starts again.", self.folder)
        change.clear(self._outdated())
        if self.supersedes and self.folder != change.folder:
            change.clear([change.folder / REPORT_FILE])
            forget(self.folder)
        change.set_aside(self._paths(self.damage))
        if is_damaged(self._checkpoint):
            _LOG.warning("%s: damaged, and set aside; a longer run will start again.", self._checkpoint)
            change.set_aside([self._checkpoint])
        change.clear(path for path in self._unwanted if path.stem in self._survey.stale)
        change.clear(reversed(self.replaced if everything else self.stale_files))
        self.record.write(change)
        self._cleared = True

    def finish_copying(self) -> None:
        """Take what is still wanted of a shorter run, before its files are cleared away."""
        for job in self._jobs:
            for span in filter(job.copies, job.chunks()):
                job.compute(span)

    def salvage(self, error: FlightError) -> None:
        """If the failed flight was this plan's, keep its data and raise an error that says where."""
        salvage(self._jobs, self._drafts, self.folder, error)

    def publish(self, change: Change, whole: bool) -> None:
        """Give each finished file its name. Unless the work is ``whole``, old results stay where they are."""
        if not (whole or self._cleared):
            return
        finished = [job for job in self._jobs if not job.chunks()]
        if whole and len(finished) < len(self._jobs):
            raise RunError(f"{self.folder / WORK}: lost chunks during the run; the same command resumes")
        kept = [job.name for job in finished if job.name in self._kept]
        files = {stage_path(self.folder, name): self._drafts[name].sealed() for name in kept}
        self.clear(change)
        if checkpoint := self._new_checkpoint():
            change.clear(checkpoint)
        change.put(checkpoint | files)
        if whole:
            change.clear(self._unwanted)
        # What is not kept stays for as long as an unfinished stage may need it.
        for name in STAGES if whole else kept:
            if name in self._drafts or (name not in self._kept and self._stages[-1] == STAGES[-1]):
                for attempt in (self.folder / WORK).glob(f"{name}-*"):
                    shutil.rmtree(attempt, ignore_errors=True)
        if not any((self.folder / WORK).glob("*/data.nc")):
            shutil.rmtree(self.folder / WORK, ignore_errors=True)
