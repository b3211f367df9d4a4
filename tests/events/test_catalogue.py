"""Seeded properties of the catalogue reader, and catalogues in a scenario."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from dragfree import InputError, Scenario
from dragfree.events.catalogue import COLUMNS, read_catalogue
from dragfree.events.schedule import schedule

NAMES = list(COLUMNS)
HEADER = ",".join(NAMES) + "\n"
MOMENTUM = st.floats(-0.1, 0.1)
ROWS = st.lists(st.tuples(st.floats(0, 1e8), st.integers(1, 3), *[MOMENTUM] * 6), min_size=1, max_size=5)
STYLES = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([",.", ";,", ";.", "\t.", "\t,"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp1251"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "case": st.sampled_from([str.lower, str.upper, str.title]),
        "order": st.permutations(range(8)),
        "title": st.sampled_from([[], ["Impacts § 2035, in µN s; draft"], ["", "Hits", ""]]),
        "quote": st.sampled_from(["", '"']),
        "typographic": st.booleans(),
        "gaps": st.booleans(),
        "extra": st.booleans(),
    }
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("catalogue") / "hits.csv"


def save(path, rows, style):
    """Write rows in a style, and return the line number of each."""
    delimiter, decimal = style["marks"]
    minus = "-" if not style["typographic"] else "\u2212" if "utf" in style["encoding"] else "\u2013"

    def line(cells, extra):
        cells = [cells[i] for i in style["order"]] + [extra] * style["extra"]
        return delimiter.join(style["quote"] + cell + style["quote"] for cell in cells)

    lines, numbers = [*style["title"], line([style["case"](name) for name in NAMES], "px_error")], []
    for row in rows:
        lines += ["", delimiter * 7] * style["gaps"]
        cells = [f"{value:.17e}" if isinstance(value, float) else str(value) for value in row]
        lines.append(line([cell.replace(".", decimal).replace("-", minus) for cell in cells], "n/a"))
        numbers.append(len(lines))
    path.write_bytes(style["newline"].join(lines).encode(style["encoding"]))
    return numbers


@given(ROWS, STYLES)
def test_every_way_of_saving_reads_the_same(path, rows, style):
    save(path, rows, style)
    assert np.array_equal(np.column_stack(read_catalogue(path)), rows)


@given(
    ROWS, STYLES, st.integers(0, 4), st.integers(0, 7), st.sampled_from(["", "x", "nan", "inf", "1e", "--1"])
)
def test_a_broken_cell_is_named(path, rows, style, row, column, junk):
    rows, row = [list(each) for each in rows], row % len(rows)
    rows[row][column] = junk
    numbers = save(path, rows, style)
    with pytest.raises(InputError, match=f"row {numbers[row]}, column {NAMES[column]}:"):
        read_catalogue(path)


@pytest.mark.parametrize(
    ("start", "words"),
    [("-1,1", "time: -1 is before"), ("1,4", "spacecraft: 4 is not"), ("1,1.5", "spacecraft")],
)
def test_impossible_values(path, start, words):
    path.write_text(f"{HEADER}{start},0,0,0,0,0,0\n")
    with pytest.raises(InputError, match=f"row 2, column {words}"):
        read_catalogue(path)


def test_the_schedule_merges_sorts_and_stops_at_the_end(path):
    path.write_text(HEADER + "900,3,1,2,3,4,5,6\n30,2,1,2,3,4,5,6\n10,3,1,2,3,4,5,6\n")
    single = {"time": 20, "momentum": [1, 0, 0]}
    impacts = schedule(Scenario(duration=100, impacts=[single], meteoroids={"catalogue": path}))
    assert (list(impacts.time), list(impacts.spacecraft)) == ([10, 20, 30], [3, 1, 2])
    path.write_text(HEADER)
    assert len(schedule(Scenario(meteoroids={"catalogue": path})).time) == 0


def test_a_run_stores_its_impacts_and_notices_an_edited_catalogue(cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        'duration = 50\ndynamics.warmup = 400\nmeteoroids.catalogue = "hits.csv"\n'
    )
    for momentum in (1e-5, 2e-5):
        (tmp_path / "hits.csv").write_text(f"{HEADER}20,2,{momentum},0,0,0,0,0\n")
        arguments = (
            "run",
            tmp_path / "s.toml",
            "-o",
            tmp_path / "run",
            "--until",
            "dynamics",
            "--workers",
            1,
        )
        assert cli(*arguments).status == 0
        with xr.open_dataset(tmp_path / "run" / "dynamics.nc") as dynamics:
            assert dynamics.impact_momentum.values.tolist() == [[momentum, 0, 0]]
            pushed = dynamics.housing_velocity.sel(mosa="23", time=slice(19, 22))
            assert np.ptp(pushed.values) > 0.5 * momentum / 1500
    (tmp_path / "hits.csv").write_text(f"{HEADER}1e9,2,0,0,0,0,0,0\n")
    assert "no impact falls within the run" in cli(*arguments).err


@pytest.mark.parametrize("change", ["meteoroids.catalogue=hits.csv", "meteoroids.population=grun"])
def test_nothing_strikes_without_dynamics(cli, tmp_path, monkeypatch, change):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hits.csv").write_text(HEADER)
    outcome = cli("run", "-o", tmp_path / "run", "--set", "dynamics.solver=none", "--set", change)
    assert outcome.refused(change.partition("=")[0], "'none'")
