"""A stage's netCDF-4 file, which many workers fill at once.

HDF5 allows one writer, so the file is laid out first with every variable contiguous, and workers
then write plain bytes at known offsets. Samples before time 0 and after the end are kept in the
group ``margin``, so that a later stage can be redone from the file alone.
"""

import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self

import h5netcdf
import h5py
import numpy as np

from dragfree import __version__
from dragfree.errors import InputError
from dragfree.stages.layout import TIMELESS, Clock, Layout, Piece, Span, Variable

FORMAT_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "dask", "h5py", "lisaorbits", "pytdi")
# HDF5 shares its buffers between the open handles of a file, and does not see our plain writes.
_HDF5 = threading.Lock()


@cache
def versions() -> str:
    return ", ".join([f"dragfree {__version__}", *(f"{name} {version(name)}" for name in _LIBRARIES)])


def _define(group: Any, name: str, variable: Variable) -> None:
    dtype: Any = {np.bool_: np.int8, np.str_: h5py.string_dtype()}.get(variable.dtype, variable.dtype)
    created = group.create_variable(name, variable.dims, dtype)
    created.attrs.update(variable.attrs | ({"dtype": "bool"} if variable.dtype is np.bool_ else {}))
    if variable.values is None:
        created[tuple(size - 1 for size in created.shape)] = 0  # gives it its place in the file
    elif len(variable.values):
        created[...] = variable.values.astype(dtype)


def create(path: Path, layout: Layout, attrs: dict[str, Any]) -> None:
    """Lay out an empty file; it takes no room on the disk until it is filled."""
    clock, variables = layout.clock, layout.variables
    with _HDF5, h5netcdf.File(path, "w", locking=False) as file:
        file.attrs.update({"format_version": FORMAT_VERSION, **layout.attrs, **attrs, "versions": versions()})
        file.dimensions = {
            name: clock.size if name == "time" else len(variable.values)
            for name, variable in variables.items()
            if variable.dims == (name,)
        }
        for name, variable in variables.items():
            _define(file, name, variable)
        if clock.size:
            file.attrs["time_step"] = clock.step
        if clock.before:
            margin = file.create_group("margin")
            margin.attrs["samples_before"] = clock.before
            margin.dimensions = {"time": clock.before + clock.after}
            for name, variable in variables.items():
                if variable.timed:
                    _define(margin, name, variable)


def read_attrs(path: Path) -> dict[str, Any]:
    """The attributes of a file that this version can read."""
    try:
        with _HDF5, h5py.File(path, "r", locking=False) as file:
            attrs = {key: v.decode() if isinstance(v, bytes) else v for key, v in file.attrs.items()}
        stored = int(np.ravel(attrs["format_version"])[0])
    except (OSError, KeyError, ValueError):
        raise InputError(f"{path}: damaged, or not written by dragfree; move it away to redo it") from None
    if stored > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format {stored}, and this dragfree reads up to {FORMAT_VERSION}; upgrade"
        )
    return attrs


class _Place(NamedTuple):
    offset: int  # None in a file that others rewrote, which is only ever read
    dtype: np.dtype
    row: tuple[int, ...]  # the shape of one sample
    timed: bool
    flags: bool


def _place(dataset: h5py.Dataset) -> _Place:
    scale = dataset.dims[0][0] if dataset.ndim and len(dataset.dims[0]) else dataset
    timed = scale.name.endswith("/time")
    return _Place(dataset.id.get_offset(), dataset.dtype, dataset.shape[1:], timed, "dtype" in dataset.attrs)


def _write_at(file: BinaryIO, offset: int, data: np.ndarray) -> None:
    """The lock makes NFS write these bytes alone, not their whole pages. Closing the file lifts it."""
    file.seek(offset)
    with suppress(AttributeError, OSError):  # systems with no locks have no such caches either
        os.lockf(file.fileno(), os.F_LOCK, data.nbytes)
    file.write(data.data)
    file.flush()


@dataclass(frozen=True)
class Store:
    """A small handle on a file, which any worker can use."""

    path: Path
    clock: Clock
    places: dict[str, _Place]

    @classmethod
    def open(cls, path: Path) -> Self:
        with _HDF5, h5py.File(path, "r", locking=False) as file:
            margin = file.get("margin", {})
            names = [*(name for name in file if name != "margin"), *(f"margin/{name}" for name in margin)]
            clock = TIMELESS
            if "time_step" in file.attrs:
                before = int(np.ravel(margin.attrs["samples_before"])[0]) if margin else 0
                after = len(margin["time"]) - before if margin else 0
                clock = Clock(float(np.ravel(file.attrs["time_step"])[0]), len(file["time"]), before, after)
            return cls(path, clock, {name: _place(file[name]) for name in names})

    def _parts(self, name: str, span: Span | None) -> Iterator[tuple[str, int, int]]:
        """The datasets that hold a span, and the rows of each."""
        (start, stop), (_, size, before, _) = self.clock.require(span), self.clock
        if start < 0:
            yield f"margin/{name}", before + start, before + min(stop, 0)
        if start < size and stop >= 0:
            yield name, max(start, 0), min(stop, size)
        if stop > size:
            yield f"margin/{name}", before + max(start - size, 0), before + stop - size

    def _get_through_hdf5(self, dataset: str, rows: Any) -> np.ndarray:
        with _HDF5, h5py.File(self.path, "r", locking=False) as file:
            return file[dataset][rows]

    def _get(self, dataset: str, start: int, stop: int) -> np.ndarray:
        """Plain bytes where the layout allows, since HDF5 holds the GIL and is slow to open."""
        place = self.places[dataset]
        if place.offset is None or start == stop:
            return self._get_through_hdf5(dataset, slice(start, stop))
        values = np.empty((stop - start, *place.row), place.dtype)
        with self.path.open("rb") as file:
            file.seek(place.offset + start * values.strides[0])
            if file.readinto(values.data) != values.nbytes:
                raise InputError(f"{self.path}: is cut off; move it away to redo it")
        return values

    def read(self, name: str, span: Span | None = None) -> np.ndarray:
        if name not in self.places:
            raise InputError(f"{self.path}: has no variable '{name}'")
        if self.places[name].timed:
            parts = [self._get(*part) for part in self._parts(name, span)]
        else:
            parts = [self._get_through_hdf5(name, slice(*span) if span else ...)]
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return values.view(bool) if self.places[name].flags else values

    def _put(self, file: BinaryIO, dataset: str, row: int, values: np.ndarray) -> None:
        if values.size:
            place = self.places[dataset]
            data = np.ascontiguousarray(values, place.dtype)
            _write_at(file, place.offset + row * (data.nbytes // len(data)), data)

    def write(self, computed: Iterable[Piece]) -> None:
        with self.path.open("r+b") as file:
            for start, values in computed:
                for name, value in values.items():
                    if not self.places[name].timed:
                        self._put(file, name, 0, value)
                        continue
                    for dataset, first, last in self._parts(name, (start, start + len(value))):
                        self._put(file, dataset, first, value[: last - first])
                        value = value[last - first :]
