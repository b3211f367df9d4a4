"""One small run that the tests of the pipeline compare with."""

import shutil
import time

import numpy as np
import pytest
import xarray as xr

import dragfree
from dragfree.stages import STAGES
from tests.pipeline.restarts import STEPPED


@pytest.fixture(scope="session")
def small():
    return dragfree.Scenario.load(
        "meteoroid",
        {"duration": 4000, "dynamics.warmup": 400, "execution.chunk": 250, "impacts.0.time": 1054.45},
    )


@pytest.fixture(scope="session")
def reference(small, tmp_path_factory):
    return dragfree.run(small, tmp_path_factory.mktemp("reference") / "run", workers=1).folder


@pytest.fixture(scope="session")
def restarted(tmp_path_factory):
    """A run with thrust steps, which would amplify any slip at its two joins."""
    return dragfree.run(STEPPED, tmp_path_factory.mktemp("restarted") / "run", workers=1)


@pytest.fixture
def copied(reference, tmp_path):
    return shutil.copytree(reference, tmp_path / "copy")


@pytest.fixture(scope="session")
def assert_same():
    """Compare two folders bit by bit, or to a share of each variable's largest value."""

    def compare(first, second, tolerance=0.0):
        for name in STAGES:
            a, b = (xr.load_dataset(folder / f"{name}.nc") for folder in (first, second))
            assert set(a.variables) == set(b.variables)
            for key, variable in a.variables.items():
                if variable.dtype.kind == "f" and tolerance:
                    # TDI is 1e-7 of the beat notes, and has their rounding.
                    allowed = max(
                        tolerance * (1e8 if name in ("tdi", "spectra") else 1), np.finfo(variable.dtype).eps
                    )
                    assert np.abs(variable - b[key].variable).max() <= allowed * np.abs(variable).max(), key
                else:
                    assert variable.values.tolist() == b[key].values.tolist(), key

    return compare


@pytest.fixture(scope="session")
def wait_for_chunks():
    """Wait until a process has finished so many chunks of dynamics in a folder."""

    def wait(process, folder, count):
        while len(list(folder.glob(".work/dynamics-*/done_*"))) < count:
            assert process.poll() is None
            time.sleep(0.002)

    return wait


@pytest.fixture(scope="session")
def tiny():
    changes = {"duration": 300, "dynamics.warmup": 400, "execution.chunk": 200, "impacts.0.time": 100}
    return dragfree.Scenario.load("meteoroid", changes)


@pytest.fixture(scope="session")
def stored(tiny, tmp_path_factory):
    """A run with its impacts found, and a page that stands for its report."""
    folder = dragfree.run(tiny, tmp_path_factory.mktemp("stored") / "run").folder
    dragfree.reconstruct(folder)
    (folder / "report.html").write_text("the old report")
    return folder


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "my run")


@pytest.fixture(scope="session")
def bits():
    """The content of every file in a folder that is not hidden."""

    def read(folder):
        names = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
        return {str(name): (folder / name).read_bytes() for name in names if "/." not in f"/{name}"}

    return read
