"""What every reader of orbit files returns: the rows of each spacecraft, in SI units on ICRS axes."""

import math
from typing import NamedTuple

import numpy as np

from dragfree.errors import InputError
from dragfree.orbits.clocks import FileClock
from dragfree.scenario.orbits import Orbits

SIZE_LIMIT = 50_000_000  # bytes, of a text file
FEWEST_EPOCHS = 6  # of a quintic spline
LONGEST_SPAN = 4e9  # s
LONGEST_STEP = 30 * 86400.0  # s; a spline over a longer gap would not follow the orbit
LARGEST_VALUE = 1e15  # m or m/s
SAME_EPOCH = 1e-3  # s


def _ecliptic(arcseconds: float) -> np.ndarray:
    cos, sin = (part(math.radians(arcseconds / 3600)) for part in (math.cos, math.sin))
    return np.array([[1.0, 0.0, 0.0], [0.0, cos, sin], [0.0, -sin, cos]])


#: Rows on these axes, times the matrix, are on ICRS axes. The 0.02" between J2000 and ICRS are left out.
#: The obliquity at J2000 is that of IAU 2006, but Horizons keeps that of 1976.
AXES = {
    "icrs": np.eye(3),
    "J2000": np.eye(3),
    "ecliptic": _ecliptic(84381.406),
    "ecliptic of 1976": _ecliptic(84381.448),
}


class Segment(NamedTuple):
    """Rows that may be interpolated together. Times are in s since the first epoch of the orbits."""

    time: np.ndarray
    position: np.ndarray
    velocity: np.ndarray | None = None
    useable: tuple[float, float] = (-math.inf, math.inf)
    hermite: bool = False  # whether the file asks for it
    centre: str = "sun"

    @property
    def start(self) -> float:
        return max(self.useable[0], float(self.time[0]))

    @property
    def stop(self) -> float:
        return min(self.useable[1], float(self.time[-1]))

    def rows(self, which: slice | np.ndarray) -> "Segment":
        velocity = None if self.velocity is None else self.velocity[which]
        return self._replace(time=self.time[which], position=self.position[which], velocity=velocity)

    def turned(self, axes: np.ndarray) -> "Segment":
        """Return the rows times a matrix, such as one of AXES."""
        velocity = None if self.velocity is None else self.velocity @ axes
        return self._replace(position=self.position @ axes, velocity=velocity)


class Ephemeris(NamedTuple):
    segments: list[list[Segment]]  # of each spacecraft, in the order of time
    first_epoch: str
    clocks: tuple[FileClock, ...]
    #: The first epoch in s since 2000, and its time system, which a centre other than the Sun needs.
    origin: tuple[float, str] = (math.nan, "")
    #: How far apart, in m, differing conventions of the files may put the spacecraft, and why.
    ambiguities: tuple[tuple[float, str], ...] = ()
    #: The epochs and the light travel times as (epoch, link), where the source has its own.
    delays: tuple[np.ndarray, np.ndarray] | None = None
    #: Whether release 0.2 took these files and read them otherwise.
    once_misread: bool = False
    warnings: tuple[str, ...] = ()


def require_agreement(path: str, settings: Orbits, **stated: str) -> None:
    """Refuse a setting that contradicts what a file says of itself."""
    for key, value in stated.items():
        if getattr(settings, key) not in ("", value):
            raise InputError(
                f"orbits.{key}: is '{getattr(settings, key)}', but {path} has '{value}'; leave it out"
            )


def require_j2000(key: str, epoch: tuple[int, int, float], axes: str) -> None:
    """Refuse axes of another date than 1 January 2000, in any time system. Those of the ICRS have no date."""
    if axes != "icrs" and not -70 < 86400 * epoch[0] + epoch[1] <= 86400:
        raise ValueError(
            f"{key} is not J2000 (2000-01-01T12:00:00), and axes of another date are not read; "
            "give the rows on the axes of J2000 or the ICRF"
        )
