"""How well the digits of a discrete law fix its response.

Slow roots crowd near z = 1, so there a polynomial in z is a tiny difference of its coefficients. Three roots
below a millihertz leave less than the rounding of double precision. A companion matrix is no better.
"""

import math
from fractions import Fraction

import numpy as np

from dragfree.scenario.laws import MATRICES, System, fractions_of

ADVICE = (
    "give the continuous law, or zeros, poles and gain, or matrices that were sampled as matrices, "
    "as in c2d(ss(K), dt)"
)
_LOWEST = 1e-4  # Hz, where LISA's band begins
_TOLERANCE = 0.01
_ROUNDING = math.ulp(1.0)  # what sampling a law leaves in each coefficient
_ROUNDED, _PERHAPS_ROUNDED = 6, 4  # significant digits; coefficients with fewer are meant as they stand
_NEGLIGIBLE = 1e-6  # a loop gain under which the response no longer counts


def about_one(polynomial: list[float], snap: bool = False) -> np.ndarray:
    """Return it in powers of z - 1, summed exactly. ``snap`` undoes the rounding of roots at z = 1."""
    rising, shifted = [Fraction(value) for value in reversed(polynomial)], []
    for power in range(len(rising)):
        terms = [value * math.comb(n, power) for n, value in enumerate(rising)]
        snap = snap and math.fabs(sum(terms)) <= math.ulp(1.0) * sum(map(math.fabs, terms))
        shifted.append(0.0 if snap else float(sum(terms)))
    return np.array(shifted[::-1])


def _written_error(polynomial: list[float], fewest: int) -> float:
    """Return the sum of half a unit in the last digit of each coefficient, if they have ``fewest`` digits."""
    values = np.abs([value for value in polynomial[polynomial[0] == 1 :] if value])
    digits = max((len(np.format_float_scientific(v).partition("e")[0]) - 1 for v in values), default=0)
    if digits > 9 and np.array_equal(values.astype(np.float32), values):  # saved in single precision
        return float(np.spacing(values.astype(np.float32)).sum()) / 2
    return np.sum(10 ** (np.floor(np.log10(values)) - digits + 1)) / 2 if digits >= fewest else 0.0


def _is_difference(num: list[float], den: list[float]) -> bool:
    """Return whether the numerator has no finer bits than the denominator.

    scipy and python-control find it as the difference of two polynomials of the denominator's size. However
    small it is, it then has their rounding. Once it is multiplied by a gain, that no longer shows.
    """
    return all(n % (math.ulp(d) / 4) == 0 for n, d in zip(num[::-1], den[::-1]) if abs(d) > 1e-3)


def _of_fraction(num: list[float], den: list[float], w: np.ndarray, suspicious: bool) -> np.ndarray:
    """Return the size of the response at z = 1 + w, and a bound on its error."""
    top, bottom = (np.abs(np.polyval(about_one(each), w)) for each in (num, den))
    fewest, inherited = _PERHAPS_ROUNDED if suspicious else _ROUNDED, suspicious or _is_difference(num, den)
    top_error = _ROUNDING * max(np.abs(num).sum(), inherited * np.abs(den).sum()) + _written_error(
        num, fewest
    )
    bottom_error = _ROUNDING * np.abs(den).sum() + _written_error(den, fewest)
    return np.array([top, top_error + top / bottom * bottom_error]) / bottom * any(num)


def _of_matrices(system: System, w: complex) -> np.ndarray:
    """Return the same for matrices, with the error that the polynomials would have in a companion form."""
    a, b, c, d = (np.array(system[key]) for key in MATRICES)
    resolvent = np.linalg.inv(w * np.eye(len(a)) - (a - np.eye(len(a))))
    size = np.abs(c @ resolvent @ b + d)
    of_poles = np.sum(np.abs(a * resolvent.T))  # the relative change of det(z - A), per unit of rounding
    return np.array([size, _ROUNDING * ((1 + size) * of_poles + np.abs(c) @ np.abs(resolvent @ b))])


def uncertainty(system: System, s: np.ndarray, suspicious: bool) -> np.ndarray:
    """Return a bound on the relative error that rounding leaves in a law's response at each s, in rad/s.

    A ``suspicious`` bound also has the rounding that the numbers may have, but do not show.
    """
    if "dt" not in system or not (system.get("A") or "num" in system):
        return np.zeros(len(s))
    with np.errstate(all="ignore"):
        w = np.expm1(s * system["dt"])
        if "A" in system:
            size, error = np.stack([_of_matrices(system, each) for each in w], axis=-1)
        else:
            entries = [[_of_fraction(*pair, w, suspicious) for pair in row] for row in fractions_of(system)]
            size, error = np.moveaxis(np.array(entries), 2, 0)
        return np.max(error.max(axis=1) / np.maximum(size.max(axis=1), _NEGLIGIBLE * np.abs(s) ** 2), axis=0)


def lost_digits(system: System, suspicious: bool = False) -> str:
    """Return in words where rounding leaves a law's response in the band open, or "" if it does not."""
    frequency = np.geomspace(_LOWEST, 0.45 / system.get("dt", 1.0), 61)
    errors = uncertainty(system, 2 * np.pi * frequency * (1j + 0.01), suspicious)  # beside any undamped root
    if not np.any(errors > _TOLERANCE):
        return ""
    worst = np.nanargmax(errors)
    amount = f"{errors[worst]:.1%}" if errors[worst] < 1 else "more than its size"
    return (
        f"its digits cannot fix its response: rounding could change it by {amount} "
        f"at {1e3 * frequency[worst]:.3g} mHz, since its roots crowd near z = 1"
    )
