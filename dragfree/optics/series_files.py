"""What the files of LISA GW Response and LISA Glitch share: evenly sampled series on the orbits' clock."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import h5py
import numpy as np

from dragfree.constellation import TELEMETRY_RATE
from dragfree.errors import InputError
from dragfree.numerics.filters import REACH
from dragfree.optics.beatnotes import OPTICAL_RATE
from dragfree.orbits.clocks import FileClock
from dragfree.orbits.sources import file_clocks
from dragfree.reading.files import open_hdf5
from dragfree.scenario.model import Scenario

SHORTEST_STEP = 0.01  # s
DEGREE = 5  # of the splines, as in LISA Instrument
# A row's pull on a quintic spline falls by 0.43 a row, so rows further off than this change nothing.
_SPLINE_REACH = 64
_BLOCK = 1 << 17  # rows


@contextmanager
def open_series(path: str, expected: str) -> Iterator[h5py.File]:
    """Open a file, and refuse it as not what is ``expected`` if the block misses anything in it."""
    try:
        with open_hdf5(path, expected) as file:
            yield file
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, AttributeError):
        raise InputError(f"{path}: not {expected}") from None


def sampling(path: str, file: h5py.File) -> tuple[float, float]:
    """Return the time of the first row and the step, in s."""
    first, step = float(file.attrs["t0"]), float(file.attrs["dt"])
    if not (math.isfinite(first) and SHORTEST_STEP <= step < math.inf):
        raise InputError(f"{path}: t0 must be finite, and dt at least {SHORTEST_STEP} s")
    return first, step


def possible_clocks(scenario: Scenario, origin: float | Literal["auto"]) -> tuple[FileClock, ...]:
    """Return the clocks that a file may count on: that of a stated origin, or else those of the orbits."""
    return file_clocks(scenario.orbits) if origin == "auto" else (FileClock("the stated origin", origin),)


def optical_span(start: int, stop: int) -> tuple[int, int]:
    """Return the samples at OPTICAL_RATE from which the anti-alias filter makes a span of telemetry."""
    factor = OPTICAL_RATE // TELEMETRY_RATE
    return (start - REACH) * factor, (stop - 1 + REACH) * factor + 1


def _drawn_on(series: h5py.Dataset, rows: np.ndarray) -> tuple[int, int]:
    return max(int(rows[0]) - _SPLINE_REACH, 0), min(int(rows[-1]) + _SPLINE_REACH, len(series))


def first_bad_row(series: h5py.Dataset, rows: np.ndarray, largest: float = math.inf) -> int | None:
    """Return the first row that is not finite or is beyond ``largest``, of those that ``rows`` draw on."""
    begin, end = _drawn_on(series, rows)
    for start in range(begin, end, _BLOCK):
        block = series[start : min(start + _BLOCK, end)]
        if not (good := np.isfinite(block) & (abs(block) <= largest)).all():
            return start + int(np.argwhere(~good)[0, 0])
    return None


def read_around(series: h5py.Dataset, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers and the values of the rows that some rising, fractional ``rows`` draw on."""
    begin, end = _drawn_on(series, rows)
    return np.arange(begin, end, dtype=float), np.asarray(series[begin:end], dtype=float)
