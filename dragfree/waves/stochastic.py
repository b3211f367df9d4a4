"""The Galaxy's foreground and an isotropic background: the covariance of the links, and series that have it.

The mean of conj(a) b for two links is a strain PSD, that of h_plus and h_cross together, times the mean over
sky and polarisation of the product of their responses. Long waves fill two channels independently, so half
of that PSD adds to the sensitivity of Robson, Cornish and Liu (2019), which is that of both.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import scipy
from scipy.constants import c, mega, parsec

from dragfree.numerics.correlated import SHORTEST_FRAME, Bands, CorrelatedNoise, joined, square_root
from dragfree.numerics.synthesis import FADE, REACH, kept_below, upsampled
from dragfree.scenario.waves import Background, GravitationalWaves
from dragfree.waves.geometry import Beams, Geometry, sky_axes
from dragfree.waves.milky_way import confusion_psd, sky_map
from dragfree.waves.response import LinkResponse, sky_average

HUBBLE = 67.8e3 / (mega * parsec)  # 1/s
#: In Hz. The spectra fade out over the octave below, since the response takes the arms to stand still.
_LOWEST = 2e-6
_GALAXY_ENDS = 1 / 64  # Hz, where the foreground has fallen by over 1e15 from its level at 1 mHz
_KNOTS_PER_RIPPLE, _FEWEST_KNOTS = 16, 8
_BLOCK = 2048  # samples of the series that are upsampled together
_NODES = np.arange(-3, 5)  # of the polynomial between the upsampled samples


def _isotropic(frequency: np.ndarray, beams: Beams) -> np.ndarray:
    return sky_average(frequency, c * beams.received[:3], beams.delays)


def _galactic(frequency: np.ndarray, beams: Beams) -> np.ndarray:
    ra, dec, shares = sky_map()
    return LinkResponse(sky_axes(ra, dec), *beams).covariance(frequency, shares)


_Response = Callable[[np.ndarray, Beams], np.ndarray]


@lru_cache(maxsize=128)
def _smooth_root(response: _Response, highest: float, beams: bytes) -> Callable[[np.ndarray], np.ndarray]:
    """Return the square root of a response over the frequency. It is cached, since chunks share knots."""
    rows = np.frombuffer(beams).reshape(6, 7)
    count = max(math.ceil(_KNOTS_PER_RIPPLE * highest * rows[:, 6].max()), _FEWEST_KNOTS)
    f = (np.arange(count) + 0.5) * highest / count
    root = square_root(response(f, Beams(rows[:, :3], rows[:, 3:6], rows[:, 6])))
    return scipy.interpolate.make_interp_spline(f, root / f, 7, axis=2)


class Diffuse(NamedTuple):
    """Unpolarised waves from the whole sky."""

    #: The one-sided strain PSD at frequencies in Hz.
    spectrum: Callable[[np.ndarray], np.ndarray]
    #: There are no waves from here up, in Hz. They fade out over the last fifth of the way.
    highest: float
    #: The covariance of the links for a PSD of 1, as (frequency, a, b).
    response: _Response
    #: Steps of the Geometry, over which that changes little.
    steps: int

    def psd(self, frequency: np.ndarray) -> np.ndarray:
        """Return the strain PSD with the edges of its band."""
        rise = np.sin(np.pi / 2 * np.clip(2 * frequency / _LOWEST - 1, 0, 1)) ** 2
        fade = kept_below(frequency, self.highest / FADE[1])
        return rise * fade * self.spectrum(np.maximum(frequency, _LOWEST / 2))

    def root(self, geometry: Geometry, time: float, frequency: np.ndarray) -> np.ndarray:
        """Return the ``square_root`` of the response at a time of the run, below ``highest``."""
        beams = np.column_stack([part[0] for part in geometry.at(np.array([time]))])
        return _smooth_root(self.response, self.highest, beams.tobytes())(frequency) * frequency


def _power_law(background: Background, frequency: np.ndarray) -> np.ndarray:
    omega = background.omega * (frequency / background.frequency) ** background.index
    return 3 * HUBBLE**2 * omega / (2 * np.pi**2 * frequency**3)


def diffuse_waves(waves: GravitationalWaves) -> dict[str, Diffuse]:
    """Return the foreground and the background, as far as they are on."""
    found, background = {}, waves.background
    if waves.foreground:
        found["foreground"] = Diffuse(
            partial(confusion_psd, years=waves.foreground), _GALAXY_ENDS, _galactic, 8
        )
    if background.omega:
        highest = background.highest * FADE[1] / FADE[0]
        found["background"] = Diffuse(partial(_power_law, background), highest, _isotropic, 24)
    return found


class DiffuseSource:
    """One realisation of diffuse waves in the links, from a random stream of its own."""

    def __init__(self, name: str, waves: Diffuse, geometry: Geometry, seed: int) -> None:
        rate = 4.0 ** math.ceil(math.log(waves.highest / FADE[1], 4) - 1e-9)
        bands = Bands(rate, SHORTEST_FRAME, waves.highest)
        frequency = bands.frequency
        asd = np.sqrt(waves.psd(frequency))
        self._series = CorrelatedNoise(
            (seed, 0, f"waves {name}"),
            bands,
            lambda time: asd * waves.root(geometry, time, frequency),
            round(waves.steps * geometry.step * rate),
        )
        # At this rate the samples are those that the beat notes ask for.
        self._factor = 4 if rate >= 1 else 8
        self._rate, self._highest = rate * self._factor, waves.highest
        self._blocks: dict[int, np.ndarray] = {}

    def highest_frequency(self, start: float, stop: float) -> float:
        return self._highest

    def _block(self, number: int) -> np.ndarray:
        if number not in self._blocks:
            slow = self._series.draw(number * _BLOCK + 1 - REACH, (number + 1) * _BLOCK + REACH)
            block = np.array([upsampled(row, self._factor) for row in slow])
            self._blocks = {n: kept for n, kept in self._blocks.items() if n == number - 1} | {number: block}
        return self._blocks[number]

    def _at(self, position: np.ndarray) -> np.ndarray:
        """Return the links as (link, time), at rising positions among the upsampled samples."""
        whole = np.floor(position).astype(int)
        first = whole[0] + _NODES[0]
        samples = joined(self._block, _BLOCK * self._factor, first, whole[-1] + _NODES[-1] + 1)
        out = np.take(samples, whole - first, axis=1)
        if (between := position != whole).any():
            part, rows = (position - whole)[between], whole[between] - first
            out[:, between] = sum(
                samples[:, rows + node] * math.prod((part - k) / (node - k) for k in _NODES if k != node)
                for node in _NODES
            )
        return out

    def links(self, time: np.ndarray) -> np.ndarray:
        position, out = np.asarray(time) * self._rate, np.empty((len(time), 6))
        # Times may be far apart, so only the blocks that hold one are made, and a few at once.
        edges = np.flatnonzero(np.diff(np.floor(position / (4 * _BLOCK * self._factor)), prepend=np.nan))
        for start, stop in zip(edges, [*edges[1:], len(time)]):
            out[start:stop] = self._at(position[start:stop]).T
        return out
