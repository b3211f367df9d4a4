"""Tables of numbers, read by column name and in their stated units, as people and programs save them."""

import csv
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dragfree.errors import InputError, blaming
from dragfree.reading.arrays import Array, is_binary, read_arrays
from dragfree.reading.cells import Numbers, is_number, tidy
from dragfree.reading.columns import (
    Column,
    ColumnError,
    Columns,
    MissingColumnError,
    Stated,
    check_own_names,
    places_in,
    stated_places,
)
from dragfree.reading.files import as_text, atomic, digest, read_text, require_file
from dragfree.reading.header import COMMENT, Header, find_header, repeats, splits, stated_header, width_of
from dragfree.reading.rows import unfenced
from dragfree.reading.stated_units import StatedUnits
from dragfree.reading.units import factor_to

MOST_ROWS = 2_000_000  # below the header, empty ones included
MOST_BYTES = 500_000_000
_HEADER_WITHIN = 1000  # lines
_BATCH = 20_000  # rows held as text at a time
_BLOCK = 1 << 22  # characters of plain numbers that are converted at a time
_RULE = re.compile(r"[\s#|:+]*[-=_]{3}[-=_\s|:+]*")


class Sheet(NamedTuple):
    """The columns that were read, and the row of the file that each entry came from."""

    path: Path
    columns: dict[str, np.ndarray]
    rows: np.ndarray
    #: Whether releases up to 0.2 read other values: they ignored some units, and split headings at blanks.
    corrected: bool = False

    def require(self, column: str, good: np.ndarray, complaint: str) -> None:
        """Refuse the first entry that is not ``good``, with a complaint such as "is not positive"."""
        if not good.all():
            i = int(np.argmin(good))
            value = self.columns[column][i]
            raise InputError(f"{self.path}: row {self.rows[i]}, column {column}: {value:.12g} {complaint}")


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        stop = text.find("\n", start) + 1 or len(text)
        yield text[start:stop]
        start = stop


def _records(text: str, header: Header) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells of the rows below the header."""
    lines: Iterator[str] = islice(_lines(text), header.row, None)
    if header.delimiter == " ":
        lines = (line.replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    row = header.row
    try:
        for row, cells in enumerate(reader, header.row + 1):
            yield row, cells
    except csv.Error as error:
        raise InputError(f"row {row + 1}: broken quotation marks or an overlong cell ({error})") from None


def _check_width(row: int, cells: Sequence[str], first: Sequence[str], header: Header, needed: int) -> None:
    """Refuse a row that does not line up with the header, given the ``first`` row of data."""
    width = width_of(header.cells)
    if (beyond := "".join(cells[width:]).strip()) and not COMMENT.match(beyond):
        raise InputError(
            f"row {row}, column {width + 1}: more cells than the header's {width}"
            + ("; with decimal commas, separate cells by semicolons" * (header.delimiter == ","))
        )
    # A row may stop before a column of remarks. If it lacks a number, its cells may have shifted.
    for place in range(len(cells), width):
        if place < needed or is_number("".join(first[place : place + 1])):
            raise InputError(
                f"row {row}, column {tidy(header.cells[place])[:40] or place + 1}: missing; "
                f"the row has {len(cells)} of {width} cells"
            )


def _data_rows(
    text: str, header: Header, places: Mapping[str, int], units: StatedUnits, key: str
) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that hold entries. The others may state units."""
    width, probe, needed = width_of(header.cells), min(places.values()), max(places.values()) + 1
    first: list[str] = []
    head = list(islice(_lines(text), _HEADER_WITHIN))
    for row, cells in _records(text, header):
        if not (first and len(cells) == width and cells[probe][:1].isdigit()):
            joined, where = tidy("".join(cells)), f"row {row}"
            if not (joined if first else joined.strip("-")) or _RULE.fullmatch(joined):
                continue
            if repeats(cells, header):
                if len(cells) >= width:
                    units.read_headings(cells, where)
                continue
            # Runs of blanks, which the cells have lost, may be all that parts units.
            line = head[row - 1] if row <= len(head) and not first else header.delimiter.join(cells)
            # In a column of names, #1 is no comment.
            if COMMENT.match(cells[0]) and (probe == 0 or len(cells) < needed or not is_number(cells[probe])):
                units.read_line(line, where)
                continue
            if not first:
                if not any(map(is_number, cells[probe:needed])) and units.read_line(line, where):
                    continue
                units.settle(key)
            _check_width(row, cells, first, header, needed)
            first = first or cells
        yield row, cells


