"""A run's TDI searched for test-mass glitches, in blocks that depend on nothing but their place."""

import logging
import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dragfree.ground.glitches.band import MEMORY, Band, Whitener, measured_excess
from dragfree.ground.glitches.baseline import Baseline
from dragfree.ground.glitches.correction import Correction
from dragfree.ground.glitches.errors import Estimate
from dragfree.ground.glitches.fit import Least, Shapelet, trends_of, unwhitened
from dragfree.ground.glitches.ringing import impact_ringing
from dragfree.ground.glitches.search import LARGEST, Search
from dragfree.ground.glitches.steady import steady_sky
from dragfree.ground.glitches.templates import Block, Window, orthonormal
from dragfree.ground.glitches.veto import review
from dragfree.ground.impacts.scan import THRESHOLD
from dragfree.numerics.filters import dilate
from dragfree.pipeline.schedule.executor import Executor
from dragfree.stages.layout import Span, pieces
from dragfree.tdi.combinations import AET_FROM_XYZ
from dragfree.tdi.gaps import joined

_BEFORE, _AFTER = 1536, 2560  # slow samples around a block, which belong to its neighbours
_STRIDE = LARGEST - MEMORY - _BEFORE - _AFTER
_MONTH = 16  # the most blocks, of about two days each, in which the steady sky is measured together
_SLACK = 300.0  # s past its edges in which a block still reports, so that no event falls between two
_PIECE = 1 << 17  # samples of tdi.nc
_MOST_PASSES = 3
#: The SNR down to which quick glitches are sought, unless the user has raised the threshold (calibrated).
_FAINT = 5.0
#: The glitches that each month must hold for the faint ones to count (assumed). Noise gives about one in two.
_COMMON = 4
#: What calls for another pass: the mean square by which the baseline moves a whitened sample, and the factor
#: by which the measured noise falls, on average over the band.
_MOVED, _FALLEN = 0.005, 1.05
#: Times the model's power, in most stretches of so many samples: where a crowd of glitches is suspected, and
#: where the user is warned. The Galaxy with the tilt-to-length of `mission` gives about 10.
_CROWDED, _FAR_ABOVE, _LEVEL_SAMPLES = 8.0, 20.0, 64
#: Slow samples in which a crowd of glitches is tried, and the factor by which it must lower their power.
_TRIAL, _EXPLAINED = 512, 3.0


class Event(NamedTuple):
    """An event in TDI. With no ``shapelet`` it is unexplained, and its estimate is of its time alone."""

    estimate: Estimate
    snr: float
    shapelet: Shapelet | None = None
    probability: float = math.nan
    #: Why it is left in the data, if it is.
    reason: str = ""

    @property
    def time(self) -> float:
        return float(self.estimate.mean[0])


def _slow_data(band: Band, correction: Correction, span: Span) -> tuple[np.ndarray, np.ndarray]:
    """Return A, E and T less the impacts, and whether each sample is valid."""
    tdi, (start, stop) = correction.inputs["tdi"], span
    first, last = start * band.factor - band.reach, (stop - 1) * band.factor + band.reach + 1
    held = max(first, 0), min(last, tdi.clock.size)
    beyond = held[0] - first, last - held[1]
    xyz = correction.clean(held)
    valid = tdi.read("valid", held) & np.isfinite(xyz).all(axis=0)
    series = AET_FROM_XYZ @ band.slowed(np.pad(np.where(valid, xyz, 0.0), ((0, 0), beyond)))
    return series, ~dilate(~np.pad(valid, beyond), band.reach, band.reach)[:: band.factor]


