"""Finding the header of a table in text, and lining its headings up with the rows below."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dragfree.errors import InputError
from dragfree.reading.cells import is_number, tidy
from dragfree.reading.columns import ColumnError, Columns, MissingColumnError, Stated, folded, named_in
from dragfree.reading.units import is_unit

#: Spreadsheets write their errors as #N/A, #VALUE! or ####, which are not comments.
COMMENT = re.compile(r"\s*(?:#(?![^\W\d]+[/!?]|N[ABV/]|#+$)|%|!|//)")
_MARK = re.compile(r"^\s*(?:[#%!]+|//)")
_OTHER_BLANK = re.compile("[\u00a0\u2007\u2009\u202f]")
_LABEL = re.compile(r"^\s*(?:columns?|cols|fields|header|format|units?)(?: are\b:?|\s*[:=])", re.IGNORECASE)
#: Names that hold a blank, even where blanks part the headings. The last two are MASTER's.
_TWO_WORDS = re.compile(r"test mass|cumulative flux|object diameter|paint flks|cloud \d", re.IGNORECASE)
_SENTENCE = {"against", "versus", "vs", "vs.", "the", "of", "and", "for", "over", "with", "from", "by"}


class Header(NamedTuple):
    """The headings of a table, with the ``delimiter`` of the rows that follow the line numbered ``row``."""

    row: int
    delimiter: str
    cells: list[str]
    #: Whether a heading is in another place than in a plain split of the line.
    regrouped: bool = False


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line. A run of blanks and tabs is one delimiter."""
    text = line[:100_000].strip("\n")
    text = text.replace("\t", " ").strip() if delimiter == " " else text
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])


def width_of(cells: Sequence[str]) -> int:
    """Return the number of cells up to the last that is not blank."""
    return max((place + 1 for place, cell in enumerate(cells) if cell.strip()), default=0)


def bare(line: str) -> str:
    """Return a line without the mark of a comment, and without a label such as "Columns:"."""
    return _LABEL.sub("", _MARK.sub("", _OTHER_BLANK.sub(" ", line[:100_000])))


def words(line: str) -> list[str]:
    """Return the words of a line, of which all within a pair of brackets are one."""
    found: list[str] = []
    depth = 0
    for word in split(line, " ")[:1000]:
        found.append(f"{found.pop()} {word}" if depth > 0 else word)
        depth = max(depth + sum(map(word.count, "([{")) - sum(map(word.count, ")]}")), 0)
    return found


def _headings_among(found: Sequence[str], known: Columns | None = None) -> list[str]:
    """Join each unit to the name before it. If the columns are ``known``, a unit needs no brackets."""
    cells: list[str] = []
    for word in found:
        joins = cells and (tidy(word).startswith(tuple("([/")) or cells[-1].endswith((" /", " in")))
        if cells and not joins:
            joins = bool(_TWO_WORDS.match(f"{cells[-1]} {word}")) and " " not in cells[-1]
        if cells and known and not joins and not (is_number(word) or named_in([word], known)):
            joins = word == "in" or is_unit(word)
        cells.append(f"{cells.pop()} {word}" if joins else word)
    return cells


def splits(line: str) -> Iterator[tuple[str, list[str]]]:
    """Yield the ways to part a line into headings, each with its delimiter, the plainest first."""
    text = bare(line)
    for delimiter in ",;\t|":
        if delimiter in text:
            yield delimiter, split(text, delimiter)
    if _SENTENCE.isdisjoint(cells := _headings_among(words(text))):
        yield " ", cells
    yield " ", re.split(r"\s{2,}|\t", text.strip())


def _numbers_in(cells: Sequence[str]) -> int:
    return sum(map(is_number, cells))


def _delimiter_of(line: str, likely: str) -> str:
    """Return the delimiter that parts a row into the most numbers and the least else."""

    def merit(delimiter: str) -> tuple[bool, int]:
        cells = [cell for cell in split(line, delimiter) if cell.strip()]
        return _numbers_in(cells) > 0, 2 * _numbers_in(cells) - len(cells)

    return likely if likely != " " and likely in line else max(likely + ";\t|, ", key=merit)


def _count_numbers(line: str, header: Header, required: Columns) -> int:
    """Return how many of the required columns hold a number, if a line is read under this header."""
    cells = [] if COMMENT.match(line) else split(line, header.delimiter)
    places = named_in(header.cells, required).values()
    return sum(is_number(cells[place]) for place, *_ in places if place < len(cells))


