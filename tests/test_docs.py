"""The manual against the product. ``make docs`` goes further, and runs every command that it prints."""

import re
import runpy
import tomllib
from pathlib import Path

import pytest
import xarray as xr

from dragfree import Scenario
from dragfree.scenario.presets import PRESETS
from dragfree.studies import STUDIES, study_module

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("**/*.md"))]
FENCE = re.compile(r"^```([^\n]*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, wanted):
    return [code for language, code in FENCE.findall(page.read_text("utf-8")) if language == wanted]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_every_page_is_in_the_navigation_once():
    """The site makes its menu from the links under the headings of the index."""
    menu = (DOCS / "index.md").read_text("utf-8").partition("\n## ")[2]
    others = [page.relative_to(DOCS).as_posix() for page in PAGES[1:] if page != DOCS / "index.md"]
    assert sorted(re.findall(r"\]\((.*?)\)", menu)) == sorted(others)


@each_page
def test_no_fence_dodges_the_checks(page):
    """``make docs`` runs sh and python, tests load toml and apply diff, and text is output or a file."""
    text = page.read_text("utf-8")
    if page == ROOT / "README.md":  # whose first commands install the project, and so cannot run within it
        targets = "|".join(re.findall(r"^(\w+):", (ROOT / "Makefile").read_text("utf-8"), re.MULTILINE))
        text = re.sub(rf"```console\n(\$ make ({targets})( +#.*)?\n)+```", "", text)
    checked = {"sh", "python", "toml", "text"} | ({"diff"} if page.parent.name == "extending" else set())
    assert {language for language, _ in FENCE.findall(text)} <= checked
    assert not re.findall(r"^[\s>]*(?:```|~~~).*", FENCE.sub("", text), re.MULTILINE), "indented or unclosed"
    for code in blocks(page, "text"):
        assert not re.findall(r"^(?:\$ |>>> |dragfree [a-z]+ |import \w).*", code, re.MULTILINE)


def faults_as_settings(table):
    """What a scenario and each study has against a table of settings; nothing if one of them takes it."""
    faults = []
    for kind in (Scenario, *(study_module(name).Settings for name in STUDIES)):
        try:
            kind(**table)
        except ValueError as error:
            faults.append(str(error))
        else:
            return []
    return faults


@each_page
def test_toml_blocks_load(page):
    for code in blocks(page, "toml"):
        table = tomllib.loads(code)
        if (
            page.parent.name != "extending"
        ):  # whose keys exist only in the copies that tests/extending patches
            assert faults_as_settings(table)[:1] == []


def abbreviations(text):
    """The words in capitals, outside code, equations, addresses, names of files and Roman numerals."""
    prose = re.sub(r"`[^`]+`|\$\$.*?\$\$|\$[^$]+\$|\]\(.*?\)", " ", FENCE.sub("", text), flags=re.DOTALL)
    words = re.findall(r"\b([A-Z]\d*[A-Z][A-Z\d]*|[A-Z]\d{4})s?\b(?!\.[a-z])", prose)
    return {word for word in words if not re.fullmatch("[IV]+", word)}


def test_abbreviations_are_told_from_other_capitals():
    text = "Two MOSAs, RK4 and [TDI](A.md#BC), in Table II of README.md: X1, `CODE`, $AB$ and Hz."
    assert abbreviations(text) == {"MOSA", "RK4", "TDI"}


@each_page
def test_each_abbreviation_is_on_the_page_of_terms(page):
    defined = re.findall(r"\*\*(.+?)\*\*", (DOCS / "reference" / "terms.md").read_text("utf-8"), re.DOTALL)
    assert sorted(abbreviations(page.read_text("utf-8")) - abbreviations(" ".join(defined))) == []


def test_every_preset_is_listed():
    text = (DOCS / "reference" / "scenario.md").read_text("utf-8")
    assert [name for name in PRESETS if f"`{name}`" not in text] == []


def test_every_study_is_listed():
    text = (DOCS / "reference" / "studies.md").read_text("utf-8")
    assert [name for name in STUDIES if f"`{name}`" not in text] == []


def test_the_template_example_grows_with_the_impact_until_a_link_breaks(capsys):
    runpy.run_path(str(ROOT / "examples" / "templates.py"))
    *_, weak, tenfold, _, _, strongest = capsys.readouterr().out.splitlines()
    assert float(tenfold.split()[1]) == pytest.approx(10 * float(weak.split()[1]), rel=0.02, abs=0)
    assert "breaks a link" in strongest


def test_the_pytdi_example_finds_our_x(capsys):
    runpy.run_path(str(ROOT / "examples" / "export_to_pytdi.py"))
    rms, difference = map(float, re.findall(r"\d\.\d+e-\d+", capsys.readouterr().out))
    assert difference < 0.01 * rms


def test_the_catalogue_example_strikes_once_a_row(cli, tmp_path):
    example = ROOT / "examples" / "catalogue.toml"
    assert cli("run", example, "-o", tmp_path, "--until", "dynamics").status == 0
    rows = (ROOT / "examples" / "hits.csv").read_text("utf-8").splitlines()[1:]
    with xr.open_dataset(tmp_path / "dynamics.nc") as dynamics:
        assert {float(row.split(",")[0]) for row in rows} <= set(dynamics.impact_time.values)
