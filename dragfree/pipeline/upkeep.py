"""Looking after a folder: checking its data, describing it in words, and undoing its last change."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from dragfree.errors import InputError, command
from dragfree.pipeline.folder.advice import run_command, update_command
from dragfree.pipeline.folder.change import spare_bytes
from dragfree.pipeline.folder.claims import kind_of, readable_size
from dragfree.pipeline.folder.contents import (
    CHECKPOINT_FILE,
    DATASETS,
    SETTINGS_FILE,
    STUDY_FILE,
    kept_inputs,
    members,
    results_in,
)
from dragfree.pipeline.folder.inputs import is_intact
from dragfree.pipeline.folder.journal import Journal
from dragfree.pipeline.folder.undo import Undone, undo
from dragfree.pipeline.results import Run, open_lazily, require_settled
from dragfree.pipeline.states import file_states, missing_inputs, run_count
from dragfree.pipeline.storage.checkpoint import is_damaged
from dragfree.pipeline.storage.checksums import describe, find_damage
from dragfree.pipeline.storage.store import read_attrs
from dragfree.reading.files import DamagedError
from dragfree.scenario.values import as_text
from dragfree.stages import STAGES

__all__ = [
    "describe_undo",
    "file_states",
    "inventory",
    "notices",
    "require_readable",
    "require_sound",
    "undo",
    "verdicts",
    "verify",
]


class Verdict(NamedTuple):
    path: Path
    damaged: bool
    #: A line that names the file, and says what was checked and found.
    text: str


def _check_dataset(path: Path) -> Verdict:
    try:
        found = find_damage(path)
    except DamagedError as error:
        return Verdict(path, True, str(error))
    if found is None:
        return Verdict(
            path, False, f"{path}: has no checksums; it is of full length and all of it can be read"
        )
    return Verdict(path, bool(found), f"{path}: {describe(found, 20) if found else 'matches its checksums'}")


def verdicts(folder: Path) -> Iterator[Verdict]:
    """Yield a verdict on each dataset and kept input of a run, an ensemble or a study, as it is checked."""
    require_settled(folder)
    paths = results_in(folder, kind_of(folder) or "run")
    if not any(path.suffix == ".nc" for path in paths):
        raise InputError(f"{folder}: holds no datasets of dragfree")
    for path in paths:
        if path in kept_inputs(path.parent.parent):
            sound = is_intact(path)
            yield Verdict(
                path, not sound, f"{path}: {'matches its digest' if sound else 'damaged, or edited'}"
            )
        elif path.name == CHECKPOINT_FILE:
            if is_damaged(path):
                yield Verdict(path, True, f"{path}: damaged; it is needed only to extend the run")
        elif path.suffix == ".nc":
            yield _check_dataset(path)


def _cure(folder: Path, damaged: list[Path]) -> str:
    """Return the command that redoes these files, or "" if there is none."""
    if folder / STUDY_FILE in damaged:
        with suppress(InputError, KeyError):
            name = read_attrs(folder / STUDY_FILE)["study"]
            return command("study", name, "-o", folder, "--settings", folder / SETTINGS_FILE)
    faults: dict[Path, list[str]] = {}
    for path in damaged:
        if path.stem in DATASETS:
            faults.setdefault(path.parent, []).append(path.stem)
        elif path.name == CHECKPOINT_FILE:
            faults.setdefault(path.parent, []).append("dynamics")
    return update_command(folder, list(members(folder)), faults)


def verify(dir: str | Path) -> list[str]:
    """Check a folder's data against their checksums.

    Args:
        dir: The folder of a run, an ensemble, a sweep or a study.

    Returns:
        A line for each file, on what was checked.

    Raises:
        InputError: A file is damaged. The message names the files and spans.
    """
    found = list(verdicts(Path(dir)))
    require_sound(Path(dir), found)
    return [verdict.text for verdict in found]


def require_sound(folder: Path, found: list[Verdict]) -> None:
    """Refuse a folder in which damage was found, and name the command that repairs it."""
    if damaged := [verdict for verdict in found if verdict.damaged]:
        more = f"; and {len(damaged) - 8} more files" if len(damaged) > 8 else ""
        line = _cure(folder, [verdict.path for verdict in damaged])
        ending = f". To redo it: {line}" if line else ". Repeat the command that made it"
        raise InputError("; ".join(verdict.text for verdict in damaged[:8]) + more + ending)


def require_readable(run: Run) -> None:
    """Refuse a run with a dataset that cannot be opened, and name the command that repairs it."""
    try:
        for path in (path for name in run.stale for path in run.paths(name).values()):
            read_attrs(path)
    except DamagedError as error:
        raise DamagedError(f"{error}. To redo it: {run.update_command}") from None


def _variables(path: Path) -> list[str]:
    with open_lazily(path, ["time"]) as dataset:
        return [
            f"    {name:<27}{variable.attrs.get('units', ''):<9}"
            + ", ".join(f"{dim}: {size}" for dim, size in variable.sizes.items())
            for name, variable in dataset.variables.items()
            if variable.dims != (name,)
        ]


def inventory(folder: Path) -> str:
    """Return the stages, variables and sizes of a folder as text, with what is stale or can be undone."""
    require_readable(run := Run(folder))
    scenario = run.scenario
    seeds = f"{len(run.seeds)} seeds" if run.seeds else f"seed {scenario.seed}"
    lines = [f"{folder}: {scenario.duration:g} s, {seeds}, solver {scenario.dynamics.solver}"]
    lines += [f"sweep of {key}: {', '.join(map(as_text, labels))}" for key, labels in run.sweep.items()]
    for name, size, state in file_states(run):
        lines.append(f"{name + '.nc':<14}{size or '':>8}  {state}")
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


def notices(run: Run) -> list[str]:
    """Return a sentence on each thing that a report of this folder lacks, and on how to make up for it."""
    lines = [f"{name}.nc is stale and is left out: {reason}." for name, reason in run.stale.items()]
    runs, kept = run_count(run) - len(run.failed), run.scenario.output.keep
    if missing := [name for name in STAGES if name in kept and len(run.paths(name)) < runs]:
        some = " for some runs" if run.sweep else " for some seeds" * bool(run.seeds)
        lines.append(f"Missing{some}: {', '.join(missing)}.")
    if lines:
        lines[-1] += f" To update: {run.update_command or run_command(run.folder, run.seeds)}"
    lines += missing_inputs(run)
    if run.failed:
        at, why = next(iter(run.failed.items()))
        lines.append(f"Runs that failed: {len(run.failed)}. The first, at {at}: {why}")
    return lines


def describe_undo(folder: Path, done: Undone, redo: bool) -> str:
    """Return what an undo has done, and the command that may follow it."""
    if done.summary is None:
        return (
            f"{folder}: the last command stopped before it replaced anything; the results are as they were."
        )
    if done.scenario_only:
        again = run_command(folder, members(folder))
        return f"{folder}: has its old scenario back, but not all of its data. To make them again: {again}"
    back = command("undo", folder, *["--redo"] * (not redo))
    return f"{folder}: {'redone' if redo else 'undone'}: {done.summary}. To reverse this: {back}"
