"""What makes a stored stage stale, the inputs kept with a run, and the commands that messages suggest."""

import re
import shlex
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import dragfree
from dragfree.pipeline.schedule.plan import Plan
from dragfree.stages import STAGES, beatnotes, dynamics

RELEASED = Path(__file__).parents[1] / "format_1"


@pytest.mark.usefixtures("rough_figures")
def test_three_reruns_with_every_handle_left_open(tiny, folder, tmp_path):
    handles, x = [], []
    for seed in (1, 2, 3, 1):
        run = dragfree.run(tiny.replace({"seed": seed}), folder)
        handles += [run, run.dynamics, run.tdi, xr.open_dataset(folder / "beatnotes.nc")]
        x.append(run.tdi.X.values)
        np.testing.assert_array_equal(xr.open_dataset(folder / "tdi.nc").X, x[-1])
        dragfree.export_measurements(folder, tmp_path / "m.h5")
        handles.append(h5py.File(tmp_path / "m.h5"))
        np.testing.assert_array_equal(handles[-1]["debug/sci_carrier_fluctuations/12"], handles[-2].isi[:, 0])
    assert dragfree.reconstruct(folder).impacts.sizes["impact"] == 1
    assert len({series.tobytes() for series in x}) == 3 and (x[0] == x[3]).all()
    # The second run's files are long deleted, and its handle still gives its own values.
    np.testing.assert_array_equal(handles[7].X, x[1])


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_a_users_own_handles_keep_their_generation_through_a_rerun_and_an_undo(tiny, folder, engine):
    """Nothing is read through a handle until the end."""
    path = folder / "tdi.nc"
    first, twin = (xr.open_dataset(path, engine=engine) for _ in range(2))
    old = dragfree.open_run(folder).tdi.X.values
    new = dragfree.run(tiny.replace({"tdi.use_tmi": False}), folder).tdi.X.values
    second = xr.open_dataset(path, engine=engine)
    dragfree.undo(folder)
    twin.close()
    for handle, expected in ((first, old), (second, new), (xr.open_dataset(path, engine=engine), old)):
        np.testing.assert_array_equal(handle.X, expected)
    assert (old != new).any()


def test_a_file_that_is_held_with_other_locking_opens(folder):
    with h5py.File(folder / "tdi.nc", locking=False) as held:
        np.testing.assert_array_equal(dragfree.open_run(folder).tdi.X, held["X"])


@pytest.mark.parametrize("name", STAGES)
def test_every_file_opens_as_a_tree(stored, name):
    with xr.open_datatree(stored / f"{name}.nc") as tree:
        if name in ("dynamics", "beatnotes"):
            margin = xr.load_dataset(stored / f"{name}.nc", group="margin")
            assert tree["margin"].sizes["margin_time"] == margin.time.size
            assert margin.time[0] == -margin.samples_before / 4
        assert tree.stage == name


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
@pytest.mark.parametrize("name", ["dynamics", "beatnotes"])
def test_the_margin_is_selected_as_in_each_release(stored, name, engine):
    """Release 0.1 selected by ``time`` in seconds, and 0.2 by ``margin_time`` in samples."""
    margin = xr.load_dataset(stored / f"{name}.nc", group="margin", engine=engine)
    series, before = margin["isi" if name == "beatnotes" else "housing_velocity"], margin.samples_before
    expected = series.values[before - 8 : before - 3]
    for selection in ({"time": slice(-2, -1)}, {"margin_time": slice(before - 8, before - 3)}):
        np.testing.assert_array_equal(margin.sel(selection)[series.name], expected)
        np.testing.assert_array_equal(series.sel(selection), expected)
    np.testing.assert_array_equal(series.sel(time=-1.9, method="nearest"), expected[0])
    with xr.open_datatree(stored / f"{name}.nc", engine=engine) as tree:
        xr.testing.assert_identical(tree["margin"].to_dataset(inherit=False), margin)


def test_a_correction_makes_stale_only_what_it_touches(folder, monkeypatch):
    monkeypatch.setattr(beatnotes, "revision", lambda scenario: 9 if scenario.seed == 2 else 1, raising=False)
    assert not dragfree.open_run(folder).stale
    monkeypatch.setattr(beatnotes, "revision", lambda scenario: 9)
    assert list(dragfree.open_run(folder).stale) == ["beatnotes", "tdi", "spectra"]
    (folder / "beatnotes.nc").unlink()
    assert list(dragfree.open_run(folder).stale) == ["tdi", "spectra"]
    assert not dragfree.run(folder / "scenario.toml", folder).stale


@pytest.mark.usefixtures("uncorrected")
@pytest.mark.parametrize("released", [False, True])
def test_a_new_key_makes_nothing_stale_even_where_files_were_deleted(stored, tmp_path, monkeypatch, released):
    folder, settings = shutil.copytree(RELEASED if released else stored, tmp_path / "run"), dynamics.settings
    monkeypatch.setattr(dynamics, "settings", lambda scenario: settings(scenario) | {"added": 0})
    for name in ("dynamics", "beatnotes"):
        (folder / f"{name}.nc").unlink()
        assert not dragfree.open_run(folder).stale
    scenario = dragfree.open_run(folder).scenario
    assert not dragfree.run(scenario, folder, until="beatnotes").stale
    (folder / "dynamics.nc").unlink()
    (folder / "scenario.toml").write_text(scenario.replace({"seed": 9}).to_toml())
    assert "tdi" in dragfree.open_run(folder).stale


