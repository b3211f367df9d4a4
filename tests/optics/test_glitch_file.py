"""Files of LISA Glitch, against closed forms."""

from pathlib import Path

import h5py
import lisaorbits
import numpy as np
import pytest
from scipy.constants import au, c
from scipy.interpolate import InterpolatedUnivariateSpline

import dragfree
from dragfree import InputError, Scenario
from dragfree.constellation import CENTRAL_FREQUENCY, MOSAS
from dragfree.optics.glitch_file import GlitchFile
from dragfree.stages import dynamics
from dragfree.stages.memory import compute_stages

QUIET = Scenario(duration=400, noise={"sources": []}, dynamics={"warmup": 400})
#: What proper time loses in the day before the run, on a circle of 1 au: 3 GM / (2 r c^2) in each second.
LAG = 86500 * 1.5 * 1.3271244e20 / (au * c**2)
#: The file's time at each sample.
TIME = np.arange(1600) / 4 - LAG


def step(time, size=2e-12):
    age = np.maximum(time - 100, 0) / 10
    return size * (1 - (1 + age) * np.exp(-age))


def bump(time, size=1e-3):
    return size * np.exp(-(((time - 150) / 8) ** 2))


def write(path, series, origin=0.0, **attrs):
    """From 20 s into the run until 320 s, which is before its end."""
    time = 20 + np.arange(600) / 2
    with h5py.File(path, "w") as file:
        file.attrs.update({"version": "2.0.0", "t0": origin + 86420.0, "dt": 0.5, "size": 600} | attrs)
        for point, function in series.items():
            file[point] = function(time)
            file[point].attrs.update(injection_count=1, inj0_t_inj=origin + 86500.0)
    return {"glitches.file": str(path)}


def change(scenario, changes, until="tdi"):
    """How a variable of a stage differs with these changes, and the light time of arm 12."""
    before, after = (compute_stages(each, until) for each in (scenario, scenario.replace(changes)))
    light_time = before["orbits"].read("light_travel_time", (0, 1))[0, 0]
    return (lambda stage, name: after[stage].read(name) - before[stage].read(name)), light_time


def test_a_test_mass_glitch_gives_its_closed_form_past_the_end_of_the_file(tmp_path):
    found, arm = change(QUIET, write(tmp_path / "tm.h5", {"tm_12": step}, 7e8) | {"glitches.origin": 7e8})
    expected = (step(TIME) - 2 * step(TIME - 4 * arm) + step(TIME - 8 * arm)) / c
    assert abs(abs(found("tdi", "X")) - abs(expected)).max() < 0.01 * abs(expected).max()
    assert found("dynamics", "housing_velocity")[-1, 0] / 2e-12 == pytest.approx(1, rel=0.02)
    event = {"time": 100 + LAG, "mosa": "12", "velocity": 2e-12, "decay": 10}
    listed, _ = change(QUIET, {"glitches.events": [event]})
    assert abs(found("tdi", "X") - listed("tdi", "X")).max() < 1e-3 * abs(expected).max()


def test_a_laser_glitch_is_in_the_beat_notes_and_not_in_tdi(tmp_path):
    found, arm = change(QUIET, write(tmp_path / "laser.h5", {"laser_12": lambda t: bump(t, 100.0)}))
    for name, mosa, sign, delay in [
        ("isi", "12", -1, 0),
        ("isi", "21", 1, arm),
        ("tmi", "13", 1, 0),
        ("rfi", "12", -1, 0),
    ]:
        series = found("beatnotes", name)[:, MOSAS.index(mosa)]
        np.testing.assert_allclose(series, sign * bump(TIME - delay, 100.0), atol=0.02)
    assert max(abs(found("tdi", name)).max() for name in "XYZ") < 1e-7 * 100 / CENTRAL_FREQUENCY


def test_a_readout_glitch_echoes_in_tdi(tmp_path):
    found, arm = change(QUIET, write(tmp_path / "readout.h5", {"readout_isi_carrier_12": bump}))
    expected = sum(sign * bump(TIME - n * arm) for n, sign in ((0, 1), (2, -1), (4, -1), (6, 1)))
    np.testing.assert_allclose(abs(found("tdi", "X")) * CENTRAL_FREQUENCY, abs(expected), atol=2e-5)


