"""Shapelets fitted together to whitened data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from dragfree.constellation import DISTANT
from dragfree.ground.glitches.band import folded
from dragfree.ground.glitches.templates import DECAYS, LONGEST, SHORTEST, Block, Window, orthonormal, shapelet

#: Decay times after which nothing is left of a glitch, to a part in 1e6.
TAIL = 17.0
#: s; nine in ten of Pathfinder's glitches decay faster.
QUICK = 80.0
# The noise hides a decay that is well below _KNEE, but for its square and a shift in time. So the
# fit's variables are the velocity, the onset plus that shift, and the logarithm of decay^2 + _KNEE^2.
_KNEE = 50.0  # s
_HIDDEN = 300.0  # s around a glitch, besides three of its decays, in which it may hide another
_MOST_STEPS, _SETTLED = 25, 0.02  # the second is in chi-square
_ROUGH = 3e-3  # of the chi-square that is unexplained, or of what is explained if that is less
_TANGLED = 3e-3  # of its squared SNR: where a glitch gains less, a fit without it may do as well
_CLEARLY = 4.0  # in chi-square
_ENDS_DIFFER = 400.0  # the squared SNR below which the wrong end of an arm leaves nothing
_TOGETHER = 8  # glitches that are fitted at once; those further off are held


class Shapelet(NamedTuple):
    """The parameters of one test-mass glitch. ``mosa`` is an index into MOSAS."""

    mosa: int
    time: float
    decay: float
    velocity: float = 0.0


class Least(NamedTuple):
    """The squared SNR that a glitch needs. Quick ones are far more common, and least like a merger."""

    slow: float
    quick: float

    def of(self, decay: ArrayLike) -> np.ndarray:
        return np.where(np.less(decay, QUICK), self.quick, self.slow)


class Fitted(NamedTuple):
    shapelets: list[Shapelet]
    #: The rates of change of the whitened model with the fit's variables, as (shapelet, 3, channel, sample).
    slopes: np.ndarray
    residual: np.ndarray

    @property
    def chi_square(self) -> float:
        return float(np.vdot(self.residual, self.residual))

    def model(self, number: int) -> np.ndarray:
        return self.shapelets[number].velocity * self.slopes[number, 0]

    @property
    def powers(self) -> np.ndarray:
        """What each shapelet lowers the chi-square by, with the others' velocities free."""
        rows = self.slopes[:, 0].reshape(-1, self.residual.size)
        return np.array([s.velocity for s in self.shapelets]) ** 2 / np.diag(inverse(rows @ rows.T))

    @property
    def alone(self) -> np.ndarray:
        """The squared SNR of each shapelet on its own."""
        return np.array([np.sum(self.model(i) ** 2) for i in range(len(self.shapelets))])


def trends_of(block: Block) -> np.ndarray:
    """Return a level and a slope in each channel, whitened, as (6, channel, sample)."""
    shapes = np.linspace(-1, 1, len(block.valid)) ** np.arange(2)[:, None]
    rows = np.einsum("kt,ab->kabt", shapes, np.eye(3)).reshape(6, 3, -1)
    return block.whitener.whitened(rows, block.valid)


class Detrended(Window):
    """A window in which the level and the slope of the data are free, so that no glitch is fitted to them."""

    def __init__(self, window: Window, trends: np.ndarray) -> None:
        super().__init__(window.block, window.first, window.size)
        self._basis = orthonormal((self.cut(trends) * self.valid).reshape(len(trends), -1))
        self.trends = self._basis.reshape(-1, 3, self.size)

    def detrend(self, white: np.ndarray) -> np.ndarray:
        rows = white.reshape(-1, 3 * self.size)
        return white - (rows @ self._basis.T @ self._basis).reshape(white.shape)

    def series(self, path: int, time: float, spectra: np.ndarray) -> np.ndarray:
        return self.detrend(super().series(path, time, spectra))


def inverse(normal: np.ndarray, damping: float = 1e-10) -> np.ndarray:
    """Return the inverse of a normal matrix, whatever its scales and even if it is singular."""
    scale = np.sqrt(np.diag(normal)) + 1e-100
    scales = np.outer(scale, scale)
    return np.linalg.inv(normal / scales + damping * np.eye(len(scale))) / scales


def _shift(decay: np.ndarray) -> np.ndarray:
    return 2 * _KNEE * np.arctan(decay / _KNEE)


def _slowness(decay: np.ndarray) -> np.ndarray:
    return np.log1p((decay / _KNEE) ** 2)


def _decay(slowness: np.ndarray, longest: float = LONGEST) -> np.ndarray:
    return np.clip(_KNEE * np.sqrt(np.expm1(np.clip(slowness, 0, 50))), SHORTEST, longest)


