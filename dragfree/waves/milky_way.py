"""The confusion of the Galaxy's unresolved binaries: its spectrum, and where in the sky it comes from."""

from functools import cache

import numpy as np

from dragfree.orbits.trajectories import ECLIPTIC_FROM_ICRS

#: The rows point to the Galactic centre, along the Sun's orbit and to the north pole (Hipparcos, ESA 1997).
GALACTIC_FROM_ICRS = np.array(
    [
        [-0.0548755604, -0.8734370902, -0.4838350155],
        [0.4941094279, -0.4448296300, 0.7469822445],
        [-0.8676661490, -0.1980763734, 0.4559837762],
    ]
)
#: The bulge's share of the central density, its radius, and the disc's radius and height, in kpc (Adams,
#: Cornish and Littenberg 2012); and the Sun's distance from the centre (GRAVITY Collaboration 2018).
BULGE_SHARE, BULGE_RADIUS, DISC_RADIUS, DISC_HEIGHT, SUN_RADIUS = 0.25, 0.5, 2.5, 0.2, 8.1
_FARTHEST = 40.0  # kpc
_LONGITUDES, _LATITUDES = 28, 14


def unresolved_psd(frequency: np.ndarray) -> np.ndarray:
    """Return the PSD of h_plus and h_cross together, from all of the Galaxy's binaries."""
    return 2 * 1.15e-44 * frequency ** (-7 / 3)


def confusion_psd(frequency: np.ndarray, years: float) -> np.ndarray:
    """Return what is left of that PSD, once LISA has removed every binary with an SNR above 7.

    It is twice the fit of Karnesis et al. 2021 (Table II, running median), which gives what adds to the
    sensitivity of two channels.
    """
    fall, knee = 10**-2.72 * years**-0.15, 10**-2.49 * years**-0.37
    # The logistic function is (1 + tanh) / 2, and keeps its digits far above the knee.
    kept = np.exp(-((frequency / fall) ** 1.56) - np.logaddexp(0, 2 * (frequency - knee) / 6.7e-4))
    return unresolved_psd(frequency) * kept


def _crowded(count: int, limit: float, core: float) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's nodes and weights from ``-limit`` to ``limit``, crowded within ``core`` of zero."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    stretched = nodes * np.arcsinh(limit / core)
    return core * np.sinh(stretched), weights * np.cosh(stretched)


def _seen_by_lisa(directions: np.ndarray) -> np.ndarray:
    """Return the power of long waves from some directions, as LISA's mean over a year, over the sky's."""
    height = directions @ ECLIPTIC_FROM_ICRS[2]
    year = np.cos(2 * np.pi * np.arange(5) / 5)[:, None]
    # From the normal of a constellation that leans by 60 degrees.
    cosine = height / 2 - np.sqrt(3 * (1 - height**2)) / 2 * year
    return 5 / 16 * np.mean(1 + 6 * cosine**2 + cosine**4, axis=0)


@cache
def sky_map() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return right ascensions, declinations, and the share of ``confusion_psd`` that comes from each.

    The power from a direction is the density's integral along it. The fit was made to years of LISA's data,
    which see the Galaxy a little better than the mean sky, so the shares add up to that much less than 1.
    """
    longitude, across = _crowded(_LONGITUDES, np.pi, 0.1)
    latitude, up = _crowded(_LATITUDES, np.pi / 2, 0.02)
    longitude, latitude = (grid.ravel() for grid in np.meshgrid(longitude, latitude))
    sight = np.array([np.cos(longitude), np.sin(longitude), np.tan(latitude)]) * np.cos(latitude)
    x, y, z = sight[..., None] * np.linspace(0, _FARTHEST, 801)
    radius = np.hypot(x - SUN_RADIUS, y)
    bulge = np.exp(-(radius**2 + z**2) / BULGE_RADIUS**2)
    disc = np.exp(-radius / DISC_RADIUS) / np.cosh(z / DISC_HEIGHT) ** 2
    density = BULGE_SHARE * bulge + (1 - BULGE_SHARE) * disc
    power = (density.sum(axis=1) - density[:, 0] / 2) * np.outer(up, across).ravel() * np.cos(latitude)
    directions = sight.T @ GALACTIC_FROM_ICRS
    ra, dec = np.arctan2(directions[:, 1], directions[:, 0]), np.arcsin(directions[:, 2])
    return ra, dec, power / (power @ _seen_by_lisa(directions))
