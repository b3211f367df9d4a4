"""Chunks that were flown ahead, and wait to be stored.

Most are read again within seconds, so nothing forces them onto the disk. Each piece has a checksum
instead, since a machine that dies may take some of its writes with it.
"""

import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from zlib_ng.zlib_ng import crc32

from dragfree.reading.files import DamagedError
from dragfree.stages.layout import Layout, Piece, Span


def _checksum(arrays: Iterable[np.ndarray]) -> int:
    total = 0
    for values in arrays:
        total = crc32(values.data, total)
    return total


class Spool(NamedTuple):
    """A file for each chunk. It holds each piece's length and checksum, followed by its series."""

    folder: Path
    #: The type of one sample of each series.
    samples: dict[str, np.dtype]

    @classmethod
    def create(cls, folder: Path, layout: Layout) -> Self:
        """Return an empty spool, in place of any that an earlier attempt left."""
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        series = {name: each for name, each in layout.variables.items() if each.timed and name != "time"}
        return cls(folder, {n: np.dtype((each.dtype, layout.shape(n)[1:])) for n, each in series.items()})

    def _path(self, span: Span) -> Path:
        return self.folder / f"{span[0]}_{span[1]}"

    def put(self, span: Span, computed: Iterable[Piece]) -> None:
        """Write a chunk. It gets its name when it is whole, since two copies of a task may both write it."""
        draft = self.folder / uuid.uuid4().hex
        with draft.open("wb") as file:
            for _, values in computed:
                arrays = [np.ascontiguousarray(values[n], kind.base) for n, kind in self.samples.items()]
                for each in (np.array([len(arrays[0]), _checksum(arrays)], np.int64), *arrays):
                    file.write(each.data)
        draft.replace(self._path(span))

    def read(self, span: Span) -> Iterator[Piece]:
        start, path = span[0], self._path(span)
        with path.open("rb") as file:
            while start < span[1]:
                head = np.zeros(2, np.int64)
                file.readinto(head.data)
                count = int(np.clip(head[0], 1, span[1] - start))
                values = {name: np.empty(count, kind) for name, kind in self.samples.items()}
                whole = all(file.readinto(each.data) == each.nbytes for each in values.values())
                if not whole or [count, _checksum(values.values())] != head.tolist():
                    raise DamagedError(f"{path}: damaged; the same command resumes")
                yield start, values
                start += count

    def drop(self, span: Span) -> None:
        self._path(span).unlink(missing_ok=True)
