"""Runs that keep only some stages, and TDI at a lower rate."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy import signal

import dragfree
from dragfree.pipeline.schedule import graph
from dragfree.pipeline.schedule.chunks import WINDOW
from dragfree.pipeline.storage import parts
from dragfree.report.page import write_report
from dragfree.stages import flying
from dragfree.tdi.decimation import PASSBAND, REACH, decimation_taps

LEAN = {"output.keep": ["tdi", "spectra"]}
SLOW = LEAN | {"output.rate": 0.2}


def names(folder):
    return sorted(path.stem for path in folder.glob("*.nc"))


def assert_equal(first, second, stages):
    for name in stages:
        xr.testing.assert_equal(*(xr.load_dataset(folder / f"{name}.nc") for folder in (first, second)))


@pytest.fixture(scope="module")
def slow(small, tmp_path_factory):
    return dragfree.run(small.replace(SLOW), tmp_path_factory.mktemp("slow") / "run").folder


@pytest.mark.parametrize("keep", [["tdi", "spectra"], ["dynamics", "spectra"], ["beatnotes"]])
def test_kept_stages_have_the_bits_of_a_full_run_and_others_lie_only_in_part(
    small, reference, tmp_path, monkeypatch, keep
):
    held, begin = [], parts.Parts.begin
    monkeypatch.setattr(
        parts.Parts, "begin", lambda own, span: (begin(own, span), held.append(len(own.held())))
    )
    run = dragfree.run(small.replace({"output.keep": keep}), tmp_path, workers=3)
    assert names(tmp_path) == sorted(keep) and not run.stale and not (tmp_path / ".work").exists()
    assert_equal(tmp_path, reference, keep)
    assert len(held) >= 16 and max(held) <= WINDOW + 3
    held.clear()
    dragfree.run(run.scenario, tmp_path)
    assert not held and len(dragfree.verify(tmp_path)) == len(keep)


@pytest.mark.parametrize("factor", [2, 3, 20, 400])
def test_the_filter_is_flat_in_its_band_and_lets_no_alias_into_it(factor):
    frequency, gain = signal.freqz(decimation_taps(factor), worN=1 << 18, fs=factor)
    assert np.abs(np.abs(gain[frequency <= PASSBAND]) - 1).max() < 1e-9
    assert np.abs(gain[frequency >= 1 - PASSBAND]).max() < 1e-9


def test_decimated_tdi_is_the_filtered_full_rate_on_the_same_times(slow, reference):
    low, full = (xr.load_dataset(folder / "tdi.nc") for folder in (slow, reference))
    assert low.time.values.tolist() == full.time.values[::20].tolist()
    assert np.flatnonzero(low.valid).tolist() == list(range(REACH, 800 - REACH))
    for name in "XYZAET":
        expected = signal.resample_poly(full[name].values, 1, 20, window=decimation_taps(20))
        assert np.abs(low[name] - expected)[low.valid].max() < 1e-12 * np.abs(full[name]).max()


def test_decimated_spectra_end_with_the_flat_band_and_agree_with_the_full_rate(slow, reference):
    low, full = (xr.load_dataset(folder / "spectra.nc") for folder in (slow, reference))
    assert low.frequency[-1] == pytest.approx(0.08) and low.segment == full.segment
    full = full.sel(frequency=low.frequency, method="nearest").assign_coords(frequency=low.frequency)
    assert np.allclose(low.model_psd, full.model_psd, rtol=1e-3, atol=0)
    assert float((low.psd / full.psd).sel(channel="X").median()) == pytest.approx(1, abs=0.1)


def test_a_stored_run_is_decimated_and_slimmed_without_flying_and_undone(
    small, copied, slow, bits, monkeypatch
):
    before = bits(copied)
    monkeypatch.setattr(flying, "fly", None)
    dragfree.run(small.replace(SLOW), copied)
    assert names(copied) == ["spectra", "tdi"]
    assert_equal(copied, slow, ["tdi", "spectra"])
    dragfree.undo(copied)
    assert bits(copied) == before
    dragfree.run(small.replace(LEAN), copied, discard=True)
    assert names(copied) == ["spectra", "tdi"] and not (copied / ".undo").exists()


def test_a_gap_widens_by_the_reach_of_the_filter(small):
    gappy = small.replace(
        {"gaps": [{"start": 2000, "duration": 50}], "dynamics.solver": "none", "impacts": []}
    )
    full, low = (dragfree.run(gappy.replace({"output.rate": rate})).tdi for rate in (4, 0.5))
    faults = full.time[~full.valid].values
    near = (low.time >= faults[0] - 2 * REACH) & (low.time <= faults[-1] + 2 * REACH)
    assert (low.valid == ~near)[REACH:-REACH].all()


def test_a_killed_lean_run_resumes_from_where_it_was(small, slow, tmp_path, wait_for_chunks, monkeypatch):
    (tmp_path / "s.toml").write_text(small.replace(SLOW).to_toml())
    folder = tmp_path / "run"
    with subprocess.Popen(
        [sys.executable, "-m", "dragfree", "run", tmp_path / "s.toml", "-o", folder]
    ) as process:
        wait_for_chunks(process, folder, 12)
        process.kill()
    flown, fly = [], flying.fly
    monkeypatch.setattr(flying, "fly", lambda *given, **more: flown.append(given[2]) or fly(*given, **more))
    dragfree.run(small.replace(SLOW), folder)
    assert all(start >= 12_000 for start, _ in flown)
    assert_equal(folder, slow, ["tdi", "spectra"])


@pytest.mark.parametrize("harm", ["nothing", "parts", "tdi", "chunk", "keep"])
def test_a_lean_run_resumes_after_a_full_disk_whatever_became_of_its_work(
    small, slow, tmp_path, monkeypatch, harm
):
    scenario, compute = small.replace(SLOW), graph.Job.compute

    def until_full(job, span, *_):
        if job.name == "tdi" and span[0] > 400:
            raise OSError(28, "No space left on device")
        compute(job, span)

    with monkeypatch.context() as patch, pytest.raises(dragfree.RunError, match="No space"):
        patch.setattr(graph.Job, "compute", until_full)
        dragfree.run(scenario, tmp_path)
    harmed = {"parts": ".work/*/parts/*", "tdi": ".work/tdi-*/data.nc"}.get(harm, "none")
    for path in tmp_path.glob(harmed):
        path.write_bytes(bytes(1000))
    changes = {"chunk": {"execution.chunk": 900}, "keep": {"output.keep": ["beatnotes", "tdi", "spectra"]}}
    dragfree.run(scenario.replace(changes.get(harm, {})), tmp_path)
    assert_equal(tmp_path, slow, ["tdi", "spectra"])
    assert not (tmp_path / ".work").exists()


def test_commands_name_the_stages_to_keep_and_their_advice_works(slow, tmp_path, cli):
    folder = shutil.copytree(slow, tmp_path / "run")
    assert cli("reconstruct", folder).refused("frames,dynamics,tdi,spectra]")
    assert cli("export", folder, "-o", tmp_path / "m.h5").refused("output.keep=[beatnotes,tdi,spectra]")
    assert cli("stage", "tdi", folder).refused("output.keep=[beatnotes,tdi,spectra]")
    assert cli("stage", "dynamics", folder).refused("output.keep=[dynamics,tdi,spectra]")
    with pytest.raises(AttributeError, match=r"output\.keep"):
        _ = dragfree.open_run(folder).dynamics
    assert "missing" not in cli("info", folder).out and "Missing" not in write_report(folder).read_text()
    assert cli("stage", "spectra", folder, "--set", "spectra.segment=500").status == 0
    assert names(folder) == ["spectra", "tdi"]
    keep = "output.keep=[orbits,frames,dynamics,tdi,spectra]"
    assert cli("run", folder / "scenario.toml", "-o", folder, "--set", keep).status == 0
    assert cli("ttl", folder).status == 0 and not dragfree.open_run(folder).stale


@pytest.mark.parametrize(
    "setting, words",
    [
        ("output.rate=0.3", "0.3076923"),
        ("output.rate=0", "output.rate"),
        ("output.rate=0.01", "duration of at least 12200 s"),
        ("output.keep=[]", "output.keep"),
        ("output.keep=[TDI]", "output.keep"),
        ("spectra.segment=1000", "from 125 to 635 s"),
        ("spectra.segment=50", "from 125 to 635 s"),
    ],
)
def test_bad_settings_are_refused(cli, tmp_path, setting, words):
    given = ("--set", "duration=1000", "--set", "output.rate=0.2")
    assert cli("run", "-o", tmp_path / "run", *given, "--set", setting).refused(words)
    assert not (tmp_path / "run").exists()
