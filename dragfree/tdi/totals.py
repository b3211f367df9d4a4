"""TDI on total frequencies, which removes clock noise along with laser noise (Hartwig et al. 2022).

A delay multiplies a frequency by its Doppler factor. If that factor is the one that the sidebands measure,
clock noise and all, then the clocks cancel around every closed light path, as the lasers do. To keep small
numbers small, each series has a constant taken out, which it carries along as one more, last, element.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dragfree.constellation import INTERFEROMETERS, MOSAS, TELEMETRY_RATE
from dragfree.numerics.interpolation import delayed
from dragfree.tdi.combinations import XYZ, Path, combine, measurements
from dragfree.tdi.engines import Paths


class Synchronised(NamedTuple):
    """Measurements on one time axis, as (mosa, sample)."""

    #: For isi, tmi and rfi, in Hz: ``with_constant`` apart, so one element longer.
    beats: Mapping[str, np.ndarray]
    delays: np.ndarray  # s
    rates: np.ndarray  # of the delays


def with_constant(totals: np.ndarray, at: int) -> np.ndarray:
    """(mosa, sample) less the whole Hz of one sample, which follow as the last element."""
    constant = np.rint(totals[:, at, None])
    return np.hstack([totals - constant, constant])


class _Delays:
    """Of totals that end with their constant."""

    def __init__(self, data: Synchronised, rate: float) -> None:
        self._paths = Paths(data.delays, rate, data.rates)
        self._stretches: dict[Path, np.ndarray] = {(link,): -each for link, each in zip(MOSAS, data.rates)}

    def _shifted(self, values: np.ndarray, path: Path) -> np.ndarray:
        return delayed(values, self._paths.along(path)[0])

    def _stretch(self, path: Path) -> np.ndarray:
        """The Doppler factor less 1."""
        if path not in self._stretches:
            if len(path) == 1:  # an advance
                undone = self._shifted(self._stretches[(path[0][1:],)], path)
                self._stretches[path] = -undone / (1 + undone)
            else:
                head, tail = path[: len(path) // 2], path[len(path) // 2 :]
                first = self._stretch(head)
                self._stretches[path] = first + (1 + first) * self._shifted(self._stretch(tail), head)
        return self._stretches[path]

    def apply(self, values: np.ndarray, path: Path) -> np.ndarray:
        moved = self._shifted(values[:-1], path)
        return np.append(moved + self._stretch(path) * (moved + values[-1]), values[-1])


def combine_totals(
    data: Synchronised,
    generation: int,
    use_tmi: bool = True,
    channels: tuple[str, ...] = XYZ,
    rate: float = TELEMETRY_RATE,
) -> np.ndarray:
    """In Hz, as (channel, sample). Samples near the ends lack data."""
    beats = {name: data.beats[name] for name in INTERFEROMETERS}
    out = combine(measurements(beats, use_tmi), generation, _Delays(data, rate).apply, channels)
    return out[:, :-1] + out[:, -1:]
