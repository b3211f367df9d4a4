"""One HTML page that needs no other file. Every piece of text is escaped."""

import re
import struct
from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

from dragfree.display.tables import Table

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: 0; overflow-wrap: anywhere } h2 { font-size: 1.1rem; margin: 2rem 0 .5rem }
.scroll, pre { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #d8dee4 }
td { white-space: nowrap; vertical-align: top } th { vertical-align: bottom }
.text { text-align: left; white-space: normal } td.short { white-space: nowrap }
td.long { overflow-wrap: anywhere; min-width: 12rem }
img { display: block; height: auto; max-width: max(100%, var(--legible, 0px)) } figure { margin: 2rem 0 }
figcaption { margin-top: .5rem; max-width: 48rem } .hint { display: none; margin: .2rem 0 }
@media (max-width: 40rem) {
  body { margin: 1rem auto } .hint { display: block } th, td { padding: .2rem .4rem }
  picture img { max-width: 100% }
}
p, figcaption { overflow-wrap: anywhere; white-space: pre-line }
pre { background: #f6f8fa; padding: 1rem; font-size: .8rem } .note { color: #57606a; font-size: .9rem }
.notice { background: #fff8c5; border-left: 4px solid #bf8700; padding: .5rem 1rem }
"""
#: How every page begins. Its policy lets it run no script and fetch nothing.
BEGINNING = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="dragfree">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">"""
_WORD = re.compile(r"[^\W\d]{4}")
_SCALE, _LEAST_SCALE = 0.75, 0.55  # of the PNG's pixels; the least makes 10-point letters 10 px high
_SHORT, _LONG = 10, 40  # characters; a shorter cell never breaks, and a longer one may break anywhere


class Illustration(NamedTuple):
    """A figure as PNG, with its caption, and as it is drawn for a phone if it is."""

    image: bytes
    caption: str = ""
    narrow: bytes | None = None


def _kind(cell: str, worded: bool) -> str:
    if not worded:
        return "number"
    return "text long" if len(cell) > _LONG else "text short" if len(cell) < _SHORT else "text"


def _row(tag: str, cells: Sequence[str], worded: Sequence[bool]) -> str:
    parts = (f'<{tag} class="{_kind(cell, w)}">{escape(cell)}</{tag}>' for cell, w in zip(cells, worded))
    return f"<tr>{''.join(parts)}</tr>"


def _paragraph(kind: str, text: str) -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if text else ""


def _table(table: Table) -> str:
    """Return a table, with numbers to the right, and the first column and any of words to the left."""
    body = table.cells()
    worded = [
        i == 0 or 2 * sum(bool(_WORD.search(row[i])) for row in body) > len(body)
        for i in range(len(table.header))
    ]
    rows = "\n".join([_row("th", table.header, worded), *(_row("td", cells, worded) for cells in body)])
    note = _paragraph("note", table.note)
    return f'<h2>{escape(table.title)}</h2>\n<div class="scroll"><table>\n{rows}\n</table></div>{note}'


def _source(image: bytes) -> str:
    return f"data:image/png;base64,{b64encode(image).decode()}"


def _size(image: bytes) -> str:
    """Return attributes that set all figures at one scale, so that their lettering agrees and is legible."""
    if image[12:16] != b"IHDR" or len(image) < 24:
        return ""
    (width,) = struct.unpack(">I", image[16:20])
    return f' width="{_SCALE * width:.0f}" style="--legible: {_LEAST_SCALE * width:.0f}px"'


def _figure(name: str, image: bytes, caption: str, narrow: bytes | None) -> str:
    shown, hint = f'<img alt="{escape(name)}" src="{_source(image)}"{_size(image)}>', ""
    if narrow is None:
        hint = _paragraph("note hint", "Scroll sideways for the rest of the figure.")
    else:
        shown = f'<picture><source media="(max-width: 40rem)" srcset="{_source(narrow)}">{shown}</picture>'
    return (
        f'<figure><div class="scroll" tabindex="0">{shown}</div>{hint}'
        f"<figcaption><b>{escape(name)}.</b> {escape(caption)}</figcaption></figure>"
    )


def page(
    title: str,
    summary: str,
    tables: Sequence[Table],
    illustrations: Mapping[str, Illustration],
    settings: str,
    versions: str,
    *,
    notices: Sequence[str] = (),
    references: str = "",
) -> str:
    """Return a page that opens with the summary, the notices, the first figure and the first table.

    The other figures follow, and then the other tables, the settings and the versions.

    ``references`` has a line for each work to cite.
    """
    figures = [_figure(name, *each) for name, each in illustrations.items()]
    parts = [
        BEGINNING,
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>dragfree: {escape(title)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{escape(title)}</h1><p>{escape(summary)}</p>",
        *(_paragraph("notice", notice) for notice in notices),
        *figures[:1],
        *map(_table, tables[:1]),
        *figures[1:],
        *map(_table, tables[1:]),
        "<h2>Settings</h2><details><summary>Every value, as TOML</summary>",
        f"<pre>{escape(settings)}</pre></details>",
        *(["<h2>How to cite</h2>"] if references else []),
        *(_paragraph("work", line) for line in references.splitlines()),
        f'<h2>Versions</h2><p class="note">{escape(versions)}</p></body></html>\n',
    ]
    return "\n".join(parts)
