"""Spacecraft set up on target, trimmed and ready to fly in science mode."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.linalg import null_space

from dragfree.constellation import DISTANT, MOSAS_OF
from dragfree.control.loops import Loops, make_loops
from dragfree.control.recovery.law import RECOVERY_LAW, make_recovery
from dragfree.control.recovery.supervisor import make_supervisor
from dragfree.control.science import (
    SCIENCE_LAW,
    Science,
    make_science,
    make_science_law,
    memory_size,
    steady_command,
)
from dragfree.numerics.lanes import LANES
from dragfree.numerics.records import copy_record
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.environment import Environment, conditions_at
from dragfree.spacecraft.failures import Change
from dragfree.spacecraft.flight import Craft, Flight, NoiseSource
from dragfree.spacecraft.hardware import Hardware, make_hardware
from dragfree.spacecraft.latency import sensor_steps
from dragfree.spacecraft.linearise import linearise, working_point
from dragfree.spacecraft.motion import STILL, Frame
from dragfree.spacecraft.noise import LoopNoise
from dragfree.spacecraft.plant import Plant, make_plant
from dragfree.spacecraft.signals import (
    ACTUATORS,
    COMMAND,
    ELECTRODES,
    LOAD_SIZE,
    MEMORY,
    MISMATCH,
    STATES,
    TRIM,
)
from dragfree.spacecraft.solvers import Solver, linear_solver, motionless_solver, runge_kutta_solver
from dragfree.spacecraft.thrusters import holding
from dragfree.spacecraft.transport import make_transport, ring_rows, set_mismatch

Value = TypeVar("Value")


class Lane(NamedTuple):
    """One spacecraft to be launched. All lanes of a flight have the same ``dynamics`` and strategy."""

    scenario: Scenario
    environment: Environment = Environment()
    number: int = 1
    side: int = 1
    mean_frame: Frame = STILL  # about which the linear solver works (Heisenberg 2023, Eq. 77)
    plant: Plant | None = None  # what is flown, if not the scenario's as built
    hardware: Hardware | None = None  # likewise
    noise: NoiseSource | None = None  # if not that of the scenario
    light_times: tuple[float, ...] = (0.0, 0.0)  # s, along each MOSA's arm
    changes: Sequence[Change] = ()  # that failures make to its thrusters
    trim: np.ndarray | None = (
        None  # if it was set earlier, so that the integrators hold what has changed since
    )


def make_solver(scenario: Scenario, plants: Sequence[Plant], mean_frames: Sequence[Frame]) -> Solver:
    name, dt = scenario.dynamics.solver, 1 / scenario.dynamics.rate
    if name == "none":
        return motionless_solver(plants, dt)
    if name == "linear":
        return linear_solver([linearise(*each) for each in zip(plants, mean_frames)], dt)
    return runge_kutta_solver(name, dt)


def set_trim(signals: np.ndarray, command: np.ndarray) -> None:
    signals[TRIM : TRIM + LOAD_SIZE] = signals[ACTUATORS : ACTUATORS + LOAD_SIZE] = command


def _integrated(science: Science, loops: Loops, command: np.ndarray) -> np.ndarray:
    """Return the states with which the loops come nearest to this steady command, with no error."""
    accelerations = np.linalg.lstsq(science.command_per_acceleration.T, command)[0]
    resting = null_space(loops.system.A - np.eye(len(loops.groups)))
    return resting @ np.linalg.lstsq(loops.system.C @ resting, -accelerations)[0]


def _craft(
    lane: Lane, science: Science, loops: Loops, plant: Plant, hardware: Hardware, step: int, rows: int
) -> Craft:
    """Return a lane's spacecraft in equilibrium, so that only the noise has to settle during the warm-up.

    The trim is that of the spacecraft as built, since it is found in orbit.
    """
    scenario, signals = lane.scenario, np.zeros(rows)
    hardware = copy_record(hardware) if lane.hardware is None else lane.hardware  # a supervisor changes it
    if scenario.dynamics.solver != "none":
        frame, breathing_rate, sunlight = conditions_at(lane.environment, step / scenario.dynamics.rate)
        signals[:STATES] = working_point(plant, frame[2], breathing_rate)
        load = np.pad(sunlight, (0, LOAD_SIZE - len(sunlight)))
        command = steady_command(science, linearise(plant, frame), load)
        changed = [each for first, each in lane.changes if first <= step and lane.trim is not None]
        thrusters = changed[-1] if changed else hardware.thrusters
        if thrusters.mismatched:
            held = holding(thrusters, command[:ELECTRODES], scenario.dynamics.limits)
            command[:ELECTRODES] = held[COMMAND : COMMAND + ELECTRODES]
            set_mismatch(hardware.transport, signals, held[MISMATCH : MISMATCH + ELECTRODES])
        set_trim(signals, command)
        if lane.trim is not None:
            signals[TRIM : TRIM + LOAD_SIZE] = lane.trim
            signals[MEMORY : MEMORY + len(loops.groups)] = _integrated(science, loops, command - lane.trim)
    flown, noise = plant if lane.plant is None else lane.plant, lane.noise or LoopNoise(scenario, lane.number)
    late = sensor_steps(scenario.built())
    return Craft(lane.number, flown, hardware, signals, lane.environment, noise, lane.changes, late)


def _far_ends(lanes: Sequence[Lane], independent: bool) -> np.ndarray:
    """Return, for each lane's MOSAs, the lane and the MOSA that they point at, if those fly too."""
    mosas = [MOSAS_OF[lane.number - 1] for lane in lanes]
    ends = {mosa: (lane, mass) for lane, own in enumerate(mosas) for mass, mosa in enumerate(own)}
    flown = {} if independent else ends
    return np.array([[flown.get(DISTANT[mosa], (-1, -1)) for mosa in own] for own in mosas])


