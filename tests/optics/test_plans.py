"""Frequency plans: LISA Instrument's file, the solver, and the warning."""

import h5py
import numpy as np
import pytest

import dragfree
from dragfree.constellation import CENTRAL_FREQUENCY, MOSAS
from dragfree.optics.assembly import offsets_of
from dragfree.optics.plan_tables import PlanTable

NAMES = [f"isi_{mosa}" for mosa in MOSAS] + [f"rfi_{mosa}" for mosa in MOSAS[:3]]


def scenario(**changes):
    given = {key.replace("__", "."): value for key, value in changes.items()}
    return dragfree.Scenario.load("end-to-end", {"dynamics.solver": "none", "duration": 1000, **given})


def write_plan(path, lock="N1-12", size=5, **attrs):
    """Column i is 6 + i MHz at the first epoch, and gains 0.1 MHz a day."""
    with h5py.File(path, "w") as file:
        file.attrs.update({"version": "1.1.0", "dt": 86400.0, "size": size} | attrs)
        for i, name in enumerate(NAMES):
            file[f"{lock}/{name}"] = 6 + i + 0.1 * np.arange(size)
    return str(path)


def beat_notes(given, count=3000):
    """All carriers and sidebands in MHz, as the phasemeters read them."""
    read = offsets_of(given).on_clocks(np.linspace(0, given.duration, count))
    return np.abs([values for name, values in read.items() if name.endswith("offset")]) / 1e6


def test_the_locked_beat_notes_are_those_of_the_file(tmp_path):
    given = scenario(lasers__plan_file=write_plan(tmp_path / "plan.h5"), start=129600)
    beats = dragfree.run(given, tmp_path / "run", until="beatnotes").beatnotes.sel(time=864)
    planned = {name: 1e6 * (6.151 + i) for i, name in enumerate(NAMES)}
    for name in ("isi_21", "isi_31", "rfi_12", "rfi_23", "rfi_31"):
        assert beats[f"{name[:3]}_offset"].sel(mosa=name[4:]) == pytest.approx(planned[name], abs=0.01)
    with h5py.File(tmp_path / "plan.h5", "r+") as file:
        file["N1-12/isi_21"][0] = 7
    assert "plan.h5 has changed" in dragfree.open_run(tmp_path / "run").stale["beatnotes"]


def test_corners_are_rounded_as_by_a_gaussian():
    rows, time = np.tile([0.0, 0, 3e4, -1e4, 0], (6, 1)), np.arange(5e3, 3.5e4, 10)
    kernel = np.exp(-((np.arange(-720, 721) / 90) ** 2) / 2)
    expected = np.convolve(np.interp(time, 1e4 * np.arange(5), rows[0]), kernel / kernel.sum(), "valid")
    np.testing.assert_allclose(PlanTable(0.0, 1e4, rows)(time[720:-720])[3], expected, atol=0.1)


def test_a_corner_of_the_plan_leaves_nothing_in_tdi(tmp_path):
    path = write_plan(tmp_path / "plan.h5")
    with h5py.File(path, "r+") as file:
        for name in NAMES:
            file[f"N1-12/{name}"][1] += 0.5
    quiet = scenario(lasers__plan_file=path, start=86000, noise__sources=[])
    x = dragfree.run(quiet, until="tdi").tdi.X.values
    assert (
        np.abs(x).max() * CENTRAL_FREQUENCY < 1e-6
    )  # Hz; the floor has 1e-5, and the slope turns by 12 Hz/s


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lock": "N2-12"}, "no plan for the lock N1-12; it has N2-12"),
        ({"version": "2.0"}, "version 2.0"),
        ({"size": 2}, "ends 86400 s after"),
        ({"dt": 0.0}, "dt must be"),
        ({"dt": "daily"}, "attributes version, dt and size"),
    ],
)
def test_a_plan_that_does_not_fit_is_refused(cli, tmp_path, options, words):
    path = write_plan(tmp_path / "plan.h5", **options)
    assert cli("run", "end-to-end", "-o", tmp_path / "run", "--set", f"lasers.plan_file={path}").refused(
        words
    )
    assert not (tmp_path / "run").exists()


def test_a_plan_in_hertz_and_two_plans_are_refused(tmp_path):
    path = write_plan(tmp_path / "plan.h5")
    with h5py.File(path, "r+") as file:
        file["N1-12/rfi_23"][2] = 8e6
    with pytest.raises(dragfree.InputError, match=r"rfi_23 is 8e\+06 in row 2; it must be in MHz"):
        offsets_of(scenario(lasers__plan_file=path))
    with pytest.raises(dragfree.InputError, match="two plans"):
        scenario(lasers__plan_file=path, lasers__plan="solved")


@pytest.mark.parametrize("lock", ["six", "three", "N1-12", "N4-32", "N6-21"])
def test_a_solved_plan_keeps_a_year_in_range(lock):
    solved = beat_notes(scenario(duration=3.2e7, lasers__lock=lock, lasers__plan="solved"))
    assert 5.49 < solved.min() < solved.max() < 24.51


def test_the_solved_plan_lets_in_little_modulation_noise():
    def excess(plan):
        given = scenario(lasers__lock="three", lasers__plan=plan)
        loud, quiet = (
            dragfree.noise_covariance(each, [6e-3]).values[0].diagonal().real
            for each in (given, given.switched(off=["modulation"]))
        )
        return np.sqrt(loud / quiet).max() - 1

    assert 0 < excess("solved") < 0.05 < 0.1 < excess("fixed")


def test_on_esa_orbits_the_solved_plan_moves_with_the_doppler_shifts(esa_orbits):
    given = scenario(duration=6e7, orbits__files=esa_orbits("crema1-trailing"), lasers__plan="solved")
    beats = beat_notes(given)
    assert 5 < beats.min() < beats.max() < 25
    assert beat_notes(given.replace({"lasers.plan": "fixed"})).min() < 1
    assert np.ptp(beats[1], axis=1).max() > 1  # the RFIs have no Doppler shift


def test_sidebands_too_far_from_their_carriers_leave_no_plan():
    with pytest.raises(dragfree.InputError, match=r"lasers\.plan: found none .* misses by"):
        offsets_of(scenario(lasers__modulation=[2.4e9] * 3 + [2.421e9] * 3, lasers__plan="solved"))


def test_only_a_plan_out_of_range_is_warned_of(cli, tmp_path):
    common = (
        "run",
        "end-to-end",
        "--until",
        "beatnotes",
        "--set",
        "duration=200",
        "--set",
        "dynamics.solver=none",
    )
    low = "lasers.beat_offsets=[8e6, 9e6, 10e6, -1e5, -8.5e6, -8.7e6]"
    warned = cli(*common, "-o", tmp_path / "a", "--set", low)
    assert warned.status == 0 and warned.err.count("rfi 12 reaches 0.10 MHz") == 1
    assert cli(*common, "-o", tmp_path / "b", "--set", "lasers.plan=solved").err == ""
    beats = dragfree.open_run(tmp_path / "b").beatnotes
    least = min(np.abs(beats[name]).min() for name in beats if name.endswith("offset"))
    assert 5e6 < beats.lowest_beat_note == pytest.approx(least, abs=100)
