"""The datasets of the runs of a grid as one lazy dataset."""

from collections.abc import Hashable, Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dragfree.scenario.validation import is_number
from dragfree.scenario.values import Label, as_text

if TYPE_CHECKING:
    from pandas import Index

_LAZY_SAMPLES = 1 << 18
#: By dimension, what ``_places`` gives for one run.
Places = dict[Hashable, np.ndarray | None]


def _filler(dtype: np.dtype) -> tuple[bool | str | float, np.dtype]:
    """Return what stands where a run has no value, and a type that can hold it."""
    if dtype.kind in "bOUS":
        return (False if dtype.kind == "b" else ""), dtype
    return np.nan, np.result_type(dtype, np.float32)


def _blank(shape: Sequence[int], dims: Sequence[Hashable], dtype: np.dtype) -> da.Array:
    fill, dtype = _filler(dtype)
    return da.full(tuple(shape), fill, dtype=dtype, chunks=_chunks(dims))


def _chunks(dims: Sequence[Hashable]) -> tuple[int, ...]:
    return tuple(_LAZY_SAMPLES if dim == "time" else -1 for dim in dims)


def _union(indexes: list["Index"]) -> "Index":
    """Return the union of some axes, with numbers in order and names as they come."""
    sort = None if indexes[0].dtype.kind in "fiu" else False
    return reduce(lambda all, one: all if all.equals(one) else all.union(one, sort=sort), indexes)


def _places(own: "Index", union: "Index") -> np.ndarray | None:
    """Return the place of each entry of the union in a run's axis, or -1; None if that begins the union."""
    return None if union[: len(own)].equals(own) else own.get_indexer(union)


def _spread(variable: xr.Variable, sizes: Mapping[Hashable, int], places: Places) -> da.Array:
    """Return a run's variable on the axes of all the runs."""
    data = da.asarray(variable.chunk(dict(zip(variable.dims, _chunks(variable.dims)))).data)
    for axis, dim in enumerate(variable.dims):
        if missing := sizes[dim] - variable.sizes[dim]:
            shape = list(data.shape)
            shape[axis] = missing if places.get(dim) is None else 1
            data = da.concatenate([data, _blank(shape, variable.dims, data.dtype)], axis)
        if places.get(dim) is not None:
            data = da.take(data, places[dim], axis)
    return data


def _agreed(attrs: Sequence[Mapping[str, ArrayLike]]) -> dict[str, ArrayLike]:
    return {
        key: value
        for key, value in attrs[0].items()
        if all(key in other and np.array_equal(other[key], value) for other in attrs[1:])
    }


def _coordinate(key: str, labels: list[Label]) -> tuple[str, np.ndarray, dict[str, str]]:
    alike = all(map(is_number, labels)) or all(isinstance(label, bool) for label in labels)
    attrs = {"long_name": key} | ({"units": "1"} if key == "seed" else {})
    return key, np.array(labels if alike else [*map(as_text, labels)]), attrs


def _with_channel_valid(tdi: xr.Dataset) -> xr.Dataset:
    """Give each channel of a file of release 0.3 the flags that all of them share there."""
    if "channel_valid" in tdi:
        return tdi
    channels = [name for name, series in tdi.items() if series.dims == ("time",) and name != "valid"]
    return tdi.assign(channel_valid=tdi["valid"].chunk(_LAZY_SAMPLES).expand_dims({"channel": channels}, 1))


def stacked(runs: Sequence[xr.Dataset | None], labels: dict[str, list[Label]]) -> xr.Dataset:
    """Return one dataset in which ``runs`` fill the dimensions of ``labels``, the last fastest.

    Runs that share a file share a dataset. Other axes are the union of those of the runs. Where a run has
    nothing, numbers are NaN and flags false.
    """
    distinct = {id(run): run for run in runs if run is not None}
    if any("channel_valid" in run for run in distinct.values()):
        distinct = {number: _with_channel_valid(run) for number, run in distinct.items()}
    sizes: dict[Hashable, int] = {}
    coords: dict[Hashable, object] = {key: _coordinate(key, values) for key, values in labels.items()}
    places: dict[int, Places] = {number: {} for number in distinct}
    for dim in dict.fromkeys(dim for run in distinct.values() for dim in run.dims):
        sizes[dim] = max(run.sizes.get(dim, 0) for run in distinct.values())
        if indexed := {number: run for number, run in distinct.items() if dim in run.indexes}:
            union = _union([run.indexes[dim] for run in indexed.values()])
            first = next(iter(indexed.values()))[dim].variable
            sizes[dim] = len(union)
            coords[dim] = (dim, union, first.attrs) if len(union) > first.size else first
            for number, run in indexed.items():
                places[number][dim] = _places(run.indexes[dim], union)
    variables = {}
    for name in dict.fromkeys(n for run in distinct.values() for n in run.variables if n not in run.indexes):
        held = {number: run.variables[name] for number, run in distinct.items() if name in run.variables}
        arrays = {number: _spread(variable, sizes, places[number]) for number, variable in held.items()}
        dims, sample = next(iter(held.values())).dims, next(iter(arrays.values()))
        blank = _blank(sample.shape, dims, sample.dtype)
        layer = [arrays.get(id(run), blank) for run in runs]
        for size in reversed([*map(len, labels.values())]):
            layer = [da.stack(layer[start : start + size]) for start in range(0, len(layer), size)]
        attrs = _agreed([variable.attrs for variable in held.values()])
        variables[f"{name}_" if name in labels else name] = ((*labels, *dims), layer[0], attrs)
    return xr.Dataset(variables, coords, _agreed([run.attrs for run in distinct.values()]))
