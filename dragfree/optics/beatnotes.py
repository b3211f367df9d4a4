"""Beat notes of the three interferometers of each MOSA, as frequency fluctuations in Hz.

With p the laser noise, v_S and v_T the velocities of housing and test mass towards the far
spacecraft, and k the other MOSA on spacecraft i, the signs are those of LISA Instrument and pytdi:

    isi_ij = D_ij (p_ji + v_S,ji / lambda) - p_ij + v_S,ij / lambda
    tmi_ij = p_ik - p_ij + 2 (v_S,ij - v_T,ij) / lambda
    rfi_ij = p_ik - p_ij

The TMI is also the drag-free sensor, so v_T - v_S has the errors that the loop reads: see ``sensor.py``.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.constants import c

from dragfree.constellation import (
    CENTRAL_FREQUENCY,
    DISTANT,
    LONGEST_ARM,
    MOSAS,
    MOSAS_OF,
    SPACECRAFT,
    TELEMETRY_RATE,
)
from dragfree.numerics import filters, interpolation
from dragfree.numerics.columns import Replaced, Stream
from dragfree.numerics.interpolation import delayed, derivative
from dragfree.numerics.kernels import brief_kernel, kernel
from dragfree.numerics.lanes import single, store_floats
from dragfree.numerics.noise import BLOCK, ShapedNoise, WhiteNoise, white_sigma
from dragfree.numerics.synthesis import SpectralNoise, synthesised_asd
from dragfree.numerics.tracing import traced
from dragfree.optics.locking import lock_sources
from dragfree.scenario.model import Scenario
from dragfree.scenario.vehicle import Couplings, Noise
from dragfree.spacecraft.noise import push_asd
from dragfree.spacecraft.noise_tables import table_of

WAVELENGTH = c / CENTRAL_FREQUENCY
#: Hz; the optical noises are made and delayed at this rate, then filtered down.
OPTICAL_RATE = 16
#: Telemetry samples of motion that one sample of ``isi_of_motion`` draws on, before and after it.
MOTION_REACH = (int(LONGEST_ARM * TELEMETRY_RATE) + 2 * interpolation.REACH, 2 * interpolation.REACH)

#: The levels of each optical source, in the order of its stream, which has a channel of each for both MOSAs.
LEVELS_OF = {"laser": ("laser",), "readout": ("isi", "tmi", "rfi"), "backlink": ("backlink",)}
#: Those levels, together.
BEAT_LEVELS = tuple(name for names in LEVELS_OF.values() for name in names)

#: An array for each MOSA, or for each spacecraft.
ForEach = tuple[np.ndarray, ...]

_LISA = Noise()
_FACTOR = OPTICAL_RATE // TELEMETRY_RATE
_LASER_REACH = (int(LONGEST_ARM * OPTICAL_RATE) + interpolation.REACH, interpolation.REACH)


def readout_asd(level: float, frequency: np.ndarray, shape: Noise = _LISA) -> np.ndarray:
    """A readout or backlink noise given in m/sqrt(Hz), as Hz/sqrt(Hz), with the knee of ``shape``."""
    return level * 2 * np.pi * frequency / WAVELENGTH * np.sqrt(1 + (shape.readout_knee / frequency) ** 4)


def level_asd(noise: Noise, name: str, frequency: np.ndarray, resolution: float = 0.0) -> np.ndarray:
    """One MOSA's noise in Hz/sqrt(Hz), on or not. ``test_mass`` is a free one, as the TMI sees it."""
    if name == "test_mass":
        return push_asd(noise, frequency, resolution) / (np.pi * frequency * WAVELENGTH)
    if name == "tmi" and noise.shared_readout:  # the beam goes to the test mass and back
        table = table_of(noise, "ifo")
        along_x = synthesised_asd(table, frequency, resolution) if table else noise.ifo[0]
        return 2 * along_x * 2 * np.pi * frequency / WAVELENGTH
    if table := table_of(noise, name):
        per_unit = 1 if name == "laser" else 2 * np.pi * frequency / WAVELENGTH
        return synthesised_asd(table, frequency, resolution) * per_unit
    level = getattr(noise, name)
    if name == "laser":
        return np.full(len(frequency), level)
    # A path's noise becomes a frequency by a central difference, which has 5% less power at 1 Hz.
    return readout_asd(level, frequency, noise) * np.sinc(2 * frequency / OPTICAL_RATE)


