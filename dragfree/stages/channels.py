"""Which signals of a flight become which variables of the dynamics stage."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dragfree.constellation import MOSAS_OF
from dragfree.numerics.kernels import kernel
from dragfree.scenario.model import Scenario
from dragfree.spacecraft import signals as at
from dragfree.stages.layout import COORDINATES, Variable
from dragfree.tdi.beatnotes import ttl_coefficients


class Channel(NamedTuple):
    """A variable, and where its values are in a spacecraft's signals, as (MOSA, component) or less."""

    variable: Variable
    columns: np.ndarray


def _channel(
    first: int, stride: int, dim: str, units: str, long_name: str, dtype: type = np.float64
) -> Channel:
    """``stride`` leads from one MOSA's values to the other's; it is 0 for the spacecraft's own."""
    components = np.arange(len(COORDINATES[dim].values)) if dim else np.array(0)
    columns = np.array([components, components + stride]) if stride else components
    dims = ("time", "mosa" if stride else "spacecraft", *([dim] if dim else []))
    return Channel(Variable(dims, units, long_name, dtype), first + columns)


_SINGLE = np.float32  # its rounding is far below the noise of every sensor and actuator
_ELECTRODES, _ERROR = at.COMMAND + at.ELECTRODES, at.STATUS + at.SOLVER_ERROR
_POINTING = {
    "mosa_pointing": _channel(at.OBSERVED + at.POINTING, 2, "angle", "rad", "telescope from its arm")
}
_MOTION = {
    "housing_velocity": _channel(at.OBSERVED + at.ARM_VELOCITY, 1, "", "m/s", "housing along its arm, v_S"),
    "tm_velocity": _channel(at.POSE_RATE, 6, "", "m/s", "test mass along x in its housing, v_T - v_S"),
}
DIAGNOSTICS = {
    "states": {
        "sc_attitude": _channel(at.ATTITUDE, 0, "axis", "rad", "Cardan angles of the body from its target"),
        "tm_position": _channel(at.POSE, 6, "axis", "m", "test mass from the centre of its housing"),
        "tm_attitude": _channel(
            at.POSE + 3, 6, "axis", "rad", "Cardan angles of the test mass in its housing"
        ),
        "mosa_angle": _channel(at.MOSA, 2, "", "rad", "MOSA about body z, from its nominal 30 degrees"),
        **_POINTING,
    },
    "readings": {
        "tm_position_reading": _channel(at.READING, 6, "axis", "m", "measured test-mass position", _SINGLE),
        "tm_attitude_reading": _channel(
            at.READING + 3, 6, "axis", "rad", "measured test-mass angles", _SINGLE
        ),
        "dws_reading": _channel(at.READING + at.DWS, 2, "angle", "rad", "long-arm DWS", _SINGLE),
    },
    "commands": {
        "thrust_force": _channel(at.COMMAND, 0, "axis", "N", "commanded thrust, body frame", _SINGLE),
        "thrust_torque": _channel(
            at.COMMAND + at.TORQUE, 0, "axis", "N m", "commanded torque, body frame", _SINGLE
        ),
        "electrode_force": _channel(_ELECTRODES, 6, "axis", "N", "commanded electrode force", _SINGLE),
        "electrode_torque": _channel(
            _ELECTRODES + 3, 6, "axis", "N m", "commanded electrode torque", _SINGLE
        ),
        "mosa_torque": _channel(at.COMMAND + at.MECHANISM, 1, "", "N m", "commanded MOSA torque", _SINGLE),
    },
}
_STATUS = {
    "mode": _channel(at.STATUS + at.MODE, 0, "", "1", "mode of the controller; 0 is science", np.int8),
    "pointing_lost": _channel(
        at.STATUS + at.UNFIT, 1, "", "1", "telescope or test mass out of range, or being recovered", np.bool_
    ),
}
_TASKS = ("attitude recovery", "test-mass recovery", "flight on another sensor", "waiting for a beam")
_RECOVERY = {
    "link_state": _channel(at.STATUS + at.LINK_STATE, 0, "", "1", "state S0 to S5 (Virdis 2021)", np.int8),
    **{
        f"task_r{i + 1}": _channel(at.STATUS + at.TASKS + i, 0, "", "1", f"task R{i + 1}: {task}", np.bool_)
        for i, task in enumerate(_TASKS)
    },
    "outgoing_lost": _channel(at.STATUS + at.LOST, 1, "", "1", "the beam sent misses its target", np.bool_),
    "incoming_lost": _channel(at.STATUS + at.DARK, 1, "", "1", "the far beam does not arrive", np.bool_),
}
_SOLVER_ERRORS = {
    "solver_error_position": _channel(_ERROR, 0, "", "m", "largest local error of a position", _SINGLE),
    "solver_error_angle": _channel(_ERROR + 1, 0, "", "rad", "largest local error of an angle", _SINGLE),
}


def chosen_channels(scenario: Scenario) -> dict[str, Channel]:
    """What the beat notes need and the diagnostics that were asked for, with the status last."""
    chosen = _MOTION | (_POINTING if ttl_coefficients(scenario.couplings).any() else {})
    for group, channels in DIAGNOSTICS.items():
        chosen |= channels if group in scenario.output.diagnostics else {}
    chosen |= _STATUS | (_SOLVER_ERRORS if scenario.dynamics.solver == "rkf45" else {})
    return chosen | (_RECOVERY if scenario.recovers else {})


def columns_of(channels: dict[str, Channel]) -> np.ndarray:
    return np.concatenate([channel.columns.ravel() for channel in channels.values()])


@kernel
def _scatter(samples: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Each row of the table gives a column, where its first sample goes, and the stride to the next."""
    for start in range(0, len(samples), 32):  # few enough rows to stay in the cache
        part = samples[start : start + 32]
        for column, first, stride in zip(table[:, 0], table[:, 1], table[:, 2]):
            target = out[first + start * stride :: stride]
            for i in range(len(part)):
                target[i] = part[i, column]


def assemble(channels: dict[str, Channel], recorded: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """The variables, from what each of the three spacecraft recorded as (sample, column).

    Those of one type share a buffer, which one pass over the samples fills.
    """
    count, column = len(recorded[0]), 0
    totals: Counter[type] = Counter()
    for variable, columns in channels.values():
        totals[variable.dtype] += len(recorded) * columns.size * count
    buffers: dict[type, np.ndarray] = {dtype: np.empty(size, dtype) for dtype, size in totals.items()}
    tables: dict[type, list[list[tuple[int, int, int]]]] = {dtype: [[] for _ in recorded] for dtype in totals}
    values = {}
    for name, (variable, columns) in channels.items():
        by_mosa, stride = variable.dims[1] == "mosa", len(recorded) * columns.size
        totals[variable.dtype] = first = totals[variable.dtype] - stride * count
        places = first + np.arange(stride).reshape(-1, *columns.shape[by_mosa:])
        for craft, table in enumerate(tables[variable.dtype]):
            own = places[list(MOSAS_OF[craft]) if by_mosa else [craft]].ravel().tolist()
            table += [(column + i, place, stride) for i, place in enumerate(own)]
        values[name] = buffers[variable.dtype][first : first + stride * count].reshape(count, *places.shape)
        column += columns.size
    for dtype, buffer in buffers.items():
        for samples, table in zip(recorded, tables[dtype]):
            _scatter(samples, np.array(table), buffer)
    return values
