"""Catalogues of impacts in tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dragfree.constellation import AXES, SPACECRAFT
from dragfree.events.impacts import Impacts
from dragfree.reading.columns import Column, Stated
from dragfree.reading.spreadsheets import Sheet, read_table

#: The columns and their units. The momenta are those delivered, in the body frame.
COLUMNS = {
    "time": "s",
    "spacecraft": "",
    **{f"p{axis}": "N s" for axis in AXES},
    **{f"h{axis}": "N m s" for axis in AXES},
}
_NAMED = {"time": Column("s", ("t",)), "spacecraft": Column("", ("sc",), label="sc|spacecraft")}


def impact_sheet(path: str | Path, headings: Sequence[str] = ()) -> Sheet:
    return read_table(path, {**COLUMNS, **_NAMED}, stated=Stated("meteoroids.catalogue_columns", headings))


def read_catalogue(path: str | Path, headings: Sequence[str] = ()) -> Impacts:
    """Return the impacts in a file, in its order."""
    sheet = impact_sheet(path, headings)
    time, spacecraft = sheet.columns["time"], sheet.columns["spacecraft"]
    sheet.require("time", time >= 0, "is before the start of the run")
    sheet.require("spacecraft", np.isin(spacecraft, SPACECRAFT), "is not 1, 2 or 3")
    linear, angular = (np.column_stack([sheet.columns[kind + axis] for axis in AXES]) for kind in "ph")
    return Impacts(time, spacecraft.astype(np.int64), linear, angular)
