"""A user's table of thrusters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dragfree.constellation import AXES
from dragfree.errors import InputError, blaming
from dragfree.reading.columns import Column, Stated
from dragfree.reading.spreadsheets import read_table

MOST_THRUSTERS = 24
_COLUMNS = {
    **{axis: Column("m") for axis in AXES},
    **{f"d{axis}": Column("1") for axis in AXES},
    "limit": Column("N"),
    "noise": Column("N/sqrt(Hz)"),
}
_MOST_BYTES = 1_000_000
_UNIT_WITHIN = 0.02  # a direction may be rounded to two digits


class ThrusterTable(NamedTuple):
    """The places and directions as (axis, thruster) in the body frame, the limits and the noises."""

    places: np.ndarray
    directions: np.ndarray
    limits: np.ndarray
    noise: np.ndarray


@blaming("hardware.thrusters: ")
def read_thrusters(path: str, headings: Sequence[str]) -> ThrusterTable:
    """Return the thrusters in a file, in its order."""
    stated = Stated("hardware.thrusters_columns", headings)
    sheet = read_table(path, _COLUMNS, stated=stated, limit=_MOST_BYTES)
    if not 6 <= len(sheet.rows) <= MOST_THRUSTERS:
        raise InputError(
            f"{sheet.path}: has {len(sheet.rows)} thrusters, and must have 6 to {MOST_THRUSTERS}"
        )
    places, directions = (np.array([sheet.columns[kind + axis] for axis in AXES]) for kind in ("", "d"))
    limits, noise = sheet.columns["limit"], sheet.columns["noise"]
    for axis, values in zip(AXES, places):
        sheet.require(axis, np.abs(values) <= 100, "is more than 100 m from the centre of mass")
    sheet.require("limit", (limits >= 1e-6) & (limits <= 1), "is not 1e-6 to 1 N")
    sheet.require("noise", (noise >= 0) & (noise < limits), "N/sqrt(Hz) is not from 0 to below the limit")
    lengths = np.hypot.reduce(directions)
    for row, length in zip(sheet.rows, lengths):
        if abs(length - 1) > _UNIT_WITHIN:
            raise InputError(
                f"{sheet.path}: row {row}, columns dx, dy and dz: must be the unit vector of the force on "
                f"the spacecraft, but their length is {length:.4g}"
            )
    return ThrusterTable(places, directions / lengths, limits, noise)
