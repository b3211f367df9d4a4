"""Solvers that advance the plant by one step: three Runge-Kutta tableaux and the linear model."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from dragfree.numerics.kernels import inline
from dragfree.numerics.lanes import LANES, Lanes, maximum, row, rows, store, where
from dragfree.numerics.records import aligned_zeros
from dragfree.numerics.routines import Routine, Rows, call, routine
from dragfree.numerics.sparse import Sparse, multiply, sparse
from dragfree.numerics.tracing import traced
from dragfree.spacecraft.equations import FRAME_SIZE, Equations
from dragfree.spacecraft.linearise import Linearisation, hold_integrals
from dragfree.spacecraft.plant import Plant
from dragfree.spacecraft.signals import (
    ELECTRODES,
    FLYING,
    LOAD,
    LOAD_CHANGE,
    LOAD_SIZE,
    OBSERVABLES,
    OBSERVED,
    PADDED_STATES,
    POSE_RATE,
    SOLVER_ERROR,
    STATE,
    STATES,
    STATUS,
)


class Tableau(NamedTuple):
    """Butcher's coefficients. ``embedded`` weights, if any, give an estimate of the error."""

    stages: tuple[tuple[float, ...], ...]
    weights: tuple[float, ...]
    embedded: tuple[float, ...] = ()


TABLEAUX = {
    "euler": Tableau(((),), (1.0,)),
    "rk4": Tableau(((), (1 / 2,), (0, 1 / 2), (0, 0, 1)), (1 / 6, 1 / 3, 1 / 3, 1 / 6)),
    # Fehlberg 1969. The fifth-order result is kept, so the estimate errs on the safe side.
    "rkf45": Tableau(
        (
            (),
            (1 / 4,),
            (3 / 32, 9 / 32),
            (1932 / 2197, -7200 / 2197, 7296 / 2197),
            (439 / 216, -8, 3680 / 513, -845 / 4104),
            (-8 / 27, 2, -3544 / 2565, 1859 / 4104, -11 / 40),
        ),
        (16 / 135, 0, 6656 / 12825, 28561 / 56430, -9 / 50, 2 / 55),
        (25 / 216, 0, 1408 / 2565, 2197 / 4104, -1 / 5, 0),
    ),
}


class RungeKutta(NamedTuple):
    #: Times the step: a line for each stage, the result and the error. A stage's line leaves out the
    #: slope just before it, which the equations add themselves.
    weights: np.ndarray
    estimates: bool  # whether there is an error
    reaches_back: bool  # whether a stage's line has any weight
    stages: np.ndarray  # for each, in rows: the weight of that slope, and the seconds into the step
    ramps: np.ndarray  # the share of the load's change that each stage feels
    move: Routine
    slopes: np.ndarray
    work: np.ndarray  # states: zero, a trial; then a load


# The linear model acts on (state, frame, 1, load, its change), each less its value at the working point.
_FRAME, _ONE, _LOAD = PADDED_STATES, PADDED_STATES + FRAME_SIZE, PADDED_STATES + FRAME_SIZE + 1
_CHANGE, _INCREMENT = _LOAD + LOAD_SIZE, _LOAD + 2 * LOAD_SIZE


class Linear(NamedTuple):
    output: Sparse
    increment: Sparse
    ramp: Sparse  # adds what the load's change does to the increment
    move: Routine
    centre: np.ndarray
    work: np.ndarray  # the inputs, then the increment


Solver = RungeKutta | Linear
_ROWS = 8  # of a state at a time, which the registers of AVX2 hold


