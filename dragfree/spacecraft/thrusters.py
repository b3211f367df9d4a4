"""The authority of the thrusters."""

import numpy as np

from dragfree.numerics.kernels import Record, inline, layout, new_record

THRUSTERS = layout(authority=6)


def make_thrusters() -> Record:
    """About 1.2 mN and 1.8 mN m, as the overshoots of Novara 2023 imply (assumed)."""
    return new_record(THRUSTERS, authority=[1.2e-3] * 3 + [1.8e-3] * 3)


@inline
def limit_thrust(thrusters: Record, command: np.ndarray) -> bool:
    """Reduce the commanded force and torque, in place, to what can be delivered; say if they were."""
    saturated = False
    for axis in range(6):
        limit = thrusters.authority[axis]
        saturated |= abs(command[axis]) > limit
        command[axis] = min(max(command[axis], -limit), limit)
    return saturated