def mosa_noises(scenario: Scenario) -> list[Noise]:
    """In the order of MOSAS."""
    return [scenario.of_mosa(mosa).noise for mosa in MOSAS]


def _is_on(noise: Noise, name: str) -> bool:
    if name == "tmi" and noise.shared_readout:
        return "sensing" in noise.sources
    return next((source for source, names in LEVELS_OF.items() if name in names), name) in noise.sources


def beat_asd(
    noises: Sequence[Noise], name: str, frequency: np.ndarray, resolution: float = 0.0
) -> np.ndarray:
    """The ``level_asd`` of the ``mosa_noises`` as (frequency, mosa), and zero where its source is off."""
    own = {id(noise): noise for noise in noises}
    asds = {
        key: level_asd(noise, name, frequency, resolution) * _is_on(noise, name) for key, noise in own.items()
    }
    return np.column_stack([asds[id(noise)] for noise in noises])


def _laser_level(noise: Noise) -> float:
    """That of the white noise with the same variance."""
    table, nyquist = table_of(noise, "laser"), OPTICAL_RATE / 2
    return math.sqrt(table.power(np.array([1e-7, nyquist]))[0] / nyquist) if table else noise.laser


def rounding_asd(*noises: Noise) -> float:
    """The white floor that double precision leaves in a TDI channel, in fractional frequency (measured).

    Only T reaches it, on short arms at low frequencies. Whatever weighs by the noise must allow for it.
    """
    return 1.5e-15 * max(map(_laser_level, (*noises, _LISA))) / CENTRAL_FREQUENCY


def ttl_coefficients(couplings: Couplings) -> np.ndarray:
    """In m/rad, as (mosa, receive or transmit, eta or phi)."""
    given = np.array(couplings.ttl)
    return np.full((6, 2, 2), given) if given.ndim == 0 else given.reshape(6, 2, 2)


def ttl_of(scenario: Scenario) -> np.ndarray:
    """The ``ttl_coefficients``, with each MOSA's overrides."""
    return np.array([ttl_coefficients(scenario.of_mosa(mosa).couplings)[i] for i, mosa in enumerate(MOSAS)])


@brief_kernel
def _apply_doppler(delay: np.ndarray, half_rate: float, values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] *= 1 - (delay[i + 2] - delay[i]) * half_rate


def propagate(sent: np.ndarray, delays: np.ndarray, rate: int, first: int) -> np.ndarray:
    """What each MOSA receives, with its Doppler factor, of the frequencies that the MOSAs send.

    All are (mosa, sample), and ``sent`` begins ``first`` samples earlier. ``delays`` has one more
    sample at each end, for its slope.
    """
    received = np.empty((6, delays.shape[1] - 2))
    for far, delay, out in zip(DISTANT, np.ascontiguousarray(delays), received):
        if sent[far, -1] or sent[far].any():
            _apply_doppler(delay, rate / 2, delayed(sent[far], rate * delay[1:-1], first, out))
        else:
            out[:] = 0.0
    return received


def tilt_rates(pointing: np.ndarray) -> np.ndarray:
    """Rates as (mosa, angle, sample), of angles as (sample, mosa, angle); shorter by a reach each way."""
    series = np.ascontiguousarray(pointing.reshape(len(pointing), -1).T, dtype=float)
    return np.array([derivative(row, TELEMETRY_RATE) for row in series]).reshape(6, 2, -1)


