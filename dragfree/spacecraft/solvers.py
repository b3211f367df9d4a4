"""Solvers that advance the plant by one step: three Runge-Kutta tableaux and the linear model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dragfree.numerics.kernels import Record, inline, layout, new_record
from dragfree.numerics.vectors import add, put, scale
from dragfree.spacecraft.linearise import FRAME_SIZE, Linearisation, hold_integrals
from dragfree.spacecraft.motion import Frame, derivative, observe
from dragfree.spacecraft.signals import (
    ATTITUDE,
    ELECTRODES,
    LOAD,
    LOAD_CHANGE,
    LOAD_SIZE,
    MOSA,
    OBSERVABLES,
    OBSERVED,
    PADDED_STATES,
    POSE,
    POSE_RATE,
    SOLVER_ERROR,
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

_MOST_STAGES = 6
RUNGE_KUTTA = layout(
    stages=int,
    estimates=int,
    offsets=_MOST_STAGES,  # s into the step
    ramps=_MOST_STAGES,  # the share of the load's change that each stage feels
    weights=(_MOST_STAGES + 2, _MOST_STAGES),  # times the step: each stage, the result, the error
    slopes=(_MOST_STAGES, PADDED_STATES),
    trial=PADDED_STATES,
    load=LOAD_SIZE,
)

# The linear model acts on (state, frame, 1, load), each less its value at the working point.
_FRAME, _ONE, _LOAD = PADDED_STATES, PADDED_STATES + FRAME_SIZE, PADDED_STATES + FRAME_SIZE + 1
_INPUTS = _LOAD + LOAD_SIZE
LINEAR = layout(
    centre=_LOAD,
    inputs=_INPUTS,
    # The matrices are transposed, so that a product adds whole vector registers and needs no sum across one.
    increment=(_INPUTS, PADDED_STATES),
    ramp=(LOAD_SIZE, PADDED_STATES),
    output=(_LOAD, 8),
    change=PADDED_STATES,
    observed=8,
)


def runge_kutta_solver(name: str, dt: float) -> Record:
    tableau = TABLEAUX[name]
    count = len(tableau.weights)
    solver = new_record(RUNGE_KUTTA, stages=count, estimates=bool(tableau.embedded))
    error = tuple(np.subtract(tableau.weights, tableau.embedded or 0.0))
    for i, row in enumerate((*tableau.stages, tableau.weights, error)):
        solver.weights[i, : len(row)] = np.multiply(row, dt)
    fractions = np.array([sum(row) for row in tableau.stages], dtype=float)
    solver.offsets[:count] = fractions * dt
    # Measured from the weighted mean, so that even Euler's method delivers the exact impulse.
    solver.ramps[:count] = fractions - np.dot(tableau.weights, fractions)
    return solver


@inline
def _combine(solver: Record, row: int, count: int) -> None:
    """Add a weighted sum of the first ``count`` slopes to the trial state."""
    for stage in range(count):
        weight, slope = solver.weights[row, stage], solver.slopes[stage]
        if weight != 0.0:
            for i in range(PADDED_STATES):
                solver.trial[i] += weight * slope[i]


@inline
def _largest(values: np.ndarray, start: int) -> float:
    return max(abs(values[start]), abs(values[start + 1]), abs(values[start + 2]))


@inline
def runge_kutta_step(solver: Record, plant: Record, signals: np.ndarray, frame: Frame) -> None:
    omega, alpha, breathing = frame
    trial = solver.trial
    for stage in range(solver.stages):
        for i in range(PADDED_STATES):
            trial[i] = signals[i]
        _combine(solver, stage, stage)
        ramp = solver.ramps[stage]
        for i in range(LOAD_SIZE):
            solver.load[i] = signals[LOAD + i] + ramp * signals[LOAD_CHANGE + i]
        moved = (add(omega, scale(solver.offsets[stage], alpha)), alpha, breathing)
        derivative(plant, trial, solver.load, moved, solver.slopes[stage])
    for i in range(PADDED_STATES):
        trial[i] = 0.0
    _combine(solver, solver.stages, solver.stages)
    for i in range(PADDED_STATES):
        signals[i] += trial[i]
        trial[i] = 0.0
    if solver.estimates:
        _combine(solver, solver.stages + 1, solver.stages)
        signals[STATUS + SOLVER_ERROR] = max(_largest(trial, POSE), _largest(trial, POSE + 6))
        signals[STATUS + SOLVER_ERROR + 1] = max(
            _largest(trial, ATTITUDE),
            max(_largest(trial, POSE + 3), _largest(trial, POSE + 9)),
            max(abs(trial[MOSA]), abs(trial[MOSA + 2])),
        )


@inline
def nonlinear_observe(solver: Record, plant: Record, signals: np.ndarray, frame: Frame) -> None:
    observe(plant, signals, frame, signals[OBSERVED:])


def linear_solver(model: Linearisation, dt: float) -> Record:
    """The exact discretisation of a linearised plant."""
    constant, ramp = hold_integrals(model.A, dt)
    solver = new_record(LINEAR)
    solver.centre[:STATES] = model.state
    solver.centre[_FRAME:] = [*model.frame, -1.0]
    increment, output = solver.increment.T[:STATES], solver.output.T[:OBSERVABLES]
    increment[:, :STATES] = constant @ model.A
    increment[:, _FRAME:] = constant @ np.column_stack([model.F, model.rate, model.B])
    solver.ramp.T[:STATES] = ramp @ model.B
    output[:, :STATES] = model.C
    output[:, _FRAME:] = np.column_stack([model.G, model.observed])
    return solver


def motionless_solver(plant: Record, dt: float) -> Record:
    """No jitter: only the test masses' velocities along x respond, to the forces on them."""
    solver = new_record(LINEAR)
    for mass in range(2):
        solver.increment[_LOAD + ELECTRODES + 6 * mass, POSE_RATE + 6 * mass] = dt * plant.inverse_tm_mass
    return solver


