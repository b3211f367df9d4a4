"""What is steady in a block, and is set aside for the search: a trend, and the lines of loud binaries."""

import numpy as np
from scipy import fft, ndimage

from dragfree.ground.glitches.band import Whitener, calm_weights, measured_excess
from dragfree.ground.glitches.fit import inverse

_MOST_LINES = 4
_ENVELOPE = 4  # terms of the polynomial that follows a line's amplitude and phase
#: A line has so many times the model's power in most segments, and so many times that of the bins around it.
_LOUD, _NARROW, _AROUND = 3.0, 100.0, 64
_PADDING, _REWEIGHTINGS = 8, 3


class Baseline:
    """A trend and some lines, fitted by least squares in which transients count for little."""

    def __init__(self, whitener: Whitener, raw: np.ndarray, valid: np.ndarray) -> None:
        self._whitener, self._valid, self._white = whitener, valid, whitener.whitened(raw, valid)
        self._shapes, self._rows = np.empty((0, len(valid))), np.empty((0, raw.size))
        powers = np.linspace(-1, 1, len(valid)) ** np.arange(_ENVELOPE)[:, None]
        self._add(powers[:2])
        for _ in range(_MOST_LINES):
            if (cycles := self._line()) is None:
                break
            wave = powers * np.exp(2j * np.pi * cycles * np.arange(len(valid)))
            self._add(np.vstack([wave.real, wave.imag]))

    def _add(self, shapes: np.ndarray) -> None:
        white = self._whitener.whitened(np.einsum("kt,ab->kabt", shapes, np.eye(3)), self._valid)
        self._shapes = np.vstack([self._shapes, shapes])
        self._rows = np.vstack([self._rows, white.reshape(3 * len(shapes), -1)])
        self._fit(self._white, np.ones(len(self._valid)))
        for _ in range(_REWEIGHTINGS):
            self._fit(self._white, calm_weights(self.residual, self._valid))

    def _fit(self, white: np.ndarray, weights: np.ndarray) -> None:
        rows = self._rows * np.tile(weights, 3)
        self._amounts = inverse(rows @ rows.T) @ (rows @ (white * weights).ravel())
        #: The whitened data less the baseline.
        self.residual = white - (self._amounts @ self._rows).reshape(white.shape)

    def _line(self) -> float | None:
        """Return the frequency of the loudest line that is left, in cycles per sample."""
        if (excess := measured_excess(self.residual, self._valid)) is None or excess.max() < _LOUD:
            return None
        size = fft.next_fast_len(_PADDING * len(self._valid), real=True)
        calm = self.residual * calm_weights(self.residual, self._valid) * np.hanning(len(self._valid))
        power, cycles = np.sum(np.abs(fft.rfft(calm, size)) ** 2, axis=0), fft.rfftfreq(size)
        steady = np.interp(cycles, np.linspace(0, 0.5, excess.shape[1]), excess.max(axis=0)) > _LOUD
        around = ndimage.median_filter(power[::_PADDING], _AROUND).repeat(_PADDING)[: len(power)]
        power *= steady & (power > _NARROW * around) & (cycles * len(self._valid) > _ENVELOPE)
        return float(cycles[power.argmax()]) if power.any() else None

    @property
    def series(self) -> np.ndarray:
        """The baseline as (channel, sample), not whitened."""
        return self._amounts.reshape(-1, 3).T @ self._shapes

    def refit(self, glitches: np.ndarray) -> float:
        """Fit the data less these whitened glitches, and return the mean square of the baseline's change."""
        before = self._amounts
        self._fit(self._white - glitches, np.ones(len(self._valid)))
        self._fit(self._white - glitches, calm_weights(self.residual, self._valid))
        return float(np.sum(((self._amounts - before) @ self._rows) ** 2) / self._valid.sum())
