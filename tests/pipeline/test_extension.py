"""A longer duration goes on from a finished run, and gives what one long run gives."""

import shutil

import pytest
import xarray as xr

import dragfree
from dragfree.pipeline.schedule import graph
from dragfree.pipeline.schedule.salvage import SalvagedError
from dragfree.stages import flying, validity

SLOW = {"output.keep": ["tdi", "spectra"], "output.rate": 0.5}
BUSY = {
    "meteoroids.population": "grun",
    "meteoroids.smallest_mass": 1e-16,
    "meteoroids.largest_mass": 1e-13,
    "couplings.ttl": 2e-3,
    "gaps": [{"start": 300, "duration": 20}, {"start": 1499, "duration": 50}],
    "tdi.combinations": ["zeta"],
}


@pytest.fixture(scope="module")
def short(small):
    return small.replace({"duration": 1500.3, "execution.chunk": 700})


@pytest.fixture(scope="module")
def begun(short, tmp_path_factory):
    return dragfree.run(short.replace(SLOW), tmp_path_factory.mktemp("begun") / "run").folder


@pytest.fixture(scope="module")
def longer(short):
    return short.replace(SLOW | {"duration": 2000})


@pytest.fixture
def flown(monkeypatch):
    """The times from which legs are flown."""
    starts, fly = [], flying.fly
    monkeypatch.setattr(
        flying, "fly", lambda *given, **more: starts.append(given[2][0] / 4) or fly(*given, **more)
    )
    return starts


def assert_as_one_run(scenario, folder):
    with dragfree.open_run(folder) as extended:
        whole = dragfree.run(scenario)
        assert list(extended) == list(whole) and not extended.stale
        for name in whole:
            xr.testing.assert_equal(extended[name], whole[name])
    dragfree.verify(folder)


@pytest.mark.parametrize(
    "changes",
    [BUSY, SLOW | BUSY, {"output.keep": ["beatnotes"], "recovery.strategy": "fast"}],
    ids=["full", "lean", "recovery"],
)
def test_a_run_is_extended_twice_from_near_its_end(short, tmp_path, flown, changes):
    dragfree.run(short.replace(changes), tmp_path)
    for was, duration in ((1500, 1501), (1501, 2100)):
        flown.clear()
        scenario = short.replace(changes | {"duration": duration})
        dragfree.run(scenario, tmp_path)
        assert min(flown) > was - 500
    assert_as_one_run(scenario, tmp_path)


def test_an_extension_resumes_and_is_undone(begun, longer, tmp_path, flown, bits, monkeypatch):
    folder, compute = shutil.copytree(begun, tmp_path / "run"), graph.Job.compute

    def interrupted(job, span, *_):
        if job.name == "tdi" and span[0] > 0:
            raise KeyboardInterrupt
        compute(job, span)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(graph.Job, "compute", interrupted)
        dragfree.run(longer, folder)
    assert bits(folder) == bits(begun)
    dragfree.run(longer, folder)
    assert min(flown) > 1000
    assert_as_one_run(longer, folder)
    dragfree.undo(folder)
    assert bits(folder) == bits(begun)


