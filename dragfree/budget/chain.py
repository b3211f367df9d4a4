"""The noise that clocks and sidebands leave in TDI.

Clock noise q adds -a q to a beat note of offset a. The correction adds a R to each delayed variable, where R
is the sum of the sidebands' measurements along the delay's path, so it brings in their noise. Those are
sidebands less carriers, so a carrier's readout noise reaches TDI a second time. An error e of a delay adds
-a' e, where a' is the rate at which the Doppler shifts and the plan change the offset.
"""

from collections.abc import Iterator

import numpy as np

from dragfree.budget.conditions import Conditions, principal_rows
from dragfree.constellation import ADJACENT, CENTRAL_FREQUENCY, DISTANT, HOST, INTERFEROMETERS, MOSAS
from dragfree.noise.sources import CHAIN_LEVELS
from dragfree.noise.trend import During
from dragfree.numerics.filters import anti_alias_gain
from dragfree.optics.assembly import offsets_of, plan_of
from dragfree.optics.chain_noise import chain_asd, chain_densities
from dragfree.optics.locking import apply_locks, lock_sources
from dragfree.optics.noise import beat_asd
from dragfree.optics.phasemeters import time_correlations
from dragfree.scenario.model import Scenario, Tdi
from dragfree.spacecraft.noise_tables import mosa_noises
from dragfree.tdi.clocks import fit_clock
from dragfree.tdi.combinations import Path, beat_response, combine, measurements
from dragfree.tdi.ranging import smoothing_gain

#: The noises of the chain that have a share of their own in a budget.
CHAIN_NOISES = [name for name, level in CHAIN_LEVELS.items() if level.share == name]
#: The unit noises that multiply the offsets: one for each clock, and one of the others for each MOSA.
_UNITS = dict(zip(("clock", "modulation", "isi_sideband", "rfi_sideband"), np.split(np.eye(21), [3, 9, 15])))
_CARRIERS = ("isi", "rfi")  # those whose sidebands the processing reads
_HOST, _DISTANT, _ADJACENT = list(HOST), list(DISTANT), list(ADJACENT)


