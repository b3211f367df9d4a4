"""A stage's file while it is being filled, with the record of its finished chunks.

Each attempt works in a folder of a new name. A task of an earlier attempt that wakes late finds its
folder gone, and fails, as does one on a worker that cannot see the folder. Only a marker says "done".
"""

import itertools
import json
import os
import re
import shutil
import socket
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from dragfree.pipeline.folder.claims import WORK, write_text
from dragfree.pipeline.storage.checkpoint import is_sound, read_state, write_state
from dragfree.pipeline.storage.checksums import origin_sum, read_structure, seal, sums_of
from dragfree.pipeline.storage.creation import create
from dragfree.pipeline.storage.parts import PARTS, Parts
from dragfree.pipeline.storage.spool import Spool
from dragfree.pipeline.storage.store import Store
from dragfree.reading.files import DamagedError, sync
from dragfree.stages.layout import Layout, Piece, Span, State, pieces

_DATA, _HEADER, _AHEAD = "data.nc", "header.json", "ahead"


def _attempts(folder: Path, name: str, fingerprint: str = "") -> list[Path]:
    return sorted((folder / WORK).glob(f"{name}-{fingerprint}*"))


def bytes_written(folder: Path, name: str) -> int:
    """Return the bytes of earlier attempts at a stage, which the next one either takes up or deletes."""
    kinds = _DATA, f"{PARTS}/*", f"{_AHEAD}/*"
    files = (path for work in _attempts(folder, name) for kind in kinds for path in work.glob(kind))
    return sum(getattr(path.stat(), "st_blocks", 0) * 512 for path in files)


def _header(store: Store, layout: Layout) -> list[object]:
    given = [name for name, variable in layout.variables.items() if variable.values is not None]
    return [origin_sum(store.path), sums_of(store, given, (0, 0))]


def with_times(store: Store, span: Span, computed: Iterable[Piece]) -> Iterator[Piece]:
    """Yield a span's pieces, and its part of the time axis."""
    times = ((part[0], {"time": store.clock.step * np.arange(*part)}) for part in pieces(span, 1 << 20))
    return itertools.chain(computed, times if store.series else ())


