"""Tasks whose failure is their result, so that it stops only the tasks that depend on them."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from dask.task_spec import Task, TaskRef
from numpy.linalg import LinAlgError

from dragfree.errors import InputError, RunError

#: What a run's own settings can cause. A failing disk or a lack of memory would stop the others too.
OUTCOMES = (RunError, InputError, ArithmeticError, LinAlgError)


def _attempt(task: Task, keys: list[Any], *values: Any) -> Any:
    for value in values:
        if isinstance(value, OUTCOMES):
            return value
    try:
        return task(dict(zip(keys, values)))
    except OUTCOMES as error:
        return error.with_traceback(None)


def isolated(tasks: Mapping[Any, Task]) -> dict[Any, Task]:
    wrapped = {}
    for key, task in tasks.items():
        keys = list(task.dependencies)
        wrapped[key] = Task(key, partial(_attempt, task, keys), *map(TaskRef, keys))
    return wrapped
