"""Users' catalogues of test-mass glitches: whole events, or only their shapes, as in LISA Pathfinder's."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dragfree.constellation import MOSAS
from dragfree.errors import InputError
from dragfree.reading.arrays import is_binary
from dragfree.reading.columns import Column, MissingColumnError, Stated
from dragfree.reading.files import read_text, require_file
from dragfree.reading.rows import read_rows
from dragfree.reading.spreadsheets import Sheet, read_table

MOST_BYTES = 50_000_000
_SHAPE = {"velocity": "m/s", "decay": "s"}
_EVENT = {"time": Column("s", ("t",)), "mosa": Column("", ("test mass", "tm"), label="tm|mosa")}
# Baghi et al. 2022. Their amplitude is the step of velocity in m/s, whatever this header says.
_PATHFINDER_HEADER = re.compile(r"^[#\s]{0,20}beta\s*\[s\]\s+amplitude\s*\[m/s2?\]\s+snr\s*$", re.I | re.M)


def _is_pathfinders(path: str) -> bool:
    return not is_binary(require_file(path)) and bool(
        _PATHFINDER_HEADER.search(read_text(path, MOST_BYTES)[:2000])
    )


def _shapes_in(sheet: Sheet) -> tuple[np.ndarray, np.ndarray]:
    velocity, decay = sheet.columns["velocity"], sheet.columns["decay"]
    sheet.require("velocity", abs(velocity) <= 1, "is beyond 1 m/s")
    sheet.require("decay", (decay >= 0) & (decay <= 1e6), "is not from 0 to 1e6 s")
    return velocity, decay


def glitch_sheet(path: str, headings: Sequence[str] = ()) -> Sheet:
    if _is_pathfinders(path):
        raise InputError(
            f"{path}: has no times; name it as glitches.shapes, with glitches.population = 'pathfinder'"
        )
    stated = Stated("glitches.catalogue_columns", headings)
    return read_table(path, {**_EVENT, **_SHAPE}, stated=stated, limit=MOST_BYTES)


def read_glitches(path: str, headings: Sequence[str] = ()) -> tuple[np.ndarray, ...]:
    """Return the time, MOSA, velocity and decay of each glitch, in the order of the file."""
    sheet = glitch_sheet(path, headings)
    time, mosa = sheet.columns["time"], sheet.columns["mosa"]
    sheet.require("time", time >= 0, "is before the start of the run")
    sheet.require("mosa", np.isin(mosa, [*map(int, MOSAS)]), f"is not one of {', '.join(MOSAS)}")
    return time, mosa.astype(np.int64), *_shapes_in(sheet)


def shape_sheet(path: str, headings: Sequence[str] = ()) -> Sheet:
    if not headings and _is_pathfinders(path):
        rows = read_rows(path, 3, MOST_BYTES, "a list of decay, amplitude and SNR")
        columns = {"decay": rows.values[:, 0], "velocity": rows.values[:, 1]}
        return Sheet(Path(path), columns, np.array(rows.lines))
    try:
        return read_table(path, _SHAPE, stated=Stated("glitches.shapes_columns", headings), limit=MOST_BYTES)
    except MissingColumnError as error:
        raise InputError(f"{error}; nor is it headed Beta [s], Amplitude [m/s2], SNR") from None


def read_shapes(path: str, headings: Sequence[str] = ()) -> tuple[np.ndarray, np.ndarray]:
    """Return the velocities and decays in a table with those columns, or in a file of Baghi et al."""
    sheet = shape_sheet(path, headings)
    if not len(sheet.rows):
        raise InputError(f"{path}: has no shapes to draw from")
    return _shapes_in(sheet)
