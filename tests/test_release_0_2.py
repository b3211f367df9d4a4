"""The folders that release 0.2.0 stored must go on opening, whole. Never regenerate ``release_0_2``.

``lean`` is the preset ``mission`` at 0.5 Hz, ``chain`` is ``end-to-end``, and ``deglitched`` is ``meteoroid``
after ``deglitch``. ``sweep`` varies one gain. ``unfinished`` was killed during its flight, and ``finished``
is that run whole.
"""

import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import dragfree

STORED = Path(__file__).with_name("release_0_2")
FILES = sorted(path.relative_to(STORED) for path in STORED.rglob("*.nc") if ".work" not in path.parts)
WHOLE = ["lean", "chain", "deglitched", "sweep"]


@pytest.fixture
def copy(tmp_path):
    return lambda name: shutil.copytree(STORED / name, tmp_path / Path(name).name)


def test_no_file_is_lost():
    assert len(FILES) == 17


@pytest.mark.parametrize("file", FILES, ids=str)
def test_every_variable_opens_with_its_stored_values(copy, file):
    with dragfree.open_run(copy(file.parent)) as run, h5py.File(STORED / file) as raw:
        dataset = getattr(run, file.stem)
        stored = [key for key in raw if "units" in raw[key].attrs]
        assert stored and set(stored) <= set(dataset.variables)
        for key in stored:
            values = raw[key].asstr() if raw[key].dtype.kind == "O" else raw[key]
            np.testing.assert_array_equal(dataset[key].values, values[()])


@pytest.mark.parametrize("name", WHOLE)
def test_a_folder_is_sound_and_keeps_its_scenario(cli, copy, name):
    folder = copy(name)
    assert cli("verify", folder).status == 0
    assert cli("info", folder).status == 0
    stored = tomllib.loads((folder / "scenario.toml").read_text("utf-8"))
    today = tomllib.loads(dragfree.Scenario.load(folder / "scenario.toml").to_toml())
    for key, value in stored.items():
        assert value.items() <= today[key].items() if isinstance(value, dict) else value == today[key], key


def test_the_sweep_opens_as_one_dataset(copy):
    with dragfree.open_run(copy("sweep")) as sweep:
        assert sweep.tdi.X.shape == (2, 800)
        assert not np.array_equal(*sweep.tdi.X.values)


def assert_stored_x(run):
    with xr.open_dataset(STORED / "finished" / "tdi.nc") as stored:
        early = stored.X.sel(time=slice(0, 300))
        assert abs(run.tdi.X.sel(time=early.time) - early).max() < 1e-3 * early.std()


def test_an_unfinished_run_ends_with_the_x_of_that_release(copy):
    folder = copy("unfinished")
    with dragfree.run(folder / "scenario.toml", folder, workers=1) as run:
        assert_stored_x(run)


def test_a_finished_run_is_extended_to_the_x_of_one_long_run(copy):
    folder = copy("finished")
    longer = dragfree.Scenario.load(folder / "scenario.toml", {"duration": 600})
    with dragfree.run(longer, folder, workers=1) as run, dragfree.run(longer, workers=1) as fresh:
        assert_stored_x(run)
        assert abs(run.tdi.X - fresh.tdi.X).max() < 1e-3 * fresh.tdi.X.std()
