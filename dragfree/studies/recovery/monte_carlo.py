"""Recovery from the strongest impact, then from random ones on an uncertain spacecraft (Novara 2023)."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dragfree.control.recovery.trial import Trial, fly_trials
from dragfree.events.population import lisa_hull
from dragfree.numerics.noise import generator
from dragfree.scenario.fields import Whole, setting
from dragfree.scenario.model import Scenario
from dragfree.scenario.presets import STRONGEST_IMPACT
from dragfree.spacecraft.plant import Plant, make_plant, set_tm_inertia
from dragfree.studies.datasets import dataset_of, stacked
from dragfree.studies.framework import Context, Result
from dragfree.studies.recovery.campaign import FIELDS, Campaign, check_campaign, fly_runs
from dragfree.studies.recovery.monte_carlo_display import display


class Settings(Campaign):
    """Recovery under uncertain parameters."""

    runs: Whole = setting(200, "for each strategy (Novara 2023)", ge=1, le=100_000)
    lever: float = setting(1.0, "factor on the hull's lever arms (assumed)", ge=0, le=100)


DEFAULTS: dict[str, object] = {}
check = check_campaign

# Novara 2023, Table 5, in SI units.
_MASSES, _TEST_MASS = (1500.0, 1360.0), (1.95, 1.97)  # the first: begin and end of life, in turn
_INERTIA, _PRODUCT_OF_INERTIA, _TM_INERTIA = ([778, 751, 953], [800, 800, 1000]), 13.0, 0.3e-4
_STIFFNESS = np.kron([[3e-6, 3e-9], [3e-6, 3e-6]], np.ones((3, 3)))
_MOMENTUM = (1e-3, 4e-3)


class Draw(NamedTuple):
    """One run's spacecraft, impact and noise, which every strategy meets alike."""

    plant: Plant
    impulse: np.ndarray
    seed: int


def _symmetric(random: np.random.Generator, bound: float) -> np.ndarray:
    upper = np.triu(random.uniform(-bound, bound, (3, 3)))
    return upper + np.triu(upper, 1).T


def draw(nominal: Scenario, run: int, lever: float = 1.0) -> Draw:
    """Draw a run. Each parameter is uniform in its range, and the particle hits the hull at random."""
    random = generator(nominal.seed, 1, "recovery-monte-carlo", run)
    inertia = _symmetric(random, _PRODUCT_OF_INERTIA)
    np.fill_diagonal(inertia, random.uniform(*_INERTIA))
    changes = {
        "spacecraft.mass": _MASSES[run % 2],
        "spacecraft.inertia": inertia,
        "spacecraft.test_mass": random.uniform(*_TEST_MASS),
        "couplings.stiffness": random.uniform(-_STIFFNESS, _STIFFNESS),
    }
    plant = make_plant(nominal.replace(changes))
    set_tm_inertia(plant, plant.tm_inertia[..., 0] + _symmetric(random, _TM_INERTIA))
    momentum = random.uniform(*_MOMENTUM, 3) * random.choice([-1, 1], 3)
    (point,) = lisa_hull(nominal).strike(random, momentum).point
    return Draw(
        plant, np.concatenate([momentum, lever * np.cross(point, momentum)]), int(random.integers(2**62))
    )


def _trials(settings: Settings, nominal: list[Scenario], run: int) -> list[Trial]:
    plant, impulse, seed = draw(nominal[0], run, settings.lever)
    return [Trial(scenario.replace({"seed": seed}), impulse, plant) for scenario in nominal]


def run(settings: Settings, context: Context) -> Result:
    nominal = [settings.scenario(strategy) for strategy in settings.strategies]
    impulse = np.concatenate(list(STRONGEST_IMPACT.values()))
    (strongest,) = context.map(fly_trials, [[Trial(each, impulse) for each in nominal]], "strongest impact")
    dataset = fly_runs(
        settings, partial(_trials, settings, nominal), settings.runs, context, "random impacts"
    )
    dataset.update(
        dataset_of(**stacked(strongest, ("strategy",), FIELDS, "strongest_", "strongest impact: "))
    )
    return display(dataset, strongest, settings.recovery)
