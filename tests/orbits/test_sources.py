"""Orbits from models and from files, which must be the same under every release of lisaorbits."""

import shutil
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.constants import au, c

from dragfree import InputError, Scenario
from dragfree.orbits.clocks import oem_clocks
from dragfree.orbits.sources import file_clocks, load_orbits
from dragfree.orbits.trajectories import ECLIPTIC_FROM_ICRS
from dragfree.scenario.model import Orbits
from dragfree.stages import orbits as orbits_stage
from dragfree.stages.memory import simulate
from tests.orbits.forms import DAY, LISA, Form, save, save_columns, save_hdf5

PEER = Path(__file__).parents[1] / "data" / "peer"


@pytest.mark.parametrize("version", [2, 3])
def test_files_of_either_release_give_the_model_that_wrote_them(version):
    settings = Orbits(files=[PEER / f"orbits-{version}.h5"])
    read, model, time = load_orbits(settings), load_orbits(Orbits()), np.linspace(0, 4.5e5, 23)
    for ours, theirs, tolerance in zip(read.motion(time), model.motion(1e5 + time), (0.1, 1e-5, 1e-9)):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance)
    np.testing.assert_allclose(
        read.light_travel_time(time), model.light_travel_time(1e5 + time), atol=1e-9, rtol=0
    )
    assert read.span == 4.5e5 and [clock.reading(7) for clock in file_clocks(settings)] == [1e5 + 7]


@pytest.mark.parametrize("model", ["keplerian", "equal-arm"])
def test_models_circle_the_sun_in_the_ecliptic_with_icrs_axes(model):
    orbits, time = load_orbits(Orbits(model=model, arm_length=3e9)), np.linspace(0, 3e7, 13)
    centre = orbits.motion(time)[0].mean(axis=1)
    obliquity = np.radians(23.43928)
    assert np.abs(centre @ [0, -np.sin(obliquity), np.cos(obliquity)]).max() < 2e-4 * au
    np.testing.assert_allclose(np.linalg.norm(centre, axis=1), au, rtol=2e-4)
    np.testing.assert_allclose(orbits.light_travel_time(time), 3e9 / c, rtol=0.01)


@pytest.mark.filterwarnings("ignore:The following constants")
@pytest.mark.parametrize("length", [1e8, 2.5e9, 5.5e9])
@pytest.mark.parametrize(("model", "name"), [("keplerian", "Keplerian"), ("equal-arm", "EqualArmlength")])
def test_models_and_their_light_travel_times_are_those_of_lisaorbits(model, name, length):
    import lisaorbits

    ours, theirs = (
        load_orbits(Orbits(model=model, arm_length=length)),
        getattr(lisaorbits, f"{name}Orbits")(length),
    )
    axes = ECLIPTIC_FROM_ICRS if lisaorbits.__version__ < "3" else np.eye(3)
    time = np.linspace(-1e5, 1e8, 57)
    methods = (theirs.compute_position, theirs.compute_velocity, theirs.compute_acceleration)
    for values, method, tolerance in zip(ours.motion(time), methods, (2e-3, 1e-9, 1e-15)):
        np.testing.assert_allclose(values, method(time) @ axes, rtol=0, atol=tolerance)
    delays = theirs.compute_ltt(time, np.array([12, 23, 31, 13, 32, 21]))
    np.testing.assert_allclose(ours.light_travel_time(time), delays, rtol=0, atol=1e-11)


def test_the_ecliptic_is_that_of_erfa():
    import erfa

    np.testing.assert_allclose(ECLIPTIC_FROM_ICRS, erfa.ecm06(2451545.0, 0.0), atol=1e-15)


def test_the_last_segment_of_an_oem_file_is_flown(esa_orbits):
    files = esa_orbits("crema2-leading-tcb")
    orbits = load_orbits(Orbits(files=files))
    position, velocity, _ = orbits.motion(np.array([orbits.span]))
    for craft, file in enumerate(files):
        row = 1e3 * np.array(Path(file).read_text().split()[-9:-3], dtype=float)
        np.testing.assert_allclose(position[0, craft], row[:3], rtol=0, atol=0.01)
        np.testing.assert_allclose(velocity[0, craft], row[3:], rtol=0, atol=0.01)


@pytest.mark.parametrize(("step", "size"), [(1.0, 30001), (100.0, 1237), (3e3, 8), (1.5e4, 30)])
def test_a_densely_sampled_file_gives_smooth_orbits_up_to_its_ends(tmp_path, step, size):
    scenario = Scenario(start=0, duration=step * (size - 1))
    with h5py.File(tmp_path / "dense.h5", "w") as file:
        file.attrs.update(t0=0.0, dt=step, version="3.1.0")
        file["tcb/x"] = load_orbits(scenario.orbits).motion(step * np.arange(size))[0]
    read = simulate(scenario.replace({"orbits.files": [tmp_path / "dense.h5"]}), "frames")
    exact = simulate(scenario, "frames")
    delays = [each["orbits"].light_travel_time for each in (read, exact)]
    np.testing.assert_allclose(*delays, rtol=0, atol=1e-9)
    turning = [each["frames"].angular_acceleration for each in (read, exact)]
    np.testing.assert_allclose(*turning, rtol=0, atol=1e-4 * float(abs(turning[1]).max()))


def replace_positions(change):
    def how(file):
        file["tcb/x"] = change(file.pop("tcb/x")[:])

    return how


