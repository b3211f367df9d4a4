"""The reader of plain columns of numbers, whose headings and settings must agree on units and times."""

import math
import re
from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.constants import Julian_year, au, day, hour, minute, year
from scipy.interpolate import make_interp_spline

from dragfree.errors import InputError, blaming
from dragfree.orbits.clocks import FIRST_ROW
from dragfree.orbits.ephemeris import (
    AXES,
    FEWEST_EPOCHS,
    LARGEST_VALUE,
    LONGEST_SPAN,
    LONGEST_STEP,
    SAME_EPOCH,
    Ephemeris,
    Segment,
)
from dragfree.orbits.headings import Heading, find_headings
from dragfree.orbits.trajectories import GM_SUN
from dragfree.reading.rows import unfenced
from dragfree.scenario.orbits import Orbits

_UNITS = {"m": 1.0, "km": 1e3, "au": au}
#: The units, in s, that a time column may have if it states none. The last year is the sidereal one.
_TIME_UNITS = (1.0, 1e-3, minute, hour, day, Julian_year, year, 365.256363 * day)
_NEEDED = {"unit": "'m', 'km' or 'au'", "axes": "'icrs' or 'ecliptic'", "step": "s from row to row"}
_AXES_WORDS = {"ecliptic": r"(?i)ecliptic|eclipj2000", "icrs": r"(?i)\b(icr[sf]|eme2000|equatorial)\b"}
_FROM_SUN = (0.1, 100)  # au; outside this, the unit or the centre is another
_NO_FORM = "neither OEM, STK, GMAT, Horizons, HDF5 nor columns"
#: The shares by which velocities may miss the rate of the positions, and the acceleration the Sun's pull.
_VELOCITY_TOLERANCE, _PULL_TOLERANCE = 2e-3, 0.05


class Columns(NamedTuple):
    values: np.ndarray
    lines: Sequence[int]  # of the file, for each row
    titles: list[str]  # the comments and headings above them


def _fields(line: str) -> list[str]:
    """Split a row. Commas are decimal marks where semicolons or blanks alone part it. Fortran writes 1D5."""
    line = line.replace('"', "").replace("D", "e")
    if "," in line and (";" in line or not re.search(r"\.|,\s|\s,|^\S*$", line)):
        line = line.replace(",", ".")
    if "," in line or ";" in line:
        return line.replace(";", ",").rstrip(", \t").split(",")
    return line.split()


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def parse_columns(path: str, text: str) -> Columns:
    """Read the rows, with NaN for text. Comments follow # or %, and lines of words may stand above."""
    values, lines, width, written = array("d"), array("i"), 0, unfenced(text).split("\n")
    for number, whole in enumerate(written, 1):
        line = whole.partition("#")[0].partition("%")[0].strip()
        if not line.strip('",; \t'):
            continue
        row = list(map(_number, _fields(line)))
        if not width and math.isnan(row[0]) and re.match(r"(?i)\W*(?!nan\b)[^\W\d]", line):
            continue
        if math.isnan(sum(row)) and sum(map(math.isfinite, row)) < 2:
            kind = "" if width else f"{_NO_FORM}: "
            raise InputError(f"{path}, line {number}: {kind}{line[:40]!r} is not a row of numbers")
        if len(row) != (width := width or len(row)):
            raise InputError(
                f"{path}, line {number}: has {len(row)} numbers where the rows before have {width}"
            )
        values.fromlist(row)
        lines.append(number)
    if not width:
        raise InputError(f"{path}: {_NO_FORM}: it has no rows of numbers")
    return Columns(np.frombuffer(values).reshape(-1, width), lines, written[: lines[0] - 1])


class _Table(NamedTuple):
    """A file's columns, with what each of them holds."""

    path: str
    values: np.ndarray
    headings: list[Heading]

    def places(self, quantity: str) -> list[int]:
        """Return the columns of a quantity, by spacecraft and then by axis."""
        found = [place for place, heading in enumerate(self.headings) if heading.quantity == quantity]
        return sorted(found, key=lambda place: (self.headings[place].spacecraft, self.headings[place].axis))

    def states_unit(self, quantity: str) -> bool:
        return min((self.headings[place].size for place in self.places(quantity)), default=0) > 0


