"""One short run with an impact, shared by the tests of exports and reports."""

import shutil

import pytest

import dragfree


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    changes = {"duration": 600, "impacts.0.time": 200.1, "dynamics.warmup": 400}
    folder = tmp_path_factory.mktemp("exchange") / "run"
    return dragfree.run(dragfree.Scenario.load("meteoroid", changes), folder, workers=1).folder


@pytest.fixture
def folder(finished, tmp_path):
    """A copy that a test may change."""
    return shutil.copytree(finished, tmp_path / "run")


@pytest.fixture
def edit(folder):
    """Change that copy's scenario.toml, as a user might."""

    def change(changes):
        path = folder / "scenario.toml"
        path.write_text(dragfree.Scenario.load(path, changes).to_toml())

    return change