def test_the_locks_hand_glitches_on_and_a_sideband_keeps_its_own(tmp_path, caplog):
    """In N1-12, laser 13 follows 12, 21 follows it from afar, and 23 follows 21."""
    locked = QUIET.replace({"lasers.lock": "N1-12", "dynamics.warmup": 1500})
    lasers = write(tmp_path / "lasers.h5", {"laser_12": bump, "laser_32": lambda t: bump(t - 70)})
    found, arm = change(locked, lasers, "beatnotes")
    isi = dict(zip(MOSAS, found("beatnotes", "isi").T))
    np.testing.assert_allclose(isi["12"], bump(TIME - 2 * arm) - bump(TIME), atol=1e-6)
    assert abs(isi["21"]).max() < 1e-9 and abs(found("beatnotes", "rfi")).max() < 1e-9
    assert "takes out the glitches of laser_32" in caplog.text

    series = {"readout_isi_carrier_21": bump, "readout_isi_usb_23": lambda t: 3 * bump(t)}
    found, _ = change(locked, write(tmp_path / "readouts.h5", series), "beatnotes")
    isi, sideband = (dict(zip(MOSAS, found("beatnotes", name).T)) for name in ("isi", "isi_sideband"))
    assert abs(isi["21"]).max() < 1e-9
    np.testing.assert_allclose(isi["12"], bump(TIME - arm), atol=1e-6)
    np.testing.assert_allclose(sideband["21"], -bump(TIME), atol=1e-6)
    np.testing.assert_allclose(sideband["23"] - isi["23"], 3 * bump(TIME), atol=1e-6)


def test_a_run_keeps_the_file_lists_its_glitches_and_notices_an_edit(tmp_path):
    path, series = tmp_path / "both.h5", {"tm_32": step, "readout_tmi_carrier_21": bump}
    scenario = QUIET.replace(write(path, series) | {"execution.chunk": 130})
    with dragfree.run(scenario, tmp_path / "run", workers=1) as run:
        assert run.dynamics.injection_time.values == pytest.approx([100 + LAG] * 2, abs=2e-5)
        assert sorted(run.dynamics.injection_point.values) == sorted(series)
        first = run.tdi.Y.values
    np.testing.assert_allclose(first, compute_stages(scenario, "tdi")["tdi"].read("Y"), rtol=0, atol=1e-26)
    assert [*(tmp_path / "run" / "inputs").glob("*-both.h5")]
    write(path, {"tm_32": step})
    with dragfree.run(scenario, tmp_path / "run", workers=1) as run:
        assert abs(run.tdi.Y.values).max() < 0.1 * abs(first).max()


def test_version_1_3_gives_the_same_forces_and_no_version_is_guessed(tmp_path):
    old = write(tmp_path / "old.h5", {"tm_12": step, "t": lambda time: time + 86400}, version="1.3")
    files = [
        GlitchFile.of(QUIET.replace(each)) for each in (old, write(tmp_path / "new.h5", {"tm_12": step}))
    ]
    assert files[0].injections() == files[1].injections()
    first, second = (file.loads("12", 16, 0, 6400)[1] for file in files)
    assert np.array_equal(first, second) and first[:, 0].sum() / 16 == pytest.approx(2e-12, rel=1e-6, abs=0)
    with h5py.File(tmp_path / "old.h5", "r+") as file:
        del file.attrs["version"]
    with pytest.raises(InputError, match="has no attribute version"):
        GlitchFile.of(QUIET.replace(old))


