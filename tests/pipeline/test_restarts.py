"""A flight with restarts against the unbroken one, and against itself however the work is divided."""

import functools
import logging
import shutil
import subprocess
import sys
import weakref
from unittest.mock import Mock

import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import dragfree
from benchmarks.restarts import longest_chain
from dragfree import InputError, RunError, Scenario
from dragfree.pipeline.schedule.chunks import WINDOW
from dragfree.pipeline.schedule.draft import Draft, bytes_written
from dragfree.pipeline.storage.parts import Parts
from dragfree.pipeline.storage.spool import Spool
from dragfree.scenario.presets import STRONGEST_IMPACT, WEAK_IMPACT
from dragfree.spacecraft.signals import COMMAND, TRIM
from dragfree.stages import dynamics, flying, joins, warm_up
from dragfree.stages.events import event_variables
from dragfree.stages.layout import Clock, Layout, Variable
from dragfree.stages.memory import Memory, compute_stages, simulate
from tests.pipeline.restarts import EVERY, QUICK, STEPPED

RECOVERS = {"recovery.strategy": "fast"}


@functools.cache
def _until_tdi(text):
    return simulate(Scenario.model_validate_json(text), "tdi")


def both(scenario):
    """The datasets of the unbroken flight, and those of the one with restarts."""
    unbroken = scenario.replace({"dynamics.restart_every": 0})
    return _until_tdi(unbroken.model_dump_json()), _until_tdi(scenario.model_dump_json())


def assert_as_unbroken(scenario, restarted):
    unbroken, found = both(scenario)
    assert found["dynamics"].join_time.values.tolist() == [EVERY, 2 * EVERY]
    assert found["dynamics"].join_restarted.values.tolist() == restarted
    assert abs(found["tdi"].X - unbroken["tdi"].X).max() < 1e-7 * unbroken["tdi"].X.std()
    assert found["tdi"].valid.equals(unbroken["tdi"].valid)
    for name, series in unbroken["dynamics"].data_vars.items():
        if "time" in series.dims and series.dtype.kind == "f":
            assert (abs(found["dynamics"][name] - series).max("time") <= 1e-3 * series.std("time")).all(), (
                name
            )
    return found["dynamics"]


def test_every_series_is_that_of_the_unbroken_flight_with_events_on_the_joins():
    events = {
        "impacts": [{"time": EVERY + 3.0, **WEAK_IMPACT}, {"time": 2 * EVERY + 300.0, **WEAK_IMPACT}],
        "glitches.events": [{"time": 2 * EVERY - 20.0, "mosa": "23", "velocity": 1e-11, "decay": 30.0}],
    }
    flown = assert_as_unbroken(QUICK.replace(events), [True, True])
    assert (flown.join_difference > 0).all() and (flown.join_difference < 1e-2).all()


@pytest.mark.parametrize(
    "changes",
    [
        {"dynamics.solver": "linear"},
        {"orbits": {"model": "tianqin", "arm_length": 1.7e8}, "dynamics.earth_tide": True, "start": 5e6},
        {
            "hardware": {"thruster_delay": 0.17, "sensor_delay": 0.1, "thrusters": "redundant"},
            "control": {"attitude": 0.1, "drag_free": 0.1, "suspension": 0.01},
            "failures": [{"time": 100.0, "thruster": 2, "gain": 0.0, "noticed_after": 1.0}],
            "spacecraft.side": -1,
            "noise.sources": ["sensing", "thrust", "test_mass"],
        },
    ],
    ids=["linear", "about the Earth", "delays and a failed thruster"],
)
def test_other_flights_agree_with_their_unbroken_ones(changes):
    assert_as_unbroken(QUICK.replace(changes), [True, True])


def test_a_late_warm_up_begins_in_equilibrium_although_the_sun_has_moved():
    scenario = Scenario(duration=3e6, noise={"sources": ["solar"], "solar": 0.0})
    inputs = compute_stages(scenario, "frames") | {"dynamics": Memory(Layout(event_variables(scenario)))}
    flight = warm_up._launch(scenario, inputs, 3_000_000 * scenario.dynamics.rate)
    trim, thrusts = flight.signals[TRIM : TRIM + 3, :3].T, flight.fly(1600, range(COMMAND, COMMAND + 3))
    assert abs(thrusts - thrusts[:, -1:]).max() < 0.01 * abs(thrusts[:, -1] - trim).max()


