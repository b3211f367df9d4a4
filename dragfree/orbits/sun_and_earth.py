"""Where the Sun and the Earth stand, seen from the constellation."""

import math

import numpy as np
import scipy

from dragfree.orbits.frames import plane_normal, target_frames
from dragfree.orbits.trajectories import Trajectories

GM_EARTH = 3.986004418e14  # m^3/s^2 (IERS Conventions 2010)
_SEARCH_STEP = 2e4  # s; a plane that keeps its direction meets the Sun twice a year
_MOST_SAMPLES = 20000


def sun_crossings(orbits: Trajectories, start: float, duration: float) -> list[float]:
    """Return the times since ``start`` at which the Sun passes through the plane of the spacecraft."""

    def height(time: np.ndarray) -> np.ndarray:
        position = orbits.motion(start + time)[0]
        return np.sum(plane_normal(position) * position[:, 0], axis=-1)

    time = np.linspace(0, duration, min(math.ceil(duration / _SEARCH_STEP), _MOST_SAMPLES) + 1)
    return [
        scipy.optimize.brentq(lambda t: height(np.array([t]))[0], time[i], time[i + 1], xtol=0.01)
        for i in np.flatnonzero(np.diff(height(time) > 0))
    ]


def tide_misfit(orbits: Trajectories, start: float, duration: float) -> float:
    """Return how far the tide in the equations of motion is from that of an Earth at the triangle's centre.

    They take it along target x, with the frame's rate squared for GM / r^3. The result is the largest
    error of the tensor over the larger of the two, and is near 1 for orbits that do not circle the Earth.
    """
    position, velocity, acceleration = orbits.motion(start + np.linspace(0, duration, 97))
    frame = target_frames(position, velocity, acceleration).spacecraft
    earth = np.einsum("tsij,tsj->tsi", frame.basis, position.mean(axis=1, keepdims=True) - position)
    distance = np.linalg.norm(earth, axis=-1)[..., None, None]
    true = GM_EARTH / distance**3 * (3 * earth[..., None] * earth[..., None, :] / distance**2 - np.eye(3))
    taken = np.sum(frame.angular_velocity**2, axis=-1)[..., None, None] * np.diag([2.0, -1.0, -1.0])
    error, *sizes = (np.linalg.norm(tensor, axis=(-2, -1)) for tensor in (taken - true, taken, true))
    return float(np.max(error / np.maximum(*sizes)))