class _Data(NamedTuple):
    """The slow samples of a block, before they are whitened."""

    nominal: Block
    correction: Correction
    raw: np.ndarray
    least: Least

    def search(self, block: Block, baseline: np.ndarray | float) -> Search:
        search = Search(block, block.whitener.whitened(self.raw - baseline, block.valid), self.least)
        search.mask(impact_ringing(search.white) if self.correction.leaves_impacts else [])
        return search

    def block(self, whitener: Whitener, valid: np.ndarray) -> Block:
        return Block(self.nominal.band, whitener, self.correction.inputs["orbits"], self.nominal.first, valid)

    def glitches(self, search: Search) -> np.ndarray:
        """Return the glitches of a search in the slow samples."""
        out = np.zeros_like(self.raw)
        for glitch in search.glitches:
            window = Window(search.block, glitch.first, glitch.series.shape[1])
            own, theirs = window.overlap(0, out.shape[1])
            out[:, theirs] += unwhitened(window, glitch.shapelet)[:, own]
        return out

    def level(self, glitches: np.ndarray | float, valid: np.ndarray) -> float:
        """Return the usual power of the data less some glitches, over that of the model's noise."""
        block = self.nominal
        rows = orthonormal((trends_of(block) * valid).reshape(6, -1))
        white = block.whitener.whitened(self.raw - glitches, block.valid) * valid
        white -= (rows @ white.ravel() @ rows).reshape(white.shape)
        return float(
            np.median(ndimage.uniform_filter1d(np.mean(white[:, valid] ** 2, axis=0), _LEVEL_SAMPLES))
        )


def _crowd(data: _Data) -> Search | None:
    """Search with the model's noise, if a crowd of glitches is what lifts the data far above it.

    The measured noise would be the glitches themselves. A short trial spares the cost if it is anything else.
    """
    valid = data.nominal.valid
    trial = valid & (np.cumsum(valid) <= _TRIAL)
    if data.level(0.0, valid) < _CROWDED:
        return None
    search = data.search(data.block(data.nominal.whitener, trial), 0.0).run(crowded=True)
    if data.level(data.glitches(search), trial) > data.level(0.0, trial) / _EXPLAINED:
        return None
    return data.search(data.nominal, 0.0).run(crowded=True)


def _search(data: _Data) -> Search:
    """Search a block, in several passes if glitches raised the measured noise or tilted the baseline."""
    nominal, valid, search = data.nominal, data.nominal.valid, _crowd(data)
    first = data.glitches(search) if search else np.zeros_like(data.raw)
    baseline = Baseline(nominal.whitener, data.raw - first, valid)
    excess = measured_excess(baseline.residual, valid)
    for _ in range(_MOST_PASSES):
        block = nominal if excess is None else data.block(nominal.band.whitener(excess), valid)
        known = [g.shapelet for g in search.glitches] if search else []
        search = data.search(block, baseline.series).run(known)
        if not search.glitches:
            break
        moved = baseline.refit(nominal.whitener.whitened(data.glitches(search) - first, valid))
        before, excess = excess, measured_excess(baseline.residual, valid)
        if moved < _MOVED and _sensitivity(excess) < _FALLEN * _sensitivity(before):
            break
    assert search
    return search


