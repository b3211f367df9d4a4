"""Checksums, power cuts, late tasks and real limits on the disk."""

import errno
import fcntl
import os
import random
import re
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest

import dragfree
from dragfree import InputError
from dragfree.pipeline.folder import inspection, locks
from dragfree.pipeline.folder.claims import claim
from dragfree.pipeline.schedule import graph
from dragfree.pipeline.storage import checksums, disk
from dragfree.pipeline.storage.store import Store
from dragfree.stages import spectra

ROOT = Path(__file__).parents[2]


def punch(path, name, row=0, size=4096):
    with h5py.File(path) as file:
        at = file[name].id.get_offset() + row * file[name][:1].nbytes
    with path.open("r+b") as file:
        file.seek(at)
        file.write(bytes(size))


def test_the_table_holds_the_crc_of_each_block_however_the_chunks_fell(reference):
    with h5py.File(reference / "tdi.nc") as file:
        x, table = file["X"][()], file["checksums/crc32"][()].tolist()
    padded = np.append(x, np.zeros(-len(x) % checksums.BLOCK)).reshape(-1, checksums.BLOCK)
    expected = [zlib.crc32(block.tobytes()) for block in padded]
    assert table[table.index(expected[0]) :][:4] == expected


def test_verify_names_the_file_and_span_of_each_hole(cli, copied):
    assert cli("verify", copied).out.count("matches its checksums") == 6
    rng = random.Random(3)
    for stage, name in [("tdi", "Y"), ("dynamics", "tm_position"), ("beatnotes", "rfi")]:
        path, row = copied / f"{stage}.nc", rng.randrange(15000)
        whole = path.read_bytes()
        punch(path, name, row)
        outcome = cli("verify", copied)
        assert outcome.refused(path.name)
        start, stop = map(float, re.search(rf"{name} from (\S+) to (\S+) s", outcome.err).groups())
        assert start <= row / 4 < stop <= start + 2048
        path.write_bytes(whole)
    punch(copied / "beatnotes.nc", "margin/isi", size=8)
    punch(copied / "spectra.nc", "psd", size=8)
    with pytest.raises(
        InputError, match=r"beatnotes.nc: damaged in isi from -\d.*spectra.nc: damaged in psd"
    ):
        dragfree.verify(copied)


def test_a_hole_among_the_strings_does_not_hang_hdf5(cli, folder):
    whole = (folder / "frames.nc").read_bytes()
    at = whole.index(b"GCOL") + 150
    (folder / "frames.nc").write_bytes(whole[:at] + bytes(3000) + whole[at + 3000 :])
    assert cli("verify", folder).refused("frames.nc", "damaged")


def test_the_same_command_redoes_what_is_damaged_and_keeps_the_generation(cli, tiny, folder, bits):
    old, changed = bits(folder), tiny.replace({"tdi.generation": 1})
    new = bits(dragfree.run(changed, folder).folder)
    punch(folder / "beatnotes.nc", "isi")
    (folder / "spectra.nc").write_bytes(new["spectra.nc"][:5000])
    assert "isi from" in cli("export", folder, "-o", folder.parent / "m.h5").err
    assert cli("info", folder).refused("spectra.nc", "cut off")
    assert not dragfree.run(changed, folder).stale
    dragfree.verify(folder)
    assert {name for name, content in bits(folder).items() if content != new[name]} <= {"beatnotes.nc"}
    dragfree.undo(folder)
    assert bits(folder)["tdi.nc"] == old["tdi.nc"] and not dragfree.open_run(folder).stale


def test_files_without_checksums_are_read_through(cli, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "format_1", tmp_path / "run")
    outcome = cli("verify", folder)
    assert outcome.status == 0 and outcome.out.count("has no checksums") == 8
    os.truncate(folder / "tdi.nc", 40_000)
    assert cli("verify", folder).refused("tdi.nc", "cut off")


@pytest.fixture(scope="module")
def unfinished(tiny, tmp_path_factory):
    """A run whose every chunk but the spectra is done, with nothing published."""
    folder = tmp_path_factory.mktemp("unfinished") / "run"

    def stop(*_):
        shutil.copytree(folder, folder.with_name("cut"))
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(spectra, "gather", stop)
        dragfree.run(tiny, folder, workers=1)
    return folder.with_name("cut")


