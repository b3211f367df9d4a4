"""The commands when they are killed or interrupted, on damaged or huge input, and on other systems."""

import io
import os
import signal
import subprocess
import sys

import pytest

import dragfree
from dragfree.cli import main, process


def python(script, *arguments, **environment):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, env=os.environ | environment)


def test_a_folder_with_fifty_thousand_gaps_opens(tmp_path):
    gaps = [{"start": 2.0 * i + 0.125, "duration": 0.25} for i in range(50_000)]
    scenario = dragfree.Scenario(duration=1e5, gaps=gaps)
    assert dragfree.run(scenario, tmp_path, until="orbits").scenario == scenario


def test_what_could_not_be_read_again_is_refused_before_it_is_flown(tmp_path, monkeypatch):
    monkeypatch.setattr("dragfree.pipeline.folder.inputs.SIZE_LIMIT", 40_000)
    scenario = dragfree.Scenario(gaps=[{"start": i, "duration": 0.5} for i in range(1000)])
    for grid in ({}, {"seeds": [1, 2]}):
        with pytest.raises(dragfree.InputError, match=r"scenario\.toml: would take .* 0\.04 MB"):
            dragfree.run(scenario, tmp_path / "run", **grid)
    assert not (tmp_path / "run").exists()


def test_the_next_export_removes_the_draft_of_a_killed_one_and_no_other(cli, finished, tmp_path):
    script = """
import os, pathlib, sys
from dragfree.reading.files import atomic
with atomic(pathlib.Path(sys.argv[1])) as draft:
    draft.write_text("half")
    os._exit(9)
"""
    assert python(script, tmp_path / "killed.h5").returncode == 9
    (killed,) = tmp_path.iterdir()
    alive = killed.with_name(f"{killed.name.rsplit('.', 2)[0]}.{os.getpid()}-alive.h5")
    afar, old, users = (tmp_path / f".draft-{n}" for n in ("0123abcd.00000000.1-a", "0123abcd-b", "notes"))
    for path in (alive, afar, old, users):
        path.touch()
    for path in (old, users):
        os.utime(path, (0, 0))
    assert cli("export", finished, "-o", tmp_path / "spectra.csv").status == 0
    assert {*tmp_path.glob(".*")} == {alive, afar, users}


@pytest.mark.parametrize("becomes", [KeyboardInterrupt, ImportError])
def test_ctrl_c_during_start_up_ends_quietly(cli, monkeypatch, becomes):
    def interrupted():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt as error:
            raise becomes from error

    monkeypatch.setattr(process, "tune", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert cli("init") == (130, "", "")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


def test_info_and_the_report_name_the_repair_of_a_truncated_file(cli, folder):
    os.truncate(folder / "tdi.nc", 20_000)
    repair = ("run", str(folder / "scenario.toml"), "-o", str(folder))
    for name in ("info", "report"):
        assert cli(name, folder).refused("tdi.nc", "cut off", "To redo it: dragfree " + " ".join(repair))
    assert cli(*repair).status == 0 and cli("info", folder).status == 0


def test_it_runs_without_resource_and_fcntl_and_prints_in_cp1252(tmp_path):
    script = """
import sys
sys.modules.update(resource=None, fcntl=None)
import dragfree, dragfree.cli
assert all(getattr(dragfree, name) for name in dragfree.__all__)
assert dragfree.run(dragfree.Scenario(duration=100), until="orbits").orbits
dragfree.cli.main()
"""
    words = ("run", "-o", tmp_path / "Δ √µ", "--set", "duration=100", "--until", "frames")
    done = python(script, *words, PYTHONIOENCODING="cp1252")
    assert done.returncode == 0, done.stderr
    assert done.stdout.decode("cp1252").endswith("\\u0394 sqrt µ: orbits, frames\n")


def test_a_printed_scenario_is_utf_8_on_any_console(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    with pytest.raises(SystemExit):
        main(["init", "--set", f"meteoroids.catalogue={tmp_path}/π.csv"])
    assert "π.csv" in console.buffer.getvalue().decode("utf-8")
