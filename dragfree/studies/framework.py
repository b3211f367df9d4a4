"""What a study is given, and how its result reaches the disk."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from dragfree.control.launch import in_batches, in_order
from dragfree.display.figures import png
from dragfree.display.page import Illustration, page
from dragfree.display.tables import Table
from dragfree.orbits.idle import idle_with_files
from dragfree.pipeline.results import Run
from dragfree.pipeline.runner import run_on
from dragfree.pipeline.schedule.executor import Executor, Item, Value
from dragfree.pipeline.writing import holding_study, require_study_fits
from dragfree.scenario.citations import references, used_by_study
from dragfree.scenario.fields import Section
from dragfree.scenario.idle import changed_values, warn_of_idle
from dragfree.scenario.keys import keys_of
from dragfree.scenario.model import Scenario
from dragfree.scenario.writer import to_toml
from dragfree.stages import stage, stages_until
from dragfree.studies import STUDIES, load_settings, study_module
from dragfree.versions import versions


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
        """Return ``function`` of each item, in order, computed on Dask. For a cluster, both must pickle."""
        return self.executor.map(function, items, label)

    def map_in_lanes(
        self,
        function: Callable[[list[Item]], Sequence[Value]],
        items: Sequence[Item],
        label: str,
        kinds: Sequence[Hashable] = (),
    ) -> list[Value]:
        """Return a value for each item, from a function that flies up to a flight's worth of one kind."""
        batches = in_batches(kinds or [None] * len(items))
        return in_order(batches, self.map(function, [[items[i] for i in batch] for batch in batches], label))

    def run(self, scenario: Scenario, until: str = "spectra", name: str = "run", lean: bool = False) -> Run:
        """Run the pipeline in a scratch folder. Runs of one ``name`` share the stages that they agree on."""
        return run_on(self.executor, scenario, self.scratch / name, until, lean)


def scenario_in(settings: Scenario) -> Scenario:
    """Return the scenario within a study's settings, without the study's own keys."""
    return Scenario(**settings.model_dump(include=set(Scenario.model_fields), exclude_none=True))


def check_stages(scenario: Scenario, until: str = "spectra") -> None:
    """Refuse a scenario that one of the stages up to ``until`` would refuse."""
    for name in stages_until(until):
        stage(name).layout(scenario)


def idle_in_study(name: str, settings: Section) -> dict[str, str]:
    """Return the reason for each value that differs from a study's default and has no effect, by its key."""
    usual, entry = load_settings(name), STUDIES[name]
    by_role = [
        key.name for key in keys_of() if key.role in entry.unused and not key.name.startswith(entry.used)
    ]
    unused = tuple(f"{key}." for key in (*entry.unused, *by_role) if isinstance(key, str))
    keys = [value.key for value in changed_values(settings, usual) if f"{value.key}.".startswith(unused)]
    return idle_with_files(settings.variants(), usual) | dict.fromkeys(
        keys, f"the study {name} has no use for that"
    )


def conduct(name: str, settings: Section, out: Path, executor: Executor, discard: bool = False) -> Result:
    """Run a study into a folder. Its settings are checked before any writing.

    The study that was there is kept for ``undo``, unless ``discard`` is set.
    """
    study = study_module(name)
    study.check(settings)
    require_study_fits(out, settings)
    warn_of_idle(settings, lambda: idle_in_study(name, settings), again=True)
    with holding_study(out, name, settings, discard) as held:
        result = study.run(settings, Context(executor, held.scratch))
        cited = references(used_by_study(name, settings))
        images = {key: png(figure) for key, figure in result.figures.items()}
        shown = {key: Illustration(image, result.captions.get(key, "")) for key, image in images.items()}
        summary = STUDIES[name].summary
        report = page(name, summary, result.tables, shown, to_toml(settings), versions(), references=cited)
        held.save(result.dataset, {"references": cited}, images, report)
    return result
