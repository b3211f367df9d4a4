"""Each noise's share of the TDI channels and of a spacecraft's signals, as a run stores them."""

import copy
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from dragfree.budget.chain import CHAIN_NOISES, ChainResidual, as_processed, through_locks, unmodelled
from dragfree.budget.channels import rate_gain, summed_outputs
from dragfree.budget.conditions import Conditions, typical_delays
from dragfree.budget.laser import LaserResidual
from dragfree.budget.loop import TMI_ERRORS, LoopTransfer
from dragfree.budget.sampling import in_batches, sampled
from dragfree.constellation import CENTRAL_FREQUENCY, CHANNELS, DISTANT, MOSAS_OF, SPACECRAFT
from dragfree.noise.shapes import readout
from dragfree.noise.sources import ADDITIVE_LEVELS, BEAT_LEVELS, LEVELS, LOOP_LEVELS, READOUT_KNEE
from dragfree.noise.trend import During
from dragfree.numerics.filters import anti_alias_gain
from dragfree.optics.beatnotes import WAVELENGTH, ttl_drift_of, ttl_of
from dragfree.optics.chain_noise import chain_asd, chain_densities
from dragfree.optics.locking import lock_sources
from dragfree.optics.noise import beat_asd, gain_of
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.blocks import prefixed
from dragfree.spacecraft.noise_tables import all_tables, mosa_noises
from dragfree.spacecraft.signals import HOUSING_VELOCITIES, POINTINGS, READING_NAMES
from dragfree.tdi.combinations import beat_response

#: For each share of a budget, the entry of ``noise.sources`` that switches it.
NOISES = {name: LEVELS[name].source for name in (*BEAT_LEVELS, *LOOP_LEVELS, *CHAIN_NOISES)}

_RIGID = Conditions()
_LOOP = slice(len(BEAT_LEVELS), -len(CHAIN_NOISES))
_MOTION = (*HOUSING_VELOCITIES, "v_x1", "v_x2", *TMI_ERRORS, *POINTINGS)
_KNOTS_PER_RIPPLE = 32
_FIBRE = LEVELS["reciprocal_backlink"]
#: A noise's name or a spacecraft's loop, and its way to Hz as (frequency, channel, unit noise).
_Transfer = tuple[str | LoopTransfer, np.ndarray]


def _power(transfer: np.ndarray) -> np.ndarray:
    return np.sum(transfer.real**2 + transfer.imag**2, axis=-1)


def depends_on_seed(scenario: Scenario, channels: tuple[str, ...]) -> bool:
    """Return whether the channels may keep laser noise by the errors of a run's own fits of the clocks."""
    return scenario.has_chain and not scenario.measurements.file and not set(channels) <= set(CHANNELS)


