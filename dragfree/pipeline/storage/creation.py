"""New netCDF-4 files: an empty one for a Store to fill, or a whole dataset from memory."""

import io
import pickle
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import h5netcdf
import h5py
import numpy as np

from dragfree.pipeline.storage.checksums import add_table, seal
from dragfree.pipeline.storage.full_disk import SparseFile, deferring_failures
from dragfree.pipeline.storage.store import FORMAT_VERSION, MARGIN_TIME, Store
from dragfree.reading.files import atomic
from dragfree.stages.layout import COORDINATES, TIMELESS, Layout, Variable
from dragfree.versions import versions

if TYPE_CHECKING:
    import xarray as xr

_STORED_TYPES = {np.bool_: np.int8, np.str_: h5py.string_dtype()}
_LARGEST_KEPT = 200_000  # bytes of a pickled layout


def _define(
    group: h5netcdf.Group, name: str, variable: Variable, shape: tuple[int, ...]
) -> h5netcdf.Variable:
    """Add a variable. Its last value is written, if no others are known, to give it its place in the file."""
    dtype = _STORED_TYPES.get(variable.dtype, variable.dtype)
    created = group.create_variable(name, variable.dims, dtype)
    created.attrs.update(variable.attrs | ({"dtype": "bool"} if variable.dtype is np.bool_ else {}))
    if all(shape) and variable.values is None:
        created[tuple(size - 1 for size in shape)] = 0
    elif all(shape):
        created[...] = variable.values.astype(dtype).reshape(shape)
    return created


def _lay_out(layout: Layout) -> SparseFile:
    """Return an empty file in memory, without the attributes of its run."""
    clock, variables = layout.clock, layout.variables
    with h5netcdf.File(blank := SparseFile(), "w") as file:
        if clock.size:
            file.attrs["time_step"] = clock.step
        shapes = {name: layout.shape(name) for name in variables}
        shapes |= {name: (clock.size, *shapes[name][1:]) for name in variables if variables[name].timed}
        file.dimensions = {name: shapes[name][0] for name in variables if variables[name].dims == (name,)}
        for name, variable in variables.items():
            _define(file, name, variable, shapes[name])
        group = add_table(file, {name: variable.timed for name, variable in variables.items()}, clock)
        if clock.before:
            group.attrs["samples_before"] = clock.before
            # xarray's trees refuse a dimension that has the name of its parent's and another length.
            group.dimensions[MARGIN_TIME] = size = clock.before + clock.after
            for name in (name for name in variables if variables[name].timed):
                series = variables[name]._replace(dims=(MARGIN_TIME, *variables[name].dims[1:]))
                created = _define(group, name, series, (size, *shapes[name][1:]))
                if name != "time":  # so that sel(time=...) works here too
                    created.attrs["coordinates"] = "time"
    return blank


@lru_cache(maxsize=64)
def _blank_of(pickled: bytes) -> SparseFile:
    """Return the empty file of a layout.

    Laying out takes half of a short run's time, and the runs of an ensemble or a sweep share their layouts.
    """
    return _lay_out(pickle.loads(pickled))


def create(path: Path, layout: Layout, attrs: Mapping[str, object]) -> Store:
    """Lay out an empty file, which takes no room on the disk until it is filled."""
    pickled = pickle.dumps(replace(layout, attrs={}))
    blank = _blank_of(pickled) if len(pickled) < _LARGEST_KEPT else _lay_out(layout)
    with deferring_failures(path) as raw:
        blank.copy_to(raw)
        with h5netcdf.File(raw, "r+") as file:
            file.attrs.update(
                {"format_version": FORMAT_VERSION, **layout.attrs, **attrs, "versions": versions()}
            )
    return Store.open(path)


def save_dataset(dataset: "xr.Dataset", path: Path, attrs: Mapping[str, object]) -> None:
    """Write a whole dataset atomically, with the attributes that every file has."""
    from xarray.backends import H5NetCDFStore
    from xarray.backends.locks import HDF5_LOCK

    dataset = dataset.drop_encoding().assign_attrs(
        format_version=FORMAT_VERSION, **attrs, versions=versions()
    )
    for name, variable in dataset.variables.items():
        if name in COORDINATES:
            variable.attrs = COORDINATES[str(name)].attrs | variable.attrs
        if not {"units", "long_name"} <= set(variable.attrs):
            raise ValueError(f"variable {name} lacks its units or its long name")
    image = io.BytesIO()  # HDF5 does not survive a full disk
    # While the user has a Dask client, to_netcdf would ask its scheduler for a lock, and fail.
    with H5NetCDFStore.open(image, "w", lock=HDF5_LOCK) as store:
        dataset.compute().dump_to_store(store)
    with h5netcdf.File(image, "r+") as file:
        add_table(file, dict.fromkeys(file.variables, False), TIMELESS)
    with atomic(path) as draft:
        draft.write_bytes(image.getbuffer())
        seal(Store.open(draft))
