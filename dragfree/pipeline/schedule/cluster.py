"""Getting tasks done on a Dask cluster that is the user's, and some of whose workers may freeze.

Nothing here cancels a future or removes a worker, since both would reach the user's own work.
What a silent worker holds up is submitted again to the others, so every task must bear running twice.
"""

import asyncio
import logging
import queue
import time
import uuid
from collections.abc import Awaitable, Callable, Generator, Mapping, Sequence
from concurrent.futures import wait
from contextlib import closing, nullcontext, suppress
from functools import partial
from typing import Any, TypeVar

import dask.config
from dask.task_spec import Task
from dask.typing import Key
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker
from distributed.client import FutureCancelledError

from dragfree.errors import InputError, RunError

Answer = TypeVar("Answer")

_LOG = logging.getLogger("dragfree")
_CONNECT = 10  # s for a scheduler to answer
_GLANCE = 0.5  # s between looks at the workers
_SILENCE = "dragfree.worker-silence"


class _Replan(Exception):
    """The workers that were chosen are no longer the ones to use."""


def _allowed_silence() -> float:
    value = dask.config.get(_SILENCE, "20s")
    with suppress(ValueError, TypeError, KeyError, IndexError):
        if (seconds := float(parse_timedelta(value))) >= 1:
            return seconds
    raise InputError(
        f"Dask's setting {_SILENCE}: must be a time of 1 s or more, such as '20s', not {value!r}"
    )


def _renamed(tasks: Mapping[Key, Task]) -> dict[Key, Task]:
    """Return each task under a new key, so that the scheduler ties it to no earlier attempt."""
    token = uuid.uuid4().hex
    names = {key: (*key, token) if isinstance(key, tuple) else (key, token) for key in tasks}
    return {
        key: task.substitute({other: names[other] for other in task.dependencies}, key=names[key])
        for key, task in tasks.items()
    }


def _connect(address: str) -> Client:
    """Return a client of our own, once the scheduler has a worker."""
    try:
        client = Client(address, timeout=_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"scheduler: no Dask scheduler at {address!r}: {error}") from None
    if not client.nthreads():
        _LOG.info("Waiting for the scheduler to get a worker.")
        client.wait_for_workers(1)
    return client


