"""Running a grid of seeds and swept values into one folder, with an ordinary run for each member."""

import itertools
import logging
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from dragfree.errors import InputError, RunError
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
from dragfree.pipeline.grid.sharing import Shelf, likeness
from dragfree.pipeline.schedule.execution import execute, less_room
from dragfree.pipeline.schedule.executor import Executor
from dragfree.pipeline.schedule.plan import Plan
from dragfree.scenario.model import Scenario
from dragfree.scenario.values import setting_at
from dragfree.spacecraft.flight import FlightError
from dragfree.stages import STAGES, stage, stages_until

_LOG = logging.getLogger("dragfree")


class _Ensemble:
    """One command. Making it refuses a grid of which no point can run, or that the disk cannot hold."""

    def __init__(self, scenario: Scenario, folder: Path, stages: Sequence[str], grid: Grid) -> None:
        self.scenario, self.folder, self.stages, self.grid = scenario, folder, stages, grid
        self.failures: list[tuple[Member, Exception]] = []
        self._failed_flights: dict[str, str] = {}
        self._aim, self._inspector = "", Inspector()
        self._sample = self._first_that_can_run()
        self.members = self._in_order()

    def _plan(self, member: Member, stages: Sequence[str] = ()) -> Plan:
        scenario, home = self.scenario.replace(member.changes), member.home(self.folder)
        return Plan(scenario, home, stages or self.stages, inspector=self._inspector)

    def _first_that_can_run(self) -> Member:
        refusals = []
        for point in self.grid.points():
            try:
                self._plan(member := self.grid.runs_at(point)[0])
                return member
            except InputError as error:
                refusals.append(
                    InputError(f"no point can run; at {point}: {error}") if point.values else error
                )
        raise refusals[0]

    def _in_order(self) -> list[Member]:
        """Points that need a flight of their own come first, so that a batch holds as many as it can."""
        points, alike = self.grid.points(), {}
        for number, point in enumerate(points):
            with suppress(InputError):
                alike[number] = likeness(self.scenario.replace(point.changes))
        self._require_room({number: (points[number], marks) for number, marks in alike.items()})
        seen: Counter[int] = Counter()
        ranks = {}
        for number, marks in alike.items():
            ranks[number] = seen[marks["dynamics"]]
            seen[marks["dynamics"]] += 1
        order = sorted(range(len(points)), key=lambda number: ranks.get(number, 0))
        return [member for number in order for member in self.grid.runs_at(points[number])]

    def _require_room(self, points: dict[int, tuple[Member, dict[str, int]]]) -> None:
        """One run stands for all of its duration and output, since laying out each would be a long wait."""
        sizes: dict[tuple[str, float, str], int] = {}
        files: dict[int, int] = {}
        for point, marks in points.values():
            scenario = self.scenario.replace(point.changes)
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
        """Whether the scenario has, in more than the keys that the grid sets."""
        try:
            return identity(previous.replace(self._sample.changes)) != identity(
                self.scenario.replace(self._sample.changes)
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
        """Where scenario.toml was edited in place, a member still knows the scenario of the results."""
        made = (member for member in self.members if (member.home(self.folder) / SCENARIO_FILE).exists())
        for member in itertools.islice(made, 1):
            with suppress(InputError):
                if (plan := self._plan(member)).supersedes:
                    change.begin(plan.supersedes, self._aim, plan.stale_files)
                    if plan.record.previous and record.previous == self.scenario:
                        own = {key: setting_at(self.scenario, key) for key in member.changes}
                        own = {key: value for key, value in own.items() if value is not None}
                        record.correct_previous(plan.record.previous.replace(own))

    def _write_record(self, change: Change) -> list[Path]:
        """Put in the scenario and the grid, and give the folders of runs that have no place in it."""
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

    def _fail(self, member: Member, error: Exception) -> None:
        home = member.home(self.folder).absolute()
        write_text(home / FAILURE_FILE, " ".join(str(error).replace(f"{home}/", "").splitlines()) + "\n")
        self.failures.append((member, error))
        _LOG.warning("Failed at %s: %s", member, error)

    def _withdraw(self, member: Member, change: Change) -> None:
        """Take out the results of other settings, where a member can have none of its own."""
        home = member.home(change.folder)
        try:
            scenario = self.scenario.replace(member.changes)
        except InputError:
            outdated = any(home.glob("*.nc"))
        else:
            outdated = bool(Survey(home, scenario).stale)
        if outdated:
            change.begin(f"{member} can no longer run", self._aim)
            change.clear([*results_in(home, "run"), change.folder / REPORT_FILE])

    def _prepared(self, member: Member, change: Change, shelf: Shelf) -> Plan | None:
        """What is left to do once the member has the files that others have made; None if it fails."""
        try:
            plan = self._plan(member)
        except InputError as error:
            self._withdraw(member, change)
            change.clear([member.home(change.folder) / FAILURE_FILE])
            self._fail(member, error)
            return None
        if plan.supersedes:
            change.begin(plan.supersedes, self._aim, plan.stale_files)
        change.clear([plan.folder / FAILURE_FILE])
        if offers := shelf.offers(plan):
            if plan.supersedes:  # its later stages stay until they are replaced, and may be extended
                plan = self._plan(member, stages_until([*offers][-1]))
            shelf.lend(offers, plan, change)
            plan = self._plan(member)
        if reason := self._failed_flights.get(_flight(plan)):
            plan.record.stage(change)
            plan.clear(change)
            self._fail(member, RunError(reason))
            return None
        return plan

    def _run_batch(
        self, batch: list[Member], change: Change, executor: Executor, shelf: Shelf, label: str
    ) -> None:
        """In rounds, in each of which a stage that several members lack is computed for one of them."""
        while batch:
            ready = {plan: member for member in batch if (plan := self._prepared(member, change, shelf))}
            turns = shelf.turns(list(ready))
            batch = [member for plan, member in ready.items() if plan not in turns or turns[plan]]
            now = {
                self._plan(ready[plan], stages_until(last)) if last else plan: ready[plan]
                for plan, last in turns.items()
            }
            failures = execute(list(now), change, executor, label, isolate=True) if now else {}
            for plan, member in now.items():
                shelf.add(plan.folder, [todo.name for todo in plan.pending])
                if error := failures.get(plan):
                    batch = [other for other in batch if other is not member]
                    if plan not in ready:  # it was to stop early, and has left its later stages stale
                        self._plan(member).clear(change)
                    self._fail(member, error)
                    if isinstance(error, FlightError):
                        reason = f"{FlightError(*error.args)}, as in {plan.folder.name}"
                        self._failed_flights[_flight(plan)] = reason

    def run(self, change: Change, executor: Executor) -> None:
        at_once, count = max(2, executor.threads // 2), len(self.members)
        _LOG.info("Running %s, %d at a time.", self.grid.describe(), min(at_once, count))
        leaving = self._write_record(change)
        # The seeds of an ensemble share only stages that all of them have.
        shelf = Shelf(run_folders(change.folder)[: None if self.grid.axes or leaving else 1])
        for first in range(0, count, at_once):
            batch = self.members[first : first + at_once]
            label = f"{'runs' if self.grid.axes else 'seeds'} {first + 1} to {first + len(batch)} of {count}"
            with ExitStack() as locks:
                for member in batch:
                    locks.enter_context(claim(member.home(self.folder), "run"))
                self._run_batch(batch, change, executor, shelf, label)
        if self.failures and (len(self.failures) == count or not self.grid.axes):
            member, error = self.failures[0]
            raise RunError(f"{len(self.failures)} of {count} runs failed; at {member}: {error}") from error
        for home in leaving:
            with claim(home, "run"):
                change.clear(results_in(home.absolute(), "run"))
            tidy_run(home)
        if self.grid.axes:
            change.keep_as(change.folder / SWEEP_FILE)  # if only a later batch replaced results


def _flight(plan: Plan) -> str:
    return next((todo.attrs["fingerprint"] for todo in plan.pending if todo.name == "dynamics"), "")


def run_grid(
    scenario: Scenario, folder: Path, stages: Sequence[str], executor: Executor, grid: Grid, discard: bool
) -> None:
    """Every member is tried. RunError follows if a seed of an ensemble failed, or all of a sweep."""
    require_free(folder, "ensemble")
    ensemble = _Ensemble(scenario, folder, stages, grid)
    with changing(folder, "ensemble", discard) as change:
        executor.require_shared(folder.absolute())
        ensemble.run(change, executor)
