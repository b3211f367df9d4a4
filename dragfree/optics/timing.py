"""Light travel times and the spacecraft's clocks, as smooth functions of barycentric time.

A rate of 1e-21 in a light travel time is a Doppler shift as large as the noise floor. So each is one spline
of high degree with knots hours apart, whose rounding errors stay far below the band.
"""

import math

import numpy as np
import scipy
from numpy.polynomial.polynomial import polyint, polyval

from dragfree.numerics.kernels import kernel
from dragfree.orbits.proper_time import slowing
from dragfree.orbits.trajectories import Trajectories
from dragfree.scenario.chain import Clocks

_DEGREE, _SPARE_KNOTS = 9, 6
_LONGEST_STEP, _TURN = 40000.0, 0.2  # s, and rad by which the arms turn, from knot to knot


@kernel
def _horner(terms: np.ndarray, first: float, step: float, time: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(time)):
        piece = int(min(max((time[i] - first) / step, 0.0), len(terms) - 1.0))
        since, value = time[i] - (first + piece * step), 0.0
        for k in range(_DEGREE + 2):
            value = value * since + terms[piece, k]
        out[i] = value


class _Pieces:
    """Polynomials in the time since each of some even knots. SciPy takes ten times as long over them."""

    def __init__(self, polynomials: "scipy.interpolate.PPoly") -> None:
        self._first, self._step = polynomials.x[0], polynomials.x[1] - polynomials.x[0]
        self._terms = np.zeros((polynomials.c.shape[1], _DEGREE + 2))
        self._terms[:, -len(polynomials.c) :] = polynomials.c.T

    def __call__(self, time: np.ndarray) -> np.ndarray:
        out = np.empty(np.shape(time))
        _horner(self._terms, self._first, self._step, np.array(time, float, ndmin=1).ravel(), out.ravel())
        return out


def _spline(knots: np.ndarray, values: np.ndarray, derivative: int = 0) -> "scipy.interpolate.PPoly":
    spline = scipy.interpolate.make_interp_spline(knots, values, _DEGREE)
    terms = [spline.derivative(derivative)] if derivative else [spline]
    while terms[-1].k:
        terms.append(terms[-1].derivative())
    taylor = [term(knots[:-1]) / math.factorial(n) for n, term in enumerate(terms)]
    return scipy.interpolate.PPoly(taylor[::-1], knots)


class Timing:
    """The light travel times and the clocks, against s since the start. Links and spacecraft are indices."""

    def __init__(self, orbits: Trajectories, start: float, duration: float, clocks: Clocks) -> None:
        step = float(math.ceil(min(_LONGEST_STEP, _TURN / (orbits.turn_rate(start) + 1e-12))))
        knots = step * np.arange(-_SPARE_KNOTS, math.ceil(duration / step) + _SPARE_KNOTS + 1)
        self._ends = knots[0], knots[-1]
        delays = orbits.light_travel_time(start + knots).T
        self._delays, self._rates, self._curves = (
            [_Pieces(_spline(knots, each, order)) for each in delays] for order in range(3)
        )
        rates = [_spline(knots, -s * clocks.proper_time) for s in slowing(orbits, start + knots).T]
        self._proper_rates, self._proper = (
            [*map(_Pieces, rates)],
            [_Pieces(s.antiderivative()) for s in rates],
        )
        self._proper_at_zero = [spline(np.zeros(1))[0] for spline in self._proper]
        self._drifts = [*zip(clocks.drift, clocks.linear, clocks.quadratic)]
        self._errors = [polyint(drift, k=offset) for drift, offset in zip(self._drifts, clocks.offset)]

    def delay(self, link: int, time: np.ndarray) -> np.ndarray:
        """Return the travel time of the light that is received at a time."""
        return self._delays[link](time)

    def delay_rate(self, link: int, time: np.ndarray, shift: np.ndarray | float = 0.0) -> np.ndarray:
        """Return the rate of that travel time at ``time + shift``, without the rounding of that sum."""
        near = time + shift
        return self._rates[link](near) + (time - near + shift) * self._curves[link](near)

    def delays(self, time: np.ndarray) -> np.ndarray:
        """Return all the light travel times, as (link, time)."""
        return np.array([spline(time) for spline in self._delays])

    def delay_rates(self, time: np.ndarray) -> np.ndarray:
        return np.array([spline(time) for spline in self._rates])

    def proper_rate(self, craft: int, time: np.ndarray) -> np.ndarray:
        """Return what proper time gains on barycentric time in each second: -(GM / r + v^2 / 2) / c^2."""
        return self._proper_rates[craft](np.clip(time, *self._ends))

    def _proper_ahead(self, craft: int, time: np.ndarray) -> np.ndarray:
        within = np.clip(time, *self._ends)
        beyond = (time - within) * self._proper_rates[craft](within)
        return self._proper[craft](within) - self._proper_at_zero[craft] + beyond

    def ahead(self, craft: int, time: np.ndarray) -> np.ndarray:
        """Return what a clock reads, less the time, without its noise."""
        proper = self._proper_ahead(craft, time)
        return proper + polyval(time + proper, self._errors[craft])

    def gain(self, craft: int, time: np.ndarray) -> np.ndarray:
        """Return what a clock gains in each second, which is the rate of ``ahead``."""
        proper = self.proper_rate(craft, time)
        return proper + (1 + proper) * polyval(time + self._proper_ahead(craft, time), self._drifts[craft])

    def leads(self, reading: np.ndarray) -> np.ndarray:
        """Return ``ahead`` as (spacecraft, reading), at the times when each clock shows ``reading``."""
        ahead = np.zeros((3, len(reading)))
        for _ in range(4):
            ahead = np.array([self.ahead(craft, reading - lead) for craft, lead in enumerate(ahead)])
        return ahead
