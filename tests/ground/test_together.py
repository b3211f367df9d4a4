"""Ground processing with all else on: the chain, couplings, recovery, a gap, lean output and a cluster."""

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import dragfree
from benchmarks import glitches as bench
from dragfree.scenario.presets import PRESETS, WEAK_IMPACT
from tests.loopback import LOOPBACK

QUIET = dragfree.Scenario.load(
    "end-to-end",
    {
        "duration": 10000,
        "dynamics.warmup": 1500,
        "couplings": PRESETS["mission"]["couplings"],
        "recovery.strategy": 2,
        "gaps": [{"start": 4000, "duration": 300}],
        "output": {"keep": ["orbits", "frames", "dynamics", "tdi"], "rate": 1.0},
    },
)
GLITCH = {"time": 7000.3, "mosa": "32", "velocity": 3e-12, "decay": 40.0}
IMPACT = {"time": 2000.1, **WEAK_IMPACT}
WRONG = bench.wrong_assumptions(QUIET)


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **LOOPBACK) as local,
        Client(local) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def busy(tmp_path_factory, client):
    scenario = QUIET.replace({"glitches.events": [GLITCH], "impacts": [IMPACT]})
    return dragfree.run(scenario, tmp_path_factory.mktemp("busy"), until="tdi", scheduler=client).folder


def test_the_impact_is_reconstructed_within_its_errors(busy, client, copy_of):
    with dragfree.reconstruct(copy_of(busy), scheduler=client, assume=WRONG) as run:
        assert run.impacts.spacecraft.values.tolist() == [1]
        for name in ("time", "momentum", "angular_momentum"):
            miss = run.impacts[name].values - run.dynamics[f"impact_{name}"].values
            assert np.all(np.abs(miss) < 4 * run.impacts[f"{name}_error"].values)


def test_both_events_are_taken_out_as_they_are_without_a_cluster(busy, client, copy_of, tmp_path):
    far, near = copy_of(busy, "far"), copy_of(busy, "near")
    with (
        dragfree.deglitch(far, scheduler=client, assume=WRONG) as run,
        dragfree.deglitch(near, workers=1, assume=WRONG) as local,
    ):
        found = run.glitches.load()
        xr.testing.assert_equal(run.deglitched, local.deglitched)
    assert found.kind.values.tolist() == ["impact", "test_mass"]
    assert abs(found.velocity[1] - GLITCH["velocity"]) < 4 * found.velocity_error[1]

    quiet = dragfree.run(QUIET, tmp_path / "quiet", until="tdi", workers=1).folder / "tdi.nc"
    events = np.array([IMPACT["time"], GLITCH["time"]]), np.array([0.0, GLITCH["decay"]])
    meter = bench.Meter(QUIET)
    before, after = (
        bench.remains(meter, bench.difference(far / name, quiet), *events)
        for name in ("tdi.nc", "deglitched.nc")
    )
    assert before.min() > 25
    assert 0 < after.min() <= after.max() < 8
