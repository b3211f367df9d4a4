"""The reader of OEM files, on ESA's files and on small ones made here."""

import codecs
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dragfree import InputError
from dragfree.orbits import oem
from dragfree.orbits.oem import read_constellation, read_oem

FIRST = datetime(2036, 2, 27, 12)


def place(day, craft):
    return [1.5e8 + 10 * day, 2.5e6 * craft, -0.125 * day]


def segment(days, craft=1, **changes):
    epochs = [(FIRST + timedelta(days=day)).isoformat() + ".250" for day in days]
    keys = {"CENTER_NAME": "SUN", "REF_FRAME": "EME2000", "TIME_SYSTEM": "TDB"}
    keys |= {"START_TIME": epochs[0], "STOP_TIME": epochs[-1]} | changes
    rows = [
        " ".join([epoch, *map(str, place(day, craft)), "1.0 2.0 3.0"]) for day, epoch in zip(days, epochs)
    ]
    return "\n".join(["META_START", *(f"{k} = {v}" for k, v in keys.items()), "META_STOP", "", *rows, ""])


def message(*segments):
    return "CCSDS_OEM_VERS = 2.0\nCOMMENT Größe\nORIGINATOR = test\n\n" + "".join(segments)


CLEAN = message(segment(range(5)), segment(range(4, 9)))


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oem")

    def write(content, name="one.oem"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return str(folder / name)

    return write


def assert_clean(ephemeris):
    np.testing.assert_array_equal(ephemeris.seconds_since((FIRST, 0.0)), 86400 * np.arange(9) + 0.25)
    np.testing.assert_array_equal(ephemeris.position, 1e3 * np.array([place(day, 1) for day in range(9)]))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-32"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r\n") + "\x1a",
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" ", "\t").replace("\n", "  \n\n"),
        CLEAN.replace("2036-02-27T", "2036-058T").replace(".250", ".25Z"),
        CLEAN + "COVARIANCE_START\nEPOCH = 2036-03-01T00:00:00\n1.0\n0.0 1.0\nCOVARIANCE_STOP\n",
        message(segment(range(5)), segment(range(5, 9))),
    ],
    ids=range(14),
)
def test_every_segment_is_read_however_the_file_was_saved(save, content):
    assert_clean(read_oem(save(content)))


@pytest.mark.parametrize("name", ["crema1-trailing", "crema2-leading-tcb", "mar-trailing-ccw"])
def test_every_epoch_of_esas_files_is_read(esa_orbits, name):
    files = esa_orbits(name)
    lines = Path(files[1]).read_text().splitlines()
    rows = {line.split()[0]: line.split()[1:4] for line in lines if line.startswith("20")}
    time, position, first, _ = read_constellation(files)
    np.testing.assert_allclose(position[:, 1] / 1e3, np.array(list(rows.values()), float), rtol=0, atol=1e-4)
    last = datetime.fromisoformat(max(rows)[:26])
    assert time[-1] == pytest.approx((last - first).total_seconds(), abs=1e-5)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "not an OEM file"),
        ('<?xml version="1.0"?><oem id="CCSDS_OEM_VERS"/>', "key-value notation"),
        (b"\x89HDF\r\n\x1a\n\0\0\0" + bytes(range(256)), "not a text file"),
        (CLEAN.encode("utf-16")[:-1], "cut-off utf-16"),
        (message(), "has 0 epochs"),
        (message(segment(range(5))), "has 5 epochs and needs 6"),
        (CLEAN[: CLEAN.rindex("2036")], "cut off at 2036-03-05T12:00:00, before STOP_TIME"),
        (CLEAN[:-14], "line 30: a row of 4 fields"),
        (CLEAN[: CLEAN.rindex("META_STOP")], "segment is cut off"),
        (CLEAN.replace("-0.25 ", "nan "), "line 15: a value is not finite"),
        (CLEAN.replace("-0.25 ", "-0,25 "), "line 15: .*'-0,25'"),
        (CLEAN.replace("02-29T", "02-30T"), "line 15: day is out of range"),
        (CLEAN.replace("02-29T", "02-26T"), "line 15: the epochs run backwards"),
        (CLEAN.replace("REF_FRAME = EME2000\n", ""), "has no REF_FRAME"),
        (CLEAN.replace("-0.5 ", "9.5 ", 1), "repeated with another position"),
        (message(segment(range(5)), segment(range(2, 9))), "segments overlap"),
        (message(segment(range(5)), segment(range(50, 59))), "46 days have no data"),
        (message(segment(range(5)), segment(range(4, 9), TIME_SYSTEM="TCB")), "TIME_SYSTEM changes"),
    ],
    ids=range(18),
)
def test_a_broken_file_is_refused_by_name_and_line(save, content, words):
    with pytest.raises(InputError, match=f"one.oem.*{words}"):
        read_oem(save(content))


