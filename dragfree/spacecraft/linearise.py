"""The equations of motion, linearised by differentiating them, and discretised exactly."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from dragfree.numerics.kernels import kernel
from dragfree.numerics.lanes import LANES
from dragfree.numerics.routines import call
from dragfree.spacecraft.equations import Equations, equations_of
from dragfree.spacecraft.motion import STILL, Frame
from dragfree.spacecraft.plant import Plant
from dragfree.spacecraft.signals import LOAD_SIZE, MOSA, OBSERVABLES, STATES

_STEP = 2.0**-20  # leaves a relative truncation error of 1e-13


@dataclass(frozen=True)
class Linearisation:
    """The equations of motion, linearised about a working point.

    With x and g the state and the flattened frame, less their values at the working point:

    dx/dt = rate + A x + B load + F g, and observables = observed + C x + G g.
    """

    state: np.ndarray
    frame: np.ndarray
    rate: np.ndarray
    observed: np.ndarray
    A: np.ndarray
    B: np.ndarray
    F: np.ndarray
    C: np.ndarray
    G: np.ndarray


def working_point(plant: Plant, breathing: float, breathing_rate: float = 0.0) -> np.ndarray:
    """Return the state with everything on target."""
    state = np.zeros(STATES)
    state[MOSA : MOSA + 4] = np.outer(plant.side, [breathing, breathing_rate]).ravel()
    return state


@kernel
def _evaluate(equations: Equations, points: np.ndarray, zero: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(points)):
        state, load, frame = points[i], points[i, STATES:], points[i, STATES + LOAD_SIZE :]
        call(equations.derivative, equations.plants, state, zero, zero, load, frame, out[i])
        call(equations.observe, equations.plants, state, frame, out[i, STATES:])


def evaluate(plant: Plant, points: np.ndarray) -> np.ndarray:
    """Return, for each row of (state, load, frame), a row of (rate of the state, observables)."""
    whole = np.pad(points, ((0, -len(points) % LANES), (0, 0))).reshape(-1, LANES, points.shape[1])
    out = np.zeros((len(whole), STATES + OBSERVABLES, LANES))
    _evaluate(
        equations_of([plant]), np.ascontiguousarray(whole.swapaxes(1, 2)), np.zeros((STATES, LANES)), out
    )
    return out.swapaxes(1, 2).reshape(-1, STATES + OBSERVABLES)[: len(points)]


def linearise(plant: Plant, frame: Frame = STILL) -> Linearisation:
    """Differentiate the nonlinear equations about the working point of a frame. The result is read-only."""
    return _linearised(np.asarray(plant).tobytes(), np.hstack(frame, dtype=float).tobytes())


@lru_cache(maxsize=16)
def _linearised(plant_bytes: bytes, frame_bytes: bytes) -> Linearisation:
    """Return the linearisation, from a cache: a study launches the same plant thousands of times."""
    plant, flat = np.frombuffer(plant_bytes, Plant.dtype).view(np.recarray)[0], np.frombuffer(frame_bytes)
    state = working_point(plant, flat[-1])
    centre = np.concatenate([state, np.zeros(LOAD_SIZE), flat])
    steps = _STEP * np.eye(centre.size)
    points = np.vstack([centre, centre + steps, centre - steps])
    values = evaluate(plant, points)
    forward, backward = np.split(values[1:], 2)
    rates, outputs = np.split((forward - backward).T / (2 * _STEP), [STATES])
    a, b, f = np.split(rates, [STATES, STATES + LOAD_SIZE], axis=1)
    c, _, g = np.split(outputs, [STATES, STATES + LOAD_SIZE], axis=1)
    parts = state, flat, *np.split(values[0].copy(), [STATES]), a, b, f, c, g
    for part in parts:
        part.flags.writeable = False
    return Linearisation(*parts)


def hold_integrals(a: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the responses over one step of dx/dt = A x + u, to a constant u and to u = t / dt - 1/2.

    A is singular, so they come from the exponential of an augmented matrix. The transition matrix
    is the identity plus the first response times A.
    """
    n = len(a)
    augmented = np.zeros((3 * n, 3 * n))
    augmented[:n, :n] = a * dt
    augmented[: 2 * n, n:] += np.eye(2 * n)
    _, constant, ramp = np.split(expm(augmented)[:n] * dt, 3, axis=1)
    return constant, ramp - constant / 2
