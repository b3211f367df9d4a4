"""The series of a stage that is not kept, in one plain file for each chunk.

Deleting a file frees its room on every file system, which a hole in a large one does not.
"""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Self

import numpy as np

from dragfree.pipeline.storage.creation import create
from dragfree.pipeline.storage.disk import read_at, write_at
from dragfree.pipeline.storage.store import Place, Store
from dragfree.reading.files import DamagedError
from dragfree.stages.layout import Layout, Piece, Span

PARTS = "parts"


def covering(held: Iterable[Span], span: Span) -> Iterator[tuple[Span, Span]]:
    """Yield each chunk that holds some of a span, with that share. Raise LookupError where none does."""
    start, stop = span
    for chunk in sorted(held):
        if chunk[0] <= start < chunk[1] and start < stop:
            yield chunk, (start, start := min(chunk[1], stop))
    if start < stop:
        raise LookupError(f"samples {start} to {stop} are gone")


@lru_cache(maxsize=256)
def _part(path: Path, name: str = "") -> Path:
    """Return the path of a chunk's file or of their folder. It is cached, since each read needs both."""
    return path.parent / PARTS / name


@dataclass(frozen=True)
class Parts(Store):
    """A store whose series lie in a file for each chunk.

    ``path`` holds what does not depend on time. A series' offset is that in a chunk of one sample.
    """

    @classmethod
    def create(cls, path: Path, layout: Layout, attrs: Mapping[str, object]) -> Self:
        fixed = {name: variable for name, variable in layout.variables.items() if not variable.timed}
        create(path, Layout(fixed, attrs=layout.attrs), attrs)
        path.with_name(PARTS).mkdir()
        return cls.beside(path, layout)

    @classmethod
    def beside(cls, path: Path, layout: Layout) -> Self:
        places, offset = dict(Store.open(path).places), 0
        for name, variable in layout.variables.items():
            if variable.timed:
                places[name] = Place(offset, np.dtype(variable.dtype), layout.shape(name)[1:], True, False)
                offset += places[name].row_bytes
        return cls(path, layout.clock, places)

    def _file(self, chunk: Span) -> Path:
        return _part(self.path, f"{chunk[0]}_{chunk[1]}")

    def held(self) -> list[Span]:
        names = (name.split("_") for name in os.listdir(_part(self.path)) if name[0] != ".")
        return [(int(start), int(stop)) for start, stop in names]

    def begin(self, chunk: Span) -> None:
        self._file(chunk).touch()

    def release(self, chunk: Span) -> None:
        self._file(chunk).unlink(missing_ok=True)

    def _covering(self, span: Span) -> list[tuple[Span, Span]]:
        try:
            return list(covering(self.held(), span))
        except LookupError as error:
            raise DamagedError(f"{self.path.with_name(PARTS)}: {error}; the same command resumes") from None

    def _offset(self, name: str, chunk: Span, sample: int) -> int:
        place = self.places[name]
        return place.offset * (chunk[1] - chunk[0]) + place.row_bytes * (sample - chunk[0])

    def read(self, name: str, span: Span | None = None) -> np.ndarray:
        if name not in self.places or not (place := self.places[name]).timed:
            return super().read(name, span)
        first, last = self.clock.require(span)
        values = np.empty((last - first, *place.row), place.dtype)
        for chunk, (start, stop) in self._covering((first, last)):
            share = values[start - first : stop - first]
            if not read_at(self._file(chunk), self._offset(name, chunk, start), share):
                raise DamagedError(f"{self._file(chunk)}: damaged: it is cut off")
        return values

    def write(self, computed: Iterable[Piece]) -> None:
        for first, values in computed:
            series = {name: value for name, value in values.items() if self.places[name].timed}
            if fixed := {name: value for name, value in values.items() if name not in series}:
                super().write([(first, fixed)])
            last = first + max(map(len, series.values()), default=0)
            for chunk, (start, stop) in self._covering((first, last)):
                shares = (
                    (
                        self._offset(name, chunk, start),
                        np.ascontiguousarray(value[start - first : stop - first], self.places[name].dtype),
                    )
                    for name, value in series.items()
                )
                write_at(self._file(chunk), shares)

    def files_of(self, chunk: Span) -> list[Path]:
        return [self._file(chunk), self.path.with_name(PARTS)]
