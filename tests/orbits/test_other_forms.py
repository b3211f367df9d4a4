"""STK's ephemerides, GMAT's reports, Horizons' vectors and columns with headings, of orbits known exactly."""

import json
import logging
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pytest
from scipy.constants import au
from scipy.spatial.transform import Rotation

from dragfree import InputError, Scenario
from dragfree.orbits.sources import load_orbits
from dragfree.scenario.model import Orbits
from dragfree.stages import orbits as stage
from tests.orbits.forms import DAY, FIRST, LISA, TO_ECLIPTIC, Burnt, Form, save, save_columns, save_oem

TIME, PROBES = DAY * np.arange(12), DAY * np.array([1.0, 3.3, 8.6])
FIRST_JULIAN = Decimal("2464751.0")  # FIRST, which is noon on 27 February 2036
CRAFT = (1, 2, 3)


def gregorian(time):
    return (FIRST + timedelta(seconds=time)).strftime("%d %b %Y %H:%M:%S.%f")[:-3]


def julian(time, digits):
    return round(FIRST_JULIAN + Decimal(time) / 86400, digits)


def numbers(values, separator=" "):
    return separator.join(f"{value:.16E}" for value in values)


def stk(craft, time=TIME, orbit=LISA, centre="Sun", width=6, km=1e-3, keys="", stamp=str):
    states = Form(centre=centre.upper(), system="UTC").states(orbit, craft, time) / km
    rows = [f"{stamp(t)} {numbers([*state, 0, 0, 0][:width])}" for t, state in zip(time.tolist(), states)]
    layout = {3: "Pos", 6: "PosVel", 9: "PosVelAcc"}[width]
    return (
        f"stk.v.12.0\n# WrittenBy test\nBEGIN Ephemeris\n\tScenarioEpoch\t{gregorian(0)}\n"
        f"CentralBody {centre}\nCoordinateSystem ICRF\n{keys}\nEphemerisTime{layout}\n\n"
        + "\n".join(rows)
        + "\n\nEND Ephemeris\n"
    )


def gmat(crafts, frame="SunMJ2000Ec.", clock="UTCGregorian", width=6, separator="   "):
    system, ahead = clock[:3].replace("TTM", "TT"), 0.0
    if clock.startswith("A1"):
        system, ahead = "TAI", 0.0343817
    form = Form(
        centre={"Sun": "SUN", "SSB": "SSB"}.get(frame[:3], "EARTH"),
        frame="ECLIPTIC" if "Ec" in frame else "ICRF",
        system=system,
    )
    names = [f"Sat{n}.{frame}{name}" for n in crafts for name in ("X", "Y", "Z", "VX", "VY", "VZ")[:width]]
    lines = [separator.join([f"Sat{crafts[0]}.{clock}", *names, "Sat1.Sun.RMAG"])]
    for time, state in zip(TIME, np.hstack([form.states(LISA, n, TIME)[:, :width] for n in crafts])):
        epoch = gregorian(time) if "Greg" in clock else julian(time + ahead, 13) - 2430000
        lines.append(f"{epoch}{separator}{numbers([*state, 1.5e8], separator)}")
    return "\n".join([*lines[:5], lines[0], *lines[4:], ""])


