"""One spacecraft in science mode as linear systems: the plant, the open loop and the closed loop.

The loops are sampled as a flight samples them: sense, command, actuate, then advance by one step.
"""

import math
from dataclasses import replace
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from dragfree.control.loops import Loops, NoModel, make_loops
from dragfree.control.periodic import PeriodicSystem, lifted
from dragfree.control.science import make_science, readings_from_state
from dragfree.control.state_space import StateSpace
from dragfree.errors import InputError
from dragfree.numerics.vectors import ZERO
from dragfree.reading.quantities import in_unit
from dragfree.scenario.idle import idle_settings, warn_of_idle
from dragfree.scenario.model import Scenario
from dragfree.scenario.signals import COORDINATES, LOADS
from dragfree.spacecraft import signals as at
from dragfree.spacecraft.blocks import prefixed
from dragfree.spacecraft.hardware import Hardware, make_hardware
from dragfree.spacecraft.latency import sensor_steps
from dragfree.spacecraft.linearise import Linearisation, hold_integrals, linearise
from dragfree.spacecraft.motion import STILL, Frame
from dragfree.spacecraft.plant import make_plant
from dragfree.spacecraft.transport import Transport

Settings = TypeVar("Settings", bound=Scenario)

#: The handedness of the Keplerian and equal-arm orbits: test mass 1 is on body -y.
BUILT_IN_SIDE = -1
#: The 17 degrees of freedom that the loops and the MOSAs' linkage hold.
DEGREES_OF_FREEDOM = ("Theta", "H", "Phi", *at.POSE_NAMES, "mosa1", "mosa2")
PLANT_OUTPUTS = (*at.STATE.names, "phi_m", *at.OBSERVABLE.names)
LOAD_INPUTS, SENSING_INPUTS = prefixed("load", LOADS), prefixed("sensing", at.READING_NAMES)
#: What the thrust step adds to the command. The closed loop has these inputs only if there is a step.
ROUNDING_INPUTS = prefixed("rounding", LOADS[: at.ELECTRODES])
#: Accelerations that are commanded beside the law's. It has these only if some guidance is fed forward.
FEEDFORWARD_INPUTS = prefixed("feedforward", COORDINATES)
OUTPUTS = (
    *PLANT_OUTPUTS,
    *prefixed("reading", at.READING_NAMES),
    *prefixed("command", LOADS),
    *prefixed("error", COORDINATES),
)

_LONGEST_PERIOD = 2000  # steps; the time to solve a loop with slow laws grows with their common period
_WELL_DAMPED = 0.4  # a pole with this damping needs no frequencies of its own in a grid


def unit_of(output: str) -> str:
    """Return the SI unit of one of OUTPUTS."""
    if declared := (at.STATE.units | at.OBSERVABLE.units).get(output):
        return declared
    along, about = ("N", "N m") if output.startswith("command_") else ("m", "rad")
    return along if output.rpartition("_")[2].rstrip("12").lower() in ("x", "y", "z") else about


class LinearModel(NamedTuple):
    """A spacecraft linearised at its working point, in SI units."""

    #: In continuous time, from forces and torques to the states and what the long-arm beams see.
    plant: StateSpace
    #: The loop gain L of the 16 loops, cut at their errors; negative unit feedback closes it.
    open_loop: StateSpace
    #: From guidance, sensor errors and loads to the plant's outputs, readings, commands and errors.
    closed_loop: StateSpace


def _plant(model: Linearisation, side: int) -> StateSpace:
    states = np.eye(at.STATES)
    c = np.vstack([states, side * (states[at.MOSA] - states[at.MOSA + 2]), model.C])
    d = np.zeros((len(c), at.LOAD_SIZE))
    return StateSpace(model.A, model.B, c, d, 0.0, at.STATE.names, LOAD_INPUTS, PLANT_OUTPUTS)


