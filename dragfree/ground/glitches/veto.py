"""Each glitch of a search tested against a wave of any shape, and the glitches that lie within a wave."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import ndimage

from dragfree.constellation import DISTANT
from dragfree.events.glitches import LIFETIME
from dragfree.ground.glitches.band import MEMORY
from dragfree.ground.glitches.errors import Estimate, appraise
from dragfree.ground.glitches.evident import evident_waves
from dragfree.ground.glitches.fit import (
    QUICK,
    TAIL,
    Fitted,
    Shapelet,
    fit_shapelets,
    likely_decays,
    unit_slopes,
    with_decay,
)
from dragfree.ground.glitches.peaks import CLEAN, FAR, NEAR, Peak, guess_at, highest, pursue_bursts, span_of
from dragfree.ground.glitches.rivals import groups_of
from dragfree.ground.glitches.search import LARGEST, Glitch
from dragfree.ground.glitches.surroundings import Tiles, Weighted
from dragfree.ground.glitches.templates import DECAYS, Block, Window
from dragfree.ground.glitches.transients import Transient, transients
from dragfree.ground.glitches.witness import is_absent
from dragfree.scenario.model import Scenario
from dragfree.stages.layout import Inputs

if TYPE_CHECKING:
    from dragfree.ground.glitches.scan import Event

_AROUND = 500  # slow samples each way, in which the surroundings of a glitch are measured
#: In chi-square (calibrated): what a burst may gain beyond a glitch, for its further parameters, and what a
#: new fit must gain to replace that of the search.
_BURST_PRICE, _BETTER = 6.0, 16.0
_UNDISTURBED = 0.9  # of its squared SNR, which a glitch keeps if nothing lies around it
#: Calibrated: a glitch within a wave needs so many times the least squared SNR.
_AMID = 1.5
_UNMATCHED = 0.1  # of its squared SNR, which the bank's nearest burst may miss of one (assumed)
_INSPIRAL = 3e4  # s before a wave, in which no glitch below the threshold is subtracted (assumed)
_LEFT = 0.02  # of its squared SNR, which a train may leave for lack of its faintest glitches (calibrated)
_WITNESSED = 30.0  # the SNR below which the telemetry is too noisy to be worth reading
_REWEIGHTINGS, _MOST_ROUNDS, _GUESSES = 3, 3, 4  # the last is for each transient


class Verdict(NamedTuple):
    #: The glitches of the search that stand as they are.
    clear: list[Glitch]
    #: The estimate, the SNR, the shapelet and its end's probability, for each glitch within a wave.
    amid: list[tuple[Estimate, float, Shapelet, float]]
    transients: list[Transient]


def _overlap(one: Shapelet, other: Shapelet, margin: float) -> bool:
    (start, stop), (first, last) = span_of(one, margin), span_of(other, 0.0)
    return start < last and first < stop


def _arm(each: Shapelet) -> int:
    return min(each.mosa, DISTANT[each.mosa])


def _power(series: np.ndarray) -> float:
    return float(np.vdot(series, series))


def _cautious(window: Window, fitted: Fitted) -> Shapelet:
    """Return a fitted glitch without such quick parts as the wave hides, since these may not be there."""
    each = fitted.shapelets[0]
    decay = math.sqrt(
        each.decay**2 + (likely_decays(fitted, 0)[1] ** 2 - each.decay**2) / 7
    )  # one deviation up
    slower = with_decay(each, decay)
    left = fitted.residual + fitted.model(0) - slower.velocity * unit_slopes(window, slower)[0]
    return slower if decay > 1.2 * each.decay and _power(left) < fitted.chi_square + 4 else each


class _Review:
    def __init__(self, block: Block, white: np.ndarray, glitches: Sequence[Glitch], least: float) -> None:
        self.block, self.least = block, least
        self.whole = Window(block, 0, min(2 ** int(np.ceil(np.log2(len(block.valid) + MEMORY))), LARGEST))
        self.residual = self.whole.cut(white) * self.whole.valid
        self.clear, self.amid = list(glitches), dict[Glitch, tuple[Estimate, float]]()
        #: Where the search saw a glitch that does not stand as it was fitted.
        self.doubted: list[Shapelet] = []
        for glitch in glitches:
            self._add(glitch, -1)

    def _add(self, glitch: Glitch, sign: int) -> None:
        own, theirs = self.whole.overlap(glitch.first, glitch.series.shape[1])
        self.residual[:, own] += sign * glitch.series[:, theirs] * self.whole.valid[own]

    def _window(self, each: Shapelet) -> Window:
        around = _AROUND * self.block.band.step
        return Window.covering(
            self.block, each.time - around, each.time + around + TAIL * each.decay, LARGEST
        )

    def _burst_gain(self, window: Window, data: np.ndarray, each: Shapelet) -> float:
        """Return what the best burst in a glitch's place lowers the chi-square by."""
        return sum(burst.power for burst in pursue_bursts(window, data, [span_of(each, NEAR)], 1)[0])

    def _is_undone(self, each: Shapelet) -> bool:
        """Tell if its neighbours bring the arm back to rest, as every wave does."""
        near = [g.shapelet for g in self.clear if _overlap(g.shapelet, each, FAR + g.shapelet.decay)]
        return abs(sum(s.velocity for s in near if _arm(s) == _arm(each))) < abs(each.velocity) / 2

    def _is_plain(self, group: Sequence[Glitch], bursts: np.ndarray) -> bool:
        """Tell if glitches are mostly quick and leave no burst around them, so that no wave can be there."""
        left = highest(self.whole, bursts, [span_of(g.shapelet, FAR) for g in group]).power
        quick = np.median([g.shapelet.decay for g in group]) < QUICK
        return bool(quick and left < self.least + min(_LEFT * sum(g.snr**2 for g in group), self.least))

    def _stands(self, glitch: Glitch) -> bool:
        each, window = glitch.shapelet, self._window(glitch.shapelet)
        residual, series = window.cut(self.residual), window.cut(glitch.series, glitch.first)
        weighted = Weighted(window, Tiles(window, residual).of_any_wave())
        left, model = weighted.weigh(np.array([residual, series]))
        gain = _power(left + model) - _power(left)
        if self._burst_gain(weighted, left + model, each) > gain + _BURST_PRICE:
            return False
        if _power(model) > _UNDISTURBED * _power(series):
            return True
        if min(gain, _power(model)) < _AMID * self.least or self._is_undone(each):
            return False
        return fit_shapelets(weighted, left + model, [each]).chi_square > _power(left) - _BETTER

    def doubt(self) -> None:
        """Put back each glitch that does not stand. As that adds to the wave, retry its neighbours."""
        bursts = self.whole.grid.burst_power(self.residual)
        groups = [[self.clear[i] for i in each] for each in groups_of([g.shapelet for g in self.clear], NEAR)]
        waiting = [g for group in groups if not self._is_plain(group, bursts) for g in group]
        waiting.sort(key=lambda glitch: -glitch.snr)
        while waiting:
            if not self._stands(glitch := waiting.pop()):
                self.clear.remove(glitch)
                self.doubted.append(glitch.shapelet)
                self._add(glitch, 1)
                near = [
                    g for g in self.clear if _overlap(g.shapelet, glitch.shapelet, FAR + 3 * g.shapelet.decay)
                ]
                waiting[:0] = [g for g in near if g not in waiting]

    def _guesses(self, count: int) -> Iterator[Shapelet]:
        """Yield the best glitches of each arm, where the combination blind to it shows no wave."""
        tiles, peaks = Tiles(self.whole, self.residual), []
        reach = 2 * int(FAR / self.block.band.step) + 1
        for arm in range(3):
            power = Weighted(self.whole, tiles.across(arm)).glitch_power(arm, self.residual)
            best = power.max(axis=0)
            for i in np.flatnonzero((best == ndimage.maximum_filter1d(best, reach)) & (best > CLEAN)):
                row = arm * len(DECAYS) + int(power[:, i].argmax())
                peaks.append(Peak(float(best[i]), row, self.whole.time(int(i))))
        yield from map(guess_at, sorted(peaks, reverse=True)[:count])

    def _is_seen_whole(self, each: Shapelet) -> bool:
        """Tell if the data hold a glitch from before its start until it has passed its peak."""
        start, stop = span_of(each, NEAR)
        earliest = 2 * MEMORY * self.block.band.step if self.block.first else 0.0
        inside = earliest < start and stop < self.whole.stop
        return inside and bool(self.whole.valid[self.whole.samples(start, stop)].all())

    def _is_part_of_burst(self, window: Window, data: np.ndarray, each: Shapelet) -> bool:
        """Tell if one burst explains a glitch and the wave around it, as well as the two do apart."""
        bursts, _ = pursue_bursts(window, data, [span_of(each, NEAR)], 2)
        first, second, *_ = *(burst.power for burst in bursts), 0.0, 0.0
        rest = data - each.velocity * unit_slopes(window, each)[0]
        gain = _power(data) - _power(rest)
        if second > _UNMATCHED * first or first < gain + CLEAN:
            return False
        return first + self.least > gain + self._burst_gain(window, rest, each)

    def _fit_amid(self, guess: Shapelet) -> tuple[Weighted, Fitted] | None:
        """Fit a glitch and the variance of the wave around it by turns."""
        window = self._window(guess)
        data = window.cut(self.residual)
        weighted = Weighted(window, Tiles(window, data).across(guess.mosa))
        fitted = fit_shapelets(weighted, weighted.weigh(data), [guess])
        for _ in range(_REWEIGHTINGS):
            each = fitted.shapelets[0]
            series = each.velocity * unit_slopes(window, each)[0]
            weighted = Weighted(window, Tiles(window, data - series).of_any_wave())
            if _power(weighted.weigh(series)) < CLEAN / 2:
                return None
            fitted = fit_shapelets(weighted, weighted.weigh(data), [each])
        each, rival = (
            fitted.shapelets[0],
            self._burst_gain(weighted, weighted.weigh(data), fitted.shapelets[0]),
        )
        if not self._is_seen_whole(each) or fitted.powers[0] < max(_AMID * self.least, rival):
            return None
        return None if self._is_part_of_burst(window, data, each) else (weighted, fitted)

    def recover(self, count: int) -> bool:
        """Subtract the glitches that stand out of the waves around them, and say if there were any."""
        before, guesses, self.doubted = len(self.amid), [*self._guesses(count), *self.doubted[-count:]], []
        for guess in guesses:
            if found := self._fit_amid(guess):
                weighted, fitted = found
                fitted, estimate, probability = appraise(weighted, fitted, 0)
                each = _cautious(weighted, fitted)
                series = (
                    each.velocity * unit_slopes(Window(self.block, weighted.first, weighted.size), each)[0]
                )
                self.amid[glitch := Glitch(each, series, weighted.first)] = estimate, probability
                self._add(glitch, -1)
        return len(self.amid) > before

    def transients(self) -> list[Transient]:
        subtracted = [(*span_of(g.shapelet, NEAR), g.snr**2) for g in (*self.clear, *self.amid)]
        return transients(self.whole, self.residual, subtracted, self.least + _BURST_PRICE)


