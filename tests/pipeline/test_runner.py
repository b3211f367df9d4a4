import shutil
from collections import namedtuple

import h5py
import numpy as np
import pytest
import xarray as xr

import dragfree
from dragfree import InputError
from dragfree.pipeline.folder.claims import claim
from dragfree.stages import STAGES
from dragfree.stages.memory import simulate


def written(folder):
    return {path.stem: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.glob("*.nc")}


def test_plain_xarray_opens_every_file_with_its_units_and_origin(reference, small):
    in_memory = simulate(small)
    for name in STAGES:
        dataset = xr.load_dataset(reference / f"{name}.nc")
        assert dataset.format_version == 1
        assert "lisaorbits" in dataset.versions
        assert dataset.scenario == (reference / "scenario.toml").read_text()
        assert all({"units", "long_name"} <= set(variable.attrs) for variable in dataset.variables.values())
        assert {key: v.dims for key, v in dataset.items()} == {
            key: v.dims for key, v in in_memory[name].items()
        }
    tdi = xr.load_dataset(reference / "tdi.nc")
    np.testing.assert_array_equal(tdi.time, np.arange(16000) / 4)
    np.testing.assert_allclose(tdi.X, in_memory["tdi"].X, atol=1e-26, rtol=0)
    assert tdi.valid.dtype == bool
    assert sorted(p.name for p in reference.glob("[!.]*")) == sorted(
        ["scenario.toml", *(f"{s}.nc" for s in STAGES)]
    )
    assert not (reference / ".work").exists()


@pytest.mark.parametrize(("chunk", "workers", "tolerance"), [(250, 3, 0), (97.3, 2, 1e-14), (1e9, 2, 1e-14)])
def test_chunks_and_workers_change_no_result(
    small, reference, tmp_path, assert_same, chunk, workers, tolerance
):
    dragfree.run(small.replace({"execution.chunk": chunk}), tmp_path, workers=workers)
    assert_same(reference, tmp_path, tolerance)


@pytest.mark.parametrize(
    ("changes", "first"),
    [
        ({"execution.chunk": 1000}, None),
        ({"spectra.segment": 500}, "spectra"),
        ({"tdi.use_tmi": False}, "tdi"),
        ({"couplings.ttl": 1e-3}, "beatnotes"),
        ({"noise.laser": 3}, "beatnotes"),
        ({"seed": 2}, "dynamics"),
        ({"start": 0}, "orbits"),
    ],
)
def test_a_repeated_run_redoes_only_what_changed(small, copied, changes, first):
    before = written(copied)
    assert not dragfree.run(small.replace(changes), copied).stale
    redone = [name for name in STAGES if written(copied)[name] != before[name]]
    assert redone == list(STAGES[STAGES.index(first) :] if first else [])


def test_an_input_file_counts_by_its_content(esa_orbits, tmp_path):
    files = [shutil.copy(path, tmp_path) for path in esa_orbits("crema1-trailing")]
    scenario = dragfree.Scenario(duration=1000, orbits={"files": files})
    before = written(dragfree.run(scenario, tmp_path / "run", until="frames").folder)
    with open(files[1], "a") as file:
        file.write("COMMENT edited\n")
    assert dragfree.open_run(tmp_path / "run").stale == {
        "orbits": f"{files[1]} has changed",
        "frames": "orbits has changed",
    }
    dragfree.run(
        scenario.replace({"orbits.files": esa_orbits("crema1-trailing")}), tmp_path / "run", until="frames"
    )
    assert written(tmp_path / "run") == before


def test_one_stage_is_redone_from_the_files_and_leaves_later_ones_stale(cli, copied, reference):
    assert cli("stage", "tdi", copied).status == 0
    xr.testing.assert_equal(*(xr.load_dataset(folder / "tdi.nc") for folder in (copied, reference)))
    assert not dragfree.open_run(copied).stale
    assert "Now stale: spectra" in cli("stage", "tdi", copied, "--set", "tdi.use_tmi=false").out
    assert "stale: tdi has changed" in cli("info", copied).out
    with pytest.warns(UserWarning, match="spectra.nc is stale"), dragfree.open_run(copied) as run:
        run["spectra"]
    before = (copied / "scenario.toml").read_text()
    assert cli("stage", "tdi", copied, "--set", "seed=5").refused("beatnotes.nc", "stale")
    assert (copied / "scenario.toml").read_text() == before


def test_large_files_can_be_deleted_without_making_the_rest_stale(cli, copied):
    (copied / "dynamics.nc").unlink()
    assert not dragfree.open_run(copied).stale
    assert cli("stage", "tdi", copied, "--set", "tdi.generation=1").status == 0
    assert cli("stage", "beatnotes", copied).refused("dynamics.nc", "missing")


def test_a_run_resumes_with_another_chunk_length(small, reference, tmp_path, monkeypatch, assert_same):
    from dragfree.stages import flying

    def interrupted(scenario, inputs, span, *rest, fly=flying.fly, **more):
        if span[0] > 6000:
            raise KeyboardInterrupt
        return fly(scenario, inputs, span, *rest, **more)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(flying, "fly", interrupted)
        dragfree.run(small, tmp_path, workers=1)
    dragfree.run(small.replace({"execution.chunk": 700}), tmp_path)
    assert_same(reference, tmp_path, 1e-14)


def test_a_run_that_cannot_fit_is_refused_with_its_size(small, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(5e9))
    with pytest.raises(
        InputError, match=r"needs 5\d\.\d GB and the disk has 5 GB; set output.diagnostics = \[\]"
    ):
        dragfree.run(small.replace({"duration": 1e7}), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_two_runs_cannot_write_to_one_folder(small, copied):
    with claim(copied, "run"), pytest.raises(InputError, match="another dragfree is writing"):
        dragfree.run(small, copied)


def test_a_later_format_or_a_foreign_file_is_refused_and_not_called_damaged(cli, copied):
    with h5py.File(copied / "spectra.nc", "r+") as file:
        file.attrs["format_version"] = 2
    assert cli("info", copied).refused("spectra.nc", "format 2", "upgrade")
    h5py.File(copied / "tdi.nc", "w").close()
    outcome = cli("run", copied / "scenario.toml", "-o", copied)
    assert outcome.refused("tdi.nc", "not written by dragfree")
    assert "damaged" not in outcome.err


def test_an_ensemble_opens_as_one_lazy_dataset(cli, small, reference, tmp_path):
    assert cli("run", reference / "scenario.toml", "-o", tmp_path, "--seeds", "1-2,7").status == 0
    with dragfree.open_run(tmp_path) as ensemble, dragfree.open_run(reference) as single:
        x = ensemble.tdi.X
        assert x.dims == ("seed", "time")
        assert x.chunks
        assert x.seed.values.tolist() == ensemble.seeds == [1, 2, 7]
        np.testing.assert_array_equal(x.sel(seed=1), single.tdi.X)
        np.testing.assert_array_equal(x.time, single.tdi.time)
        assert abs(np.corrcoef(x.sel(seed=[2, 7], time=slice(2000, None)))[0, 1]) < 0.1
        assert ensemble.spectra.psd.dims == ("seed", "frequency", "channel")
        assert ensemble.dynamics.impact_time.shape == (3, 1)
    assert cli("stage", "tdi", tmp_path).refused("ensemble", "seed-0001")
    assert cli("run", "-o", tmp_path).refused("another kind")
