"""What the site adds to the Markdown pages: navigation, generated references, MathML and the notebook."""

import re
from pathlib import Path

import nbformat
import references
from docutils import nodes
from latex2mathml.converter import convert
from notebooks import notebook_of
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

_LOG = logging.getLogger(__name__)
TUTORIAL = "learn/tutorial"
GENERATED = {
    "reference/commands": references.commands,
    "reference/keys": references.scenario_keys,
    "reference/python": references.python_names,
    "reference/study-settings": references.study_settings,
}


def navigation(index: str) -> str:
    """Return the site's menu, which has a part for each section of the index and the pages that it links."""
    parts = re.split(r"^## (.*)\n", index, flags=re.MULTILINE)[1:]
    menu = ""
    for title, text in zip(parts[::2], parts[1::2]):
        links = re.findall(r"\[([^\]]+)\]\(([\w/-]+)\.md\)", text)
        entries = [f"{' '.join((name[0].upper() + name[1:]).split())} <{page}>" for name, page in links]
        menu += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {title}", "", *entries, "```", ""])
    return menu


def extend_page(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "index":
        source[0] += navigation(source[0])
    elif name in GENERATED:
        source[0] += "\n" + "\n\n".join(GENERATED[name]()) + "\n"
    elif name == TUTORIAL:
        file = Path(app.outdir, f"{name}.ipynb")
        file.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook_of(source[0]), file)
        title, _, rest = source[0].partition("\n")
        source[0] = f'{title}\n\n<a href="{file.name}" download>Download this page as a notebook.</a>\n{rest}'


def mark_up(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """Turn the path of a page in a docstring into a link, and keep the bars of a modulus as they are."""
    for place, line in enumerate(lines):
        line = re.sub(r"(``.*?``)|\|", lambda found: found[1] or r"\|", line)
        lines[place] = re.sub(r"\bdocs/([\w/-]+)\.md", r":doc:`/\1`", line)


def write_math(writer: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    """Write an equation as MathML, which browsers draw with no script."""
    block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if block else "inline")
    if unknown := re.findall(r">(\\[A-Za-z]+|&)<", mathml):
        _LOG.warning("cannot draw %s in an equation", ", ".join(unknown), location=node)
    writer.body.append(f'<div class="math">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", extend_page)
    app.connect("autodoc-process-docstring", mark_up)
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
