"""Writing into a folder: the products of the ground beside a run, and the files of a study."""

import json
import shutil
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import xarray as xr

from dragfree.errors import InputError
from dragfree.pipeline.folder.change import Change, changing
from dragfree.pipeline.folder.claims import WORK, require_free, require_room, write_text
from dragfree.pipeline.folder.contents import REPORT_FILE, SETTINGS_FILE, STUDY_FILE, results_in, stage_path
from dragfree.pipeline.folder.differences import differences
from dragfree.pipeline.folder.inputs import require_inputs
from dragfree.pipeline.folder.provenance import DAMAGED, identity, origin
from dragfree.pipeline.results import StoredRun, stored_scenario
from dragfree.pipeline.storage.checksums import damage_in, seal
from dragfree.pipeline.storage.creation import create
from dragfree.pipeline.storage.datasets import save_dataset
from dragfree.pipeline.storage.store import Store, read_attrs
from dragfree.reading.files import require_within
from dragfree.scenario.fields import Section
from dragfree.scenario.model import Scenario
from dragfree.scenario.validation import SIZE_LIMIT, validate
from dragfree.scenario.writer import to_toml
from dragfree.stages.layout import Layout

__all__ = ["Drafts", "HeldRun", "HeldStudy", "holding_run", "holding_study", "require_study_fits"]


class Drafts:
    """New files that are to join a run together. Those that are no datasets go straight into ``folder``."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def save(self, name: str, dataset: xr.Dataset, attrs: Mapping[str, object]) -> None:
        """Write a dataset that is held in memory."""
        save_dataset(dataset, stage_path(self.folder, name), attrs)

    @contextmanager
    def filling(self, name: str, layout: Layout, attrs: Mapping[str, object]) -> Iterator[Store]:
        """Yield an empty dataset for any workers to fill. It gets its checksums at the end."""
        store = create(stage_path(self.folder, name), layout, attrs)
        yield store
        seal(store)


class HeldRun(StoredRun):
    """A run whose folder this command holds, and to which it can add products."""

    def __init__(self, folder: Path, change: Change) -> None:
        super().__init__(folder)
        self._change = change

    def origin(self, stages: Iterable[str]) -> dict[str, str]:
        """Return the attributes which say that a product was made from these stages."""
        return origin(self.scenario, {name: self.current[name] for name in stages})

    def require_room(self, layout: Layout) -> None:
        """Refuse a dataset for which the disk has no room."""
        require_room(self.folder, layout.bytes, "free some space")

    @contextmanager
    def adding(self, names: Sequence[str], options: Sequence[str]) -> Iterator[Drafts]:
        """Yield the place to write these datasets and their other files, which then join the run together.

        ``options`` are the attributes of the first by which ``undo`` tells it from the one that it replaces.
        """
        with self._change.staging() as staged:
            yield Drafts(staged)
            folder, stale = self._change.folder, {}
            for name in names:
                path = stage_path(folder, name)
                if (reason := self.stale.get(name)) == DAMAGED or (path.exists() and damage_in(path)):
                    self._change.set_aside([path])
                elif reason:
                    stale[path] = f"{path.name} is stale ({reason})"
            if stale:
                self._change.begin(next(iter(stale.values())), identity(self.scenario), [*stale])
            new = read_attrs(stage_path(staged, names[0]))
            old = self.attrs.get(names[0], new)
            changed = differences(*({key: str(a[key]) for key in options if key in a} for a in (old, new)))
            self._change.put({folder / file.name: file for file in sorted(staged.iterdir())}, summary=changed)


@contextmanager
def holding_run(folder: Path) -> Iterator[HeldRun]:
    """Hold the folder of one run against other commands."""
    stored_scenario(folder, single=True)  # before the claim, which would create a missing folder
    with changing(folder, "run") as change:
        yield HeldRun(folder, change)


def require_study_fits(folder: Path, settings: Section) -> None:
    """Refuse a folder that cannot take a study, and settings that name a missing file or are too large."""
    require_free(folder, "study")
    if isinstance(settings, Scenario):
        require_inputs(settings)
    require_within(to_toml(settings), SIZE_LIMIT, SETTINGS_FILE)


def _announce(change: Change, name: str, settings: Section) -> str | None:
    """Say what is to be replaced, if it differs in its settings, and return those of the stored study."""
    path = change.folder / STUDY_FILE
    if not path.exists() or damage_in(path):
        return None
    attrs = read_attrs(path)
    study, text = attrs.get("study"), attrs.get("scenario", "")
    if study != name:
        change.begin(f"study {study} -> {name}")
        return text
    stored = tomllib.loads(text)
    with suppress(InputError):  # else compare it as it is
        stored = validate(type(settings), stored).model_dump(exclude_none=True)
    if changed := differences(stored, settings.model_dump(exclude_none=True)):
        change.begin(changed)
    return text


class HeldStudy:
    """The folder of a study, which this command holds. Its runs may use the folder ``scratch``."""

    def __init__(self, folder: Path, change: Change, name: str, settings: Section) -> None:
        self.scratch, self._change = folder / WORK, change
        self._attrs = {"study": name, "scenario": to_toml(settings)}
        self._previous = _announce(change, name, settings)

    def save(
        self, dataset: xr.Dataset, attrs: Mapping[str, str], images: Mapping[str, bytes], report: str
    ) -> None:
        """Put the study's dataset, settings, figures and report in place of those that were there."""
        change, folder = self._change, self._change.folder
        with change.staging() as staged:
            listed = {"figures": json.dumps(list(images))}
            save_dataset(dataset, staged / STUDY_FILE, {**self._attrs, **listed, **attrs})
            write_text(staged / SETTINGS_FILE, self._attrs["scenario"])
            write_text(staged / REPORT_FILE, report)
            for key, image in images.items():
                (staged / f"{key}.png").write_bytes(image)
            # study.nc goes in first, since it lists the figures.
            paths = sorted(staged.iterdir(), key=lambda path: path.name != STUDY_FILE)
            files = {folder / path.name: path for path in paths}
            outdated = [path for path in results_in(folder, "study") if path not in files]
            if self._previous is None:
                change.set_aside([folder / STUDY_FILE])
            change.put(files, outdated, settings={folder / SETTINGS_FILE: self._previous})
        shutil.rmtree(self.scratch, ignore_errors=True)


@contextmanager
def holding_study(folder: Path, name: str, settings: Section, discard: bool) -> Iterator[HeldStudy]:
    """Hold the folder of a study. The one that was there is kept for ``undo``, unless ``discard`` is set."""
    with changing(folder, "study", discard) as change:
        yield HeldStudy(folder, change, name, settings)