def test_a_recovery_on_a_join_goes_on_from_the_state_that_arrived():
    scenario = QUICK.replace(RECOVERS | {"impacts": [{"time": 2 * EVERY - 20.0, **STRONGEST_IMPACT}]})
    assert assert_as_unbroken(scenario, [True, False]).mode.sel(time=2 * EVERY).any()


def test_a_slow_law_is_found_out_and_leaves_the_bits_of_the_unbroken_flight():
    """Its integrator takes 1e5 s to settle, which its crossover does not tell."""
    law = {"num": np.polymul([0.06, 7.9e-4], [1, 1e-5]).tolist(), "den": [3.2, 1, 0]}
    unbroken, found = both(QUICK.replace({"control.laws": {"y1": law}, "noise.test_mass": 1e-13}))
    assert not found["dynamics"].join_restarted.any() and (found["dynamics"].join_difference > 0.01).all()
    xr.testing.assert_equal(found["tdi"], unbroken["tdi"])


def test_with_thrust_steps_nothing_jumps_and_the_test_masses_keep_their_velocities():
    unbroken, found = (each["dynamics"] for each in both(STEPPED))
    assert found.join_restarted.all() and (found.join_difference > 0.05).all()
    apart = abs(found.tm_velocity - unbroken.tm_velocity).max("mosa")
    usual = apart.sel(time=slice(EVERY + 1000, 2 * EVERY)).mean()
    assert (
        usual > 0.01 * unbroken.tm_velocity.std()
        and apart.sel(time=slice(EVERY, EVERY + 10)).max() < usual / 100
    )
    falling = [each.housing_velocity + each.tm_velocity for each in (unbroken, found)]
    assert abs(falling[1] - falling[0]).max() < usual / 10


def test_the_fade_ends_where_a_recovery_begins(monkeypatch):
    struck = STEPPED.replace(RECOVERS | {"impacts": [{"time": 2 * EVERY + 500.0, **STRONGEST_IMPACT}]})
    flown = dragfree.run(struck.replace({"execution.chunk": 410}), until="dynamics").dynamics
    monkeypatch.setattr(joins, "_blend", lambda *_: None)
    unfaded = simulate(struck, "dynamics")["dynamics"]
    mixed = flown.time[(flown.tm_velocity != unfaded.tm_velocity).any("mosa")]
    assert flown.join_restarted.all() and mixed[0] == EVERY and 500 <= mixed[-1] - 2 * EVERY <= 501


def test_the_fade_goes_on_while_a_channel_is_valid(monkeypatch):
    one_link = {"duration": EVERY + 1100, "overrides.mosa23.hardware.dws_range": 1e-7}
    struck = STEPPED.replace(
        one_link | {"impacts": [{"time": EVERY + 200.0, "spacecraft": 2, **WEAK_IMPACT}]}
    )
    flown = simulate(struck, "dynamics")["dynamics"]
    monkeypatch.setattr(joins, "_blend", lambda *_: None)
    mixed = flown.time[
        (flown.tm_velocity != simulate(struck, "dynamics")["dynamics"].tm_velocity).any("mosa")
    ]
    assert flown.pointing_lost.any("time").sum() == 1 and mixed[-1] > EVERY + 990


def assert_same_data(run, reference, names=("dynamics", "beatnotes", "tdi")):
    for name in names:
        xr.testing.assert_equal(run[name].load(), reference[name].load())
        assert run[name].attrs["joins_restarted"] == 2


@pytest.mark.parametrize(("workers", "chunk"), [(3, 430), (1, 50000)])
def test_workers_and_chunks_change_no_bit(restarted, workers, chunk):
    assert_same_data(dragfree.run(STEPPED.replace({"execution.chunk": chunk}), workers=workers), restarted)
    xr.testing.assert_equal(both(STEPPED)[1]["dynamics"], restarted.dynamics.load())


def test_a_killed_lean_run_resumes_to_the_same_bits_and_tells_of_its_joins(
    restarted, tmp_path, wait_for_chunks
):
    lean = STEPPED.replace({"output.keep": ["tdi", "spectra"], "execution.chunk": 300})
    (tmp_path / "lean.toml").write_text(lean.to_toml())
    command = [sys.executable, "-m", "dragfree", "run", tmp_path / "lean.toml", "-q", "-o", tmp_path / "run"]
    with subprocess.Popen(command) as process:
        wait_for_chunks(process, tmp_path / "run", 22)  # within the first fade
        process.kill()
    with dragfree.run(lean, tmp_path / "run") as run:
        assert_same_data(run, restarted, ["tdi"])
        assert run.spectra.attrs["largest_join_difference"] == restarted.dynamics.join_difference.max()
    assert len(dragfree.verify(tmp_path / "run")) == 2


