"""The strongest impacts that each strategy survives, in the cases of Novara 2023, Table 7."""

from functools import partial
from itertools import product
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from dragfree.constellation import AXES
from dragfree.control.recovery.searches import Search, fly_searches
from dragfree.control.recovery.trial import Outcome, Trial
from dragfree.scenario.fields import ThreeLevels, setting
from dragfree.scenario.model import Scenario
from dragfree.scenario.recovery import Strategy
from dragfree.spacecraft.hardware import CAGE
from dragfree.studies.datasets import Entry, dataset_of
from dragfree.studies.framework import Context, Result
from dragfree.studies.recovery.campaign import Campaign, check_campaign
from dragfree.studies.recovery.stress_cases import CASES, SIGNS, unit_impulse
from dragfree.studies.recovery.stress_display import IN_RANGE, display


class Settings(Campaign):
    """The limits of recovery."""

    step: float = setting(1e-3, "N s between the momenta that are tried (Novara 2023)", ge=1e-6, le=10)
    largest: float = setting(0.1, "N s, the last of them; Novara 2023 stops at 0.02", gt=0, le=10)
    reach: ThreeLevels = setting([1.5, 2.25, 0.5], "m, longest lever arm along x, y and z (assumed)")

    @model_validator(mode="after")
    def _at_least_one_step(self) -> Self:
        if self.largest < self.step:
            raise ValueError("largest: must be at least step")
        return self

    @property
    def steps(self) -> int:
        return int(self.largest / self.step + 1e-9)


DEFAULTS: dict[str, object] = {}
check = check_campaign

_NO_CAGE = np.repeat([10.0, 1.0], 3)  # m, rad
#: Strategies 1 and 3 take about as long, since their observer sets the pace, and so share flights.
_PACED_LIKE: dict[Strategy, Strategy] = {3: 1}
_Task = tuple[Strategy, int, int, int]  # strategy, axis, case and sign
_Bisection = tuple[int, dict[int, Outcome]]


class _Limit(NamedTuple):
    momentum: float
    failure: str
    instability: str
    in_range: float


def _bisect(
    scenario: Scenario, step: np.ndarray, survived: int, failed: int, cage: np.ndarray = CAGE
) -> Search[_Bisection]:
    """Find a number of steps between these that is survived while the next is not, and give all flown."""
    flown = {}
    while failed - survived > 1:
        middle = (survived + failed) // 2
        flown[middle] = yield Trial(scenario, middle * step, cage=cage)
        survived, failed = (survived, middle) if flown[middle].failure else (middle, failed)
    return survived, flown


def instability(scenario: Scenario, impulse: np.ndarray, outcome: Outcome) -> Search[str]:
    """Return what failed: the attitude, if it does not come back even with the cages taken away."""
    uncaged = Trial(scenario, impulse, cage=_NO_CAGE, attitude_only=True)
    if outcome.attitude_recovered or (yield uncaged).attitude_recovered:
        return "test mass"
    return "attitude"


def _in_range(scenario: Scenario, step: np.ndarray, bisection: _Bisection, fine: np.ndarray) -> Search[int]:
    """Return the steps that keep the test masses within ``fine``, which the trials of a bisection bracket."""
    survived, flown = bisection
    left = min([survived + 1, *(n for n, outcome in flown.items() if (outcome.pose_peak >= fine).any())])
    stayed = max([0, *(n for n in flown if n < left)])
    in_range, _ = yield from _bisect(scenario, step, stayed, left, fine)
    return in_range


def _next_failure(scenario: Scenario, step: np.ndarray, bisection: _Bisection) -> Search[tuple[str, str]]:
    """Return the next failure's cause and instability; both are empty if the largest impact is survived."""
    survived, flown = bisection
    if beyond := flown.get(survived + 1):
        return beyond.failure, (yield from instability(scenario, (survived + 1) * step, beyond))
    return "", ""


def _find_limits(settings: Settings, tasks: list[_Task]) -> list[_Limit]:
    """Search for limits one question at a time, so that trials which share a flight take about as long."""
    scenarios = [settings.scenario(strategy) for strategy, *_ in tasks]
    steps = [sign * settings.step * unit_impulse(settings.reach, axis, case) for _, axis, case, sign in tasks]
    fine = np.minimum(settings.hardware.grs_range, CAGE)
    bisections = fly_searches(map(partial(_bisect, survived=0, failed=settings.steps + 1), scenarios, steps))
    in_range = fly_searches(map(partial(_in_range, fine=fine), scenarios, steps, bisections))
    failures = fly_searches(map(_next_failure, scenarios, steps, bisections))
    return [
        _Limit(survived * settings.step, *failure, stayed * settings.step)
        for (survived, _), failure, stayed in zip(bisections, failures, in_range)
    ]


def _dataset(settings: Settings, limits: list[_Limit]) -> xr.Dataset:
    dims, shape = ("strategy", "direction", "case", "sign"), (-1, 3, len(CASES), len(SIGNS))
    momentum, cause, kind, in_range = (np.reshape(values, shape) for values in zip(*limits))
    arms = np.abs([[unit_impulse(settings.reach, axis, case)[3:] for case in CASES] for axis in range(3)])
    variables: dict[str, Entry] = {
        "failure": (dims, cause, "1", "why the next step fails; empty if the largest is survived"),
        "instability": (dims, kind, "1", "'attitude' or 'test mass': which of them fails there"),
    }
    for prefix, limit, text in (
        ("", momentum, "strongest impact survived"),
        (IN_RANGE, in_range, "strongest impact that keeps the test masses in the high-resolution range"),
    ):
        variables[f"{prefix}momentum_limit"] = (dims, limit, "N s", text)
        variables[f"{prefix}angular_momentum_limit"] = (
            (*dims, "axis"),
            limit[..., None] * arms[:, :, None],
            "N m s",
            "its angular momentum, in magnitude",
        )
    return dataset_of(
        **variables,
        strategy=settings.strategy_coordinate(),
        direction=("direction", list(AXES), "1", "body axis of the momentum"),
        case=("case", list(CASES), "1", "row of Novara 2023, Table 7"),
        sign=("sign", list(SIGNS), "1", "sign of the impact"),
        axis=xr.Variable("axis", list(AXES)),
    )


def run(settings: Settings, context: Context) -> Result:
    tasks = list(product(settings.strategies, range(3), CASES, SIGNS))
    by_case = sorted(tasks, key=lambda task: task[1:3])  # a flight holds one case, as far as possible
    paces = [_PACED_LIKE.get(strategy, strategy) for strategy, *_ in by_case]
    found = context.map_in_lanes(partial(_find_limits, settings), by_case, "searching for limits", paces)
    dataset = _dataset(settings, [found[by_case.index(task)] for task in tasks])
    return display(dataset, settings.steps * settings.step)