def unit_slopes(window: Window, each: Shapelet) -> np.ndarray:
    """Return the model for a velocity of 1, and its rates of change with the other two variables."""
    s, decay = 1j * window.grid.omega, each.decay
    slower = s * (_KNEE**2 / decay - (decay**2 + _KNEE**2) / (decay * (1 + s * decay)))
    spectrum = shapelet(window.grid.omega, each.time - window.start, decay)
    return window.series(each.mosa, each.time, np.array([spectrum, -s * spectrum, slower * spectrum]))


def _spectrum(window: Window, each: Shapelet) -> np.ndarray:
    return each.velocity * shapelet(window.grid.omega, each.time - window.start, each.decay)


def whitened(window: Window, each: Shapelet) -> np.ndarray:
    """Return a glitch as it lies in the whitened data, with nothing taken as free."""
    return Window.series(window, each.mosa, each.time, _spectrum(window, each)[None])[0]


def unwhitened(window: Window, each: Shapelet) -> np.ndarray:
    """Return a glitch in the slow samples of A, E and T, at the block's mean arms."""
    return fft.irfft(
        folded(_spectrum(window, each) * window.grid.raw[:, each.mosa].mean(axis=0), window.size)
    )


def seen_share(window: Window, each: Shapelet) -> float:
    """Return the share of a glitch's squared SNR that the window holds, of what unbroken data would."""
    spectrum = _spectrum(window, each)
    whole = fft.irfft(folded(spectrum * window.grid.white[0, each.mosa], window.size))
    return float(np.sum(window.series(each.mosa, each.time, spectrum[None]) ** 2) / np.sum(whole**2))


def _with_velocities(window: Window, data: np.ndarray, shapelets: Sequence[Shapelet]) -> Fitted:
    slopes = np.array([unit_slopes(window, each) for each in shapelets])
    rows = slopes[:, 0].reshape(len(slopes), -1)
    velocities = inverse(rows @ rows.T) @ (rows @ data.ravel())
    slopes[:, 1:] *= velocities[:, None, None, None]
    fitted = [each._replace(velocity=float(v)) for each, v in zip(shapelets, velocities)]
    return Fitted(fitted, slopes, data - (velocities @ rows).reshape(data.shape))


def longest_decay(window: Window, time: float) -> float:
    return float(np.clip((window.stop - time) / TAIL, 2 * SHORTEST, LONGEST))


def _moved(window: Window, each: Shapelet, change: np.ndarray) -> Shapelet:
    before = np.array(each.decay)
    decay = _decay(_slowness(before) + np.clip(change[2], -1.5, 1.5), longest_decay(window, each.time))
    stride = 2 * _KNEE + each.decay
    time = each.time + np.clip(change[1], -stride, stride) + _shift(before) - _shift(decay)
    return each._replace(time=float(np.clip(time, window.start, window.stop)), decay=float(decay))


def fit_shapelets(
    window: Window, data: np.ndarray, guesses: Sequence[Shapelet], rough: bool = False
) -> Fitted:
    """Fit shapelets by Levenberg and Marquardt's method, with the velocities solved for at each step.

    A ``rough`` fit stops early, all the more while the data hold much that it leaves unexplained.
    """
    if not guesses:
        return Fitted([], np.empty((0, 3, *data.shape)), data)
    guesses = [each._replace(decay=min(each.decay, longest_decay(window, each.time))) for each in guesses]
    best, damping = _with_velocities(window, data, guesses), 1e-6
    explained = float(np.vdot(data, data)) - best.chi_square
    for _ in range(_MOST_STEPS):
        rows = best.slopes.reshape(-1, data.size)
        normal, seen = rows @ rows.T, rows @ best.residual.ravel()
        step, free = (inverse(normal, damping) @ seen).reshape(-1, 3), np.ones(len(seen))
        free[2::3] = [
            each.decay > SHORTEST if slower < 0 else each.decay < 0.99 * longest_decay(window, each.time)
            for each, slower in zip(best.shapelets, step[:, 2])
        ]
        step = (inverse(normal * np.outer(free, free), damping) @ (seen * free) * free).reshape(-1, 3)
        excess = max(best.chi_square - 3 * window.valid.sum(), 0)
        if step.ravel() @ seen < _SETTLED + 1e-5 * excess + rough * (1 + _ROUGH * min(excess, explained)):
            break
        trial = _with_velocities(window, data, [_moved(window, *pair) for pair in zip(best.shapelets, step)])
        best, damping = (
            (trial, damping / 10) if trial.chi_square < best.chi_square else (best, max(10 * damping, 1e-2))
        )
    return best


