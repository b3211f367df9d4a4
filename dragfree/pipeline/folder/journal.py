"""The one earlier generation of a folder's results, and the record that lets any step be taken up again.

``.undo/journal.json`` lists the files that the folder had then. Those that have since been replaced lie in
``.undo/before``, under their own names; for those that there was no room to keep, ``.undo/gone`` has an
empty file. Files move only by renaming, so a process may be killed at any moment.
"""

import json
import shutil
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal, Self

from dragfree.errors import InputError
from dragfree.pipeline.folder.claims import write_text
from dragfree.pipeline.storage.handles import unshare_handles
from dragfree.reading.files import sync

UNDO = ".undo"
_JOURNAL = "journal.json"


def attempt_marker(folder: Path) -> Path:
    """Return the file that is there from when a command sets out to replace results until it first does."""
    return folder / UNDO / "attempt"


def files_under(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if not path.is_dir())


def move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)
    unshare_handles(target)


def forget(folder: Path) -> None:
    """Delete the earlier generation. The journal goes first, so that no half of it is ever restored."""
    (folder / UNDO / _JOURNAL).unlink(missing_ok=True)
    for part in (folder / UNDO).glob("*/"):
        shutil.rmtree(part)


@dataclass
class Journal:
    folder: Path
    #: "changing" until a command has finished; an undo goes through "leaving" and "returning".
    state: Literal["changing", "done", "leaving", "returning"]
    #: The files of the generation that is kept, relative to the folder.
    files: list[str]
    #: What tells the two generations apart, and a digest of the settings of the later one.
    summary: str
    aim: str
    #: Whether the folder holds the earlier generation again, and ``.undo/after`` the later one.
    undone: bool = False
    #: During an undo: the files of the generation that gives way, and those of them that move.
    present: list[str] = field(default_factory=list)
    leaving: list[str] = field(default_factory=list)

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        path = folder / UNDO / _JOURNAL
        try:
            journal = cls(folder, **json.loads(path.read_bytes()))
            if any(Path(name).is_absolute() or ".." in Path(name).parts for name in journal.leaving):
                raise ValueError
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        except (ValueError, TypeError):
            raise InputError(
                f"{path}: damaged; take what you need from its folder, and delete that"
            ) from None
        return journal

    def save(self) -> None:
        (self.folder / UNDO).mkdir(exist_ok=True)
        fields = {key: value for key, value in asdict(self).items() if key != "folder"}
        write_text(self.folder / UNDO / _JOURNAL, json.dumps(fields))
        sync(self.folder / UNDO)

    @property
    def swapping(self) -> bool:
        return self.state in ("leaving", "returning")

    @property
    def kept(self) -> Path:
        return self.folder / UNDO / ("after" if self.undone else "before")

    @property
    def gone(self) -> Path:
        return self.folder / UNDO / "gone"

    def name_of(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def accounts_for(self, name: str) -> bool:
        """Return whether the kept generation's file of this name has left the folder."""
        return (self.kept / name).exists() or (self.gone / name).exists()

    def mark_gone(self, name: str) -> None:
        (self.gone / name).parent.mkdir(parents=True, exist_ok=True)
        (self.gone / name).touch()
