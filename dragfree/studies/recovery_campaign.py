"""What the studies of recovery share: their settings, and the scenario that each strategy flies."""

from typing import Any

import xarray as xr
from pydantic import field_validator

from dragfree.control.checks import check_loops
from dragfree.control.recovery.checks import check_recovery
from dragfree.pipeline.datasets import described
from dragfree.scenario.fields import Section, Seed, Whole, setting
from dragfree.scenario.model import Scenario
from dragfree.scenario.recovery import FAST_RATE, SLOWEST_RATE, STRATEGIES, Strategy, Tuning
from dragfree.scenario.vehicle import Hardware

COLOURS = {"1": "tab:blue", "2": "tab:orange", "3": "tab:green", "fast": "tab:red"}
_TEST_MASS = 1.96  # kg, the middle of Novara 2023, Table 5


class Campaign(Section):
    """Trials of one spacecraft."""

    seed: Seed = setting(1, "of every random draw")
    strategies: list[Strategy] = setting(list(STRATEGIES), "any of 1, 2, 3 and 'fast'", min_length=1)
    rate: Whole = setting(
        FAST_RATE, "Hz, of the closed loop (Novara 2023)", ge=SLOWEST_RATE, le=FAST_RATE, multiple_of=4
    )
    recovery: Tuning = Tuning()
    hardware: Hardware = Hardware()

    @field_validator("strategies")
    @classmethod
    def _in_fixed_order(cls, value: list[Any]) -> list[Any]:
        return [strategy for strategy in STRATEGIES if strategy in value]

    def scenario(self, strategy: Any) -> Scenario:
        """The nominal spacecraft, for which the controllers are designed."""
        recovery = self.recovery.model_dump(exclude=set() if strategy == 2 else {"gains"})
        changes = {
            "seed": self.seed,
            "dynamics.rate": self.rate,
            "spacecraft.test_mass": _TEST_MASS,
            "hardware": self.hardware.model_dump(),
            "recovery": recovery | {"strategy": strategy},
        }
        return Scenario.load("science", changes)

    def strategy_coordinate(self) -> xr.Variable:
        return described("strategy", [str(s) for s in self.strategies], "1", "recovery strategy")


def check_campaign(settings: Campaign) -> None:
    for strategy in settings.strategies:
        check_recovery(settings.scenario(strategy))
    check_loops(settings.scenario(settings.strategies[0]))
