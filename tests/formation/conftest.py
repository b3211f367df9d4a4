"""A closed form that the formation's kernels are compared with."""

import numpy as np
import pytest


@pytest.fixture(scope="session")
def free_torque():
    """J times the relative angular acceleration of an aligned satellite with no control, as (time, 3)."""

    def torque(inertia, track):
        tide, omega = track.tide, track.omega
        return np.cross(tide, tide @ inertia) - np.cross(omega, omega @ inertia) - track.alpha @ inertia

    return torque
