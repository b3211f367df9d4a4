"""The pattern that tilt-to-length coupling leaves in TDI, in closed form for steady arms.

With r and t the path changes on receiving and transmitting, D_ij the delay of link ij and
R_ij = D_ij D_ji a round trip, the Michelson combination of spacecraft i with arms ij and ik is

    arm_ij = -(1 / c) d/dt [r_ij + R_ij t_ij + D_ij (r_ji + t_ji)]
    X1 = (1 - R_ij) arm_ik - (1 - R_ik) arm_ij,    X2 = (1 - R_ij R_ik) X1
"""

import numpy as np
from scipy.constants import c
from scipy.interpolate import make_interp_spline

from dragfree.constellation import DISTANT, MOSAS_OF

_SPLINE_DEGREE = 7


def ttl_echoes(
    time: np.ndarray, pointing: np.ndarray, ttl: np.ndarray, delays: np.ndarray, generation: int
) -> np.ndarray:
    """Return X, Y and Z in fractional frequency, as (sample, channel).

    ``pointing`` is (sample, mosa, angle) and at rest before the first sample; ``ttl`` is
    (mosa, receive or transmit, angle); ``delays`` are the six light travel times.
    """
    paths = np.einsum("mea,tma->met", ttl, pointing)
    rates = [[make_interp_spline(time, path, _SPLINE_DEGREE).derivative() for path in ends] for ends in paths]
    trips = delays + delays[list(DISTANT)]

    def echo(mosa: int, end: int, t: np.ndarray) -> np.ndarray:
        return np.nan_to_num(rates[mosa][end](t, extrapolate=False)) / -c

    def arm(mosa: int, t: np.ndarray) -> np.ndarray:
        far, sent = DISTANT[mosa], t - delays[mosa]
        return echo(mosa, 0, t) + echo(mosa, 1, t - trips[mosa]) + echo(far, 0, sent) + echo(far, 1, sent)

    def first(left: int, right: int, t: np.ndarray) -> np.ndarray:
        return arm(right, t) - arm(right, t - trips[left]) - arm(left, t) + arm(left, t - trips[right])

    def michelson(left: int, right: int) -> np.ndarray:
        repeat = first(left, right, time - trips[left] - trips[right]) if generation == 2 else 0.0
        return first(left, right, time) - repeat

    return np.column_stack([michelson(*arms) for arms in MOSAS_OF])
