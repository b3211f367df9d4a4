"""The errors that the TMI's beat note shares with the drag-free loop, which reads x from it."""

import numpy as np

from dragfree.constellation import MOSAS, MOSAS_OF, SPACECRAFT, TELEMETRY_RATE
from dragfree.numerics import filters
from dragfree.numerics.interpolation import REACH, derivative
from dragfree.numerics.noise import white_sigma
from dragfree.optics.beatnotes import tmi_of_motion
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.noise import LoopNoise
from dragfree.spacecraft.noise_tables import density_of, mosa_noises


def rate_of_error(error: np.ndarray) -> np.ndarray:
    """Return the rates of errors of x that are given as (mosa, sample); shorter by REACH each way."""
    return np.array([derivative(row, TELEMETRY_RATE) for row in np.ascontiguousarray(error)])


def tmi_of_crosstalk(crosstalk: np.ndarray, position: np.ndarray, attitude: np.ndarray) -> np.ndarray:
    """Return the TMI as (sample, mosa), from poses as (sample, mosa, axis) that extend by REACH each way."""
    error = np.einsum("ma,tma->mt", crosstalk[:, :3], position)
    error += np.einsum("ma,tma->mt", crosstalk[:, 3:], attitude)
    return tmi_of_motion(rate_of_error(error)).T


class SharedReadout:
    """The noise that the loops read in x, drawn again for the MOSAs with ``noise.shared_readout``."""

    def __init__(self, scenario: Scenario) -> None:
        self._rate = scenario.dynamics.rate
        levels = [
            density_of(noise, "ifo").level if noise.shared_readout and "sensing" in noise.sources else 0.0
            for noise in mosa_noises(scenario)
        ]
        self._sigma = white_sigma(np.array(levels), self._rate)
        self._loops = {
            pair: LoopNoise(scenario.of_spacecraft(craft), craft)
            for craft, pair in zip(SPACECRAFT, MOSAS_OF)
            if any(levels[mosa] for mosa in pair)
        }

    def __bool__(self) -> bool:
        return bool(self._loops)

    def tmi(self, start: int, stop: int) -> np.ndarray:
        """Return a span of telemetry as (sample, mosa), filtered as the loop's own signals are."""
        factor, reach = self._rate // TELEMETRY_RATE, REACH + filters.REACH
        first, last = (start - reach) * factor, (stop - 1 + reach) * factor + 1
        unit = np.zeros((last - first, len(MOSAS)))
        for pair, loop in self._loops.items():
            unit[:, pair] = loop.draw_ifo(first, last)
        return tmi_of_motion(rate_of_error((filters.decimate(unit, self._rate) * self._sigma).T)).T