def isi_of_motion(
    housing_velocity: np.ndarray, pointing: np.ndarray | None, ttl: np.ndarray, delays: np.ndarray
) -> np.ndarray:
    """The ISI as (mosa, sample), from motion as (sample, mosa, ...) that extends by MOTION_REACH.

    A tilt lengthens the path by its coefficient times the angle, as in LISA Instrument.
    """
    reach = interpolation.REACH
    at_receiver = at_sender = np.ascontiguousarray(housing_velocity[reach:-reach].T)
    if pointing is not None:
        at_receiver, at_sender = at_sender - np.einsum("mea,mat->emt", ttl, tilt_rates(pointing))
    first = MOTION_REACH[0] - reach
    return (propagate(at_sender, delays, TELEMETRY_RATE, first) + at_receiver[:, first:-reach]) / WAVELENGTH


def tmi_of_motion(tm_velocity: np.ndarray) -> np.ndarray:
    """From the test masses' velocities in their housings, which are v_T - v_S."""
    return tm_velocity * (-2 / WAVELENGTH)


def _readout_noises(readouts: ForEach, levels: np.ndarray, sample: int) -> dict[tuple[int, int], float]:
    """By interferometer and MOSA."""
    return {
        (kind, mosa): single(levels, 4 * mosa + kind) * single(readout, 6 * sample + (2 * kind + mass))
        for readout, mosas in zip(readouts, MOSAS_OF)
        for kind in range(3)
        for mass, mosa in enumerate(mosas)
    }


@traced
def _store_readouts(readouts: ForEach, levels: np.ndarray, sample: int, out: np.ndarray, first: int) -> None:
    for (kind, mosa), noise in _readout_noises(readouts, levels, sample).items():
        store_floats(out, first + (6 * kind + mosa), noise)


@traced
def _store_beats(
    lasers: ForEach,
    received: ForEach,
    readouts: ForEach,
    backlinks: ForEach,
    levels: np.ndarray,
    sample: int,
    out: np.ndarray,
    first: int,
) -> None:
    local = [single(laser, sample + _LASER_REACH[0]) for laser in lasers]
    for backlink, mosas in zip(backlinks, MOSAS_OF):
        noises = _readout_noises(readouts, levels, sample)
        for mass, mosa in enumerate(mosas):
            fibre = single(levels, 4 * mosa + 3) * single(backlink, 2 * sample + mass)
            across = local[mosas[1 - mass]] - local[mosa] + fibre
            for kind, light in enumerate((single(received[mosa], sample) - local[mosa], across, across)):
                store_floats(out, first + (6 * kind + mosa), light + noises[kind, mosa])


@kernel
def _interfere(
    lasers: ForEach,
    received: ForEach,
    readouts: ForEach,
    backlinks: ForEach,
    levels: np.ndarray,
    out: np.ndarray,
) -> None:
    """The 18 beat notes of each sample, and their readout noises if ``out`` has room."""
    width = out.shape[1]
    for sample in range(len(out)):
        _store_beats(lasers, received, readouts, backlinks, levels, sample, out, sample * width)
        if width > 18:
            _store_readouts(readouts, levels, sample, out, sample * width + 18)


def _path_shape(noise: Noise) -> tuple[float, float, float, float]:
    """Its modulus is 2 pi f sqrt(1 + (knee / f)^4)."""
    knee = 2 * math.pi * noise.readout_knee
    return knee**2, math.sqrt(2) * knee, 1.0, 0.0


