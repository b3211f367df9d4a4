"""A loopback cluster that is the user's own, and whose workers freeze."""

import logging
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import dask
import numpy as np
import psutil
import pytest
from dask.task_spec import Task, TaskRef
from distributed import Client, LocalCluster

import dragfree
from benchmarks import elastic
from dragfree.pipeline.schedule.executor import Executor
from tests.loopback import LOOPBACK


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture(scope="module")
def running(reference):
    """Two worker processes, which the scheduler never gives up on. The reference has compiled the kernels."""
    with (
        dask.config.set({"distributed.scheduler.worker-ttl": None, "dragfree.worker-silence": "2s"}),
        LocalCluster(n_workers=0, processes=False, **LOOPBACK) as local,
        Client(local, set_as_default=False) as client,
    ):
        command = [sys.executable, "-m", "dask", "worker", local.scheduler_address, "--nthreads", "1"]
        command += [
            "--no-nanny",
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            pids = client.run(os.getpid)
            yield SimpleNamespace(client=client, scheduler=local.scheduler, pids=pids)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.fixture
def cluster(running):
    yield running
    woken = time.time()
    for pid in running.pids.values():
        os.kill(pid, signal.SIGCONT)
    until(lambda: all(w.last_seen > woken and not w.executing for w in running.scheduler.workers.values()))


def freeze(cluster, address):
    os.kill(cluster.pids[address], signal.SIGSTOP)


def test_the_users_futures_survive_a_run_and_a_failure(
    cluster, small, reference, tmp_path, assert_same, caplog
):
    client = cluster.client
    finished, scattered = client.submit(pow, 2, 10), client.scatter(7)
    waiting = client.submit(pow, 3, 2, resources={"never": 1})
    dragfree.run(small, tmp_path, scheduler=client)
    with Executor(scheduler=client) as executor, pytest.raises(ZeroDivisionError):
        executor.map(partial(divmod, 1), range(50), "dividing")
    assert client.submit(sum, [finished, scattered]).result(timeout=60) == 1031
    assert (finished.status, scattered.status, waiting.status) == ("finished", "finished", "pending")
    until(lambda: set(cluster.scheduler.tasks) == {finished.key, scattered.key, waiting.key})
    assert [record.getMessage() for record in caplog.records if record.levelno >= logging.ERROR] == []
    assert_same(reference, tmp_path)


def test_a_flight_with_restarts_has_the_same_bits(cluster, restarted, tmp_path, assert_same):
    dragfree.run(restarted.scenario, tmp_path, scheduler=cluster.client)
    assert_same(restarted.folder, tmp_path)


def test_tasks_that_must_start_in_order_do(cluster):
    """A worker starts the first that it gets at once, and chooses among the others."""

    def when(_):
        time.sleep(0.03)
        return os.getpid(), time.monotonic()

    keys = [(f"task{7 * i % 16}", 0) for i in range(16)]
    tasks = {"first": Task("first", int)} | {key: Task(key, when, TaskRef("first")) for key in keys}
    with Executor(scheduler=cluster.client) as executor:
        results = executor.compute(tasks, keys, "", in_order=True)
    pid = max(cluster.pids.values(), key=[worker for worker, _ in results].count)
    times = [moment for worker, moment in results if worker == pid]
    times.remove(min(times))
    assert np.mean(np.diff(times) > 0) > 0.8


def test_a_sweep_goes_on_past_a_flight_that_fails(cluster, tiny, stored, tmp_path):
    sweep = {"impacts.0.enhancement": [1e4, 1]}
    run = dragfree.run(tiny, tmp_path, sweep=sweep, until="tdi", scheduler=cluster.client)
    assert run.tdi.failed.values.tolist() == [True, False]
    assert (run.tdi.X[1] == dragfree.open_run(stored).tdi.X).all()


def test_a_run_gives_the_same_bits_when_a_busy_worker_freezes_and_when_it_wakes(
    cluster, small, reference, tmp_path, assert_same
):
    client, workers = cluster.client, cluster.scheduler.workers
    mine = {address: client.scatter(address, workers=[address]) for address in cluster.pids}
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(dragfree.run, small, tmp_path, scheduler=client)
        until(lambda: run.done() or len(list(tmp_path.glob(".work/dynamics-*/done_*"))) >= 3)
        frozen = max(cluster.pids, key=lambda address: len(workers[address].processing))
        freeze(cluster, frozen)
        try:
            run.result(timeout=120)
            assert_same(reference, tmp_path)
        finally:
            os.kill(cluster.pids[frozen], signal.SIGCONT)
    assert client.submit(len, mine[frozen], workers=[frozen]).result(timeout=60) == len(frozen)
    assert_same(reference, tmp_path)
    assert not (tmp_path / ".work").exists()


def test_a_worker_that_was_frozen_from_the_start_is_named_and_left_out(cluster, tmp_path, caplog):
    frozen, awake = cluster.pids
    freeze(cluster, frozen)
    logging.getLogger("dragfree").addHandler(caplog.handler)
    try:
        with Executor(scheduler=cluster.scheduler.address) as executor:
            executor.require_shared(tmp_path)
            assert executor.map(os.readlink, ["/proc/self"] * 4, "") == [str(cluster.pids[awake])] * 4
            with pytest.raises(dragfree.InputError, match="does not see it"):
                executor.require_shared(tmp_path / "missing")
    finally:
        logging.getLogger("dragfree").removeHandler(caplog.handler)
    assert f"Worker {frozen} has stopped answering" in caplog.text


def test_a_result_that_a_frozen_worker_cannot_hand_over_is_computed_again(cluster, tmp_path):
    victim, armed = next(iter(cluster.pids.values())), tmp_path / "armed"
    armed.touch()

    class Trap:
        """Freezes a worker as it is asked for a result; only once, or the next would freeze it again."""

        def __init__(self, value):
            self.value = value

        def __reduce__(self):
            if os.getpid() == victim and armed.exists():
                armed.unlink()
                os.kill(victim, signal.SIGSTOP)
            return int, (self.value,)

    def sprung():
        with Executor(scheduler=cluster.client) as executor:
            assert executor.map(Trap, range(8), "") == list(range(8))
        return psutil.Process(victim).status() == psutil.STATUS_STOPPED

    assert any(sprung() for _ in range(10))  # on a busy machine, the other worker may take every task


def test_workers_that_join_lack_the_folder_or_leave_never_give_wrong_bits(small, reference, tmp_path):
    with elastic.cluster(tmp_path) as workers:
        outcome, _ = elastic.trial(workers, small, reference, [(3, "joins"), (12, "leaves")])
        assert outcome == "the right bits"
        workers.kill(workers.sound[:])
        workers.add(blind=True)
        with pytest.MonkeyPatch.context() as patch:  # as if it had joined just after that check
            patch.setattr(Executor, "require_shared", lambda *_: None)
            outcome, _ = elastic.trial(workers, small, reference, [])
        assert outcome == "an error, and the right bits after resuming"


def test_losing_the_scheduler_is_a_run_error():
    with (
        LocalCluster(n_workers=0, processes=False, **LOOPBACK) as local,
        Client(local.scheduler_address, timeout=1, set_as_default=False) as client,
        Executor(scheduler=client) as executor,
        ThreadPoolExecutor(1) as pool,
    ):
        work = pool.submit(executor.map, abs, [1], "")
        until(lambda: local.scheduler.tasks)
        local.close()
        with pytest.raises(dragfree.RunError, match="the cluster failed"):
            work.result(timeout=120)


def test_what_is_no_open_client_is_refused(cluster, small, tmp_path):
    closed = Client(cluster.scheduler.address, set_as_default=False)
    closed.close()
    for scheduler in (8786, closed):
        with pytest.raises(dragfree.InputError, match=r"^scheduler: "):
            dragfree.run(small, tmp_path, scheduler=scheduler)
    with (
        dask.config.set({"dragfree.worker-silence": "soon"}),
        pytest.raises(dragfree.InputError, match="soon"),
    ):
        dragfree.run(small, tmp_path, scheduler=cluster.client)
