"""The glitches in one block of whitened TDI, added one at a time and each fitted with its neighbours.

Every step changes a bounded number of glitches, so the cost grows in proportion to their number.
"""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dragfree.ground.glitches.band import MEMORY
from dragfree.ground.glitches.errors import Estimate, appraise
from dragfree.ground.glitches.evident import evident_waves
from dragfree.ground.glitches.fit import (
    TAIL,
    Detrended,
    Fitted,
    Least,
    Shapelet,
    at_better_ends,
    fit_shapelets,
    longest_decay,
    other_end,
    pruned,
    seen_share,
    trends_of,
    whitened,
)
from dragfree.ground.glitches.peaks import CLEAN, FAR, NEAR, SEED, Peak, guess_at, highest, span_of
from dragfree.ground.glitches.rivals import SEEN, beats_bursts, groups_of, is_tail
from dragfree.ground.glitches.templates import DECAYS, LONGEST, Block, Window

#: The most slow samples in a block or a window.
LARGEST = 16384
_NEIGHBOURS = 5  # glitches that are fitted with a new one; those further off are held
#: Shares of a squared SNR (assumed). A glitch's templates may miss the first, and a burst below the second is
#: its remainder.
_MISFIT, _REMAINDER = 1e-5, 1e-2
_DISTINCT = 0.01  # of its squared SNR: glitches that gain less only stand in for another shape together
#: A peak is set aside as a wave if the best glitch has less than these shares of a burst's squared SNR
#: (calibrated): the first where a train may lie, and the second for slow glitches and beside a wave.
_HOPELESS, _UNLIKE = 0.3, 0.75
_QUICK = 50.0  # s of decay
_DOUBTS = 8  # how many more of a train's glitches may fall below the second share than not
_MOST_SWEEPS, _MOST_ROUNDS = 6, 150
#: Calibrated: the rounds in which glitches must explain what looks like a wave, the share of their squared
#: SNR that they may leave, and their longest decay in s. Slower ones can follow a heavy merger.
_TRIAL_ROUNDS, _LEFT, _TRIAL_DECAY = 6, 1e-4, 1500.0
_REPORTED = 100  # glitches from one line of progress to the next


@dataclass(eq=False)
class Glitch:
    shapelet: Shapelet
    #: Its whitened series, and the sample at which that begins.
    series: np.ndarray
    first: int
    #: How often, on balance, a burst has done much better than the glitches added around it.
    doubts: int = 0

    @property
    def snr(self) -> float:
        return float(np.linalg.norm(self.series))


class Masked(NamedTuple):
    """Samples that are left out of the search, with their middle and their half-width in s."""

    time: float
    duration: float
    power: float


def _meet(one: tuple[float, float], other: tuple[float, float]) -> bool:
    return one[0] < other[1] and other[0] < one[1]