def test_a_run_is_extended_from_within_a_fade_to_the_same_bits(restarted, tmp_path, monkeypatch):
    dragfree.run(STEPPED.replace({"duration": EVERY + 700}), tmp_path).close()
    starts, fly = [], flying.fly
    monkeypatch.setattr(
        flying, "fly", lambda *given, **more: starts.append(given[2][0]) or fly(*given, **more)
    )
    with dragfree.run(STEPPED, tmp_path) as run:
        assert_same_data(run, restarted)
    assert 4 * EVERY < min(starts) < 4 * (EVERY + 700)


def test_a_flight_that_fails_after_a_restart_leaves_its_data(restarted, tmp_path):
    fatal = {"impacts": [{"time": 2 * EVERY + 200.0, "momentum": [10.0, 0, 0]}]}
    with pytest.raises(RunError, match=r"met its cage at t = 1220\d"):
        dragfree.run(STEPPED.replace(fatal), tmp_path)
    left = xr.load_dataset(tmp_path / "dynamics.failed.nc").housing_velocity.sel(time=slice(2 * EVERY + 150))
    assert left.time[-1] == 2 * EVERY + 150 and left.equals(restarted.dynamics.housing_velocity[: len(left)])
    assert list(tmp_path.glob(".work/dynamics-*")) and not list(tmp_path.glob(".work/*/ahead"))


def test_a_stage_that_is_made_later_tells_of_the_joins_and_needs_no_room_for_that(
    restarted, tmp_path, monkeypatch
):
    folder, sealed, grown = shutil.copytree(restarted.folder, tmp_path / "run"), Draft.sealed, []

    def measured(draft, attrs):
        size = draft.store.path.stat().st_size
        grown.append((path := sealed(draft, attrs)).stat().st_size - size)
        return path

    monkeypatch.setattr(Draft, "sealed", measured)
    (folder / "beatnotes.nc").unlink()
    with dragfree.run(STEPPED, folder) as run:
        assert_same_data(run, restarted, ["beatnotes"])
        assert run.beatnotes.attrs["largest_join_difference"] == restarted.dynamics.join_difference.max()
    assert grown == [0]


def test_a_chunk_that_fails_after_later_ones_have_ended_loses_no_earlier_one(tmp_path, monkeypatch):
    layout = Layout({"x": Variable(("time",), "1", "x")}, Clock(0.25, 50))
    draft = Draft.resume(tmp_path, "dynamics", layout, {"fingerprint": "a"})
    for start in (0, 10, 30, 40):
        draft.fill((start, start + 10), [], {flying.STATE_KIND: np.zeros(0)})
    monkeypatch.setattr("dragfree.pipeline.schedule.draft.write_text", Mock(side_effect=OSError))
    with pytest.raises(OSError):
        draft.fill((20, 30), [], {flying.STATE_KIND: np.zeros(0)})
    assert draft.rewind(0) == 0 and draft.finished_chunks() == [(0, 10), (10, 20)]
    draft.with_room_ahead(layout).put_ahead((20, 30), [(20, {"x": np.ones(10)})])
    waiting = bytes_written(tmp_path, "dynamics")
    draft.clear_ahead()
    assert bytes_written(tmp_path, "dynamics") < waiting


@pytest.mark.parametrize(
    "harm", [lambda data: data[:-1], lambda data: bytes(len(data)), lambda data: data[:-1] + b"1"]
)
def test_a_chunk_that_was_flown_ahead_comes_back_whole_or_is_refused(tmp_path, harm):
    variables = {
        "x": Variable(("time", "mosa"), "1", "x"),
        "flag": Variable(("time",), "1", "flag", np.bool_),
    }
    spool = Spool.create(tmp_path / "ahead", Layout(variables, Clock(0.25, 50)))
    written = [(i, {"x": np.arange(30.0).reshape(6, 5).T + i, "flag": np.arange(5) > 2}) for i in (10, 15)]
    spool.put((10, 20), written)
    np.testing.assert_equal(list(spool.read((10, 20))), written)
    (path,) = spool.folder.iterdir()
    path.write_bytes(harm(path.read_bytes()))
    with pytest.raises(InputError, match="damaged; the same command resumes"):
        list(spool.read((10, 20)))


