"""Sweeps: their points are the runs that one would make one by one."""

import itertools
import os
import shlex
import shutil
from collections import Counter

import numpy as np
import pytest
import xarray as xr

import dragfree
from dragfree.pipeline.schedule.draft import Draft
from dragfree.pipeline.schedule.graph import Job

LASERS = {"noise.laser": [30, 300]}


@pytest.fixture(scope="module")
def still():
    return dragfree.Scenario(duration=100, dynamics={"solver": "none"})


@pytest.fixture
def computed(monkeypatch):
    """How many files of each stage have been finished."""
    counts, sealed = Counter(), Draft.sealed

    def counting(draft, *rest):
        counts[draft.store.path.parent.name.split("-")[0]] += 1
        return sealed(draft, *rest)

    monkeypatch.setattr(Draft, "sealed", counting)
    return counts


@pytest.fixture(scope="module")
def swept(still, tmp_path_factory):
    return dragfree.run(still, tmp_path_factory.mktemp("swept") / "run", sweep=LASERS, until="tdi").folder


@pytest.fixture
def folder(swept, tmp_path):
    return shutil.copytree(swept, tmp_path / "my sweep")


def obey(cli, line, *more):
    return cli(*shlex.split(line[line.index("dragfree run") :].splitlines()[0])[1:], *more)


def test_each_point_is_its_own_run_and_shared_stages_are_computed_once(tiny, tmp_path, computed):
    sweep = {"tdi.use_tmi": [True, False], "control.attitude": np.array([0.2, 0.1])}
    run = dragfree.run(tiny, tmp_path / "grid", sweep=sweep, seeds=[3, 4], until="tdi")
    assert computed == {"orbits": 1, "frames": 1, "dynamics": 4, "beatnotes": 4, "tdi": 8}
    x = run.tdi.X
    assert x.dims == ("tdi.use_tmi", "control.attitude", "seed", "time") and x.chunks
    assert run.sweep == {"tdi.use_tmi": [True, False], "control.attitude": [0.2, 0.1]}
    assert not (run.stale or run.failed or x.failed.any())
    point = {"tdi.use_tmi": False, "control.attitude": 0.1, "seed": 3}
    alone = dragfree.run(tiny.replace(point), tmp_path / "alone", until="tdi")
    np.testing.assert_array_equal(x.sel(point), alone.tdi.X)
    np.testing.assert_array_equal(run.dynamics.sc_attitude.sel(point), alone.dynamics.sc_attitude)
    assert run.point(point).scenario == alone.scenario
    assert len({row.tobytes() for row in x.values.reshape(8, -1)}) == 8


def test_axes_that_differ_are_joined_and_padded(still, tmp_path):
    run = dragfree.run(still, tmp_path, sweep={"duration": [150, 100], "spectra.segment": [40, 25, 120]})
    assert list(run.failed) == ["duration=100, spectra.segment=120"]
    assert run.tdi.failed.values.tolist() == [[False] * 3, [False, False, True]]
    assert "spectra.segment" in run.tdi.failure.values[1, 2]
    assert run.tdi.X.count("time").values.tolist() == [[600] * 3, [400, 400, 0]]
    assert run.tdi.valid.dtype == bool and run.tdi.valid.sum() == 2600
    for duration, segment in [(150, 120), (100, 25), (100, 40)]:
        point = {"duration": duration, "spectra.segment": segment}
        for name, variable, dim in [("spectra", "psd", "frequency"), ("tdi", "X", "time")]:
            joined = run[name][variable].sel(point, drop=True).dropna(dim)
            xr.testing.assert_equal(joined, run.point(point)[name][variable])


def test_values_may_be_lists_tables_and_text(cli, tmp_path):
    sweeps = ["noise.sources=[[], ['laser', 'readout']]", "tdi=[{generation=1}, {generation=2}]"]
    options = itertools.chain(*(("--sweep", text) for text in [*sweeps, "dynamics.solver=[none]"]))
    assert cli("run", "-o", tmp_path, "--set", "duration=50", "--until", "tdi", *options).status == 0
    x = dragfree.open_run(tmp_path).tdi.X.sel({"dynamics.solver": "none"})
    assert x["tdi"].values.tolist() == ["{generation = 1}", "{generation = 2}"]
    assert not x.sel({"noise.sources": "[]"}).any() and x.sel({"noise.sources": "[laser, readout]"}).all()
    assert "sweep of noise.sources: [], [laser, readout]" in cli("info", tmp_path).out


