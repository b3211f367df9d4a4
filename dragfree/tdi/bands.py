"""The frequencies that matter in TDI, for arms of any length. Arms are given as light travel times in s."""

import math
from itertools import pairwise

import numpy as np

_LISA_ARM = 8.34  # s
_EDGES = np.array([1e-3, 2e-3, 5e-3, 1e-2, 2e-2, 5e-2, 0.1, 0.3, 0.6, 1.0])  # Hz
_LEAST_TOP = 0.3  # Hz; the drag-free loops cross over below it


def first_null(arm: float, generation: int) -> float:
    """Return the first null of X, Y and Z in Hz; the others are its multiples."""
    return 1 / (2 * generation * arm)


def shortness(arm: float) -> int:
    """Return how many times shorter than LISA's the arms are: the nearest power of two, and at least 1."""
    return 2 ** max(round(math.log2(_LISA_ARM / arm)), 0)


def band_edges(arm: float) -> np.ndarray:
    """Return edges from 1 mHz past the loops' crossovers and past 1 / arm, as far as telemetry reaches."""
    return _EDGES[: np.searchsorted(_EDGES, max(_LEAST_TOP, 1 / arm)) + 1]


def band_labels(edges: np.ndarray) -> list[str]:
    """Return the bands between some edges as text, in mHz."""
    return [f"{1e3 * low:g}-{1e3 * high:g}" for low, high in pairwise(edges)]
