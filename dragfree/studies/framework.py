"""What a study is given, and how its result reaches the disk."""

import shutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from dragfree.files import atomic
from dragfree.pipeline.datasets import save_dataset
from dragfree.pipeline.executor import Executor, Item, Value
from dragfree.pipeline.folder import claim, require_free, write_text
from dragfree.pipeline.results import Run
from dragfree.pipeline.runner import run_on
from dragfree.pipeline.store import versions
from dragfree.reporting.figures import png
from dragfree.reporting.page import page
from dragfree.reporting.tables import Table
from dragfree.scenario.model import Scenario
from dragfree.scenario.writer import to_toml
from dragfree.studies import STUDIES, study_module


@dataclass
class Result:
    """Every variable of the dataset has ``units`` and ``long_name``. Figures are keyed by file name."""

    dataset: xr.Dataset
    figures: dict[str, Figure] = field(default_factory=dict)
    tables: list[Table] = field(default_factory=list)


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

    def run(self, scenario: Scenario, until: str = "spectra", name: str = "run") -> Run:
        """The pipeline, in a scratch folder. Runs of one ``name`` share the stages that they agree on."""
        return run_on(self.executor, scenario, self.scratch / name, until)


def conduct(name: str, settings: Any, out: Path, executor: Executor) -> Result:
    """Run a study into a folder. A module's ``check(settings)``, if it has one, runs before any writing."""
    module = study_module(name)
    require_free(out, "study")
    if hasattr(module, "check"):
        module.check(settings)
    with claim(out, "study"):
        scratch = out / ".work"
        result: Result = module.run(settings, Context(executor, scratch))
        text, images = to_toml(settings), {key: png(figure) for key, figure in result.figures.items()}
        save_dataset(result.dataset, out / "study.nc", {"study": name, "scenario": text})
        write_text(out / "settings.toml", text)
        for key, image in images.items():
            with atomic(out / f"{key}.png") as draft:
                draft.write_bytes(image)
        write_text(out / "report.html", page(name, STUDIES[name], result.tables, images, text, versions()))
        shutil.rmtree(scratch, ignore_errors=True)
    return result
