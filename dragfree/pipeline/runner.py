"""Running a scenario, an ensemble or a sweep into a folder."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dragfree.constellation import TELEMETRY_RATE
from dragfree.errors import InputError
from dragfree.orbits.idle import idle_with_files
from dragfree.pipeline.folder.change import changing, spare_bytes
from dragfree.pipeline.folder.claims import require_room
from dragfree.pipeline.folder.contents import SCENARIO_FILE
from dragfree.pipeline.folder.inputs import require_inputs, with_originals
from dragfree.pipeline.folder.provenance import identity
from dragfree.pipeline.grid.ensemble import run_grid
from dragfree.pipeline.grid.request import Sweep, grid_for, idle_in_grid
from dragfree.pipeline.results import Run, stored_scenario
from dragfree.pipeline.schedule.execution import execute, less_room
from dragfree.pipeline.schedule.executor import Executor
from dragfree.pipeline.schedule.plan import Plan
from dragfree.scenario.idle import warn_of_idle
from dragfree.scenario.model import Scenario
from dragfree.stages import STAGES, stages_until

if TYPE_CHECKING:
    from distributed import Client

_LOG = logging.getLogger("dragfree")


def _run_folder(
    scenario: Scenario,
    folder: Path,
    stages: Sequence[str],
    executor: Executor,
    *,
    redo: bool = False,
    discard: bool = False,
    quiet: bool = False,
) -> None:
    """Make one run. A new folder is made once the plan stands, and an old one is locked before it is read."""
    require_inputs(scenario)
    plan = None
    if not folder.exists():
        plan = Plan(scenario, folder, stages, redo)
        require_room(folder, plan.bytes, less_room(scenario))
    with changing(folder, "run", discard, quiet) as change:
        if plan is None or (folder / SCENARIO_FILE).exists():
            plan = Plan(scenario, folder, stages, redo)
        executor.require_shared(plan.folder)
        spare = spare_bytes(folder) + sum(path.stat().st_size for path in plan.replaced)
        require_room(folder, plan.bytes, less_room(scenario), spare)
        skipped = [name for name in stages if name in scenario.output.keep and name not in plan.pending]
        if skipped and not quiet:
            _LOG.info("Up to date: %s.", ", ".join(skipped))
        if plan.supersedes:
            change.begin(plan.supersedes, identity(scenario), plan.stale_files)
        execute([plan], change, executor, "running")


def run_on(
    executor: Executor, scenario: Scenario, out: Path, until: str = "spectra", lean: bool = False
) -> Run:
    """Run a scenario on an executor that is already open, for scratch work: keep and say nothing.

    Every stage is written, at the full rate, for the caller to read, unless the run is to be as ``lean``
    as its scenario says.
    """
    if not lean:
        scenario = scenario.replace({"output.keep": list(STAGES), "output.rate": TELEMETRY_RATE})
    _run_folder(scenario, out, stages_until(until), executor, discard=True, quiet=True)
    return Run(out)


def run(
    scenario: Scenario | str | Path,
    out: str | Path | None = None,
    *,
    until: str = "spectra",
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    seeds: Iterable[int] | None = None,
    progress: bool = False,
    discard: bool = False,
    sweep: Sweep | None = None,
) -> Run:
    """Simulate a scenario, from the orbits to the spectra of TDI, and open the results.

    Stages that are up to date and sound are skipped, and unfinished ones resume. A finished run that differs
    only in being shorter is extended. Results that are replaced are kept for ``undo``.

    Args:
        scenario: A ``Scenario``, the path of a TOML file, or presets, such as "mission+end-to-end".
        out: The folder for the results. With none they are held in memory, if they fit, and nothing is
            written.
        until: The last stage: "orbits", "frames", "dynamics", "beatnotes", "tdi" or "spectra".
        workers: The number of local threads.
        scheduler: The address or the client of a Dask cluster, in place of those threads. It needs ``out``.
        seeds: One run is made with each, and the result is an ensemble.
        progress: Whether to show progress bars.
        discard: Delete the results that are replaced, and keep nothing for ``undo``.
        sweep: Lists of values by dotted key, such as ``{"noise.laser": [30, 300]}``. Every combination is
            run, and those that fail are in ``Run.failed``.

    Returns:
        A ``Run``, with a dataset for each stage that is kept; docs/reference/datasets.md lists their
        variables.

    Raises:
        InputError: A setting, a file or the folder is unfit. This comes before any long work.
        RunError: The run, a seed of an ensemble or every point of a sweep failed.
    """
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    stages = stages_until(until)
    if out is not None:
        scenario = with_originals(scenario, Path(out))
    grid = grid_for(scenario, seeds, sweep)
    warn_of_idle(scenario, lambda: idle_in_grid(scenario, grid), again=True)
    if out is None and scheduler is not None:
        raise InputError("scheduler: its workers pass their data through a folder; give one as out")
    with Executor(workers, scheduler, progress) as executor:
        if out is None:
            from dragfree.pipeline.in_memory import run_in_memory  # xarray is slow to import

            return run_in_memory(scenario, stages, executor, grid)
        if grid:
            run_grid(scenario, Path(out), stages, executor, grid, discard)
        else:
            _run_folder(scenario, Path(out), stages, executor, discard=discard)
    return Run(out)


def redo_stage(
    name: str, folder: Path, changes: dict[str, object], executor: Executor, discard: bool = False
) -> None:
    """Run one stage of an existing run again, perhaps with other settings."""
    stages_until(name)
    scenario = stored_scenario(folder, changes, single=True)
    if changes:
        warn_of_idle(scenario, lambda: idle_with_files([scenario], stored_scenario(folder)))
    _run_folder(scenario, folder, [name], executor, redo=True, discard=discard)
