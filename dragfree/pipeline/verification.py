"""Checking all the stored data of a folder."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from dragfree.errors import InputError, command
from dragfree.pipeline.folder.advice import update_command
from dragfree.pipeline.folder.claims import kind_of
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
from dragfree.pipeline.results import require_settled
from dragfree.pipeline.storage.checkpoint import is_damaged
from dragfree.pipeline.storage.checksums import describe, find_damage
from dragfree.pipeline.storage.store import read_attrs
from dragfree.reading.files import DamagedError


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
    """One for each dataset and kept input of a run, an ensemble or a study, as it is checked."""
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


def cure(folder: Path, damaged: list[Path]) -> str:
    """The command that redoes these files, or "" if there is none."""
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
    if damaged := [verdict for verdict in found if verdict.damaged]:
        more = f"; and {len(damaged) - 8} more files" if len(damaged) > 8 else ""
        line = cure(folder, [verdict.path for verdict in damaged])
        ending = f". To redo it: {line}" if line else ". Repeat the command that made it"
        raise InputError("; ".join(verdict.text for verdict in damaged[:8]) + more + ending)
