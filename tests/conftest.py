"""Fixtures for every test."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import gc
import re
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import dragfree
from dragfree.cli import main
from tests import tolerances

tolerances.install()

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ESA_ORBITS = Path(__file__).parents[2] / "shared" / "orbits"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def refused(self, *words):
        """Whether this is status 2 with one line that holds every word."""
        return (
            self.status == 2 and len(self.err.splitlines()) == 1 and all(word in self.err for word in words)
        )


@pytest.fixture(scope="module", autouse=True)
def _survivors_are_left_alone():
    """What outlives a module is mostly libraries and kernels, which each collection would walk again."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def rough_figures(monkeypatch):
    """Figures still draw, but unfitted and with few pixels, for tests that do not look at them."""
    from matplotlib.figure import Figure

    def roughly(figure, file, save=Figure.savefig, **options):
        figure.set_layout_engine(None)
        save(figure, file, **options | {"dpi": 20})

    monkeypatch.setattr(Figure, "savefig", roughly)


@pytest.fixture
def cli(capsys):
    """Run the command in this process: ``cli("run", "-o", folder)``."""

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        # Which test is the first to need a kernel depends on their order and on the cache.
        return Outcome(stopped.value.code or 0, out, re.sub(r"Compiling kernels.*\n", "", err))

    return call


@pytest.fixture(scope="session")
def esa_orbits():
    """The three files of one of ESA's orbit sets, by the name of its folder."""
    if not ESA_ORBITS.is_dir():
        pytest.skip("ESA's orbit files (github.com/esa/lisa-orbit-files) are not in ../shared/orbits")
    return lambda name: sorted(str(path) for path in (ESA_ORBITS / name).iterdir())


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """One short run with an impact."""
    changes = {"duration": 600, "impacts.0.time": 200.1, "dynamics.warmup": 400}
    folder = tmp_path_factory.mktemp("finished") / "run"
    return dragfree.run(dragfree.Scenario.load("meteoroid", changes), folder, workers=1).folder


@pytest.fixture
def folder(finished, tmp_path):
    """A copy that a test may change."""
    return shutil.copytree(finished, tmp_path / "run")


@pytest.fixture
def uncorrected(monkeypatch):
    """The stages as when ``format_1`` was stored: no cross-talk in the TMI, and the first revisions."""
    for name in ("tdi", "spectra"):
        monkeypatch.setattr(f"dragfree.stages.{name}.revision", lambda scenario: 1)
    monkeypatch.setattr("dragfree.stages.dynamics.may_be_wrong_in_first_release", lambda scenario: False)
    monkeypatch.setattr("dragfree.stages.beatnotes.tmi_crosstalk", lambda scenario: np.zeros((6, 6)))


@pytest.fixture
def edit(folder):
    """Change that copy's scenario.toml, as a user might."""

    def change(changes):
        path = folder / "scenario.toml"
        path.write_text(dragfree.Scenario.load(path, changes).to_toml())

    return change
