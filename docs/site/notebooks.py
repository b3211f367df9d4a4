"""A page of the manual as a Jupyter notebook."""

import re

from nbformat import NotebookNode, v4

_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def _prose(text: str) -> str:
    """Return text with no figures, which the cells draw, and no links to pages, which lie elsewhere."""
    text = re.sub(r"!\[[^\]]*\]\([^)]*\)\n*", "", text)
    return re.sub(r"\[([^\]]*)\]\((?!https?:)[^)]*\)", r"\1", text).strip()


def notebook_of(page: str) -> NotebookNode:
    """Return a notebook with a code cell for each Python block of a Markdown page, and its text between."""
    pieces = re.split(r"^```python\n(.*?)\n```$", page, flags=re.DOTALL | re.MULTILINE)
    cells = [
        v4.new_code_cell(piece) if place % 2 else v4.new_markdown_cell(_prose(piece))
        for place, piece in enumerate(pieces)
    ]
    return v4.new_notebook(cells=[cell for cell in cells if cell.source], metadata={"kernelspec": _KERNEL})