def _table(path: str, columns: Columns, count: int) -> _Table:
    size, width = columns.values.shape
    if size < FEWEST_EPOCHS:
        raise InputError(f"{path}: has {size} rows and needs {FEWEST_EPOCHS}")
    with blaming(f"{path}: "):
        headings = find_headings(columns.titles, width, count)
    if not headings:
        raise InputError(
            f"{path}: has {width} columns; give x y z, with or without vx vy vz, in each of three files, or "
            "the nine positions in one. The time may go first. Or name them t, x, y, z, or x1, y1 to z3"
        )
    faulty = ~(np.abs(columns.values) < LARGEST_VALUE) & [bool(heading.quantity) for heading in headings]
    for row, place in np.argwhere(faulty)[:1]:
        dates = "; for dates, use a form that states their time scale" * (headings[place].quantity == "time")
        raise InputError(
            f"{path}, line {columns.lines[row]}: a value is not finite, far too large or no number, in "
            f"column {place + 1}{dates}"
        )
    return _Table(path, columns.values, headings)


def _rounding(column: np.ndarray) -> float:
    """Return the place of the last digit to which the largest values of a column were written."""
    top = 10 ** np.floor(np.log10(np.abs(column).max()))
    largest = column[np.abs(column) >= top]
    for place in top * 10.0 ** -np.arange(15):
        if np.allclose(place * np.round(largest / place), largest, rtol=2e-15, atol=0):
            return place
    return 1e-14 * top


class _Times(NamedTuple):
    """A file's times in s, as the first and those since then. ``even`` ones are exactly orbits.step apart."""

    first: float | None
    since: np.ndarray
    even: np.ndarray | None = None


def _times(table: _Table, step: float) -> _Times:
    """Return the times of the rows. Where a column and orbits.step both give them, the two must agree."""
    count = np.arange(len(table.values))
    if not (places := table.places("time")):
        return _Times(None, step * count)
    place = max(places, key=lambda place: table.headings[place].size > 0)
    column, heading = table.values[:, place], table.headings[place]
    since, rise = column - column[0], (column[-1] - column[0]) / count[-1]
    if np.diff(column).min() <= 0:
        row = np.argmax(np.diff(column) <= 0) + 2
        raise InputError(
            f"{table.path}: column {place + 1} must be a time that rises, but row {row} does not"
        )
    if not step:
        return _Times(heading.size * column[0], heading.size * since)
    rounding = min(_rounding(column), 1e-3 * rise)
    for size in [heading.size] if heading.size else _TIME_UNITS:
        if np.abs(size * since - step * count).max() <= size * rounding + SAME_EPOCH:
            return _Times(size * column[0], size * since, step * count)
    if not heading.size and np.array_equal(since, count):  # the rows are merely numbered
        return _Times(None, step * count)
    least, most = (f"{extreme(np.diff(column)):.10g}" for extreme in (np.min, np.max))
    cure = "" if heading.size else ", and state their unit in a heading such as 't (s) x y z'"
    raise InputError(
        f"orbits.step: is {step:.10g} s, but the times in {table.path} are {least}"
        f"{f' to {most}' * (least != most)}{f' {heading.unit}'.rstrip()} apart; leave orbits.step out{cure}"
    )


def _on_one_clock(tables: list[_Table], step: float) -> list[np.ndarray]:
    """Return each file's times since the earliest row of all."""
    times = [_times(table, step) for table in tables]
    firsts = [each.first for each in times if each.first is not None]
    if len(firsts) == len(times) and np.ptp(firsts) > 0:
        return [first - min(firsts) + each.since for first, each in zip(firsts, times)]
    if len(firsts) < len(times):
        if len({len(table.values) for table in tables}) > 1:
            counts = ", ".join(f"{table.path} has {len(table.values)}" for table in tables)
            raise InputError(f"orbits.files: must have the same number of rows, but {counts}")
        begins = {t.path: t.values[0, t.places("time")[0]] for t in tables if t.places("time")}
        if len({*begins.values()}) > 1:
            starts = ", ".join(f"{path} at {time:.10g}" for path, time in begins.items())
            raise InputError(
                f"orbits.files: the times begin apart ({starts}); give each file a heading "
                "such as 't (s) x y z'"
            )
    return [each.since if each.even is None else each.even for each in times]


def _positions(table: _Table, settings: Orbits) -> np.ndarray:
    """Return them in m on the file's axes, as (row, spacecraft, axis)."""
    places, given = table.places("position"), _UNITS.get(settings.unit)
    headings = [table.headings[place] for place in places]
    for heading in headings:
        if given and heading.size and abs(heading.size / given - 1) > 1e-12:
            raise InputError(
                f"orbits.unit: is '{settings.unit}', but {table.path} has '{heading.unit}'; leave it out"
            )
    position = (table.values[:, places] * [given or each.size for each in headings]).reshape(
        -1, len(places) // 3, 3
    )
    distance = np.linalg.norm(position, axis=-1) / au
    if not _FROM_SUN[0] < distance.min() <= distance.max() < _FROM_SUN[1]:
        raise InputError(
            f"{'orbits.unit' if given else table.path}: in {settings.unit or headings[0].unit}, the "
            f"spacecraft are {distance.min():.3g} to {distance.max():.3g} au from the Sun. Is that the unit, "
            "and the Sun the centre?"
        )
    return position


