"""An output folder: whose it is, who is writing to it, and whether the disk has room."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from dragfree.errors import InputError, RunError
from dragfree.files import atomic

_MARKER, _LOCK = ".dragfree", ".dragfree-lock"
#: The file by which a copy of a folder is known when its hidden marker was left behind.
_SIGNATURES = {"run": "orbits.nc", "study": "study.nc"}


def kind_of(folder: Path) -> str | None:
    """Whether dragfree wrote a "run", an "ensemble" or a "study" here."""
    if (folder / _MARKER).is_file():
        return (folder / _MARKER).read_text(errors="replace").strip() or None
    for kind, name in _SIGNATURES.items():
        if (folder / name).is_file():
            from dragfree.pipeline.store import read_attrs

            try:
                read_attrs(folder / name)
            except InputError:
                return None
            return kind
    return None


def require_free(folder: Path, kind: str) -> None:
    """Refuse a folder that holds anything but earlier output of this kind."""
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: is a file, and the output needs a folder")
        found = kind_of(folder)
        others = (
            sorted(p.name for p in folder.iterdir() if p.name not in (_MARKER, _LOCK))
            if folder.exists()
            else []
        )
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    if found is None and others:
        raise InputError(
            f"{folder}: holds files that dragfree did not write, such as {others[0]!r}; choose another"
        )
    if found not in (None, kind):
        raise InputError(f"{folder}: holds dragfree's output of another kind ({found[:20]}); choose another")


@contextmanager
def claim(folder: Path, kind: str) -> Iterator[None]:
    """Hold the folder against other processes. The system lifts the lock if this one dies."""
    require_free(folder, kind)
    lock = FileLock(folder / _LOCK, timeout=0, mode=0o666)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
        if not (folder / _MARKER).exists() or kind_of(folder) is None:
            (folder / _MARKER).write_text(kind + "\n")
    except Timeout:
        raise InputError(
            f"{folder}: another dragfree is writing here; wait for it, or choose another"
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot write here: {error.strerror}") from None
    try:
        for draft in folder.glob(".draft-*"):
            draft.unlink()
        yield
    except OSError as error:
        reason = error.strerror or error
        raise RunError(
            f"{folder}: {reason}; finished chunks are kept, and the same command resumes"
        ) from error
    finally:
        lock.release()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")


def readable_size(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.4g} TB"


def require_room(folder: Path, size: int, advice: str) -> None:
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    free = shutil.disk_usage(existing).free
    if size > free:
        raise InputError(
            f"{folder}: this needs {readable_size(size)} and the disk has {readable_size(free)}; {advice}"
        )
