"""The motions that the control loops leave, and their analytic spectra."""

from typing import NamedTuple

import numpy as np

from dragfree.budget.conditions import Conditions
from dragfree.budget.model import signal_shares
from dragfree.constellation import SPACECRAFT
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.signals import SIGNAL
from dragfree.stages.channels import DIAGNOSTICS


class Jitter(NamedTuple):
    """A variable of dynamics.nc as it is shown."""

    title: str
    unit: str
    components: tuple[str, ...]


JITTERS = {
    "sc_attitude": Jitter("spacecraft attitude", "rad", ("roll", "pitch", "yaw")),
    "mosa_pointing": Jitter("telescope pointing", "rad", ("pitch", "yaw")),
    "tm_position": Jitter("test-mass position", "m", ("x", "y", "z")),
    "tm_attitude": Jitter("test-mass attitude", "rad", ("roll", "pitch", "yaw")),
}


def jitter_models(scenario: Scenario, conditions: Conditions, frequency: np.ndarray) -> dict[str, np.ndarray]:
    """Return the PSD of each of JITTERS as (frequency, component), in the mean over spacecraft or MOSAs."""
    rows = {name: np.atleast_2d(DIAGNOSTICS["states"][name].columns) for name in JITTERS}
    used = np.unique(np.concatenate([each.ravel() for each in rows.values()]))
    outputs = [SIGNAL.names[row] for row in used]
    shares = (signal_shares(scenario, frequency, outputs, craft, conditions) for craft in SPACECRAFT)
    psd = np.mean([each.sum(axis=-1) for each in shares], axis=0)
    return {name: psd[:, np.searchsorted(used, each)].mean(axis=1) for name, each in rows.items()}