@dataclass(frozen=True)
class Draft:
    """A chunk counts as finished once its marker exists; until then it may be written again.

    A marker holds the checksums of its chunk, and is written only when the chunk is on the disk.
    """

    store: Store
    #: A flight's last state up to this sample stays, for a longer run to go on from.
    checkpoint: int | None = None
    #: Where the chunks of a flight with restarts wait, from being flown ahead until they are joined.
    ahead: Spool | None = None

    @classmethod
    def resume(
        cls, folder: Path, name: str, layout: Layout, attrs: Mapping[str, object], streamed: bool = False
    ) -> Self:
        """Return what is sound of the draft that an earlier attempt left, or a new one."""
        work = folder / WORK / f"{name}-{attrs['fingerprint']}-{uuid.uuid4().hex[:8]}"
        for earlier in _attempts(folder, name, str(attrs["fingerprint"]))[:1]:
            earlier.rename(work)
        for other in set(_attempts(folder, name)) - {work}:
            shutil.rmtree(other, ignore_errors=True)
        if (work / PARTS).is_dir() == streamed and (draft := cls._recovered(work, layout, streamed)):
            return draft
        shutil.rmtree(work, ignore_errors=True)
        work.mkdir(parents=True)
        store = (Parts.create if streamed else create)(work / _DATA, layout, attrs)
        (work / _HEADER).write_text(json.dumps(_header(store, layout)))
        return cls(store)

    @classmethod
    def _recovered(cls, work: Path, layout: Layout, streamed: bool) -> Self | None:
        try:
            header = json.loads((work / _HEADER).read_bytes())
            read_structure(work / _DATA)
            draft = cls(Parts.beside(work / _DATA, layout) if streamed else Store.open(work / _DATA))
            if header != _header(draft.store, layout) or draft.store.clock != layout.clock:
                return None
        except (OSError, ValueError, KeyError):
            return None
        if isinstance(draft.store, Parts):
            for span in set(draft.store.held()) - set(draft.finished_chunks()):
                draft.release(span)
        for span in draft.finished_chunks():
            if not draft._is_sound(span):
                draft.forget(span)
        return draft

    def with_room_ahead(self, layout: Layout) -> Self:
        return replace(self, ahead=Spool.create(self.store.path.with_name(_AHEAD), layout))

    def clear_ahead(self) -> None:
        """Delete all that was flown ahead. Its states are not saved, so no later attempt can use it."""
        shutil.rmtree(self.store.path.with_name(_AHEAD), ignore_errors=True)

    def put_ahead(self, span: Span, computed: Iterable[Piece]) -> None:
        if self.ahead:
            self.ahead.put(span, computed)

    def read_ahead(self, span: Span) -> Iterator[Piece]:
        return self.ahead.read(span) if self.ahead else iter(())

    def drop_ahead(self, span: Span) -> None:
        if self.ahead:
            self.ahead.drop(span)

    def _marker(self, span: Span) -> Path:
        return self.store.path.with_name(f"done_{span[0]}_{span[1]}")

    def _is_sound(self, span: Span) -> bool:
        try:
            sums = json.loads(self._marker(span).read_bytes())
            return sums == sums_of(self.store, list(sums), span)
        except (DamagedError, ValueError, KeyError, TypeError):
            return False

    def needs(self, span: Span) -> bool:
        """Return whether the chunk still lacks its marker."""
        return not self._marker(span).exists()

    def require_done(self, chunks: Iterable[Span]) -> None:
        """Raise OSError unless this process sees this very attempt, and the marker of each of some chunks."""
        for path in (self.store.path, *map(self._marker, chunks)):
            if not path.exists():
                raise OSError(
                    f"a worker on {socket.gethostname()} does not see {path}, "
                    "which must be on a disk that all workers share"
                )

    def _named(self, pattern: str) -> list[re.Match[str]]:
        """Return the matches among the files of the attempt, of which a long run has thousands."""
        names = os.listdir(folder) if (folder := self.store.path.parent).is_dir() else []
        return [found for found in map(re.compile(pattern).fullmatch, names) if found]

    def finished_chunks(self) -> list[Span]:
        return sorted((int(found[1]), int(found[2])) for found in self._named(r"done_(-?\d+)_(-?\d+)"))

    def forget(self, span: Span) -> None:
        self._marker(span).unlink()
        self.release(span)

    def release(self, span: Span) -> None:
        """Delete a chunk that has been read. Its marker stays, so that no late task makes it again."""
        self.store.release(span)

    def fill(self, span: Span, computed: Iterable[Piece], state: State | None = None) -> None:
        """Write a chunk and mark it, unless another task gets there first."""
        names = set(self.store.series)
        self.store.begin(span)
        for piece in with_times(self.store, span, computed):
            if not self.needs(span):
                return
            self.store.write([piece])
            names.update(piece[1])
        sums = sums_of(self.store, sorted(names), span)
        for path in self.store.files_of(span):
            sync(path)
        if state:
            self.put_state(span[1], state)
        if self.needs(span):
            write_text(self._marker(span), json.dumps(sums))
        if state:
            self._drop_states()

    def _state_path(self, sample: int) -> Path:
        return self.store.path.with_name(f"state_{sample}.npz")

    def _states(self) -> list[int]:
        return sorted(int(found[1]) for found in self._named(r"state_(-?\d+)\.npz"))

    def lasting_state(self) -> int | None:
        """Return the sample of the state that stays."""
        early = [
            sample for sample in self._states() if self.checkpoint is not None and sample <= self.checkpoint
        ]
        return max(early, default=None)

    def put_state(self, sample: int, state: State) -> None:
        write_state(self._state_path(sample), state)

    def _drop_states(self) -> None:
        """Drop each state that two finished chunks follow. Only markers count, as chunks end in any order."""
        states, lasting, ends = self._states(), self.lasting_state(), dict(self.finished_chunks())
        for sample in states:
            if ends.get(sample) in ends and sample != lasting:
                self._state_path(sample).unlink(missing_ok=True)

    def load_state(self, sample: int) -> State:
        return read_state(self._state_path(sample))

    def has_state(self, sample: int) -> bool:
        return is_sound(self._state_path(sample))

    def rewind(self, first: int) -> int:
        """Keep only the chunks before a sound state, for a flight that must give all from ``first``.

        The result is ``first``, or the earlier sample from which the flight has to go on.
        """
        chunks, (origin, end), reached = self.finished_chunks(), self.store.clock.span, first
        for start, stop in chunks:
            if start <= reached < stop:
                reached = stop
        if reached == end:
            return first
        usable = (
            s for s in reversed(self._states()) if s <= reached and not any(a < s < b for a, b in chunks)
        )
        resumed = next(filter(self.has_state, usable), origin)
        for span in reversed(chunks):
            if span[1] > resumed:
                self.forget(span)
        return min(first, resumed)

    def sealed(self, attrs: Mapping[str, float]) -> Path:
        """Return the finished file, with its checksums and safe on the disk.

        It should have been created with these ``attrs``, whose values are replaced where they lie: HDF5
        would not survive adding one on a full disk.
        """
        if attrs:
            with h5py.File(self.store.path, "r+", locking=False) as file:
                for key, value in attrs.items():
                    file.attrs.modify(key, value)
        seal(self.store, ((s, json.loads(self._marker(s).read_bytes())) for s in self.finished_chunks()))
        sync(self.store.path)
        return self.store.path
