"""The equations of motion as routines on lanes, with only the terms that some lane's plant needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from dragfree.numerics.lanes import LANES, every
from dragfree.numerics.records import in_lanes, rows_of
from dragfree.numerics.rotations import SLIGHT_ANGLES, Trigonometry, any_angles
from dragfree.numerics.routines import Fields, Routine, Rows, routine
from dragfree.numerics.symbols import either
from dragfree.numerics.vectors import take
from dragfree.spacecraft.motion import Frame, derivative, is_on_target, observe
from dragfree.spacecraft.plant import Plant

#: The rows of a frame: its angular velocity and acceleration, and the breathing.
FRAME_SIZE = 7
_SWITCHES = [rows_of(Plant.dtype, name)[0] for name, kind in Plant.__annotations__.items() if kind is int]
# Fields that are mostly zeros. Leaving those out changes no bit, so no lane feels what another's plant lacks.
_THIN = [
    i
    for name in ("inertia", "inverse_inertia", "housing_offset", "load_gradient")
    for i in rows_of(Plant.dtype, name)
]
#: Rows of the plants, with the value that the routines take for all lanes.
_Known = tuple[tuple[int, float], ...]


class Equations(NamedTuple):
    """The compiled equations. Each routine takes the ``plants`` first, and then arrays of (row, lane)."""

    #: (state, slope, stage, load, frame, out). It writes the rate of ``state + stage[0] * slope``,
    #: with the frame as it is ``stage[1]`` seconds later.
    derivative: Routine
    #: (state, frame, out). It writes the observables.
    observe: Routine
    plants: np.ndarray


@dataclass(frozen=True)
class _Ahead:
    """A state, moved along a slope for so many seconds."""

    state: Rows
    slope: Rows
    seconds: float

    def __getitem__(self, index: int) -> float:
        return self.state[index].plus_product(self.seconds, self.slope[index])


def _array(rows: Rows | _Ahead) -> np.ndarray:
    """Return the rows as the array that they stand for while the formulas are traced."""
    return cast(np.ndarray, rows)


def _plant(known: _Known, plants: Rows) -> Plant:
    """Return the rows as the record that they stand for while the formulas are traced."""
    return cast(Plant, Fields(plants.fixed(), Plant.dtype, dict(known)))


def _by_angles(formula: Callable[[Trigonometry], None], state: np.ndarray) -> None:
    """Apply a formula with the trigonometry that each lane's own angles call for, whatever the others do."""
    slight = is_on_target(state)
    either(every(slight), lambda: formula(SLIGHT_ANGLES), lambda: formula(any_angles(slight)))


def _frame(rows: np.ndarray, seconds: float = 0.0) -> Frame:
    return take(rows, 0) + take(rows, 3) * seconds, take(rows, 3), rows[6]


def _derivative(
    known: _Known, plants: Rows, start: Rows, slope: Rows, stage: Rows, load: Rows, frame: Rows, out: Rows
) -> None:
    plant, state = _plant(known, plants), _array(_Ahead(start.fixed(), slope.fixed(), stage.fixed()[0]))
    loads, now, rates = map(_array, (load.fixed(), frame.fixed(), out))
    _by_angles(lambda turns: derivative(plant, state, loads, _frame(now, stage[1]), rates, turns), state)


def _observe(known: _Known, plants: Rows, start: Rows, frame: Rows, out: Rows) -> None:
    plant = _plant(known, plants)
    state, now, observed = map(_array, (start.fixed(), frame.fixed(), out))
    _by_angles(lambda turns: observe(plant, state, _frame(now), observed, turns), state)


def equations_of(plants: Sequence[Plant]) -> Equations:
    rows = np.asarray(in_lanes(plants)).reshape(1).view(float).reshape(-1, LANES)
    used = np.asarray(rows.any(axis=1))
    known = (*((i, float(used[i])) for i in _SWITCHES), *((i, 0.0) for i in _THIN if not used[i]))
    return Equations(routine(_derivative, 7, known), routine(_observe, 4, known), rows)