class Cluster:
    """The user's client, or one for an address, and what is known of the health of its workers."""

    def __init__(self, scheduler: str | Client) -> None:
        self._patience = _allowed_silence()
        self.client = client = _connect(scheduler) if isinstance(scheduler, str) else scheduler
        if not isinstance(client, Client):
            raise InputError(
                f"scheduler: must be an address or a distributed.Client, not a {type(client).__name__}"
            )
        if client.status != "running" or client.asynchronous:
            raise InputError("scheduler: the client must be open, and not asynchronous")
        self._looked = 0.0
        self._awake: set[str] = set()
        self._silent: set[str] = set()
        self._last_heard: dict[str, float] = {}  # of the silent ones
        self._chosen: set[str] | None = None  # None leaves the choice to the scheduler

    def _look(self) -> None:
        """Find the silent workers by the latest heartbeat, so that no two clocks meet and one is awake."""
        try:
            if (scheduler := self.client.scheduler) is None:
                raise OSError("the client is closed")
            workers = self.client.sync(scheduler.identity)["workers"]
        except (OSError, RuntimeError) as error:
            raise RunError(f"the cluster failed: lost the scheduler ({error})") from error
        seen = {address: worker["last_seen"] for address, worker in workers.items()}
        latest = max(seen.values(), default=0.0)
        # A worker stays silent until it is heard again, however the patience has grown.
        silent = {
            address
            for address, moment in seen.items()
            if latest - moment > self._patience or self._last_heard.get(address) == moment
        }
        if silent == set(seen):
            silent = set()
        for address in sorted(silent - self._silent):
            _LOG.warning("Worker %s has stopped answering; the others take over its work.", address)
        if self._awake and not seen:
            _LOG.warning("The scheduler has no worker left; waiting for one.")
        self._last_heard = {address: seen[address] for address in silent}
        self._awake, self._silent, self._looked = set(seen) - silent, silent, time.monotonic()

    def _choose(self) -> None:
        self._look()
        self._chosen = self._awake if self._silent else None

    def _watch(self) -> None:
        """Raise _Replan if a worker in use is silent, or if twice as many could be working."""
        if time.monotonic() - self._looked < _GLANCE:
            return
        self._look()
        if self._silent if self._chosen is None else self._silent & self._chosen:
            # Workers that are only slow to answer must not be able to restart each other's work for ever.
            self._patience *= 2
            raise _Replan
        if self._chosen is not None and len(self._awake) >= max(2 * len(self._chosen & self._awake), 1):
            raise _Replan

    def _await(self, call: Callable[[], Awaitable[Answer]]) -> Answer:
        """Call a method of the client that a frozen worker would block for ever."""

        async def request() -> Answer:  # on the client's own event loop, its methods return awaitables
            return await call()

        loop: Any = self.client.loop
        answer = asyncio.run_coroutine_threadsafe(request(), loop.asyncio_loop)
        try:
            while not wait([answer], _GLANCE).done:
                self._watch()
            return answer.result()
        finally:
            answer.cancel()

    def ask(self, function: Callable[[], Answer]) -> dict[str, Answer | BaseException]:
        """Return what a function returns or raises on each worker that is awake."""
        while True:
            self._choose()
            with suppress(_Replan):
                workers = sorted(self._awake)
                return self._await(partial(self.client.run, function, workers=workers, on_error="return"))

    def _attempt(
        self, tasks: Mapping[Key, Task], wanted: list[Key], ranks: Mapping[Key, int]
    ) -> Generator[tuple[Key, object], None, None]:
        """Submit the tasks once, and yield each wanted key with its result as it arrives."""
        renamed = _renamed(tasks)
        # None is above the 0 of the user's own tasks.
        priorities = {renamed[key].key: -rank / len(ranks) for key, rank in ranks.items()}
        with dask.annotate(priority=priorities.get) if ranks else nullcontext():
            futures = self.client.get(
                {task.key: task for task in renamed.values()},
                [renamed[key].key for key in wanted],
                workers=None if self._chosen is None else sorted(self._chosen),
                sync=False,
            )
        waiting = {future.key: key for future, key in zip(futures, wanted)}
        ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        try:
            for future in futures:
                future.add_done_callback(ended.put)
            while waiting:
                self._watch()
                with suppress(queue.Empty):
                    batch = [ended.get(timeout=_GLANCE)]
                    batch += [ended.get() for _ in range(ended.qsize())]
                    for future in batch:
                        if future.status in ("error", "cancelled"):
                            future.result()
                    for future, value in zip(batch, self._await(partial(self.client.gather, batch))):
                        yield waiting.pop(future.key), value
        finally:
            for future in futures:
                future.release()

    def compute(
        self,
        tasks: Mapping[Key, Task],
        outputs: Sequence[Key],
        tick: Callable[[Key], None],
        ranks: Mapping[Key, int],
    ) -> list[object]:
        """Return the results of some of the tasks. ``tick`` gets the key of each as it arrives.

        If the tasks have ``ranks``, the lowest go first.
        """
        results: dict[Key, object] = {}
        try:
            while wanted := [key for key in dict.fromkeys(outputs) if key not in results]:
                self._choose()
                with suppress(_Replan), closing(self._attempt(tasks, wanted, ranks)) as arrivals:
                    for key, value in arrivals:
                        results[key] = value
                        tick(key)
        except (KilledWorker, FutureCancelledError) as error:
            raise RunError(f"the cluster failed: {str(error).splitlines()[0]}") from error
        return [results[key] for key in outputs]
