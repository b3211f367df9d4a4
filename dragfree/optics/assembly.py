"""A scenario's timing, frequency plan and offsets, put together from its orbits."""

from functools import lru_cache

import numpy as np

from dragfree.optics.locking import lock_sources
from dragfree.optics.offsets import Offsets
from dragfree.optics.plan_solver import solved_plan
from dragfree.optics.plan_tables import Plan, read_plan
from dragfree.optics.timing import Timing
from dragfree.orbits.sources import load_orbits
from dragfree.orbits.trajectories import Trajectories
from dragfree.scenario.chain import Clocks
from dragfree.scenario.model import Scenario


@lru_cache(maxsize=8)
def _timing(orbits: Trajectories, start: float, duration: float, clocks: str) -> Timing:
    return Timing(orbits.during(start, start + duration), start, duration, Clocks.model_validate_json(clocks))


def _timing_of(scenario: Scenario, clocks: Clocks) -> Timing:
    return _timing(load_orbits(scenario.orbits), scenario.start, scenario.duration, clocks.model_dump_json())


def plan_of(scenario: Scenario) -> Plan:
    """Return the scenario's frequency plan, which is fixed, read from a file or solved for."""
    lasers = scenario.lasers
    if lasers.plan == "solved":
        return solved_plan(_timing_of(scenario, scenario.clocks), lasers, scenario.duration)
    if lasers.plan_file:
        return read_plan(scenario)
    locked = [laser in lock_sources(lasers.lock) for laser in range(6)]
    fixed = np.where(locked, lasers.beat_offsets, lasers.cavity_offsets)
    return lambda time: np.broadcast_to(fixed[:, None], (6, len(time)))


def offsets_of(scenario: Scenario, clocks: Clocks | None = None) -> Offsets:
    """Return the offsets of the beat notes with the scenario's clocks, unless others are given."""
    return Offsets(_timing_of(scenario, clocks or scenario.clocks), scenario.lasers, plan_of(scenario))
