"""All the impacts of a scenario."""

from dragfree.impacts.events import Impacts, from_settings, merge
from dragfree.scenario.model import Scenario


def input_files(scenario: Scenario) -> list[str]:
    """The files that the schedule is read from."""
    return []


def schedule(scenario: Scenario) -> Impacts:
    """The impacts that a run applies, sorted by time."""
    return merge(from_settings(scenario.impacts))
