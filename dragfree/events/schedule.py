"""All the impacts of a scenario, as a kind of event."""

from dragfree.errors import InputError
from dragfree.events.catalogue import read_catalogue
from dragfree.events.impacts import Impacts, from_settings, pulse_loads, wrench_loads
from dragfree.events.population import draw_population
from dragfree.events.tables import Kind, StepLoads, merge, select, within_run
from dragfree.scenario.model import Scenario


def schedule(scenario: Scenario) -> Impacts:
    """Return the impacts that a run applies, from all its sources, sorted by time."""
    path, populated = scenario.meteoroids.catalogue, scenario.meteoroids.population != "none"
    if (path or populated) and scenario.dynamics.solver == "none":
        key = "catalogue" if path else "population"
        raise InputError(f"meteoroids.{key}: nothing can move when dynamics.solver is 'none'")
    tables = [from_settings(scenario.impacts)]
    if path:
        listed = read_catalogue(path, scenario.meteoroids.catalogue_columns)
        tables.append(within_run(listed, scenario.duration, path, "meteoroids.catalogue", "impact"))
    if populated:
        tables.append(draw_population(scenario))
    return merge(*tables)


def _loads(scenario: Scenario, impacts: Impacts, spacecraft: int, span: tuple[int, int]) -> StepLoads:
    own = select(impacts, impacts.spacecraft == spacecraft)
    return wrench_loads(*pulse_loads(own, scenario.meteoroids.pulse, scenario.dynamics.rate))


#: Every run has their table, if only an empty one.
IMPACTS = Kind(
    "impact", Impacts, schedule, _loads, lambda _: True, lambda scenario: scenario.meteoroids.pulse
)
