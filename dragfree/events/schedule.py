"""All the impacts of a scenario."""

import logging

from dragfree.errors import InputError
from dragfree.events.catalogue import read_catalogue
from dragfree.events.impacts import Impacts, from_settings, merge
from dragfree.events.population import draw_population
from dragfree.scenario.model import Scenario

_LOG = logging.getLogger("dragfree")


def schedule(scenario: Scenario) -> Impacts:
    """The impacts that a run applies, sorted by time. A catalogue may go on past the end of the run."""
    path, populated = scenario.meteoroids.catalogue, scenario.meteoroids.population != "none"
    if (path or populated) and scenario.dynamics.solver == "none":
        key = "catalogue" if path else "population"
        raise InputError(f"meteoroids.{key}: nothing can move when dynamics.solver is 'none'")
    tables = [from_settings(scenario.impacts)]
    if path:
        listed = read_catalogue(path, scenario.meteoroids.catalogue_columns)
        tables.append(listed.select(listed.time < scenario.duration))
        if not len(listed.time):
            _LOG.warning(f"{path}: has a header and no rows, so meteoroids.catalogue adds no impact.")
        elif not len(tables[-1].time):
            _LOG.warning(
                f"{path}: no impact falls within the run of {scenario.duration:g} s; the first is at "
                f"{listed.time.min():g} s. Times count from the start of the run."
            )
    if populated:
        tables.append(draw_population(scenario))
    return merge(*tables)
