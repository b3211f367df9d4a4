"""Where tasks run: on local threads, or on the workers of a Dask scheduler."""

import logging
import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from dask import threaded
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from dask.task_spec import Task

import dragfree
from dragfree.errors import InputError, RunError

Item = TypeVar("Item")
Value = TypeVar("Value")
_PATIENCE = 10  # s for a scheduler to answer


@contextmanager
def _progress_bar(shown: bool, label: str, total: int) -> Iterator[Callable[[], None]]:
    """Yield a function to call for each finished task."""
    if not shown:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as progress:
        yield partial(progress.advance, progress.add_task(label, total=total))


def _worker_view(folder: str) -> tuple[str, bool]:
    return dragfree.__version__, os.path.isdir(folder)


class Executor:
    """A context manager. ``scheduler`` is an address, or a ``distributed.Client`` that stays open."""

    def __init__(self, workers: int | None = None, scheduler: Any = None, progress: bool = False) -> None:
        if workers is not None and not (isinstance(workers, int) and 1 <= workers <= 4096):
            raise InputError(f"workers: must be a whole number from 1 to 4096, not {workers!r}")
        if workers is not None and scheduler is not None:
            raise InputError("workers: counts local threads; with a scheduler, its own workers do the work")
        self.threads = workers or CPU_COUNT
        self._scheduler, self._progress = scheduler, progress
        self._client: Any = None

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._client = self._connect() if isinstance(self._scheduler, str) else self._scheduler
            self.threads = max(sum(self._client.nthreads().values()), 1)
        return self

    def __exit__(self, *_: object) -> None:
        if self._client is not None and self._client is not self._scheduler:
            self._client.close()

    def _connect(self) -> Any:
        from distributed import Client

        try:
            client = Client(self._scheduler, timeout=_PATIENCE, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"scheduler: no Dask scheduler at {self._scheduler!r}: {error}") from None
        if not client.nthreads():
            logging.getLogger("dragfree").info("Waiting for the scheduler to get a worker.")
            client.wait_for_workers(1)
        return client

    def require_shared(self, folder: Path) -> None:
        """Refuse workers that lack this version of dragfree or do not see the folder."""
        if self._client is None:
            return
        for worker, view in self._client.run(_worker_view, str(folder), on_error="return").items():
            if isinstance(view, BaseException) or view[0] != dragfree.__version__:
                raise InputError(f"scheduler: worker {worker} does not have dragfree {dragfree.__version__}")
            if not view[1]:
                raise InputError(f"{folder}: worker {worker} does not see it; it must be on a shared disk")

    def compute(self, tasks: Mapping[Any, Task], outputs: Sequence[Any], label: str) -> list[Any]:
        """The results of some of the tasks. No local task is still running when this returns or raises."""
        if not outputs:
            return []
        if self._client is not None:
            return self._compute_remotely(tasks, outputs, label)
        with (
            _progress_bar(self._progress, label, len(tasks)) as tick,
            ThreadPoolExecutor(self.threads) as pool,
        ):
            callbacks = [*Callback.active, (None, None, None, lambda *_: tick(), None)]
            return list(threaded.get(dict(tasks), list(outputs), pool=pool, callbacks=callbacks))

    def _compute_remotely(self, tasks: Mapping[Any, Task], outputs: Sequence[Any], label: str) -> list[Any]:
        from distributed import KilledWorker, as_completed
        from distributed.client import FutureCancelledError

        futures = self._client.get(dict(tasks), list(outputs), sync=False)
        try:
            with _progress_bar(self._progress, label, len(futures)) as tick:
                for future in as_completed(futures, loop=self._client.loop):
                    if future.status != "finished":
                        future.result()
                    tick()
            return self._client.gather(futures)
        except (KilledWorker, FutureCancelledError) as error:
            raise RunError(f"the cluster failed: {str(error).splitlines()[0]}") from error
        finally:
            if self._client.status == "running":
                self._client.cancel(futures)

    def map(self, function: Callable[[Item], Value], items: Iterable[Item], label: str) -> list[Value]:
        """``function`` of each item, in order. For a cluster, both must pickle."""
        name = f"map-{uuid.uuid4().hex}"
        tasks = {(name, i): Task((name, i), partial(function, item)) for i, item in enumerate(items)}
        return self.compute(tasks, list(tasks), label)
