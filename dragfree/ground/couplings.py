"""How couplings move the test masses along their arms, as far as the telemetry shows it.

There are three kinds of term. Stiffness and the electrodes' cross-talk accelerate a test mass. The TMI's
cross-talk only seems to displace it, which TDI cannot tell from a true displacement.
"""

from collections.abc import Mapping

import numpy as np
from scipy import linalg

from dragfree.constellation import MOSAS
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.couplings import acceleration_field, crosstalk_matrices, science_crosstalk
from dragfree.stages.layout import Source, Span

_READINGS = ("tm_position_reading", "tm_attitude_reading")
_TELEMETRY = (_READINGS, ("electrode_force", "electrode_torque"), _READINGS)
#: The number of terms: one of each kind for each MOSA.
TERMS = len(_TELEMETRY) * len(MOSAS)


def coupling_gains(nominal: Scenario) -> np.ndarray:
    """Return each term per pose that is read or per command, as (kind, mosa, component).

    The commands count only if the run has kept them.
    """
    gains = np.zeros((len(_TELEMETRY), len(MOSAS), 6))
    for i, mosa in enumerate(map(nominal.of_mosa, MOSAS)):
        sensing = science_crosstalk(mosa)
        actuation = crosstalk_matrices(mosa.couplings, mosa.spacecraft.test_mass_side)[1]
        pose_per_reading = np.linalg.pinv(np.eye(6) + sensing)
        gains[0, i] = acceleration_field(mosa.couplings)[1][0] @ pose_per_reading
        gains[1, i] = actuation[0] / mosa.spacecraft.test_mass * ("commands" in nominal.output.diagnostics)
        gains[2, i] = sensing[0] @ pose_per_reading
    return gains


def coupling_errors(nominal: Scenario, calibration: Mapping[str, float]) -> np.ndarray:
    """Return the relative error of each of the TERMS, which is that of the key that it comes from."""
    own = [np.size(nominal.of_mosa(mosa).couplings.ifo_crosstalk) for mosa in MOSAS]
    keys = [("stiffness", "crosstalk", "ifo_crosstalk" if each else "crosstalk") for each in own]
    return np.array([[calibration.get(f"couplings.{key}", 0.0) for key in row] for row in keys]).T.ravel()


def coupling_terms(gains: np.ndarray, dynamics: Source, span: Span) -> np.ndarray:
    """Return two accelerations in m/s^2 and a displacement in m, as (kind, mosa, sample).

    ``gains`` may hold only the last kinds.
    """
    out = np.zeros((*gains.shape[:2], span[1] - span[0]))
    for kind, names in enumerate(_TELEMETRY[-len(gains) :]):
        for name, gain in zip(names, np.split(gains[kind], 2, axis=1)):
            if gain.any():
                out[kind] += linalg.block_diag(*gain) @ dynamics.read(name, span).reshape(out.shape[2], -1).T
    return out
