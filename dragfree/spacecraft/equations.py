"""The equations of motion as routines on lanes, with only the terms that some lane's plant needs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dragfree.numerics.lanes import every
from dragfree.numerics.records import in_lanes
from dragfree.numerics.rotations import SLIGHT_ANGLES, Trigonometry, any_angles
from dragfree.numerics.routines import Fields, Routine, Rows, routine
from dragfree.numerics.symbols import either
from dragfree.numerics.vectors import take
from dragfree.spacecraft.motion import Frame, derivative, is_on_target, observe
from dragfree.spacecraft.plant import Plant

#: The rows of a frame: its angular velocity and acceleration, and the breathing.
FRAME_SIZE = 7
_SWITCHES = [name for name, kind in Plant.__annotations__.items() if kind is int]


class Equations(NamedTuple):
    """The routines take the ``plants`` first, and then arrays of (row, lane)."""

    #: (state, slope, stage, load, frame, out). It writes the rate of ``state + stage[0] * slope``,
    #: with the frame as it is ``stage[1]`` seconds later.
    derivative: Routine
    #: (state, frame, out). It writes the observables.
    observe: Routine
    plants: np.ndarray


class _Ahead(NamedTuple):
    state: Rows
    slope: Rows
    seconds: Any

    def __getitem__(self, index: Any) -> Any:
        return self.state[index].plus_product(self.seconds, self.slope[index])


def _by_angles(formula: Callable[[Trigonometry], None], state: Any) -> None:
    """Each lane gets what its own angles call for, whatever the others hold."""
    slight = is_on_target(state)
    either(every(slight), lambda: formula(SLIGHT_ANGLES), lambda: formula(any_angles(slight)))


def _frame(rows: Any, seconds: float = 0.0) -> Frame:
    return take(rows, 0) + take(rows, 3) * seconds, take(rows, 3), rows[6]


def _derivative(
    on: tuple[str, ...],
    plants: Rows,
    start: Rows,
    slope: Rows,
    stage: Rows,
    load: Any,
    frame: Rows,
    out: Any,
) -> None:
    plant: Any = Fields(plants.fixed(), Plant.dtype, on)
    state: Any = _Ahead(start.fixed(), slope.fixed(), stage.fixed()[0])
    load, frame = load.fixed(), frame.fixed()
    _by_angles(lambda turns: derivative(plant, state, load, _frame(frame, stage[1]), out, turns), state)


def _observe(on: tuple[str, ...], plants: Rows, state: Any, frame: Rows, out: Any) -> None:
    plant: Any = Fields(plants.fixed(), Plant.dtype, on)
    state, frame = state.fixed(), frame.fixed()
    _by_angles(lambda turns: observe(plant, state, _frame(frame), out, turns), state)


def equations_of(plants: Sequence[Plant]) -> Equations:
    on = tuple(name for name in _SWITCHES if any(getattr(plant, name) for plant in plants))
    rows = np.asarray(in_lanes(plants)).reshape(1).view(float)
    return Equations(routine(_derivative, 7, on), routine(_observe, 4, on), rows)
