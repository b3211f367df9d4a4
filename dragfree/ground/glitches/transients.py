"""What stays in a block once its glitches are out, as one entry for each transient, however loud and long."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from dragfree.ground.glitches.peaks import CLEAN, FAR, NEAR
from dragfree.ground.glitches.templates import Window

#: Calibrated: a peak belongs to a higher one unless the bursts' power between them falls to this share of its
#: own, or to what noise alone gives.
_DIP, _QUIET = 0.1, 17.0
#: Calibrated: a transient has so many times the power that its burst has over so many durations before it,
#: or after it. What does not is steady, as a binary or an early inspiral is.
_STANDS_OUT, _DURATIONS = 8.0, 100
#: Shares of a squared SNR (assumed): what may be the skirt of a transient, what may be left of subtracted
#: glitches, and what is put down to their templates and not listed.
_SKIRT, _REMAINDER, _MISFIT = 1e-2, 1e-2, 1e-6
#: Of a glitch's squared SNR (calibrated): what the couplings may echo of it, while the loops settle.
_ECHO = 3e-5
#: The chi-square beyond the noise's for which a slow sample is worth leaving out, and with which it plainly
#: belongs to a transient, even if the noise lies a little above its model (assumed).
_WORTH, _PLAINLY = 0.25, 1.0
#: Between these frequencies in Hz, a wave has less than this share of its power in T (assumed). Below them,
#: unequal arms let it in.
_NULL_BAND, _NULL_SHARE = (1.5e-3, 8e-3), 0.1


class Transient(NamedTuple):
    """An event that stays in the data. Its times are in seconds from the start of its block."""

    time: float
    duration: float
    power: float
    start: float
    stop: float
    #: The span that it spoils, if it cannot be a wave.
    spoiled: tuple[float, float] | None


def _stretch(flags: np.ndarray, sample: int) -> slice:
    """Return the samples around one that are flagged without a break."""
    breaks = np.concatenate([[-1], np.flatnonzero(~flags), [len(flags)]])
    return slice(breaks[breaks < sample][-1] + 1, breaks[breaks > sample][0])


def _core(white: np.ndarray, worth: float) -> tuple[int, int]:
    """Return the span of samples that holds the most power beyond the noise's and a ``worth`` for each."""
    gathered = np.cumsum(np.append(0.0, np.sum(white**2, axis=0) - 3 - worth))
    stop = int(np.argmax(gathered - np.minimum.accumulate(gathered)))
    return (int(gathered[:stop].argmin()), stop) if stop else (0, white.shape[1])


def _is_steady(power: np.ndarray, valid: np.ndarray, sample: int, length: int) -> bool:
    reach = _DURATIONS * length
    sides = slice(max(sample - reach, 0), sample), slice(sample, sample + reach)
    levels = [np.median(power[side][valid[side]]) for side in sides if valid[side].any()]
    return bool(power[sample] < _STANDS_OUT * min(levels, default=0.0))


def _instrumental(white: np.ndarray, step: float, least: float) -> bool:
    """Tell if whitened A, E and T hold more in T than any wave can."""
    tapered = white * np.hanning(white.shape[1] + 2)[1:-1]
    frequency = fft.rfftfreq(white.shape[1], step)
    null = (_NULL_BAND[0] < frequency) & (frequency < _NULL_BAND[1])
    noise = 0.75  # the window's mean square, for two degrees of freedom in each bin
    excess = 2 * np.abs(fft.rfft(tapered)) ** 2 / white.shape[1] - noise
    whole = excess[:, frequency < _NULL_BAND[1]].sum()
    return bool(excess[2, null].sum() > max(least + noise * null.sum(), _NULL_SHARE * whole))


def transients(
    window: Window, residual: np.ndarray, glitches: Sequence[tuple[float, float, float]], least: float
) -> list[Transient]:
    """Return the transients with a burst of squared SNR above ``least``, the loudest first.

    ``glitches`` holds the start, the stop and the squared SNR of each glitch that was subtracted.
    """
    step, valid = window.block.band.step, window.valid
    power = window.grid.burst_power(residual)
    best = power.max(axis=0)
    durations = np.array([burst.duration for burst in window.grid.bank])
    crests = np.flatnonzero((best == ndimage.maximum_filter1d(best, 9)) & (best > least) & valid)
    found: list[Transient] = []
    higher = np.zeros(window.size, bool)
    for sample in crests[np.argsort(-best[crests])]:
        row, time, peak = power[:, sample].argmax(), window.time(sample), float(best[sample])
        length = int(durations[row] / step) + 1
        # Longer bursts than its own would bridge the way to any loud neighbour.
        alike = ndimage.maximum_filter1d(power[durations <= 1.5 * durations[row]].max(axis=0), 4 * length + 1)
        crest, own = (
            _stretch((alike > level) | ~valid, sample) for level in (max(_DIP * peak, _QUIET), CLEAN)
        )
        joined, higher[sample] = higher[crest].any(), True
        louder = [
            t
            for t in found
            if t.start - FAR < time < t.stop + FAR or window.time(own.start) < t.time < window.time(own.stop)
        ]
        if joined or any(peak < _SKIRT * t.power for t in louder):
            continue
        beside = sum(size for start, stop, size in glitches if start - FAR < time < stop + FAR)
        if peak < _MISFIT * beside or _is_steady(power[row], valid, sample, length):
            continue
        own = _stretch((alike > (max(_DIP * peak, CLEAN) if louder else CLEAN)) & valid, sample)
        total = max(peak, float(np.sum(residual[:, own] ** 2)) - 3 * (own.stop - own.start))
        start, stop = window.time(own.start), window.time(own.stop)
        begins, ends = (window.time(own.start + edge) for edge in _core(residual[:, own], _WORTH))
        # What begins well before a glitch is not its remainder, but may be the inspiral of a merger.
        onset = window.time(own.start + _core(residual[:, own], _PLAINLY)[0])
        remainder = sum(
            size * (_REMAINDER if time < last else _ECHO)
            for first, last, size in glitches
            if first < time < last + FAR and first - FAR < onset
        )
        instrumental = total < remainder or _instrumental(residual[:, own], step, least)
        core = max(begins - NEAR, start), min(ends + NEAR, stop)
        found.append(
            Transient(time, float(durations[row]), total, start, stop, core if instrumental else None)
        )
    return found