def _for_each(lanes: Sequence[Lane], make: Callable[[Scenario, int], Value]) -> list[Value]:
    """Return ``make(scenario, side)`` for each lane. Lanes that have the very same scenario share it."""
    alike = {(id(lane.scenario), lane.side): lane for lane in lanes}
    made = {key: make(lane.scenario, lane.side) for key, lane in alike.items()}
    return [made[id(lane.scenario), lane.side] for lane in lanes]


def launch(lanes: Sequence[Lane], step: int = 0, independent: bool = False, origin: int = 0) -> Flight:
    """Return a flight of these lanes, which are one constellation unless they are ``independent`` trials.

    Its step 0 is step ``origin`` of the run, whose time 0 fixes when slow laws take their samples.
    """
    scenarios = [lane.scenario for lane in lanes]
    scenario, laws = scenarios[0], _for_each(lanes, lambda own, _: make_loops(own, flown=True))
    sciences, hardware = _for_each(lanes, make_science), _for_each(lanes, lambda own, _: make_hardware(own))
    plants = _for_each(lanes, lambda own, side: make_plant(own.built(), side))
    rows = MEMORY + (4 if scenario.recovers else 2) * memory_size(laws)
    rows += max(ring_rows(make_transport(each.built())) for each in scenarios)
    crafts = [_craft(*each, step, rows) for each in zip(lanes, sciences, laws, plants, hardware)]
    solver = make_solver(scenario, [craft.plant for craft in crafts], [lane.mean_frame for lane in lanes])
    science_law = make_science_law(sciences, laws, origin)
    timing = scenario.dynamics.rate, step, independent
    if not scenario.recovers:
        return Flight(crafts, SCIENCE_LAW, science_law, solver, *timing)
    supervisors = [
        make_supervisor(lane.scenario, science, craft.hardware, lane.side, lane.light_times)
        for lane, science, craft in zip(lanes, sciences, crafts)
    ]
    recovery = make_recovery(scenarios, science_law, laws, supervisors, _far_ends(lanes, independent), step)
    return Flight(crafts, RECOVERY_LAW, recovery, solver, *timing)


def in_batches(kinds: Sequence[Hashable]) -> list[list[int]]:
    """Return the indices of trials, in groups of one kind that fill the lanes of a flight."""
    alike = [[i for i, each in enumerate(kinds) if each == kind] for kind in dict.fromkeys(kinds)]
    return [indices[first : first + LANES] for indices in alike for first in range(0, len(indices), LANES)]


def in_order(batches: Sequence[Sequence[int]], results: Iterable[Sequence[Value]]) -> list[Value]:
    """Return the results of the batches that ``in_batches`` made, in the order of the trials."""
    found = {i: value for batch, values in zip(batches, results) for i, value in zip(batch, values)}
    return [found[i] for i in range(len(found))]
