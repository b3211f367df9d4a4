"""Science mode: the sixteen loops of Heisenberg 2023, Table I.

A linear law turns the loops' errors into wanted accelerations. Fixed matrices, found from the
linearised plant at 60 degrees, form the errors and share out the commands.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dragfree.control.loops import Loops
from dragfree.control.sampled import Sampled, failure_of, is_due, make_sampled, run_sampled
from dragfree.numerics.kernels import inline
from dragfree.numerics.lanes import LANES, Mask, every, row, rows, store, where
from dragfree.numerics.records import Array, Record, padded, shape
from dragfree.numerics.sparse import Sparse, multiply, sparse
from dragfree.scenario.model import Scenario
from dragfree.scenario.signals import COORDINATES, LOADS
from dragfree.spacecraft.flight import ControlLaw, places_of
from dragfree.spacecraft.hardware import Hardware
from dragfree.spacecraft.linearise import Linearisation, linearise
from dragfree.spacecraft.plant import make_plant, set_field
from dragfree.spacecraft.signals import (
    ACCELERATIONS,
    COMMAND,
    DWS,
    ELECTRODES_SATURATED,
    ERRORS,
    FEEDFORWARD,
    FLYING,
    GUIDANCE,
    LOAD_SIZE,
    LOOPS,
    LOST,
    MEMORY,
    POINTING,
    POSE,
    READING,
    READING_NAMES,
    RUNNING,
    SCIENCE_READINGS,
    STATES,
    STATUS,
    THRUSTERS_SATURATED,
    TRIM,
)

DRAG_FREE, ATTITUDE_AND_POINTING, SUSPENSION = slice(0, 3), slice(3, 7), slice(7, LOOPS)


class Science(Record):
    """How one spacecraft forms its errors and shares out its commands."""

    errors_per_reading: Array = shape(SCIENCE_READINGS, LOOPS)
    command_per_acceleration: Array = shape(LOOPS, LOAD_SIZE)
    fed_forward: Array = shape(LOOPS)  # 1 for each loop that may be told its guidance's acceleration


class ScienceLaw(NamedTuple):
    """The laws of all lanes. Their states are the signals from MEMORY on, followed by their changes."""

    step: Sparse  # gives the errors, then the accelerations and those changes, then the command
    gates: np.ndarray  # for each state, the row that says whether it runs
    sample: Sparse  # gives the errors of the sampled laws, and the changes of their states
    sampled: Sampled


def readings_from_state(model: Linearisation) -> np.ndarray:
    """Return the ideal science readings as a matrix on the state."""
    return np.vstack([np.eye(STATES)[POSE : POSE + 12], model.C[POINTING:]])


def _coordinates_from_readings(side: int) -> np.ndarray:
    """Return the loops' coordinates as a matrix on the readings.

    The attitude is Eq. 81, for angles of the telescope from the beam and either handedness.
    """
    matrix = np.zeros((LOOPS, SCIENCE_READINGS))
    for loop, name in enumerate(COORDINATES):
        if name in READING_NAMES:
            matrix[loop, READING_NAMES.index(name)] = 1.0
    third = 1 / math.sqrt(3)
    rows: list[list[float]] = [
        [-side, 0, side, 0],
        [third, 0, third, 0],
        [0, 0.5, 0, 0.5],
        [0, side, 0, -side],
    ]
    matrix[ATTITUDE_AND_POINTING, DWS:] = rows
    return matrix


def _actuator_patterns(side: int) -> np.ndarray:
    """Return the load that each loop has at its disposal, as (load, loop). Nothing pushes along x1 or x2."""
    patterns: dict[str, dict[str, float]] = {
        "x1": {"X": 1},
        "x2": {"Y": 1},
        "z1": {"Z": 1},
        "phi_m": {"mosa1": side, "mosa2": -side},
        "z2": {"z1": -1, "z2": 1},
    }
    matrix = np.zeros((LOAD_SIZE, LOOPS))
    for loop, name in enumerate(COORDINATES):
        for load, weight in patterns.get(name, {name: 1}).items():
            matrix[LOADS.index(load), loop] = weight
    return matrix


def _accelerations_from_rates(model: Linearisation) -> np.ndarray:
    """Return the accelerations of the readings, as a matrix on the rate of the state."""
    return readings_from_state(model) @ model.A


def _design_model(scenario: Scenario, side: int) -> Linearisation:
    ideal = make_plant(scenario, side)
    set_field(ideal, 0.0, 0.0)
    return linearise(ideal)


def make_science(scenario: Scenario, side: int = 1) -> Science:
    """Return the matrices of science mode, designed on the plant without its couplings."""
    model = _design_model(scenario, side)
    errors, patterns = _coordinates_from_readings(side), _actuator_patterns(side)
    response = _accelerations_from_rates(model) @ model.B @ patterns

    # Suspension sees differential motion only: take out what a translation of the spacecraft does.
    translation = errors @ response[:, DRAG_FREE]
    errors[SUSPENSION] -= translation[SUSPENSION] @ np.linalg.solve(translation[DRAG_FREE], errors[DRAG_FREE])

    # The thrusters also cancel what the other loops do to the drag-free coordinates. The electrodes
    # cancel nothing, since that would carry the spacecraft's jitter over to the test masses.
    gain = errors @ response
    compensated = np.zeros_like(gain)
    compensated[DRAG_FREE] = gain[DRAG_FREE]
    for block in (ATTITUDE_AND_POINTING, SUSPENSION):
        compensated[block, block] = gain[block, block]
    commands = patterns @ np.linalg.inv(compensated)
    commands[np.abs(commands) < 1e-16 * np.abs(commands).max(axis=1, keepdims=True)] = 0.0  # rounding
    fed = np.isin(COORDINATES, [signal.coordinate for signal in scenario.guidance if signal.is_fed_forward])
    return Science(errors_per_reading=errors.T, command_per_acceleration=commands.T, fed_forward=fed)


def accelerations_from_loads(scenario: Scenario, controller: Science, side: int) -> np.ndarray:
    """Return how each load accelerates each loop's error, in the controller's design model."""
    model = _design_model(scenario, side)
    return controller.errors_per_reading.T @ _accelerations_from_rates(model) @ model.B


def steady_command(controller: Science, model: Linearisation, load: np.ndarray) -> np.ndarray:
    """Return the command that keeps every loop's error from accelerating under a steady load."""
    errors = controller.errors_per_reading.T @ _accelerations_from_rates(model)
    commands = controller.command_per_acceleration.T
    return -commands @ np.linalg.solve(errors @ model.B @ commands, errors @ (model.rate + model.B @ load))


