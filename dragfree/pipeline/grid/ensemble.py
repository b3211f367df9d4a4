"""Running a grid of seeds and swept values, with an ordinary run for each member.

``runnable`` and ``run_members`` serve wherever the results go. The rest puts them into one folder.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TypeVar

from dragfree.errors import LOG, InputError, RunError
from dragfree.pipeline.folder.change import Change, changing, size_on_disk, spare_bytes
from dragfree.pipeline.folder.claims import WORK, claim, require_free, require_room, write_text
from dragfree.pipeline.folder.contents import (
    FAILURE_FILE,
    REPORT_FILE,
    SCENARIO_FILE,
    SWEEP_FILE,
    point_folders,
    results_in,
    run_folders,
    stage_path,
)
from dragfree.pipeline.folder.differences import differences
from dragfree.pipeline.folder.inspection import Inspector
from dragfree.pipeline.folder.provenance import Survey, identity
from dragfree.pipeline.folder.record import Record
from dragfree.pipeline.folder.undo import tidy_run
from dragfree.pipeline.grid.members import Grid, Member
from dragfree.pipeline.grid.sharing import SharedFiles, likeness
from dragfree.pipeline.schedule.execution import Execution, execute, less_room
from dragfree.pipeline.schedule.executor import Executor
from dragfree.pipeline.schedule.plan import Plan
from dragfree.scenario.model import Scenario
from dragfree.scenario.values import setting_at
from dragfree.spacecraft.flight import FlightError
from dragfree.stages import STAGES, stage, stages_until

_MOST_DRAWS = 20  # seeds whose spacecraft are refused before a point is given up
Checked = TypeVar("Checked")
#: Each member of a batch that fails, with its error.
Failures = Iterator[tuple[Member, Exception]]


def runnable(
    scenario: Scenario, grid: Grid, check: Callable[[Member], Checked]
) -> Iterator[tuple[Member, Checked]]:
    """Yield the first run of each point that passes a check, with the result. Refuse a grid with none.

    The first seed stands for the others, unless each draws its own spacecraft.
    """
    drawn = scenario.dispersions or any(key.startswith("dispersions") for key in grid.axes)
    points, refusals = grid.points(), []
    for point in points:
        errors = []
        for member in grid.runs_at(point)[: _MOST_DRAWS if drawn else 1]:
            try:
                yield member, check(member)
                break
            except InputError as error:
                errors.append(InputError(f"no point can run; at {point}: {error}") if point.values else error)
        else:
            refusals.append(errors[0])
    if len(refusals) == len(points):
        raise refusals[0]


def run_members(
    grid: Grid, members: list[Member], at_once: int, run_batch: Callable[[list[Member], str], Failures]
) -> dict[str, str]:
    """Run the members in batches, each with the label of its progress bar, and return why some failed.

    Raise RunError at the end if a seed of an ensemble failed, or all of a sweep.
    """
    failures, count = [], len(members)
    for first in range(0, count, at_once):
        batch = members[first : first + at_once]
        label = f"{'runs' if grid.axes else 'seeds'} {first + 1} to {first + len(batch)} of {count}"
        for member, error in run_batch(batch, label if grid else "running"):
            LOG.warning("Failed at %s: %s", member, error)
            failures.append((member, error))
    if failures and (len(failures) == count or not grid.axes):
        member, error = failures[0]
        raise RunError(f"{len(failures)} of {count} runs failed; at {member}: {error}") from error
    return {str(member): str(error) for member, error in failures}


class _Ensemble:
    """One command. Making it refuses a grid of which no point can run, or that the disk cannot hold."""

    def __init__(self, scenario: Scenario, folder: Path, stages: Sequence[str], grid: Grid) -> None:
        self.scenario, self.folder, self.stages, self.grid = scenario, folder, stages, grid
        self._failed_flights: dict[str, str] = {}
        self._aim, self._inspector = "", Inspector()
        self._sample, _ = next(runnable(scenario, grid, self._plan))
        self.members = self._in_order()

    def _plan(self, member: Member, stages: Sequence[str] = ()) -> Plan:
        scenario, home = member.applied_to(self.scenario), member.home(self.folder)
        return Plan(scenario, home, stages or self.stages, inspector=self._inspector)

    def _in_order(self) -> list[Member]:
        """Return the members, first those that need a flight of their own, so that a batch holds many."""
        points, ranks, seen = self.grid.points(), [], Counter[int]()
        valid: list[tuple[Scenario, dict[str, int]]] = []
        for point in points:
            ranks.append(0)
            with suppress(InputError):
                marks = likeness(scenario := point.applied_to(self.scenario))
                valid.append((scenario, marks))
                ranks[-1] = seen[marks["dynamics"]]
                seen[marks["dynamics"]] += 1
        self._require_room(valid)
        order = sorted(range(len(points)), key=ranks.__getitem__)
        return [member for number in order for member in self.grid.runs_at(points[number])]

    def _require_room(self, points: list[tuple[Scenario, dict[str, int]]]) -> None:
        """Refuse a grid that does not fit. For speed, one run stands for all of its duration and output."""
        sizes: dict[tuple[str, float, str], int] = {}
        files: dict[int, int] = {}
        for scenario, marks in points:
            for name in set(self.stages) & set(scenario.output.keep):
                with suppress(InputError):
                    if (kind := (name, scenario.duration, repr(scenario.output))) not in sizes:
                        sizes[kind] = stage(name).layout(scenario).bytes
                    seeded = STAGES.index(name) >= STAGES.index("dynamics")
                    files[marks[name]] = sizes[kind] * (max(len(self.grid.seeds), 1) if seeded else 1)
        homes = [home for member in self.grid.members() if (home := member.home(self.folder)).exists()]
        stored = [stage_path(home, name) for home in homes for name in self.stages]
        drafts = [path for home in homes for path in home.glob(f"{WORK}/*/data.nc")]
        spare = spare_bytes(self.folder) + size_on_disk(stored + drafts)
        require_room(self.folder, sum(files.values()), less_room(self.scenario), spare)

    def _has_changed(self, previous: Scenario) -> bool:
        """Return whether the scenario has changed in more than the keys that the grid sets."""
        try:
            return identity(self._sample.applied_to(previous)) != identity(
                self._sample.applied_to(self.scenario)
            )
        except InputError:
            return True

    def _what_is_replaced(self, record: Record, whole: Grid, earlier: Grid, leaving: list[Path]) -> str:
        if not run_folders(self.folder):
            return ""
        changes = []
        if record.previous and self._has_changed(record.previous):
            changes.append(differences(record.previous.model_dump(), self.scenario.model_dump()))
        if any(any(home.glob("*.nc")) for home in leaving):
            changes.append(f"{earlier.describe()} -> {whole.describe()}")
        if earlier.axes:
            stored = Grid.read(self.folder / SWEEP_FILE, as_stored=True).axes
            for key, values in whole.axes.items():
                copies = {value.label: [Path(p).name for p in value.files] for value in stored.get(key, ())}
                for label, _, files in values:
                    names = [record.copies.get(path, Path(path).name) for path in files]
                    changes += [f"{label} has changed"] * (copies.get(label, names) != names)
        return ", ".join(filter(None, changes))

    def _notice_edits(self, record: Record, change: Change) -> None:
        """Ask a member for the scenario of the results, in case scenario.toml was edited in place."""
        member = next((m for m in self.members if (m.home(self.folder) / SCENARIO_FILE).exists()), None)
        with suppress(InputError):
            if member and (plan := self._plan(member)).supersedes:
                change.begin(plan.supersedes, self._aim, plan.stale_files)
                if plan.record.previous and record.previous == self.scenario:
                    own = {key: setting_at(self.scenario, key) for key in member.changes}
                    own = {key: value for key, value in own.items() if value is not None}
                    record.correct_previous(plan.record.previous.replace(own))

    def _write_record(self, change: Change) -> list[Path]:
        """Put in the scenario and the grid, and return the folders of runs that have no place in it."""
        earlier, whole = Grid.of_folder(self.folder), self.grid
        if earlier.labels.keys() == whole.labels.keys():
            whole = whole.widened(earlier, self.folder)
        homes = {member.home(self.folder) for member in whole.members()}
        leaving = [h for h in (run_folders if whole.axes else point_folders)(self.folder) if h not in homes]
        record, path = Record(self.scenario, self.folder, whole.files), change.folder / SWEEP_FILE
        text = whole.to_text(self.folder, record.copies)
        self._aim = identity(self.scenario.replace({"seed": 0}))
        if summary := self._what_is_replaced(record, whole, earlier, leaving):
            change.begin(summary, self._aim)
        self._notice_edits(record, change)
        record.outdates = [change.folder / REPORT_FILE] * change.replacing
        record.stage(change)
        change.keep_as(path)
        record.write(change)
        if whole.axes:
            write_text(path, text)
        else:
            path.unlink(missing_ok=True)
        return leaving

    def _withdraw(self, member: Member, change: Change) -> None:
        """Take out the results of other settings, where a member can have none of its own."""
        home = member.home(change.folder)
        try:
            scenario = member.applied_to(self.scenario)
        except InputError:
            outdated = any(home.glob("*.nc"))
        else:
            outdated = bool(Survey(home, scenario).stale)
        if outdated:
            change.begin(f"{member} can no longer run", self._aim)
            change.clear([*results_in(home, "run"), change.folder / REPORT_FILE])

    def _prepared(self, member: Member, change: Change, shared: SharedFiles) -> Plan | Exception:
        """Return what is left to do once the member has the files that others have made, or why it fails."""
        try:
            plan = self._plan(member)
        except InputError as error:
            self._withdraw(member, change)
            change.clear([member.home(change.folder) / FAILURE_FILE])
            return error
        if plan.supersedes:
            change.begin(plan.supersedes, self._aim, plan.stale_files)
        change.clear([plan.folder / FAILURE_FILE])
        if available := shared.available(plan):
            if plan.supersedes:  # its later stages stay until they are replaced, and may be extended
                plan = self._plan(member, stages_until([*available][-1]))
            shared.link(available, plan, change)
            plan = self._plan(member)
        if reason := self._failed_flights.get(_flight(plan)):
            Execution(plan, change).clear()
            return RunError(reason)
        return plan

    def _rounds(
        self, batch: list[Member], change: Change, executor: Executor, shared: SharedFiles, label: str
    ) -> Failures:
        """Run a batch in rounds. In each, a stage that several members lack is computed for one of them."""
        while batch:
            ready = {}
            for member in batch:
                if isinstance(prepared := self._prepared(member, change, shared), Plan):
                    ready[prepared] = member
                else:
                    yield member, prepared
            turns = shared.turns(list(ready))
            batch = [member for plan, member in ready.items() if plan not in turns or turns[plan]]
            now = {
                self._plan(ready[plan], stages_until(last)) if last else plan: ready[plan]
                for plan, last in turns.items()
            }
            failures = execute(list(now), change, executor, label, isolate=True) if now else {}
            for plan, member in now.items():
                shared.add(plan.folder, plan.pending)
                if error := failures.get(plan):
                    batch = [other for other in batch if other is not member]
                    if plan not in ready:  # it was to stop early, and has left its later stages stale
                        Execution(self._plan(member), change).clear()
                    if isinstance(error, FlightError):
                        reason = f"{FlightError(*error.args)}, as in {plan.folder.name}"
                        self._failed_flights[_flight(plan)] = reason
                    yield member, error

    def run(self, change: Change, executor: Executor) -> None:
        at_once = max(2, executor.threads // 2)
        LOG.info("Running %s, %d at a time.", self.grid.describe(), min(at_once, len(self.members)))
        leaving = self._write_record(change)
        # The seeds of an ensemble share only stages that all of them have.
        shared = SharedFiles(run_folders(change.folder)[: None if self.grid.axes or leaving else 1])

        def run_batch(batch: list[Member], label: str) -> Failures:
            with ExitStack() as locks:
                for member in batch:
                    locks.enter_context(claim(member.home(self.folder), "run"))
                for member, error in self._rounds(batch, change, executor, shared, label):
                    home = member.home(change.folder)
                    reason = " ".join(str(error).replace(f"{home}/", "").splitlines())
                    write_text(home / FAILURE_FILE, reason + "\n")
                    yield member, error

        run_members(self.grid, self.members, at_once, run_batch)
        for home in leaving:
            with claim(home, "run"):
                change.clear(results_in(home.absolute(), "run"))
            tidy_run(home)
        if self.grid.axes:
            change.keep_as(change.folder / SWEEP_FILE)  # if only a later batch replaced results


def _flight(plan: Plan) -> str:
    return plan.attrs.get("dynamics", {}).get("fingerprint", "")


def run_grid(
    scenario: Scenario, folder: Path, stages: Sequence[str], executor: Executor, grid: Grid, discard: bool
) -> None:
    """Run every member of a grid into a folder of its own, within ``folder``."""
    require_free(folder, "ensemble")
    ensemble = _Ensemble(scenario, folder, stages, grid)
    with changing(folder, "ensemble", discard) as change:
        executor.require_shared(folder.absolute())
        ensemble.run(change, executor)
