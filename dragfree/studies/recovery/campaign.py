"""What the studies of recovery share: their settings, their scenarios and their variables."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from pydantic import field_validator

from dragfree.control.checks import check_loops
from dragfree.control.recovery.checks import check_recovery
from dragfree.control.recovery.trial import Outcome, Trial, fly_trials
from dragfree.scenario.fields import Section, Seed, Whole, setting
from dragfree.scenario.model import Scenario
from dragfree.scenario.recovery import FAST_RATE, SLOWEST_RATE, STRATEGIES, Strategy, Tuning
from dragfree.scenario.vehicle import Couplings, Hardware
from dragfree.studies.datasets import Entry, Fields, dataset_of, stacked
from dragfree.studies.framework import Context

_TEST_MASS = 1.96  # kg, the middle of Novara 2023, Table 5
#: For each field of an Outcome that is kept: its further dimensions, units and long name.
FIELDS: Fields = {
    "sc_recovery_time": ((), "s", "from the impact until the attitude passes the end test for good"),
    "tm_recovery_time": ((), "s", "from the impact until the test masses pass it too"),
    "science_time": ((), "s", "from the impact until science mode, after the hand-over"),
    "attitude_peak": (("axis",), "rad", "largest angle of the body from its target"),
    "position_peak": (("test_mass", "axis"), "m", "largest offset of a test mass, MOSA axes"),
    "triggers": ((), "1", "times that the detector started a recovery"),
    "failure": ((), "1", "cause of the failure; empty after a success"),
}


class Campaign(Section):
    """Trials of one spacecraft."""

    seed: Seed = setting(1, "of every random draw")
    strategies: list[Strategy] = setting(list(STRATEGIES), "any of 1, 2, 3 and 'fast'", min_length=1)
    rate: Whole = setting(
        FAST_RATE, "Hz, of the closed loop (Novara 2023)", ge=SLOWEST_RATE, le=FAST_RATE, multiple_of=4
    )
    recovery: Tuning = Tuning()
    hardware: Hardware = Hardware()
    couplings: Couplings = Couplings()

    @field_validator("strategies")
    @classmethod
    def _in_fixed_order(cls, value: list[Strategy]) -> list[Strategy]:
        return [strategy for strategy in STRATEGIES if strategy in value]

    def scenario(self, strategy: Strategy) -> Scenario:
        """Return the nominal spacecraft, for which the controllers are designed."""
        recovery = self.recovery.model_dump(exclude=set() if strategy == 2 else {"gains"})
        changes = {
            "seed": self.seed,
            "dynamics.rate": self.rate,
            "spacecraft.test_mass": _TEST_MASS,
            "hardware": self.hardware.model_dump(),
            "couplings": self.couplings.model_dump(),
            "recovery": recovery | {"strategy": strategy},
        }
        return Scenario.load("science", changes)

    def variants(self) -> list[Scenario]:
        """Return the scenario of each strategy, with the gains that only strategy 2 takes."""
        scenarios = map(self.scenario, self.strategies)
        return [each.replace({"recovery.gains": self.recovery.gains}) for each in scenarios]

    def strategy_coordinate(self) -> Entry:
        return ("strategy", [str(s) for s in self.strategies], "1", "recovery strategy")


def check_campaign(settings: Campaign) -> None:
    for strategy in settings.strategies:
        check_recovery(settings.scenario(strategy))
    check_loops(settings.scenario(settings.strategies[0]))


def _fly_batch(
    trials_of: Callable[[int], list[Trial]], runs: list[int]
) -> list[tuple[np.ndarray, list[Outcome]]]:
    """Fly some runs. Those of one strategy share a flight, since they take about as long."""
    trials = [trials_of(run) for run in runs]
    flown = [[each._replace(track=np.empty(0)) for each in fly_trials(alike)] for alike in zip(*trials)]
    return [(own[0].impulse, list(outcomes)) for own, outcomes in zip(trials, zip(*flown))]


def fly_runs(
    settings: Campaign, trials_of: Callable[[int], list[Trial]], count: int, context: Context, label: str
) -> xr.Dataset:
    """Fly a campaign. ``trials_of(run)`` gives one trial for each strategy, all with the same impulse."""
    runs = context.map_in_lanes(partial(_fly_batch, trials_of), range(count), label)
    impulses, outcomes = np.array([impulse for impulse, _ in runs]), list(zip(*(each for _, each in runs)))
    recovered = [[not outcome.failure for outcome in row] for row in outcomes]
    return dataset_of(
        momentum=(("run", "axis"), impulses[:, :3], "N s", "of the impact, body frame"),
        angular_momentum=(("run", "axis"), impulses[:, 3:], "N m s", "of the impact, body frame"),
        **stacked(outcomes, ("strategy", "run"), FIELDS),
        recovered=(("strategy", "run"), recovered, "1", "science mode came back and lasted"),
        strategy=settings.strategy_coordinate(),
        run=("run", np.arange(count), "1", "run"),
        test_mass=("test_mass", [1, 2], "1", "test mass"),
        axis=xr.Variable("axis", ["x", "y", "z"]),
    )
