"""What a study is given, and how its result reaches the disk."""

import json
import shutil
import tomllib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from dragfree.display.figures import png
from dragfree.display.page import page
from dragfree.display.tables import Table
from dragfree.errors import InputError
from dragfree.orbits.idle import idle_with_files
from dragfree.pipeline.folder.change import Change, changing
from dragfree.pipeline.folder.claims import WORK, require_free, write_text
from dragfree.pipeline.folder.contents import REPORT_FILE, SETTINGS_FILE, STUDY_FILE, results_in
from dragfree.pipeline.folder.differences import differences
from dragfree.pipeline.folder.inputs import require_inputs
from dragfree.pipeline.results import Run
from dragfree.pipeline.runner import run_on
from dragfree.pipeline.schedule.executor import Executor, Item, Value
from dragfree.pipeline.storage.checksums import damage_in
from dragfree.pipeline.storage.datasets import save_dataset
from dragfree.pipeline.storage.store import read_attrs, versions
from dragfree.reading.files import require_within
from dragfree.scenario.citations import references, used_by_study
from dragfree.scenario.fields import Section
from dragfree.scenario.idle import changed_values, warn_of_idle
from dragfree.scenario.model import Scenario
from dragfree.scenario.validation import SIZE_LIMIT, validate
from dragfree.scenario.writer import to_toml
from dragfree.studies import STUDIES, load_settings, study_module


@dataclass
class Result:
    """Every variable of the dataset has ``units`` and ``long_name``. Figures and captions go by file name."""

    dataset: xr.Dataset
    figures: dict[str, Figure] = field(default_factory=dict)
    tables: list[Table] = field(default_factory=list)
    captions: dict[str, str] = field(default_factory=dict)


@dataclass
class Context:
    """Where a study's work runs."""

    executor: Executor
    scratch: Path

    def map(
        self, function: Callable[[Item], Value], items: Iterable[Item], label: str = "running"
    ) -> list[Value]:
        """``function`` of each item, in order, on Dask. For a cluster, both must pickle."""
        return self.executor.map(function, items, label)

    def run(self, scenario: Scenario, until: str = "spectra", name: str = "run", lean: bool = False) -> Run:
        """The pipeline, in a scratch folder. Runs of one ``name`` share the stages that they agree on."""
        return run_on(self.executor, scenario, self.scratch / name, until, lean)


def _announce(change: Change, name: str, settings: Any) -> str | None:
    """Say what is to be replaced, if it differs in its settings, and give those of the stored study."""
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


def _write(result: Result, name: str, settings: Any, folder: Path) -> list[Path]:
    """The files of a study; study.nc, which lists the figures, is the first."""
    text, cited = to_toml(settings), references(used_by_study(name, settings))
    images = {key: png(figure) for key, figure in result.figures.items()}
    attrs = {"study": name, "scenario": text, "figures": json.dumps(list(images)), "references": cited}
    save_dataset(result.dataset, folder / STUDY_FILE, attrs)
    write_text(folder / SETTINGS_FILE, text)
    for key, image in images.items():
        (folder / f"{key}.png").write_bytes(image)
    write_text(
        folder / REPORT_FILE,
        page(
            name,
            STUDIES[name].summary,
            result.tables,
            images,
            text,
            versions(),
            captions=result.captions,
            references=cited,
        ),
    )
    return sorted(folder.iterdir(), key=lambda path: path.name != STUDY_FILE)


def idle_in_study(name: str, settings: Section) -> dict[str, str]:
    """Return the reason for each value that differs from a study's default and has no effect, by its key."""
    usual, unused = load_settings(name), tuple(f"{key}." for key in STUDIES[name].unused)
    keys = [value.key for value in changed_values(settings, usual) if f"{value.key}.".startswith(unused)]
    return idle_with_files(settings.variants(), usual) | dict.fromkeys(
        keys, f"the study {name} has no use for that"
    )


def conduct(name: str, settings: Any, out: Path, executor: Executor, discard: bool = False) -> Result:
    """Run a study into a folder. Its settings are checked before any writing.

    The study that was there is kept for ``undo``, unless ``discard`` is set.
    """
    study = study_module(name)
    require_free(out, "study")
    if isinstance(settings, Scenario):
        require_inputs(settings)
    study.check(settings)
    require_within(to_toml(settings), SIZE_LIMIT, SETTINGS_FILE)
    warn_of_idle(settings, lambda: idle_in_study(name, settings), again=True)
    with changing(out, "study", discard) as change:
        folder, previous = change.folder, _announce(change, name, settings)
        result = study.run(settings, Context(executor, out / WORK))
        with change.staging() as staged:
            files = {folder / path.name: path for path in _write(result, name, settings, staged)}
            outdated = [path for path in results_in(folder, "study") if path not in files]
            if previous is None:
                change.set_aside([folder / STUDY_FILE])
            change.put(files, outdated, settings={folder / SETTINGS_FILE: previous})
        shutil.rmtree(out / WORK, ignore_errors=True)
    return result
