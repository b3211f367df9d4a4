"""What an object shows of itself, as plain text or in a notebook. Every piece of text is escaped."""

import re
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

# The colours are translucent, and the text keeps the notebook's own, so that a dark theme works too.
_STYLE = """
.dragfree { max-width: 56rem; line-height: 1.4; overflow-wrap: anywhere }
div.dragfree p { margin: .3em 0; text-align: left } .dragfree details { margin: .5em 0; overflow-x: auto }
.dragfree summary { display: list-item; cursor: pointer; font-weight: bold }
div.dragfree table { border-collapse: collapse; table-layout: auto; margin: .2em 0 }
div.dragfree th, div.dragfree td {
  padding: .15em 1.2em .15em .3em; text-align: left; vertical-align: top; border-bottom: 1px solid #8884
}
.dragfree th, .dragfree td:first-child, .dragfree .whole { white-space: nowrap }
.dragfree td.long { min-width: 8em }
div.dragfree p.notice { background: #d4a72c26; border-left: 4px solid #bf8700; padding: .2em .6em }
"""
_SHORT = 16  # characters; a shorter cell of HTML never breaks
_WIDEST = 40  # characters, of a column of plain text


class Listing(NamedTuple):
    """A table of text under a title. In a notebook, one that is ``folded`` opens on a click."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    folded: bool = False

    def as_text(self) -> str:
        """Return the table in columns. A long cell moves the rest of its own row, and of no other."""
        lines = [self.header, *self.rows]
        widths = [max(len(cell) for cell in column if len(cell) <= _WIDEST) for column in zip(*lines)]
        body = ("  ".join(cell.ljust(n) for cell, n in zip(line, widths)) for line in lines)
        return "\n  ".join([f"{self.title}:", *map(str.rstrip, body)])

    def as_html(self) -> str:
        """Return the table as an element that can be folded."""
        rows = ["".join(f"<th>{escape(cell)}</th>" for cell in self.header)]
        rows += ["".join(map(_cell, row)) for row in self.rows]
        opening = "<details>" if self.folded else '<details open="">'
        return (
            f"{opening}<summary>{escape(self.title)}</summary>"
            f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table></details>"
        )


def _cell(text: str) -> str:
    """Return a cell in which no line breaks within a number such as 1e-07."""
    if len(text) < _SHORT:
        return f'<td class="whole">{escape(text)}</td>'
    marked = re.sub(r"-?\d[\d.]*e-\d+", r'<span class="whole">\g<0></span>', escape(text))
    return f'<td class="long">{marked}</td>'


def _encodable(text: str) -> str:
    """Return text that UTF-8 can hold, which the name of a file need not be."""
    return text.encode(errors="backslashreplace").decode()


class Card(NamedTuple):
    """A title, a summary, warnings and tables. A table with no rows is left out."""

    title: str
    summary: str
    listings: Sequence[Listing] = ()
    notices: Sequence[str] = ()

    def as_text(self) -> str:
        """Return the card for a terminal, without its folded tables."""
        tables = (listing.as_text() for listing in self.listings if listing.rows and not listing.folded)
        notices = (f"Warning: {notice}" for notice in self.notices)
        return _encodable("\n".join([f"<{self.title}>", self.summary, *notices, *tables]))

    def as_html(self) -> str:
        """Return the card for a notebook. Its classes keep MathJax from typesetting a user's dollar signs."""
        parts = [
            f'<div class="dragfree tex2jax_ignore mathjax_ignore"><style>{_STYLE}</style>',
            f"<p><b>{escape(self.title)}</b></p><p>{escape(self.summary)}</p>",
            *(f'<p class="notice">{escape(notice)}</p>' for notice in self.notices),
            *(listing.as_html() for listing in self.listings if listing.rows),
            "</div>",
        ]
        return _encodable("\n".join(parts))