def runge_kutta_solver(name: str, dt: float) -> RungeKutta:
    tableau = TABLEAUX[name]
    count = len(tableau.weights)
    error = np.subtract(tableau.weights, tableau.embedded or 0.0)
    weights = np.array(
        [np.pad(line, (0, count - len(line))) for line in (*tableau.stages, tableau.weights, error)]
    )
    fractions = weights[:count].sum(axis=1)
    # Measured from the weighted mean, so that even Euler's method delivers the exact impulse.
    ramps = fractions - np.dot(tableau.weights, fractions)
    slopes, work = (aligned_zeros((size, PADDED_STATES, LANES)) for size in (count, 3))
    stages, later = aligned_zeros((count, 2, LANES)), np.arange(1, count)
    stages[later, 0], stages[:, 1] = dt * weights[later, later - 1, None], dt * fractions[:, None]
    weights[later, later - 1] = 0.0
    reaches_back, move = bool(weights[:count].any()), routine(_move, 3, count)
    return RungeKutta(weights * dt, bool(tableau.embedded), reaches_back, stages, ramps, move, slopes, work)


@traced
def _state(array: np.ndarray) -> Lanes:
    return rows(array, 0, PADDED_STATES)


@inline
def _combine(solver: RungeKutta, line: int, start: np.ndarray, out: np.ndarray) -> None:
    """Write the start plus the slopes, with a line of the weights."""
    for first in range(0, PADDED_STATES, _ROWS):
        total = rows(start, first, _ROWS)
        for stage in range(min(line, len(solver.slopes))):
            total = total + solver.weights[line, stage] * rows(solver.slopes[stage], first, _ROWS)
        store(out, first, total)


def _move(count: int, weights: Rows, slopes: Rows, signals: Rows) -> None:
    """Add so many weighted slopes to the state, in the lanes that fly."""
    flying, each = signals[FLYING] > 0.0, [weights.single(stage) for stage in range(count)]
    for i in range(STATES):
        total = sum(weight * slopes[stage * PADDED_STATES + i] for stage, weight in enumerate(each))
        signals[i] = signals[i] + where(flying, total, 0.0)


@traced
def _store_errors(error: np.ndarray, signals: np.ndarray) -> None:
    """Write the largest error of any position, and of any angle."""
    for place, unit in enumerate(("m", "rad"), STATUS + SOLVER_ERROR):
        sizes = (abs(row(error, i)) for i, name in enumerate(STATE.names) if STATE.units[name] == unit)
        store(signals, place, reduce(maximum, sizes))


@inline
def runge_kutta_step(
    solver: RungeKutta, equations: Equations, signals: np.ndarray, frame: np.ndarray, ramped: bool
) -> None:
    """Advance the state by one step. LOAD_CHANGE counts only if the step is ``ramped``."""
    stages, zero, trial = len(solver.slopes), solver.work[0], solver.work[1]
    load, slope = solver.work[2] if ramped else signals[LOAD:], signals  # the first has no weight
    start = trial if solver.reaches_back else signals
    for stage in range(stages):
        if ramped:
            ramp = solver.ramps[stage] * rows(signals, LOAD_CHANGE, LOAD_SIZE)
            store(load, 0, rows(signals, LOAD, LOAD_SIZE) + ramp)
        if solver.reaches_back:
            _combine(solver, stage, signals, trial)
        out = solver.slopes[stage]
        call(equations.derivative, equations.plants, start, slope, solver.stages[stage], load, frame, out)
        slope = out
    call(solver.move, solver.weights[stages], solver.slopes, signals)
    if solver.estimates:
        _combine(solver, stages + 1, zero, trial)
        _store_errors(trial, signals)


@inline
def nonlinear_observe(
    solver: RungeKutta, equations: Equations, signals: np.ndarray, frame: np.ndarray
) -> None:
    call(equations.observe, equations.plants, signals, frame, signals[OBSERVED:])


def _linear_work() -> np.ndarray:
    work = aligned_zeros((_INCREMENT + PADDED_STATES, LANES))
    work[_ONE] = 1.0
    return work


