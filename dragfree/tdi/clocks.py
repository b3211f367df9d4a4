"""What the ground makes of the time correlations: each clock against barycentric time."""

import numpy as np
from numpy.polynomial import Polynomial

#: Correlations that it takes to fit a polynomial of degree 1, 2 and 3, unless the data plainly ask for one.
_ENOUGH = (2, 9, 60)
_PLAINLY = 1000.0  # times less power in the residuals


def fit_clock(time: np.ndarray, ahead: np.ndarray) -> Polynomial:
    """Fit a clock's reading less the time, in s. The fit's error shifts TDI in time, and adds no noise."""
    if len(time) == 1:
        return Polynomial(ahead)
    best = Polynomial.fit(time, ahead, int(np.searchsorted(_ENOUGH, len(time), side="right")))
    for degree in range(best.degree() + 1, min(len(_ENOUGH), len(time) - 2) + 1):
        finer = Polynomial.fit(time, ahead, degree)
        if _PLAINLY * np.sum((finer(time) - ahead) ** 2) < np.sum((best(time) - ahead) ** 2):
            best = finer
    return best
