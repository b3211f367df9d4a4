"""What every kind of event has: a table with a row for each event, and the loads that it puts on a flight."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar, get_type_hints

import numpy as np

from dragfree.errors import LOG
from dragfree.scenario.fields import Section
from dragfree.scenario.model import Scenario


class Stored(NamedTuple):
    """The annotation of a column of events, which says how dynamics.nc holds it."""

    units: str
    long_name: str
    dtype: type = np.float64
    #: Its dimensions after that of the events, such as ("axis",) for a vector.
    dims: tuple[str, ...] = ()


class Events(Protocol):
    """A named tuple of columns. Each is annotated with ``Stored``, and the first is the time in seconds."""

    def __init__(self, *columns: np.ndarray) -> None: ...

    @property
    def time(self) -> np.ndarray: ...

    def __iter__(self) -> Iterator[np.ndarray]: ...


Table = TypeVar("Table", bound=Events)


class StepLoads(NamedTuple):
    """Single forces and torques on one spacecraft that act in single steps, in any order."""

    steps: np.ndarray = np.zeros(0, dtype=np.int64)
    places: np.ndarray = np.zeros(0, dtype=np.int64)  # indices of LOADS
    sizes: np.ndarray = np.zeros((0, 2))  # the mean over the step, and the change within it


@dataclass(frozen=True)
class Kind(Generic[Table]):
    """A kind of event. Those in ``events/kinds.py`` are stored in dynamics.nc and flown."""

    #: The dimension of its table in dynamics.nc, and the prefix of the variables.
    name: str
    table: type[Table]
    #: Returns the events of a run, sorted by time.
    schedule: Callable[[Scenario], Table]
    #: Returns the loads of events on a spacecraft, for at least the steps from the first up to the second.
    loads: Callable[[Scenario, Table, int, tuple[int, int]], StepLoads]
    #: Returns whether a run has the table.
    is_on: Callable[[Scenario], bool]
    #: Returns the longest time in seconds for which an event acts. A limit spares reading the earlier ones.
    longest: Callable[[Scenario], float] = lambda scenario: math.inf


def columns_of(table: type[Events]) -> dict[str, Stored]:
    """Return how each column of a table is stored, by its name."""
    return {name: hint.__metadata__[0] for name, hint in get_type_hints(table, include_extras=True).items()}


def tabulate(table: type[Table], entries: Sequence[Section]) -> Table:
    """Return a scenario's list of events as a table whose columns are named like their keys."""
    columns = columns_of(table).items()
    return table(*(np.array([getattr(e, name) for e in entries], how.dtype) for name, how in columns))


def select(events: Table, rows: np.ndarray | slice) -> Table:
    """Return some rows of a table."""
    return type(events)(*(column[rows] for column in events))


def merge(*tables: Table) -> Table:
    """Return the rows of several tables as one, sorted by time."""
    merged = type(tables[0])(*map(np.concatenate, zip(*tables)))
    return select(merged, np.argsort(merged.time, kind="stable"))


def joined(loads: Iterable[StepLoads]) -> StepLoads:
    """Return the loads of several causes together."""
    return StepLoads(*map(np.concatenate, zip(StepLoads(), *loads)))


def within_run(listed: Table, duration: float, path: str, key: str, noun: str) -> Table:
    """Return the events of a catalogue that begin within a run, and warn if there are none."""
    if not len(listed.time):
        LOG.warning(f"{path}: has a header and no rows, so {key} adds no {noun}.")
    elif listed.time.min() >= duration:
        LOG.warning(
            f"{path}: no {noun} falls within the run of {duration:g} s; the first is at "
            f"{listed.time.min():g} s. Times count from the start of the run."
        )
    return select(listed, listed.time < duration)