def horizons(craft, centre="Sun (10)", units="KM-S", ecliptic=True, commas=True, clock="TDB", width=6):
    form = Form(
        centre={"Sun": "SUN", "Ear": "EARTH"}.get(centre[:3], "SSB"), system=clock.replace("UT", "UTC")
    )
    axes = Rotation.from_euler("x", 84381.448 / 3600 * ecliptic, degrees=True).as_matrix()
    states = form.states(LISA, craft, TIME).reshape(-1, 2, 3) @ axes / (au / 1e3 if "AU" in units else 1)
    states = (states * [[1], [DAY if "-D" in units else 1]]).reshape(-1, 6)[:, :width]
    names, stars, rows = ["X", "Y", "Z", "VX", "VY", "VZ"][:width], "*" * 79, []
    for time, state in zip(TIME, states):
        date = (FIRST + timedelta(seconds=time)).strftime("A.D. %Y-%b-%d %H:%M:%S.0000")
        labelled = [f"{name:<2}={value: .15E}" + "\n" * (name == "Z") for name, value in zip(names, state)]
        rows.append(
            f"{julian(time, 9)}, {date}, {numbers(state, ', ')},"
            if commas
            else f"{julian(time, 9)} = {date} {clock} \n " + " ".join(labelled)
        )
    headings = f"JD{clock}, Calendar Date ({clock}), {', '.join(names)},"
    return "\n".join(
        [
            f"{stars}\nTarget body name: LISA {craft} (-99{4 - craft})   {{source: test}}",
            f"Center body name: {centre}      {{source: DE441}}\nCenter-site name: BODY CENTER\n{stars}",
            f"Output units    : {units}\nOutput type     : GEOMETRIC cartesian states",
            f"Reference frame : {'Ecliptic of J2000.0' if ecliptic else 'ICRF'}\n{stars}",
            headings if commas else f"JD{clock}\n   X   Y   Z\n  {' '.join(names[3:])}",
            *[stars, "$$SOE", *rows, "$$EOE", stars, "JDTDB    Julian Day Number\n  X   X-component (km)"],
        ]
    )


def columns(craft, heading, time=TIME, seconds=1.0, metres=1e3, speed=None, stamp=repr, order=slice(None)):
    position, velocity, _ = (each[:, craft - 1] @ TO_ECLIPTIC for each in LISA.motion(time))
    state = np.hstack([position[:, order] / metres, *([velocity / speed] if speed else [])])
    stamps = [f"{stamp(t / seconds)} " if seconds else "" for t in time.tolist()]
    return "\n".join([heading, *(f"{t}{numbers(row)}" for t, row in zip(stamps, state)), ""])


def read(folder, contents, **settings):
    contents = [contents(craft) for craft in CRAFT] if callable(contents) else [contents]
    return load_orbits(Orbits(**save(folder, *contents), **settings))


def assert_is_lisa(orbits, tolerance=0.1):
    for ours, exact, scale in zip(orbits.motion(PROBES), LISA.motion(PROBES), (1, 1e-4)):
        np.testing.assert_allclose(ours, exact, rtol=0, atol=scale * tolerance)


DATED = {
    "stk": (stk, "UTC"),
    "stk in km": (lambda n: stk(n, km=1, width=9, keys="DistanceUnit Kilometers"), "UTC"),
    "stk of positions from the Earth": (lambda n: stk(n, centre="Earth", width=3), "UTC"),
    "stk with dates": (lambda n: stk(n, keys="TimeFormat UTCG", stamp=gregorian), "UTC"),
    "stk in days": (lambda n: stk(n, keys="timeformat epday", stamp=lambda t: t / DAY), "UTC"),
    "gmat": (lambda n: gmat([n], width=3), "UTC"),
    "gmat in its default frame": (lambda n: gmat([n], "", "A1ModJulian"), "TAI"),
    "gmat of all three": (gmat([2, 3, 1], "SSBICRF.", "TDBModJulian", separator=","), "TDB"),
    "horizons": (lambda n: horizons(n, units="AU-D"), "TDB"),
    "horizons with labels": (lambda n: horizons(n, "Earth (399)", "KM-D", False, False, "UT"), "UTC"),
    "horizons of positions": (lambda n: horizons(n, "Solar System Barycenter (0)", width=3), "TDB"),
    "horizons as JSON": (lambda n: json.dumps({"source": "NASA/JPL Horizons", "result": horizons(n)}), "TDB"),
    "horizons from a web page": (lambda n: horizons(n).replace(" ", "\u00a0"), "TDB"),
    "horizons of all three": ("\n".join(horizons(n, commas=False) for n in (3, 1, 2)), "TDB"),
    "mixed": (
        lambda n: [
            stk(1),
            gmat([2], "SunICRF."),
            Form().message(Form(system="UTC", frame="ICRF").segment(3, TIME)),
        ][n - 1],
        "UTC",
    ),
}


@pytest.mark.parametrize("name", DATED)
def test_stated_centres_axes_units_and_time_scales_are_honoured(tmp_path, name):
    contents, system = DATED[name]
    orbits = read(tmp_path, contents)
    assert_is_lisa(orbits)
    assert orbits.first_epoch == f"2036-02-27T12:00:00 {system}"


