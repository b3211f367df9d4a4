"""The files that say what a folder holds: scenario.toml, and the copies of the inputs that it names."""

import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from dragfree.errors import InputError
from dragfree.pipeline.folder.change import Change
from dragfree.pipeline.folder.claims import WORK, write_text
from dragfree.pipeline.folder.contents import INPUTS, ORIGINS, SCENARIO_FILE, kept_inputs
from dragfree.pipeline.folder.inputs import KeptInputs, is_intact, with_originals
from dragfree.pipeline.folder.journal import move
from dragfree.scenario.model import Scenario


class Record:
    """A folder's scenario.toml and its inputs. ``previous`` is the scenario of its results now, if known."""

    def __init__(self, scenario: Scenario, folder: Path, also: Iterable[str] = ()) -> None:
        self._folder, self._inputs = folder.absolute(), KeptInputs(scenario, folder, also)
        #: The name of the copy of each input file, by the path of its original.
        self.copies = self._inputs.names
        self._text = self._inputs.scenario_text()
        self._staged = self._folder / WORK / INPUTS
        self.previous: Scenario | None = None
        #: Files that must not stay beside the new scenario.
        self.outdates: list[Path] = []
        self._previous_text: str | None = None
        with suppress(InputError):
            self.previous = with_originals(Scenario.load(self._folder / SCENARIO_FILE), folder)

    def correct_previous(self, scenario: Scenario) -> None:
        """Take the scenario that the results record, in place of a scenario.toml that was edited or lost."""
        self.previous, self._previous_text = scenario, KeptInputs(scenario, self._folder).scenario_text()

    def stage(self, change: Change) -> None:
        """Copy the inputs aside before the work, during which the originals may change."""
        shutil.rmtree(self._staged, ignore_errors=True)
        self._inputs.copy_to(self._staged, change.folder / INPUTS)

    def write(self, change: Change) -> None:
        path, home, names = self._folder / SCENARIO_FILE, self._folder / INPUTS, self._inputs.names.values()
        change.keep_as(path, self._previous_text)
        change.keep_as(home / ORIGINS)
        change.clear(self.outdates)
        for copy in self._staged.glob("[!.]*"):
            move(copy, home / copy.name)
        if names:
            write_text(home / ORIGINS, self._inputs.origins_text())
        write_text(path, self._text)
        if change.replacing:
            # A copy that the user has edited is theirs.
            change.clear(
                [copy for copy in kept_inputs(self._folder) if copy.name not in names and is_intact(copy)]
            )
            change.clear([] if names else [home / ORIGINS])
        for emptied in (self._staged, self._staged.parent, home):
            with suppress(OSError):
                emptied.rmdir()