def _read_above(
    lines: Sequence[str], header: Header, places: Mapping[str, int], columns: Columns, stated: Stated
) -> StatedUnits:
    """Return the units that the header states, and the lines above it."""
    width = width_of(header.cells)
    units = StatedUnits(columns, places, width)
    units.read_headings(header.cells, stated.key if stated.headings else f"row {header.row}")
    above = lines[: header.row - (not stated.headings)]
    start = units.read_ecsv(above, header.cells)
    remarks = [
        (f"row {row}", line)
        for row, line in enumerate(above[start:], start + 1)
        if re.search(r"[^\W\d_]", line) and not units.read_line(line, f"row {row}")
    ]
    if stated.headings:  # they take the place of the file's own names, but not of its units
        for where, line in remarks:
            units.doubt_loose_units(line, where)
        for where, line in remarks[-1:]:
            if own := next((cells for _, cells in splits(line) if width_of(cells) == width), None):
                check_own_names(own, places, columns, stated.key)
                units.read_headings(own, where)
    return units


def _unlabelled(cells: Sequence[str], column: Column) -> Sequence[str]:
    if not column.label:
        return cells
    label = re.compile(rf"^\s*(?:{column.label})[ _-]?(?=\d+\s*$)", re.IGNORECASE)
    return [label.sub("", cell) for cell in cells]


def _plain_rest(text: str, row: int, header: Header) -> np.ndarray | None:
    """Return all that follows a row at once, as (row, column), if it is nothing but full rows of numbers."""
    if '"' in text:  # a cell may span lines
        return None
    start, end, blocks = sum(map(len, islice(_lines(text), row))), len(text.rstrip()), []
    while start < end:
        stop = text.find("\n", start + _BLOCK, end) + 1 or end
        block, start = text[start:stop], stop
        if (
            block.encode().translate(None, f"0123456789eE+-. \t\n{header.delimiter}".encode())
            or block.isspace()
        ):
            return None
        try:
            blocks.append(
                np.loadtxt(
                    lines := block.splitlines(), delimiter=header.delimiter.strip(" ") or None, ndmin=2
                )
            )
        except ValueError:
            return None
        if blocks[-1].shape != (len(lines), width_of(header.cells)):
            return None
    return np.concatenate(blocks) if blocks else None


def _from_text(path: Path, text: str, columns: Columns, required: Columns, stated: Stated) -> Sheet:
    lines = list(islice(_lines(text), _HEADER_WITHIN))
    if stated.headings:
        header = stated_header(lines, stated, [*stated_places(stated, columns, [*required]).values()])
    else:
        header = find_header(lines, required)
    if text.count("\n", sum(map(len, lines[: header.row])), len(text) - 1) >= MOST_ROWS:
        raise InputError(f"over the limit of {MOST_ROWS:,} rows")
    places = places_in(header.cells, columns, f"row {header.row}")
    units = _read_above(lines, header, places, columns, stated)
    numbers, entries = Numbers(), _data_rows(text, header, places, units, stated.key)
    parts = {name: [np.empty(0)] for name in places}
    origins = [np.empty(0, dtype=np.int64)]
    while batch := list(islice(entries, _BATCH)):
        rows, records = zip(*batch)
        origins.append(np.array(rows))
        for name, place in places.items():
            cells = _unlabelled(list(map(itemgetter(place), records)), columns[name])
            parts[name].append(numbers.convert(name, rows, cells))
        if len(origins) == 2 and len(rows) == _BATCH and numbers.has_points:
            rest = _plain_rest(text, rows[-1], header)
            if rest is not None:
                origins.append(rows[-1] + 1 + np.arange(len(rest)))
                parts = {name: [*parts[name], rest[:, place]] for name, place in places.items()}
                break
    numbers.check_marks(header.delimiter)
    values = {name: np.concatenate(parts[name]) for name in places}
    return converted(Sheet(path, values, np.concatenate(origins), header.regrouped), units.settle(stated.key))


def _own_names(arrays: Sequence[Array], columns: Columns) -> list[str]:
    """Return the names of a file's arrays. One that no column is called after may be known by its unit."""
    names = [array.name for array in arrays]
    named = places_in(names, columns, "the file")
    for place, array in enumerate(arrays):
        # Only a series has an array without a name, and then it has no others that could be meant.
        if array.unit and not arrays[0].name and place not in named.values():
            fitting = [
                name for name, each in columns.items() if each.unit and factor_to(array.unit, each.unit)
            ]
            names[place] = fitting[0] if len(fitting) == 1 else array.name
    return names


