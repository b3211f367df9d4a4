"""Real processes, killed without warning."""

import json
import random
import subprocess
import sys
import time

import pytest
from distributed import Client

import dragfree


@pytest.fixture
def start():
    """Start a Python module, which is killed at the end of the test."""
    processes = []

    def launch(*arguments):
        command = [sys.executable, "-m", *map(str, arguments)]
        processes.append(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        return processes[-1]

    yield launch
    for process in processes:
        process.kill()
        process.wait()


def test_a_run_killed_at_random_moments_resumes_bit_for_bit(
    start, small, reference, tmp_path, assert_same, wait_for_chunks
):
    for chunks in sorted(random.Random(1).sample(range(1, 12), 3)):
        process = start("dragfree", "run", reference / "scenario.toml", "-o", tmp_path)
        wait_for_chunks(process, tmp_path, chunks)
        time.sleep(random.Random(chunks).uniform(0, 0.03))
        process.kill()
        process.wait()
    assert not (tmp_path / "tdi.nc").exists()
    dragfree.run(small, tmp_path)
    assert_same(reference, tmp_path)


def test_a_cluster_that_loses_a_worker_gives_the_same_bits(
    start, reference, tmp_path, assert_same, wait_for_chunks
):
    contact, out = tmp_path / "scheduler.json", tmp_path / "run"
    loopback = (
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        contact,
    )
    start("dask", "scheduler", "--port", "0", *loopback)
    workers = [start("dask", "worker", "--nthreads", "1", "--no-nanny", *loopback) for _ in range(2)]
    with Client(scheduler_file=str(contact), timeout=120, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        address = json.loads(contact.read_text())["address"]
        process = start("dragfree", "run", reference / "scenario.toml", "-o", out, "--scheduler", address)
        wait_for_chunks(process, out, 4)
        workers[0].kill()
        assert process.wait(timeout=300) == 0
        assert len(client.nthreads()) == 1
        assert_same(reference, out)

        study = (
            "jitter-suppression",
            "-o",
            tmp_path / "study",
            "--set",
            "duration=500",
            "--scheduler",
            address,
        )
        assert start("dragfree", "study", *study).wait(timeout=300) == 0
