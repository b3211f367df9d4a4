"""An output folder: whose it is, who is writing to it, and whether the disk has room."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from dragfree.errors import InputError, RunError, blaming
from dragfree.pipeline.folder.contents import SCENARIO_FILE, STUDY_FILE, run_folders, stage_path
from dragfree.pipeline.folder.locks import LEASE, LOCK, held
from dragfree.pipeline.storage.store import read_attrs
from dragfree.reading.files import atomic, cause, remove_abandoned_drafts, sync
from dragfree.stages import STAGES

#: Where unfinished files lie.
WORK = ".work"
_MARKER = ".dragfree"
#: What dragfree leaves in a folder that holds no results.
OWN_NAMES = {_MARKER, LOCK, LEASE}


def _kind_by_content(folder: Path) -> str | None:
    """Return the kind of a folder that was copied without its hidden marker."""
    signs = {folder / STUDY_FILE: "study"} | {stage_path(folder, name): "run" for name in STAGES}
    for path, kind in signs.items():
        with suppress(InputError):
            read_attrs(path)
            return kind
    if (folder / SCENARIO_FILE).is_file() and any(map(kind_of, run_folders(folder))):
        return "ensemble"
    return None


def kind_of(folder: Path) -> str | None:
    """Return whether dragfree wrote a "run", an "ensemble" or a "study" here, or None if it did not."""
    marked = (folder / _MARKER).is_file() and (folder / _MARKER).read_text(errors="replace").strip("\0 \r\n")
    return marked or _kind_by_content(folder)


def require_free(folder: Path, kind: str) -> None:
    """Refuse a folder that holds anything but earlier output of this kind."""
    with blaming(f"{folder}: ", OSError):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: is a file, and the output needs a folder")
        found = kind_of(folder)
        others = (
            sorted(p.name for p in folder.iterdir() if p.name not in OWN_NAMES) if folder.exists() else []
        )
    if found is None and others:
        raise InputError(
            f"{folder}: holds files that dragfree did not write, such as {others[0]!r}; choose another"
        )
    if found not in (None, kind):
        raise InputError(f"{folder}: holds dragfree's output of another kind ({found[:20]}); choose another")


@contextmanager
def claim(folder: Path, kind: str) -> Iterator[None]:
    """Hold the folder against other processes, and turn a failure of the disk into one line."""
    require_free(folder, kind)
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(held(folder))
            if not (folder / _MARKER).exists() or kind not in (folder / _MARKER).read_text(errors="replace"):
                (folder / _MARKER).write_text(kind + "\n")
                sync(folder / _MARKER)
        except OSError as error:
            raise InputError(f"{folder}: cannot write here: {cause(error)}") from None
        try:
            remove_abandoned_drafts(folder)
            yield
        except OSError as error:
            raise RunError(
                f"{folder}: {cause(error)}; finished work is kept, and the same command resumes"
            ) from error


def write_text(path: Path, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def readable_size(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.4g} TB"


def free_space(folder: Path) -> int:
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    return int(shutil.disk_usage(existing).free)


def require_room(folder: Path, size: int, advice: str, spare: int = 0) -> None:
    """Refuse ``size`` bytes if the disk has no room for them, even once ``spare`` bytes are freed."""
    if size > (free := free_space(folder) + spare):
        raise InputError(
            f"{folder}: this needs {readable_size(size)} and the disk has {readable_size(free)}; {advice}"
        )
