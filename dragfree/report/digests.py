"""A run's long series reduced for its report, a piece at a time, so that memory is flat in duration."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dragfree.pipeline.results import Store
from dragfree.stages.layout import Source, pieces
from dragfree.tdi.welch import Welch

_PIECE = 1 << 16  # samples
_BINS = 1500  # about two to a pixel
_JITTER_SPAN, _JITTER_SEGMENTS = 8e4, 16  # s, for segments of a quarter of it; and how many at most
CLOSE_UP_CUTOFF = 0.1  # Hz, on LISA's arms; the noise above it would hide a weak impact
_CLOSE_UP = (200, 400)  # s before and after
_CLOSE_UP_REACH = 80  # samples of that filter, each way


class Envelope(NamedTuple):
    """A variable in bins of time, as (bin, ...), and its moments over the whole run, as (...)."""

    edges: np.ndarray  # s
    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray
    rms: np.ndarray

    @property
    def peak(self) -> np.ndarray:
        return np.maximum(-self.low, self.high).max(axis=0)


def envelope(source: Source, name: str, mask: str | None = None) -> Envelope:
    """Samples at which the variable ``mask`` is false are left out; a bin with none left is NaN."""
    size = source.clock.size
    width = -(-size // _BINS)
    shape = source.read(name, (0, 1)).shape[1:]
    low, high = np.full((2, -(-size // width), *shape), np.nan)
    total, squares, count = np.zeros(shape), np.zeros(shape), 0
    for start, stop in pieces((0, size), _PIECE):
        values, bins = source.read(name, (start, stop)).astype(float), np.arange(start, stop) // width
        if mask:
            kept = source.read(mask, (start, stop))
            values, bins = values[kept], bins[kept]
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        for extreme, pick in ((low, np.fmin), (high, np.fmax)):
            extreme[bins[firsts]] = pick(extreme[bins[firsts]], pick.reduceat(values, firsts))
        total, squares, count = total + values.sum(0), squares + (values**2).sum(0), count + len(values)
    edges = source.clock.step * np.minimum(width * np.arange(len(low) + 1), size)
    with np.errstate(invalid="ignore"):
        return Envelope(edges, low, high, total / count, np.sqrt(squares / count))


def close_up(tdi: Source, time: float, zoom: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Times, and X, Y, Z as (channel, sample), low-pass filtered; NaN where invalid samples are drawn on.

    ``zoom`` shortens the span and raises the cutoff, for shorter arms.
    """
    step, reach, cutoff = tdi.clock.step, _CLOSE_UP_REACH // zoom, CLOSE_UP_CUTOFF * zoom
    start, stop = int((time - _CLOSE_UP[0] / zoom) / step), int((time + _CLOSE_UP[1] / zoom) / step)
    span = (max(start, 0), min(stop, tdi.clock.size))
    taps = np.sinc(2 * cutoff * step * np.arange(-reach, reach + 1)) * np.kaiser(2 * reach + 1, 8)
    series = [np.where(tdi.read("valid", span), tdi.read(name, span), np.nan) for name in "XYZ"]
    padded = np.pad(series, ((0, 0), (reach, reach)), constant_values=np.nan)
    return step * np.arange(*span), np.array([np.convolve(row, taps / taps.sum(), "valid") for row in padded])


def sampled_psd(source: Source, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies and the PSD as (frequency, ...), from a few segments spread over the run."""
    size = source.clock.size
    welch = Welch.for_run(min(size * source.clock.step, _JITTER_SPAN))
    starts = welch.starts([(0, size)])
    if len(starts) > _JITTER_SEGMENTS:
        starts = np.linspace(0, size - welch.length, _JITTER_SEGMENTS).astype(int)
    total = sum(welch.psd(source.read(name, (start, start + welch.length))) for start in starts)
    return welch.frequency, np.asarray(total) / len(starts)


class MeanSpectra(NamedTuple):
    frequency: np.ndarray
    psd: np.ndarray
    model_psd: np.ndarray
    averages: float


def mean_spectra(paths: Sequence[Path]) -> MeanSpectra:
    """Over the members of an ensemble, each weighted by the independent segments that it holds."""
    psd: np.ndarray | float = 0.0
    averages = 0.0
    for path in paths:
        store = Store.open(path)
        weight = float(store.read("averages"))
        psd, averages = psd + weight * store.read("psd"), averages + weight
    return MeanSpectra(store.read("frequency"), np.asarray(psd) / averages, store.read("model_psd"), averages)
