"""Stages that several runs of a grid have in common: computed for one, and linked into the others."""

import json
import os
import shutil
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from dragfree.errors import InputError
from dragfree.pipeline.folder.change import Change
from dragfree.pipeline.folder.contents import CHECKPOINT_FILE, stage_path
from dragfree.pipeline.schedule.execution import Execution
from dragfree.pipeline.schedule.plan import Plan
from dragfree.pipeline.storage.store import read_attrs
from dragfree.scenario.model import Scenario
from dragfree.stages import STAGES, stage


def likeness(scenario: Scenario) -> dict[str, int]:
    """Return for each stage a number that scenarios share if its file would be the same. No file is read."""
    numbers, number = {}, 0
    for name in STAGES:
        own = json.dumps([stage(name).settings(scenario), stage(name).files(scenario)], sort_keys=True)
        numbers[name] = number = hash((number, own))
    return numbers


def _fingerprint(path: Path) -> str | None:
    with suppress(InputError):
        return read_attrs(path).get("fingerprint") if path.exists() else None
    return None


def _wanted(plan: Plan) -> dict[str, str]:
    """Return the fingerprint of each file that a plan would leave, and may share."""
    kept, previous = set(plan.scenario.output.keep), plan.record.previous
    if previous and previous.duration < plan.scenario.duration and (plan.folder / CHECKPOINT_FILE).exists():
        kept -= {"orbits", "frames"}  # replaced ahead of the flight, they would keep it from being extended
    return {name: attrs["fingerprint"] for name, attrs in plan.attrs.items() if name in kept}


class SharedFiles:
    """The stage files of a grid's runs, by fingerprint."""

    def __init__(self, homes: Iterable[Path]) -> None:
        self._files: dict[str | None, Path] = {}
        #: Files that one run has made for the others. Whoever still lacks one makes its own.
        self._made: set[str] = set()
        for home in homes:
            self.add(home)

    def add(self, home: Path, names: Iterable[str] = STAGES) -> None:
        self._files |= {_fingerprint(path := stage_path(home, name)): path for name in names}

    def available(self, plan: Plan) -> dict[str, Path]:
        """Return, by stage, the files that a plan would make and that exist elsewhere."""
        return {
            name: source
            for name, fingerprint in _wanted(plan).items()
            if (source := self._files.get(fingerprint)) and _fingerprint(source) == fingerprint
            if not ((own := stage_path(plan.folder, name)).exists() and own.samefile(source))
        }

    def link(self, available: dict[str, Path], plan: Plan, change: Change) -> None:
        """Put files in a plan's folder, after which the plan is out of date."""
        found = {stage_path(plan.folder, name): source for name, source in available.items()}
        with change.staging() as staging:
            for path, source in found.items():
                try:
                    os.link(source, staging / path.name)
                except OSError:  # this file system has no hard links, or the file has all that it may
                    shutil.copyfile(source, staging / path.name)
                    self._files[_fingerprint(source)] = path
            Execution(plan, change).clear()
            change.put({path: staging / path.name for path in found})

    def turns(self, plans: Sequence[Plan]) -> dict[Plan, str | None]:
        """Return the plans to carry out now, each with the stage at which to stop for those that wait."""
        wanted = {plan: _wanted(plan) for plan in plans}
        demand = Counter(
            mark for marks in wanted.values() for mark in marks.values() if mark not in self._made
        )
        turns: dict[Plan, str | None] = {}
        taken: set[str] = set()
        for plan, marks in wanted.items():
            if taken.isdisjoint(marks.values()):
                most = max([2, *(demand[mark] for mark in marks.values())])
                shared = [name for name, mark in marks.items() if demand[mark] == most]
                turns[plan] = shared[-1] if shared else None
                taken.update(marks[name] for name in shared)
        self._made |= taken
        return turns