@pytest.mark.parametrize("lost", ["data", "markers", "states", "headers"])
def test_a_run_resumes_rightly_after_a_power_cut(tiny, stored, unfinished, tmp_path, bits, lost):
    folder = shutil.copytree(unfinished, tmp_path / "run")
    (flight,), (tdi,) = folder.glob(".work/dynamics-*"), folder.glob(".work/tdi-*")
    if lost == "data":
        punch(flight / "data.nc", "tm_velocity", 100)
        punch(tdi / "data.nc", "X", 100)
    elif lost == "markers":
        for marker in tdi.glob("done_*"):
            marker.write_bytes(b"")
    elif lost == "states":
        max(flight.glob("done_*"), key=lambda path: int(path.name.split("_")[1])).unlink()
        for state in flight.glob("state_*"):
            state.write_bytes(bytes(100))
    else:
        (tdi / "data.nc").write_bytes(bytes(50_000))
    assert bits(dragfree.run(tiny, folder).folder).items() < bits(stored).items()


@pytest.mark.parametrize("skipped", ["frames", "beatnotes", "tdi"])
def test_no_task_reads_a_chunk_that_was_only_reported_as_done(tiny, stored, tmp_path, bits, skipped):
    compute = graph.Job.compute

    def idle(job, span, *_):
        if job.name != skipped or span[1] < job.clock.span[1]:
            compute(job, span)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(dragfree.RunError, match=r"not see .*done_"):
        patch.setattr(graph.Job, "compute", idle)
        dragfree.run(tiny, tmp_path)
    assert bits(tmp_path).items() < bits(stored).items() and not (tmp_path / "spectra.nc").exists()
    assert bits(dragfree.run(tiny, tmp_path).folder).items() < bits(stored).items()


def test_a_task_that_runs_twice_or_wakes_late_does_no_harm(tiny, stored, tmp_path, bits, monkeypatch):
    calls, compute = [], graph.Job.compute

    def twice(job, span, *_):
        calls.append((job, span))
        compute(job, span)
        job.target.fill(span, [(span[0], {"time": np.ones(1)})])

    monkeypatch.setattr(graph.Job, "compute", twice)
    dragfree.run(tiny, tmp_path)
    for job, span in calls:
        with pytest.raises((FileNotFoundError, InputError)):
            compute(job, span)
        with pytest.raises(FileNotFoundError):
            job.target.store.write([(span[0], {"time": np.ones(1)})])
    assert bits(tmp_path).items() < bits(stored).items() and not (tmp_path / ".work").exists()


def test_writes_wait_for_no_lock_and_are_synchronous_where_caches_are_not_coherent(folder, monkeypatch):
    store, flags, opening = Store.open(folder / "tdi.nc"), [], os.open
    monkeypatch.setattr(os, "open", lambda name, flag: flags.append(flag) or opening(name, flag))
    monkeypatch.setattr(disk, "_coherent", lambda _: False)
    monkeypatch.delattr(os, "lockf")
    store.write([(5, {"X": np.array([7.0])})])
    assert flags[0] & os.O_DSYNC and store.read("X", (5, 6)) == 7


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_flock_is_held_by_a_lease(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with claim(tmp_path, "run"), pytest.raises(InputError, match="another dragfree"), claim(tmp_path, "run"):
        pass
    (tmp_path / locks.LEASE).write_text("another-node\n1")
    with pytest.raises(InputError, match="another dragfree"), claim(tmp_path, "run"):
        pass
    os.utime(tmp_path / locks.LEASE, (0, 0))
    with claim(tmp_path, "run"):
        assert str(os.getpid()) in (tmp_path / locks.LEASE).read_text()
    assert not (tmp_path / locks.LEASE).exists()


def test_a_real_limit_on_files_gives_one_line_and_the_run_resumes():
    words = ["limits", "--sizes", "30", "700", "2000", "--commands", "run", "export"]
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.safety", *words], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_shared_file_is_inspected_once_and_again_when_it_changes(folder, tmp_path, monkeypatch):
    path, other, read, inspector = folder / "tdi.nc", tmp_path / "tdi.nc", [], inspection.Inspector()
    os.link(path, other)
    monkeypatch.setattr(inspection, "damage_in", lambda path: read.append(path) or checksums.damage_in(path))
    assert [inspector.damage_in(path), inspector.damage_in(other), read] == ["", "", [path]]
    assert [inspector.store(name) for name in (path, other)] == [Store.open(path), Store.open(other)]
    punch(path, "X", 100)
    os.utime(path, (0, 0))
    assert all(inspector.damage_in(name).startswith(f"{name}: damaged in X") for name in (path, other))
