"""The lanes of a flight: each has its own parameters, and none feels another."""

import gc
import weakref
from contextlib import suppress

import numpy as np
import pytest

from dragfree import Scenario
from dragfree.control.launch import Lane, launch
from dragfree.events.impacts import wrench_loads
from dragfree.spacecraft import signals as at
from dragfree.spacecraft.environment import Environment
from dragfree.spacecraft.flight import FlightError

COLUMNS = np.r_[: at.STATES, at.COMMAND : at.LOAD, at.STATUS : at.SIGNALS]
OTHERS = [
    {},
    {"spacecraft.mass": 900, "control.attitude": 0.05, "hardware.thruster_lag": 0.3, "noise.dws": 1e-9},
    {"couplings.crosstalk": 0.01, "couplings.stiffness": 3.0, "hardware.thrust_limit": 1e-4},
    {"spacecraft.test_mass": 3.0, "hardware.dws_range": 1e-7, "seed": 5},
]


def struck(size):
    return Environment(loads=wrench_loads(np.array([50]), np.full((1, 2, 6), size)))


@pytest.mark.parametrize("solver", ["rk4", "linear"])
def test_unequal_spacecraft_fly_together_as_each_does_alone(solver):
    base = Scenario(dynamics={"solver": solver})
    lanes = [Lane(base.replace(c), struck(0.02 * i), i % 3 + 1, (-1) ** i) for i, c in enumerate(OTHERS)]
    together = launch(lanes).fly(1500, COLUMNS)
    assert together[1:, :, at.STATUS - at.SIGNALS + at.LOST].any(), "the impacts should break links"
    for lane, found in zip(lanes, together):
        (alone,) = launch([lane]).fly(1500, COLUMNS)
        assert np.all(np.abs(found - alone).max(axis=0) <= 1e-7 * np.abs(alone).max(axis=0))


def test_a_failed_flight_is_freed_with_no_search_for_cycles():
    flight = launch([Lane(Scenario(), struck(50.0))])
    flight.fly(1)
    left = weakref.ref(flight)
    gc.disable()
    try:
        with suppress(FlightError):
            flight.fly(2000)
        assert flight.step < 2000
        del flight
        assert left() is None
    finally:
        gc.enable()


def test_a_failure_ends_a_constellation_but_only_its_own_trial():
    lanes = [Lane(Scenario(), struck(size), number) for number, size in ((1, 0.0), (2, 50.0), (3, 5.0))]
    with pytest.raises(FlightError, match="spacecraft 2: a test mass met its cage") as first:
        launch(lanes).fly(2000)
    trials = launch(lanes, independent=True)
    flown = trials.fly(2000, COLUMNS)
    assert list(trials.failures) == [1, 2]
    assert str(trials.failures[1]) == str(first.value)
    assert np.isfinite(flown[1, :, 0]).sum() == 16 * first.value.time
    np.testing.assert_array_equal(flown[0], launch(lanes[:1]).fly(2000, COLUMNS)[0])