def memory_size(laws: Sequence[Loops]) -> int:
    """Return the rows that the laws' states take: an even number, and never none."""
    most = max(len(law.groups) for law in laws)
    return max(most + most % 2, 8)


def _one_step(science: Science, loops: Loops, size: int) -> np.ndarray:
    """Return one step of the law as a matrix from the signals to the signals."""
    system, count = loops.system, len(loops.groups)
    matrix = np.zeros((MEMORY + 2 * size,) * 2)

    def block(target: int, source: int, values: np.ndarray) -> None:
        matrix[target : target + len(values), source : source + values.shape[1]] = values

    block(ERRORS, READING, science.errors_per_reading.T)
    block(ERRORS, GUIDANCE, -np.eye(LOOPS))
    block(ACCELERATIONS, MEMORY, -system.C)
    block(ACCELERATIONS, ERRORS, -system.D)
    block(COMMAND, ACCELERATIONS, science.command_per_acceleration.T)
    block(COMMAND, FEEDFORWARD, science.command_per_acceleration.T * science.fed_forward)
    block(COMMAND, TRIM, np.eye(LOAD_SIZE))
    block(MEMORY + size, MEMORY, system.A - np.eye(count))
    block(MEMORY + size, ERRORS, system.B)
    return matrix


def _take_sampled(matrices: Sequence[np.ndarray], laws: Sequence[Loops], size: int) -> Sparse:
    """Take the sampled laws' changes out of each lane's step, and return them after their errors."""
    taken, errors, changes = [np.zeros(matrix.shape) for matrix in matrices], set(), set()
    for matrix, own, loops in zip(matrices, taken, laws):
        own[ERRORS : ERRORS + LOOPS] = matrix[ERRORS : ERRORS + LOOPS]
        for law in loops.sampled:
            lines = np.arange(MEMORY + size, MEMORY + 2 * size)[loops.rows_of(law)]
            own[lines], matrix[lines] = matrix[lines], 0.0
            errors |= {ERRORS + loop for loop in law.loops}
            changes |= set() if law.function else set(lines.tolist())
    return sparse(taken, *(sorted(group) for group in (errors, changes) if group))


