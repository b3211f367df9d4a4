"""The Galaxy's binaries as the lines that they are over weeks, predicted at each time from all other times.

With X the transform of the whitened data, and C a variance that follows their power from bin to bin, X / C is
the data with the lines turned down. Over its mean slope with X, it passes any brief event unchanged. The
prediction is X less that, so it holds no glitch, and serves only to lower the noise of the search.
"""

from functools import partial

import numpy as np
from scipy import fft, ndimage

from dragfree.ground.glitches.band import Band, calm_weights, measured_excess

#: Slow samples, or six days. In fewer, the lines of the Galaxy merge.
_SHORTEST = 1 << 15
#: Calibrated: what a bin's own power and that of its neighbours add to its variance, and the bins over which
#: the mean noise is steady.
_OWN, _BESIDE, _BINS = 1.0, np.array([0.15, 0.5, 0.0, 0.5, 0.15]), 600
#: Assumed: a line stands out if it lifts the measured noise so many times over that in so many bins around.
_LONE, _AROUND = 5.0, 11
_FILLINGS = 2  # of the gaps and the transients with the prediction

_mean = partial(ndimage.uniform_filter1d, mode="mirror")


def _lines(spectra: np.ndarray) -> np.ndarray:
    """Return the part of whitened (channel, frequency) spectra that is steady."""
    power = np.mean(np.abs(spectra) ** 2, axis=0) + 1.0
    between = 1 / _mean(1 / _mean(power, 5), _BINS)
    weight = 1 / (between + _OWN * power + ndimage.convolve1d(power, _BESIDE))
    slope = weight - _OWN * power * weight**2 / len(spectra)
    lines = spectra * (1 - weight / _mean(slope, _BINS))
    # The share that lowers the power most is none where the noise is Gaussian.
    seen, whole = (_mean(np.sum(each * lines.conj(), axis=0).real, 2 * _BINS) for each in (spectra, lines))
    return lines * np.clip(seen / np.maximum(whole, 1.0), 0, 1.5)


def _crowded(excess: np.ndarray) -> np.ndarray:
    """Return 0 around each line that stands out of a ``measured_excess`` on its own, and 1 elsewhere.

    A drift is such a line. It is left to the search, as a prediction's error at a gap would pass for a burst.
    """
    level = excess[:2].mean(axis=0)
    return 1.0 - ndimage.binary_dilation(level > _LONE * ndimage.median_filter(level, _AROUND))


def steady_sky(band: Band, raw: np.ndarray, valid: np.ndarray) -> np.ndarray | float:
    """Return what the lines add to slow samples of A, E and T, or 0 if those are too few or too quiet."""
    if valid.sum() < _SHORTEST:
        return 0.0
    if (excess := measured_excess(band.whitener().whitened(raw, valid), valid)) is None:
        return 0.0
    whitener, size = band.whitener(excess), fft.next_fast_len(len(valid), real=True)
    white = whitener.whitened(raw, valid)
    kept = np.pad(calm_weights(white, valid) * valid, (0, size - len(valid)))
    calm = kept * np.pad(white[:2], ((0, 0), (0, size - len(valid))))
    lines = _lines(fft.rfft(calm))
    for _ in range(_FILLINGS):
        lines = _lines(fft.rfft(calm + (1 - kept) * fft.irfft(lines, size)))
    lines *= np.interp(
        np.linspace(0, 1, lines.shape[1]), np.linspace(0, 1, excess.shape[1]), _crowded(excess)
    )
    gain = whitener.gain(size)[..., : size // 2 + 1]
    spectra = np.linalg.solve(gain.transpose(2, 0, 1), np.pad(lines, ((0, 1), (0, 0))).T[..., None])
    return fft.irfft(spectra[..., 0].T, size)[:, : len(valid)]