def test_swept_files_go_with_the_folder_and_an_edit_redoes_their_point(
    cli, tiny, tmp_path, monkeypatch, computed
):
    def catalogue(name, *times):
        rows = "".join(f"{time},1,1e-5,0,0,0,0,0\n" for time in times)
        (tmp_path / name).write_text("time,spacecraft,px,py,pz,hx,hy,hz\n" + rows)

    def times(folder):
        return np.nan_to_num(dragfree.open_run(folder).dynamics.impact_time.values).tolist()

    monkeypatch.chdir(tmp_path)
    catalogue("a.csv", 10)
    catalogue("b.csv", 20, 30)
    base, sweep = tiny.replace({"impacts": []}), {"meteoroids.catalogue": ["a.csv", "b.csv"]}
    assert dragfree.run(base, "out", sweep=sweep, until="dynamics").sweep == sweep
    catalogue("a.csv", 15)
    assert "a.csv has changed" in dragfree.open_run("out").stale["dynamics"]
    dragfree.run(base, "out", sweep=sweep, until="dynamics")
    assert times("out") == [[15, 0], [20, 30]] and computed["dynamics"] == 3
    dragfree.undo("out")
    moved = shutil.move("out", tmp_path / "moved")
    os.remove("a.csv"), os.remove("b.csv")
    assert times(moved) == [[10, 0], [20, 30]] and not dragfree.open_run(moved).stale
    shutil.rmtree(next(moved.glob("point-b.csv-*")))
    again = ("run", moved / "scenario.toml", "-o", moved, "--sweep", moved / "sweep.json")
    assert cli(*again, "--until", "dynamics").status == 0
    assert times(moved) == [[10, 0], [20, 30]] and computed["dynamics"] == 4


def test_points_that_fail_are_marked_and_stop_no_other(cli, tiny, tmp_path, computed):
    (tmp_path / "s.toml").write_text(tiny.replace({"impacts.0.time": 50}).to_toml())
    sweeps = ("impacts.0.enhancement=[1e4, 1]", "control.drag_free=[0.2, 50]", "tdi.generation=[1, 2]")
    out, options = tmp_path / "out", itertools.chain(*(("--sweep", text) for text in sweeps))
    outcome = cli("run", tmp_path / "s.toml", "-o", out, "--until", "tdi", *options)
    assert outcome.status == 1 and "6 of the sweep's runs failed" in outcome.err
    run = dragfree.open_run(out)
    assert run.tdi.failed.all("tdi.generation").values.tolist() == [[True, True], [False, True]]
    assert (run.tdi.X.notnull().all("time") == ~run.tdi.failed).all()
    assert all("spacecraft 1" in reason for reason in run.tdi.failure.values[0, 0])
    assert "unstable" in run.tdi.failure.values[1, 1, 0]
    assert len(list(out.glob("*/dynamics.failed.nc"))) == 1 and computed["dynamics"] == 1
    assert cli("info", out).out.count("Failed at") == 6 and cli("verify", out).status == 0


def test_a_point_that_can_no_longer_run_shows_no_old_data(still, tmp_path, bits):
    old = bits(dragfree.run(still, tmp_path, sweep={"spectra.segment": [20, 80]}, until="frames").folder)
    run = dragfree.run(
        still.replace({"duration": 50}), tmp_path, sweep=tmp_path / "sweep.json", until="frames"
    )
    assert list(run.failed) == ["spectra.segment=80"] and len(run.paths("frames")) == 1
    dragfree.undo(tmp_path)
    assert bits(tmp_path) == old


