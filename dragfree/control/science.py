"""Science mode: the sixteen loops of Heisenberg 2023, Table I.

Each loop turns its error into a wanted acceleration, through two integrators and a lead. Fixed
matrices, found from the linearised plant at 60 degrees, form the errors and share out the commands.
"""

import math

import numpy as np

from dragfree.numerics.kernels import Record, inline, layout, new_record
from dragfree.numerics.lanes import Lanes, lanes, product, store
from dragfree.scenario.model import Scenario
from dragfree.scenario.signals import COORDINATES, LOADS
from dragfree.spacecraft.linearise import Linearisation, linearise
from dragfree.spacecraft.motion import make_plant
from dragfree.spacecraft.signals import (
    COMMAND,
    DWS,
    GUIDANCE,
    LOAD_SIZE,
    LOOPS,
    LOST,
    POINTING,
    POSE,
    READING,
    READING_NAMES,
    SCIENCE_READINGS,
    STATES,
    STATUS,
)

DRAG_FREE, ATTITUDE_AND_POINTING, SUSPENSION = slice(0, 3), slice(3, 7), slice(7, LOOPS)
#: For each loop, the key of ``control`` that sets its crossover.
LOOP_SETTINGS = (
    ("drag_free",) * 2 + ("drag_free_z",) + ("attitude",) * 3 + ("pointing",) + ("suspension",) * 9
)
# The lead's zero and pole are this factor below and above the crossover; the integrators' corner
# is the second factor below it.
_LEAD_RATIO, _INTEGRAL_RATIO = 5.0, 10.0

SCIENCE = layout(
    errors_per_reading=(SCIENCE_READINGS, LOOPS),
    command_per_acceleration=(LOOPS, LOAD_SIZE),
    trim=LOAD_SIZE,  # the steady command that the flight starts with
    integral_step=LOOPS,
    lead=(3, LOOPS),  # (b0, b1, a1) of (b0 + b1 / z) / (1 + a1 / z)
    memory=(3, LOOPS),  # the two integrators and the lead
    errors=LOOPS,
    accelerations=LOOPS,
    running=LOOPS,  # working space
)


def loop_coefficients(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """Each loop's ``integral_step`` and ``lead``: C(z) = (1 + step / (z - 1))^2 lead(z)."""
    crossover = 2 * math.pi * np.array([getattr(scenario.control, key) for key in LOOP_SETTINGS])
    rate = scenario.dynamics.rate
    gain = crossover**2 / _LEAD_RATIO / (1 + _INTEGRAL_RATIO**-2)
    zero, pole = 2 * rate * _LEAD_RATIO / crossover, 2 * rate / (_LEAD_RATIO * crossover)  # Tustin
    lead = np.array([gain * (1 + zero), gain * (1 - zero), 1 - pole]) / (1 + pole)
    return crossover / _INTEGRAL_RATIO / rate, lead


def readings_from_state(model: Linearisation) -> np.ndarray:
    """Ideal science readings as a matrix on the state."""
    return np.vstack([np.eye(STATES)[POSE : POSE + 12], model.C[POINTING:]])


def _coordinates_from_readings(side: int) -> np.ndarray:
    """The attitude is Eq. 81, for angles of the telescope from the beam and either handedness."""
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
    """The load that each loop has at its disposal, as (load, loop). Nothing pushes along x1 or x2."""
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
    """Accelerations of the readings, as a matrix on the rate of the state."""
    return readings_from_state(model) @ model.A


def _design_model(scenario: Scenario, side: int) -> Linearisation:
    ideal = make_plant(scenario, side)
    ideal.has_field = 0
    return linearise(ideal)


def make_science(scenario: Scenario, side: int = 1) -> Record:
    """The controller, designed on the plant without its couplings."""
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
    integral_step, lead = loop_coefficients(scenario)
    return new_record(
        SCIENCE,
        errors_per_reading=errors.T,
        command_per_acceleration=(patterns @ np.linalg.inv(compensated)).T,
        integral_step=integral_step,
        lead=lead,
    )


def accelerations_from_loads(scenario: Scenario, controller: Record, side: int) -> np.ndarray:
    """How each load accelerates each loop's error, in the model that the controller was designed on."""
    model = _design_model(scenario, side)
    return controller.errors_per_reading.T @ _accelerations_from_rates(model) @ model.B


def steady_command(controller: Record, model: Linearisation, load: np.ndarray) -> np.ndarray:
    """The command that keeps every loop's error from accelerating under a steady load."""
    errors = controller.errors_per_reading.T @ _accelerations_from_rates(model)
    commands = controller.command_per_acceleration.T
    return -commands @ np.linalg.solve(errors @ model.B @ commands, errors @ (model.rate + model.B @ load))


@inline
def _loops(array: np.ndarray) -> Lanes:
    return lanes(array, 0, LOOPS)


@inline
def run_loops(controller: Record, drag_free: bool, attitude: bool, suspension: bool) -> None:
    """Turn the errors into accelerations. Each group's flag says whether its integrators run."""
    memory, lead, step = controller.memory, controller.lead, _loops(controller.integral_step)
    if not (drag_free and attitude and suspension):
        for loop in range(LOOPS):
            controller.running[loop] = drag_free if loop < 3 else attitude if loop < 7 else suspension
        step = step * _loops(controller.running)
    error = _loops(controller.errors)
    once = error + _loops(memory[0])
    twice = once + _loops(memory[1])
    output = _loops(lead[0]) * twice + _loops(memory[2])
    store(memory[0], 0, _loops(memory[0]) + step * error)
    store(memory[1], 0, _loops(memory[1]) + step * once)
    store(memory[2], 0, _loops(lead[1]) * twice - _loops(lead[2]) * output)
    store(controller.accelerations, 0, -output)


@inline
def science_law(controller: Record, hardware: Record, signals: np.ndarray, step: int) -> None:
    """Integrators hold still while their actuator is saturated or their sensor is out of range."""
    measured = product(signals[READING:], controller.errors_per_reading)
    store(controller.errors, 0, measured - lanes(signals, GUIDANCE, LOOPS))
    thrust_free = not hardware.thrusters_saturated
    beams_held = signals[STATUS + LOST] + signals[STATUS + LOST + 1] == 0.0
    run_loops(controller, thrust_free, thrust_free and beams_held, not hardware.electrodes_saturated)
    command = product(controller.accelerations, controller.command_per_acceleration)
    store(signals, COMMAND, command + lanes(controller.trim, 0, LOAD_SIZE))