class TdiBudget:
    """The noise in some TDI channels, within a band of frequencies, as the mean over the arms of a run.

    Spectra and covariances are both sums over the same transfer functions from independent unit noises.
    ``channels`` are as ``combine`` takes them, and those ``without_laser`` are spared its noise,
    and what the locks put onto the lasers. The closed loops, which take most of the time, may be the
    ``loops_of`` another budget of the same band. Each noise has the mean power that its trend gives it.
    """

    def __init__(
        self,
        scenario: Scenario,
        delays: np.ndarray,
        conditions: Conditions,
        frequency: np.ndarray,
        channels: tuple[str, ...] = CHANNELS,
        without_laser: tuple[str, ...] = (),
        loops_of: "TdiBudget | None" = None,
    ) -> None:
        self._scenario, self._channels, self._spacing = scenario, channels, smooth_over(scenario, delays)
        self._during = conditions.during or (0.0, scenario.duration)
        lock = scenario.lasers.lock
        self._cavities = [laser for laser in range(6) if laser not in lock_sources(lock)]
        self._lock = "six" if without_laser else lock
        self._reciprocal = chain_densities(scenario, _FIBRE.name)
        self._arms = typical_delays(delays, conditions.flexing, conditions.least_flexing)
        on_clocks = depends_on_seed(scenario, channels)
        arms = as_processed(scenario, delays, conditions) if on_clocks else (delays, conditions)
        self._laser = LaserResidual(*arms, scenario.tdi.generation, channels, lock)
        self._chain = (
            ChainResidual(scenario, delays, conditions, channels, self._lock) if scenario.has_chain else None
        )
        shares = np.where(unmodelled(scenario, channels), np.nan, 1.0)
        self._has_laser = np.where(np.isin(channels, without_laser), 0.0, shares)[:, None]
        #: The coefficients of tilt-to-length in the middle of the run, and their drift.
        self._ttl, self._drift = ttl_of(scenario, scenario.duration / 2), ttl_drift_of(scenario)
        self._noises = mosa_noises(scenario)
        self._tables, self._resolution = all_tables(scenario), conditions.resolution
        flown = () if scenario.dynamics.solver == "none" else SPACECRAFT
        band = frequency.min(), frequency.max()
        self._subtracted = conditions.subtracted
        outputs = (*_MOTION, *prefixed("reading", READING_NAMES)) if self._subtracted else _MOTION
        own = (LoopTransfer(scenario, conditions, craft, outputs, band) for craft in flown)
        self._loops: list[LoopTransfer] = loops_of._loops if loops_of else list(own)

    def during(self, span: During) -> Self:
        """Return the budget on the same arms and loops, with the trends and drifts of another span."""
        other = copy.copy(self)
        other._during = span
        return other

    def _asd(self, name: str, f: np.ndarray) -> np.ndarray:
        """Return a ``beat_asd``, with the further knee that it has in an imported file, unless tabulated."""
        asd, level = beat_asd(self._noises, name, f, self._resolution, self._during), LEVELS[name]
        if knees := level.imported_knee and getattr(self._scenario.measurements, level.imported_knee):
            for own, noise, knee in zip(asd.T, self._noises, np.broadcast_to(knees, 6)):
                replaced = noise.readout_knee if READOUT_KNEE in level.knees else 0.0
                own *= 1 if noise.tables.get(name) else readout(knee).asd(f) / readout(replaced).asd(f)
        return asd

    def tabulated(self, f: np.ndarray) -> np.ndarray:
        """Return the PSDs of the noise tables as (frequency, table). They alone can have lines."""
        asds = [table.asd(f, self._resolution) for table in self._tables]
        return np.reshape(asds, (len(asds), len(f))).T ** 2

    def _from_motion(
        self, f: np.ndarray, delays: np.ndarray, isi: np.ndarray, tmi: np.ndarray, drifting: bool = False
    ) -> list[np.ndarray]:
        """Return what each spacecraft's _MOTION does to the channels, as (frequency, channel, motion).

        Its readings follow, if they have been subtracted. If ``drifting``, it is the rate at which that
        changes, and otherwise its value in the middle of the run.
        """
        sent = (isi * np.exp(-2j * np.pi * np.outer(f, delays))[:, None])[..., DISTANT]
        rate = 2j * np.pi * f[:, None, None]

        def tilt(ttl: np.ndarray) -> np.ndarray:
            return -rate[..., None] * (isi[..., None] * ttl[:, 0] + sent[..., None] * ttl[:, 1])

        on_mosas = [0 * isi] * 3 if drifting else [isi + sent, -2 * tmi, -2 * tmi * rate]
        on_components = [tilt(self._drift if drifting else self._ttl)]
        if less := self._subtracted:
            fitted = (less.ttl_drift if drifting else less.ttl).reshape(6, 2, 2)
            on_components += [-on_mosas[2][..., None] * less.crosstalk, -tilt(fitted)]
        return [
            np.dstack(
                [
                    *(each[..., pair] for each in on_mosas),
                    *(each[:, :, m] for each in on_components for m in pair),
                ]
            )
            / WAVELENGTH
            for pair in MOSAS_OF
        ]

    def _on_arms(self, f: np.ndarray, delays: np.ndarray, motions: list[np.ndarray]) -> Iterator[_Transfer]:
        """Yield the transfers of all but laser noise, given each loop's transfer to its _MOTION."""
        tdi = self._scenario.tdi
        response = beat_response(f, delays, tdi.generation, tdi.use_tmi, self._channels)
        response = through_locks(self._lock, f, delays, response)
        isi, tmi, rfi = (response * (anti_alias_gain(f) / np.sqrt(len(self._arms)))).transpose(1, 3, 0, 2)
        shared = np.array([noise.shared_readout for noise in self._noises])
        paths = {
            name: gain_of(level, (isi, tmi, rfi))
            for name, level in ADDITIVE_LEVELS.items()
            if not (self._loops and level.part == "loop")
        }
        paths["tmi"] = tmi * ~shared
        for name, gain in self._chain.second_ways(f).items() if self._chain else ():
            paths[name] = paths[name] + gain / np.sqrt(len(self._arms))
        if not self._loops:  # the housings stand still, and the test masses move freely
            yield "ifo", (tmi * self._asd("tmi", f)[:, None])[..., shared]
        for name, gain in paths.items():
            yield name, gain * self._asd(name, f)[:, None]
        if self._chain:  # it cancels, unless a lock puts it onto a laser
            steady = (each.during(self._during) for each in self._reciprocal)
            fibre = [chain_asd(_FIBRE.name, each, f, self._resolution) for each in steady]
            yield str(_FIBRE.share), (tmi + rfi)[..., MOSAS_OF].sum(axis=-1) * np.column_stack(fibre)[:, None]
        drifts = self._drift.any() or (self._subtracted and self._subtracted.ttl_drift.any())
        slopes = (
            self._from_motion(f, delays, isi, tmi, drifting=True) if drifts else [None] * len(self._loops)
        )
        for loop, gain, slope, motion in zip(
            self._loops, self._from_motion(f, delays, isi, tmi), slopes, motions
        ):
            if slope is None:
                yield loop, gain @ motion
            else:  # the mean square of a straight line is its square at the mean time, and its variance
                (_, centre, spread), change = loop.moments(self._during), slope @ motion
                yield loop, gain @ motion + change * (centre - self._scenario.duration / 2)
                yield loop, change * spread

    def _transfers(self, f: np.ndarray) -> Iterator[_Transfer]:
        motions = [loop(f, self._during) for loop in self._loops]
        for delays in self._arms:
            yield from self._on_arms(f, delays, motions)
        if (asd := self._asd("laser", f)[:, self._cavities]).any():
            residual = self._has_laser * self._laser(f)
            yield "laser", residual * np.tile(asd, residual.shape[-1] // asd.shape[1])[:, None]
        if self._chain:
            yield from self._chain(f, self._during)

    def shares(self, f: np.ndarray) -> np.ndarray:
        """Return the one-sided PSDs of fractional frequency, as (frequency, channel, NOISES)."""
        out = np.zeros((len(f), len(self._channels), len(NOISES)))
        for source, transfer in self._transfers(f):
            if isinstance(source, str):
                out[..., list(NOISES).index(source)] += _power(transfer)
            else:
                out[..., _LOOP] += source.power(transfer)
        return out / CENTRAL_FREQUENCY**2

    def psd(self, f: np.ndarray) -> np.ndarray:
        """Return the sum of the ``shares`` at many frequencies, as (frequency, channel)."""
        return sampled(lambda part: self.shares(part).sum(axis=-1), f, self._spacing, self.tabulated)

    def covariance(self, f: np.ndarray) -> np.ndarray:
        """Return the one-sided mean of conj(a) b in fractional frequency, as (frequency, a, b)."""
        out = np.zeros((len(f), len(self._channels), len(self._channels)), complex)
        for _, transfer in self._transfers(f):
            out += transfer.conj() @ transfer.swapaxes(1, 2)
        return (out + out.conj().swapaxes(1, 2)) / (2 * CENTRAL_FREQUENCY**2)


def smooth_over(scenario: Scenario, delays: np.ndarray) -> float:
    """Return a spacing in Hz that resolves the ripples from the longest delay in X."""
    return float(1 / (4 * scenario.tdi.generation * np.max(delays)) / _KNOTS_PER_RIPPLE)


def tdi_shares(
    scenario: Scenario, frequency: np.ndarray, delays: np.ndarray, conditions: Conditions = _RIGID
) -> np.ndarray:
    """Return the one-sided PSDs of fractional frequency, as (frequency, channel, NOISES)."""
    return in_batches(TdiBudget(scenario, delays, conditions, frequency).shares, frequency)


def signal_shares(
    scenario: Scenario,
    frequency: np.ndarray,
    outputs: Sequence[str],
    spacecraft: int = 1,
    conditions: Conditions = _RIGID,
) -> np.ndarray:
    """Return the one-sided PSDs of some SIGNAL_CHANNELS, as (frequency, channel, NOISES)."""
    needed, weights = summed_outputs(outputs)
    loop = LoopTransfer(scenario, conditions, spacecraft, needed, (frequency.min(), frequency.max()))
    out = np.zeros((len(frequency), len(outputs), len(NOISES)))
    during = conditions.during or (0.0, scenario.duration)
    out[..., _LOOP] = in_batches(lambda f: loop.power(weights @ loop(f, during)), frequency)
    out *= (anti_alias_gain(frequency)[:, None] * rate_gain(outputs, frequency))[..., None] ** 2
    return out


def model_psd(
    scenario: Scenario,
    frequency: np.ndarray,
    delays: np.ndarray,
    conditions: Conditions = _RIGID,
    channels: tuple[str, ...] = CHANNELS,
) -> np.ndarray:
    """Return the total PSD of fractional frequency at positive frequencies, as (frequency, channel)."""
    return TdiBudget(scenario, delays, conditions, frequency, channels).psd(frequency)
