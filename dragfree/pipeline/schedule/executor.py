"""Where tasks run: on local threads, or on the workers of a Dask scheduler."""

import os
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from dask import threaded
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from dask.task_spec import Task
from dask.typing import Key

import dragfree
from dragfree.errors import InputError
from dragfree.pipeline.schedule.progress import UNNAMED, progress_bars

if TYPE_CHECKING:
    from distributed import Client

    from dragfree.pipeline.schedule.cluster import Cluster

Item = TypeVar("Item")
Value = TypeVar("Value")


def _worker_view(folder: str) -> tuple[str, bool]:
    return dragfree.__version__, os.path.isdir(folder)


class Executor:
    """A context in which tasks run. ``scheduler`` is an address, or a client that stays open."""

    def __init__(
        self, workers: int | None = None, scheduler: "str | Client | None" = None, progress: bool = False
    ) -> None:
        if workers is not None and not (isinstance(workers, int) and 1 <= workers <= 4096):
            raise InputError(f"workers: must be a whole number from 1 to 4096, not {workers!r}")
        if workers is not None and scheduler is not None:
            raise InputError("workers: counts local threads; with a scheduler, its own workers do the work")
        self.threads = workers or CPU_COUNT
        self._uses_every_core = workers is None
        self._scheduler, self._progress = scheduler, progress
        self._cluster: Cluster | None = None

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            from dragfree.pipeline.schedule.cluster import Cluster  # distributed is slow to import

            self._cluster = Cluster(self._scheduler)
            self.threads = max(sum(self._cluster.client.nthreads().values()), 1)
        return self

    def __exit__(self, *_: object) -> None:
        if self._cluster is not None and self._cluster.client is not self._scheduler:
            self._cluster.client.close()

    @property
    def options(self) -> dict[str, Any]:
        """The keywords with which a function that has an executor of its own works in the same place."""
        place = {"scheduler": self._cluster.client} if self._cluster else {"workers": self.threads}
        return place | {"progress": self._progress}

    def require_shared(self, folder: Path) -> None:
        """Refuse workers that lack this version of dragfree or do not see the folder."""
        if self._cluster is None:
            return
        for worker, view in self._cluster.ask(partial(_worker_view, str(folder))).items():
            if isinstance(view, BaseException) or view[0] != dragfree.__version__:
                raise InputError(f"scheduler: worker {worker} does not have dragfree {dragfree.__version__}")
            if not view[1]:
                raise InputError(f"{folder}: worker {worker} does not see it; it must be on a shared disk")

    def compute(
        self, tasks: Mapping[Key, Task], outputs: Sequence[Key], label: str, in_order: bool = False
    ) -> list[Any]:
        """Return the results of some of the tasks. No local task is still running when this ends.

        With ``in_order``, those that are ready start in the order of ``tasks``, in place of Dask's own.
        On a cluster a task may run twice, and a copy on a frozen worker may go on at any later time.
        """
        if not outputs:
            return []
        ranks = {key: rank for rank, key in enumerate(tasks)} if in_order else {}

        def finished(
            key: Key, result: object, graph: object, state: dict[str, list[Key]], *_: object
        ) -> None:
            tick(key)
            if ranks:  # the scheduler takes the last of those that are ready
                state["ready"].sort(key=ranks.__getitem__, reverse=True)

        with progress_bars(self._progress, label, outputs) as tick:
            if self._cluster is not None:
                return self._cluster.compute(tasks, outputs, tick, ranks)
            # Such a graph has work for all, and a spare thread uses the time in which one waits for the disk.
            with ThreadPoolExecutor(self.threads + (in_order and self._uses_every_core)) as pool:
                callbacks = [*Callback.active, (None, None, None, finished, None)]
                return list(threaded.get(dict(tasks), list(outputs), pool=pool, callbacks=callbacks))

    def map(self, function: Callable[[Item], Value], items: Iterable[Item], label: str) -> list[Value]:
        """Return ``function`` of each item, in order. For a cluster, both must pickle."""
        name = f"{UNNAMED}-{uuid.uuid4().hex}"
        tasks: dict[Key, Task] = {
            (name, i): Task((name, i), partial(function, item)) for i, item in enumerate(items)
        }
        return self.compute(tasks, list(tasks), label)