def _stream(seed: int, craft: int, source: str, noises: Sequence[Noise]) -> Stream | None:
    """Of one spacecraft's two MOSAs, if the source is on. Levels are left out, but tables hold their own."""
    if source not in noises[0].sources:
        return None
    count, is_path = 2 * len(LEVELS_OF[source]), source != "laser"
    usual: Stream = WhiteNoise(seed, craft, source, count)
    others: dict[int, tuple[Stream, int]] = {}
    if is_path:
        usual, second = (
            ShapedNoise((seed, craft, source), count, _path_shape(noise), OPTICAL_RATE) for noise in noises
        )
        if noises[0].readout_knee != noises[1].readout_knee:
            others = {i: (second, i) for i in range(1, count, 2)}
    for i in range(count):
        if table := table_of(noises[i % 2], LEVELS_OF[source][i // 2]):
            key = seed, craft, f"{source} table {i}"
            others[i] = SpectralNoise(key, table, OPTICAL_RATE, derivative=is_path), 0
    return Replaced(usual, others)


class OpticalNoise:
    """The laser, readout and backlink noise in the beat notes. A locked laser has none of its own."""

    def __init__(self, scenario: Scenario) -> None:
        noises, locked = mosa_noises(scenario), lock_sources(scenario.lasers.lock)
        self._laser_sigma = [
            0.0 if i in locked else 1.0 if table_of(n, "laser") else white_sigma(n.laser, OPTICAL_RATE)
            for i, n in enumerate(noises)
        ]
        self._readout_apart = scenario.has_chain
        levels = [
            [1.0 if table_of(n, name) else getattr(n, name) for name in BEAT_LEVELS[1:]] for n in noises
        ]
        self._levels = np.array(levels) / WAVELENGTH
        self._levels[[n.shared_readout for n in noises], BEAT_LEVELS[1:].index("tmi")] = 0.0
        self._streams = {
            source: [
                _stream(scenario.seed, craft, source, [noises[i] for i in pair])
                for craft, pair in zip(SPACECRAFT, MOSAS_OF)
            ]
            for source in LEVELS_OF
        }

    @staticmethod
    def delay_span(start: int, stop: int) -> tuple[int, int]:
        """The samples at OPTICAL_RATE for which ``draw`` needs the delays."""
        return (start - filters.REACH) * _FACTOR - 1, (stop - 1 + filters.REACH) * _FACTOR + 2

    @staticmethod
    def into_block(stop: int) -> int:
        """By how many samples a span stops after the last that its whole blocks of noise would serve."""
        return (stop + filters.REACH + math.ceil(_LASER_REACH[1] / _FACTOR)) % (BLOCK // _FACTOR)

    def _drawn(self, source: str, craft: int, first: int, last: int) -> np.ndarray:
        stream = self._streams[source][craft]
        return stream.draw(first, last) if stream else np.zeros((last - first, 2 * len(LEVELS_OF[source])))

    def draw(self, start: int, stop: int, delays: np.ndarray) -> np.ndarray:
        """A span of telemetry, as (isi tmi rfi, sample, mosa); for the chain, then their readout noises."""
        first, last = np.add(self.delay_span(start, stop), (1, -1)).tolist()
        lasers = np.empty((6, last - first + sum(_LASER_REACH)))
        for craft, mosas in enumerate(MOSAS_OF):
            if not any(self._laser_sigma[mosa] for mosa in mosas):
                lasers[list(mosas)] = 0.0
                continue
            drawn = self._drawn("laser", craft, first - _LASER_REACH[0], last + _LASER_REACH[1])
            for mosa, unit in zip(mosas, drawn.T):
                np.multiply(unit, self._laser_sigma[mosa], out=lasers[mosa])
        received = propagate(lasers, delays, OPTICAL_RATE, _LASER_REACH[0])
        readouts, backlinks = (
            tuple(self._drawn(name, craft, first, last) for craft in range(3))
            for name in ("readout", "backlink")
        )
        beats = np.empty((last - first, 36 if self._readout_apart else 18))
        _interfere(tuple(lasers), tuple(received), readouts, backlinks, self._levels, beats)
        return filters.decimate(beats, OPTICAL_RATE).reshape(stop - start, -1, 6).swapaxes(0, 1)


def links_lost(pointing_lost: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Whether each ISI sample draws on a lost link, as (sample, mosa).

    A link is lost while its receiver points out of range, or its sender did one light time before.
    The flags extend by MOTION_REACH, and ``delays`` is as for ``propagate``.
    """
    count = len(pointing_lost) - sum(MOTION_REACH)
    lost = np.zeros((count, 6), dtype=bool)
    if pointing_lost.any():
        near = filters.dilate(pointing_lost, filters.REACH + 1, filters.REACH + 1)
        now = np.arange(count) + MOTION_REACH[0] - (filters.REACH + 1)
        for mosa, delay in enumerate(delays):
            then = now - np.rint(TELEMETRY_RATE * delay[1:-1]).astype(int)
            lost[:, mosa] = near[now, mosa] | near[then, DISTANT[mosa]]
    return lost