def test_a_lean_run_holds_few_chunks_although_its_window_is_wide(tmp_path, monkeypatch):
    held, begin = [], Parts.begin
    monkeypatch.setattr(Parts, "begin", lambda own, span: (begin(own, span), held.append(len(own.held()))))
    changes = {
        "output.keep": ["tdi"],
        "execution.chunk": 400,
        "dynamics.restart_every": 2000,
        "duration": 9000,
    }
    dragfree.run(QUICK.replace(changes), tmp_path, until="tdi", workers=1)
    assert len(held) > 40 and max(held) <= WINDOW + 3


def flights_in_sequence(every, folder=None):
    """The most legs in any chain of the tasks of a lean run, which is stopped before the first."""
    changes = {"dynamics.restart_every": every, "execution.chunk": 500, "output.keep": ["tdi"]}
    with Callback(start=(start := Mock(side_effect=KeyboardInterrupt))), pytest.raises(KeyboardInterrupt):
        dragfree.run(QUICK.replace(changes | {"duration": 4000}), folder, until="tdi")
    graph = start.call_args.args[0]
    return longest_chain(graph, {key: key[0].partition("-")[0] in ("fly", "fly_ahead") for key in graph})


def test_the_next_leg_does_not_keep_the_samples_of_one_that_is_stored(monkeypatch):
    fly, flown, held = flying.fly, [], []

    def watched(*given, **more):
        held.append(sum(samples() is not None for samples in flown))
        flown.append(weakref.ref((leg := fly(*given, **more)).samples))
        return leg

    monkeypatch.setattr(flying, "fly", watched)
    changes = {"dynamics.restart_every": 0, "execution.chunk": 500, "duration": 3000}
    dragfree.run(QUICK.replace(changes | {"output.diagnostics": []}), until="tdi", workers=1)
    assert len(held) == 6 and 0 in held[1:] and max(held) <= 1


def test_no_chain_of_tasks_flies_more_than_one_stretch(tmp_path):
    assert flights_in_sequence(0) == 8
    assert flights_in_sequence(1000) <= 3
    assert flights_in_sequence(1000, tmp_path) <= 4  # its checkpoint cuts a chunk in two


def test_with_no_room_to_spare_nothing_is_flown_ahead_and_no_bit_changes(restarted, tmp_path, monkeypatch):
    monkeypatch.setattr("dragfree.pipeline.schedule.execution.free_space", lambda folder: 0)
    monkeypatch.setattr("dragfree.pipeline.in_memory._require_fit", lambda *_: 0.0)
    assert flights_in_sequence(1000) >= 8 and flights_in_sequence(1000, tmp_path) >= 8
    monkeypatch.setattr(dynamics, "fly_ahead", Mock(side_effect=AssertionError))
    assert_same_data(dragfree.run(STEPPED.replace({"output.keep": ["tdi"]}), until="tdi"), restarted, ["tdi"])


@pytest.mark.parametrize(
    ("preset", "changes", "count"),
    [
        ("science", {}, 2),
        ("end-to-end", {}, 2),
        ("science", {"duration": 8e5}, 0),
        ("science", {"dynamics.restart_every": 0}, 0),
        ("science", {"control.suspension": 1e-4}, 0),
        ("science", {"noise.sources": []}, 0),
        ("science", {"overrides.sc2.as_built.hardware.thrust_step": 1e-7}, 0),
        ("science", RECOVERS, 0),
        ("mission", {}, 0),
        ("mission", {"dynamics.restart_every": 5e5}, 3),
        ("challenge", {}, 2),
    ],
)
def test_auto_restarts_only_where_the_series_stay(preset, changes, count):
    variables = dynamics.layout(Scenario.load(preset, {"duration": 2e6} | changes)).variables
    assert (len(variables["join"].values) if "join" in variables else 0) == count


@pytest.mark.parametrize("value", [-1, 999, "never", True, float("inf")])
def test_a_bad_interval_is_refused(value):
    with pytest.raises(InputError, match=r"dynamics.restart_every: must be 'auto', 0"):
        QUICK.replace({"dynamics.restart_every": value})


def test_too_many_restarts_are_refused_and_none_at_all_is_a_warning(caplog):
    with pytest.raises(InputError, match=r"dynamics.restart_every: must be at least 1500 s"):
        dynamics.layout(Scenario(duration=3e7, dynamics={"restart_every": 1000}))
    with caplog.at_level(logging.WARNING):
        dragfree.run(QUICK.replace({"duration": 100}), until="orbits")
    assert "dynamics.restart_every: has no effect, since the run ends before that" in caplog.text
