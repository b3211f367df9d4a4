"""Nothing is lost: reruns, failed reruns, and interruptions at every step."""

import os
import shutil
from collections import namedtuple
from contextlib import contextmanager, suppress

import pytest
import xarray as xr
from matplotlib.figure import Figure

import dragfree
from dragfree import InputError
from dragfree.reading.variables import described
from dragfree.stages import tdi
from dragfree.studies import framework, study_module

OTHER = {"tdi.generation": 1}


def test_a_rerun_names_the_change_and_undo_gives_the_old_bits(cli, folder, bits):
    old, inode = bits(folder), (folder / "tdi.nc").stat().st_ino
    (folder / "notes.txt").write_text("mine")
    outcome = cli("run", folder / "scenario.toml", "-o", folder, "--set", "seed=2")
    assert "seed 1 -> 2" in outcome.out and "dragfree undo" in outcome.out
    new = bits(folder)
    assert not {"report.html", "impacts.csv", "impacts.png"} & set(new)
    assert new["tdi.nc"] != old["tdi.nc"]
    assert cli("undo", folder).status == 0
    assert bits(folder) == old | {"notes.txt": b"mine"}
    assert (folder / "tdi.nc").stat().st_ino == inode
    assert cli("undo", folder).refused("already undone", "--redo")
    assert cli("undo", folder, "--redo").status == 0
    assert bits(folder) == new


def test_one_generation_is_kept_and_discard_keeps_none(cli, tiny, folder, bits):
    dragfree.run(tiny.replace(OTHER), folder)
    second = bits(folder)
    for _ in range(2):  # a command that replaces nothing costs no generation
        dragfree.run(tiny.replace({"spectra.segment": 100}), folder)
    assert cli("stage", "tdi", folder).status == 0
    dragfree.undo(folder)
    assert bits(folder) == second
    assert cli("stage", "spectra", folder, "--set", "spectra.segment=50", "--discard").status == 0
    assert not (folder / ".undo").exists()
    assert cli("undo", folder).refused("nothing to undo")


def test_a_stage_and_the_update_after_it_are_undone_together(cli, folder, bits):
    old = bits(folder)
    cli("stage", "tdi", folder, "--set", "tdi.use_tmi=false")
    dragfree.run(folder / "scenario.toml", folder)
    dragfree.undo(folder)
    assert bits(folder) == old


def test_a_scenario_that_was_edited_in_place_comes_back_as_it_was(tiny, folder, bits):
    old = bits(folder)
    (folder / "scenario.toml").write_text(tiny.replace(OTHER).to_toml())
    dragfree.run(folder / "scenario.toml", folder)
    dragfree.undo(folder)
    assert bits(folder) == old