def make_science_law(sciences: Sequence[Science], laws: Sequence[Loops], origin: int = 0) -> ScienceLaw:
    """Return the laws of all lanes, for a flight whose step 0 is step ``origin`` of the run."""
    size = memory_size(laws)
    matrices = [_one_step(*each, size) for each in zip(sciences, laws)]
    sample, sampled = _take_sampled(matrices, laws, size), make_sampled(laws, origin)
    outputs = [*range(ACCELERATIONS, ACCELERATIONS + LOOPS), *range(MEMORY + size, MEMORY + 2 * size)]
    step = sparse(matrices, range(ERRORS, ERRORS + LOOPS), outputs, range(COMMAND, COMMAND + LOAD_SIZE))
    groups = padded([np.pad(law.groups, (0, size - len(law.groups))) for law in laws])
    return ScienceLaw(step, places_of(RUNNING + np.transpose(groups), np.arange(LANES)), sample, sampled)


@inline
def _running(signals: np.ndarray, in_charge: Mask) -> tuple[Mask, Mask, Mask]:
    """Return where the integrators run that need the thrusters, those and the beams, and the electrodes."""
    thrust = in_charge & (row(signals, THRUSTERS_SATURATED) <= 0.0)
    beams = thrust & (row(signals, STATUS + LOST) + row(signals, STATUS + LOST + 1) <= 0.0)
    return thrust, beams, in_charge & (row(signals, ELECTRODES_SATURATED) <= 0.0)


@inline
def _store_running(signals: np.ndarray, in_charge: Mask, awake: Mask) -> None:
    flying, (thrust, beams, electrodes) = row(signals, FLYING) > 0.0, _running(signals, in_charge)
    for group, running in enumerate((awake, thrust, beams, electrodes, beams & electrodes)):
        store(signals, RUNNING + group, where(flying & running, 1.0, 0.0))


@inline
def run_science(law: ScienceLaw, signals: np.ndarray, step: int, in_charge: Mask, awake: Mask) -> None:
    """Advance the science law by one step, and write its command.

    Integrators hold still while their actuator is saturated or their sensor is out of range. They also do in
    the lanes where the law is not ``in_charge``, whose command another law replaces. Its other states run
    where it is ``awake``.
    """
    if len(law.sampled.tasks) and is_due(law.sampled, law.sampled.period, step):
        multiply(law.sample, signals, signals)
        _store_running(signals, in_charge, awake)
        run_sampled(law.sampled, law.gates, signals, step)
    multiply(law.step, signals, signals)
    flying, size = row(signals, FLYING) > 0.0, len(law.gates)
    _, beams, electrodes = _running(signals, in_charge)
    if every(beams & electrodes | ~flying):
        for state in range(MEMORY, MEMORY + size, 2):
            store(
                signals, state, where(flying, rows(signals, state, 2) + rows(signals, state + size, 2), 0.0)
            )
        return
    _store_running(signals, in_charge, awake)
    for state in range(size):
        for lane in range(LANES):
            if signals.flat[law.gates[state, lane]]:
                signals[MEMORY + state, lane] += signals[MEMORY + size + state, lane]


@inline
def science_alert(law: ScienceLaw, signals: np.ndarray, step: int) -> bool:
    return False


@inline
def science_command(
    law: ScienceLaw, hardware: Sequence[Hardware], signals: np.ndarray, step: int, alert: bool
) -> None:
    flying = row(signals, FLYING) > 0.0
    run_science(law, signals, step, flying, flying)


def diagnose_science(law: ScienceLaw, hardware: Hardware, lane: int) -> tuple[str, str] | None:
    return failure_of(law.sampled, lane)


SCIENCE_LAW = ControlLaw(science_alert, science_command, diagnose_science)