def review(block: Block, white: np.ndarray, glitches: Sequence[Glitch], least: float) -> Verdict:
    """Decide which glitches are subtracted from a block's whitened data, and list what stays in."""
    state = _Review(block, white, glitches, least)
    state.doubt()
    left = state.transients()
    unsearched = math.ceil(evident_waves(state.whole, state.residual).sum() / _AROUND)
    for _ in range(_MOST_ROUNDS):
        if not (count := _GUESSES * len(left) + unsearched) or not state.recover(count):
            break
        left = state.transients()
    amid = [(estimate, g.snr, g.shapelet, probability) for g, (estimate, probability) in state.amid.items()]
    waves = [(each.start - _INSPIRAL, each.stop + FAR) for each in left if not each.spoiled]
    clear = [g for g in state.clear if g.snr**2 > least or not any(a < g.shapelet.time < b for a, b in waves)]
    return Verdict(clear, amid, left)


def left_in(event: "Event", reason: str) -> "Event":
    """Return a glitch as an unexplained event, which is not subtracted."""
    decay, blank = float(event.estimate.mean[2]), [math.nan, math.nan]
    estimate = Estimate(np.array([event.time + 2 * decay, *blank]), np.array([NEAR + 2 * decay, *blank]))
    return event._replace(estimate=estimate, shapelet=None, probability=math.nan, reason=reason)


def witnessed(events: Sequence["Event"], nominal: Scenario, inputs: Inputs) -> list["Event"]:
    """Leave in each glitch whose force the telemetry rules out, if the run has kept any."""
    if "dynamics" not in inputs or nominal.dynamics.solver == "none":
        return list(events)
    glitches = [event.shapelet for event in events if event.shapelet]

    def is_ruled_out(event: "Event") -> bool:
        if not event.shapelet or event.snr < _WITNESSED:
            return False
        return is_absent(nominal, inputs, event.shapelet, [s for s in glitches if s is not event.shapelet])

    return [left_in(event, "telemetry") if is_ruled_out(event) else event for event in events]


def spared(
    events: Sequence["Event"], protect: Sequence[tuple[float, float]], reach: float = FAR
) -> list["Event"]:
    """Leave in each glitch whose subtraction would change a protected span. TDI spreads it by ``reach`` s."""

    def is_protected(each: Shapelet) -> bool:
        first, last = each.time - reach, each.time + LIFETIME * each.decay + reach
        return any(start <= last and first <= stop for start, stop in protect)

    return [left_in(e, "protected") if e.shapelet and is_protected(e.shapelet) else e for e in events]
