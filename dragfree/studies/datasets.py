"""Building the dataset of a study, in which every variable has its units and its long name."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dragfree.reading.variables import described

#: A variable that has its attributes, or else its dimensions, values, units and long name.
Entry = xr.Variable | tuple[str | tuple[str, ...], ArrayLike, str, str]
#: For each field of a record: its own dimensions, its units and its long name.
Fields = Mapping[str, tuple[tuple[str, ...], str, str]]


def dataset_of(**entries: Entry) -> xr.Dataset:
    """Return a dataset of these variables. One that is named after its dimension is a coordinate."""
    return xr.Dataset(
        {n: described(*each) if isinstance(each, tuple) else each for n, each in entries.items()}
    )


def stacked(
    records: Sequence, dims: tuple[str, ...], fields: Fields, prefix: str = "", about: str = ""
) -> dict[str, Entry]:
    """Return a variable for each field of some records, whose lists are nested along ``dims``.

    ``prefix`` begins each name, and ``about`` each long name.
    """

    def gather(nested: Sequence, name: str, depth: int) -> list:
        return [gather(each, name, depth - 1) if depth > 1 else getattr(each, name) for each in nested]

    return {
        prefix + name: ((*dims, *own), gather(records, name, len(dims)), units, about + long_name)
        for name, (own, units, long_name) in fields.items()
    }


def mean_and_error(
    name: str, dims: tuple[str, ...], samples: np.ndarray, units: str, long_name: str
) -> dict[str, Entry]:
    """Return the mean over the first axis, which is that of the hits flown, and its standard error."""
    error = samples.std(axis=0, ddof=1) / math.sqrt(len(samples))
    return {
        name: (dims, samples.mean(axis=0), units, long_name),
        f"{name}_error": (dims, error, units, "its standard error, from the sample of hits"),
    }
