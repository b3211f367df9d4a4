"""The random inputs of one spacecraft's closed loop."""

from collections.abc import Sequence
from concurrent.futures import Executor, Future
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dragfree.noise.density import Density, series_of
from dragfree.noise.shapes import White
from dragfree.noise.sources import ADDITIVE_LEVELS
from dragfree.numerics.columns import Stream, Weighted
from dragfree.numerics.noise import BLOCK, WhiteNoise
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.electrodes import ELECTRODE_MASSES
from dragfree.spacecraft.noise_tables import density_of
from dragfree.spacecraft.noise_trends import trend_of
from dragfree.spacecraft.signals import READINGS, SCIENCE_READINGS

#: Steps that are drawn at once. Fewer would cost more calls, and more would cost fresh memory each time.
_STRETCH = 2 * BLOCK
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
#: The noises that accelerate a test mass along x. Their sum is drawn as ``test_mass``.
ACCELERATIONS = [level for level in ADDITIVE_LEVELS.values() if "test_mass" in level.enters]


class Draws(NamedTuple):
    """A loop's noise, as (step, channel). The hardware scales the first three, which have unit variance."""

    sensing: np.ndarray
    thrust: np.ndarray
    actuation: np.ndarray
    test_mass: np.ndarray  # N, along x
    solar: np.ndarray  # relative
    #: The relative fluctuation of each electrode's voltage. It has no channels if that noise is off.
    gain: np.ndarray


def densities_of(scenario: Scenario, source: str) -> list[Density]:
    """Return the density of each channel of a source, in a spacecraft's own scenario."""
    if source == "thrust" and scenario.built().hardware.thrusters:  # the flight mixes their own
        return [Density(0.0, White(), trend_of(scenario.noise, source))] * len(CHANNELS_OF[source])
    noises = [mosa.noise for mosa in scenario.mosas]
    return [density_of(noises[mass], name, entry) for mass, name, entry in CHANNELS_OF[source]]


def forces_of(scenario: Scenario, name: str) -> list[Density]:
    """Return the densities in N of the forces that one of the ACCELERATIONS puts on the two test masses."""
    each = ((density_of(mosa.noise, name), mosa.spacecraft.test_mass) for mosa in scenario.built().mosas)
    return [density._replace(level=density.level * mass) for density, mass in each]


def gains_of(scenario: Scenario) -> list[Density]:
    """Return the densities of the two test masses' ``actuation_gain``, or none if neither has any."""
    densities = [density_of(mosa.noise, "actuation_gain") for mosa in scenario.mosas]
    return (
        densities if "actuation" in scenario.noise.sources and any(each.level for each in densities) else []
    )


def by_lane(draws: Sequence[Draws]) -> tuple[tuple[np.ndarray, ...], ...]:
    """Return each noise as an array for each lane. If one lane has gains, the others get zeros."""
    *noises, gains = zip(*draws)
    widest = max(gains, key=np.size)
    return *noises, tuple(each if each.shape == widest.shape else np.zeros(widest.shape) for each in gains)


def _zeros(steps: int, channels: int) -> np.ndarray:
    return _ZEROS[: steps * channels].reshape(steps, channels)


class LoopNoise:
    """The draws of a spacecraft, given its own scenario. A source that is off gives zeros."""

    def __init__(self, scenario: Scenario, spacecraft: int) -> None:
        self._scenario, self._key = scenario, (scenario.seed, spacecraft)
        self._on = () if scenario.dynamics.solver == "none" else scenario.noise.sources
        self._coarse = WhiteNoise(*self._key, "coarse_sensing", READINGS - SCIENCE_READINGS)

    def _series(self, name: str, densities: list[Density]) -> Stream:
        return series_of(densities, (*self._key, name), self._scenario.dynamics.rate)

    def _unit_series(self, source: str) -> Stream:
        rate = self._scenario.dynamics.rate
        return self._series(source, [each.normalised(rate) for each in densities_of(self._scenario, source)])

    @cached_property
    def _streams(self) -> dict[str, Stream]:
        """The streams of the sources that are on."""
        scenario, on = self._scenario, self._on
        streams = {name: self._unit_series(name) for name in ("sensing", "thrust", "actuation") if name in on}
        if forces := [level.name for level in ACCELERATIONS if level.source in scenario.noise.sources]:
            streams["test_mass"] = Weighted([(1.0, self._series(n, forces_of(scenario, n))) for n in forces])
        if "actuation" in on and (gains := gains_of(scenario)):
            streams["gain"] = self._series("actuation_gain", [gains[mass] for mass in ELECTRODE_MASSES])
        if "solar" in on and (sunlight := densities_of(scenario, "solar"))[0].level:
            streams["solar"] = self._series("solar", sunlight)
        return streams

    def draw_ifo(self, start: int, stop: int) -> np.ndarray:
        """Return the unit noise of the two interferometers' x, as (step, test mass), on or not."""
        stream, along_x = self._streams.get("sensing") or self._unit_series("sensing"), [0, len(_POSE)]
        firsts = range(start, stop, _STRETCH)  # which bounds the memory at high rates
        return np.vstack([stream.draw(first, min(first + _STRETCH, stop))[:, along_x] for first in firsts])

    def forget(self) -> None:
        """Drop the streams, and with them the blocks that were drawn last."""
        vars(self).pop("_streams", None)

    def draw_coarse(self, start: int, stop: int) -> np.ndarray:
        on = "sensing" in self._on
        return self._coarse.draw(start, stop) if on else _zeros(stop - start, self._coarse.channels)

    def draw(self, start: int, stop: int) -> Draws:
        """Return the noise of at most two blocks of steps."""
        silent = {name: _zeros(stop - start, len(CHANNELS_OF.get(name, ()))) for name in Draws._fields}
        return Draws(**silent | {name: each.draw(start, stop) for name, each in self._streams.items()})


class DrawnAhead:
    """A loop's noise in stretches of blocks. Given a thread, that draws the next while this one is flown."""

    def __init__(self, noise: LoopNoise, thread: Executor | None, first: int, last: int) -> None:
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
        if not (following and self._thread):
            return None
        return self._thread.submit(self._noise.draw, following.start, following.stop)

    def _move_to(self, start: int, stop: int) -> None:
        """Hold the stretch of these steps. If that thread has not begun it, draw it here and do not wait."""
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