def _naming_line(lines: Sequence[str], required: Columns) -> Header:
    """Return the last line ahead of the numbers that names every column, since a title may name them too."""
    best, fewest = None, list(required)
    for row, line in enumerate(lines, 1):
        # Any prose splits at its spaces, so such a header needs a whole row of numbers to confirm it.
        if best and not fewest:
            enough = len(required) if best.delimiter == " " else 1
            if _count_numbers(line, best, required) >= enough:
                break
        for delimiter, cells in splits(line) if re.search(r"[^\W\deE]", line) else ():
            found = named_in(cells, required)
            missing = [name for name in required if name not in found]
            if len(missing) < len(fewest) or not missing:
                best, fewest = Header(row, delimiter, cells), missing
            if not missing:
                break
    if best is None:
        raise MissingColumnError(f"no header row with the columns {', '.join(required)}")
    if fewest:
        raise MissingColumnError(f"row {best.row}: the header has no column {', '.join(fewest)}")
    return best


def _lined_up(line: str, header: Header, rows: Sequence[list[str]], required: Columns) -> list[str]:
    """Return the headings of a line so that there is one for each cell of a row."""

    def candidates() -> Iterator[list[str]]:
        yield from (cells for _, cells in splits(line))
        yield _headings_among(words(bare(line)), required)

    for cells in candidates():
        fits = any(width_of(row) <= width_of(cells) <= len(row) for row in rows)
        if fits and len(named_in(cells, required)) == len(required):
            return cells
    if header.delimiter != " " or width_of(header.cells) <= max(map(len, rows)):
        return header.cells
    # Some name has a blank in it, so only the columns that lead the line are sure of their places.
    cells = _headings_among(words(bare(line)), required)
    if sorted(places[0] for places in named_in(cells, required).values()) == [*range(len(required))]:
        return cells[: max(*map(len, rows), len(required))]
    raise ColumnError(
        f"row {header.row}: the header has {len(header.cells)} words for {len(rows[0])} columns, "
        "so it is not clear which is which"
    )


def find_header(lines: Sequence[str], required: Columns) -> Header:
    """Return the header among the first lines of a file."""
    header = _naming_line(lines, required)
    line = lines[header.row - 1]
    below = [each for each in lines[header.row :][:50] if not COMMENT.match(each)]
    parted = ((each, _delimiter_of(each, header.delimiter)) for each in below)
    if delimiter := next((mark for each, mark in parted if _numbers_in(split(each, mark)) > 1), ""):
        rows = [
            cells for each in below if _numbers_in(cells := split(each.partition(" #")[0], delimiter)) > 1
        ]
        cells = _lined_up(line, header, rows, required) if rows else header.cells
        plain = split(line.lstrip("# ") if header.delimiter == " " else line, header.delimiter)
        before, now = (named_in(each, required) for each in (plain, cells))
        header = Header(header.row, delimiter, cells, before != now)
    for row, each in enumerate(lines[: header.row - 1], 1):
        if _count_numbers(each, header, required) == len(required):
            raise InputError(f"row {row}: numbers above the header, which is in row {header.row}")
    return header


def stated_header(lines: Sequence[str], stated: Stated, places: Sequence[int]) -> Header:
    """Return the user's headings as a header just above the first row of numbers."""
    count = len(stated.headings)
    for row, line in enumerate(lines):
        if COMMENT.match(line):
            continue
        delimiter = _delimiter_of(line, ";")
        cells = split(line.partition(" #")[0], delimiter)
        border = int(delimiter == "|" and not cells[0].strip())  # of a table in Markdown
        cells = cells[border : width_of(cells)]
        numbers = _numbers_in(cells) + 0.25 * _numbers_in(cells[:1])
        if 2 * numbers > len(cells) or (len(cells) == count and all(is_number(cells[i]) for i in places)):
            if not max(places) < len(cells) <= count <= len(split(line, delimiter)):
                raise InputError(f"row {row + 1} has {len(cells)} cells, and {stated.key} names {count}")
            return Header(row, delimiter, [""] * border + [name or "-" for name in stated.headings])
    raise InputError("has no rows of numbers")


def repeats(cells: Sequence[str], header: Header) -> bool:
    """Return whether a row is the header once more."""
    return folded("".join(cells)[:5000]) == folded("".join(header.cells)[:5000])
