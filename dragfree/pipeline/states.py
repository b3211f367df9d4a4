"""The size and the state of a run's datasets in words, for ``info``, the report and a notebook."""

import math
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

from dragfree.pipeline.folder.claims import WORK, readable_size
from dragfree.pipeline.folder.contents import DATASETS
from dragfree.pipeline.folder.inputs import input_files
from dragfree.stages import STAGES

if TYPE_CHECKING:
    from dragfree.pipeline.results import Run


def run_count(run: "Run") -> int:
    """Return the number of runs in a sweep or an ensemble, or 1."""
    return math.prod(map(len, run.sweep.values())) * max(len(run.seeds), 1)


def _state_of(run: "Run", name: str) -> str:
    """Return, in words, whether a dataset is there and can be trusted."""
    markers = f"{'*/' * bool(run.seeds or run.sweep)}{WORK}/{name}-*/done_*"
    unfinished = run.folder is not None and any(run.folder.glob(markers))
    resumable = "; an unfinished attempt will resume" if unfinished else ""
    if name not in run:
        return "missing" + resumable if name in run.scenario.output.keep else "not in output.keep"
    if name in run.stale:
        return f"stale: {run.stale[name]}{resumable}"
    held, count = run._holdings(name)[0], run_count(run)
    return "up to date" + (
        f" for {held} of {count} {'runs' if run.sweep else 'seeds'}" if held < count else ""
    )


def file_states(run: "Run") -> Iterator[tuple[str, str | None, str]]:
    """Yield the name, size and state of each stage, and of each product that is there."""
    for name in DATASETS:
        if name in run:
            yield name, readable_size(run._holdings(name)[1]), _state_of(run, name)
        elif name in STAGES:
            yield name, None, _state_of(run, name)


def missing_inputs(run: "Run") -> list[str]:
    """Return a sentence for each file that the scenario names and that is not there."""
    paths = (path for path in input_files(run.scenario) if not os.path.isfile(path))
    return [f"The input file {path} is missing, and no stage can be run without it." for path in paths]