@pytest.mark.parametrize("harm", [".flight.npz", "tdi.nc", "no state", "seed", "keep"])
def test_what_cannot_be_trusted_is_flown_again(begun, longer, tmp_path, flown, caplog, harm):
    folder = shutil.copytree(begun, tmp_path / "run")
    if (folder / harm).exists():
        with (folder / harm).open("r+b") as file:
            file.seek((folder / harm).stat().st_size // 2)
            file.write(b"\xff" * 2000)
        with pytest.raises(dragfree.InputError, match=harm):
            dragfree.verify(folder)
    if harm == "no state":
        (folder / ".flight.npz").unlink()
    scenario = longer.replace(
        {"seed": {"seed": 2}, "keep": {"output.keep": ["dynamics", "tdi"]}}.get(harm, {})
    )
    dragfree.run(scenario, folder)
    assert min(flown) < 0 and ("starts again" in caplog.text) == (harm not in ("seed", "keep"))
    assert_as_one_run(scenario, folder)


def test_the_linear_solver_starts_again_and_says_why(short, tmp_path, caplog):
    linear = short.replace({"dynamics.solver": "linear"})
    dragfree.run(linear, tmp_path)
    dragfree.run(linear.replace({"duration": 1600}), tmp_path)
    assert "linear solver" in caplog.text
    assert_as_one_run(linear.replace({"duration": 1600}), tmp_path)


def test_each_seed_of_a_lean_ensemble_is_extended(short, longer, tmp_path, flown):
    dragfree.run(short.replace(SLOW), tmp_path, seeds=[1, 2])
    flown.clear()
    with dragfree.run(longer, tmp_path, seeds=[1, 2]) as ensemble:
        assert min(flown) > 1000
        xr.testing.assert_equal(ensemble.tdi, dragfree.run(longer, seeds=[1, 2]).tdi)


def test_a_lean_flight_that_fails_in_its_extension_leaves_its_tdi_up_to_then(short, tmp_path):
    push = [{"coordinate": "x1", "amplitude": 1e-3, "frequency": 1e-3, "start": 1700}]
    scenario = short.replace(SLOW | {"disturbances": push})
    dragfree.run(scenario, tmp_path)
    with pytest.raises(SalvagedError) as caught:
        dragfree.run(scenario.replace({"duration": 3000}), tmp_path, workers=1)  # so nothing is copied yet
    assert [path.name for path in caught.value.files] == ["tdi.failed.nc"]
    saved, expected = (
        xr.load_dataset(tmp_path / "tdi.failed.nc"),
        dragfree.run(scenario.replace({"duration": 1650})).tdi,
    )
    assert caught.value.time - float(saved.time[-1]) == pytest.approx(
        48 + 72, abs=3
    )  # TDI's margin, and the filter
    clear = slice(780)  # of the end of the shorter run, where its filter lacks data
    xr.testing.assert_equal(saved.isel(time=clear), expected.isel(time=clear))


def test_a_cluster_extends_a_lean_run(begun, longer, tmp_path, flown):
    from distributed import Client

    folder = shutil.copytree(begun, tmp_path / "run")
    with Client(processes=False, n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        dragfree.run(longer.replace({"execution.chunk": 100}), folder, scheduler=client)
    assert min(flown) > 1000 and not (folder / ".work").exists()
    assert_as_one_run(longer, folder)


def test_a_gap_in_the_beginning_widens_as_the_longer_run_s_arms_ask(short, tmp_path, monkeypatch):
    """Arms take days to grow by a sample, so the longer run is told that they have."""
    gappy = short.replace({"gaps": [{"start": 300, "duration": 20}]})
    before = int(dragfree.run(gappy, tmp_path).tdi.valid[:4000].sum())
    exact = validity.exact_reach
    monkeypatch.setattr(validity, "exact_reach", lambda *given: (exact(*given)[0] + 2, exact(*given)[1]))
    longer = gappy.replace({"duration": 1700})
    assert int(dragfree.run(longer, tmp_path).tdi.valid[:4000].sum()) == before - 2
    assert_as_one_run(longer, tmp_path)


def test_the_chain_flies_on_and_is_processed_anew(tmp_path, flown, caplog):
    first = dragfree.Scenario.load("end-to-end", {"duration": 700, "dynamics.warmup": 1500})
    dragfree.run(first, tmp_path).close()
    flown.clear()
    dragfree.run(longer := first.replace({"duration": 1000}), tmp_path).close()
    assert min(flown) > 690
    assert_as_one_run(longer, tmp_path)
    dragfree.run(longer.replace({"duration": 1100, "output.keep": ["tdi"]}), tmp_path).close()
    assert "needs the dynamics, which are not kept" in caplog.text