class Search:
    def __init__(self, block: Block, white: np.ndarray, least: Least) -> None:
        self.block, self.white, self._least = block, white, least
        #: The data less the glitches.
        self.residual = white.copy()
        self.glitches: list[Glitch] = []
        self.masked: list[Masked] = []
        self._trends = trends_of(block)
        #: The onsets at which a glitch of each decay is still worth a try.
        self._open = np.ones((len(DECAYS), len(block.valid)), bool)
        #: The times of the glitches that have changed since the last sweep.
        self._changed: list[float] = []
        #: The middle and the half-width of each span that is set aside as a wave.
        self._waves: list[tuple[float, float]] = []
        #: Whether its glitches count only if they explain a wave down to the noise, so that any may be tried.
        self._on_trial = False
        self._slow = max(block.band.step / 16, 1.0)  # a low output.rate smears all events
        self._near, self._far = NEAR * self._slow, FAR * self._slow
        block.unmasked = block.valid

    def mask(self, stretches: list[tuple[int, int]]) -> None:
        """List these samples as masked events, and leave them out of the search."""
        step = self.block.band.step
        for start, stop in stretches:
            power = float(np.sum(self.residual[:, start:stop] ** 2)) - 3 * (stop - start)
            if power > self._least.slow:
                self.masked.append(Masked(step * (start + stop) / 2, step * (stop - start) / 2, power))
                self._hide(slice(start, stop))

    def _hide(self, samples: slice | np.ndarray) -> None:
        self.block.unmasked = self.block.unmasked.copy()
        self.block.unmasked[samples], self.residual[:, samples] = False, 0.0

    def _samples(self, time: float, reach: float) -> slice:
        first, last = ((time + side * reach) / self.block.band.step for side in (-1, 1))
        return slice(max(int(first), 0), max(int(last) + 2, 0))

    def _window(self, shapelets: Iterable[Shapelet]) -> Detrended:
        """Return a window in which the decays of these shapelets have room to grow."""
        starts, stops = zip(*((s.time, s.time + 1.5 * TAIL * s.decay) for s in shapelets))
        stop = max(stops) + MEMORY * self.block.band.step
        return Detrended(Window.covering(self.block, min(starts) - self._far, stop, LARGEST), self._trends)

    def _whole(self) -> Window:
        return Window(self.block, 0, min(2 ** int(np.ceil(np.log2(len(self.block.valid) + MEMORY))), LARGEST))

    def _add(self, glitch: Glitch, sign: int) -> None:
        start = max(glitch.first, 0)
        part = glitch.series[:, start - glitch.first : max(len(self.block.valid) - glitch.first, 0)]
        samples = slice(start, start + part.shape[1])
        self.residual[:, samples] += sign * part * self.block.unmasked[samples]

    def _insert(self, window: Window, each: Shapelet, doubts: int = 0) -> Glitch:
        self.glitches.append(glitch := Glitch(each, whitened(window, each), window.first, doubts))
        self._add(glitch, -1)
        return glitch

    def _remove(self, glitches: Iterable[Glitch]) -> None:
        for glitch in glitches:
            self.glitches.remove(glitch)
            self._add(glitch, 1)

    def _start_from(self, shapelets: Iterable[Shapelet]) -> None:
        self.residual, self.glitches = self.white * self.block.unmasked, []
        self._changed = [self._insert(self._window([each]), each).shapelet.time for each in shapelets]

    def _around(self, each: Shapelet) -> list[Glitch]:
        """Return the glitches that overlap a shapelet most."""
        span = span_of(each, self._far)
        met = [g for g in self.glitches if _meet(span_of(g.shapelet, g.shapelet.decay), span)]
        met.sort(key=lambda g: abs(g.shapelet.time - each.time) / (self._near + g.shapelet.decay))
        return met[:_NEIGHBOURS]

    def _data(self, window: Detrended, glitches: Sequence[Glitch]) -> np.ndarray:
        """Return the residual with these glitches put back."""
        data = sum((window.cut(g.series, g.first) for g in glitches), window.cut(self.residual))
        return window.detrend(data * window.valid)

    def _fit(
        self, old: Sequence[Glitch], guesses: Sequence[Shapelet], window: Detrended
    ) -> tuple[Detrended, Fitted]:
        """Fit shapelets in place of some glitches, in a longer window if one turns out too slow for this."""
        fitted = fit_shapelets(window, self._data(window, old), guesses, rough=True)
        while any(0.9 * longest_decay(window, s.time) < s.decay < 0.9 * LONGEST for s in fitted.shapelets):
            if (longer := self._window(fitted.shapelets)).size <= window.size:
                break
            window, fitted = (
                longer,
                fit_shapelets(longer, self._data(longer, old), fitted.shapelets, rough=True),
            )
        return window, at_better_ends(window, fitted)

    def _replace(self, old: Sequence[Glitch], window: Window, fitted: Fitted, doubts: int) -> list[Glitch]:
        self._remove(old)
        return [self._insert(window, each, doubts) for each in fitted.shapelets]

    def _set_aside(self, burst: Peak, reach: float) -> None:
        """Leave out a burst's samples and the glitches fitted to it, unless it is the remainder of one."""
        for glitch in self.glitches:
            each = glitch.shapelet
            life = each.time - self._far, each.time + self._far + TAIL * each.decay
            if life[0] < burst.time < life[1] and burst.power < _REMAINDER * glitch.snr**2:
                return
        self._waves.append((burst.time, reach))
        self._hide(self._samples(burst.time, reach))
        self._remove([g for g in self.glitches if abs(g.shapelet.time - burst.time) < reach])

    def _close(self, guess: Shapelet) -> None:
        for row, decay in zip(self._open, DECAYS):
            row[self._samples(guess.time, self._near + 2 * min(decay, guess.decay))] = False

    def _merged(self, window: Detrended, fitted: Fitted, place: Shapelet, floor: float) -> Fitted:
        """Put one glitch in place of several that nearly coincide, if it fits about as well.

        Two arms together mimic the third, so an early choice of the wrong arm leads to such clusters.
        """
        close = [
            i
            for i, s in enumerate(fitted.shapelets)
            if abs(s.time - place.time) < self._near / 4 + place.decay
        ]
        if len(close) < 2:
            return fitted
        data, others = (
            sum(map(fitted.model, close), fitted.residual),
            np.delete(range(len(fitted.shapelets)), close),
        )
        peak = highest(window, window.grid.glitch_power(data), [span_of(place, self._near)])
        # Spare the fit if the bank leaves much of what they explain.
        if peak.power < SEED * np.sum((data - fitted.residual) ** 2):
            return fitted
        shapelets = [*(fitted.shapelets[i] for i in others), guess_at(peak)]
        one = fit_shapelets(window, sum(map(fitted.model, others), data), shapelets, rough=True)
        one = min(one, other_end(window, one, len(others)), key=lambda fit: fit.chi_square)
        return one if one.chi_square < fitted.chi_square + floor * (len(close) - 1) / 2 else fitted

    def _examine(self, place: Shapelet) -> bool:
        """Fit the glitches around a place again, with one more if the data ask for it. Say if they did."""
        old = self._around(place)
        known = [g.shapelet for g in old]
        window, before = self._fit(old, known, self._window([place, *known]))
        floor = max([min(CLEAN, self._least.quick), *(_MISFIT * g.snr**2 for g in old)])
        before = pruned(window, self._merged(window, before, place, floor), floor, self._least)
        doubts = max((g.doubts for g in old), default=0)
        old = self._replace(old, window, before, doubts)
        if len(old) < len(known):
            self._changed += [g.shapelet.time for g in old]

        free = np.concatenate([before.slopes.reshape(-1, *before.residual.shape), window.trends])
        by_arm = np.zeros((3, len(DECAYS), window.size))
        decays = int(np.searchsorted(DECAYS, 4 * place.decay + 120))
        by_arm[:, :decays] = window.grid.power_beside(before.residual, free, decays)
        power, spans = by_arm.reshape(-1, window.size), [span_of(place, self._near)]
        peak = highest(window, power * np.tile(window.cut(self._open), (3, 1)), spans)
        if peak.power < SEED * floor:
            return False
        # Quick glitches in a row look like a slow one, which would lead the fit astray.
        quick = highest(window, power * np.tile(DECAYS < _QUICK, 3)[:, None], spans)
        guess = guess_at(quick if quick.power > max(peak.power / 2, floor) else peak)
        burst = highest(window, window.grid.burst_power(before.residual), [span_of(guess, self._near)])
        reach = 2 * window.grid.bank[burst.row].duration + self._near / 2
        there = highest(window, power, [(burst.time - reach, burst.time + reach)])
        share = max(peak, there).power / burst.power
        doubts = max(doubts + (1 if share < _UNLIKE else -1), 0)
        beside = any(abs(burst.time - time) < reach + far + self._far for time, far in self._waves)
        strict = beside or (guess.decay > self._near and not self._on_trial) or doubts > _DOUBTS
        if share < (_UNLIKE if strict else _HOPELESS):
            if burst.power > self._least.slow:
                self._set_aside(burst, reach)
            return False

        window, fitted = self._fit(old, [*before.shapelets, guess], window)
        fitted = pruned(window, fitted, floor, self._least)
        gain = np.sum(self._data(window, []) ** 2) - fitted.chi_square
        if gain < floor or (fitted.powers < _DISTINCT * fitted.alone).any():
            return False
        new = self._replace(old, window, fitted, doubts)
        self._changed += [g.shapelet.time for g in new]
        if len(new) > len(old) and len(self.glitches) % _REPORTED == 0:
            start = self.block.first * self.block.band.step
            logging.getLogger("dragfree").info("Fitting glitches: %d after %g s.", len(self.glitches), start)
        return True

    def _seeds(self) -> list[Shapelet]:
        """Return the best glitch at each peak that is the highest in its neighbourhood, the loudest first."""
        count = len(self.block.valid)
        window = Detrended(self._whole(), self._trends)
        power = window.grid.glitch_power(self._data(window, []))[:, :count] * np.tile(self._open, (3, 1))
        power *= power > SEED * np.tile(self._least.of(DECAYS), 3)[:, None]
        best = power.max(axis=0)
        crest = ndimage.maximum_filter1d(best, int(self._far / self.block.band.step) | 1)
        samples = np.flatnonzero((best == crest) & (best > 0))
        samples = samples[np.argsort(-best[samples])]
        return [guess_at(Peak(best[i], int(power[:, i].argmax()), window.time(i))) for i in samples]

    def _grow(self, rounds: int = _MOST_ROUNDS, slowest: float = np.inf) -> None:
        for _ in range(rounds):
            if not (seeds := self._seeds()):
                break
            for seed in seeds:
                decay = max([seed.decay, *(g.shapelet.decay for g in self._around(seed))])
                if decay > slowest or not self._examine(seed):
                    self._close(seed)

    def _sweep(self) -> None:
        """Look beside each glitch that has changed, for one that it hides."""
        times, self._changed = np.array([np.inf, *self._changed]), []
        places = [g.shapelet for g in self.glitches if np.abs(times - g.shapelet.time).min() < self._near / 4]
        self._open[:] = True
        for place in places:
            self._examine(place)

    def _judge(self) -> None:
        """Put back the glitches that bursts explain as well, and those that the data do not constrain."""
        beaten: list[Glitch] = []
        for group in groups_of([g.shapelet for g in self.glitches], self._near):
            members = [self.glitches[i] for i in group]
            window = self._window(shapelets := [g.shapelet for g in members])
            case = window, self._data(window, members), self._data(window, []), shapelets, self._near
            if not beats_bursts(*case) or is_tail(*case):
                beaten += members
            else:
                beaten += [g for g in members if seen_share(window, g.shapelet) < SEEN]
        self._remove(beaten)

    def _is_plain(self, members: Sequence[Glitch]) -> bool:
        """Tell if a group of glitches leaves nothing around it, and does better than bursts."""
        if max(g.shapelet.decay for g in members) > _TRIAL_DECAY:
            return False
        window = self._window(shapelets := [g.shapelet for g in members])
        residual = self._data(window, [])
        left = highest(window, window.grid.burst_power(residual), [span_of(s, self._near) for s in shapelets])
        return left.power < self._least.slow + _LEFT * max(g.snr for g in members) ** 2 and beats_bursts(
            window, self._data(window, members), residual, shapelets, self._near
        )

    def _evident_waves(self) -> np.ndarray:
        """Return the samples of evident waves, once the glitches that only look like one together are out."""
        whole, unmasked = self._whole(), self.block.unmasked
        waves = evident_waves(whole, whole.cut(self.residual))[: len(unmasked)]
        if not waves.any():
            return waves
        trial = Search(self.block, self.white, self._least)
        self.block.unmasked = unmasked
        trial._start_from(g.shapelet for g in self.glitches)
        trial._open &= waves
        trial._on_trial = True
        trial._grow(_TRIAL_ROUNDS, _TRIAL_DECAY)
        self.block.unmasked = unmasked
        trial._start_from(shapelets := [g.shapelet for g in trial.glitches])
        plain = [
            shapelets[i]
            for group in groups_of(shapelets, self._near)
            if not any(waves[self._samples(shapelets[i].time, shapelets[i].decay)].any() for i in group)
            or trial._is_plain([trial.glitches[i] for i in group])
            for i in group
        ]
        self._start_from(plain)
        return evident_waves(whole, whole.cut(self.residual))[: len(unmasked)]

    def run(self, known: Iterable[Shapelet] = (), crowded: bool = False) -> "Search":
        """Find the glitches, starting from any that an earlier pass has found.

        Evident waves are left out at once, unless the block is ``crowded``: a crowd looks like a steady wave.
        """
        unmasked = self.block.unmasked
        self._start_from(known)
        if not crowded:
            self._hide(self._evident_waves())
        if self._changed:
            self._sweep()
        for _ in range(_MOST_SWEEPS):
            self._grow()
            closed = ~self._open
            self._sweep()
            self._open &= ~closed
            if not self._changed:
                break
        self.block.unmasked = unmasked
        self._start_from([g.shapelet for g in self.glitches])
        self._judge()
        return self

    def appraise(self, glitch: Glitch) -> tuple[Estimate, float]:
        """Put a glitch at the better end of its arm. Returns its estimate, and that end's probability."""
        group = self._around(glitch.shapelet)
        window = self._window(g.shapelet for g in group)
        fitted = fit_shapelets(window, self._data(window, group), [g.shapelet for g in group])
        fitted, estimate, probability = appraise(window, fitted, group.index(glitch))
        for member, each in zip(group, fitted.shapelets):
            self._add(member, 1)
            member.shapelet, member.series, member.first = each, whitened(window, each), window.first
            self._add(member, -1)
        return estimate, probability
