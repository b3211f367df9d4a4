"""The events in one block of whitened TDI, the loudest first: each is a glitch, or is left unexplained."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from dragfree.constellation import DISTANT
from dragfree.ground.glitches.band import MEMORY
from dragfree.ground.glitches.errors import Estimate, appraise
from dragfree.ground.glitches.fit import (
    TAIL,
    Fitted,
    Shapelet,
    companions,
    fit_shapelets,
    longest_decay,
    other_end,
    refit,
    unit_slopes,
    without,
)
from dragfree.ground.glitches.peaks import (
    CLEAN,
    FAR,
    NEAR,
    SEED,
    guess_at,
    highest,
    own_burst,
    pursue_bursts,
    span_of,
    summit,
)
from dragfree.ground.glitches.templates import DECAYS, LONGEST, Block, Window

#: The most slow samples in a block or a window.
LARGEST = 16384
#: In chi-square: what each further event must earn, and a burst beyond that for its four more parameters.
_PRICE, _BURST_PRICE = 45.0, 6.0
#: Shares of a squared SNR (assumed): what may be left beside a glitch that is subtracted, what is put down
#: to the misfit of a glitch, and what to that of the bursts that stand in for an unexplained event.
_TOLERATED, _MISFIT, _BURST_MISFIT = 1e-2, 1e-6, 1e-2
_DISTINCT = 0.01  # of its squared SNR: glitches that gain less only stand in for another shape together
_HOPELESS = 0.3  # of a burst's squared SNR: if the best glitch has less, no more are tried
#: The wrong end of an arm leaves nothing below this squared SNR, or a greater one past this decay in s.
_ENDS_DIFFER, _QUICK = 400.0, 50.0
#: How many more of the glitches tried may do worse than a burst in their place, than do better.
_PATIENCE = 2
_MOST_WIDENINGS = 3  # each doubles how far a chain of overlapping glitches is followed
_MOST_NEW, _MOST_OLD, _MOST_BURSTS, _MOST_ROUNDS = 48, 6, 12, 30


@dataclass(eq=False)
class Glitch:
    shapelet: Shapelet
    #: Its whitened series, and the sample at which that begins.
    series: np.ndarray
    first: int

    @property
    def snr(self) -> float:
        return float(np.linalg.norm(self.series))


@dataclass(eq=False)
class Unexplained:
    time: float
    duration: float
    power: float
    #: The times within which nothing more is taken for a glitch.
    spans: list[tuple[float, float]] = field(default_factory=list)


def _life(each: Shapelet) -> tuple[float, float]:
    return each.time, each.time + TAIL * 1.5 * each.decay


def _meet(one: tuple[float, float], other: tuple[float, float]) -> bool:
    return one[0] < other[1] and other[0] < one[1]


def _twins(shapelets: list[Shapelet], one: Shapelet) -> list[int]:
    """Return the indices of the shapelets that overlap this one on its arm."""
    arm, span = (one.mosa, DISTANT[one.mosa]), span_of(one, NEAR)
    return [i for i, each in enumerate(shapelets) if each.mosa in arm and _meet(span_of(each, 0.0), span)]


def _best(fits: Iterable[Fitted]) -> Fitted:
    return min(fits, key=lambda fit: fit.chi_square)


def _cancel(shapelets: list[Shapelet]) -> bool:
    """Tell if glitches leave an arm nearly at rest, as a wave does. The bank's misfit must not decide."""
    arms, velocities = [min(s.mosa, DISTANT[s.mosa]) for s in shapelets], [s.velocity for s in shapelets]
    return bool((np.abs(np.bincount(arms, velocities)) < np.bincount(arms, np.abs(velocities)) / 4).any())