def _from_arrays(path: Path, columns: Columns, required: Columns, stated: Stated, limit: int) -> Sheet:
    arrays = read_arrays(path, len(stated.headings), limit)
    names = [array.name for array in arrays] if stated.headings else _own_names(arrays, columns)
    if stated.headings:
        places = stated_places(stated, columns, [*required])
        if len(names) != len(stated.headings):
            raise InputError(f"has {len(names)} columns, and {stated.key} names {len(stated.headings)}")
        check_own_names(names, places, columns, stated.key)
    else:
        places = places_in(names, columns, "the file")
        if missing := [name for name in required if name not in places]:
            raise MissingColumnError(f"names no column {', '.join(missing)}")
    units, values = StatedUnits(columns, places, len(names)), {}
    units.read_headings(stated.headings or names, stated.key if stated.headings else "the file")
    units.read_headings(names, "the file")
    rows = np.arange(1, len(arrays[0].values) + 1)
    if len(rows) > MOST_ROWS:
        raise InputError(f"over the limit of {MOST_ROWS:,} rows")
    for name, place in places.items():
        _, unit, array = arrays[place]
        units.state(name, unit, "the file")
        if array.shape != rows.shape or array.dtype.kind not in "fiu" + "SUO" * bool(columns[name].label):
            raise InputError(f"column {name}: must hold one real number in each row")
        if array.dtype.kind in "SUO" and len(array):
            array = Numbers().convert(name, rows.tolist(), _unlabelled([*map(as_text, array)], columns[name]))
        values[name] = array.astype(float)
    return converted(Sheet(path, values, rows), units.settle(stated.key))


def converted(sheet: Sheet, factors: Mapping[str, float]) -> Sheet:
    """Return a sheet with its columns multiplied by their factors, or refuse a value that is not finite."""
    with np.errstate(over="ignore"):
        columns = {name: values * factors.get(name, 1.0) for name, values in sheet.columns.items()}
    sheet = Sheet(sheet.path, columns, sheet.rows, sheet.corrected or any(f != 1 for f in factors.values()))
    for name, values in columns.items():
        sheet.require(name, np.isfinite(values), "is not finite")
    return sheet


@lru_cache(maxsize=4)
def _read(
    path: Path, content: str, wanted: tuple[tuple[str, Column], ...], count: int, stated: Stated, limit: int
) -> Sheet:
    """Read a table, of whose ``wanted`` columns the first ``count`` are required. A run asks many times."""
    columns, required = dict(wanted), dict(wanted[:count])
    try:
        if is_binary(path):
            return _from_arrays(path, columns, required, stated, limit)
        return _from_text(path, unfenced(read_text(path, limit)), columns, required, stated)
    except InputError as error:
        words = str(error).removeprefix(f"{path}: ")
        if isinstance(error, ColumnError) and not stated.headings:
            example = [f"{name} [{each.unit}]" if each.unit else name for name, each in required.items()]
            words += f"; name its columns in a header, or state them all in order in {stated.key}"
            words += f", as {json.dumps(example)}"
        raise type(error)(f"{path}: {words}") from None


def read_table(
    path: str | Path,
    required: Mapping[str, str | Column],
    optional: Mapping[str, str | Column] | None = None,
    stated: Stated | None = None,
    limit: int = MOST_BYTES,
) -> Sheet:
    """Read columns of finite numbers, each given by its name and its unit ("" for none). Others are ignored.

    The file is text, .npy or HDF5, of at most ``limit`` bytes. Values in another unit are converted, wherever
    the file states it. ``stated`` names the setting in which the user may say what the columns are.
    See docs/do/tables.md for the forms that are read.
    """
    path, stated = require_file(path), stated or Stated()
    given = {**required, **(optional or {})}
    wanted = tuple((name, Column(each) if isinstance(each, str) else each) for name, each in given.items())
    content = digest(path) if path.stat().st_size <= limit else ""
    sheet = _read(path, content, wanted, len(required), Stated(stated.key, tuple(stated.headings)), limit)
    return sheet._replace(columns={name: values.copy() for name, values in sheet.columns.items()})


def was_misread(path: str, read: Callable[[], Sheet]) -> bool:
    """Return whether a run of a release up to 0.2 that ``read`` this file got other values than it holds.

    That goes for a file that is refused today, too. Nothing is known of one that is gone.
    """
    try:
        return read().corrected
    except InputError:
        return Path(path).is_file()


def _inert(value: object) -> object:
    """Return a cell, with an apostrophe ahead of text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value


def write_table(path: str | Path, columns: Mapping[str, ArrayLike]) -> None:
    """Write columns of equal length as UTF-8 CSV, with the digits that read back exactly."""
    arrays = [np.asarray(values) for values in columns.values()]
    cells = [a.tolist() if a.dtype.kind in "iuf" else map(_inert, a.tolist()) for a in arrays]
    with (
        blaming(f"{path}: ", OSError),
        atomic(Path(path)) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_inert, columns))
        writer.writerows(zip(*cells, strict=True))
