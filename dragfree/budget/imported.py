"""The shapes that an imported file's noises have beyond those of the section ``noise``."""

from collections.abc import Sequence

import numpy as np

from dragfree.scenario.measurements import Measurements
from dragfree.scenario.vehicle import Noise


def _rise(knees: Sequence[float], frequency: np.ndarray) -> np.ndarray:
    return np.sqrt(1 + (np.array(knees) / frequency[:, None]) ** 4)


def imported_shape(
    settings: Measurements, noises: Sequence[Noise], name: str, frequency: np.ndarray
) -> np.ndarray | float:
    """Return the factor on a noise's ASD, as (frequency, mosa). A table gives the whole shape by itself."""
    if name == "laser" and settings.laser_knee:
        factor = _rise([settings.laser_knee], frequency)
    elif name == "test_mass" and settings.test_mass_relaxation:
        factor = _rise(settings.test_mass_relaxation, frequency)
    elif name == "backlink" and settings.backlink_knee:
        factor = _rise(settings.backlink_knee, frequency) / _rise([n.readout_knee for n in noises], frequency)
    else:
        return 1.0
    return np.where([bool(noise.tables.get(name)) for noise in noises], 1.0, factor)
