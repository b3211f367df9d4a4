"""The science time that the meteoroid population costs in a year, by recovery strategy."""

import math
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np
import xarray as xr
from scipy.constants import Julian_year, c

from dragfree.constellation import SPACECRAFT, TELEMETRY_RATE
from dragfree.control.checks import check_stability
from dragfree.control.recovery.checks import check_recovery
from dragfree.control.recovery.searches import Search, fly_searches
from dragfree.control.recovery.trial import Trial
from dragfree.errors import InputError
from dragfree.events.fluxes import masses_between
from dragfree.events.population import lisa_hull, rate_above
from dragfree.numerics.filters import REACH
from dragfree.numerics.noise import generator
from dragfree.scenario.model import Scenario
from dragfree.scenario.recovery import FAST_RATE, SLOWEST_RATE, STRATEGIES, Strategy
from dragfree.stages.parts import check_each
from dragfree.studies.datasets import Entry, dataset_of, mean_and_error
from dragfree.studies.framework import Context
from dragfree.tdi.engines import reach

_CHOICES: tuple[Strategy | Literal["none"], ...] = ("none", *STRATEGIES)
#: One mass is flown between each two of these multiples of the mass that breaks a link.
_STRATA = (1.0, 3.0, 10.0, 30.0, math.inf)
_QUANTITIES = (
    ("recovery_time_lost", "s/yr", "TDI that is not valid until the spacecraft is steady again"),
    ("scan_time_lost", "s/yr", "and during the scan that follows, with no strategy"),
    ("failure_time_lost", "s/yr", "and from an impact that is not recovered from until the links are back"),
    ("failure_rate", "1/yr", "impacts that are not recovered from"),
    ("science_time_lost", "s/yr", "TDI that is not valid, from all three causes"),
)


def _with_strategy(scenario: Scenario, strategy: Strategy | Literal["none"]) -> Scenario:
    changes: dict[str, object] = {
        "recovery.strategy": strategy,
        "recovery.gains": scenario.recovery.gains if strategy == 2 else "novara",
        "dynamics.rate": min(max(scenario.dynamics.rate, SLOWEST_RATE), FAST_RATE),
        "guidance": [],
        "disturbances": [],
    }
    return scenario.replace(changes)


def check_downtime(scenario: Scenario) -> None:
    if scenario.recovery.guidance != "exact":
        raise InputError(
            "recovery.guidance: these recoveries fly no orbit; set recovery.guidance_error instead"
        )
    check_each(check_stability, _with_strategy(scenario, STRATEGIES[0]))  # at the recoveries' rate
    for strategy in STRATEGIES:
        check_each(check_recovery, _with_strategy(scenario, strategy))


def tdi_overhang(scenario: Scenario) -> float:
    """Return the seconds by which a gap in TDI outlasts the spacecraft's absence from science mode."""
    light_time = scenario.orbits.arm_length / c
    samples = sum(reach(light_time, scenario.tdi.generation)) + 2 * (REACH + 1)
    return light_time + samples / TELEMETRY_RATE


def _yearly_cost(
    scenario: Scenario, regrab: float, hit: tuple[int, np.ndarray, float, int]
) -> Search[np.ndarray]:
    """Return the quantities of a year, were every impact placed like this one."""
    number, per_kg, break_mass, spacecraft = hit
    scenario = scenario.of_spacecraft(spacecraft)
    random, hull = generator(scenario.seed, 0, "downtime", number), lisa_hull(scenario)
    edges = np.minimum(break_mass * np.array(_STRATA), scenario.meteoroids.largest_mass)
    rates = -len(SPACECRAFT) * Julian_year * np.diff(rate_above(hull, scenario.meteoroids, edges))
    masses = [
        masses_between(scenario.meteoroids, low, high, random.random(1))[0] for low, high in pairwise(edges)
    ]
    flown = scenario.model_copy(update={"seed": int(random.integers(2**62))})
    cost = np.zeros(len(_QUANTITIES))
    overhang, scan = tdi_overhang(scenario), scenario.recovery.reacquisition
    for stratum in np.flatnonzero(rates):
        outcome = yield Trial(flown, masses[stratum] * per_kg)
        if outcome.failure:
            failures = rates[stratum:].sum()  # heavier particles fail too
            cost[2:4] = failures * (outcome.flown + regrab + scan + overhang), failures
            break
        cost[0] += rates[stratum] * (outcome.science_time + overhang) * (outcome.science_time > 0)
        cost[1] += rates[stratum] * scan * (not scenario.recovers and outcome.link_lost)
    cost[-1] = cost[:3].sum()
    return cost


def _yearly_costs(
    scenario: Scenario, regrab: float, hits: list[tuple[int, np.ndarray, float, int]]
) -> list[np.ndarray]:
    """Return the costs of each hit, as (strategy, quantity)."""
    flown = [_with_strategy(scenario, strategy) for strategy in _CHOICES]
    costs = [fly_searches(_yearly_cost(each, regrab, hit) for hit in hits) for each in flown]
    return list(np.swapaxes(costs, 0, 1))


def downtime(scenario: Scenario, regrab: float, hits: xr.Dataset, context: Context) -> xr.Dataset:
    """Estimate the time lost, from each hit's momenta per kg and the mass at which it breaks a link."""
    per_kg = np.hstack([hits.hit_momentum, hits.hit_angular_momentum])
    items = list(zip(range(len(per_kg)), per_kg, hits.break_mass.values, hits.hit_spacecraft.values.tolist()))
    costs = np.array(context.map_in_lanes(partial(_yearly_costs, scenario, regrab), items, "recovering"))
    variables: dict[str, Entry] = {}
    for i, (name, units, text) in enumerate(_QUANTITIES):
        variables |= mean_and_error(name, ("strategy",), costs[..., i], units, text)
    return dataset_of(
        **variables, strategy=("strategy", [str(each) for each in _CHOICES], "1", "recovery strategy")
    )