def _on_each_mass(matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.vstack([matrices[0] @ values[:6], matrices[1] @ values[6:]])


def _delay(transport: Transport, command: np.ndarray, waiting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the command as it reaches the actuators, and the thrusts that then wait, from the oldest."""
    if not transport.slots:
        return command, waiting
    queue = np.vstack([waiting, command[: at.ELECTRODES]])
    oldest, next_oldest = np.split(queue[: 2 * at.ELECTRODES], 2)
    thrust = (1 - transport.early) * oldest + transport.early * next_oldest
    return np.vstack([thrust, command[at.ELECTRODES :]]), queue[at.ELECTRODES :]


def _late(steps: float, measured: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the coordinates as they reach the law, and those that are then held, from the newest."""
    queue, (whole, share) = np.vstack([measured, held]), divmod(steps, 1)
    by_age = np.split(queue, len(queue) // at.LOOPS)
    return (1 - share) * by_age[int(whole)] + share * by_age[-1], queue[: len(held)]


def _actuate(hardware: Hardware, command: np.ndarray, actuators: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the mean load over the step, its change within the step, and the actuators' next outputs."""
    lag = actuators - command
    load, following = command + hardware.mean_decay[:, None] * lag, command + hardware.decay[:, None] * lag
    load[at.ELECTRODES : at.MECHANISM] += _on_each_mass(
        hardware.actuation_crosstalk, command[at.ELECTRODES : at.MECHANISM]
    )
    change = hardware.first_order_hold * (following - actuators)
    for each in (load, change):
        each[: at.ELECTRODES] = hardware.thrusters.response @ each[: at.ELECTRODES]
    return load, change, following


def _with_law(scenario: Scenario, side: int, frame: Frame, law: StateSpace) -> LinearModel:
    """Return the model of one step. Each signal is built as a matrix on (states, inputs)."""
    built = scenario.built()
    model, dt = linearise(make_plant(built, side), frame), 1 / scenario.dynamics.rate
    plant, controller, hardware = _plant(model, side), make_science(scenario, side), make_hardware(scenario)
    if scenario.dynamics.solver == "euler":
        constant, ramp = dt * np.eye(at.STATES), np.zeros((at.STATES, at.STATES))
    else:
        constant, ramp = hold_integrals(model.A, dt)

    ages = range(hardware.transport.slots, 0, -1)
    delayed = [name for age in ages for name in prefixed(f"delayed{age}", LOADS[: at.ELECTRODES])]
    steps = sensor_steps(built)
    late = [name for age in range(math.ceil(steps)) for name in prefixed(f"late{age + 1}", COORDINATES)]
    fed = FEEDFORWARD_INPUTS if controller.fed_forward.any() else ()
    rounded = ROUNDING_INPUTS if hardware.thrusters.step else ()
    of_states = (at.STATE.names, prefixed("actuator", LOADS), law.states, delayed, late)
    of_inputs = (prefixed("guidance", COORDINATES), SENSING_INPUTS, LOAD_INPUTS, fed, rounded)
    states, inputs = tuple(chain(*of_states)), tuple(chain(*of_inputs))
    sizes = np.cumsum([len(names) for names in (*of_states, *of_inputs)])
    blocks = np.split(np.eye(sizes[-1]), sizes[:-1])
    state, actuators, memory, waiting, held, guidance, sensing, disturbance, forward, rounding = blocks
    readings = readings_from_state(model) @ state + sensing
    readings[:12] += _on_each_mass(hardware.sensing_crosstalk, state[at.POSE : at.POSE + 12])
    measured, still_held = _late(steps, controller.errors_per_reading.T @ readings, held)

    def step(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        command = -controller.command_per_acceleration.T @ (law.C @ memory + law.D @ errors)
        command += controller.command_per_acceleration.T[:, : len(fed)] @ forward
        command[: len(rounding)] += rounding
        arriving, still_waiting = _delay(hardware.transport, command, waiting)
        load, change, next_actuators = _actuate(hardware, arriving, actuators)
        moved = constant @ (model.A @ state + model.B @ (load + disturbance)) + ramp @ model.B @ change
        return np.vstack(
            [state + moved, next_actuators, law.A @ memory + law.B @ errors, still_waiting, still_held]
        ), command

    def system(following: np.ndarray, out: np.ndarray, inputs: tuple, outputs: tuple) -> StateSpace:
        own, given = slice(len(states)), slice(len(states), len(states) + len(inputs))
        a, b, c, d = (rows[:, columns].copy() for rows in (following, out) for columns in (own, given))
        return StateSpace(a, b, c, d, dt, states, inputs, outputs)

    following, command = step(measured - guidance)
    outputs = np.vstack([plant.C @ state, readings, command, measured - guidance])
    return LinearModel(
        plant,
        system(step(-guidance)[0], measured, prefixed("demand", COORDINATES), COORDINATES),
        system(following, outputs, inputs, OUTPUTS),
    )


def require_scenario(scenario: object) -> Scenario:
    """Return the argument of a public function, once it is known to be a scenario."""
    if not isinstance(scenario, Scenario):
        raise InputError("scenario: must be a Scenario, such as Scenario.load('science') or run.scenario")
    return scenario


def as_asked(scenario: Settings, as_built: bool) -> Settings:
    """Return the scenario, or its design alone, as a public function's ``as_built`` asks."""
    if not isinstance(as_built, bool | np.bool_):
        raise InputError(f"as_built: must be True or False, not {as_built!r:.40}")
    return scenario if as_built else scenario.design()


def common_period(loops: Loops) -> int:
    """Return the steps after which the laws' samples repeat, if a model can span so many."""
    if (period := math.lcm(*loops.periods)) > _LONGEST_PERIOD:
        raise NoModel(
            f"control.laws: their samples repeat only every {period} steps, and a linear model spans at most "
            f"{_LONGEST_PERIOD}; let each dt divide the longest, or lower dynamics.rate"
        )
    return period


def linear_model_about(scenario: Scenario, side: int, frame: Frame = STILL) -> LinearModel:
    """Return the model about any target frame. With a slow law, its two loops are each a PeriodicSystem."""
    loops = make_loops(scenario)
    due = [tuple(step % law.period == 0 for law in loops.sampled) for step in range(common_period(loops))]
    kinds = {kind: _with_law(scenario, side, frame, loops.at_step(due.index(kind))) for kind in set(due)}
    plants, opened, closed = zip(*(kinds[kind] for kind in due))
    if len(due) == 1:
        return kinds[due[0]]
    return LinearModel(plants[0], lifted(opened, loops.periods), lifted(closed, loops.periods))


def linear_model(
    scenario: Scenario | None = None,
    *,
    side: int | None = None,
    opening_angle: float = math.pi / 3,
    spacecraft: int = 1,
    as_built: bool = True,
) -> LinearModel:
    """Return one spacecraft's plant, open loop and closed loop as linear systems, for designing controllers.

    The frame stands still, and an unstable loop is not refused. See docs/understand/control.md for the names
    of the
    signals.

    Args:
        scenario: The spacecraft and its controller; by default, those of ``Scenario()``.
        side: 1 or -1: test mass 1 is on body +y or -y, as in frames.nc. By default it is
            ``spacecraft.side``, or else -1, as on the built-in orbits.
        opening_angle: Between the two arms, in rad; by default 60 degrees.
        spacecraft: 1, 2 or 3: whose overrides hold.
        as_built: Whether the plant is the spacecraft as built, with the seed's draws, or else its design.

    Returns:
        A ``LinearModel``, whose three systems are each a ``StateSpace``.

    Raises:
        InputError: An argument is out of range.
    """
    scenario = require_scenario(Scenario() if scenario is None else scenario)
    if side is None:
        side = scenario.spacecraft.side or BUILT_IN_SIDE
    if side not in (1, -1):
        raise InputError(f"side: must be 1 or -1, not {side!r}")
    opening_angle = in_unit("opening_angle", opening_angle, "rad")
    if not 0 < opening_angle < math.pi:
        raise InputError(f"opening_angle: must be between 0 and pi radians, not {opening_angle!r}")
    own = as_asked(scenario, as_built).of_spacecraft(spacecraft)
    own.check_inertias()
    own.built().check_inertias()
    if scenario.dynamics.solver != "none":  # the linear model is the same with any solver
        warn_of_idle(scenario, lambda: idle_settings([scenario]))
    return linear_model_about(own, side, (ZERO, ZERO, (opening_angle - math.pi / 3) / 2))


def without_velocity(loop: StateSpace) -> StateSpace:
    """Return a loop without the spacecraft's velocity, which acts on nothing and which no loop holds."""
    held = [i for i, name in enumerate(loop.states) if name not in at.VELOCITY_NAMES]
    states = tuple(loop.states[i] for i in held)
    return loop.transformed(
        lambda each: replace(
            each, A=each.A[np.ix_(held, held)], B=each.B[held], C=each.C[:, held], states=states
        )
    )


def closed_loop_poles(closed_loop: StateSpace) -> np.ndarray:
    """Return the poles as s / 2 pi, in Hz, but for those at z = 0."""
    matrix = without_velocity(closed_loop).A
    shifted = np.linalg.eigvals(matrix - np.eye(len(matrix))).astype(complex)
    return np.log1p(shifted[np.abs(1 + shifted) > 1e-6]) / (2 * np.pi * closed_loop.dt)


def log_grid(closed_loop: StateSpace, low: float, high: float, per_decade: int) -> np.ndarray:
    """Return frequencies from ``low`` to ``high``, even in their logarithm but closer at resonances."""
    first, last = np.log([low, high])
    grid = np.linspace(first, last, max(int(per_decade * np.log10(high / low)), 8))
    step = grid[1] - grid[0]
    poles = closed_loop_poles(closed_loop)
    # The poles of a periodic system are folded, and a step between its samples has the fast ones.
    if isinstance(closed_loop, PeriodicSystem):
        fast = closed_loop_poles(closed_loop.steps[1])
        poles = np.append(poles, fast[fast.imag > 0.5 / closed_loop.dt])
    poles = poles[poles.imag > 0]
    for centre, damping in zip(np.log(poles.imag), np.maximum(np.abs(poles.real) / poles.imag, 1e-6)):
        if damping < _WELL_DAMPED:
            # Points whose spacing is in proportion to their distance from the pole.
            angles = np.arange(0, np.arcsinh(_WELL_DAMPED / damping), step / _WELL_DAMPED)
            for point in centre + damping * np.sinh(np.concatenate([angles, -angles[1:]])):
                spacing = np.hypot(point - centre, damping) * step / _WELL_DAMPED
                if first < point < last and np.abs(grid - point).min() > spacing / 2:
                    grid = np.append(grid, point)
    return np.exp(np.sort(grid))
