"""A spectrum that is given by a table."""

from functools import cached_property, lru_cache

import numpy as np
import scipy

_TYPICAL_BAND = np.array([1e-2, 1.0])  # Hz, about the crossovers of the fast loops
# Lines are spread on so many cells per resolution, from so many resolutions up to so many Hz, and only
# where that changes the ASD by this share.
_CELLS, _LOWEST, _HIGHEST, _NOTICEABLE = 8, 10, 2.1, 0.01


class Spectrum:
    """A one-sided spectrum: a power law from each row to the next, with its end values past its ends."""

    def __init__(self, frequency: np.ndarray, asd: np.ndarray) -> None:
        """Take a table whose frequencies rise, and all of whose values are positive."""
        self.frequency, self._log_frequency, self._log_psd = frequency, np.log(frequency), 2 * np.log(asd)

    def _log_psd_at(self, frequency: np.ndarray) -> np.ndarray:
        within = np.maximum(frequency, self.frequency[0])
        return np.interp(np.log(within), self._log_frequency, self._log_psd)

    def asd(self, frequency: np.ndarray, resolution: float = 0.0) -> np.ndarray:
        """Return the ASD, with lines spread by a Gaussian window of noise bandwidth ``resolution``, in Hz."""
        exact = np.exp(self._log_psd_at(frequency) / 2)
        if not 0 < _LOWEST * resolution < _HIGHEST:
            return exact
        seen = np.sqrt(np.interp(frequency, *_blurred(self, resolution)))
        return np.where(
            (frequency > _LOWEST * resolution) & (abs(seen / exact - 1) > _NOTICEABLE), seen, exact
        )

    def power(self, edges: np.ndarray) -> np.ndarray:
        """Return the exact integral of the PSD between rising, positive edges, however narrow a line is."""
        points = np.union1d(edges, self.frequency[slice(*np.searchsorted(self.frequency, edges[[0, -1]]))])
        logs = self._log_psd_at(points) + np.log(points)
        widths, higher = np.log1p(np.diff(points) / points[:-1]), np.maximum(logs[:-1], logs[1:])
        parts = widths * np.exp(higher) * scipy.special.exprel(-np.abs(np.diff(logs)))
        return np.add.reduceat(parts, np.searchsorted(points, edges[:-1]))

    def finest_detail(self, low: float, high: float) -> float:
        """Return the least change of frequency in a band, in Hz, that changes the PSD by a factor e."""
        first, last = np.searchsorted(self.frequency, [low, high])
        rows = slice(max(first - 1, 0), last + 1)
        steepness = np.abs(np.diff(self._log_psd[rows])) / np.diff(self._log_frequency[rows])
        return 1 / float(np.max(steepness / np.maximum(self.frequency[rows][:-1], low), initial=1e-30))

    @cached_property
    def level(self) -> float:
        """Return the ASD of the white noise that has the same power from 0.01 to 1 Hz."""
        return float(np.sqrt(self.power(_TYPICAL_BAND) / np.diff(_TYPICAL_BAND))[0])


@lru_cache(maxsize=16)
def _blurred(spectrum: Spectrum, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies and the spread PSD there. Straight lines between them keep the power of a line."""
    width = resolution / _CELLS
    edges = np.arange(1, _HIGHEST / width) * width
    # Summing over a cell and joining the cells already spread a line, by variances of 1/12 and 1/6.
    deviation = np.sqrt(_CELLS**2 / (2 * np.pi) - 1 / 12 - 1 / 6)
    power = scipy.ndimage.gaussian_filter1d(spectrum.power(edges), deviation, mode="nearest", truncate=8)
    return edges[:-1] + width / 2, power / width
