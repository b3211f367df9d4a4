"""A stage's netCDF-4 file, which many workers fill at once.

HDF5 allows one writer, so the file is laid out first with every variable contiguous, and workers
then write plain bytes at known offsets. Samples before time 0 and after the end are kept in the
group ``margin``, so that a later stage can be redone from the file alone.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import EllipsisType
from typing import Any, NamedTuple, Self

import h5py
import numpy as np

from dragfree.errors import InputError
from dragfree.pipeline.storage.disk import read_at, write_at
from dragfree.reading.files import DamagedError, open_hdf5
from dragfree.stages.layout import TIMELESS, Clock, Piece, Span

FORMAT_VERSION = 1
#: The groups of a file, and the time axis of the first, which release 0.1 called "time".
MARGIN, CHECKSUMS, MARGIN_TIME = "margin", "checksums", "margin_time"


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open one of our files. What it should hold and does not give counts as damage."""
    try:
        with open_hdf5(path, "written by dragfree", alone=True) as file:
            yield file
    except InputError:
        raise
    except (KeyError, RuntimeError, ValueError, TypeError, IndexError, OverflowError):
        raise DamagedError(f"{path}: damaged: HDF5 cannot read it") from None


def read_attrs(path: Path) -> dict[str, Any]:
    """Return the attributes of one of our files, and refuse a format that this version cannot read."""
    with opened(path) as file:
        attrs = {key: v.decode() if isinstance(v, bytes) else v for key, v in file.attrs.items()}
        if "format_version" not in attrs:
            raise InputError(f"{path}: was not written by dragfree; move it away")
        stored = int(np.ravel(attrs["format_version"])[0])
    if stored > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format {stored}, and this dragfree reads up to {FORMAT_VERSION}; upgrade"
        )
    return attrs


class Place(NamedTuple):
    """Where a variable lies in a file."""

    offset: int  # None in a file that others rewrote, which is only ever read
    dtype: np.dtype
    row: tuple[int, ...]  # the shape of one sample
    timed: bool
    flags: bool
    rows: int | None = None  # of a table of numbers that does not depend on time

    @property
    def row_bytes(self) -> int:
        return math.prod(self.row) * self.dtype.itemsize


def _place(file: h5py.File, name: str, clock: Clock) -> Place:
    """Locate a variable by HDF5's own handles, which take a third of the time of h5py's objects."""
    dataset = h5py.h5d.open(file.id, name.encode())
    shape, dtype = dataset.shape, dataset.dtype
    if clock.size and shape and h5py.h5ds.get_num_scales(dataset, 0):
        name = h5py.h5ds.iterate(dataset, 0, h5py.h5i.get_name).decode()
    timed = clock.size > 0 and name.rpartition("/")[2] in ("time", MARGIN_TIME)
    rows = shape[0] if not timed and shape and dtype.kind in "fiu" else None
    return Place(dataset.get_offset(), dtype, shape[1:], timed, h5py.h5a.exists(dataset, b"dtype"), rows)


@dataclass(frozen=True)
class Store:
    """A small handle on a file, which any worker can use."""

    path: Path
    clock: Clock
    places: dict[str, Place]

    @classmethod
    def open(cls, path: Path) -> Self:
        with opened(path) as file:
            # A study may have a variable that is called margin.
            groups = {name: file[name] for name in (MARGIN, CHECKSUMS) if name in file}
            groups = {name: group for name, group in groups.items() if isinstance(group, h5py.Group)}
            margin = groups.get(MARGIN, {})
            names = [name for name in file if name not in groups]
            names += [f"{home}/{name}" for home, group in groups.items() for name in group]
            clock = TIMELESS
            if "time_step" in file.attrs:
                before = int(np.ravel(margin.attrs["samples_before"])[0]) if margin else 0
                after = (
                    len(margin[MARGIN_TIME if MARGIN_TIME in margin else "time"]) - before if margin else 0
                )
                clock = Clock(float(np.ravel(file.attrs["time_step"])[0]), len(file["time"]), before, after)
            return cls(path, clock, {name: _place(file, name, clock) for name in names})

    def __contains__(self, name: object) -> bool:
        return name in self.places

    @property
    def series(self) -> list[str]:
        """The names of the variables that depend on time."""
        return [name for name, place in self.places.items() if place.timed and "/" not in name]

    def _parts(self, name: str, span: Span | None) -> Iterator[tuple[str, int, int]]:
        """Yield the datasets that hold a span, with the rows of each."""
        (start, stop), (_, size, before, _) = self.clock.require(span), self.clock
        if start < 0:
            yield f"margin/{name}", before + start, before + min(stop, 0)
        if start < size and stop >= 0:
            yield name, max(start, 0), min(stop, size)
        if stop > size:
            yield f"margin/{name}", before + max(start - size, 0), before + stop - size

    def _get_through_hdf5(self, dataset: str, rows: slice | EllipsisType) -> np.ndarray:
        with opened(self.path) as file:
            return file[dataset][rows]

    def _get(self, dataset: str, start: int, stop: int) -> np.ndarray:
        """Read rows as plain bytes where the layout allows, since HDF5 holds the GIL and is slow to open."""
        place = self.places[dataset]
        if start >= stop:
            return np.empty((0, *place.row), place.dtype)
        if place.offset is None:
            return self._get_through_hdf5(dataset, slice(start, stop))
        values = np.empty((stop - start, *place.row), place.dtype)
        if not read_at(self.path, place.offset + start * values.strides[0], values):
            raise DamagedError(f"{self.path}: damaged: it is cut off")
        return values

    def read(self, name: str, span: Span | None = None) -> np.ndarray:
        if name not in self.places:
            raise InputError(f"{self.path}: has no variable '{name}'")
        if self.places[name].timed:
            parts = [self._get(*part) for part in self._parts(name, span)]
        elif (rows := self.places[name].rows) is not None:
            parts = [self._get(name, *slice(*span or (0, rows)).indices(rows)[:2])]
        else:
            parts = [self._get_through_hdf5(name, slice(*span) if span else ...)]
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return values.view(bool) if self.places[name].flags else values

    def _rows(self, start: int, name: str, value: np.ndarray) -> Iterator[tuple[str, int, np.ndarray]]:
        if not self.places[name].timed:
            yield name, 0, value
            return
        for dataset, first, last in self._parts(name, (start, start + len(value))):
            yield dataset, first, value[: last - first]
            value = value[last - first :]

    def _placed(self, start: int, values: dict[str, np.ndarray]) -> Iterator[tuple[int, np.ndarray]]:
        for name, value in values.items():
            for dataset, row, part in self._rows(start, name, value):
                if part.size:
                    place = self.places[dataset]
                    data = np.ascontiguousarray(part, place.dtype)
                    yield place.offset + row * (data.nbytes // len(data)), data

    def begin(self, chunk: Span) -> None:
        """Make room for a chunk. A whole file has it already."""

    def release(self, chunk: Span) -> None:
        """Free the room of a chunk, which a whole file cannot."""

    def files_of(self, chunk: Span) -> list[Path]:
        """Return the files that must be on the disk for a chunk to outlast a power cut."""
        return [self.path]

    def write(self, computed: Iterable[Piece]) -> None:
        """Write pieces. The file is opened for each, so a late task cannot write to one that was renamed."""
        for piece in computed:
            write_at(self.path, self._placed(*piece))
