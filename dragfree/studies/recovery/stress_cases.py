"""The directions and lever arms of Novara 2023, Table 7."""

import numpy as np

from dragfree.constellation import AXES

CASES, SIGNS = (1, 2, 3, 4), (1, -1)


def torque_axes(axis: int, case: int) -> list[int]:
    """Return the axes of a case of Table 7: none, each of the two other axes, then both."""
    others = [other for other in range(3) if other != axis]
    return [other for bit, other in zip((1, 2), others) if (case - 1) & bit]


def unit_impulse(reach: list[float], axis: int, case: int) -> np.ndarray:
    """Return the momentum and the angular momentum of 1 N s along an axis, on the longest lever arms."""
    point = np.zeros(3)
    for turned in torque_axes(axis, case):
        point[3 - axis - turned] = reach[3 - axis - turned]
    return np.concatenate([np.eye(3)[axis], np.cross(point, np.eye(3)[axis])])


def case_label(axis: int, case: int) -> str:
    return " + ".join([f"p_{AXES[axis]}", *(f"h_{AXES[other]}" for other in torque_axes(axis, case))])
