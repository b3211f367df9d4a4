"""One step of model predictive control (Vidano 2022, Eqs. 3-6).

Without stiffness, a test mass's linear model is six double integrators. Weights and limits are
diagonal, so its problem falls apart into six, exactly. Each is posed in units of its axis's
authority, the acceleration of a saturated command: the moves then lie between -1 and 1.
"""

import math

from dragfree.control.release.qp import MOST_CONSTRAINTS, MOST_VARIABLES, Qp, solve
from dragfree.numerics.kernels import inline
from dragfree.numerics.records import Array, Record, shape

#: Position, velocity, disturbance and the last move, each over the authority.
Situation = tuple[float, float, float, float]
#: The two modes of the electrodes, as the controller's tables count them.
WIDE, FINE = range(2)


class Mpc(Record):
    offset_free: int  # whether the prediction includes the estimated disturbance and gain
    outputs: int  # the constrained times, whose rows follow those of the moves
    horizon: float  # s
    coasting: Array = shape(3, MOST_CONSTRAINTS)  # each row's response to position, velocity and disturbance
    # By mode and axis: the unconstrained moves, from the situation.
    gain: Array = shape(2, 6, MOST_VARIABLES, 4)
    factor: Array = shape(2, 6, MOST_VARIABLES, MOST_VARIABLES)  # of the inverse Hessian
    qp: Qp


@inline
def _bound_outputs(mpc: Mpc, position: float, velocity: float, disturbance: float, wall: float) -> None:
    """Set Eq. 5, unless no moves at all could take the test mass to the wall within the horizon."""
    qp, time = mpc.qp, mpc.horizon
    reach = abs(position) + time * (abs(velocity) + 0.5 * time * (1.0 + abs(disturbance)))
    qp.constraints = qp.variables + (mpc.outputs if reach > wall else 0)
    for row in range(qp.variables, qp.constraints):
        scale = mpc.coasting[0, row]
        coasted = scale * position + mpc.coasting[1, row] * velocity + mpc.coasting[2, row] * disturbance
        qp.lower[row], qp.upper[row] = -scale * wall - coasted, scale * wall - coasted


@inline
def next_move(mpc: Mpc, mode: int, axis: int, situation: Situation, wall: float) -> tuple[float, bool]:
    """Return the first move of the best plan, and whether any plan keeps within ``wall``.

    If none does, the move is full authority against the point at which the test mass could stop.
    """
    position, velocity, disturbance, last = situation
    disturbance *= mpc.offset_free
    for k in range(mpc.qp.variables):
        gain = mpc.gain[mode, axis, k]
        mpc.qp.solution[k] = gain[0] * position + gain[1] * velocity + gain[2] * disturbance + gain[3] * last
    _bound_outputs(mpc, position, velocity, disturbance, wall)
    if solve(mpc.qp, mpc.factor[mode, axis]):
        return mpc.qp.solution[0], True
    return -math.copysign(1.0, position + 0.5 * velocity * abs(velocity)), False
