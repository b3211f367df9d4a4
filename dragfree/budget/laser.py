"""The laser noise that TDI leaves when the arms flex, to first order in the rates of the delays.

A tone is followed through the combination as (a + c + b t) exp(2 pi i f t), where c and b are of first
order. The term in b is the change of a with the arms. In a Michelson combination a cancels, and c is the
residual. The first Sagnac combinations keep an a, as the light times differ by direction; an eta is all a.
"""

import numpy as np

from dragfree.budget.conditions import Conditions, principal_rows, typical_delays
from dragfree.constellation import ADJACENT, CHANNELS, DISTANT, INTERFEROMETERS, MOSAS
from dragfree.numerics.filters import anti_alias_gain
from dragfree.optics.locking import apply_locks, lock_sources
from dragfree.tdi.combinations import Path, combine, measurements

_STEP = 1e-4  # Hz, for the slope of the anti-alias filter


def _tones(
    frequency: np.ndarray,
    delays: np.ndarray,
    rates: np.ndarray,
    generation: int,
    channels: tuple[str, ...],
    lock: str,
) -> np.ndarray:
    """Return a, and then c for each row of rates, as (channel, 1 + row, laser on a cavity, frequency).

    The anti-alias filter does not commute with a changing delay, which is all that generation 2 is left with.
    """
    count, omega = len(rates), 2 * np.pi * frequency
    steady, offset, drift = slice(0, 1), slice(1, 1 + count), slice(1 + count, None)
    phases = np.exp(-1j * np.outer(delays, omega))

    def delay(tones: np.ndarray, path: Path) -> np.ndarray:
        for name in reversed(path):
            link, sign = MOSAS.index(name[-2:]), -1 if name.startswith("-") else 1
            tones = tones * (phases[link] if sign > 0 else phases[link].conj())
            stretched = sign * rates[:, link, None, None] * tones[steady]
            tones[offset] -= sign * delays[link] * tones[drift] + stretched
            tones[drift] -= 1j * omega * stretched
            if sign < 0:  # an advance is the delay of the time that it reaches
                tones[offset] -= 1j * omega * delays[link] * stretched
        return tones

    free = [laser for laser in range(6) if laser not in lock_sources(lock)]
    lasers = np.zeros((6, 1 + 2 * count, len(free), len(frequency)), dtype=complex)
    lasers[:, 0] = np.eye(6)[:, free, None]
    received = np.array([delay(lasers[far], (link,)) for far, link in zip(DISTANT, MOSAS)])
    across = lasers[list(ADJACENT)] - lasers
    beats = np.array([received - lasers, across, across])
    below, gain, above = anti_alias_gain(frequency + _STEP * np.array([[-1], [0], [1]]))
    for tones in beats:
        drifting = tones[:, drift] * ((above - below) / (4 * np.pi * _STEP))
        tones *= gain
        tones[:, offset] -= 1j * drifting
    apply_locks(lock, beats, lambda sent, link: delay(sent, (MOSAS[link],)))
    measured = measurements(dict(zip(INTERFEROMETERS, beats)), use_tmi=False)
    return combine(measured, generation, delay, channels)[:, : 1 + count]


class LaserResidual:
    """Transfer functions from independent unit noises, whose powers add up to the mean over a run."""

    def __init__(
        self,
        delays: np.ndarray,
        conditions: Conditions,
        generation: int,
        channels: tuple[str, ...],
        lock: str,
    ) -> None:
        self._delays, self._combination = delays, (generation, channels, lock)
        mean = conditions.delay_rates.mean(axis=0)
        self._rates = np.vstack([mean, principal_rows(conditions.delay_rates - mean)])
        self._keeps_steady = np.array([channel not in CHANNELS for channel in channels])
        self._arms = typical_delays(delays, conditions.flexing, least=0.0)

    def __call__(self, f: np.ndarray) -> np.ndarray:
        """Return the transfer functions as (frequency, channel, unit noise)."""
        rows = _tones(f, self._delays, self._rates, *self._combination)[:, 1:]
        if self._keeps_steady.any():
            steady = np.hstack([_tones(f, arms, self._rates[:0], *self._combination) for arms in self._arms])
            steady[~self._keeps_steady] = 0  # exactly, since rounding would outweigh c
            rows = np.hstack([(steady + rows[:, :1]) / np.sqrt(len(self._arms)), rows[:, 1:]])
        return rows.reshape(len(rows), -1, len(f)).transpose(2, 0, 1)
