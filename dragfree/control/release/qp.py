"""Small dense quadratic programs, by the dual active-set method of Goldfarb and Idnani (1983).

The problem is to minimise (u - u0)' H (u - u0) with lower <= u @ normals <= upper. The method starts
from u0 and takes in one violated constraint at a time, so it is cheap when there are none.
"""

import math

import numpy as np

from dragfree.numerics.kernels import inline
from dragfree.numerics.records import Array, Record, shape

MOST_VARIABLES, MOST_CONSTRAINTS = 8, 104
#: A constraint counts as met within this, so each should be scaled to be of order one.
TOLERANCE = 1e-9
_DEPENDENT = 1e-22  # a normal with less than this share of its square outside the active ones
_MOST_STEPS = 200


class Qp(Record):
    variables: int
    constraints: int
    normals: Array = shape(MOST_VARIABLES, MOST_CONSTRAINTS)
    lower: Array = shape(MOST_CONSTRAINTS)
    upper: Array = shape(MOST_CONSTRAINTS)
    solution: Array = shape(MOST_VARIABLES)  # u0 before solving
    values: Array = shape(MOST_CONSTRAINTS)
    active: int
    active_rows: Array = shape(MOST_VARIABLES)
    multipliers: Array = shape(MOST_VARIABLES)
    # The rows of the basis are orthonormal under H. In it, the active normals are an upper triangle.
    basis: Array = shape(MOST_VARIABLES, MOST_VARIABLES)
    triangle: Array = shape(MOST_VARIABLES, MOST_VARIABLES)  # as (constraint, component)
    normal: Array = shape(MOST_VARIABLES)  # of the entering constraint, in the basis
    primal_step: Array = shape(MOST_VARIABLES)
    dual_step: Array = shape(MOST_VARIABLES)


@inline
def _most_violated(qp: Qp) -> tuple[int, float]:
    """Return the most violated constraint, or -1, and the signed change of its value that would meet it."""
    for row in range(qp.constraints):
        qp.values[row] = 0.0
    for i in range(qp.variables):
        value = qp.solution[i]
        for row in range(qp.constraints):
            qp.values[row] += value * qp.normals[i, row]
    for k in range(qp.active):  # they are met, but for rounding
        row = int(qp.active_rows[k])
        qp.values[row] = qp.lower[row]
    worst, largest = -1, TOLERANCE
    for row in range(qp.constraints):
        excess = max(qp.lower[row] - qp.values[row], qp.values[row] - qp.upper[row])
        if excess > largest:
            worst, largest = row, excess
    return worst, largest if worst < 0 or qp.values[worst] < qp.lower[worst] else -largest


@inline
def _find_steps(qp: Qp, row: int, sign: float) -> float:
    """Set the changes per unit of the entering multiplier, and return its constraint's, 0 if it is stuck."""
    whole = free = 0.0
    for i in range(MOST_VARIABLES):
        qp.primal_step[i] = 0.0
    for k in range(qp.variables):
        component = 0.0
        for i in range(qp.variables):
            component += qp.basis[k, i] * qp.normals[i, row]
        component *= sign
        qp.normal[k] = qp.dual_step[k] = component
        whole += component * component
        if k >= qp.active:
            free += component * component
            for i in range(MOST_VARIABLES):
                qp.primal_step[i] += component * qp.basis[k, i]
    for k in range(qp.active - 1, -1, -1):
        qp.dual_step[k] /= qp.triangle[k, k]
        for i in range(k):
            qp.dual_step[i] -= qp.triangle[k, i] * qp.dual_step[k]
    return free if free > _DEPENDENT * whole else 0.0


@inline
def _first_to_leave(qp: Qp) -> tuple[int, float]:
    """Return the active constraint whose multiplier reaches zero first, and the step at which it does."""
    leaving, step = -1, math.inf
    for k in range(qp.active):
        if qp.dual_step[k] > 0.0 and qp.multipliers[k] < step * qp.dual_step[k]:
            leaving, step = k, qp.multipliers[k] / qp.dual_step[k]
    return leaving, step


@inline
def _activate(qp: Qp, row: int, multiplier: float, free: float) -> None:
    """Reflect the free rows of the basis so that only the first has a part along the new normal."""
    new = qp.active
    diagonal = -math.copysign(math.sqrt(free), qp.normal[new])
    for k in range(new):
        qp.triangle[new, k] = qp.normal[k]
    qp.triangle[new, new] = diagonal
    qp.normal[new] -= diagonal
    scale = 1.0 / (diagonal * qp.normal[new])
    for i in range(MOST_VARIABLES):
        qp.primal_step[i] = scale * (qp.primal_step[i] - diagonal * qp.basis[new, i])
    for k in range(new, qp.variables):
        component = qp.normal[k]
        for i in range(MOST_VARIABLES):
            qp.basis[k, i] += component * qp.primal_step[i]
    qp.active_rows[new], qp.multipliers[new] = row, multiplier
    qp.active += 1


@inline
def _release(qp: Qp, leaving: int) -> None:
    """Remove a constraint, and restore the triangle by plane rotations."""
    qp.active -= 1
    triangle, basis = qp.triangle, qp.basis
    for k in range(leaving, qp.active):
        qp.active_rows[k], qp.multipliers[k] = qp.active_rows[k + 1], qp.multipliers[k + 1]
        for i in range(k + 2):
            triangle[k, i] = triangle[k + 1, i]
    for k in range(leaving, qp.active):
        length = math.sqrt(triangle[k, k] ** 2 + triangle[k, k + 1] ** 2)
        cosine, sine = triangle[k, k] / length, triangle[k, k + 1] / length
        for i in range(k, qp.active):
            a, b = triangle[i, k], triangle[i, k + 1]
            triangle[i, k], triangle[i, k + 1] = cosine * a + sine * b, cosine * b - sine * a
        for i in range(MOST_VARIABLES):
            a, b = basis[k, i], basis[k + 1, i]
            basis[k, i], basis[k + 1, i] = cosine * a + sine * b, cosine * b - sine * a


@inline
def solve(qp: Qp, factor: np.ndarray) -> bool:
    """Turn ``qp.solution`` from u0 into the minimiser; return False if none was found.

    ``factor`` is any F with F' F the inverse of H, padded with zeros to MOST_VARIABLES columns.
    """
    qp.active = 0
    row, shortfall, multiplier = -1, 0.0, 0.0
    for count in range(_MOST_STEPS):
        if row < 0:
            row, shortfall = _most_violated(qp)
            multiplier = 0.0
            if row < 0:
                return True
        if count == 0:
            for k in range(qp.variables):
                for i in range(MOST_VARIABLES):
                    qp.basis[k, i] = factor[k, i]
        sign = math.copysign(1.0, shortfall)
        free = _find_steps(qp, row, sign)
        leaving, step = _first_to_leave(qp)
        arrives = free > 0.0 and abs(shortfall) <= step * free
        if arrives:
            step = abs(shortfall) / free
        elif leaving < 0:
            return False
        if free > 0.0:
            for i in range(MOST_VARIABLES):
                qp.solution[i] += step * qp.primal_step[i]
        for k in range(qp.active):
            qp.multipliers[k] -= step * qp.dual_step[k]
        multiplier += step
        if arrives:
            _activate(qp, row, multiplier, free)
            row = -1
        else:
            shortfall = math.copysign(abs(shortfall) - step * free, sign)
            _release(qp, leaving)
    return False
