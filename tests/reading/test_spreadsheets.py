"""Tables as people save them read as the clean file does; doubtful ones are refused by row and column."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dragfree.errors import InputError
from dragfree.reading import spreadsheets
from dragfree.reading.spreadsheets import read_table, write_table

UNITS = {"time": "s", "px": "N s"}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("sheets") / "table.csv"

    def call(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, UNITS, **options)

    return call


@pytest.mark.parametrize(
    "text",
    [
        "time,px\n2000.5,-0.25",
        "sep=;\ntime;px\n2000,5;-0,25\n",
        'time,px\n"2000,5","-0,25"\n',
        'time,px\n"2,000.50",-0.25\n',
        "time;px\n2.000,50;-2,5E-01\n",
        "time;px\n2\u00a0000,5;\u20130,25\n",
        "time;px\n2'000.5;-.25\n",
        "Time (s), P_x [N·s]\n 2000.5 , -0.25 \n",
        "time,px\ns,kg m/s\n2000.5,-0.25\n",
        "# px by time\nversion two, 2035\ntime (s),px (kg m/s),m2\n2000.5,-0.25,1\n",
        "time;px\n2000,5;-2.5e-1\n",
        "time,px\n-,-\n\uff12000.5,-0.25\n",
        "# time px\n2000.5   -0.25\n",
        "Columns are time and px\n\ntime,px\n2000.5,-0.25\n",
        "time,px\ntime,px\n# none yet\n2000.5,-0.25\n,\n",
        ",time,px,\n0,2000.5,-0.25,\n",
        "name,time,px\n#1,2000.5,-0.25\n",
        'note,time,px\n"two\nlines, and a comma",2000.5,-0.25\n',
        "time,px,note\n2000.5,-0.25\n",
        "time,px,px_error\n2000.5,-0.25,nan\n",
    ],
)
def test_spellings_of_one_row(read, text):
    assert {name: list(v) for name, v in read(text).columns.items()} == {"time": [2000.5], "px": [-0.25]}


@pytest.mark.parametrize(
    ("text", "value"),
    [("time,px\n1.234,1", 1.234), ("time;px\n1,234;1", 1.234), ("time\tpx\n1,234\t0,5", 1.234)],
)
def test_three_decimals_follow_the_rest_of_the_file(read, text, value):
    assert read(text).columns["time"] == [value]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no header row"),
        ("title\ntime,py\n1,2", "row 2: the header has no column px"),
        ("time,px,PX\n1,2,3", "row 1, column px: named twice"),
        ("time (km),px\n1,2", "row 1, column time: the unit 'km' cannot be converted to s"),
        ("time,px\nticks,N s\n1,2", "row 2, column time: the unit 'ticks' is not known"),
        ("time,px\n1,2\n\n3,", "row 4, column px: empty"),
        ("time,px\n1,2\n3", "row 3, column px: missing"),
        ("time,px,error\n1,2,3\n4,5", "row 3, column error: missing"),
        ("time,px\n1,5,2", "row 2, column 3: more cells"),
        ("time,px\n1,nan", "row 2, column px: 'nan' is not a number"),
        ("time,px\n1,1_0", "row 2, column px"),
        ("time,px\n1,1 2", "row 2, column px"),
        ("time,px\n1,10²", "row 2, column px"),
        ("time,px\n1,1e999", "row 2, column px: '1e999' is too large"),
        ("time,px\n#N/A,1", "row 2, column time"),
        ("time,px\n#VALUE!,1", "row 2, column time"),
        ("time,px\n####,1", "row 2, column time"),
        ("time;px\n2.000;0,5", "row 2, column time: '2.000' is ambiguous"),
        ("time;px\n2.000;1", "row 2, column time: '2.000' is ambiguous"),
        ("time\tpx\n2,000\t1", "row 2, column time: '2,000' is ambiguous"),
        ('time,px\n"2,000",0.5', "row 2, column time: '2,000' is ambiguous"),
        ("time;px\n1,5;2.5\n1;2,500", "row 3, column px: '2,500' is ambiguous"),
        ("1,2\n3,4\ntime,px\n", "row 1: numbers above the header"),
        ('time,px,note\n1,2,"open\n3,4,x\n', "row 2: broken quotation"),
        ("time,px," + "x" * 200_000 + "\n1,2,3,4", "row 2, column 4"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_refusals_name_the_place(read, text, words):
    with pytest.raises(InputError, match=r"table\.csv: ") as refused:
        read(text)
    assert words in str(refused.value)
    assert "\n" not in str(refused.value)


def test_optional_columns_and_later_checks(read):
    sheet = read("px,time,b\n\n1,2,3\n4,-5,6\n", optional={"a": "", "b": ""})
    assert list(sheet.columns) == ["time", "px", "b"]
    with pytest.raises(InputError, match="row 4, column time: -5 is early"):
        sheet.require("time", sheet.columns["time"] > 0, "is early")


def test_rows_and_marks_carry_across_batches(read, monkeypatch):
    monkeypatch.setattr(spreadsheets, "_BATCH", 3)
    rows = "".join(f"{i};0,5\n" for i in range(10))
    assert list(read("time;px\n" + rows).columns["time"]) == list(range(10))
    with pytest.raises(InputError, match="row 12, column px"):
        read("time;px\n" + rows + "1;1.500")


def test_size_limits_come_before_parsing(read, monkeypatch):
    assert spreadsheets.MOST_ROWS > 1_000_000
    monkeypatch.setattr(spreadsheets, "MOST_ROWS", 5)
    assert len(read("time,px\n" + "1,2\n" * 5).rows) == 5
    with pytest.raises(InputError, match="limit of 5 rows"):
        read("time,px\n" + "broken\n" * 6)


@given(st.text('0123456789,;.-e"\t\n #\u2212x', max_size=40) | st.text(max_size=20), st.sampled_from(",;\t "))
def test_any_text_gives_finite_numbers_or_a_refusal(read, text, delimiter):
    with contextlib.suppress(InputError):
        sheet = read(f"time{delimiter}px\n{text}")
        assert all(np.isfinite(v).all() and len(v) == len(sheet.rows) for v in sheet.columns.values())


def test_written_tables_read_back_exactly_and_keep_text_inert(tmp_path):
    values = np.random.default_rng(1).normal(size=50) * 10.0 ** np.arange(-25, 25)
    write_table(tmp_path / "a.csv", {"time": np.arange(50), "px": values, "note": ["=1+1, or so"] * 50})
    assert np.array_equal(read_table(tmp_path / "a.csv", UNITS).columns["px"], values)
    assert (tmp_path / "a.csv").read_text().splitlines()[1].endswith('"\'=1+1, or so"')
    with pytest.raises(InputError, match="missing"):
        write_table(tmp_path / "missing" / "a.csv", {"time": [1]})