@inline
def _add_product(rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Add a weighted sum of rows, whose number is a multiple of four."""
    for group in range(len(rows) // 4):
        k = 4 * group
        a, b, c, d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for i in range(len(out)):
            out[i] += a * rows[k, i] + b * rows[k + 1, i] + c * rows[k + 2, i] + d * rows[k + 3, i]


@inline
def linear_observe(solver: Record, plant: Record, signals: np.ndarray, frame: Frame) -> None:
    """Write the observables, and leave the deviations ready for ``linear_step``."""
    inputs = solver.inputs
    for i in range(PADDED_STATES):
        inputs[i] = signals[i]
    put(inputs, _FRAME, frame[0])
    put(inputs, _FRAME + 3, frame[1])
    inputs[_FRAME + 6], inputs[_ONE] = frame[2], 0.0
    for i in range(_LOAD):
        inputs[i] -= solver.centre[i]
    _add_product(solver.output, inputs, solver.observed)
    for i in range(OBSERVABLES):
        signals[OBSERVED + i], solver.observed[i] = solver.observed[i], 0.0


@inline
def linear_step(solver: Record, plant: Record, signals: np.ndarray, frame: Frame) -> None:
    changing = False
    for i in range(LOAD_SIZE):
        solver.inputs[_LOAD + i] = signals[LOAD + i]
        changing |= signals[LOAD_CHANGE + i] != 0.0
    _add_product(solver.increment, solver.inputs, solver.change)
    if changing:
        _add_product(solver.ramp, signals[LOAD_CHANGE:], solver.change)
    for i in range(PADDED_STATES):
        signals[i] += solver.change[i]
        solver.change[i] = 0.0


def solver_functions(solver: Record) -> tuple[Callable[..., None], Callable[..., None]]:
    """The functions that observe and advance the plant for this kind of solver."""
    if solver.dtype.names == LINEAR.names:
        return linear_observe, linear_step
    return nonlinear_observe, runge_kutta_step
