"""The optimal signal-to-noise ratios of gravitational waves, as the noise and the arms change over a run.

With B the transfer from the links y to A, E and T, and C the covariance of those three, the usual integral is

    SNR^2 = 4 int y^H M y df,    M = B^H C^-1 B.

TDI's nulls cancel in M, which is smooth. So the filter sqrt(M) is short, SNR^2 is twice the integral over
time of the square of its output, and that integral can leave out the gaps.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from dragfree.budget.chain import from_links
from dragfree.budget.changing import even_interval
from dragfree.budget.conditions import Conditions
from dragfree.budget.model import TdiBudget
from dragfree.budget.sampling import in_batches
from dragfree.constellation import TELEMETRY_RATE
from dragfree.control.loops import NoModel
from dragfree.numerics.kernels import kernel
from dragfree.optics.noise import rounding_asd
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.noise_tables import mosa_noises
from dragfree.waves.envelopes import envelopes
from dragfree.waves.geometry import geometry_of
from dragfree.waves.population import DRIFT, FREQUENCY
from dragfree.waves.source import WaveSource
from dragfree.waves.stochastic import diffuse_waves

LOWEST = 1e-5  # Hz
AET = ("A", "E", "T")
_RATIO, _PER_RIPPLE = 1.03, 128  # between the frequencies of M, and how many there are in 1 / arm at most
_TURN = 0.17  # rad by which the arms turn between two times of M, which is ten days for LISA
_MONTH = 30 * 86400.0  # s, for which the instrument's part of M stays within 0.1%
_PER_INTERVAL = 8  # parts of the time in which a trend changes a noise's power by up to 30%
_BLOCK, _MARGIN = 2.0**17, 2.0**15  # s that are filtered together, and around them
_LONGEST_STEP = 256.0  # s
_BATCH = 16384  # binaries or frequencies
_NODES = 256  # times for a few binaries, which may drift far
_QUICK, _AFFORDABLE = 1_000_000, 50_000_000  # binaries times their times


class Coverage(NamedTuple):
    """The valid data of a run."""

    #: In s, as (stretch, start or stop).
    stretches: np.ndarray

    def between(self, edges: np.ndarray, power: int = 0) -> np.ndarray:
        """Return the integral of a power of the time over the valid data, from each edge to the next."""
        starts, stops = np.vstack([np.zeros(2), self.stretches]).T
        before = np.cumsum(stops ** (power + 1) - starts ** (power + 1))
        last = np.searchsorted(starts, edges, "right").clip(1) - 1
        rest = stops[last] ** (power + 1) - edges.clip(starts[last], stops[last]) ** (power + 1)
        return np.diff(before[last] - rest) / (power + 1)


class LinkMetric:
    """M on a grid of frequencies up to ``top``, at any time of a run. It is NaN without a model of noise."""

    def __init__(
        self, scenario: Scenario, conditions: Conditions, top: float, channels: tuple[str, ...] = AET
    ) -> None:
        self._scenario, self._conditions, self.geometry = scenario, conditions, geometry_of(scenario)
        self.duration, self.top, self._channels = scenario.duration, top, channels
        even = 1 / (_PER_RIPPLE * self.geometry.arm)
        low = LOWEST * _RATIO ** np.arange(math.log(even / (_RATIO - 1) / LOWEST, _RATIO))
        grid = np.append(low, np.arange(low[-1] + even, top + even, even))
        self.frequency = grid[: max(np.searchsorted(grid, top) + 1, 2)]
        self._waves = diffuse_waves(scenario.gravitational_waves).values()
        #: The time in s over which the response changes little, and that over which M does.
        self.turning = _TURN / (self.geometry.turn_rate + 1e-12)
        self.steady = min(self.turning, _MONTH) if self._waves else _MONTH
        self._months = math.ceil(self.duration / _MONTH)
        self._steps = math.ceil(self.duration / self.steady) if self._waves else self._months
        #: The time in s over which trends and drifts change M so little that its middle stands for it.
        self.drifting = (interval := even_interval(scenario)) / _PER_INTERVAL
        self._changes = math.isfinite(interval)
        self._steps = max(self._steps, round(self.duration / interval))
        self._budget: TdiBudget | None = None
        self._instrument, self._at_step = lru_cache(2)(self._instrument_at), lru_cache(64)(self._exact)

    def _instrument_at(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return B as (frequency, channel, link), and the instrument's mean of d d^H."""
        scenario, f = self._scenario, self.frequency
        delays, near = self.geometry.at(np.array([time])).delays[0], self._conditions
        row = np.abs(near.times - time).argmin()
        near = near._replace(
            flexing=np.zeros((1, 6)),
            delay_rates=near.delay_rates[[row]],
            times=near.times[[row]],
            during=(time, time),
        )
        transfer = from_links(scenario.tdi, f, delays, self._channels)
        try:
            self._budget = TdiBudget(scenario, delays, near, f, self._channels, loops_of=self._budget)
            noise = in_batches(self._budget.covariance, f).conj()
        except NoModel:
            noise = np.zeros((len(f), len(self._channels), len(self._channels)), complex)
        floor = rounding_asd(*mosa_noises(scenario)) ** 2 if noise.any() else np.nan
        return transfer, noise + floor * np.eye(len(self._channels))

    def _exact(self, step: int) -> np.ndarray:
        time, f = step * self.duration / self._steps, self.frequency
        month = min(step * self._months // self._steps, self._months - 1)
        transfer, noise = self._instrument(
            time if self._changes else (month + 0.5) * self.duration / self._months
        )
        noise = noise.copy()
        for waves in self._waves:
            if (held := (psd := waves.psd(f)) > 0).any():
                root = transfer[held] @ waves.root(self.geometry, time, f[held]).transpose(2, 0, 1)
                noise[held] += psd[held, None, None] * (root @ root.conj().swapaxes(1, 2))
        try:
            white = np.linalg.solve(np.linalg.cholesky(noise), transfer)
        except np.linalg.LinAlgError:  # some combination has no noise
            white = np.full_like(transfer, np.nan)
        return white.conj().swapaxes(1, 2) @ white

    def at(self, time: float) -> np.ndarray:
        """Return M as (frequency, link, link)."""
        place = time / self.duration * self._steps
        step = min(int(place), self._steps - 1)
        return (step + 1 - place) * self._at_step(step) + (place - step) * self._at_step(step + 1)

    def places(self, frequency: np.ndarray) -> np.ndarray:
        """Return where frequencies lie among the rows of M, and -1 for those outside the band."""
        rows = np.interp(frequency, self.frequency, np.arange(len(self.frequency)), left=-1)
        return np.where(frequency <= self.top, np.minimum(rows, len(self.frequency) - 1 - 1e-9), -1.0)


@kernel
def _apply(matrices: np.ndarray, places: np.ndarray, links: np.ndarray, out: np.ndarray) -> None:
    """Multiply each row of links by the matrix at its place, which lies between two of them."""
    for i in range(len(places)):
        row = max(int(places[i]), 0)
        share = places[i] - row
        for a in range(6):
            below = above = 0j
            for b in range(6):
                below += matrices[row, a, b] * links[i, b]
                above += matrices[row + 1, a, b] * links[i, b]
            out[i, a] = below + share * (above - below) if places[i] >= 0 else 0j


def _applied(matrices: np.ndarray, places: np.ndarray, links: np.ndarray) -> np.ndarray:
    out = np.empty(links.shape, complex)
    _apply(np.ascontiguousarray(matrices), places, np.ascontiguousarray(links), out)
    return out


def binary_snrs(rows: np.ndarray, metric: LinkMetric, coverage: Coverage) -> np.ndarray:
    """Return the SNR of each of a set of binaries. For complex signals a, its square is int a^H M a dt."""
    needed = min(
        math.ceil(metric.duration / min(metric.turning, metric.drifting)), max(_AFFORDABLE // len(rows), 64)
    )
    edges = np.linspace(0, metric.duration, 1 + max(needed, min(_NODES, _QUICK // len(rows)), 8))
    squares = np.zeros(len(rows))
    for seconds, moment in zip(coverage.between(edges), coverage.between(edges, 1)):
        if seconds < 1e-9 * metric.duration:
            continue
        matrices = metric.at(time := min(moment / seconds, metric.duration))
        for first in range(0, len(rows), _BATCH):
            some = rows[first : first + _BATCH]
            links = envelopes(some, metric.geometry, np.array([time]))[:, 0]
            weighed = _applied(matrices, metric.places(some[:, FREQUENCY] + some[:, DRIFT] * time), links)
            squares[first : first + _BATCH] += seconds * np.einsum(
                "ba,ba->b", links.view(float), weighed.view(float)
            )
    return np.sqrt(np.abs(squares))


def _square_in_block(
    source: WaveSource, root: np.ndarray, metric: LinkMetric, coverage: Coverage, start: float, stop: float
) -> float:
    """Return what the valid data between two times add to the square of a source's SNR."""
    duration, margin = metric.duration, min(_MARGIN, metric.duration)
    if not (highest := source.highest_frequency(max(start - margin, 0), min(stop + margin, duration))):
        return 0.0
    step = 2.0 ** math.floor(
        math.log2(max(min(0.4 / highest, _LONGEST_STEP, margin / 64), 1 / TELEMETRY_RATE))
    )
    first, last, spare = (math.ceil(time / step) for time in (start, stop, margin))
    known = max(first - spare, 0), min(last + spare, math.ceil(duration / step))
    links = source.links(step * np.arange(*known))
    beyond = known[0] - (first - spare), last + spare - known[1]
    rise = np.sin(np.pi / 2 * (np.arange(spare) + 0.5) / spare) ** 2
    window = np.concatenate([rise, np.ones(last - first), rise[::-1]])[:, None]
    size = scipy.fft.next_fast_len(len(window), real=True)
    places = metric.places(np.fft.rfftfreq(size, step))
    edges = step * (np.arange(first, last + 1) - 0.5)
    edges[-1] += step * (stop >= duration)
    seconds, squares = coverage.between(edges), []
    # The waves are mirrored at the run's ends. A slow wave needs the odd mirror, and a fast one the even.
    for kind in ("odd", "even") if any(beyond) else ("even",):
        series = window * np.pad(links, (beyond, (0, 0)), "reflect", reflect_type=kind)
        white = scipy.fft.irfft(_applied(root, places, scipy.fft.rfft(series, size, axis=0)), size, axis=0)
        squares.append(2 * float(seconds @ np.sum(white[spare : spare + last - first] ** 2, axis=1)))
    return min(squares)


def source_snrs(sources: Sequence[WaveSource], metric: LinkMetric, coverage: Coverage) -> np.ndarray:
    """Return the SNR of each of some sources of any kind."""
    squares, block = np.zeros(len(sources)), min(_BLOCK, max(metric.steady // _MARGIN, 1) * _MARGIN)
    while block > max(metric.drifting, _LONGEST_STEP):
        block = max(block // (2 * _LONGEST_STEP), 1) * _LONGEST_STEP
    for start in np.arange(0, metric.duration, block) if sources else ():
        stop = min(start + block, metric.duration)
        if not coverage.between(np.array([start - _LONGEST_STEP, stop + _LONGEST_STEP])).any():
            continue
        if np.isnan(matrices := metric.at((start + stop) / 2)).any():
            return np.full(len(sources), np.nan)
        sizes, vectors = np.linalg.eigh(matrices)
        root = (vectors * np.sqrt(np.abs(sizes))[:, None]) @ vectors.conj().swapaxes(1, 2)
        squares += [_square_in_block(source, root, metric, coverage, start, stop) for source in sources]
    return np.sqrt(squares)
