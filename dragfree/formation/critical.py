"""The angular momentum about one axis that just causes an exit from science mode, or a divergence."""

import numpy as np

from dragfree.formation.campaign import batches, simulate
from dragfree.formation.flight import FlightPlan
from dragfree.formation.settings import DebrisStudy

BRACKET = (1e-6, 1e3)  # N m s
_HALVINGS = 11  # of the bracket's logarithm, which leave 1%


def critical_momenta(settings: DebrisStudy, plan: FlightPlan, quiet: np.ndarray, least: int) -> np.ndarray:
    """Return the size (N m s) at which the outcome reaches ``least``, as (axis, trial); NaN past BRACKET.

    It depends on where in its dead band the satellite is, so the trials are spread over the undisturbed
    flight ``quiet``, with alternating signs. Each is bisected with the same sensor noise throughout.
    """
    trials = np.arange(settings.critical_trials)
    times = np.tile((trials + 0.5) / len(trials) * settings.duration, 3)
    directions = np.kron(np.eye(3), (-1.0) ** trials[:, None])
    low, high = (np.full(len(times), end) for end in BRACKET)
    for _ in range(_HALVINGS):
        size = np.sqrt(low * high)
        parts = batches(settings, plan, quiet, times, size[:, None] * directions)
        reached = np.concatenate([simulate(part).outcome for part in parts]) >= least
        low, high = np.where(reached, low, size), np.where(reached, size, high)
    found = (low > BRACKET[0]) & (high < BRACKET[1])
    return np.where(found, np.sqrt(low * high), np.nan).reshape(3, -1)
