"""Runs on a loopback cluster whose workers join late, lack the folder or leave, at random moments.

The folder is named through /proc/self/cwd, so a worker with another working directory really lacks it.
That needs Linux.
"""

import argparse
import asyncio
import logging
import multiprocessing
import os
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir, contextmanager
from multiprocessing.process import BaseProcess
from pathlib import Path

from distributed import Client, LocalCluster, Worker

import dragfree

SHORT = {"duration": 3000, "dynamics.warmup": 400, "impacts.0.time": 300, "execution.chunk": 150}
EVENTS = ("joins", "lacks the folder", "leaves")
_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
_PATIENCE = 300  # s


def _serve(address: str, directory: Path) -> None:
    async def serve() -> None:
        async with Worker(address, nthreads=1, name=os.getpid(), dashboard=False, **_LOOPBACK) as worker:
            await worker.finished()

    os.chdir(directory)
    logging.disable()
    asyncio.run(serve())


class Workers:
    """The processes that serve a client, of which the ``blind`` ones lack the folders under ``home``."""

    def __init__(self, client: Client, home: Path) -> None:
        self.client, self.home = client, home
        self.sound: list[BaseProcess] = []
        self.blind: list[BaseProcess] = []
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload(["distributed", "dragfree.pipeline.runner"])

    def settle(self) -> None:
        """Wait until the scheduler knows exactly these processes."""
        deadline, wanted = time.monotonic() + _PATIENCE, {each.pid for each in self.sound + self.blind}
        while {each.name for each in [*self.client.cluster.scheduler.workers.values()]} != wanted:
            if time.monotonic() > deadline:
                raise TimeoutError("the workers did not come or go")
            time.sleep(0.005)

    def add(self, blind: bool = False) -> None:
        directory = self.home / "elsewhere" if blind else self.home
        directory.mkdir(exist_ok=True)
        process = self._context.Process(target=_serve, args=(self.client.scheduler.address, directory))
        process.start()
        (self.blind if blind else self.sound).append(process)

    def kill(self, processes: Sequence[BaseProcess]) -> None:
        for process in processes:
            process.kill()
            process.join()
            (self.blind if process in self.blind else self.sound).remove(process)


@contextmanager
def cluster(home: Path) -> Iterator[Workers]:
    options = {
        "n_workers": 0,
        "processes": False,
        "protocol": "tcp",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(**options, **_LOOPBACK, silence_logs=logging.CRITICAL) as local,
        Client(local, set_as_default=False) as client,
    ):
        workers = Workers(client, home)
        try:
            workers.add()
            yield workers
        finally:
            workers.kill(workers.sound + workers.blind)


def _bits(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.glob("*.nc")}


def trial(
    workers: Workers, scenario: dragfree.Scenario, right: Path, events: Sequence[tuple[int, str]]
) -> tuple[str, int]:
    """Run with events that each follow a number of finished chunks, and then resume on one sound worker.

    Returns the outcome, which begins with "WRONG" if it is, and how many of the events fell within the run.
    """
    folder, happened = Path("/proc/self/cwd", Path(tempfile.mkdtemp(dir=workers.home)).name), 0
    workers.settle()
    with chdir(workers.home), ThreadPoolExecutor(1) as thread:
        run = thread.submit(dragfree.run, scenario, folder, scheduler=workers.client)
        for chunks, event in sorted(events):
            while not run.done() and len([*folder.glob(".work/*/done_*")]) < chunks:
                time.sleep(0.005)
            if run.done():
                break
            happened += 1
            if event == "leaves":
                workers.kill(workers.sound[:1])
            if event != "leaves" or not workers.sound:
                workers.add(blind=event == "lacks the folder")
        error, wanted = run.exception(_PATIENCE), _bits(right)
        left = _bits(folder)
        workers.kill(workers.blind + workers.sound[1:])
        if not workers.sound:
            workers.add()
        if error and not isinstance(error, dragfree.RunError):
            return f"WRONG: {error!r}", happened
        if not left.items() <= wanted.items() or not (error or left == wanted):
            return "WRONG bits", happened
        workers.settle()
        dragfree.run(scenario, folder, scheduler=workers.client).close()
        if _bits(folder) != wanted:
            return "WRONG bits after resuming", happened
    return "an error, and the right bits after resuming" if error else "the right bits", happened


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=20, help="of runs; every other one is lean")
    count, rng, full = parser.parse_args().count, random.Random(1), dragfree.Scenario.load("meteoroid", SHORT)
    scenarios, outcomes = (full, full.replace({"output.keep": ["tdi", "spectra"]})), Counter[str]()
    with tempfile.TemporaryDirectory() as name, cluster(home := Path(name)) as workers:
        rights = [dragfree.run(each, home / str(i), workers=1).folder for i, each in enumerate(scenarios)]
        for number in range(count):
            events = sorted((rng.randint(1, 45), rng.choice(EVENTS)) for _ in range(rng.randint(1, 3)))
            outcome, happened = trial(workers, scenarios[number % 2], rights[number % 2], events)
            print(f"{events[:happened]}: {outcome}", flush=True)
            outcomes.update([outcome, *(f"a worker {event}" for _, event in events[:happened])])
    print(*(f"{times:3} x {what}" for what, times in sorted(outcomes.items())), sep="\n")
    sys.exit(any(outcome.startswith("WRONG") for outcome in outcomes))


if __name__ == "__main__":
    main()
