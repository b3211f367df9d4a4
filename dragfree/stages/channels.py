"""Which signals of a flight become which variables of the dynamics stage."""

from typing import NamedTuple

import numpy as np

from dragfree.constellation import MOSAS_OF, SPACECRAFT
from dragfree.optics.beatnotes import has_ttl
from dragfree.scenario.model import Scenario
from dragfree.spacecraft import signals as at
from dragfree.spacecraft.couplings import tmi_crosstalk
from dragfree.spacecraft.flight import places_of
from dragfree.stages.layout import COORDINATES, Variable, pieces
from dragfree.stages.thrusters import thruster_count


class Channel(NamedTuple):
    """A variable, and where its values are in a spacecraft's signals, as (MOSA, component) or less."""

    variable: Variable
    columns: np.ndarray


def _channel(
    first: int, stride: int, dim: str, units: str, long_name: str, dtype: type = np.float64
) -> Channel:
    """Return a channel. ``stride`` leads from one MOSA's values to the other's, or is 0."""
    components = np.arange(len(COORDINATES[dim].values)) if dim else np.array(0)
    columns = np.array([components, components + stride]) if stride else components
    dims = ("time", "mosa" if stride else "spacecraft", *([dim] if dim else []))
    return Channel(Variable(dims, units, long_name, dtype), first + columns)


_TILE = 200_000  # recorded values that stay in the processor's cache
_SINGLE = np.float32  # its rounding is far below the noise of every sensor and actuator
_ELECTRODES, _ERROR = at.COMMAND + at.ELECTRODES, at.STATUS + at.SOLVER_ERROR
_POINTING = {
    "mosa_pointing": _channel(at.OBSERVED + at.POINTING, 2, "angle", "rad", "telescope from its arm")
}
POSES = {
    "tm_position": _channel(at.POSE, 6, "axis", "m", "test mass from the centre of its housing"),
    "tm_attitude": _channel(at.POSE + 3, 6, "axis", "rad", "Cardan angles of the test mass in its housing"),
}
_MOTION = {
    "housing_velocity": _channel(at.OBSERVED + at.ARM_VELOCITY, 1, "", "m/s", "housing along its arm, v_S"),
    "tm_velocity": _channel(at.POSE_RATE, 6, "", "m/s", "test mass along x in its housing, v_T - v_S"),
}
DIAGNOSTICS = {
    "states": {
        "sc_attitude": _channel(at.ATTITUDE, 0, "axis", "rad", "Cardan angles of the body from its target"),
        **POSES,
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


def _of_thrusters(count: int) -> tuple[dict[str, Channel], dict[str, Channel]]:
    """Return the diagnostic "thrusters": what is filtered, and what is a status."""
    dims, each = ("time", "spacecraft", "thruster"), np.arange(count)
    thrust = Variable(dims, "N", "what each thruster gives, before its delay, lag and noise", _SINGLE)
    saturated = Variable(dims, "1", "the thruster is asked to pull, or to exceed its limit", np.bool_)
    return {"thrust": Channel(thrust, at.THRUST + each)}, {
        "thruster_saturated": Channel(saturated, at.THRUST_SATURATED + each),
        "electrodes_saturated": _channel(
            at.ELECTRODES_SATURATED, 0, "", "1", "any is at its limit", np.bool_
        ),
    }


_GROUPS = (*_of_thrusters(1), _MOTION, _POINTING, *DIAGNOSTICS.values(), _STATUS, _SOLVER_ERRORS, _RECOVERY)
#: The rows that each variable records. A checkpoint holds their latest values, in this order.
RECORDED_ROWS = [(name, channel.columns.tolist()) for group in _GROUPS for name, channel in group.items()]


def chosen_channels(scenario: Scenario) -> dict[str, Channel]:
    """Return what the beat notes need and the diagnostics that were asked for, with the status last."""
    chosen = _MOTION | (_POINTING if has_ttl(scenario) else {})
    for group, channels in DIAGNOSTICS.items():
        chosen |= channels if group in scenario.output.diagnostics else {}
    chosen |= POSES if tmi_crosstalk(scenario).any() else {}
    if "thrusters" in scenario.output.diagnostics:
        thrusts, saturations = _of_thrusters(thruster_count(scenario))
        chosen |= thrusts | saturations
    chosen |= _STATUS | (_SOLVER_ERRORS if scenario.dynamics.solver == "rkf45" else {})
    return chosen | (_RECOVERY if scenario.recovers else {})


#: Each MOSA's spacecraft, and its test mass on that.
LANE_OF_MOSA, MASS_OF_MOSA = np.divmod(np.argsort(np.ravel(MOSAS_OF)), 2)


def _places(channel: Channel) -> np.ndarray:
    """Return the places to record, in the shape of one sample of the variable."""
    if channel.variable.dims[1] == "spacecraft":
        return places_of(channel.columns[None].T, range(len(SPACECRAFT))).T
    return places_of(channel.columns[MASS_OF_MOSA].T, LANE_OF_MOSA).T


def places_of_channels(channels: dict[str, Channel]) -> np.ndarray:
    """Return what a flight with a spacecraft in each lane records, with each variable in one piece."""
    return np.concatenate([_places(channel).ravel() for channel in channels.values()])


def split(channels: dict[str, Channel], samples: np.ndarray) -> dict[str, np.ndarray]:
    """Return the variables, from what was recorded as (sample, place)."""
    values: dict[str, np.ndarray] = {
        name: np.empty((len(samples), *_places(each).shape), each.variable.dtype)
        for name, each in channels.items()
    }
    for start, stop in pieces((0, len(samples)), _TILE // samples.shape[1]):
        tile, first = samples[start:stop].copy(), 0  # memory is read much faster in order than by columns
        for value in values.values():
            rows = value[start:stop].reshape(stop - start, -1)
            rows[:] = tile[:, first : first + rows.shape[1]]
            first += rows.shape[1]
    return values
