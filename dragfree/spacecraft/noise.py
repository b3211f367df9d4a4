"""The random inputs of one spacecraft's closed loop."""

import math
from concurrent.futures import Executor, Future
from typing import NamedTuple

import numpy as np

from dragfree.numerics.columns import Replaced, Stream
from dragfree.numerics.lanes import LANES
from dragfree.numerics.noise import BLOCK, FlickerNoise, ShapedNoise, WhiteNoise, white_sigma
from dragfree.numerics.spectrum import Spectrum
from dragfree.numerics.synthesis import SpectralNoise, synthesised_asd
from dragfree.scenario.model import Scenario
from dragfree.scenario.vehicle import Noise
from dragfree.spacecraft.noise_tables import table_of
from dragfree.spacecraft.signals import READINGS, SCIENCE_READINGS

_LISA = Noise()
#: Steps that are drawn at once, since a stream makes a block in each lane.
_STRETCH = LANES * BLOCK
_ZEROS = np.zeros(_STRETCH * SCIENCE_READINGS)
_POSE = (("ifo", 0), ("grs", 1), ("grs", 2), ("grs", 3), ("ifo", 1), ("ifo", 2))
#: For each channel of each source: the test mass whose settings hold, the level in ``noise`` and its entry.
CHANNELS_OF = {
    "sensing": [(mass, *level) for mass in (0, 1) for level in _POSE]
    + [(i // 2, "dws", 0) for i in range(4)],
    "thrust": [(0, "thrust", i) for i in range(6)],
    "actuation": [(i // 6, "electrodes", i % 6) for i in range(12)] + [(0, "mosa", 0), (1, "mosa", 0)],
    "test_mass": [(0, "test_mass", 0), (1, "test_mass", 0)],
    "solar": [(0, "solar", 0)],
}
#: The levels in ``noise`` that act in the closed loop.
LOOP_LEVELS = {name for channels in CHANNELS_OF.values() for _, name, _ in channels}


class Draws(NamedTuple):
    """Noise as (step, channel). The first three have unit variance, and the hardware scales them."""

    sensing: np.ndarray
    thrust: np.ndarray
    actuation: np.ndarray
    test_mass: np.ndarray  # N, along x
    solar: np.ndarray  # relative


def _knees(noise: Noise) -> tuple[float, float]:
    return noise.test_mass_knee, noise.test_mass_upturn or math.inf


def acceleration_asd(level: float, frequency: np.ndarray, shape: Noise = _LISA) -> np.ndarray:
    """Acceleration noise of a test mass, in m/s^2/sqrt(Hz), with the knees of ``shape``."""
    low, high = _knees(shape)
    rational = (1 + (low / frequency) ** 2) * (1 + (frequency / high) ** 4)
    return level * np.sqrt(rational + shape.test_mass_flicker / frequency)


def push_asd(noise: Noise, frequency: np.ndarray, resolution: float = 0.0) -> np.ndarray:
    """A test mass's acceleration noise, from its table or else from its level and knees."""
    if table := table_of(noise, "test_mass"):
        return synthesised_asd(table, frequency, resolution)
    return acceleration_asd(noise.test_mass, frequency, noise)


def tables_of(scenario: Scenario, source: str) -> dict[int, Spectrum]:
    """By channel, the tables of a source in a spacecraft's own scenario."""
    noises = [mosa.noise for mosa in scenario.mosas]
    tables = (table_of(noises[mass], name, entry) for mass, name, entry in CHANNELS_OF[source])
    return {channel: table for channel, table in enumerate(tables) if table}


def _test_mass_shape(level: float, noise: Noise) -> tuple[float, float, float, float]:
    """(1 + low / s)(1 + sqrt(2) s / high + s^2 / high^2): ``acceleration_asd`` but for its flicker."""
    low, high = (2 * math.pi * knee for knee in _knees(noise))
    damping = math.sqrt(2) / high
    return level * low, level * (1 + low * damping), level * (damping + low / high**2), level / high**2


class _Push:
    """The forces on two test masses that are both like that of a MOSA's scenario."""

    channels = 2

    def __init__(self, mosa: Scenario, key: tuple[int, int, str], flicker: FlickerNoise) -> None:
        force = mosa.noise.test_mass * mosa.spacecraft.test_mass
        self._shaped = ShapedNoise(key, 2, _test_mass_shape(force, mosa.noise), mosa.dynamics.rate)
        self._flicker, self._flicker_level = flicker, force * math.sqrt(mosa.noise.test_mass_flicker)

    def draw(self, start: int, stop: int) -> np.ndarray:
        shaped = self._shaped.draw(start, stop)
        return (
            shaped + self._flicker_level * self._flicker.draw(start, stop) if self._flicker_level else shaped
        )


class LoopNoise:
    """One stream for each source; a source that is off gives zeros.

    ``scenario`` is the spacecraft's own. A channel with a table has a stream of its own.
    """

    def __init__(self, scenario: Scenario, spacecraft: int) -> None:
        noise, rate, key = scenario.noise, scenario.dynamics.rate, (scenario.seed, spacecraft)
        self._on = set(noise.sources) & (
            {"test_mass"} if scenario.dynamics.solver == "none" else set(noise.sources)
        )
        solar, mosas = table_of(noise, "solar"), scenario.mosas
        self._solar_sigma = white_sigma(solar.level if solar else noise.solar, rate)
        self._coarse = WhiteNoise(*key, "coarse_sensing", READINGS - SCIENCE_READINGS)
        self._white = {
            source: WhiteNoise(*key, source, len(channels))
            for source, channels in CHANNELS_OF.items()
            if source != "test_mass"
        }
        unit = (*key, "test_mass"), FlickerNoise(*key, "test_mass_flicker", 2)
        usual: dict[str, Stream] = {**self._white, "test_mass": _Push(mosas[0], *unit)}
        self._streams = {}
        for source, stream in usual.items():
            pushes = source == "test_mass"
            others: dict[int, tuple[Stream, int]] = (
                {1: (_Push(mosas[1], *unit), 1)} if pushes and scenario.overrides else {}
            )
            for i, table in tables_of(scenario, source).items():
                scale = mosas[i].spacecraft.test_mass if pushes else 1 / float(white_sigma(table.level, rate))
                others[i] = SpectralNoise((*key, f"{source} table {i}"), table, rate, scale), 0
            self._streams[source] = Replaced(stream, others)

    def _source(self, start: int, stop: int, name: str, stream: Stream) -> np.ndarray:
        if name in self._on:
            return stream.draw(start, stop)
        return _ZEROS[: (stop - start) * stream.channels].reshape(-1, stream.channels)

    def draw_ifo(self, start: int, stop: int) -> np.ndarray:
        """Return the unit noise of the two interferometers' x, as (step, test mass), on or not."""
        stream, along_x = self._streams["sensing"], [0, len(_POSE)]
        firsts = range(start, stop, _STRETCH)  # which bounds the memory at high rates
        return np.vstack([stream.draw(first, min(first + _STRETCH, stop))[:, along_x] for first in firsts])

    def forget(self) -> None:
        """Free the largest of the blocks that were drawn last."""
        for stream in self._white.values():
            stream.forget()

    def draw_coarse(self, start: int, stop: int) -> np.ndarray:
        return self._source(start, stop, "sensing", self._coarse)

    def draw(self, start: int, stop: int) -> Draws:
        """The noise of at most LANES blocks of steps."""
        draws = {name: self._source(start, stop, name, stream) for name, stream in self._streams.items()}
        return Draws(**draws | {"solar": draws["solar"] * self._solar_sigma})


class DrawnAhead:
    """A loop's noise, with each next stretch of blocks drawn on another thread while this one is flown."""

    def __init__(self, noise: LoopNoise, thread: Executor, first: int, last: int) -> None:
        self._noise, self._thread, self._last = noise, thread, last
        self._steps = range(first, first)
        self._held: Draws
        self._next = self._ordered()

    def draw_coarse(self, start: int, stop: int) -> np.ndarray:
        return self._noise.draw_coarse(start, stop)  # a stream of its own, which that thread never touches

    def _stretch(self, start: int) -> range:
        return range(start, min(start - start % BLOCK + _STRETCH, self._last))

    def _ordered(self) -> Future[Draws] | None:
        following = self._stretch(self._steps.stop)
        return self._thread.submit(self._noise.draw, following.start, following.stop) if following else None

    def _move_to(self, start: int, stop: int) -> None:
        """What that thread has not begun is drawn here, and not waited for."""
        following = self._stretch(self._steps.stop)
        ready = self._next and not self._next.cancel() and self._next.result()
        if ready and start in following and stop <= following.stop:
            self._steps, self._held = following, ready
        else:
            self._steps = range(start, max(self._stretch(start).stop, stop))
            self._held = self._noise.draw(start, self._steps.stop)
        self._next = self._ordered()

    def draw(self, start: int, stop: int) -> Draws:
        if start not in self._steps or stop > self._steps.stop:
            self._move_to(start, stop)
        first = self._steps.start
        draws = Draws(*(each[start - first : stop - first] for each in self._held))
        if stop >= self._last:  # the flight may be kept for the next leg
            self._steps = range(0)
            del self._held
            self._noise.forget()
        return draws
