"""Each controller's gains for the coils and for the thrusters, along a flight."""

import numpy as np

from dragfree.formation.orbit import mean_motion
from dragfree.formation.riccati import lqr_gains
from dragfree.formation.settings import Formation


def lyapunov_thruster_gains(settings: Formation) -> np.ndarray:
    """Return K of Pan and Meng 2023, Eq. 19, scaled by Eq. 18, as (3, 6). The torque is ``-K state``.

    As printed, two entries of the yaw row drive the satellite out of its dead band: the stiffness is
    negative, and the roll rate has twice the gain of the yaw rate, with a band ten times as wide.
    The law "paper" reverses any negative stiffness and leaves that roll rate out.
    """
    n, (j1, j2, j3) = mean_motion(settings.orbit), settings.satellite.inertia
    stiffness = settings.lyapunov.attitude_gain + n**2 * np.array([4 * (j3 - j2), 3 * (j3 - j1), j1 - j2])
    damping = np.diag(settings.lyapunov.rate_gain)
    damping[0, 2], damping[2, 0] = n * (j3 + j1 - j2), n * (j2 - j3 - j1)
    if settings.thrusters.law == "paper":
        stiffness, damping[2, 0] = np.abs(stiffness), 0.0
    return settings.thrusters.scale * np.hstack([np.diag(stiffness), damping])


def gain_schedule(
    settings: Formation, controller: str, thrusters: bool, knots: int, span: float
) -> np.ndarray:
    """Return a row for each knot: the thrusters' 18 gains, then those of the demand that the coils get."""
    if controller == "lyapunov":
        own = settings.lyapunov.attitude_gain + settings.lyapunov.rate_gain
        return np.tile([*lyapunov_thruster_gains(settings).ravel(), *own], (knots, 1))
    rate_loop = settings.thrusters.law == "rate_loop"
    scale = thrusters * (1.0 if rate_loop else settings.thrusters.scale)
    coils, jets = lqr_gains(settings, knots, span, scale).reshape(2, knots, -1)
    # Under the rate loop there is one demand, and the thrusters give what the coils leave of it.
    return np.hstack([jets, coils + jets if rate_loop else coils])
