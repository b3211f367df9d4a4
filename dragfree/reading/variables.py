"""Variables of xarray with the attributes that those of all our files have."""

import xarray as xr
from numpy.typing import ArrayLike

from dragfree.reading.units import unit_attrs


def described(dims: str | tuple[str, ...], values: ArrayLike, units: str, long_name: str) -> xr.Variable:
    """Return a variable or a coordinate with its units and its long name."""
    return xr.Variable(dims, values, unit_attrs(units, long_name))
