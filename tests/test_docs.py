"""The manual against the product. ``make docs`` goes further, and runs every command that it prints."""

import re
import runpy
import tomllib
from pathlib import Path

import pytest
import xarray as xr

from dragfree import Scenario
from dragfree.studies import STUDIES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_scenario_reference_has_every_key_with_its_default():
    text = (ROOT / "docs" / "reference/scenario.md").read_text("utf-8")
    assert Scenario().to_toml() in text, "paste in the output of: dragfree init"
    for block in re.findall(r"```toml\n(.*?)```", text, re.DOTALL):
        Scenario(**tomllib.loads(block))


def test_every_study_is_listed():
    text = (ROOT / "docs" / "reference/studies.md").read_text("utf-8")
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
