"""Welch's method with a Kaiser window, for spectra that span many decades."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
import scipy

from dragfree.constellation import TELEMETRY_RATE
from dragfree.tdi.decimation import PASSBAND

KAISER_BETA = 30.0
#: The window's main lobe is 9.6 bins wide each way, so lower bins would mix with zero frequency.
FIRST_BIN = 10
HIGHEST_FREQUENCY = 1.0  # Hz
_STRIDE = 0.2  # of a segment; closer segments would add nothing
_BLOCK = 8192  # values that stay in the processor's cache


@lru_cache(maxsize=1)
def _window(length: int, rate: float) -> np.ndarray:
    position = np.linspace(-1, 1, length)
    blocks = np.array_split(position, 1 + length // _BLOCK)
    shape = np.concatenate([np.i0(KAISER_BETA * np.sqrt(1 - block**2)) for block in blocks])
    shape *= np.sqrt(2 / (rate * np.sum(shape**2)))
    shape.flags.writeable = False
    return shape


@dataclass(frozen=True)
class Welch:
    """Segments of ``length`` samples, of telemetry that has been decimated by ``factor``."""

    length: int
    factor: int = 1

    @property
    def rate(self) -> float:
        return TELEMETRY_RATE / self.factor

    @classmethod
    def for_run(cls, duration: float, segment: float = 0.0, factor: int = 1) -> "Welch":
        """Return a run's estimator. With no ``segment``, that is about a quarter of it, from 1e3 to 2e5 s."""
        if segment:
            return cls(int(segment * TELEMETRY_RATE) // factor, factor)
        target = min(duration, float(np.clip(duration / 4, 1e3, 2e5)))
        return cls(scipy.fft.prev_fast_len(int(target * TELEMETRY_RATE) // factor, real=True), factor)

    @property
    def window(self) -> np.ndarray:
        """Return the window, scaled so that squared transforms are one-sided densities."""
        return _window(self.length, self.rate)

    @property
    def _bins(self) -> slice:
        return slice(FIRST_BIN, int(min(HIGHEST_FREQUENCY / self.rate, PASSBAND) * self.length) + 1)

    @property
    def frequency(self) -> np.ndarray:
        return np.arange(self._bins.start, self._bins.stop) * (self.rate / self.length)

    @property
    def resolution(self) -> float:
        """Return the equivalent noise bandwidth in Hz: bins closer than this are not independent."""
        return float(2 / np.sum(self.window) ** 2)

    def starts(self, stretches: Sequence[tuple[int, int]]) -> np.ndarray:
        """Return where the segments begin, spread evenly over each stretch that holds one."""
        found = [np.zeros(0)]
        for start, stop in stretches:
            if (room := stop - start - self.length) >= 0:
                found.append(
                    np.linspace(start, start + room, 1 + int(np.ceil(room / (_STRIDE * self.length))))
                )
        return np.concatenate(found).astype(int)

    def averages(self, starts: np.ndarray) -> float:
        """Return the number of independent segments that these overlapping ones are worth."""
        power, total = np.sum(self.window**2), float(len(starts))
        for apart in range(1, min(len(starts), int(2 / _STRIDE) + 1)):
            for lag, count in zip(*np.unique(starts[apart:] - starts[:-apart], return_counts=True)):
                if lag < self.length:
                    total += 2 * count * (self.window[lag:] @ self.window[:-lag] / power) ** 2
        return len(starts) ** 2 / total

    def transform(self, segment: np.ndarray) -> np.ndarray:
        """Return the windowed Fourier transform of a segment, given as (..., sample)."""
        return np.fft.rfft(segment * self.window)[..., self._bins]

    def cross_spectra(
        self, read: Callable[[int, int], Sequence[np.ndarray]], starts: np.ndarray
    ) -> np.ndarray:
        """Return the mean of conj(a) b as (a, b, frequency), for the series of ``read(start, stop)``."""
        total, window = None, self.window
        for start in starts:
            segment = read(start, start + self.length)
            if total is None:
                total = np.zeros((len(segment), len(segment), len(self.frequency)), complex)
                windowed = np.empty((len(segment), self.length))
                transforms = np.empty((len(segment), self.length // 2 + 1), complex)
            for series, row in zip(segment, windowed):
                np.multiply(series, window, out=row)
            del segment, series
            spectra = np.fft.rfft(windowed, out=transforms)[:, self._bins]
            for first in range(0, spectra.shape[1], _BLOCK):
                block = spectra[:, first : first + _BLOCK]
                for a, spectrum in enumerate(block):
                    total[a, a:, first : first + _BLOCK] += spectrum.conj() * block[a:]
        if total is None:
            raise ValueError("no segments")
        for a in range(len(total)):
            total[a + 1 :, a] = total[a, a + 1 :].conj()
        total /= len(starts)
        return total

    def psd(self, data: np.ndarray) -> np.ndarray:
        """Return the PSD of gapless (sample, ...) data, as (frequency, ...)."""
        series, starts = np.moveaxis(data, 0, -1), self.starts([(0, len(data))])
        total = sum(np.abs(self.transform(series[..., i : i + self.length])) ** 2 for i in starts)
        return np.moveaxis(np.asarray(total) / len(starts), -1, 0)


def stretches_of(valid: np.ndarray, first: int = 0) -> list[tuple[int, int]]:
    """Return the (start, stop) of each unbroken run of true values, whose first has index ``first``."""
    edges = first + np.flatnonzero(np.diff(valid, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist()))


def band_means(frequency: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the means of (frequency, ...) values between successive edges; NaN for a band with no bin."""
    bounds = np.searchsorted(frequency, edges)
    empty = np.full(values.shape[1:], np.nan)
    return np.array([values[a:b].mean(axis=0) if b > a else empty for a, b in pairwise(bounds)])
