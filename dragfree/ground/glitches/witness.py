"""The telemetry as a witness: a force moves a test mass against the other in its spacecraft, unlike a wave.

With s = +1 for the MOSA on body +y and -1 for the other, and a the acceleration of a test mass in its housing
less that commanded, the spacecraft's own motion drops out along the line between the two:

    (a_x1 + a_x2) / 2 + cos(30 degrees) (s_1 a_y1 + s_2 a_y2) = (glitch on 1 + glitch on 2) / 2

The electrodes and sensors across the arms are noisier than TDI, so this decides only for loud glitches.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from dragfree.constellation import DISTANT, HOST, MOSAS, MOSAS_OF, TELEMETRY_RATE
from dragfree.ground.glitches.fit import Shapelet, inverse
from dragfree.ground.glitches.templates import shapelet
from dragfree.scenario.model import Scenario
from dragfree.stages.layout import Inputs

_MARGIN, _DECAYS = 2000.0, 10  # s each way, and decay times, that are read around a glitch
_TOP, _BINS = 5e-3, 9  # Hz up to which the telemetry is used, and the bins over which its noise is averaged
#: Assumed: a glitch is absent if less than this share of it shows, and the rest is missing by so many
#: standard deviations.
_SHARE, _CLEARLY = 0.3, 6.0


def _stretching(nominal: Scenario, inputs: Inputs, craft: int, span: tuple[int, int]) -> np.ndarray:
    """Return twice the uncommanded acceleration of a spacecraft's test masses from each other."""
    own = list(MOSAS_OF[craft])
    positions, forces = (
        inputs["dynamics"].read(name, span)[:, own, :2].astype(float)
        for name in ("tm_position_reading", "electrode_force")
    )
    masses = np.array([nominal.of_mosa(MOSAS[i]).spacecraft.test_mass for i in own])
    free = np.diff(positions, 2, axis=0) * TELEMETRY_RATE**2 - forces[1:-1] / masses[:, None]
    sides = np.array([1, -1]) * inputs["frames"].read("side")[craft]
    return free[..., 0].sum(axis=1) + np.sqrt(3) * free[..., 1] @ sides


def shown_share(
    nominal: Scenario, inputs: Inputs, each: Shapelet, others: Sequence[Shapelet] = ()
) -> tuple[float, float]:
    """Return the share of a glitch that its spacecraft's telemetry shows, and the error of that share.

    The noise is taken from the same data, with any force in it, so the error is small only if there is none.
    """
    times = each.time - _MARGIN, each.time + _MARGIN + _DECAYS * each.decay
    span = int(times[0] * TELEMETRY_RATE), int(times[1] * TELEMETRY_RATE)
    if span[0] < 0 or span[1] > inputs["dynamics"].clock.size:
        return np.nan, np.inf
    craft = HOST[each.mosa]
    series = _stretching(nominal, inputs, craft, span)
    time, size = (span[0] + 1 + np.arange(len(series))) / TELEMETRY_RATE, len(series)
    near = [s for s in others if times[0] - _DECAYS * s.decay < s.time < times[1]]
    near = [s for s in near if craft in (HOST[s.mosa], HOST[DISTANT[s.mosa]])]
    omega = 2 * np.pi * fft.rfftfreq(size, 1 / TELEMETRY_RATE)
    pushes = [s.velocity * shapelet(omega, s.time - time[0], s.decay) for s in (each, *near)]
    rows = np.vstack([fft.irfft(pushes, size) * TELEMETRY_RATE, series])
    taper = np.sin(np.pi * np.minimum(np.minimum(time - time[0], time[-1] - time) / _MARGIN, 0.5)) ** 4
    rows -= (rows @ taper / taper.sum())[:, None]
    spectra = fft.rfft(rows * taper)[:, 1 : int(_TOP * size / TELEMETRY_RATE)]
    noise = ndimage.uniform_filter1d(np.abs(spectra[-1]) ** 2, _BINS, mode="mirror") / 2
    if not (noise > 0).all():
        return np.nan, np.inf
    products = ((spectra / noise) @ spectra.conj().T).real
    covariance = inverse(products[:-1, :-1])
    return float(covariance[0] @ products[:-1, -1]), float(np.sqrt(covariance[0, 0]))


def is_absent(nominal: Scenario, inputs: Inputs, each: Shapelet, others: Sequence[Shapelet]) -> bool:
    """Tell if the telemetry rules out this force on the test masses at both ends of its arm."""
    ends = (each._replace(mosa=mosa) for mosa in (each.mosa, DISTANT[each.mosa]))
    shown = (shown_share(nominal, inputs, end, others) for end in ends)
    return all(abs(share) < _SHARE and 1 - share > _CLEARLY * error for share, error in shown)
