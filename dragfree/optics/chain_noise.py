"""The noises of clocks, sidebands, ranging and the reciprocal backlink: their spectra and their streams."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from dragfree.constellation import HOST, MOSAS, TELEMETRY_RATE
from dragfree.numerics import filters
from dragfree.numerics.columns import Stream
from dragfree.numerics.kernels import kernel
from dragfree.numerics.noise import ShapedNoise
from dragfree.numerics.spectrum import Spectrum
from dragfree.numerics.synthesis import SpectralNoise
from dragfree.optics.beatnotes import WAVELENGTH, mosa_noises
from dragfree.scenario.chain import SIDEBAND_LEVELS
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.noise_tables import table_of

#: Hz; below these the frequency noise is white (LISA Instrument 2.3).
_FLAT_CLOCK, _FLAT_MODULATION = 1e-5, 5e-5
_ROWS = np.concatenate([np.geomspace(1e-7, 0.5, 200), np.linspace(0.52, 1.2, 35)])  # Hz
_STOPBAND = 1.7  # Hz, of the anti-alias filter
_POWER_LAWS = ("clock", "modulation")
#: These have one stream for each spacecraft, and the others one for each MOSA.
_SHARED = ("clock", "reciprocal_backlink")


class Level(NamedTuple):
    """One noise of one spacecraft or MOSA. It is ``scale`` times its table, or times its usual shape."""

    name: str
    scale: float
    knee: float
    table: Spectrum | None

    def asd(self, frequency: np.ndarray, resolution: float = 0.0) -> np.ndarray:
        """In s for ``clock`` and ``ranging``, a fraction for ``modulation``, and else in Hz."""
        omega = 2 * np.pi * frequency
        if self.table:
            shape = self.table.asd(frequency, resolution)
        elif self.name == "clock":
            shape = np.maximum(frequency, _FLAT_CLOCK) ** -0.5
        elif self.name == "modulation":
            shape = np.maximum(frequency, _FLAT_MODULATION) ** (1 / 3)
        elif self.name == "ranging":
            shape = np.ones_like(frequency)
        else:
            shape = omega / WAVELENGTH * np.sqrt(1 + (self.knee / frequency) ** 4)
        return self.scale * shape / (omega if self.name == "clock" else 1)


def levels_of(scenario: Scenario, name: str) -> list[Level]:
    """For each spacecraft, or for each MOSA. The scale is 0 where the source is off."""
    source, levels = "readout" if name in SIDEBAND_LEVELS else name, []
    for mosa, noise in enumerate(mosa_noises(scenario)[: 3 if name in _SHARED else 6]):
        table = table_of(noise, name, mosa * (name == "modulation"))
        scale = 1.0 if table else np.broadcast_to(getattr(noise, name), 6)[mosa]
        knee = noise.readout_knee * (name in SIDEBAND_LEVELS)
        levels.append(Level(name, scale * (source in noise.sources), knee, table))
    return levels


@lru_cache(maxsize=32)
def _filtered(name: str, table: Spectrum | None) -> Spectrum:
    rows = np.union1d(_ROWS, table.frequency[table.frequency < _ROWS[-1]]) if table else _ROWS
    return Spectrum(rows, Level(name, 1.0, 0.0, table).asd(rows) * filters.anti_alias_gain(rows))


@cache
def _taps(differenced: bool) -> np.ndarray:
    """The anti-alias filter at the telemetry rate. It also makes up for what a centred difference loses."""
    frequency = np.fft.rfftfreq(1024, 1 / TELEMETRY_RATE)
    gain = filters.anti_alias_gain(frequency) * (frequency < _STOPBAND)
    taps = np.fft.irfft(gain / np.sinc(differenced * 2 * np.minimum(frequency, _STOPBAND) / TELEMETRY_RATE))
    return taps[np.arange(-filters.REACH, filters.REACH + 1)]


@kernel
def _filter(data: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Add the output of a symmetric filter to ``out``."""
    middle = len(taps) // 2
    for k in range(middle + 1):
        tap, early, late = taps[k] / (2 if k == middle else 1), data[k:], data[2 * middle - k :]
        for i in range(len(out)):
            out[i] += tap * (early[i] + late[i])


def _stream(seed: int, index: int, level: Level) -> Stream:
    """For a scale of 1. A SpectralNoise has the filter's gain already."""
    key = seed, HOST[index] + 1, f"{level.name} {MOSAS[index]}"
    if level.table or level.name in _POWER_LAWS:
        return SpectralNoise(key, _filtered(level.name, level.table), TELEMETRY_RATE)
    if level.name == "ranging":
        return ShapedNoise(key, 1, (0.0, 1.0, 0.0, 0.0), TELEMETRY_RATE)
    corner, per_metre = 2 * np.pi * level.knee, 1 / WAVELENGTH
    shape = corner**2 * per_metre, np.sqrt(2) * corner * per_metre, per_metre, 0.0
    return ShapedNoise(key, 1, shape, TELEMETRY_RATE)


class ChainNoise:
    """They are made at the telemetry rate, with the gain of the anti-alias filter."""

    def __init__(self, scenario: Scenario) -> None:
        self._streams = {
            name: [
                (each.scale, _stream(scenario.seed, i, each))
                for i, each in enumerate(levels_of(scenario, name))
            ]
            for name in (*_SHARED, "modulation", "ranging", *SIDEBAND_LEVELS)
        }

    def draw(self, name: str, start: int, stop: int) -> np.ndarray:
        """As (spacecraft, sample) or (mosa, sample), in the unit of ``Level.asd``."""
        out, reach = np.zeros((len(self._streams[name]), stop - start)), filters.REACH
        for row, (scale, stream) in zip(out, self._streams[name]):
            if scale and isinstance(stream, SpectralNoise):
                np.multiply(scale, stream.draw(start, stop)[:, 0], out=row)
            elif scale:
                _filter(
                    stream.draw(start - reach, stop + reach).ravel(), scale * _taps(name != "ranging"), row
                )
        return out
