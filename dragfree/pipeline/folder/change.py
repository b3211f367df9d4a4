"""One command's change to an output folder. Every result enters through it, and none is lost by it."""

import filecmp
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from dragfree.errors import LOG, InputError, command
from dragfree.pipeline.folder.claims import WORK, claim, free_space, readable_size, require_room
from dragfree.pipeline.folder.contents import REPORT_FILE, results_in
from dragfree.pipeline.folder.journal import UNDO, Journal, attempt_marker, files_under, forget, move
from dragfree.pipeline.folder.undo import finish_swap
from dragfree.reading.files import atomic, sync


def notice(text: str) -> None:
    """Log a warning, so that a notebook shows it. The command prints it with its results."""
    LOG.warning("%s", text, extra={"notice": True})


def size_on_disk(paths: Iterable[Path]) -> int:
    """Return the bytes that these files take. One that has several names counts once."""
    states = (path.stat() for path in paths if path.exists())
    return sum({(state.st_dev, state.st_ino): state.st_size for state in states}.values())


def spare_bytes(folder: Path) -> int:
    """Return the bytes of the earlier generation, which gives way when the disk is short."""
    return size_on_disk(files_under(folder / UNDO))


class Change:
    """A change to a folder, whose old results stay until they are replaced, and are then kept for ``undo``.

    A command that follows an unfinished one goes on with its generation, so that ``undo`` brings back the
    last results that were whole. With ``discard``, nothing is kept.
    """

    def __init__(self, folder: Path, kind: str, discard: bool = False, quiet: bool = False) -> None:
        self.folder, self._shown, self._kind = folder.absolute(), folder, kind
        self._discard, self._quiet, self._no_room = discard, quiet, False
        if (journal := Journal.load(self.folder)) and journal.swapping:
            finish_swap(journal)
            journal = Journal.load(self.folder)
        self._journal = journal
        #: Whether this command replaces results, as opposed to adding some.
        self.replacing = journal is not None and journal.state == "changing"
        self._continues, self._announced = self.replacing, False
        self._summary = self._aim = ""
        self._earlier: set[str] | None = None
        self.marked = False

    def begin(self, summary: str, aim: str = "", stale: Sequence[Path] = ()) -> None:
        """Say that results are to be replaced, and why.

        ``stale`` are the files to replace, if all are stale. Where the last command, with the same ``aim``,
        left them so, they join the results that it replaced.
        """
        if self._announced:
            return
        self.replacing, self._announced, self._summary, self._aim = True, True, summary, aim
        if (last := self._journal) and stale and last.aim == aim and not last.undone:
            names = {last.name_of(path) for path in stale}
            self._continues |= names <= set(last.files) and not any(map(last.accounts_for, names))
        if not (self._continues or attempt_marker(self.folder).exists()):
            (self.folder / UNDO).mkdir(exist_ok=True)
            attempt_marker(self.folder).touch()
            self.marked = True
        if not self._quiet:
            back = "" if self._discard else f" To get them back: {command('undo', self._shown)}"
            notice(f"Replacing results in {self._shown}: {summary}.{back}")

    def make_room(self, size: int, replaced: Sequence[Path], advice: str) -> bool:
        """See that ``size`` bytes fit, and return whether the files ``replaced`` must first be cleared."""
        if self._discard or (size > free_space(self.folder) and (self.replacing or replaced)):
            require_room(self._shown, size, advice, spare_bytes(self.folder) + size_on_disk(replaced))
            if self._discard or not (self._continues or self._earlier is not None):
                forget(self.folder)
                self._journal = None
        if size <= free_space(self.folder):
            return False
        if not (self.replacing or replaced):
            require_room(self._shown, size, advice)
        if not (self._discard or self._no_room):
            self._no_room = True
            LOG.warning(
                "%s: the new results need %s and the disk has %s, so the old ones cannot stay beside them; "
                "only their scenario is kept.",
                *(self._shown, readable_size(size), readable_size(free_space(self.folder))),
            )
            self.replacing = True
            journal = self._opened()
            for path in files_under(journal.kept):
                if path.suffix == ".nc":
                    journal.mark_gone(path.relative_to(journal.kept).as_posix())
                    path.unlink()
        return True

    def _opened(self, also: Iterable[Path] = ()) -> Journal:
        """Return the journal of the generation that is being replaced, which the first call starts."""
        if self._earlier is None or self._journal is None:
            if self._continues and self._journal:
                self._journal.state, self._journal.aim = "changing", self._aim or self._journal.aim
            else:
                forget(self.folder)
                present = {*results_in(self.folder, self._kind), *(path for path in also if path.exists())}
                files = sorted(path.relative_to(self.folder).as_posix() for path in present)
                self._journal = Journal(self.folder, "changing", files, self._summary, self._aim)
            self._journal.save()
            attempt_marker(self.folder).unlink(missing_ok=True)
            self._earlier = set(self._journal.files)
        return self._journal

    def _place_to_keep(self, path: Path) -> Path | None:
        """Return where a file goes, if it is of the earlier generation and that has not had it yet."""
        if self._discard or not self.replacing:
            return None
        journal = self._opened()
        name = journal.name_of(path)
        if name not in (self._earlier or ()) or journal.accounts_for(name):
            return None
        if not path.exists() or (self._no_room and path.suffix == ".nc"):
            journal.mark_gone(name)
            return None
        (journal.kept / name).parent.mkdir(parents=True, exist_ok=True)
        return journal.kept / name

    def clear(self, paths: Iterable[Path]) -> None:
        """Take files out of the folder."""
        for path in paths:
            if place := self._place_to_keep(path):
                path.replace(place)
            path.unlink(missing_ok=True)

    def set_aside(self, damaged: Iterable[Path]) -> None:
        """Take out files that are to be made again as they were, which costs no generation."""
        for path in damaged:
            if path.exists() and not (self._discard or self._no_room):
                move(path, self.folder / UNDO / "damaged" / path.relative_to(self.folder))
            path.unlink(missing_ok=True)

    def keep_as(self, path: Path, text: str | None = None) -> None:
        """Keep a copy of a settings file that is about to be rewritten, or ``text`` in its place.

        The text is for a file that the user has edited, which no longer describes the old results.
        """
        if place := self._place_to_keep(path):
            with atomic(place, beside=self.folder / path.name) as draft:
                draft.write_bytes(path.read_bytes() if text is None else text.encode())

    def put(
        self,
        incoming: Mapping[Path, Path],
        outdated: Sequence[Path] = (),
        summary: str = "",
        settings: Mapping[Path, str | None] | None = None,
    ) -> None:
        """Give finished files their names; ``incoming`` has each by that name.

        If that replaces anything, the report and the files that it makes ``outdated`` go too.
        ``settings`` are as for ``keep_as``.
        """
        replaced = [
            path for path, new in incoming.items() if path.exists() and not filecmp.cmp(path, new, False)
        ]
        if replaced:
            self.begin(summary or f"{replaced[0].name} is made again")
            if not self._discard:
                self._opened(also=replaced)
            for path, text in (settings or {}).items():
                self.keep_as(path, text)
            reports = [home / REPORT_FILE for home in {self.folder, *(path.parent for path in replaced)}]
            self.clear([*outdated, *reversed(replaced), *(path for path in reports if path not in incoming)])
        for path, new in incoming.items():
            if not path.exists():
                self._place_to_keep(path)
            sync(new)
            move(new, path)
        for home in {path.parent for path in incoming}:
            sync(home)

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """Yield an empty folder in which to write files for ``put``."""
        # No task of an earlier attempt knows this name.
        folder = self.folder / WORK / f"incoming.{uuid.uuid4().hex[:8]}"
        for earlier in folder.parent.glob("incoming.*"):
            shutil.rmtree(earlier, ignore_errors=True)
        folder.mkdir(parents=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            with suppress(OSError):
                folder.parent.rmdir()

    def finish(self) -> None:
        if self._discard:
            forget(self.folder)
        elif self._journal and self._journal.state == "changing":
            self._journal.state = "done"
            self._journal.save()
        attempt_marker(self.folder).unlink(missing_ok=True)
        with suppress(OSError):
            (self.folder / UNDO).rmdir()


@contextmanager
def changing(folder: Path, kind: str, discard: bool = False, quiet: bool = False) -> Iterator[Change]:
    """Hold a folder for one command."""
    with claim(folder, kind):
        change = Change(folder, kind, discard, quiet)
        try:
            yield change
        except InputError:
            if change.marked:  # a refusal is no attempt
                attempt_marker(folder).unlink(missing_ok=True)
                with suppress(OSError):
                    (folder / UNDO).rmdir()
            raise
        change.finish()
