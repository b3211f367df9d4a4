"""What a run's report holds, to which each of its parts adds."""

from collections.abc import Callable
from dataclasses import dataclass, field

from matplotlib.figure import Figure

from dragfree.display.figures import png
from dragfree.display.page import Illustration
from dragfree.display.tables import Table

LISTED = 20  # the most rows of a list
NARROW = 4.6  # inches, the width of a figure for a phone


@dataclass
class Contents:
    """What the page will hold."""

    #: What was run, in more detail than the summary gives.
    setup: list[tuple[str, str | int]]
    #: The few numbers that matter, which follow the first figure.
    facts: list[tuple[str, str | int]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    figures: dict[str, Illustration] = field(default_factory=dict)
    arm: float | None = None  # s, the mean light travel time

    def draw(self, name: str, figure: Callable[..., Figure], caption: str) -> None:
        """Add a figure, which is drawn once more with ``narrow=True``."""
        self.figures[name] = Illustration(png(figure()), caption, png(figure(narrow=True)))
