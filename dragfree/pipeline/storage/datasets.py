"""Datasets that are small enough to build in memory and write in one go."""

import io
from collections.abc import Mapping
from pathlib import Path

import h5netcdf
import xarray as xr

from dragfree.pipeline.storage.checksums import seal, table_for
from dragfree.pipeline.storage.store import FORMAT_VERSION, Store
from dragfree.reading.files import atomic
from dragfree.stages.layout import COORDINATES, TIMELESS
from dragfree.versions import versions


def save_dataset(dataset: xr.Dataset, path: Path, attrs: Mapping[str, object]) -> None:
    """Write a whole dataset atomically, with the attributes that every file has."""
    dataset = dataset.drop_encoding().assign_attrs(
        format_version=FORMAT_VERSION, **attrs, versions=versions()
    )
    for name, variable in dataset.variables.items():
        if name in COORDINATES:
            variable.attrs = COORDINATES[str(name)].attrs | variable.attrs
        if not {"units", "long_name"} <= set(variable.attrs):
            raise ValueError(f"variable {name} lacks its units or its long name")
    image = io.BytesIO()  # HDF5 does not survive a full disk
    dataset.to_netcdf(image, engine="h5netcdf")
    with h5netcdf.File(image, "r+") as file:
        table = table_for(dict.fromkeys(file.variables, False), TIMELESS)
        group = file.create_group(table.group)
        group.dimensions[table.name] = table.size
        group.create_variable(table.name, (table.name,), "uint32", data=[0] * table.size).attrs.update(
            table.attrs
        )
    with atomic(path) as draft:
        draft.write_bytes(image.getbuffer())
        seal(Store.open(draft))
