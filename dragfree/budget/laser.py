"""The laser noise that TDI leaves when the arms flex, to first order in the rates of the delays.

A tone is followed through the combination as (a + c + b t) exp(2 pi i f t), where c and b are of
first order. The steady part a cancels in every generation, and b with it; c is the residual.
"""

import numpy as np

from dragfree.constellation import ADJACENT, DISTANT, MOSAS
from dragfree.numerics.filters import anti_alias_gain
from dragfree.tdi.combinations import Path, measurements, michelson

_STEP = 1e-4  # Hz, for the slope of the anti-alias filter


def laser_residual(
    frequency: np.ndarray, delays: np.ndarray, rates: np.ndarray, generation: int
) -> np.ndarray:
    """Transfer functions as (X Y Z, row of rates, laser, frequency), with the anti-alias filter.

    That filter does not commute with a changing delay, which is all that generation 2 is left with.
    """
    count, omega = len(rates), 2 * np.pi * frequency
    steady, offset, drift = slice(0, 1), slice(1, 1 + count), slice(1 + count, None)
    phases = np.exp(-1j * np.outer(delays, omega))

    def delay(tones: np.ndarray, path: Path) -> np.ndarray:
        for link in map(MOSAS.index, reversed(path)):
            tones = tones * phases[link]
            stretched = rates[:, link, None, None] * tones[steady]
            tones[offset] -= delays[link] * tones[drift] + stretched
            tones[drift] -= 1j * omega * stretched
        return tones

    lasers = np.zeros((6, 1 + 2 * count, 6, len(frequency)), dtype=complex)
    lasers[:, 0] = np.eye(6)[:, :, None]
    received = np.array([delay(lasers[far], (link,)) for far, link in zip(DISTANT, MOSAS)])
    beats = {"isi": received - lasers, "rfi": lasers[list(ADJACENT)] - lasers}
    below, gain, above = anti_alias_gain(frequency + _STEP * np.array([[-1], [0], [1]]))
    for tones in beats.values():
        drifting = tones[:, drift] * ((above - below) / (4 * np.pi * _STEP))
        tones *= gain
        tones[:, offset] -= 1j * drifting
    return michelson(measurements(beats, use_tmi=False), generation, delay)[:, offset]