def through_locks(lock: str, f: np.ndarray, delays: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Return a ``beat_response`` to what the beat notes would hold with no lock. Only eta and zeta change."""
    if not lock_sources(lock):
        return response
    beats = np.eye(18, dtype=complex).reshape(3, 6, 18, 1) * np.ones(len(f))
    apply_locks(lock, beats, lambda sent, link: sent * np.exp(-2j * np.pi * f * delays[link]))
    return np.einsum("cimf,imuf->cuf", response, beats).reshape(response.shape)


def from_links(
    tdi: Tdi, f: np.ndarray, delays: np.ndarray, channels: tuple[str, ...], lock: str = "six"
) -> np.ndarray:
    """Return the gains from the links' response to waves to some channels, as (frequency, channel, link)."""
    response = through_locks(lock, f, delays, beat_response(f, delays, tdi.generation, tdi.use_tmi, channels))
    return (response[:, 0] * anti_alias_gain(f)).transpose(2, 0, 1)


def unmodelled(scenario: Scenario, channels: tuple[str, ...]) -> np.ndarray:
    """Return for each channel whether it holds noise that an imported file does not let us model.

    That is laser noise by the errors of the clocks' fits in zeta, and jitter in the eta of a locked link.
    """
    held = [
        f"eta_{MOSAS[i]}" for i, source in lock_sources(scenario.lasers.lock).items() if source == DISTANT[i]
    ]
    return np.array([name in held or "zeta" in name.lower() for name in channels]) & bool(
        scenario.measurements.file
    )


def as_processed(
    scenario: Scenario, delays: np.ndarray, conditions: Conditions
) -> tuple[np.ndarray, Conditions]:
    """Return the arms on the ground's time axes, which are off by the errors of its fits of the clocks.

    These drop out of a closed light path. In zeta they leave laser noise, as unequal light times do.
    """
    timing, times = offsets_of(scenario).timing, conditions.times
    known, ahead = time_correlations(scenario, timing)
    fits = [fit_clock(known, each) for each in ahead.T]

    def excess(time: np.ndarray) -> np.ndarray:
        errors = np.column_stack([fit(time) - timing.ahead(i, time) for i, fit in enumerate(fits)])[:, _HOST]
        return errors[:, _DISTANT] - errors

    longer = excess(np.linspace(times[0], times[-1], len(conditions.flexing)))
    return delays + longer.mean(axis=0), conditions._replace(
        flexing=conditions.flexing + longer - longer.mean(axis=0),
        delay_rates=conditions.delay_rates + excess(times + 0.5) - excess(times - 0.5),
    )


def _offsets(scenario: Scenario, conditions: Conditions) -> np.ndarray:
    """Return the offsets of the beat notes over the run, as (time, isi rfi and mosa)."""
    doppler = -CENTRAL_FREQUENCY * conditions.delay_rates.T
    lasers = np.array(plan_of(scenario)(conditions.times))
    for laser, source in lock_sources(scenario.lasers.lock).items():
        lasers[laser] = lasers[source] + doppler[laser] * (source == DISTANT[laser]) - lasers[laser]
    return np.vstack([lasers[_DISTANT] + doppler - lasers, lasers[_ADJACENT] - lasers]).T


def _sets(samples: np.ndarray) -> np.ndarray:
    """Return a few sets with the mean square of (time, isi rfi and mosa), as (isi rfi, mosa, set)."""
    return principal_rows(samples).T.reshape(2, 6, -1) if samples.any() else np.zeros((2, 6, 1))


class ChainResidual:
    """The transfer functions of the chain's noises to some channels, on the mean arms of a run."""

    def __init__(
        self,
        scenario: Scenario,
        delays: np.ndarray,
        conditions: Conditions,
        channels: tuple[str, ...],
        lock: str,
    ) -> None:
        self._scenario, self._delays, self._channels, self._lock = scenario, delays, channels, lock
        offsets, self._resolution = _offsets(scenario, conditions), conditions.resolution
        steps = np.diff(np.broadcast_to(conditions.times, len(offsets)))[:, None]
        mean = offsets.mean(axis=0)
        self._offsets = np.dstack([mean.reshape(2, 6, 1), _sets(offsets - mean)])
        self._ramps = _sets(np.diff(offsets, axis=0) / np.maximum(steps, 1))
        self._noises = mosa_noises(scenario)
        self._densities = {name: chain_densities(scenario, name) for name in CHAIN_NOISES}

    def _measured(self, phase: np.ndarray) -> np.ndarray:
        """Return what the sidebands give for the Doppler factors, as (link, unit noise, frequency)."""
        unit = {name: rows[:, :, None] for name, rows in _UNITS.items()}
        modulation = np.array(self._scenario.lasers.modulation)[:, None, None]
        tones, clocks = modulation * unit["modulation"], unit["clock"][_HOST]
        across = tones[_ADJACENT] - tones + unit["rfi_sideband"]
        left_less_right = (across[_ADJACENT[:3]] - across[:3]) / 2
        tones[_ADJACENT[:3]] += left_less_right
        beats = phase * tones[_DISTANT] - tones + unit["isi_sideband"]
        return beats / modulation[_DISTANT] + phase * clocks[_DISTANT] - clocks

    def _gains(
        self, phase: np.ndarray, sets: np.ndarray, in_beats: np.ndarray, in_links: np.ndarray
    ) -> np.ndarray:
        """Return the gains as (channel, set, unit noise, frequency) of noises that multiply the ``sets``.

        They enter the beat notes as (mosa, unit noise), and the delays as (link, unit noise, frequency).
        """
        tdi, links = self._scenario.tdi, dict(zip(MOSAS, zip(phase, in_links)))

        def delay(values: np.ndarray, path: Path) -> np.ndarray:
            """Delay the noises along a path. The set's value is carried along as one more, the last."""
            out = values.copy()
            for name in reversed(path):
                turn, stretch = links[name[-2:]]
                if name.startswith("-"):
                    turn, stretch = turn.conj(), -turn.conj() * stretch
                out[:, :-1] = turn * out[:, :-1] + stretch * out[:, -1:]
            return out

        readings = np.hstack([in_beats, np.ones((6, 1))])
        isi, rfi = (sets[..., None] * readings[:, None])[..., None] * np.ones(phase.shape[-1], complex)
        beats = np.array([isi, rfi, rfi])
        apply_locks(self._lock, beats[..., :-1, :], lambda sent, link: phase[link] * sent)
        measured = measurements(dict(zip(INTERFEROMETERS, beats)), tdi.use_tmi)
        return combine(measured, tdi.generation, delay, self._channels)[:, :, :-1]

    def _phase(self, f: np.ndarray) -> np.ndarray:
        return np.exp(-2j * np.pi * np.outer(self._delays, f))[:, None]

    def _by_offsets(self, f: np.ndarray, sets: np.ndarray) -> dict[str, np.ndarray]:
        """Return the ``_gains`` of the noises that multiply the offsets, with the anti-alias filter."""
        phase = self._phase(f)
        measured = self._measured(phase) * self._scenario.tdi.clock_correction
        together = self._gains(phase, sets, -_UNITS["clock"][_HOST], measured) * anti_alias_gain(f)
        return {name: together[:, :, rows.any(axis=0)] for name, rows in _UNITS.items()}

    def second_ways(self, f: np.ndarray) -> dict[str, np.ndarray]:
        """Return the gains of the carriers' readouts through the correction, as (frequency, channel, mosa).

        They are for the mean offsets, and add in amplitude to the gains through the combination itself.
        """
        gains = self._by_offsets(f, self._offsets[..., :1])
        return {name: -gains[f"{name}_sideband"][:, 0].transpose(2, 0, 1) for name in _CARRIERS}

    def __call__(self, f: np.ndarray, during: During) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each noise's way to Hz as (frequency, channel, unit noise), without the ``second_ways``."""
        gains = self._by_offsets(f, self._offsets)
        gains["clock"] *= 2 * np.pi * f
        ranges = np.eye(6)[..., None] * (smoothing_gain(f) * anti_alias_gain(f))
        gains["ranging"] = self._gains(self._phase(f), self._ramps, np.zeros((6, 6)), ranges)
        asds = {
            name: [chain_asd(name, each.during(during), f, self._resolution) for each in own]
            for name, own in self._densities.items()
        }
        for name in _CARRIERS:  # what the changes of the offsets add
            gains[name] = gains[f"{name}_sideband"][:, 1:]
            asds[name] = list(beat_asd(self._noises, name, f, self._resolution, during).T)
        for name, asd in asds.items():
            yield name, (gains[name] * asd).reshape(len(self._channels), -1, len(f)).transpose(2, 0, 1)
