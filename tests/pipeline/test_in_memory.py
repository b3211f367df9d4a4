"""A run with no folder."""

import pytest
import xarray as xr

import dragfree
from dragfree.pipeline import in_memory


def test_it_gives_the_datasets_of_a_folder_and_writes_nothing(small, reference, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with dragfree.run(small) as run, dragfree.open_run(reference) as stored:
        assert isinstance(run, dragfree.Run) and run.folder is None and run.scenario == small
        assert list(run) == list(stored) and not (run.stale or run.seeds or run.failed or run.update_command)
        for name in run:
            xr.testing.assert_identical(run[name], stored[name])
    assert run.tdi.X.size == 16000 and not list(tmp_path.iterdir())


def test_it_takes_until_seeds_and_sweeps(tiny):
    assert list(dragfree.run(tiny, until="frames")) == ["orbits", "frames"]
    lean = tiny.replace({"output.keep": ["tdi"]})
    run = dragfree.run(lean, seeds=[1, 2], sweep={"impacts.0.time": [100, 150]})
    assert run.tdi.X.dims == ("impacts.0.time", "seed", "time") and not run.failed
    one = dragfree.run(tiny.replace({"seed": 2})).tdi
    xr.testing.assert_equal(run.point({"impacts.0.time": 100}, seed=2).tdi, one)


def test_points_fail_as_they_do_in_a_folder():
    still = dragfree.Scenario(duration=100, dynamics={"solver": "none"})
    run = dragfree.run(still, sweep={"duration": [100, 150], "spectra.segment": [120, 40]}, until="frames")
    assert list(run.failed) == ["duration=100, spectra.segment=120"]
    assert run.frames.failed.values.tolist() == [[True, False], [False, False]]
    with pytest.raises(dragfree.InputError, match=r"no point can run.*unstable"):
        dragfree.run(dragfree.Scenario(duration=100), sweep={"control.drag_free": [50, 60]})


def test_it_refuses_what_would_not_fit(tiny, monkeypatch):
    with pytest.raises(dragfree.InputError, match=r"TB of memory.*give it a folder"):
        dragfree.run(tiny.replace({"duration": 3e7}), seeds=range(1000))
    with pytest.raises(dragfree.InputError, match="scheduler"):
        dragfree.run(tiny, scheduler=object())
    monkeypatch.setattr(in_memory, "free_memory", lambda size: 2e9)
    monkeypatch.setattr(in_memory, "_compute", lambda *_: {})
    year = tiny.replace({"duration": 3.15e7, "execution.chunk": 2e4})
    with pytest.raises(dragfree.InputError, match="GB of memory"):
        dragfree.run(year)
    dragfree.run(year.replace({"output.keep": ["tdi", "spectra"], "output.rate": 0.2}))
