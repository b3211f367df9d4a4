"""A run that release 0.1 stored must go on opening, whole. Never regenerate ``format_1``.

It is 300 s of the preset ``meteoroid`` with the impact at 100 s, after ``reconstruct`` and ``ttl``.
"""

import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import dragfree

STORED = Path(__file__).with_name("format_1")
VARIABLES = {
    "orbits": 4,
    "frames": 10,
    "dynamics": 21,
    "beatnotes": 5,
    "tdi": 7,
    "spectra": 7,
    "impacts": 17,
    "ttl": 12,
}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "run")


@pytest.mark.filterwarnings("ignore:.*is stale")
@pytest.mark.parametrize("name", VARIABLES)
def test_every_variable_opens_with_its_stored_values(folder, name):
    with dragfree.open_run(folder) as run, h5py.File(STORED / f"{name}.nc") as raw:
        dataset = getattr(run, name)
        assert dataset.format_version == 1
        assert len(dataset.data_vars) == VARIABLES[name]
        for key, variable in dataset.data_vars.items():
            assert variable.units and variable.long_name
            np.testing.assert_array_equal(variable.values, raw[key][()])


def test_the_scenario_keeps_its_meaning(folder):
    stored = tomllib.loads((STORED / "scenario.toml").read_text("utf-8"))
    today = tomllib.loads(dragfree.Scenario.load(folder / "scenario.toml").to_toml())
    for key, value in stored.items():
        assert value.items() <= today[key].items() if isinstance(value, dict) else value == today[key], key


@pytest.mark.parametrize("lean", [False, True])
def test_a_flight_with_an_impact_is_stale_until_it_is_flown_again(folder, lean):
    if lean:
        (folder / "dynamics.nc").unlink()
    assert {"beatnotes", "tdi", "impacts"} <= set(dragfree.open_run(folder).stale)
    assert list(dragfree.run(folder / "scenario.toml", folder, workers=1).stale) == ["impacts", "ttl"]


def test_what_lacks_the_cross_talk_of_the_tmi_is_stale_and_is_redone_with_no_flight(cli, folder, monkeypatch):
    monkeypatch.setattr("dragfree.stages.dynamics.may_be_wrong_in_first_release", lambda scenario: False)
    assert list(dragfree.open_run(folder).stale) == ["beatnotes", "tdi", "spectra", "ttl"]
    assert cli("report", folder).status == 0
    assert list(dragfree.run(folder / "scenario.toml", folder).stale) == ["ttl"]
    assert (folder / "dynamics.nc").read_bytes() == (STORED / "dynamics.nc").read_bytes()


@pytest.mark.usefixtures("rough_figures")
def test_but_for_that_it_is_up_to_date_and_can_be_reported_and_exported(cli, folder, tmp_path, uncorrected):
    assert cli("info", folder).out.count("up to date") == len(VARIABLES)
    assert cli("report", folder).status == 0
    assert cli("export", folder, "-o", tmp_path / "measurements.h5").status == 0


@pytest.mark.parametrize("first", ["beatnotes", "tdi"])
def test_a_stage_redone_from_the_stored_ones_gives_the_stored_x(folder, first, uncorrected):
    names = list(VARIABLES)
    for name in names[names.index(first) :]:
        (folder / f"{name}.nc").unlink()
    with (
        dragfree.run(folder / "scenario.toml", folder, until="tdi") as run,
        xr.open_dataset(STORED / "tdi.nc") as stored,
    ):
        assert abs(run.tdi.X - stored.X).max() < 1e-3 * stored.X.std()