def test_a_file_that_version_1_3_wrote():
    path = Path(__file__).parents[3] / "shared" / "inputs" / "glitch_lisaglitch13.h5"
    if not path.is_file():
        pytest.skip("the file of LISA Glitch 1.3 is not in ../shared/inputs")
    changes = {"duration": 2000, "orbits.model": "equal-arm", "glitches.file": str(path)}
    x = compute_stages(QUIET.replace(changes), "tdi")["tdi"].read("X", (0, 8000))
    with h5py.File(path) as file:
        velocity = InterpolatedUnivariateSpline(file["t"][:] - 86400, file["tm_12"], k=5, ext="const")
    time, trip = np.arange(8000) / 4 - LAG, 4 * 2.5e9 / c
    expected = -(velocity(time) - 2 * velocity(time - trip) + velocity(time - 2 * trip)) / c
    assert abs(x - expected).max() < 1e-3 * abs(expected).max()
    # The shapelet itself peaks at this value. Rows 5 s apart do not resolve its onset.
    assert x.min() == pytest.approx(-5.229e-21, rel=3e-3, abs=0)


@pytest.mark.parametrize("in_file", [False, True])
def test_each_spacecraft_has_the_proper_time_of_lisa_orbits(tmp_path, in_file):
    """The orbit file begins long after the proper times have parted."""
    orbits, later = lisaorbits.KeplerianOrbits(), 4e7
    changes = {"start": later + 86400}
    if in_file:
        orbits.write(str(tmp_path / "orbits.h5"), t0=3e7, size=120)
        changes = {"start": later + 86400 - 3e7, "orbits.files": [str(tmp_path / "orbits.h5")]}
    points = [f"readout_isi_carrier_{mosa}" for mosa in MOSAS[:3]]
    changes |= write(tmp_path / "late.h5", dict.fromkeys(points, bump), later)
    file = GlitchFile.of(QUIET.replace(changes))
    lags = -orbits.compute_tps_deviation(np.array([later + 86500]))[0]
    assert lags.min() > 0.5 and np.ptp(lags) > 5e-4
    times = {point: time for time, point in file.injections()}
    np.testing.assert_allclose([times[point] for point in points], 100 + lags, rtol=0, atol=1e-5)
    time, series = np.arange(1600) / 4, file.readout("carrier", 0, 1600)[0, :, :3]
    np.testing.assert_allclose(time @ series / series.sum(axis=0), 150 + lags, rtol=0, atol=1e-5)


def test_our_exports_of_earlier_releases_stay_in_barycentric_time(tmp_path):
    earlier = write(tmp_path / "ours.h5", {"tm_12": step}, dragfree_export="glitch")
    assert GlitchFile.of(QUIET.replace(earlier)).injections() == [(100, "tm_12")]


def test_runs_that_read_proper_time_as_barycentric_are_stale(tmp_path, monkeypatch):
    scenario = QUIET.replace(write(tmp_path / "tm.h5", {"tm_12": step}) | {"dynamics.solver": "none"})
    with monkeypatch.context() as patch:
        patch.setattr(dynamics, "revision", lambda _: 2)
        dragfree.run(scenario, tmp_path / "run", until="beatnotes", workers=1).close()
    assert list(dragfree.open_run(tmp_path / "run").stale) == ["dynamics", "beatnotes"]


@pytest.mark.parametrize(
    ("series", "attrs", "words"),
    [
        ({"tm_11": step}, {}, "'tm_11' is no point"),
        ({"tm_12": step}, {"version": "1.2"}, "version '1.2'"),
        ({"tm_12": step, "t": step}, {"version": "1.30"}, "version '1.30'"),
        ({"tm_12": step, "t": step}, {"version": "1.3"}, "row 0 of the times t contradicts"),
        ({"tm_12": step}, {"t0": 0.0}, "none of the run.*glitches.origin"),
        ({"tm_12": step}, {"dt": 0.0}, "dt at least"),
        ({"tm_12": step}, {"size": 7}, "must hold size = 7"),
        ({"tm_12": step}, {"t0": "soon"}, "not a file of LISA Glitch"),
        ({"laser_12": lambda t: np.where(t > 30, np.nan, 0)}, {}, "row 21 of laser_12"),
    ],
)
def test_bad_files_are_named(tmp_path, series, attrs, words):
    with pytest.raises(InputError, match=f"bad.h5: .*{words}"):
        dynamics.layout(QUIET.replace(write(tmp_path / "bad.h5", series, **attrs)))