@pytest.mark.parametrize(
    ("how", "words"),
    [
        (lambda file: file.pop("tcb/x"), "holds no orbits of LISA Orbits or Mojito"),
        (lambda file: file.attrs.pop("version"), "set orbits.axes"),
        (lambda file: file.attrs.pop("dt"), "set orbits.step"),
        (lambda file: file.attrs.update(dt=-1.0), "dt must be positive"),
        (lambda file: file.attrs.update(dt=1e12), r"no longer than 4e\+09 s"),
        (lambda file: file.attrs.update(t0=np.inf), "not finite"),
        (lambda file: file.attrs.update(dt=1e4), "outside the orbits, which end at 90000 s"),
        (replace_positions(lambda x: x[:5]), "at least 6 epochs"),
        (replace_positions(lambda x: x[:, :2]), "three spacecraft"),
        (replace_positions(lambda x: x * np.nan), "not finite"),
        (replace_positions(lambda x: x / 1e3), "Do the files belong together"),
        (replace_positions(lambda x: x[:, [0, 1, 1]]), "Do the files belong together"),
    ],
)
def test_a_bad_hdf5_file_is_refused(tmp_path, how, words):
    path = shutil.copy(PEER / "orbits-3.h5", tmp_path / "orbits.h5")
    with h5py.File(path, "a") as file:
        how(file)
    with pytest.raises(InputError, match=words):
        orbits_stage.layout(Scenario(orbits={"files": [path]}))


def test_a_refusal_names_the_true_cause(tmp_path):
    whole = (PEER / "orbits-2.h5").read_bytes()
    for contents, words in (
        ([whole[:-100]], "cut off"),
        ([whole] * 3, "give it alone"),
        ([Form().message(Form().segment(1, DAY * np.arange(9)))], "holds 1 spacecraft"),
        ([b"PK\3\4\0\0\0\1"], "not a text file"),
        (["duration = 5\n1st = 1"], "line 2: neither OEM, STK, GMAT, Horizons, HDF5 nor columns"),
        ([""], "it has no rows"),
        (["CCSDS_OPM_VERS = 2.0"], "not an OEM file"),
        (["1 2 3", "1 2 3", Form().message(Form().segment(1, [0, 1]))], "do not mix"),
    ):
        with pytest.raises(InputError, match=words):
            load_orbits(Orbits(**save(tmp_path, *contents)))


@pytest.mark.parametrize("layout", ["mojito", "bare", "1.0.2"])
def test_other_hdf5_layouts_keep_their_clock_and_are_read_while_held_open(tmp_path, layout):
    settings = Orbits(**save_hdf5(tmp_path, LISA, DAY, 9, layout))
    with h5py.File(settings.files[0], "a"):
        assert load_orbits(settings).span == 8 * DAY and file_clocks(settings)[0].reading(7) == 9e7 + 7
    with pytest.raises(InputError, match=r"orbits\.unit: is 'km', but .* has 'm'"):
        load_orbits(settings.replace({"unit": "km"}))


@pytest.mark.parametrize("key", ["unit", "axes", "step"])
def test_columns_name_the_setting_that_is_missing(tmp_path, key):
    settings = save_columns(tmp_path, LISA, DAY, 9)
    del settings[key]
    with pytest.raises(InputError, match=rf"set orbits\.{key} \([^)]*\)$"):
        load_orbits(Orbits(**settings))


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: ["x,y,z", *(row.replace(" ", ", ") for row in rows)],
        lambda rows: [row.replace(" ", ";").replace(".", ",") for row in rows],
        lambda rows: [row.replace(" ", "\t").replace(".", ",") for row in rows],
        lambda rows: [row.replace(" ", "D+00 ") + " % note" for row in rows],
        lambda rows: [f"{60000.5 + day} {row}" for day, row in enumerate(rows)],
    ],
)
def test_columns_are_read_however_they_were_saved(tmp_path, change):
    settings, time = save_columns(tmp_path, LISA, DAY, 9, "km"), np.array([1.5 * DAY])
    for path in settings["files"]:
        path.write_text("\r\n".join(change(path.read_text().splitlines()[1:])), "utf-16")
    read = load_orbits(Orbits(**settings))
    np.testing.assert_allclose(read.motion(time)[0], LISA.motion(time)[0], rtol=0, atol=0.1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: rows[:-1], "same number of rows"),
        (lambda rows: [*rows[:-1], "1 2"], "line 10: has 2 numbers"),
        (lambda rows: [*rows[:-1], "1 nan 2"], "line 10: a value is not finite"),
        (lambda rows: [f"{row} 1 2" for row in rows], "has 5 columns"),
        (lambda rows: [f"{row} {day}" for day, row in enumerate(rows)], "must be a time"),
        (lambda rows: [f"{1e3 * float(row.split()[0])} 0 0" for row in rows], r"orbits\.unit: in au"),
    ],
)
def test_bad_columns_are_refused(tmp_path, change, words):
    settings = save_columns(tmp_path, LISA, DAY, 9)
    path = settings["files"][0]
    path.write_text("\n".join(["# x y z", *change(path.read_text().splitlines()[1:])]))
    with pytest.raises(InputError, match=words):
        load_orbits(Orbits(**settings))


def test_analytic_orbits_import_no_large_library():
    code = (
        "import sys, dragfree; from dragfree.stages.orbits import layout; layout(dragfree.Scenario());"
        "sys.exit(bool({'lisaorbits', 'astropy', 'erfa'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.filterwarnings("ignore:ERFA function")
@pytest.mark.parametrize("system", ["TCB", "TDB", "TT", "TAI"])
def test_the_clocks_of_oem_files_are_those_of_astropy(system):
    from astropy.time import Time
    from astropy.utils import iers

    first, later = datetime(2037, 6, 11, 1, 2, 3), datetime(2045, 3, 1)
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        instant = Time(later, scale=system.lower())
        expected = (instant - Time("2035-01-01", scale="tcb")).sec, instant.unix
    readings = [clock.reading((later - first).total_seconds()) for clock in oem_clocks(first, system)]
    np.testing.assert_allclose(readings, expected, rtol=0, atol=2e-3)
