"""Bringing back the results that the last command replaced."""

import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dragfree.errors import InputError, command
from dragfree.pipeline.folder.claims import OWN_NAMES, WORK, claim, kind_of
from dragfree.pipeline.folder.contents import INPUTS, results_in, run_folders
from dragfree.pipeline.folder.journal import Journal, attempt_marker, files_under, forget, move
from dragfree.reading.files import sync


class Undone(NamedTuple):
    """What ``undo`` has taken back."""

    #: What the command had changed; None if it stopped before it replaced anything.
    summary: str | None
    #: Whether there had been no room to keep more than the scenario.
    scenario_only: bool = False


def _drop_drafts(home: Path) -> None:
    shutil.rmtree(home / WORK, ignore_errors=True)
    with suppress(OSError):
        (home / INPUTS).rmdir()


def tidy_run(home: Path) -> None:
    """Remove the drafts of a member of an ensemble, and its folder if nothing else is left."""
    _drop_drafts(home)
    if {path.name for path in home.iterdir()} <= OWN_NAMES:
        shutil.rmtree(home, ignore_errors=True)


def _tidy(folder: Path) -> None:
    """Remove the drafts of the generation that left, and the folders that it alone used."""
    for home in run_folders(folder):
        tidy_run(home)
    _drop_drafts(folder)


def finish_swap(journal: Journal) -> None:
    """Exchange the two generations, from wherever that was left."""
    folder, swapped = journal.folder, replace(journal, undone=not journal.undone)
    if journal.state == "leaving":
        for name in journal.leaving:
            if (folder / name).exists():
                move(folder / name, swapped.kept / name)
        sync(folder)
        journal.state = "returning"
        journal.save()
    for path in files_under(journal.kept):
        move(path, folder / path.relative_to(journal.kept))
    sync(folder)
    shutil.rmtree(journal.gone, ignore_errors=True)
    for member in run_folders(folder):
        forget(member)
    _tidy(folder)
    replace(swapped, state="done", files=journal.present, present=[], leaving=[]).save()


def _start_swap(journal: Journal, kind: str) -> None:
    earlier = set(journal.files)
    journal.present = [journal.name_of(path) for path in results_in(journal.folder, kind)]
    returning = {path.relative_to(journal.kept).as_posix() for path in files_under(journal.kept)}
    later = {name for name in journal.present if name not in earlier or journal.accounts_for(name)}
    journal.state, journal.leaving = "leaving", sorted(later | returning)
    journal.save()


def undo(dir: str | Path, *, redo: bool = False) -> Undone:
    """Bring back the results that the last command replaced in a folder.

    Repeating it never swaps back, so it is safe to repeat after an interruption.

    Args:
        dir: The folder of a run or a study.
        redo: Bring back what ``undo`` itself replaced.

    Returns:
        An ``Undone``, which says what that command had changed.

    Raises:
        InputError: No other results are kept, or they have been brought back already.
    """
    folder = Path(dir)
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if not (kind := kind_of(folder)):
        raise InputError(f"{folder}: holds no results of dragfree")
    with claim(folder, kind):
        if attempt_marker(folder).exists() and not redo:
            _tidy(folder)
            return Undone(None)
        journal = Journal.load(folder)
        if journal and journal.swapping and journal.undone != redo:
            finish_swap(journal)
            journal = Journal.load(folder)
        if journal is None or (redo and not journal.undone):
            raise InputError(f"{folder}: nothing to {'redo' if redo else 'undo'}: no other results are kept")
        if journal.undone and not redo:
            again = command("undo", folder, "--redo")
            raise InputError(f"{folder}: already undone; for the later results, use: {again}")
        scenario_only = any(path.suffix == ".nc" for path in files_under(journal.gone))
        if not journal.swapping:
            _start_swap(journal, kind)
        finish_swap(journal)
        attempt_marker(folder).unlink(missing_ok=True)
        return Undone(journal.summary, scenario_only)