class Search:
    def __init__(self, block: Block, white: np.ndarray, threshold: float) -> None:
        self.block, self._least = block, threshold**2
        #: The data less the glitches, and less bursts that stand in for what is unexplained.
        self.residual = white.copy()
        self.glitches: list[Glitch] = []
        self.unexplained: list[Unexplained] = []
        self.masked: list[Unexplained] = []
        self._open = np.ones(len(block.valid), bool)
        # What shows as a later block begins is mostly the tail of something before it, and is not its own.
        self._earliest = 2 * MEMORY * block.band.step if block.first else -np.inf
        self._slow = max(block.band.step / 16, 1.0)  # a low output.rate smears all events

    def mask(self, stretches: list[tuple[int, int]]) -> None:
        """List these samples as unexplained events, and leave them out of the search."""
        step, self.block.unmasked = self.block.band.step, self.block.valid.copy()
        for start, stop in stretches:
            power = float(np.sum(self.residual[:, start:stop] ** 2)) - 3 * (stop - start)
            if power > self._least:
                self.masked.append(Unexplained(step * (start + stop) / 2, step * (stop - start) / 2, power))
                self.block.unmasked[start:stop], self.residual[:, start:stop] = False, 0.0

    def _window(self, spans: list[tuple[float, float]]) -> Window:
        start, stop = min(s[0] for s in spans), max(s[1] for s in spans)
        return Window.covering(
            self.block, start - (FAR + 2 * NEAR) * self._slow, stop + MEMORY * self.block.band.step, LARGEST
        )

    def _store(self, window: Window, residual: np.ndarray) -> None:
        own, theirs = window.overlap(0, self.residual.shape[1])
        self.residual[:, theirs] = residual[:, own]

    def _misfit(self, span: tuple[float, float]) -> float:
        """Return the squared SNR that the glitches around may have left there."""
        near = (
            g.snr**2
            for g in self.glitches
            if _meet(span_of(g.shapelet, 2 * FAR + 5 * g.shapelet.decay), span)
        )
        return _MISFIT * max(near, default=0.0)

    def _grown(self, window: Window, fitted: Fitted, guess: Shapelet, old: int, hopeful: bool) -> Fitted:
        """Fit one more glitch, and drop any that it makes needless, but for the first ``old``.

        Glitches that overlap on one arm have many fits that are nearly as good, so several starts are tried.
        """
        guesses, count = [guess], len(fitted.shapelets)
        if (twins := _twins(fitted.shapelets, guess)) and (hopeful or len(twins) == 1):
            guesses += companions(window, fitted, max(twins, key=fitted.powers.__getitem__), CLEAN)
        fitted = _best(self._at_best_ends(window, refit(window, fitted, count, each)) for each in guesses)
        while len(twins := _twins(fitted.shapelets, fitted.shapelets[-1])) > 2 and twins[-1] >= old:
            fewer = _best(without(window, fitted, i) for i in twins if i >= old)
            if (fewer := self._at_best_ends(window, fewer)).chi_square > fitted.chi_square + CLEAN:
                break
            fitted = fewer
        return fitted

    def _at_best_ends(self, window: Window, fitted: Fitted) -> Fitted:
        """Put the last glitch, and those beside it, at the ends of their arms that fit best."""
        time = fitted.shapelets[-1].time
        for number, (each, power) in enumerate(zip(fitted.shapelets, fitted.powers)):
            sharp = power / (1 + (each.decay / _QUICK) ** 2) ** 2
            if sharp > _ENDS_DIFFER and abs(each.time - time) < NEAR * self._slow:
                fitted = _best([fitted, other_end(window, fitted, number)])
        return fitted

    def _as_glitches(
        self, window: Window, old: list[Glitch], guess: Shapelet, rival: float
    ) -> tuple[tuple[Fitted, float] | None, bool]:
        """Return the fewest glitches that leave no burst behind, after the ``old`` ones, with their merit.

        Also says whether the window was too short. ``rival`` is what a burst gains in place of the guess.
        """
        before, near, best = window.cut(self.residual), NEAR * self._slow, None
        start = last = float(np.vdot(before, before))
        fitted, patience = self._together(window, old), _PATIENCE
        room = window.start + NEAR * self._slow, window.stop - MEMORY * self.block.band.step
        for _ in range(_MOST_NEW):
            fitted = self._grown(window, fitted, guess, len(old), patience > _PATIENCE)
            if last - fitted.chi_square < CLEAN:
                break
            patience += 1 if last - fitted.chi_square > rival - _BURST_PRICE else -1
            while len(own := fitted.powers[len(old) :]) > 1 and own.min() < CLEAN:
                fitted = without(window, fitted, len(old) + int(own.argmin()))
            last, powers, new = fitted.chi_square, fitted.powers, fitted.shapelets[len(old) :]
            alone = np.array([np.sum(fitted.model(i) ** 2) for i in range(len(old), len(powers))])
            if own.max() < self._least or (own < _DISTINCT * alone).any():
                break
            bursts, spans = window.grid.burst_power(fitted.residual), [span_of(each, near) for each in new]
            behind = np.array([highest(window, bursts, [span]).power for span in spans])
            floor = max(CLEAN, _MISFIT * powers.max())
            merit = start - last - _PRICE * len(new) + max(behind.max() - _PRICE - _BURST_PRICE, 0)
            fit = (behind < np.maximum(floor, _TOLERATED * own)).all() and powers.min() > self._least
            if fit and (best is None or merit > best[1]):
                best = fitted, merit
            if any(each.decay > 0.9 * longest_decay(window, each.time) for each in new):
                return best, True
            if (fit and behind.max() < floor) or patience < 0:
                break
            spans = [span_of(each, FAR * self._slow) for each in new]
            peak = summit(window, window.grid.glitch_power(fitted.residual), spans, FAR * self._slow)
            if peak.power < SEED * max(self._least, floor):
                break
            if not room[0] < peak.time < room[1]:
                return best, True
            guess = guess_at(peak)
            rival = highest(window, bursts, [span_of(guess, near)]).power
        return best, not best and min(s.time for s in fitted.shapelets) < window.start + FAR * self._slow

    def _together(self, window: Window, glitches: list[Glitch]) -> Fitted:
        """Return a new, joint fit of glitches that have been subtracted."""
        data = sum((window.cut(g.series, g.first) for g in glitches), window.cut(self.residual))
        if not glitches:
            return Fitted([], np.empty((0, 3, *data.shape)), data)
        return fit_shapelets(window, data, [g.shapelet for g in glitches])

    def _around(self, each: Shapelet, far: float) -> list[Glitch]:
        """Return the nearest of the glitches that overlap a shapelet."""
        met = [g for g in self.glitches if _meet(span_of(g.shapelet, g.shapelet.decay), span_of(each, far))]
        return sorted(met, key=lambda g: abs(g.shapelet.time - each.time))[:_MOST_OLD]

    def _is_masked(self, window: Window, fitted: Fitted, number: int) -> bool:
        """Return whether two thirds of a glitch lie in masked samples."""
        if np.array_equal(window.valid, whole := window.cut(self.block.valid)):
            return False
        open_window, each = copy(window), fitted.shapelets[number]
        open_window.valid = whole
        return np.sum(fitted.slopes[number, 0] ** 2) < np.sum(unit_slopes(open_window, each)[0] ** 2) / 3

    def _take(self, window: Window, fitted: Fitted, old: list[Glitch]) -> None:
        self._store(window, fitted.residual)
        for i, each in enumerate(fitted.shapelets):
            if i < len(old):
                old[i].shapelet, old[i].series, old[i].first = each, fitted.model(i), window.first
            else:
                self.glitches.append(Glitch(each, fitted.model(i), window.first))

    def _try_glitches(self, guess: Shapelet, rival: float, widenings: int = 0) -> bool:
        """Subtract glitches around this guess, if they explain the data better than bursts do.

        A widened window has room for slow glitches, and for those further off whose tails reach here.
        """
        far, wide = FAR * self._slow * 2**widenings, widenings > 0
        old = self._around(guess, far)
        lives = [_life(each) for each in (guess, *(g.shapelet for g in old))]
        room = wide * TAIL * min(max(4 * guess.decay, 1000.0), LONGEST)
        window = self._window([*lives, (guess.time - wide * far, guess.time + far + room)])
        found, cramped = self._as_glitches(window, old, guess, rival)
        if cramped and (not wide or (not found and widenings < _MOST_WIDENINGS)):
            return self._try_glitches(guess, rival, widenings + 1)
        if not found:
            return False
        fitted, merit = found
        new = fitted.shapelets[len(old) :]
        bursts, _ = pursue_bursts(
            window,
            window.cut(self.residual),
            [span_of(each, NEAR * self._slow) for each in new],
            len(new) + 1,
        )
        if any(self._is_masked(window, fitted, len(old) + i) for i in range(len(new))):
            return False
        merit *= 1 - _BURST_MISFIT * _cancel(new)
        if merit <= np.cumsum([0.0, *(burst.power - _PRICE - _BURST_PRICE for burst in bursts)]).max():
            return False
        self._take(window, fitted, old)
        return True

    def _owner(self, span: tuple[float, float], power: float) -> Unexplained | None:
        """Return the unexplained event that a peak lies within, or may be a misfit of."""
        for event in self.unexplained:
            margin = FAR * self._slow * sum(power < _BURST_MISFIT**n * event.power for n in (1, 2))
            if any(_meet((start - margin, stop + margin), span) for start, stop in event.spans):
                return event
        return None

    def _leave(self, window: Window, span: tuple[float, float], owner: Unexplained | None) -> bool:
        """Note an event, and take it from the data that are searched, where it would hide others."""
        bursts, residual = pursue_bursts(window, window.cut(self.residual), [span], _MOST_BURSTS, own_burst)
        if (power := sum(burst.power for burst in bursts)) < self._least + _BURST_PRICE:
            return False
        self._store(window, residual)
        durations = [window.grid.bank[burst.row].duration for burst in bursts]
        if not owner:
            self.unexplained.append(owner := Unexplained(bursts[0].time, durations[0], 0.0))
        if power > _BURST_MISFIT * owner.power:
            owner.spans.append((bursts[0].time - 2 * durations[0], bursts[0].time + 2 * durations[0]))
        owner.power += power
        return True

    def _examine(self, time: float, scale: float) -> bool:
        """Explain a peak whose template lasts about ``scale``; say whether the data have changed."""
        span = (time - NEAR * self._slow - 2 * scale, time + NEAR * self._slow + 2 * scale)
        window = self._window([(time - 3 * scale, time + FAR + TAIL * scale)])
        data = window.cut(self.residual)
        glitch = highest(window, window.grid.glitch_power(data), [span])
        burst = highest(window, window.grid.burst_power(data), [span])
        power, guess = max(glitch.power, burst.power - _BURST_PRICE), guess_at(glitch)
        if power < max(SEED * self._least, self._misfit(span)):
            return False
        owner = self._owner((min(glitch.time, burst.time) - NEAR, max(glitch.time, burst.time) + NEAR), power)
        hopeful = (
            not owner
            and glitch.time > self._earliest
            and glitch.power > max(_HOPELESS * burst.power, SEED * self._least)
        )
        return (hopeful and self._try_glitches(guess, burst.power)) or self._leave(window, span, owner)

    def _seeds(self) -> list[tuple[int, float]]:
        """Return the sample of each peak that is worth a look, and how long its template lasts."""
        count = len(self._open)
        window = Window(self.block, 0, min(2 ** int(np.ceil(np.log2(count + MEMORY))), LARGEST))
        data = window.cut(self.residual)
        powers = np.vstack([window.grid.glitch_power(data), window.grid.burst_power(data) - _BURST_PRICE])
        scales = [*np.tile(DECAYS, 3), *(burst.duration for burst in window.grid.bank)]
        best = powers.max(axis=0)[:count] * self._open
        crest = ndimage.maximum_filter1d(best, 2 * int(FAR * self._slow / self.block.band.step) + 1)
        samples = np.flatnonzero((best == crest) & (best > SEED * self._least))
        return [(int(i), scales[powers[:, i].argmax()]) for i in samples[np.argsort(-best[samples])]]

    def run(self) -> "Search":
        step = self.block.band.step
        for _ in range(_MOST_ROUNDS):
            if not (seeds := self._seeds()):
                break
            for sample, scale in seeds:
                if not self._examine(sample * step, scale):
                    reach = int((NEAR * self._slow + 2 * scale) / step)
                    self._open[max(sample - reach, 0) : sample + reach + 1] = False
        return self

    def appraise(self, glitch: Glitch) -> tuple[Estimate, float]:
        """Put a glitch at the better end of its arm. Returns its estimate, and that end's probability."""
        group = self._around(glitch.shapelet, FAR * self._slow)
        window = self._window([_life(g.shapelet) for g in group])
        fitted, estimate, probability = appraise(window, self._together(window, group), group.index(glitch))
        self._take(window, fitted, group)
        return estimate, probability