def test_a_file_over_the_limit_is_refused_unread(tmp_path, monkeypatch):
    with (tmp_path / "big.oem").open("wb") as file:
        file.truncate(oem.SIZE_LIMIT + 1)
    monkeypatch.delattr(Path, "read_bytes")
    with pytest.raises(InputError, match="over the limit of 50 MB"):
        read_oem(tmp_path / "big.oem")


def test_a_file_cut_anywhere_is_refused_or_has_every_position(save):
    last_velocity = len(CLEAN) - len("3.0\n")
    for length in (*range(0, last_velocity, 11), *range(last_velocity - 60, last_velocity + 1)):
        with pytest.raises(InputError):
            read_oem(save(CLEAN[:length]))
    assert_clean(read_oem(save(CLEAN[: last_velocity + 1])))


@given(st.integers(0, len(CLEAN)), st.integers(0, 30), st.text("0123456789.-:T =\neEMTA_\0é", max_size=8))
def test_any_damage_gives_finite_increasing_orbits_or_an_input_error(save, at, lost, added):
    try:
        ephemeris = read_oem(save(CLEAN[:at] + added + CLEAN[at + lost :]))
    except InputError as error:
        assert "one.oem" in str(error) and "\n" not in str(error)
    else:
        assert np.isfinite(ephemeris.position).all()
        assert (np.diff(ephemeris.seconds_since((FIRST, 0.0))) > 0).all()


@pytest.mark.parametrize(
    ("third", "words"),
    [
        (segment(range(9), 3, REF_FRAME="ICRF"), "disagree in frame: REF_FRAME is EME2000 and ICRF"),
        (segment(range(9), 3, TIME_SYSTEM="TCB"), "disagree in time system: TIME_SYSTEM is TDB and TCB"),
        (segment(range(9), 3, CENTER_NAME="EARTH"), "disagree in centre"),
        (segment(range(8), 3), "disagree in span: .* to 2036-03-06T12:00:00 against .* to 2036-03-05T12"),
        (segment(range(1, 9), 3), "disagree in span"),
        (segment([0, 1, 2, 3, 5, 6, 7, 8], 3), "disagree in their epochs"),
        (segment(range(9), 1), "are the same file given twice"),
    ],
    ids=range(7),
)
def test_three_files_must_agree_and_differ(save, third, words):
    texts = (segment(range(9), 1), segment(range(9), 2), third)
    with pytest.raises(InputError, match=f"0.oem and .*2.oem {words}"):
        read_constellation([save(message(text), f"{i}.oem") for i, text in enumerate(texts)])


@pytest.mark.parametrize(
    ("key", "value"), [("TIME_SYSTEM", "UTC"), ("REF_FRAME", "ITRF2000"), ("CENTER_NAME", "EARTH")]
)
def test_other_frames_and_clocks_are_refused(save, key, value):
    files = [save(message(segment(range(9), craft, **{key: value})), f"{craft}.oem") for craft in (1, 2, 3)]
    with pytest.raises(InputError, match=f"{key} is {value}; it must be"):
        read_constellation(files)


def test_the_command_refuses_one_path_given_twice(cli, save, tmp_path):
    one, two = save(CLEAN), save(message(segment(range(9), 2)), "two.oem")
    outcome = cli("run", "-o", tmp_path / "out", "--set", f"orbits.files=[{one},{two},{two}]")
    assert outcome.refused("same file given twice") and not (tmp_path / "out").exists()
