"""The sensitivity to gravitational waves from the whole sky, and LISA's requirement on it."""

import numpy as np
from scipy.constants import c

from dragfree.budget.chain import from_links
from dragfree.budget.conditions import Conditions
from dragfree.budget.model import TdiBudget, smooth_over
from dragfree.budget.sampling import sampled
from dragfree.budget.waves import wave_covariance
from dragfree.errors import InputError
from dragfree.optics.noise import rounding_asd
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.noise_tables import mosa_noises
from dragfree.waves.response import sky_average

#: They span what X, Y and Z do, and keep the faint T apart from the rounding of the other two.
_AET = ("A", "E", "T")


def strain_psd(
    scenario: Scenario,
    frequency: np.ndarray,
    positions: np.ndarray,
    delays: np.ndarray,
    conditions: Conditions,
    waves_at: float | None = None,
) -> np.ndarray:
    """Return 1 / trace(C^-1 R), for the covariance C of all channels and their mean response R.

    C holds the foreground and the background if ``waves_at`` gives a time of the run for them.
    """
    budget = TdiBudget(scenario, delays, conditions, frequency, _AET)
    rounding = rounding_asd(*mosa_noises(scenario))

    def at(f: np.ndarray) -> np.ndarray:
        noise = budget.covariance(f)
        if waves_at is not None:
            noise += wave_covariance(scenario, f, _AET, [waves_at])
        if not noise.any():
            raise InputError("noise.sources: there is no noise in TDI to measure a signal against")
        noise += rounding**2 * np.eye(3)
        gain = from_links(scenario.tdi, f, delays, _AET)
        signal = gain.conj() @ sky_average(f, positions, delays) @ gain.swapaxes(1, 2)
        return 1 / np.trace(np.linalg.solve(noise, signal), axis1=1, axis2=2).real[:, None]

    return sampled(at, frequency, smooth_over(scenario, delays), budget.tabulated)[:, 0]


def requirement(frequency: np.ndarray) -> np.ndarray:
    """Return LISA's sensitivity at the required 15 pm and 3 fm/s^2 (Robson, Cornish and Liu 2019, a fit)."""
    arm, omega = 2.5e9, 2 * np.pi * frequency
    path = 1.5e-11**2 * (1 + (2e-3 / frequency) ** 4)
    mass = 3e-15**2 * (1 + (4e-4 / frequency) ** 2) * (1 + (frequency / 8e-3) ** 4) / omega**4
    phase = omega * arm / c
    return 10 / (3 * arm**2) * (path + 2 * (1 + np.cos(phase) ** 2) * mass) * (1 + 0.6 * phase**2)
