"""A run's folder described in words."""

import math
import os
from pathlib import Path

from dragfree.errors import command
from dragfree.pipeline.folder.change import size_on_disk, spare_bytes
from dragfree.pipeline.folder.claims import WORK, readable_size
from dragfree.pipeline.folder.contents import PRODUCTS
from dragfree.pipeline.folder.inputs import input_files
from dragfree.pipeline.folder.journal import Journal
from dragfree.pipeline.grid.members import as_text
from dragfree.pipeline.results import Run, open_lazily
from dragfree.pipeline.storage.store import read_attrs
from dragfree.reading.files import DamagedError
from dragfree.stages import STAGES


def state_of(run: Run, name: str) -> str:
    """Whether a dataset is there and can be trusted."""
    unfinished = any(run.folder.glob(f"{'*/' * bool(run.seeds or run.sweep)}{WORK}/{name}-*/done_*"))
    resumable = "; an unfinished attempt will resume" if unfinished else ""
    if name not in run:
        return "missing" + resumable if name in run.scenario.output.keep else "not in output.keep"
    if name in run.stale:
        return f"stale: {run.stale[name]}{resumable}"
    held, count = len(run.paths(name)), math.prod(map(len, run.sweep.values())) * max(len(run.seeds), 1)
    return "up to date" + (
        f" for {held} of {count} {'runs' if run.sweep else 'seeds'}" if held < count else ""
    )


def size_of(run: Run, name: str) -> str:
    return readable_size(size_on_disk(run.paths(name).values()))


def require_readable(run: Run) -> None:
    """Refuse a run with a dataset that cannot be opened, and name the command that repairs it."""
    try:
        for path in (path for name in run.stale for path in run.paths(name).values()):
            read_attrs(path)
    except DamagedError as error:
        raise DamagedError(f"{error}. To redo it: {run.update_command}") from None


def missing_inputs(run: Run) -> list[str]:
    """Return a sentence for each file that the scenario names and that is not there."""
    paths = (path for path in input_files(run.scenario) if not os.path.isfile(path))
    return [f"The input file {path} is missing, and no stage can be run without it." for path in paths]


def _variables(path: Path) -> list[str]:
    with open_lazily(path, ["time"]) as dataset:
        return [
            f"    {name:<27}{variable.attrs.get('units', ''):<9}"
            + ", ".join(f"{dim}: {size}" for dim, size in variable.sizes.items())
            for name, variable in dataset.variables.items()
            if variable.dims != (name,)
        ]


def inventory(folder: Path) -> str:
    require_readable(run := Run(folder))
    scenario = run.scenario
    seeds = f"{len(run.seeds)} seeds" if run.seeds else f"seed {scenario.seed}"
    lines = [f"{folder}: {scenario.duration:g} s, {seeds}, solver {scenario.dynamics.solver}"]
    lines += [f"sweep of {key}: {', '.join(map(as_text, labels))}" for key, labels in run.sweep.items()]
    for name in (*STAGES, *(product for product in PRODUCTS if product in run)):
        lines.append(
            f"{name + '.nc':<14}{size_of(run, name) if name in run else '':>8}  {state_of(run, name)}"
        )
        if name in run:
            lines += _variables(next(iter(run.paths(name).values())))
    lines += missing_inputs(run)
    lines += [f"Failed at {member}: {reason}" for member, reason in run.failed.items()]
    if run.stale:
        lines.append(f"To update: {run.update_command}")
    if journal := Journal.load(folder):
        back, size = command("undo", folder, *["--redo"] * journal.undone), readable_size(spare_bytes(folder))
        lines.append(f"Other results are kept, in {size} ({journal.summary}). To get them back: {back}")
    return "\n".join(line.rstrip() for line in lines)
