"""Dated rows as a file writes them, and the spellings of their epochs."""

import math
import re
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple, TypeVar

from dragfree.orbits.clocks import JULIAN_ORIGIN, ORIGIN

MOST_SEGMENTS = 5000
ISO_EPOCH = re.compile(r"(\d{4}-(?:\d\d-\d\d|\d{3}))T(\d\d:\d\d:\d\d)(\.\d*)?Z?")
#: As STK and GMAT write a date: 1 Mar 2036 00:00:00.000.
GREGORIAN = r"\d\d? +[A-Za-z]{3} +\d{4} +\d\d:\d\d:\d\d(?:\.\d*)?"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

#: The day since ORIGIN, the second of that day, and the seconds past that: one float would lose 0.1 µs.
Epoch = tuple[int, int, float]
Meaning = TypeVar("Meaning")


@lru_cache(maxsize=64)
def _day(text: str) -> int:
    year, *rest = map(int, text.split("-"))
    found = date(year, *rest) if len(rest) == 2 else date(year, 1, 1) + timedelta(days=rest[0] - 1)
    if found.year != year:
        raise ValueError(f"{year} has no day {rest[0]}")
    return (found - ORIGIN.date()).days


@lru_cache(maxsize=8192)
def _second(text: str) -> int:
    hour, minute, second = map(int, text.split(":"))
    if (hour > 23 or minute > 59 or second > 59) and text != "23:59:60":
        raise ValueError(f"{text} is not a time of day")
    return 3600 * hour + 60 * minute + second


def parse_epoch(text: str) -> Epoch:
    """Read an epoch such as 2036-03-01T00:00:00.0 or 2036-061T00:00:00."""
    if not (match := ISO_EPOCH.fullmatch(text)):
        raise ValueError(f"{text[:40]!r} is not an epoch")
    day, second, fraction = match.groups("")
    return _day(day), _second(second), float("0" + fraction)


def parse_gregorian(text: str) -> Epoch:
    """Read an epoch such as 1 Mar 2036 00:00:00.000."""
    if not re.fullmatch(GREGORIAN, text) or text.split()[1].lower() not in _MONTHS:
        raise ValueError(f"{text[:40]!r} is not a date such as 1 Mar 2036 00:00:00.000")
    day, month, year, time = text.split()
    return parse_epoch(f"{year}-{_MONTHS.index(month.lower()) + 1:02}-{day:0>2}T{time}")


def parse_julian(text: str, origin: float = 0.0) -> Epoch:
    """Read the days since the Julian date ``origin``, with all their digits."""
    if not abs(float(text) + origin - JULIAN_ORIGIN) < 2e5:
        raise ValueError(f"{text[:40]!r} is not a Julian date within five centuries of 2000")
    seconds = (Decimal(text) + Decimal(origin - JULIAN_ORIGIN)) * 86400
    whole = math.floor(seconds)
    return *divmod(whole, 86400), float(seconds - whole)


@lru_cache(maxsize=256)
def _spelling(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.upper())


def meaning_of(key: str, value: str | None, meanings: Mapping[str, Meaning]) -> Meaning:
    """Look up what a file states, whatever its letter case, blanks and dashes, or refuse it."""
    for name, meaning in meanings.items():
        if _spelling(name) == _spelling(value or ""):
            return meaning
    fault = f"{key} is {value[:60]}" if value else f"the segment has no {key}"
    raise ValueError(f"{fault}; it must be one of {', '.join(meanings)}")


class Reference(NamedTuple):
    """What the rows refer to: a centre, a key of AXES, and one of TIME_SYSTEMS."""

    centre: str
    axes: str
    system: str


@dataclass
class Block:
    """A segment as it is written. Each row is its line, the three parts of its epoch, and six values.

    The values are in km and km/s, whichever ``unit`` the file has. An OEM states its ``reference`` in its
    ``metadata``, and the other forms give it directly.
    """

    line: int
    message: int
    metadata: dict[str, str] = field(default_factory=dict)
    reference: Reference | None = None
    unit: str = "km"
    has_velocity: bool = True
    rows: array = field(default_factory=lambda: array("d"))

    def add(self, line: int, epoch: Epoch, state: Sequence[float]) -> None:
        self.rows.fromlist([line, *epoch, *state] if self.has_velocity else [line, *epoch, *state, 0, 0, 0])

    def set(self, key: str, value: str) -> None:
        key, value = key.strip().upper(), " ".join(value.upper().split())
        if key != "COMMENT" and self.metadata.setdefault(key, value) != value:
            raise ValueError(f"{key[:40]} is given twice")


class BlockParser:
    """The parser of one form. It raises ValueError at the first fault, with ``line`` at that fault."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.line = self.messages = 0

    def begin_block(
        self, reference: Reference | None = None, unit: str = "km", has_velocity: bool = True
    ) -> Block:
        if len(self.blocks) == MOST_SEGMENTS:
            raise ValueError(f"more than the limit of {MOST_SEGMENTS} segments")
        self.blocks.append(Block(self.line, self.messages, {}, reference, unit, has_velocity))
        return self.blocks[-1]

    def parse(self, text: str) -> None:
        """Fill ``blocks`` from the text of a file."""
        raise NotImplementedError
