"""Recovery from the strongest impacts of a population or a catalogue (Virdis 2021, Sec. 5)."""

from functools import partial
from typing import Literal

import numpy as np
from scipy.constants import Julian_year

from dragfree.control.recovery.trial import Trial
from dragfree.errors import InputError
from dragfree.events.catalogue import read_catalogue
from dragfree.events.population import draw_population
from dragfree.numerics.noise import generator
from dragfree.scenario.fields import Whole, setting
from dragfree.scenario.impacts import Meteoroids
from dragfree.scenario.model import Scenario
from dragfree.scenario.recovery import Strategy
from dragfree.studies.framework import Context, Result
from dragfree.studies.recovery.campaign import Campaign, check_campaign, fly_runs
from dragfree.studies.recovery.strongest_display import display


class Settings(Campaign):
    """The strongest impacts of meteoroids.catalogue or, if there is none, of the population."""

    runs: Whole = setting(100, "impacts that are flown (Virdis 2021)", ge=1, le=100_000)
    ranking: Literal["angular_momentum", "momentum"] = setting("angular_momentum", "or 'momentum'")
    duration: float = setting(
        10 * Julian_year, "s for which the population strikes three spacecraft (assumed)", ge=10, le=1e9
    )
    meteoroids: Meteoroids = Meteoroids()


#: The paper's own gains. Particles that are lighter are not among the strongest of ten years.
DEFAULTS = {
    "recovery": {"gains": "virdis"},
    "meteoroids": {"population": "grun", "smallest_mass": 1e-10},
}


def _scenario(settings: Settings, strategy: Strategy) -> Scenario:
    changes = {"duration": settings.duration, "meteoroids": settings.meteoroids.model_dump()}
    return settings.scenario(strategy).replace(changes)


def strongest(settings: Settings) -> np.ndarray:
    """Return momenta and angular momenta as (run, 6), the strongest first."""
    if path := settings.meteoroids.catalogue:
        impacts = read_catalogue(path, settings.meteoroids.catalogue_columns)
    elif settings.meteoroids.population == "none":
        raise InputError("meteoroids.population: 'none' leaves nothing to study without meteoroids.catalogue")
    else:
        impacts = draw_population(_scenario(settings, settings.strategies[0]))
    if len(impacts.time) < settings.runs:
        raise InputError(f"runs: {path or 'the population'} has only {len(impacts.time)} impacts")
    order = np.argsort(-np.linalg.norm(getattr(impacts, settings.ranking), axis=1), kind="stable")
    return np.hstack([impacts.momentum, impacts.angular_momentum])[order[: settings.runs]]


def check(settings: Settings) -> None:
    check_campaign(settings)
    strongest(settings)


def _trials(nominal: list[Scenario], impulses: np.ndarray, run: int) -> list[Trial]:
    seed = int(generator(nominal[0].seed, 1, "recovery-strongest", run).integers(2**62))
    return [Trial(scenario.replace({"seed": seed}), impulses[run]) for scenario in nominal]


def run(settings: Settings, context: Context) -> Result:
    nominal = [_scenario(settings, strategy) for strategy in settings.strategies]
    trials_of = partial(_trials, nominal, strongest(settings))
    return display(fly_runs(settings, trials_of, settings.runs, context, "strongest impacts"))
