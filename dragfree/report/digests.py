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
    """Reduce a variable to bins, without the samples at which ``mask`` is false. An empty bin is NaN."""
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


def low_passed(
    series: np.ndarray, valid: np.ndarray, cutoff: float, reach: int, beta: float, stride: int = 1
) -> np.ndarray:
    """Return every ``stride``-th sample of filtered (row, sample) data; NaN where it draws on invalid ones.

    The filter is a sinc with a Kaiser window. ``cutoff`` is in cycles per sample, and ``reach`` in samples.
    """
    taps = np.sinc(2 * cutoff * np.arange(-reach, reach + 1)) * np.kaiser(2 * reach + 1, beta)
    padded = np.pad(np.where(valid, series, np.nan), ((0, 0), (reach, reach)), constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, len(taps), axis=1)[:, ::stride]
    return np.einsum("rtk,k->rt", windows, taps / taps.sum())


def close_up(tdi: Source, time: float, zoom: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Return the times around an impact, and X, Y and Z low-pass filtered, as (channel, sample).

    ``zoom`` shortens the span and raises the cutoff, for shorter arms.
    """
    step, reach, cutoff = tdi.clock.step, _CLOSE_UP_REACH // zoom, CLOSE_UP_CUTOFF * zoom
    start, stop = int((time - _CLOSE_UP[0] / zoom) / step), int((time + _CLOSE_UP[1] / zoom) / step)
    span = (max(start, 0), min(stop, tdi.clock.size))
    xyz = np.array([tdi.read(name, span) for name in "XYZ"])
    return step * np.arange(*span), low_passed(xyz, tdi.read("valid", span), cutoff * step, reach, 8)


def sampled_psd(source: Source, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies and the PSD as (frequency, ...), from a few segments spread over the run."""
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
    """Return the mean over the members of an ensemble, each weighted by its independent segments."""
    psd: np.ndarray | float = 0.0
    averages = 0.0
    for path in paths:
        store = Store.open(path)
        weight = float(store.read("averages"))
        psd, averages = psd + weight * store.read("psd"), averages + weight
    return MeanSpectra(store.read("frequency"), np.asarray(psd) / averages, store.read("model_psd"), averages)