@pytest.mark.parametrize(
    ("sweeps", "words"),
    [
        (["noise.lazer=[1, 2]"], ["noise.lazer", "did you mean"]),
        (["tdi.generation=[1, 2]", "noise.laser=[1, -2]"], ["noise.laser", "-2"]),
        (["noise.laser=30"], ["noise.laser", "list"]),
        (["noise.laser"], ["--sweep", "KEY=[A, B]"]),
        (["noise.laser=[1, {"], ["--sweep noise.laser", "TOML"]),
        (["noise.laser=[]"], ["no values"]),
        (["noise.laser=[30, 3e1]"], ["30 more than once"]),
        (["noise.laser=[1]", "noise.laser=[2]"], ["twice"]),
        (["tdi=[{}]", "tdi.use_tmi=[true]"], ["tdi and tdi.use_tmi"]),
        (["noise.sources=[laser, readout]"], ["itself a list"]),
        (["meteoroids.catalogue=[absent.csv]"], ["absent.csv"]),
        (["control.drag_free=[50, 60]"], ["no point can run", "unstable"]),
        (["duration=[1e9]", f"noise.thrust.0={list(range(90))}"], ["this needs"]),
        ([f"{key}={list(range(40))}" for key in ("noise.laser", "start")], ["1600 points", "1000"]),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(cli, tmp_path, sweeps, words):
    options = itertools.chain(*(("--sweep", text) for text in sweeps))
    assert cli("run", "-o", tmp_path / "out", *options).refused(*words)
    assert not (tmp_path / "out").exists()


def test_endless_values_are_refused(still, tmp_path):
    with pytest.raises(dragfree.InputError, match="limit of 1000"):
        dragfree.run(still, tmp_path, sweep={"start": itertools.count()})


def test_a_grid_is_widened_and_gains_a_key_without_repeating_work(still, folder, computed, bits):
    before = dragfree.open_run(folder).tdi.X
    run = dragfree.run(still, folder, sweep={"noise.laser": [100]}, until="tdi")
    assert run.sweep == {"noise.laser": [30, 100, 300]} and computed == {"beatnotes": 1, "tdi": 1}
    wide = bits(folder)
    run = dragfree.run(still, folder, sweep={"tdi.generation": [1, 2]} | LASERS, until="tdi")
    assert computed == {"beatnotes": 1, "tdi": 3} and len(list(folder.glob("point-*"))) == 4
    np.testing.assert_array_equal(run.tdi.X.sel({"tdi.generation": 2}), before)
    dragfree.undo(folder)
    assert bits(folder) == wide


def test_a_sweep_is_undone_as_a_whole_or_discarded(still, folder, bits):
    old, shown = bits(folder), dragfree.open_run(folder).tdi.X
    values = shown.values
    run = dragfree.run(still.replace({"seed": 2}), folder, sweep={"noise.laser": [3, 30, 300]}, until="tdi")
    new = bits(folder)
    assert (shown.values == values).all() and (run.tdi.X.values[1:] != values).all()
    dragfree.undo(folder)
    assert bits(folder) == old
    dragfree.undo(folder, redo=True)
    assert bits(folder) == new
    dragfree.run(still, folder, sweep=folder / "sweep.json", until="tdi", discard=True)
    assert not list(folder.rglob(".undo/*"))


def test_an_interrupted_sweep_resumes(still, swept, tmp_path, monkeypatch, computed):
    compute, sweep = Job.compute, {"noise.laser": [30, 300, 3]}

    def interrupted(job, *rest):
        if job.name == "tdi" and job.scenario.noise.laser == 3:
            raise KeyboardInterrupt
        return compute(job, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Job, "compute", interrupted)
        dragfree.run(still, tmp_path, sweep=sweep, until="tdi", workers=1)
    assert dragfree.open_run(tmp_path).tdi.X.count("time").values.tolist() == [400, 400, 0]
    run = dragfree.run(still, tmp_path, sweep=sweep, until="tdi")
    assert computed == {"orbits": 1, "frames": 1, "dynamics": 1, "beatnotes": 3, "tdi": 3}
    np.testing.assert_array_equal(run.tdi.X[:2], dragfree.open_run(swept).tdi.X)


def test_damage_to_a_shared_file_is_found_and_mended_once(cli, still, tmp_path, computed):
    run = dragfree.run(still, tmp_path, sweep={"tdi.generation": [1, 2]}, until="beatnotes")
    path, sound = run.paths("beatnotes")[1,], run.beatnotes.compute()
    with path.open("r+b") as file:
        file.seek(path.stat().st_size // 2)
        file.write(bytes(4096))
    outcome = cli("verify", tmp_path)
    assert outcome.status == 2 and obey(cli, outcome.err, "--until", "beatnotes").status == 0
    assert cli("verify", tmp_path).status == 0 and computed["beatnotes"] == 2
    xr.testing.assert_equal(dragfree.open_run(tmp_path).beatnotes, sound)


def test_a_lean_sweep_shares_the_stages_that_it_keeps(tiny, tmp_path, computed):
    lean, sweep = tiny.replace({"output.keep": ["tdi", "spectra"]}), {"spectra.segment": [100, 200]}
    run = dragfree.run(lean, tmp_path, sweep=sweep | {"output.rate": [4, 1]})
    assert list(run) == ["tdi", "spectra"] and computed == {"tdi": 2, "spectra": 4}
    assert run.tdi.X.count("time").values.tolist() == [[1200, 300]] * 2
    assert not list(tmp_path.rglob("data.nc"))


def test_a_longer_duration_extends_each_flight(tiny, tmp_path, caplog):
    caplog.set_level("INFO", "dragfree")
    options = {"sweep": {"control.attitude": [0.2, 0.1]}, "until": "dynamics"}
    dragfree.run(tiny.replace({"duration": 2000}), tmp_path, **options)
    run = dragfree.run(tiny.replace({"duration": 2200}), tmp_path, **options)
    assert run.dynamics.sizes["time"] == 8800 and not run.stale
    assert len({record.args[0] for record in caplog.records if record.msg.startswith("Extending")}) == 2


def test_with_no_hard_links_shared_files_are_copied(still, swept, tmp_path, monkeypatch, computed):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    run = dragfree.run(still, tmp_path, sweep=LASERS, until="tdi")
    assert computed["dynamics"] == 1
    xr.testing.assert_equal(run.tdi, dragfree.open_run(swept).tdi)


def test_commands_for_one_run_name_a_point_and_a_damaged_record_is_refused(cli, folder):
    assert cli("stage", "tdi", folder).refused("sweep", "point-30")
    (folder / "sweep.json").write_text('{"format": 1, "keys": {"noise.laser": [3]}}')
    assert cli("info", folder).refused("sweep.json", "damaged")