def _linear(outputs: np.ndarray, increments: np.ndarray, centres: np.ndarray) -> Linear:
    """Return the linear solver, from each lane's matrices on the inputs, and its working point."""
    written = range(_INCREMENT, _INCREMENT + PADDED_STATES)
    steady, ramps = np.zeros((2, len(increments), written.stop, written.stop))
    steady[:, _INCREMENT:, :_CHANGE] = increments[..., :_CHANGE]
    ramps[:, _INCREMENT:, _CHANGE:_INCREMENT] = increments[..., _CHANGE:]
    ramps[:, _INCREMENT:, _INCREMENT:] = np.eye(PADDED_STATES)
    centre = aligned_zeros((_ONE, LANES))
    centre[:, : len(centres)] = centres.T
    output = sparse(list(outputs), range(OBSERVABLES))
    increment, ramp = (sparse(list(each), written) for each in (steady, ramps))
    return Linear(output, increment, ramp, routine(_move, 3, 1), centre, _linear_work())


def _blank_linear(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    outputs, increments = (np.zeros((count, size, _INCREMENT)) for size in (OBSERVABLES, PADDED_STATES))
    return outputs, increments, np.zeros((count, _ONE))


def linear_solver(models: Sequence[Linearisation], dt: float) -> Linear:
    """Return the exact discretisation of each lane's linearised plant."""
    arrays = _blank_linear(len(models))
    for model, output, increment, centre in zip(models, *arrays):
        constant, ramp = hold_integrals(model.A, dt)
        centre[:STATES], centre[_FRAME:] = model.state, model.frame
        increment[:STATES, :STATES] = constant @ model.A
        increment[:STATES, _FRAME:_CHANGE] = constant @ np.column_stack([model.F, model.rate, model.B])
        increment[:STATES, _CHANGE:] = ramp @ model.B
        output[:, :STATES] = model.C
        output[:, _FRAME:_LOAD] = np.column_stack([model.G, model.observed])
    return _linear(*arrays)


def motionless_solver(plants: Sequence[Plant], dt: float) -> Linear:
    """Return a solver with no jitter, in which only the test masses' velocities along x respond."""
    arrays = _blank_linear(len(plants))
    for plant, increment in zip(plants, arrays[1]):
        for mass in range(2):
            increment[POSE_RATE + 6 * mass, _LOAD + ELECTRODES + 6 * mass] = dt * plant.inverse_tm_mass[mass]
    return _linear(*arrays)


@inline
def linear_observe(solver: Linear, equations: Equations, signals: np.ndarray, frame: np.ndarray) -> None:
    """Write the observables, and leave the deviations ready for ``linear_step``."""
    work, centre = solver.work, solver.centre
    store(work, 0, _state(signals) - _state(centre))
    store(work, _FRAME, rows(frame, 0, FRAME_SIZE) - rows(centre, _FRAME, FRAME_SIZE))
    multiply(solver.output, work, signals[OBSERVED:])


@inline
def linear_step(
    solver: Linear, equations: Equations, signals: np.ndarray, frame: np.ndarray, ramped: bool
) -> None:
    work = solver.work
    store(work, _LOAD, rows(signals, LOAD, LOAD_SIZE))
    multiply(solver.increment, work, work)
    if ramped:
        store(work, _CHANGE, rows(signals, LOAD_CHANGE, LOAD_SIZE))
        multiply(solver.ramp, work, work)
    call(solver.move, work[_ONE], work[_INCREMENT:], signals)


def own_workspace(solver: Solver) -> Solver:
    """Return the same solver, for use at the same time as this one."""
    if isinstance(solver, Linear):
        return solver._replace(work=_linear_work())
    return solver._replace(slopes=aligned_zeros(solver.slopes.shape), work=aligned_zeros(solver.work.shape))


def solver_functions(solver: Solver) -> tuple[Callable[..., None], Callable[..., None]]:
    """Return the functions that observe and advance the plant for this kind of solver."""
    return (
        (linear_observe, linear_step) if isinstance(solver, Linear) else (nonlinear_observe, runge_kutta_step)
    )
