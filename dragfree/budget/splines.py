"""Interpolating splines of odd degree. Importing scipy's would take a tenth of a short run."""

import numpy as np
from scipy.linalg import solve_banded


class Spline:
    """The not-a-knot spline through real or complex values as (point, ...), at rising points."""

    def __init__(self, points: np.ndarray, values: np.ndarray, degree: int) -> None:
        self._degree, self._row, self._dtype = degree, values.shape[1:], values.dtype
        ends, half = np.ones(degree + 1), (degree + 1) // 2
        self._knots = np.concatenate([points[0] * ends, points[half:-half], points[-1] * ends])
        columns, basis = self._basis(points)
        bands = np.zeros((2 * degree + 1, len(points)))
        bands[degree + np.arange(len(points)) - columns, columns] = basis
        real = np.ascontiguousarray(values).reshape(len(points), -1).view(float)
        self._weights = np.ascontiguousarray(solve_banded((degree, degree), bands, real, check_finite=False))

    def _basis(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The numbers and values of the B-splines that reach each x, as (spline, x), by de Boor's rule."""
        degree, knots = self._degree, self._knots
        first = np.searchsorted(knots[degree + 1 : -degree - 1], x, side="right")
        ahead = knots[first + np.arange(1, 2 * degree + 1)[:, None]] - x
        basis = np.zeros((degree + 1, len(x)))
        basis[0] = 1
        for order in range(1, degree + 1):
            left, right = ahead[degree - order : degree], ahead[degree : degree + order]
            share = basis[:order] / (right - left)
            basis[:order] = right * share
            basis[1 : order + 1] -= left * share
        return first + np.arange(degree + 1)[:, None], basis

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """As (x, ...). The cost grows with the number of points between the least x and the greatest."""
        columns, basis = self._basis(x)
        first, last = columns.min(), columns.max() + 1
        matrix = np.zeros((len(x), last - first))
        matrix[np.arange(len(x)), columns - first] = basis
        return (matrix @ self._weights[first:last]).view(self._dtype).reshape(len(x), *self._row)
