"""Laying out an empty netCDF-4 file for a Store to fill.

The file is written with h5py, by netCDF-4's conventions for HDF5. Through h5netcdf that would take a
quarter of a short run.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dragfree.pipeline.storage.checksums import table_for
from dragfree.pipeline.storage.full_disk import deferring_failures
from dragfree.pipeline.storage.store import FORMAT_VERSION, MARGIN, MARGIN_TIME, Store
from dragfree.stages.layout import Layout, Variable
from dragfree.versions import versions

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{:10}"
_TEXT = h5py.string_dtype()
_TYPES: dict[type, Any] = {np.bool_: np.int8, np.str_: _TEXT}
_SCALAR = h5py.h5s.create(h5py.h5s.SCALAR)
_STORED_TEXT, _PYTHON_TEXT = (h5py.h5t.py_create(_TEXT, logical=logical) for logical in (True, False))


def _annotate(item: h5py.HLObject, attrs: Mapping[str, Any]) -> None:
    for name, value in attrs.items():
        if isinstance(value, str):
            text = h5py.h5a.create(item.id, name.encode(), _STORED_TEXT, _SCALAR)
            text.write(np.array(value, _TEXT), _PYTHON_TEXT)
        else:
            item.attrs[name] = np.atleast_1d(value)


def _dataset(
    group: h5py.Group, name: str, shape: tuple[int, ...], dtype: Any, values: Any = None
) -> h5py.Dataset:
    """In netCDF only an unlimited dimension can be empty."""
    unlimited = {} if all(shape) else {"maxshape": tuple(size or None for size in shape)}
    dataset = group.create_dataset(name, shape, dtype, track_order=True, **unlimited)
    if all(shape) and values is None:
        last = dataset.id.get_space()
        if shape:
            last.select_elements([[size - 1 for size in shape]])
        dataset.id.write(_SCALAR, last, np.zeros((), dtype))  # gives it its place in the file
    elif all(shape):
        dataset.id.write(h5py.h5s.ALL, h5py.h5s.ALL, values.astype(dtype, "C").reshape(shape))
    return dataset


class _Dimensions:
    """The dimension scales of a file, by name."""

    def __init__(self) -> None:
        self._scales: dict[str, h5py.Dataset] = {}

    def add(self, name: str, scale: h5py.Dataset, label: str = "") -> None:
        scale.make_scale(label or name)
        scale.attrs["_Netcdf4Dimid"] = np.int32(len(self._scales))
        self._scales[name] = scale

    def attach(self, dataset: h5py.Dataset, dims: tuple[str, ...]) -> None:
        for axis, name in enumerate(dims):
            h5py.h5ds.attach_scale(dataset.id, self._scales[name].id, axis)


def _define(
    group: h5py.Group, variables: Mapping[str, Variable], sizes: Mapping[str, int], dimensions: _Dimensions
) -> None:
    datasets = {}
    for name, variable in variables.items():
        shape, dtype = tuple(sizes[dim] for dim in variable.dims), _TYPES.get(variable.dtype, variable.dtype)
        datasets[name] = dataset = _dataset(group, name, shape, dtype, variable.values)
        _annotate(dataset, variable.attrs | ({"dtype": "bool"} if variable.dtype is np.bool_ else {}))
        if variable.dims == (name,):
            dimensions.add(name, dataset)
    for name, variable in variables.items():
        if variable.dims != (name,):
            dimensions.attach(datasets[name], variable.dims)


def create(path: Path, layout: Layout, attrs: Mapping[str, object]) -> Store:
    """The file takes no room on the disk until it is filled."""
    clock, variables, dimensions = layout.clock, layout.variables, _Dimensions()
    sizes = {name: len(v.values) for name, v in variables.items() if v.dims == (name,) and name != "time"}
    sizes |= {"time": clock.size, MARGIN_TIME: clock.before + clock.after}
    with deferring_failures(path) as raw, h5py.File(raw, "w", track_order=True) as file:
        _annotate(file, {"format_version": FORMAT_VERSION, **layout.attrs, **attrs, "versions": versions()})
        _annotate(file, {"time_step": clock.step} if clock.size else {})
        _define(file, variables, sizes, dimensions)
        table = table_for({name: variable.timed for name, variable in variables.items()}, clock)
        group = file.create_group(table.group, track_order=True)
        if clock.before:
            _annotate(file[MARGIN], {"samples_before": clock.before})
            # xarray's trees refuse a dimension that has the name of its parent's and another length.
            scale = file[MARGIN].create_dataset(MARGIN_TIME, (sizes[MARGIN_TIME],), ">f4", track_order=True)
            dimensions.add(MARGIN_TIME, scale, _BARE_DIMENSION.format(sizes[MARGIN_TIME]))
            series = {
                name: v._replace(dims=(MARGIN_TIME, *v.dims[1:])) for name, v in variables.items() if v.timed
            }
            _define(file[MARGIN], series, sizes, dimensions)
            for name in (name for name in series if name != "time"):  # so that sel(time=...) works here too
                _annotate(file[MARGIN][name], {"coordinates": "time"})
        sums = _dataset(group, table.name, (table.size,), np.uint32)
        _annotate(sums, table.attrs)
        dimensions.add(table.name, sums)
    return Store.open(path)
