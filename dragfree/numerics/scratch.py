"""Memory for kernels to work in."""

import numpy as np

_LINE = 8  # floats in a cache line


def scratch(size: int) -> np.ndarray:
    """Return floats with any values, from the start of a cache line, so that no register straddles two."""
    room = np.empty(size + _LINE)
    return room[-room.ctypes.data // room.itemsize % _LINE :][:size]
