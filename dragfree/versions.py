"""The versions of dragfree and its libraries, which every file and page records."""

from functools import cache
from importlib.metadata import version

from dragfree import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "dask", "h5py", "lisaorbits", "pytdi")


@cache
def versions() -> str:
    """Return the name and the version of each, in one line."""
    return ", ".join([f"dragfree {__version__}", *(f"{name} {version(name)}" for name in _LIBRARIES)])
