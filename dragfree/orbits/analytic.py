"""Orbits in closed form."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.constants import au

from dragfree.orbits.sun_and_earth import GM_EARTH
from dragfree.orbits.trajectories import ECLIPTIC_FROM_ICRS, GM_SUN, Trajectories
from dragfree.scenario.orbits import Orbits

_MEAN_MOTION = math.sqrt(GM_SUN / au**3)  # rad/s
_PHASES = np.arange(3) * 2 * np.pi / 3
#: At time 0 LISA is at ecliptic longitude 0. It trails the Earth by this angle, and Taiji leads by as much.
_EARTH_LONGITUDE = math.radians(20.0)
#: The ecliptic longitude and latitude of the binary RX J0806.3+1527, which TianQin faces.
_TIANQIN_NORMAL = (math.radians(120.5), math.radians(-4.7))


@dataclass(frozen=True)
class Keplerian(Trajectories):
    """Three ellipses, tilted so that the arms flex least (Nayak et al. 2006, CQG 23, 1763).

    ``longitude`` is the mean ecliptic longitude of their centre at time 0, in rad.
    """

    arm_length: float
    longitude: float = 0.0

    def motion(self, time: np.ndarray) -> list[np.ndarray]:
        alpha = self.arm_length / (2 * au)
        tilt = math.pi / 3 + 5 / 8 * alpha
        e = math.sqrt(1 + 4 * alpha * math.cos(tilt) / math.sqrt(3) + 4 * alpha**2 / 3) - 1
        inclination = math.atan2(alpha * math.sin(tilt), math.sqrt(3) / 2 + alpha * math.cos(tilt))
        mean = self.longitude + _MEAN_MOTION * np.asarray(time)[:, None] - _PHASES
        anomaly = mean + e * np.sin(mean)
        for _ in range(3):  # Newton's method, which reaches rounding since e is below 0.011
            anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        cos, sin = np.cos(anomaly)[..., None], np.sin(anomaly)[..., None]
        outward = np.stack([np.cos(_PHASES), np.sin(_PHASES), np.zeros(3)], axis=-1)
        pole = np.array([0.0, 0.0, 1.0])
        major = au * (math.cos(inclination) * outward - math.sin(inclination) * pole) @ ECLIPTIC_FROM_ICRS
        minor = au * math.sqrt(1 - e**2) * np.cross(pole, outward) @ ECLIPTIC_FROM_ICRS
        position, distance = (cos - e) * major + sin * minor, 1 - e * cos
        velocity = _MEAN_MOTION / distance * (cos * minor - sin * major)
        return [position, velocity, -(_MEAN_MOTION**2) / distance**3 * position]


@dataclass(frozen=True)
class EqualArm(Trajectories):
    """A rigid triangle: ellipses to first order in e (Rubbo, Cornish and Poujade 2004, PRD 69, 082003).

    ``longitude`` is the ecliptic longitude of its centre at time 0, in rad.
    """

    arm_length: float
    longitude: float = 0.0

    def motion(self, time: np.ndarray) -> list[np.ndarray]:
        angle = self.longitude + _MEAN_MOTION * np.asarray(time)[:, None]
        size = self.arm_length / (2 * math.sqrt(3))
        once, twice = au * np.exp(1j * angle), size / 2 * np.exp(1j * (2 * angle - _PHASES))
        height = -math.sqrt(3) * size * np.exp(1j * (angle - _PHASES))
        motion = []
        for order in range(3):
            rate = (1j * _MEAN_MOTION) ** order
            plane = rate * (once + 2**order * twice) - (order == 0) * 1.5 * size * np.exp(1j * _PHASES)
            motion.append(np.stack([plane.real, plane.imag, (rate * height).real], -1) @ ECLIPTIC_FROM_ICRS)
        return motion


@dataclass(frozen=True)
class Geocentric(Trajectories):
    """TianQin: a rigid triangle on one circle about the Earth, in a plane that faces a fixed source.

    The Earth is on a circle of 1 au, at the ecliptic ``longitude`` in rad at time 0.
    """

    arm_length: float
    longitude: float

    def motion(self, time: np.ndarray) -> list[np.ndarray]:
        radius, time = self.arm_length / math.sqrt(3), np.asarray(time)[:, None, None]
        rate, (longitude, latitude) = math.sqrt(GM_EARTH / radius**3), _TIANQIN_NORMAL
        outward = np.array([math.cos(longitude), math.sin(longitude), 0.0])
        node = np.cross([0.0, 0.0, 1.0], outward)
        upward = np.array([0.0, 0.0, math.cos(latitude)]) - math.sin(latitude) * outward
        earth = au * np.exp(1j * (self.longitude + _MEAN_MOTION * time)) * np.array([1, -1j, 0])
        craft = radius * np.exp(1j * (rate * time - _PHASES[:, None])) * (node - 1j * upward)
        return [
            ((1j * _MEAN_MOTION) ** order * earth + (1j * rate) ** order * craft).real @ ECLIPTIC_FROM_ICRS
            for order in range(3)
        ]


def analytic_orbits(settings: Orbits) -> Trajectories:
    if settings.model == "taiji":
        return Keplerian(settings.arm_length, 2 * _EARTH_LONGITUDE)
    if settings.model == "tianqin":
        return Geocentric(settings.arm_length, _EARTH_LONGITUDE)
    return {"keplerian": Keplerian, "equal-arm": EqualArm}[settings.model](settings.arm_length)
