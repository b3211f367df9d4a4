"""How far each spacecraft's proper time falls behind barycentric time, which is half a second in a year."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.constants import c

from dragfree.orbits.trajectories import GM_SUN, Trajectories

_STEP = 21600.0  # s; straight lines over it are right to 1e-6 s, even for an orbit around the Earth


def slowing(orbits: Trajectories, time: np.ndarray) -> np.ndarray:
    """Return what proper time loses in each second, (GM / r + v^2 / 2) / c^2, as (time, spacecraft)."""
    position, velocity, _ = orbits.motion(time)
    return (GM_SUN / np.linalg.norm(position, axis=-1) + np.sum(velocity**2, axis=-1) / 2) / c**2


class ProperTime(NamedTuple):
    """Proper time less barycentric time, in s, as (knot, spacecraft). The knots count from a run's start."""

    knots: np.ndarray
    values: np.ndarray

    @classmethod
    def along(cls, orbits: Trajectories, start: float, duration: float, initial: tuple[float, ...]) -> Self:
        """Return it over a run, given its ``initial`` values at the first epoch of the orbits."""
        knots = _STEP * np.arange(math.ceil((start + duration) / _STEP) + 2)
        rates = slowing(orbits, np.clip(knots, *orbits.extent))
        lost = _STEP * (np.cumsum(rates, axis=0) - (rates[0] + rates) / 2)
        return cls(knots - start, initial - lost)

    def ahead(self, spacecraft: int, time: np.ndarray | float) -> np.ndarray:
        """Return the value of spacecraft 1, 2 or 3 at times of the run."""
        return np.interp(time, self.knots, self.values[:, spacecraft - 1])
