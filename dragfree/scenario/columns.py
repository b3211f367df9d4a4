"""How a scenario states the columns of a table that does not name them."""

from typing import Annotated

from pydantic import BeforeValidator

from dragfree.scenario.validation import plain

_MOST_COLUMNS = 1000


def headings(given: object) -> list[str]:
    """Return a heading for each column, from a list of them or from one line with commas between them."""
    cells = [cell.strip() for cell in given.split(",")] if isinstance(given, str) and given else plain(given)
    if cells == "":
        return []
    if (
        not isinstance(cells, list)
        or len(cells) > _MOST_COLUMNS
        or not all(isinstance(c, str) for c in cells)
    ):
        raise ValueError("must give a heading for each column, as ['time [min]', '-', 'velocity']")
    return cells


Headings = Annotated[list[str], BeforeValidator(headings)]