@pytest.mark.parametrize(
    ("write", "old", "new", "words"),
    [
        (stk, "CoordinateSystem ICRF", "", "has no CoordinateSystem"),
        (stk, "ICRF", "Fixed", "CoordinateSystem is Fixed"),
        (stk, "CentralBody Sun", "", "has no CentralBody"),
        (stk, "ICRF", "J2000\nCoordinateSystemEpoch 1 Jan 2036 00:00:00", "Epoch is not J2000"),
        (stk, "ICRF", "ICRF\nDistanceUnit Feet", "DistanceUnit is Feet"),
        (stk, "ICRF", "ICRF\nTimeScale TDB", "TimeScale is TDB"),
        (stk, "ScenarioEpoch", "#", "no ScenarioEpoch"),
        (stk, "TimePosVel", "LLATimePosVel", "layout is EphemerisLLATimePosVel"),
        (stk, "END Ephemeris", "", "cut off"),
        (stk, "\n86400.0 ", "\n", "line 11: a row of 6 fields"),
        (stk, "\n86400.0 ", "\nnan ", "line 11: the time is not within"),
        (lambda n: gmat([n]), "SunMJ2000Ec", "MyFrame", "MyFrame tells no centre and axes"),
        (lambda n: gmat([n]), "UTCGregorian", "GPSGregorian", "has no dates"),
        (lambda n: gmat([n]), "Ec.Z", "Eq.Z", "X, Y and Z in one coordinate system"),
        (lambda n: gmat([n]), "28 Feb 2036 12:00:00.000", "", "line 3: a row has 7 fields"),
        (lambda n: gmat([n]), "28 Feb", "28 Fév", "line 3"),
        (horizons, "Sun (10)", "Earth-Moon Barycenter (3)", "is Earth-Moon Barycenter"),
        (horizons, "BODY CENTER", "Goldstone", "is Goldstone"),
        (horizons, "GEOMETRIC", "ASTROMETRIC", "is ASTROMETRIC"),
        (horizons, "Ecliptic of J2000.0", "FK4/B1950.0", "is FK4/B1950.0"),
        (horizons, "Output units", "Units", "has no 'Output units'"),
        (horizons, " X, Y, Z,", " EC, QR, IN,", "table of vectors"),
        (horizons, "$$EOE", "", "cut off"),
        (horizons, "Feb-28", "Feb-29", "line 14: the Julian date"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(tmp_path, write, old, new, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, lambda craft: write(craft).replace(old, new))


def test_a_setting_that_contradicts_a_dated_file_is_refused(tmp_path):
    assert_is_lisa(read(tmp_path, horizons, unit="km", axes="ecliptic"))
    with pytest.raises(InputError, match=r"orbits\.unit: is 'km', but .* has 'm'"):
        read(tmp_path, stk, unit="km")
    with pytest.raises(InputError, match=r"orbits\.axes: is 'icrs', but .* has 'ecliptic'"):
        read(tmp_path, horizons, axes="icrs")


@pytest.mark.parametrize(("clock", "seconds"), [("ElapsedSecs", 1), ("A1ModJulian", DAY)])
@pytest.mark.parametrize("frame", ["SunMJ2000Ec", "Mine"])
def test_reports_of_gmat_that_were_read_as_plain_columns_still_are(tmp_path, clock, seconds, frame):
    def write(craft):
        return columns(
            craft,
            f"Sat.{clock} Sat.{frame}.X Sat.{frame}.Y Sat.{frame}.Z",
            seconds=seconds,
            stamp=lambda t: t + 34751,
        )

    orbits = read(tmp_path, write, unit="km", axes="ecliptic", step=DAY)
    assert_is_lisa(orbits)
    assert orbits.ephemeris.clocks[-1].reading(0) == 0
    with pytest.raises(InputError, match=r"orbits\.axes"):
        read(tmp_path, write, **({} if frame == "Mine" else {"axes": "icrs"}))


@pytest.mark.parametrize(
    "write",
    [stk, horizons, lambda n: gmat([n]), lambda n: columns(n, "t (s) x y z (km) vx vy vz", speed=1e3)],
)
def test_any_damage_gives_finite_orbits_or_an_input_error(tmp_path, write):
    random, (text, *others), refused = np.random.default_rng(1), map(write, CRAFT), 0
    for _ in range(40):
        at = random.integers(400 if random.random() < 0.5 else len(text))
        damaged = (
            text[:at] + random.choice(["", "\n", " nan ", "-", "e9", ","]) + text[at + random.integers(30) :]
        )
        try:
            orbits = load_orbits(Orbits(**save(tmp_path, damaged, *others), axes="ecliptic" * (write != stk)))
            assert np.isfinite(orbits.during(DAY, 2 * DAY).motion(PROBES)).all()
        except InputError:
            refused += 1
    assert 10 < refused < 40


def test_columns_of_text_are_passed_over_unless_they_hold_the_dates(tmp_path):
    def write(heading, craft):
        return columns(craft, heading, stamp=lambda t: f"{t} 2036-03-01T00:00:00")

    assert_is_lisa(read(tmp_path, lambda n: write("t (s) created x y z (km)", n), axes="ecliptic"))
    with pytest.raises(InputError, match=r"line 2: .* column 2; for dates"):
        read(tmp_path, lambda n: write("row date x y z", n), axes="ecliptic", **STATED)


def test_no_spline_crosses_a_boundary_of_stk(tmp_path):
    keys = f"BEGIN SegmentBoundaryTimes\n0.0\n{9 * DAY}\nEND SegmentBoundaryTimes"
    orbits = read(tmp_path, lambda n: stk(n, DAY * np.arange(19), Burnt(9 * DAY), width=3, keys=keys))
    assert_is_lisa(orbits.during(0, 9 * DAY))
    with pytest.raises(InputError, match=r"spacecraft 2 has a manoeuvre of 0\.5 m/s at 777600 s"):
        orbits.during(8 * DAY, 10 * DAY)


def test_rows_of_an_oem_may_have_accelerations_or_not(tmp_path):
    def segments(craft):
        lines = Form().segment(craft, TIME).split("\n")
        return ["\n".join(line + " 0 0 0" * (i % 3 == 0 and line[:1] == "2") for i, line in enumerate(lines))]

    assert_is_lisa(load_orbits(Orbits(**save_oem(tmp_path, segments))))


@pytest.mark.parametrize(
    ("frame", "epoch", "fits"),
    [
        ("EME2000", "2000-01-01T11:58:55.816", True),
        ("ICRF", "2036-01-01T00:00:00", True),
        ("ECLIPTIC", "2036-01-01T00:00:00", False),
        ("EME2000", "1950-01-01T00:00:00", False),
    ],
)
def test_axes_of_another_date_are_refused_and_their_runs_are_stale(tmp_path, frame, epoch, fits):
    form = Form(frame=frame)
    scenario = Scenario(orbits=save_oem(tmp_path, lambda n: [form.segment(n, TIME, REF_FRAME_EPOCH=epoch)]))
    assert (stage.revision(scenario) < 3) == fits
    if fits:
        assert_is_lisa(load_orbits(scenario.orbits))
    else:
        with pytest.raises(InputError, match=f"REF_FRAME_EPOCH = {epoch} is not J2000"):
            load_orbits(scenario.orbits)


STATED = {"unit": "km", "step": DAY}
ECSV = "\n".join(
    [
        "# %ECSV 1.0\n# ---\n# datatype:",
        *(
            f"# - {{name: {name}, unit: {unit}, datatype: float64}}"
            for name, unit in zip("txyz", ("d", *["AU"] * 3))
        ),
        "t x y z",
    ]
)
UNEVEN = TIME + 9000 * np.sin(np.arange(12))


@pytest.mark.parametrize(
    ("heading", "how", "settings"),
    [
        ("# t(s) x y z (km) vx vy vz (km/s); Sun, ecliptic", {"speed": 1e3}, {}),
        ("", {"speed": au / DAY, "seconds": DAY}, STATED),
        ("", {"speed": 1.0, "seconds": None}, STATED),
        ("A title\n\ntime [h],x [Gm],y [Gm],z [Gm]", {"seconds": 3600, "metres": 1e9, "time": UNEVEN}, {}),
        ("t_s x_km y_km z_km vx_km_s vy_km_s vz_km_s", {"speed": 1e3}, {}),
        ("# t x y z\n# min au au au", {"seconds": 60, "metres": au}, {}),
        ("# Time in hours, since launch\n# t x y z (km)", {"seconds": 3600}, {}),
        (ECSV, {"seconds": DAY, "metres": au}, {}),
        ("% time: TDB\n% t in UTC or TCB\n% x: towards the equinox\n% made by A. N.\n% t x y z", {}, STATED),
        ("MJD Z Y X", {"seconds": DAY, "order": slice(None, None, -1)}, {"unit": "km"}),
        ("t (yr) x y z", {"seconds": 365.25 * DAY, "stamp": lambda t: f"{2036 + t:.6f}"}, STATED),
        (",x,y,z", {"time": 1e5 * np.arange(12), "seconds": 1e5}, {"unit": "km", "step": 1e5}),
    ],
)
def test_columns_are_read_by_their_headings(tmp_path, heading, how, settings):
    assert_is_lisa(read(tmp_path, lambda n: columns(n, heading, **how), axes="ecliptic", **settings))


def test_one_file_may_name_the_states_of_all_three(tmp_path):
    names = [f"{name}{craft}" for craft in (3, 1, 2) for name in ("x", "y", "z", "vx", "vy", "vz")]
    states = np.hstack([TIME[:, None], *(Form().states(LISA, craft, TIME) for craft in (3, 1, 2))])
    text = "\n".join([",".join(["t (s)", *names]), *(numbers(row, ",") for row in states)])
    assert_is_lisa(read(tmp_path, text, axes="icrs", unit="km"))


@pytest.mark.parametrize("heading", ["# t(s) x y z", ""])
def test_files_whose_times_differ_are_put_on_one_clock_and_their_runs_are_stale(tmp_path, heading):
    for delay, revised in ((60, True), (0, False)):
        files = save(tmp_path, *(columns(n, heading, TIME + delay * (n == 2)) for n in CRAFT))
        scenario = Scenario(orbits=files | STATED | {"axes": "ecliptic"})
        assert_is_lisa(load_orbits(scenario.orbits))
        assert (stage.revision(scenario) == 3) == revised


@pytest.mark.parametrize(
    ("heading", "how", "settings", "words"),
    [
        ("t (s) x y z", {"time": TIME / 0.864}, STATED, r"step: is 86400 s, but .* are 100000 s apart"),
        ("", {"time": TIME / 0.864}, STATED, r"step: is 86400 s, but .* are 100000 apart"),
        ("t (h) x y z", {"seconds": DAY}, STATED, "are 1 h apart"),
        ("", {"time": TIME + 60 * (TIME == 5 * DAY)}, STATED, "are 86340 to 86460 apart"),
        ("", {"time": TIME / 0.864, "seconds": None, "speed": 1e3}, STATED, r"velocities.* orbits\.step"),
        ("t x y z vx vy vz (m/s)", {"speed": 1e3}, STATED, "are not those of the positions"),
        ("t x y z (m)", {}, STATED, r"orbits\.unit: is 'km', but .* has 'm'"),
        ("t x y z (km)", {}, {}, r"set orbits\.step"),
    ],
)
def test_columns_that_contradict_their_settings_are_refused(tmp_path, heading, how, settings, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, lambda n: columns(n, heading, **how), axes="ecliptic", **settings)


def test_settings_that_no_column_can_confirm_are_warned_of(tmp_path, caplog):
    def warnings(settings):
        caplog.clear()
        with caplog.at_level(logging.WARNING, "dragfree"):
            stage.layout(Scenario(orbits=settings))
        return caplog.text

    settings = save_columns(tmp_path, LISA, 1e5, 12)
    assert not warnings(settings)
    assert "1.34 times the Sun's pull" in warnings(settings | {"step": DAY})
    settings["files"][0].write_text("# ICRF\n" + settings["files"][0].read_text())
    assert "speaks of icrs axes" in warnings(settings)
