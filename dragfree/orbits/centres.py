"""Where the Earth and the barycentre of the solar system are, from the Sun."""

import numpy as np
from scipy.constants import au, day
from scipy.interpolate import BSpline, make_interp_spline

from dragfree.orbits.clocks import JULIAN_ORIGIN, ahead_of_tdb

#: m. The largest error of ERFA's ``epv00`` from 1900 to 2100, against JPL's DE405, by its documentation.
EPHEMERIS_ERROR = 13.4e3
#: m, of its series as they are summed.
EPHEMERIS_ROUNDING = 0.02


def centre_from_sun(centre: str, origin: tuple[float, str], start: float, stop: float) -> BSpline:
    """Return a spline of a centre's position on ICRS axes, against s since an Ephemeris's ``origin``."""
    import erfa

    time = day / 2 * np.arange(np.floor(2 * start / day) - 8, 2 * stop / day + 9)
    seconds, system = origin
    days = (seconds + time - ahead_of_tdb(system, seconds + time)) / day
    earth_from_sun, earth_from_barycentre, _ = erfa.ufunc.epv00(JULIAN_ORIGIN, days)
    position = earth_from_sun["p"] - (earth_from_barycentre["p"] if centre == "barycentre" else 0)
    return make_interp_spline(time, au * position, 7)