@pytest.mark.parametrize(
    ("changes", "first"),
    [
        ({"gaps": [{"start": 290, "duration": 1}]}, "tdi"),
        ({"gap_schedule.planned": [[1e5, 10]]}, "tdi"),
        ({"tdi.generation": 1}, "tdi"),
        ({"output.rate": 2}, "tdi"),
        ({"noise.laser": 1}, "beatnotes"),
        ({"overrides.mosa12.noise.isi": 1e-12}, "beatnotes"),
        ({"spectra.segment": 50}, "spectra"),
    ],
)
def test_a_setting_redoes_no_stage_before_the_first_that_reads_it(tiny, stored, changes, first):
    pending = Plan(tiny.replace(changes), stored, STAGES).pending
    assert [*pending] == [*STAGES[STAGES.index(first) :]]


def test_a_moved_run_has_its_catalogue(cli, tiny, stored, tmp_path, bits):
    catalogue, first = Path(shutil.copy(stored / "impacts.csv", tmp_path)), tmp_path / "first"
    scenario = tiny.replace({"impacts": [], "meteoroids.catalogue": catalogue})
    made = bits(dragfree.run(scenario, first, until="dynamics").folder)
    assert str(tmp_path) not in (first / "scenario.toml").read_text()
    moved = shutil.copytree(first, tmp_path / "moved", ignore=shutil.ignore_patterns(".*"))
    catalogue.write_text(catalogue.read_text() + "\n")
    assert dragfree.open_run(first).stale == {"dynamics": f"{catalogue} has changed"}
    assert not dragfree.open_run(moved).stale
    assert not dragfree.run(first / "scenario.toml", first, until="dynamics").stale
    dragfree.undo(first)
    assert bits(first) == made
    catalogue.unlink()
    shutil.rmtree(first)
    assert cli("verify", moved).out.count("matches") == 4
    again = dragfree.run(moved / "scenario.toml", tmp_path / "again", until="dynamics")
    xr.testing.assert_equal(again.dynamics, dragfree.open_run(moved).dynamics)
    assert again.dynamics.sizes["impact"] == 1


@pytest.fixture
def obey(cli):
    """Run what a message suggests, which is the end of its last line."""

    def run(outcome):
        line = (outcome.err if outcome.status else outcome.out).splitlines()[-1]
        for command in re.search(r": (dragfree .*)", line)[1].split(" && "):
            assert cli(*shlex.split(command)[1:]).status == 0, command

    return run


@pytest.mark.usefixtures("rough_figures")
def test_the_advice_for_stale_products_keeps_their_options(cli, obey, folder):
    cli("reconstruct", folder, "--threshold", 9)
    cli("ttl", folder, "--coefficients", RELEASED)
    obey(cli("stage", "dynamics", folder, "--set", "seed=2"))
    run = dragfree.open_run(folder)
    assert not run.stale and run.impacts.threshold == 9 and run.ttl.coefficients_from == str(RELEASED)


@pytest.mark.usefixtures("rough_figures")
def test_the_advice_of_each_refusal_cures_it(cli, obey, folder, tmp_path):
    export = ("export", folder, "-o", tmp_path / "m.h5")
    for lost, words in [("beatnotes", export), ("tdi", ("stage", "spectra", folder))]:
        (folder / f"{lost}.nc").unlink()
        obey(cli(*words))
        assert cli(*words).status == 0
    (folder / "impacts.nc").write_bytes(b"garbled")
    obey(cli("verify", folder))
    assert cli("verify", folder).status == 0
    obey(cli("ttl", folder, "--coefficients", folder))
    cli("stage", "tdi", folder, "--set", "tdi.use_tmi=false")
    obey(cli("ttl", folder))
    obey(cli("info", folder))
    assert not dragfree.open_run(folder).scenario.tdi.use_tmi
    cli("run", folder / "scenario.toml", "-o", folder, "--set", "output.diagnostics=[]")
    obey(cli("reconstruct", folder))
    assert cli("reconstruct", folder).status == 0


def test_the_advice_for_an_ensemble_names_its_seeds(cli, obey, tmp_path):
    words = (
        "run",
        "-o",
        tmp_path,
        "--set",
        "duration=100",
        "--set",
        "dynamics.solver=none",
        "--until",
        "frames",
    )
    assert "Running 3 seeds" in cli(*words, "--seeds", "1-2,7").err
    outcome = cli(*words, "--seeds", "2", "--set", "start=0")
    assert "--seeds 1-2,7" in outcome.out
    obey(outcome)
    assert not dragfree.open_run(tmp_path).stale
