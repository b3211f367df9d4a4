"""A binary of constant frequency as a source of waves."""

import math

import numpy as np
from scipy.constants import c
from scipy.interpolate import CubicSpline

from dragfree.orbits.trajectories import ECLIPTIC_FROM_ICRS, Trajectories
from dragfree.scenario.fields import Section, setting
from dragfree.waves.response import EMITTERS, RECEIVERS, LinkResponse

_KNOT_STEP = 3000.0  # s


class Binary(Section):
    """A binary of constant frequency, seen face on, by default towards the Galactic centre (assumed)."""

    frequency: float = setting(3e-3, "Hz, of its gravitational waves", ge=1e-4, le=0.02)
    amplitude: float = setting(1e-21, "strain of each polarisation", ge=1e-26, le=1e-15)
    longitude: float = setting(4.657, "rad, ecliptic", ge=-math.tau, le=math.tau)
    latitude: float = setting(-0.098, "rad, ecliptic", ge=-math.pi / 2, le=math.pi / 2)


class BinarySource:
    """A binary on a run's orbits. Each link is the real part of a slow envelope times exp(2 pi i f t)."""

    def __init__(self, binary: Binary, orbits: Trajectories, start: float, duration: float) -> None:
        self.frequency, self.knots = (
            binary.frequency,
            np.linspace(0, duration, int(duration / _KNOT_STEP) + 4),
        )
        #: The light travel times in s, as (knot, link).
        self.delays = orbits.light_travel_time(start + self.knots)
        position, velocity = (each / c for each in orbits.motion(start + self.knots)[:2])
        emitted = position[:, EMITTERS] - velocity[:, EMITTERS] * self.delays[..., None]
        east = np.array([-math.sin(binary.longitude), math.cos(binary.longitude), 0.0])
        towards = math.cos(binary.latitude) * np.cross(east, [0, 0, 1]) + [0, 0, math.sin(binary.latitude)]
        axes = np.array([-towards, east, np.cross(towards, east)]) @ ECLIPTIC_FROM_ICRS
        plus, cross = LinkResponse(axes, emitted, position[:, RECEIVERS], self.delays).at(binary.frequency)
        #: The links' envelopes, likewise.
        self.envelopes = binary.amplitude * (plus + 1j * cross)

    def modulated(self, envelopes: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return the complex signal that has some (knot, series) envelopes, as (time, series)."""
        return CubicSpline(self.knots, envelopes)(time) * np.exp(2j * np.pi * self.frequency * time)[:, None]

    def links(self, time: np.ndarray) -> np.ndarray:
        return self.modulated(self.envelopes, time).real
