"""Solvers that advance the plant by one step: three Runge-Kutta tableaux and the linear model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dragfree.numerics.kernels import Record, inline, layout, new_record
from dragfree.numerics.lanes import Lanes, lanes, largest, product, store
from dragfree.numerics.vectors import add, put, scale, sub, take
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
    slopes=(_MOST_STAGES, PADDED_STATES),
    trial=PADDED_STATES,
    load=LOAD_SIZE,
    stages=int,
    estimates=int,
    offsets=_MOST_STAGES,  # s into the step
    ramps=_MOST_STAGES,  # the share of the load's change that each stage feels
    weights=(_MOST_STAGES + 2, _MOST_STAGES),  # times the step: each stage, the result, the error
)

# The linear model acts on (state, frame, 1, load), each less its value at the working point.
_FRAME, _ONE, _LOAD = PADDED_STATES, PADDED_STATES + FRAME_SIZE, PADDED_STATES + FRAME_SIZE + 1
_INPUTS = _LOAD + LOAD_SIZE
LINEAR = layout(
    # The matrices are transposed, as ``product`` takes them.
    increment=(_INPUTS, PADDED_STATES),
    ramp=(LOAD_SIZE, PADDED_STATES),
    output=(_LOAD, 8),  # a whole vector register
    observed=8,
    centre=_ONE,
    inputs=_INPUTS,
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
def _state(signals: np.ndarray) -> Lanes:
    return lanes(signals, 0, PADDED_STATES)


@inline
def _largest(values: np.ndarray, start: int) -> float:
    return max(abs(values[start]), abs(values[start + 1]), abs(values[start + 2]))


@inline
def runge_kutta_step(solver: Record, plant: Record, signals: np.ndarray, frame: Frame) -> None:
    omega, alpha, breathing = frame
    trial = solver.trial
    for stage in range(solver.stages):
        store(trial, 0, _state(signals) + product(solver.weights[stage], solver.slopes))
        ramp = solver.ramps[stage] * lanes(signals, LOAD_CHANGE, LOAD_SIZE)
        store(solver.load, 0, lanes(signals, LOAD, LOAD_SIZE) + ramp)
        moved = (add(omega, scale(solver.offsets[stage], alpha)), alpha, breathing)
        derivative(plant, trial, solver.load, moved, solver.slopes[stage])
    store(signals, 0, _state(signals) + product(solver.weights[solver.stages], solver.slopes))
    if solver.estimates:
        store(trial, 0, product(solver.weights[solver.stages + 1], solver.slopes))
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
    solver.centre[_FRAME:] = model.frame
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
def linear_observe(solver: Record, plant: Record, signals: np.ndarray, frame: Frame) -> None:
    """Write the observables, and leave the deviations ready for ``linear_step``."""
    inputs = solver.inputs
    store(inputs, 0, _state(signals) - _state(solver.centre))
    put(inputs, _FRAME, sub(frame[0], take(solver.centre, _FRAME)))
    put(inputs, _FRAME + 3, sub(frame[1], take(solver.centre, _FRAME + 3)))
    inputs[_FRAME + 6], inputs[_ONE] = frame[2] - solver.centre[_FRAME + 6], 1.0
    store(solver.observed, 0, product(inputs, solver.output))
    store(signals, OBSERVED, lanes(solver.observed, 0, OBSERVABLES))


@inline
def linear_step(solver: Record, plant: Record, signals: np.ndarray, frame: Frame) -> None:
    store(solver.inputs, _LOAD, lanes(signals, LOAD, LOAD_SIZE))
    store(signals, 0, _state(signals) + product(solver.inputs, solver.increment))
    if largest(abs(lanes(signals, LOAD_CHANGE, LOAD_SIZE))) > 0.0:
        store(signals, 0, _state(signals) + product(signals[LOAD_CHANGE:], solver.ramp))


def solver_functions(solver: Record) -> tuple[Callable[..., None], Callable[..., None]]:
    """The functions that observe and advance the plant for this kind of solver."""
    if solver.dtype.names == LINEAR.names:
        return linear_observe, linear_step
    return nonlinear_observe, runge_kutta_step