def _velocities(table: _Table, time: np.ndarray, position: np.ndarray) -> np.ndarray | None:
    """Return them in m/s, once the positions confirm their unit and the step. None if there are none."""
    if len(places := table.places("velocity")) != position[0].size:
        return None
    velocity, rows = table.values[:, places].reshape(position.shape), slice(50)
    rate = make_interp_spline(time[rows], position[rows], 5)(time[rows], 1)
    speed = np.linalg.norm(rate, axis=-1)
    stated = np.reshape([table.headings[place].size for place in places], (-1, 3))
    usual = [length / seconds for length in _UNITS.values() for seconds in (1.0, day, Julian_year)]
    for size in [stated] if table.states_unit("velocity") else usual:
        if (
            np.median(np.linalg.norm(size * velocity[rows] - rate, axis=-1) - _VELOCITY_TOLERANCE * speed)
            <= 0
        ):
            return size * velocity
    raise InputError(
        f"{table.path}: the velocities, of {np.median(np.linalg.norm(velocity[rows], axis=-1)):.6g} "
        f"{table.headings[places[0]].unit or 'in no stated unit'}, are not those of the positions, which "
        f"move at {np.median(speed):.6g} m/s. Check orbits.step, the units and the order of the columns"
    )


def _warnings(files: Sequence[tuple[str, Columns]], rows: list[Segment], axes: str) -> Iterator[str]:
    """Yield what casts doubt on the settings that no column can confirm."""
    for path, columns in files:
        named = [name for name, words in _AXES_WORDS.items() if re.search(words, " ".join(columns.titles))]
        if named and axes not in named:
            yield f"orbits.axes: is '{axes}', but the text at the head of {path} speaks of {named[0]} axes"
            break
    # The centre of the triangle falls freely about the Sun, also where the spacecraft circle the Earth.
    time = np.linspace(max(each.start for each in rows), min(each.stop for each in rows), 3)[1]
    if (reach := min(10 * day, *(min(time - each.start, each.stop - time) for each in rows))) > 1e3:
        epochs = time + reach * np.array([-1, 0, 1])
        near = [each.rows(slice(None, None, 1 + len(each.time) // 20000)) for each in rows]
        centre = np.mean([make_interp_spline(each.time, each.position, 5)(epochs) for each in near], axis=0)
        pull = np.linalg.norm(np.diff(centre, 2, axis=0)) / reach**2 * (centre[1] @ centre[1]) / GM_SUN
        if abs(pull - 1) > _PULL_TOLERANCE:
            yield (
                f"orbits.files: the constellation accelerates at {pull:.3g} times the Sun's pull, so it is "
                "in no free orbit. Check orbits.step, or the unit of the times"
            )


def read_columns(files: Sequence[tuple[str, Columns]], settings: Orbits) -> Ephemeris:
    tables = [_table(path, columns, 3 // len(files)) for path, columns in files]
    for table in tables:
        stated = {
            "unit": table.states_unit("position"),
            "step": any(h.size for h in table.headings if h.quantity == "time"),
        }
        missing = [key for key in _NEEDED if not (getattr(settings, key) or stated.get(key))]
        if missing:
            keys = ", ".join(f"orbits.{key} ({_NEEDED[key]})" for key in missing)
            raise InputError(f"{table.path}: plain columns do not describe themselves; set {keys}")
    times, axes, rows = _on_one_clock(tables, settings.step), AXES[settings.axes], []
    for table, time in zip(tables, times):
        if (
            time[-1] > LONGEST_SPAN
            or not SAME_EPOCH < np.diff(time).min() <= np.diff(time).max() <= LONGEST_STEP
        ):
            raise InputError(
                f"{'orbits.step' if settings.step else table.path}: the rows must be from {SAME_EPOCH:g} s "
                f"to {LONGEST_STEP / day:g} days apart, and span no more than the limit of {LONGEST_SPAN:g} s"
            )
        position = _positions(table, settings)
        velocity = _velocities(table, time, position)
        for i in range(position.shape[1]):
            rows.append(
                Segment(time, position[:, i], None if velocity is None else velocity[:, i]).turned(axes)
            )
    # Release 0.2 took the last columns for the positions in their order, and the first rows as simultaneous.
    reordered = any(t.places("position") != [*range(len(t.headings))][-9 // len(tables) :] for t in tables)
    return Ephemeris(
        [[each] for each in rows],
        "the first row of the files",
        (FIRST_ROW,),
        once_misread=reordered or any(time[0] for time in times),
        warnings=tuple(_warnings(files, rows, settings.axes)),
    )
