"""Write CITATION.cff from the table of works. A test fails when the two differ."""

import re
from pathlib import Path

import yaml

import dragfree
from dragfree.scenario.citations import AUTHOR, TITLE, WORKS

FILE = Path(__file__).parents[1] / "CITATION.cff"
NOTICE = "Written by `make citation`; edit dragfree/scenario/citations.py, not this file."


def author(name):
    family, _, given = name.partition(", ")
    return {"family-names": family, "given-names": given} if given else {"name": name}


def citation_file():
    content = {
        "cff-version": "1.2.0",
        "message": "If you use dragfree, please cite it and the papers behind the models that you use. Each "
        "report and file names those of its run. A title in brackets is a description, not the work's own.",
        "title": TITLE,
        "type": "software",
        "version": dragfree.__version__,
        "license": "BSD-3-Clause",
        "authors": [author(AUTHOR)],
        "references": [
            {"type": work.type, "title": work.title, "authors": [*map(author, work.authors.split("; "))]}
            | work.where
            for work in WORKS.values()
        ],
    }
    text = yaml.safe_dump(content, sort_keys=False, allow_unicode=True, default_flow_style=None, width=1000)
    # YAML 1.2, unlike PyYAML, would read an article's number such as 083019 as an integer.
    text = re.sub(r"start: (0\d+)", r"start: '\1'", text)
    return f"# {NOTICE}\n{text}"


if __name__ == "__main__":
    FILE.write_text(citation_file(), "utf-8")