def test_an_interrupted_rerun_leaves_the_old_results_in_place(tiny, folder, bits, monkeypatch):
    dragfree.run(tiny.replace({"spectra.segment": 100}), folder)
    old = bits(folder)
    monkeypatch.setattr(tdi, "compute", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        dragfree.run(tiny.replace(OTHER), folder)
    assert bits(folder) == old
    for _ in range(2):
        dragfree.undo(folder)
        assert bits(folder) == old


def test_failed_flights_never_displace_the_last_good_results(tiny, folder, bits):
    old = bits(folder)
    for seed in (2, 3):
        with pytest.raises(dragfree.RunError, match=r"tdi\.failed\.nc"):
            dragfree.run(tiny.replace({"seed": seed, "impacts.0.momentum": [0, 0, 5.0]}), folder)
    dragfree.undo(folder)
    assert bits(folder) == old


@contextmanager
def every_step(folder, monkeypatch):
    """Yield copies of the folder as a kill would leave it, after each rename outside the drafts."""
    copies, replace = [], os.replace

    def recording(source, target):
        replace(source, target)
        if ".work" not in str(target):
            copies.append(shutil.copytree(folder, folder.with_name(f"{len(os.listdir(folder.parent))}")))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", recording)
        yield copies


def test_a_kill_at_any_step_of_a_rerun_or_an_undo_loses_nothing(cli, tiny, folder, bits, monkeypatch):
    old = bits(folder)
    with every_step(folder, monkeypatch) as reruns:
        dragfree.run(tiny.replace(OTHER), folder)
    new = bits(folder)
    with every_step(folder, monkeypatch) as undos:
        dragfree.undo(folder)
    assert len(reruns) > 6 and len(undos) > 8
    assert cli("info", undos[2]).refused("dragfree undo")
    for copy in (*reruns[1::3], undos[3]):
        dragfree.run(tiny.replace(OTHER), copy)
        assert bits(copy) == new
    for copy in reruns + undos:
        with suppress(InputError):
            dragfree.undo(copy)
        assert bits(copy) == old


def test_with_room_for_one_only_the_scenario_is_kept(cli, folder, bits, monkeypatch):
    def used():
        return sum(path.stat().st_size for path in folder.rglob("*"))

    old, disk = bits(folder), used() + 100_000
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(disk - used()))
    assert cli("run", folder / "scenario.toml", "-o", folder, "--set", "duration=3e4").refused("this needs")
    assert bits(folder) == old
    assert "only their scenario" in cli("run", folder / "scenario.toml", "-o", folder, "--set", "seed=2").err
    assert not list(folder.glob(".undo/before/*.nc"))
    assert "dragfree run" in cli("undo", folder).out
    assert bits(folder).items() < old.items()
    monkeypatch.undo()
    dragfree.run(folder / "scenario.toml", folder)
    assert bits(folder) == old


def test_an_ensemble_is_undone_as_a_whole(tiny, tmp_path, bits):
    short = tiny.replace({"dynamics.solver": "none", "impacts": []})
    old = bits(dragfree.run(short, tmp_path, seeds=[1, 2, 3], until="frames").folder)
    dragfree.run(short.replace({"start": 0}), tmp_path, seeds=[1, 2, 3, 4], until="frames")
    assert not bits(tmp_path).items() & old.items()
    dragfree.undo(tmp_path)
    assert bits(tmp_path) == old and not (tmp_path / "seed-0004").exists()


def test_a_product_made_with_other_options_can_be_undone(cli, folder, bits):
    old = bits(folder)
    assert "threshold" in cli("reconstruct", folder, "--threshold", 1e9).out
    assert not (folder / "report.html").exists()
    dragfree.undo(folder)
    assert bits(folder) == old


@pytest.mark.parametrize("released", [False, True])
def test_a_study_that_replaces_another_leaves_none_of_its_figures(cli, tmp_path, bits, monkeypatch, released):
    def result(figure, value):
        dataset = xr.Dataset({"x": described((), value, "1", "a number")})
        return lambda *_: framework.Result(dataset, {figure: Figure((value, value))})

    monkeypatch.setattr(study_module("jitter-suppression"), "run", result("first", 1.0))
    monkeypatch.setattr(study_module("meteoroid-population"), "run", result("second", 0.5))
    cli("study", "jitter-suppression", "-o", tmp_path)
    if released:  # which did not list the figures
        dataset = xr.load_dataset(tmp_path / "study.nc")
        del dataset.attrs["figures"]
        dataset.to_netcdf(tmp_path / "study.nc")
    (tmp_path / "mine.png").write_bytes(b"my own figure")
    old = bits(tmp_path)
    assert (
        "jitter-suppression -> meteoroid-population"
        in cli("study", "meteoroid-population", "-o", tmp_path).out
    )
    assert "Replacing" not in cli("study", "meteoroid-population", "-o", tmp_path).out
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["mine.png", "second.png"]
    dragfree.undo(tmp_path)
    assert bits(tmp_path) == old
    (tmp_path / "study.nc").write_bytes(b"garbled")
    assert cli("verify", tmp_path).refused("study.nc", "Repeat the command")
    cli("study", "jitter-suppression", "-o", tmp_path)
    assert cli("verify", tmp_path).status == 0
    assert "duration" in cli("study", "jitter-suppression", "-o", tmp_path, "--set", "duration=999").out
