"""A table of results, for the terminal and for pages."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import NamedTuple


def cell_text(value: object) -> str:
    """Return a cell's text: a number to three significant digits, and None or NaN as a dash."""
    if isinstance(value, Integral) or not isinstance(value, Real):
        return "-" if value is None else str(value)
    number = float(value)
    if math.isnan(number):
        return "-"
    return f"{number:.0f}" if 100 <= abs(number) < 1e6 else f"{number:.3g}"


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""

    def cells(self) -> list[list[str]]:
        return [[cell_text(value) for value in row] for row in self.rows]

    def as_text(self) -> str:
        lines = [list(self.header), *self.cells()]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        body = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in lines)
        return "\n".join([self.title, *body, *([self.note] if self.note else [])])
