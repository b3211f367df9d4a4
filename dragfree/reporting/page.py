"""One HTML page that needs no other file. Every piece of text is escaped."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape

from dragfree.reporting.tables import Table

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: 0; overflow-wrap: anywhere } h2 { font-size: 1.1rem; margin: 2rem 0 .5rem }
.scroll, pre { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #d8dee4 }
th:first-child, td:first-child { text-align: left } img { max-width: 100% } figure { margin: 2rem 0 }
pre { background: #f6f8fa; padding: 1rem; font-size: .8rem } .note { color: #57606a; font-size: .9rem }
"""


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _table(table: Table) -> str:
    rows = "\n".join([_row("th", table.header), *(_row("td", cells) for cells in table.cells())])
    note = f'<p class="note">{escape(table.note)}</p>' if table.note else ""
    return f'<h2>{escape(table.title)}</h2>\n<div class="scroll"><table>\n{rows}\n</table></div>{note}'


def _figure(name: str, image: bytes) -> str:
    return (
        f'<figure><img alt="{escape(name)}" src="data:image/png;base64,{b64encode(image).decode()}"></figure>'
    )


def page(
    title: str,
    summary: str,
    tables: Sequence[Table],
    images: Mapping[str, bytes],
    settings: str,
    versions: str,
) -> str:
    """The key numbers, the PNG figures, the settings and the versions."""
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>dragfree: {escape(title)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{escape(title)}</h1><p>{escape(summary)}</p>",
        *map(_table, tables),
        *(_figure(name, image) for name, image in images.items()),
        "<h2>Settings</h2><details><summary>Every value, as TOML</summary>",
        f"<pre>{escape(settings)}</pre></details>",
        f'<h2>Versions</h2><p class="note">{escape(versions)}</p></body></html>\n',
    ]
    return "\n".join(parts)