def _sensitivity(excess: np.ndarray | None) -> float:
    """Return the sensitivity in the band's lowest third, where glitches lie; 1 for the model's noise."""
    return 1.0 if excess is None else float(np.mean(1 / excess[:2, : excess.shape[1] // 3]))


def _unexplained(time: float, half_width: float, power: float, reason: str) -> Event:
    estimate = Estimate(np.array([time, math.nan, math.nan]), np.array([half_width, math.nan, math.nan]))
    return Event(estimate, math.sqrt(power), reason=reason)


def _with_margins(band: Band, span: Span) -> Span:
    return max(span[0] - _BEFORE, 0), min(span[1] + _AFTER, band.size)


def _scan_block(
    band: Band, correction: Correction, least: Least, block: tuple[Span, np.ndarray, np.ndarray]
) -> tuple[list[Event], float]:
    """Return the events of a block, and how far the rest of its data lie above the model's noise."""
    (start, stop), raw, valid = block
    band = band.during(span := _with_margins(band, (start, stop)))
    if not valid.any():
        return [], 0.0
    data = _Data(
        Block(band, band.whitener(), correction.inputs["orbits"], span[0], valid), correction, raw, least
    )
    search = _search(data)
    origin = span[0] * band.step
    first, last = start * band.step - _SLACK if start else -math.inf, stop * band.step + _SLACK
    verdict = review(search.block, search.white, search.glitches, least.slow)
    own = [g for g in verdict.clear if first - _SLACK <= origin + g.shapelet.time < last + _SLACK]
    appraised, events = [search.appraise(glitch) for glitch in own], []
    found = [(estimate, g.snr, g.shapelet, probability) for g, (estimate, probability) in zip(own, appraised)]
    for estimate, snr, shapelet, probability in (*found, *verdict.amid):
        estimate = estimate._replace(mean=estimate.mean + [origin, 0, 0])
        events.append(Event(estimate, snr, shapelet._replace(time=origin + shapelet.time), probability))
    events += [_unexplained(origin + time, half, power, "instrument") for time, half, power in search.masked]
    for each in verdict.transients:
        if each.spoiled:
            middle, half = sum(each.spoiled) / 2, (each.spoiled[1] - each.spoiled[0]) / 2
            events.append(_unexplained(origin + middle, half, each.power, "instrument"))
        else:
            events.append(_unexplained(origin + each.time, each.duration, each.power, "wave"))
    return [event for event in events if first <= event.time < last], data.level(data.glitches(search), valid)


def _blocks(
    band: Band, correction: Correction, executor: Executor, month: Span
) -> Iterator[tuple[Span, np.ndarray, np.ndarray]]:
    """Yield each block of a month, with its slow samples less the steady sky and whether they are valid."""
    span = _with_margins(band, month)
    parts = executor.map(
        partial(_slow_data, band, correction), pieces(span, _PIECE // band.factor), "reading"
    )
    raw, valid = (np.concatenate(each, axis=-1) for each in zip(*parts))
    raw -= steady_sky(band.during(span), raw, valid)
    for block in pieces(month, _STRIDE):
        own = slice(*(edge - span[0] for edge in _with_margins(band, block)))
        yield block, raw[:, own], valid[own]


def find_glitches(band: Band, correction: Correction, threshold: float, executor: Executor) -> list[Event]:
    """Return the events of a run in order of time. Two blocks part where neither has an event near.

    Glitches below the threshold count only in a run that shows them to be common.
    """
    least = Least(threshold**2, (_FAINT if threshold <= THRESHOLD else threshold) ** 2)
    scan = partial(_scan_block, band, correction, least)
    count = math.ceil(band.size / _STRIDE)
    months = pieces((0, band.size), _STRIDE * math.ceil(count / math.ceil(count / _MONTH)))
    scanned = (executor.map(scan, _blocks(band, correction, executor, each), "sifting") for each in months)
    blocks, levels = zip(*chain.from_iterable(scanned))
    if high := [number for number, level in enumerate(levels) if level > _FAR_ABOVE]:
        logging.getLogger("dragfree").warning(
            "The data are far above the model's noise between %g and %g s, by up to %.3g times in power. "
            "Glitches may be missed there, or be too crowded to tell apart.",
            high[0] * _STRIDE * band.step,
            min((high[-1] + 1) * _STRIDE, band.size) * band.step,
            max(levels),
        )
    edges = [-math.inf]
    for number in range(1, len(blocks)):
        edge = number * _STRIDE * band.step
        near = [e.time for e in (*blocks[number - 1], *blocks[number]) if abs(e.time - edge) < _SLACK]
        times = np.sort([edge - _SLACK, *near, edge + _SLACK])
        edges.append(times[np.diff(times).argmax() :][:2].mean())
    kept = [
        e for events, a, b in zip(blocks, edges, [*edges[1:], math.inf]) for e in events if a <= e.time < b
    ]
    if sum(bool(e.shapelet) for e in kept) < _COMMON * math.ceil(count / _MONTH):
        kept = [e for e in kept if not (e.shapelet and e.snr < threshold)]
    return sorted(kept, key=lambda event: event.time)


def spoiled_spans(events: Iterable[Event]) -> list[tuple[float, float]]:
    """Return the disjoint spans, in s, of what is of the instrument and could not be subtracted."""
    left = [(e.time, float(e.estimate.error[0])) for e in events if e.reason == "instrument"]
    spans = joined(np.array([(time - half, time + half) for time, half in left]))
    return [(start, stop) for start, stop in spans.tolist()]
