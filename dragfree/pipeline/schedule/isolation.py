"""Tasks whose failure is their result, so that it stops only the tasks that depend on them."""

from collections.abc import Mapping
from functools import partial

from dask.task_spec import Task, TaskRef
from dask.typing import Key
from numpy.linalg import LinAlgError

from dragfree.errors import InputError, RunError

#: What a run's own settings can cause. A failing disk or a lack of memory would stop the others too.
OUTCOMES = (RunError, InputError, ArithmeticError, LinAlgError)


def _attempt(task: Task, keys: list[Key], *values: object) -> object:
    for value in values:
        if isinstance(value, OUTCOMES):
            return value
    try:
        return task(dict(zip(keys, values)))
    except OUTCOMES as error:
        return error.with_traceback(None)


def isolated(tasks: Mapping[Key, Task]) -> dict[Key, Task]:
    """Return the same graph, in which an error of OUTCOMES is handed on as a result."""
    wrapped = {}
    for key, task in tasks.items():
        keys = list(task.dependencies)
        wrapped[key] = Task(key, partial(_attempt, task, keys), *map(TaskRef, keys))
    return wrapped
