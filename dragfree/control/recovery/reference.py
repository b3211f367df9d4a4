"""The attitude with which the star tracker is compared, propagated on board while out of science mode."""

import math

import numpy as np

from dragfree.errors import InputError
from dragfree.numerics.kernels import inline
from dragfree.numerics.records import Array, Record, shape
from dragfree.numerics.vectors import ZERO, Vector, cross, put, take
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.signals import MODE, READING, STAR_TRACKER, STATUS, TARGET_RATE

#: rad/s: the model's rate in the arms' plane and along z, and its pulsation (Virdis 2021, Eqs. 2-3).
IN_PLANE, ALONG_Z, PULSATION = 1.7266e-7, 9.9687e-8, 1.9924e-7
_MISFIT = 0.2  # share of the rate beyond which the model is of another constellation


class Reference(Record):
    dt: float
    modelled: int  # whether the rate is the model's; else it is the target frame's own
    phase: float
    pulsation: float
    along_z: float
    error: Array = shape(3)  # rad/s, added to either rate
    drift: Array = shape(3)  # rad, of the reference from the target frame


def make_reference(scenario: Scenario) -> Reference:
    return Reference(dt=1 / scenario.dynamics.rate, error=scenario.recovery.guidance_error)


def start_model(reference: Reference, omega: np.ndarray, alpha: np.ndarray) -> None:
    """Switch to the model, given the target frame's angular velocity and acceleration at time 0.

    The paper's phases and signs (Eq. 4) are those of one spacecraft at one date, so the frame gives them.
    """
    if math.hypot(math.hypot(*omega[:2]) - IN_PLANE, abs(omega[2]) - ALONG_Z) > _MISFIT * PULSATION:
        raise InputError(
            "recovery.guidance: 'propagated' models LISA's yearly cartwheel, which these orbits lack; "
            "use 'exact' with recovery.guidance_error"
        )
    reference.modelled = 1
    reference.phase = math.atan2(omega[1], omega[0])
    reference.pulsation = math.copysign(PULSATION, np.cross(omega, alpha)[2])
    reference.along_z = math.copysign(ALONG_Z, omega[2])


@inline
def propagate(reference: Reference, signals: np.ndarray, time: float) -> None:
    """Advance the reference's drift from the target frame, to first order.

    This is Virdis 2021, Eq. 5, and Novara 2023, Eq. 33, less the target frame's own turn. The reference
    starts from the target frame, which the DWS gives up to the impact. The star tracker's reading is then
    taken against it.
    """
    drift, omega_target = ZERO, take(signals, TARGET_RATE)
    if signals[STATUS + MODE] != 0.0:
        drift, excess = take(reference.drift, 0), take(reference.error, 0)
        if reference.modelled:
            angle = reference.phase + reference.pulsation * time
            model = Vector(IN_PLANE * math.cos(angle), IN_PLANE * math.sin(angle), reference.along_z)
            excess = excess + (model - omega_target)
        drift = drift + reference.dt * (excess - cross(omega_target, drift))
    put(reference.drift, 0, drift)
    put(signals, READING + STAR_TRACKER, take(signals, READING + STAR_TRACKER) - drift)
