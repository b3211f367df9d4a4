"""Which dispersion drives a failure: the one whose return to its nominal value helps the spacecraft most."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dragfree.scenario.model import Scenario
from dragfree.studies.framework import Context
from dragfree.studies.requirements.flights import Trial
from dragfree.studies.requirements.verdicts import FLIGHT, Judge, Verdict, severity

DESIGN, NONE_ALONE, NOT_TRACED = "the design", "no single one", "not traced"
_LEAST_GAIN = 0.1  # of the shortfall, which a driver must make up


class Drivers(NamedTuple):
    #: As (limit, seed): a dispersed key or one of the three names above, and "" for what did not fail.
    names: np.ndarray
    #: As (limit, seed, key): the failed spacecraft's margin with one key at its nominal value.
    margins: np.ndarray


def dispersed_keys(scenario: Scenario) -> list[str]:
    return [key for key, sigma in scenario.dispersions.dotted().items() if sigma]


def drawn_for(scenario: Scenario, seed: int, without: Sequence[str]) -> Scenario:
    """Return a seed's constellation, with some dispersions left out. The others keep their draws."""
    kept = {key: sigma for key, sigma in scenario.dispersions.dotted().items() if key not in without}
    changes = {"seed": seed, "dispersions": type(scenario.dispersions)(**kept)}
    return scenario.model_copy(update=changes).drawn()


def has_failed(verdict: Verdict) -> bool:
    return verdict.judged and not verdict.passed


def _driver(keys: Sequence[str], margin: float, without: np.ndarray) -> str:
    helped = without > (-math.inf if math.isnan(margin) else margin * (1 - _LEAST_GAIN))
    return keys[int(np.nanargmax(without))] if helped.any() else NONE_ALONE


def find_drivers(
    scenario: Scenario,
    judge: Judge,
    context: Context,
    seeds: Sequence[int],
    verdicts: Sequence[Sequence[tuple[int, Verdict]]],
    nominal: Sequence[Verdict],
    most: int,
) -> Drivers:
    """Judge each limit's ``most`` worst failures again, without each dispersion in turn.

    ``verdicts`` has each seed's worst spacecraft as (limit, seed), and ``nominal`` those with no dispersions.
    """
    keys = dispersed_keys(scenario)
    names = np.full((len(verdicts), len(seeds)), "", object)
    margins = np.full((*names.shape, len(keys)), np.nan)
    failed: dict[tuple[int, int], list[int]] = {}
    for i, row in enumerate(verdicts):
        worst = sorted(
            (j for j, (_, v) in enumerate(row) if has_failed(v)), key=lambda j: severity(row[j][1])
        )
        names[i, worst] = DESIGN if has_failed(nominal[i]) else NOT_TRACED if keys else NONE_ALONE
        for j in worst[:most] if keys and not has_failed(nominal[i]) else ():
            failed.setdefault((j, row[j][0]), []).append(i)

    def needs(j: int, limits: list[int]) -> tuple[tuple[int, ...], bool]:
        """Return the limits to judge again, and whether that takes a flight."""
        flies = any(verdicts[i][j][1].basis == FLIGHT or judge.limits[i].kind == "peak" for i in limits)
        return tuple(limits), flies

    for limits, flies in dict.fromkeys(needs(j, limits) for (j, _), limits in failed.items()):
        cases = [case for case, own in failed.items() if needs(case[0], own) == (limits, flies)]
        trials = [Trial(drawn_for(scenario, seeds[j], [key]), number) for j, number in cases for key in keys]
        partial = replace(judge, limits=[judge.limits[i] for i in limits], flies=flies)
        found = [[each.margin for each in row] for row in context.map_in_lanes(partial, trials, "tracing")]
        for (j, _), table in zip(cases, np.reshape(found, (len(cases), len(keys), len(limits)))):
            for i, without in zip(limits, table.T):
                margins[i, j], names[i, j] = without, _driver(keys, verdicts[i][j][1].margin, without)
    return Drivers(names.astype(str), margins)
