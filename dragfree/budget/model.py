"""The noise that readout, backlinks and test masses leave in TDI."""

import numpy as np

from dragfree.constellation import CENTRAL_FREQUENCY
from dragfree.numerics.filters import anti_alias_gain
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.noise import acceleration_asd
from dragfree.tdi.beatnotes import WAVELENGTH, readout_asd
from dragfree.tdi.combinations import CHANNELS_FROM_XYZ, beat_response


def model_psd(scenario: Scenario, frequency: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """In fractional frequency, as (frequency, channel), for six steady delays."""
    noise, out = scenario.noise, np.zeros((len(frequency), 6))
    for start in range(0, len(frequency), 1024):
        f = frequency[start : start + 1024]
        response = beat_response(f, delays, scenario.tdi.generation, scenario.tdi.use_tmi)
        isi, tmi, rfi = np.einsum("cx,xkmf->kcmf", CHANNELS_FROM_XYZ, response)
        paths = (
            ("readout", isi, readout_asd(noise.isi, f)),
            ("readout", tmi, readout_asd(noise.tmi, f)),
            ("readout", rfi, readout_asd(noise.rfi, f)),
            ("backlink", tmi + rfi, readout_asd(noise.backlink, f)),
            ("test_mass", tmi, acceleration_asd(noise.test_mass, f) / (np.pi * f * WAVELENGTH)),
        )
        for source, gain, asd in paths:
            if source in noise.sources:
                out[start : start + 1024] += np.sum(np.abs(gain * asd) ** 2, axis=1).T
    return out * (anti_alias_gain(frequency)[:, None] / CENTRAL_FREQUENCY) ** 2
