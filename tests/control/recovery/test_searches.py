"""Searches that share flights."""

import numpy as np

from dragfree import Scenario
from dragfree.control.recovery.searches import fly_searches
from dragfree.control.recovery.trial import Trial, fly_trials

IMPULSE = np.array([0, 0, 0.02, 0, 0.002, 0])


def scenario(seed):
    return Scenario(seed=seed, recovery={"strategy": "fast"})


def doubling(seed, most):
    seen = []
    while len(seen) < most and not (seen and seen[-1].failure):
        seen.append((yield Trial(scenario(seed), 4 ** len(seen) * IMPULSE)))
    return seen


def test_each_search_meets_what_it_would_alone():
    plans = [(1, 1), (2, 9), (3, 0), (1, 2), (4, 1), (2, 1)]
    found = fly_searches(doubling(*plan) for plan in plans)
    assert [len(seen) for seen in found] == [1, 3, 0, 2, 1, 1]
    for (seed, _), seen in zip(plans, found):
        for i, outcome in enumerate(seen):
            np.testing.assert_equal(
                tuple(outcome), tuple(fly_trials([Trial(scenario(seed), 4**i * IMPULSE)])[0])
            )