def refit(window: Window, fitted: Fitted, number: int, guess: Shapelet) -> Fitted:
    """Fit again with a guess in place of one shapelet, or after the last, and with its neighbours free."""
    shapelets = [*fitted.shapelets[:number], guess, *fitted.shapelets[number + 1 :]]
    apart = [abs(s.time + s.decay - guess.time - guess.decay) / (_KNEE + s.decay) for s in shapelets]
    free = sorted(np.argsort(apart)[:_TOGETHER])
    data = sum((fitted.model(i) for i in free if i < len(fitted.shapelets)), fitted.residual)
    part = fit_shapelets(window, data, [shapelets[i] for i in free])
    if len(free) == len(shapelets):
        return part
    slopes = np.concatenate([fitted.slopes, part.slopes[: len(shapelets) - len(fitted.shapelets)]])
    for i, each, own in zip(free, part.shapelets, part.slopes):
        shapelets[i], slopes[i] = each, own
    return Fitted(shapelets, slopes, part.residual)


def other_end(window: Window, fitted: Fitted, number: int) -> Fitted:
    """Return the fit with one glitch at the other end of its arm."""
    each = fitted.shapelets[number]
    return refit(window, fitted, number, each._replace(mosa=DISTANT[each.mosa]))


def at_better_ends(window: Window, fitted: Fitted) -> Fitted:
    """Move glitches to the other ends of their arms, where that fits better."""
    for number in np.flatnonzero(fitted.alone > _ENDS_DIFFER).tolist():
        each, rows = fitted.shapelets[number], fitted.slopes.reshape(-1, fitted.residual.size)
        far = window.series(DISTANT[each.mosa], each.time, _spectrum(window, each)[None])[0]
        # To first order, all that the move changes is what no parameter can make up for.
        change = (far - fitted.model(number)).ravel()
        change -= inverse(rows @ rows.T) @ (rows @ change) @ rows
        if change @ (2 * fitted.residual.ravel() - change) > _CLEARLY:
            fitted = min(fitted, other_end(window, fitted, number), key=lambda fit: fit.chi_square)
    return fitted


def pruned(window: Window, fitted: Fitted, least_gain: float, least: Least) -> Fitted:
    """Drop the glitches that the others can do without, and those whose squared SNR is too low."""
    while fitted.shapelets:
        rows = fitted.slopes.reshape(-1, fitted.residual.size)
        normal, gains = rows @ rows.T, []
        for i, each in enumerate(fitted.shapelets):
            free = np.delete(np.arange(len(rows)), [3 * i + 1, 3 * i + 2])
            gains.append(each.velocity**2 / inverse(normal[np.ix_(free, free)])[3 * i, 3 * i])
        loudness = fitted.alone / least.of([each.decay for each in fitted.shapelets])
        faint = loudness.min() < 1
        need = np.divide(gains, np.maximum(least_gain, _TANGLED * fitted.alone))
        number = int(np.argmin(loudness if faint else need))
        if not faint and need[number] > 1:
            break
        data = sum(map(fitted.model, range(len(gains))), fitted.residual)
        fewer = fit_shapelets(window, data, [s for i, s in enumerate(fitted.shapelets) if i != number], True)
        if not faint and fewer.chi_square > fitted.chi_square + least_gain:
            break
        fitted = fewer
    return fitted


def companions(window: Window, fitted: Fitted, number: int, least: float) -> list[Shapelet]:
    """Guess at second glitches of unlike decays beside this one, which gain ``least`` if it gives way."""
    each, guesses = fitted.shapelets[number], []
    samples = window.samples(each.time - _HIDDEN - each.decay, each.time + _HIDDEN + 3 * each.decay)
    arm = min(each.mosa, DISTANT[each.mosa])
    power = window.grid.power_beside(fitted.residual, fitted.slopes[number])[arm, :, samples]
    for rows in np.split(np.arange(len(DECAYS)), [1, 3, 5]):
        row, sample = np.unravel_index(power[rows].argmax(), power[rows].shape)
        if power[rows].max() > max(least, power.max() / 4) and DECAYS[rows[row]] < _HIDDEN + 10 * each.decay:
            guesses.append(Shapelet(each.mosa, window.time(samples.start + int(sample)), DECAYS[rows[row]]))
    return guesses


def with_decay(each: Shapelet, decay: float) -> Shapelet:
    """Return the shapelet of this decay that is most like the given one."""
    shift = _shift(np.array(each.decay)) - _shift(np.array(decay))
    return each._replace(time=each.time + float(shift), decay=decay)


def likely_decays(fitted: Fitted, number: int) -> np.ndarray:
    """Return the shortest and the longest decay of a glitch within seven standard deviations."""
    rows = fitted.slopes.reshape(-1, fitted.residual.size)
    spread = 7 * np.sqrt(abs(inverse(rows @ rows.T)[3 * number + 2, 3 * number + 2]))
    decay = fitted.shapelets[number].decay
    low, high = _decay(_slowness(np.array(decay)) + np.array([-spread, spread]))
    return np.array([min(low, (1 - 1e-6) * high), high])
