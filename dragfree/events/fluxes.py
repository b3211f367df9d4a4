"""How many meteoroids exceed a mass: Gruen's model, and the flux that LISA Pathfinder measured."""

from functools import cache

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.constants import hour

from dragfree.scenario.impacts import Meteoroids

#: kg; the decades of mass that Gruen's model covers.
DECADES = np.array([float(f"1e{power}") for power in range(-21, 0)])
#: Thorpe et al. 2019: the hull in m^2, the time searched in s, and the impacts of 1 uN s or more in it.
PATHFINDER_AREA, PATHFINDER_EXPOSURE, PATHFINDER_COUNT = 10.64, 4348 * hour, 41
_MEASURED = np.array([1e-6, 230e-6])  # N s, from where that search is complete to its strongest impact


def gruen_flux(mass: ArrayLike) -> np.ndarray:
    """Return the flux above a mass in kg, per m^2 and s on one side of a tumbling plate (Gruen 1985)."""
    m = 1e3 * np.asarray(mass)
    return (
        (2.2e3 * m**0.306 + 15) ** -4.38
        + 1.3e-9 * (m + 1e11 * m**2 + 1e27 * m**4) ** -0.36
        + 1.3e-16 * (m + 1e6 * m**2) ** -0.85
    )


@cache
def _log_mass_of_log_flux() -> "scipy.interpolate.CubicSpline":
    mass = np.geomspace(DECADES[-1], DECADES[0], 2001)
    return scipy.interpolate.CubicSpline(np.log(gruen_flux(mass)), np.log(mass))


def _gruen_mass(flux: np.ndarray) -> np.ndarray:
    return np.exp(_log_mass_of_log_flux()(np.log(flux)))


def _measured_masses(settings: Meteoroids) -> np.ndarray:
    """Return the range of mass whose momenta Pathfinder measured, given the speed and the enhancement."""
    return _MEASURED / (settings.speed * settings.enhancement)


def flux_above(settings: Meteoroids, mass: ArrayLike) -> np.ndarray:
    """Return the flux of particles above a mass in kg, per m^2 of hull and second.

    For MEM, it is in units of the flux in the files, and has Gruen's shape.
    Pathfinder's is a power law over the momenta that it measured, and has Gruen's shape on either side.
    """
    if settings.population == "mem":
        return gruen_flux(mass) / gruen_flux(settings.mem_mass)
    if settings.population != "pathfinder":
        return gruen_flux(mass)
    low, high = _measured_masses(settings)
    within, seen = np.clip(mass, low, high), PATHFINDER_COUNT / (PATHFINDER_AREA * PATHFINDER_EXPOSURE)
    return seen * (within / low) ** -settings.pathfinder_index * gruen_flux(mass) / gruen_flux(within)


def masses_between(settings: Meteoroids, low: float, high: float, quantile: np.ndarray) -> np.ndarray:
    """Return the masses in kg at these quantiles of the particles between two masses."""
    measured = settings.population == "pathfinder"
    above = [flux_above(settings, mass) if measured else gruen_flux(mass) for mass in (low, high)]
    flux = above[0] * (1 - quantile) + above[1] * quantile
    if not measured:
        return np.clip(_gruen_mass(flux), low, high)
    ends = _measured_masses(settings)
    most, least = flux_above(settings, ends)
    within = np.clip(flux, least, most)
    mass = ends[0] * (within / most) ** (-1 / settings.pathfinder_index)
    return np.clip(np.where(within == flux, mass, _gruen_mass(flux / within * gruen_flux(mass))), low, high)
