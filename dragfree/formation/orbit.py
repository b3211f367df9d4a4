"""The line-of-sight frame of two satellites on one Kepler orbit, and what the follower meets in it."""

import math
from typing import NamedTuple

import numpy as np

from dragfree.formation.settings import Orbit
from dragfree.orbits.sun_and_earth import GM_EARTH

EARTH_RATE = 7.292e-5  # rad/s (Pan and Meng 2023, Table 1)


class Track(NamedTuple):
    """The follower's surroundings, as (time, axis) in the line-of-sight frame."""

    omega: np.ndarray  # rad/s, of the frame
    alpha: np.ndarray  # rad/s^2
    tide: np.ndarray  # 1/s: the upward unit vector times sqrt(3 mu / r^3)
    field: np.ndarray  # T


def mean_motion(orbit: Orbit) -> float:
    return math.sqrt(GM_EARTH / orbit.radius**3)


def period(orbit: Orbit) -> float:
    return 2 * math.pi / mean_motion(orbit)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.sum(a * b, axis=-1, keepdims=True)


def _unit(v: np.ndarray) -> np.ndarray:
    return v / np.sqrt(_dot(v, v))


def kepler_motion(orbit: Orbit, mean_anomaly: np.ndarray) -> np.ndarray:
    """Return inertial position, velocity and acceleration as (3, time, axis). The perigee is at the node."""
    e, anomaly = orbit.eccentricity, mean_anomaly[:, None]
    for _ in range(5):
        anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean_anomaly[:, None]) / (
            1 - e * np.cos(anomaly)
        )
    sine, cosine, tilt = math.sin(orbit.node), math.cos(orbit.node), orbit.inclination
    major = orbit.radius * np.array([cosine, sine, 0.0])
    minor = np.array([-sine * math.cos(tilt), cosine * math.cos(tilt), math.sin(tilt)])
    minor *= orbit.radius * math.sqrt(1 - e * e)
    position = (np.cos(anomaly) - e) * major + np.sin(anomaly) * minor
    anomaly_rate = mean_motion(orbit) / (1 - e * np.cos(anomaly))
    velocity = anomaly_rate * (np.cos(anomaly) * minor - np.sin(anomaly) * major)
    return np.array([position, velocity, -GM_EARTH * position / _dot(position, position) ** 1.5])


def _pair(orbit: Orbit, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the motion of the follower, which passes the ascending node at time 0, and of the leader."""
    anomaly = mean_motion(orbit) * time
    lead = 2 * math.asin(orbit.separation / (2 * orbit.radius))
    return kepler_motion(orbit, anomaly), kepler_motion(orbit, anomaly + lead)


def reference_from_inertial(orbit: Orbit, time: np.ndarray) -> np.ndarray:
    """Return the axes towards the leader, against the orbit's normal and down, as rows of (time, 3, 3)."""
    follower, leader = _pair(orbit, time)
    ahead = _unit(leader[0] - follower[0])
    across = _unit(np.cross(ahead, leader[0] + follower[0]))
    return np.stack([ahead, across, np.cross(ahead, across)], axis=1)


def dipole_field(orbit: Orbit, time: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return the inertial field of a southward dipole that turns with the Earth, from the x-z plane."""
    turned, tilt = EARTH_RATE * time, orbit.dipole_tilt
    north = math.sin(tilt) * np.stack([np.cos(turned), np.sin(turned), 0 * turned], axis=1)
    north[:, 2] = math.cos(tilt)
    up = _unit(position)
    return orbit.dipole * (north - 3 * _dot(north, up) * up) / _dot(position, position) ** 1.5


def track(orbit: Orbit, time: np.ndarray) -> Track:
    follower, leader = _pair(orbit, time)
    line, line_rate, line_acceleration = leader - follower
    # The line of sight stays in the orbit's plane, so the frame turns as the line does.
    omega = np.cross(line, line_rate) / _dot(line, line)
    alpha = (np.cross(line, line_acceleration) - 2 * _dot(line, line_rate) * omega) / _dot(line, line)
    position = follower[0]
    tide = position * np.sqrt(3 * GM_EARTH / _dot(position, position) ** 2.5)
    frame = reference_from_inertial(orbit, time)
    inertial = (omega, alpha, tide, dipole_field(orbit, time, position))
    return Track(*(np.einsum("tij,tj->ti", frame, vector) for vector in inertial))
