"""Units are taken from wherever a table states them, and columns from a setting where it names none."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.table import QTable
from astropy.time import Time, TimeDelta

from dragfree.errors import InputError
from dragfree.reading.columns import Stated
from dragfree.reading.spectra import read_spectrum
from dragfree.reading.spreadsheets import read_table

ROWS = "2 3\n4 5\n"
MILLI_PICO = [[2e-3, 4e-3], [3e-12, 5e-12]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def spectrum(path, text=None, headings=()):
    if text is not None:
        path.write_text(text, "utf-8")
    return read_spectrum(path, "m", Stated("its.columns", headings))


def assert_reads(path, text=None, headings=(), expected=MILLI_PICO):
    np.testing.assert_allclose(spectrum(path, text, headings), expected, rtol=1e-14, atol=0)


@pytest.mark.parametrize(
    "text",
    [
        "# f [mHz] asd [pm / sqrt(Hz)] err [pm / sqrt(Hz)]\n2 3 9\n4 5 9\n",
        "lower bound  Frequency (mHz)  upper bound  ASD (pm/√Hz)\n9 2 9 3\n9 4 9 5\n",
        "f (mHz) asd (pm/rtHz) lower bound\n2 3 9\n4 5 9\n",
        "% f/mHz asd/pm/rtHz err\n2 3 9\n4 5 9\n",
        "f [mHz]\t\tasd [pm/rtHz]\terr\n2\t3\t9\n4\t5\t9\n",
        "# Columns: freq_mHz asd_pm_per_rtHz\n2,3\n4,5\n",
        "#\u00a0f\u00a0[mHz]\u00a0asd\u00a0[pm/rtHz]\n" + ROWS,
        "frequency mHz asd pm/rtHz\n" + ROWS,
        "# Units: mHz, pm/sqrt(Hz)\nf asd\n" + ROWS,
        "# Frequencies are in mHz, and the ASD is in pm/sqrt(Hz).\nf asd\n" + ROWS,
        "# frequency_unit = mHz\n# asd units: 1e-12 m/sqrt(Hz)\nf asd\n" + ROWS,
        "| **f** (mHz) | `asd` (pm/√Hz) |\n|---:|:---|\n| 2 | 3 |\n| 4 | 5 |\n",
        "Here:\n```text\nf [mHz],asd [pm/rtHz]\n2,3\n4,5\n```\nIs that right?\n",
        "f [mHz] asd [pm/rtHz]\n0.2D+01 3 # a line\n# f [mHz] asd [pm/rtHz]\n4 5\n",
    ],
)
def test_units_and_headings_in_text(path, text):
    assert_reads(path, text)


@pytest.mark.parametrize(
    "remark",
    [
        "A list",
        "Hits",
        "frequency: 5 mHz",
        "corner frequency [mHz] = 2",
        "1 2",
        "asd in a quiet run",
        "f (log)",
    ],
)
def test_other_remarks_change_nothing(path, remark):
    assert_reads(path, f"# {remark}\nf asd\n# {remark}\n{ROWS}", expected=[[2, 4], [3, 5]])


@pytest.mark.parametrize(
    ("text", "headings", "words"),
    [
        (
            "f [Hz] asd\n# [mHz] -\n" + ROWS,
            (),
            "row 2, column frequency: the unit '.mHz.' contradicts 'Hz' in row 1",
        ),
        (
            "f asd\n2 3\n# f [mHz] asd\n4 5\n",
            (),
            "row 3, column frequency: .* contradicts 'Hz' in the rows above",
        ),
        ("f [mHz],asd\n2,3\nf [MHz],asd\n4,5\n", (), "contradicts"),
        ("f asd\n# MHZ PM/RTHZ\n" + ROWS, (), "the unit 'MHZ' is not known"),
        ("# asd in m/s^2/sqrt(Hz)\nf asd\n" + ROWS, (), "row 1, column asd: .* cannot be converted"),
        (
            "# made from the frequency in mHz\nf asd\n" + ROWS,
            (),
            "may or may not mean that frequency is in mHz",
        ),
        ("f asd\n# mHz pm Hz^-1/2\n" + ROWS, (), "row 2 has units that do not line up"),
        ("f lower bound asd upper bound\n2 9 3 9\n", (), "6 words for 4 columns.* its.columns"),
        ("```\nf asd\n2 3\n```\n4 5\n", (), "row 4"),
        ("# %ECSV 1.0\n# datatype: [\nf asd\n" + ROWS, (), "ECSV header"),
        (ROWS, (), r'its.columns, as \["frequency \[Hz\]", "asd \[m/sqrt\(Hz\)\]"\]'),
        ("# asd against frequency\n2 3 9\n", (), "no header row"),
        (ROWS, ["frequency", "level"], "its.columns has no column asd"),
        (ROWS, ["frequency", "-", "asd"], "row 1 has 2 cells, and its.columns names 3"),
        ("2 3 9\n", ["frequency", "asd"], "row 1 has 3 cells"),
        ("1 nan\n" + ROWS, ["frequency", "asd"], "row 1, column asd: 'nan' is not a number"),
        ("f,psd\n2,3\n4,5\n", ["frequency", "asd"], "column 2 is psd in the file, but asd in its.columns"),
        ("nu [mHz],level\n2,3\n4,5\n", ["frequency [Hz]", "asd"], "contradicts 'Hz' in its.columns"),
        ("nu [mHz] noise level\n" + ROWS, ["frequency", "asd"], "may or may not mean"),
    ],
)
def test_doubts_and_contradictions_are_refused(path, text, headings, words):
    with pytest.raises(InputError, match=words):
        spectrum(path, text, headings)


def test_stated_columns_replace_names_but_not_units(path):
    assert_reads(path, "Run 7\n9;3;2\n9;5;4\n", ["-", "asd [pm/rtHz]", "frequency [mHz]"])
    assert_reads(path, "| nu [mHz] | level |\n|---|---|\n| 2 | 3 |\n| 4 | 5 |\n", ["f", "asd [pm/rtHz]"])
    assert_reads(path, "# nu_mHz level\n# - [pm/rtHz]\n" + ROWS, ["f", "asd"])


def test_astropys_own_files(path):
    table = QTable({"asd": [3, 5] * u.pm / u.Hz**0.5, "note": ["a b", "c"], "frequency": [2, 4] * u.mHz})
    table["asd"].info.description = "a level, in: units"
    for options in (
        {"format": "ascii.ecsv"},
        {"format": "ascii.ecsv", "delimiter": ","},
        {"format": "hdf5", "path": "noise", "serialize_meta": True},
    ):
        table.write(path, overwrite=True, **options)
        assert_reads(path)
    QTable({"time": TimeDelta([0.5], format="jd"), "n": [1]}).write(path, format="ascii.ecsv", overwrite=True)
    assert read_table(path, {"time": "s", "n": ""}).columns["time"] == [43200]
    QTable({"time": Time([6e4], format="mjd"), "n": [1]}).write(path, format="ascii.ecsv", overwrite=True)
    with pytest.raises(InputError, match="Time as mjd"):
        read_table(path, {"time": "s", "n": ""})


def test_numpys_files(tmp_path):
    path, headings = tmp_path / "a.npy", ["f [mHz]", "asd [pm/rtHz]", "-"]
    rows = np.array([[2, 3, 9], [4, 5, 9]])
    for array in (rows, rows.T.astype(">f4")):
        np.save(path, array)
        assert_reads(path, headings=headings)
        with pytest.raises(InputError, match=r"names no column frequency, asd.* its\.columns"):
            spectrum(path)
    np.save(path, np.rec.fromarrays(rows.T, names=headings))
    assert_reads(path)
    for array, words in (
        (rows * np.nan, "row 1, column frequency: nan is not finite"),
        (rows * 1j, "one real number"),
        (rows.astype(object), "more than numbers"),
        (rows[0], "needs rows and columns"),
        (np.ones((5, 4)), "3 columns are stated"),
    ):
        np.save(path, array)
        with pytest.raises(InputError, match=words):
            spectrum(path, headings=headings)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="damaged"):
        spectrum(path, headings=headings)


def test_series_as_gwpy_writes_them(path):
    def write(name, values, **attrs):
        with h5py.File(path, "w") as file:
            file.create_dataset(name, data=values).attrs.update({"xunit": "mHz", **attrs})

    write("asd", [9, 3, 5], x0=0.0, dx=2.0, unit="pm / Hz(1/2)")
    assert_reads(path)
    write("L1:NOISE", [9, 25], xindex=[2, 4], unit="pm2 / Hz")
    assert_reads(path)
    write("L1:NOISE", [3, 5], x0=2.0, dx=2.0, unit="")
    assert_reads(path, headings=["frequency", "asd [pm/rtHz]"])
    with pytest.raises(InputError, match="names no column asd"):
        spectrum(path)
    write("asd", [3, 5], x0=2.0, dx=2.0, unit="1 / Hz(1/2)")
    with pytest.raises(InputError, match="cannot be converted"):
        spectrum(path)


def test_a_dataset_of_xarray(path):
    frequency = ("frequency", [2, 4], {"units": "mHz"})
    noise = xr.Dataset({"asd": ("frequency", [3, 5], {"units": "pm Hz-1/2"})}, {"frequency": frequency})
    noise.to_netcdf(path, engine="h5netcdf")
    assert_reads(path)


def test_a_table_in_the_expected_units_needs_no_astropy(path):
    path.write_text("# Measured in the laboratory\nFrequency (Hz) ASD (m/√Hz)\n" + ROWS, "utf-8")
    read = f"from dragfree.reading.spectra import *; read_spectrum({str(path)!r}, 'm')"
    subprocess.run(
        [sys.executable, "-c", f"import sys; {read}; assert 'astropy' not in sys.modules"], check=True
    )
