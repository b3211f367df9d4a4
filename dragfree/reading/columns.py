"""The columns that a reader wants, and the headings that name them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from dragfree.errors import InputError
from dragfree.reading.cells import tidy
from dragfree.reading.units import factor_to

_HEADING = re.compile(r"(.*?)(?:[(\[](.*)[)\]]|(/.*))?[*`]*", re.DOTALL)


class Column(NamedTuple):
    """A column of numbers in ``unit``, which is "" for those that only name something."""

    unit: str
    aliases: tuple[str, ...] = ()  # other names, of which the first that a file has counts
    label: str = ""  # a pattern for what may stand before a number, as in tm_12


Columns = Mapping[str, Column]


class Stated(NamedTuple):
    """The headings that a user gave for a file's columns, if any, and the setting that takes them."""

    key: str = "the setting of its columns"
    headings: Sequence[str] = ()


class ColumnError(InputError):
    """A file does not make clear which column is which."""


class MissingColumnError(ColumnError):
    """Nothing names all the columns that are required."""


@lru_cache(maxsize=4096)
def folded(text: str) -> str:
    """Return a name without its letter case, blanks and marks."""
    return re.sub(r"[\s_#%*`'\"-]", "", tidy(text).casefold())


@lru_cache(maxsize=4096)
def name_and_unit(heading: str) -> tuple[str, str]:
    """Return the folded name and the unit in a heading such as ``P_x [N s]``."""
    match = _HEADING.fullmatch(tidy(heading[:200]))
    assert match
    return folded(match[1]), match[2] or match[3] or ""


def _endings(heading: str) -> Iterator[tuple[str, str]]:
    """Yield each way to read a heading such as ``freq_mHz`` or ``time in min`` as a name and a unit."""
    text = tidy(heading[:200])
    for gap in re.finditer(r"[_ ,]+(?:in[_ ]+)?", re.split(r"[(\[/]", text)[0], re.IGNORECASE):
        yield folded(text[: gap.start()]), text[gap.end() :].replace("_", " ")


def _keys(name: str, column: Column) -> list[str]:
    return [*map(folded, (name, *column.aliases))]


def unit_in(heading: str, name: str, column: Column) -> str:
    """Return the unit that a heading gives for a column, in brackets or at its end, or ""."""
    own, unit = name_and_unit(heading)
    endings = () if own in _keys(name, column) else _endings(heading)
    return next((ending for _, ending in endings if ending and factor_to(ending, column.unit)), unit)


def _headed(headings: Sequence[str], name: str, column: Column) -> list[int]:
    keys = _keys(name, column)
    names = [name_and_unit(heading)[0] for heading in headings]
    for key in keys:
        if key in names:
            return [place for place, found in enumerate(names) if found == key]
    return [
        place
        for place, heading in enumerate(headings)
        if column.unit and names[place].startswith(tuple(keys))
        for key, unit in _endings(heading)
        # Beside time_max, time_min is not in minutes.
        if key in keys and unit and f"{key}max" not in names and factor_to(unit, column.unit)
    ]


def named_in(headings: Sequence[str], columns: Columns) -> dict[str, list[int]]:
    """Return the places of the headings that name each column, for the columns that have any."""
    return {name: found for name, column in columns.items() if (found := _headed(headings, name, column))}


def places_in(headings: Sequence[str], columns: Columns, where: str) -> dict[str, int]:
    """Return the place of each column that the headings name. ``where`` says what holds the headings."""
    found = named_in(headings, columns)
    for name, (first, *others) in found.items():
        if others:
            raise InputError(
                f"{where}, column {name}: named twice, as columns {first + 1} and {others[0] + 1}"
            )
    return {name: places[0] for name, places in found.items()}


def stated_places(stated: Stated, columns: Columns, required: Sequence[str]) -> dict[str, int]:
    """Return the place of each column that the user has stated."""
    places = places_in(stated.headings, columns, stated.key)
    if missing := [name for name in required if name not in places]:
        raise MissingColumnError(f"{stated.key} has no column {', '.join(missing)}")
    return places


def check_own_names(headings: Sequence[str], places: Mapping[str, int], columns: Columns, key: str) -> None:
    """Refuse to read as one column what the file itself calls another."""
    for own, found in named_in(headings, columns).items():
        for name, place in places.items():
            if place in found and name != own:
                raise InputError(f"column {place + 1} is {own} in the file, but {name} in {key}")
