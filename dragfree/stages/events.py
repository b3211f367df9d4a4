"""The events of a run, of every kind: their tables in the dynamics stage, and their loads on the flight."""

import math
from functools import partial

import numpy as np

from dragfree.events.catalogue import impact_sheet
from dragfree.events.glitch_catalogue import glitch_sheet, shape_sheet
from dragfree.events.kinds import KINDS
from dragfree.events.tables import StepLoads, columns_of, joined
from dragfree.reading.spreadsheets import was_misread
from dragfree.scenario.model import Scenario
from dragfree.stages.glitches import injected_loads, injection_variables
from dragfree.stages.layout import Source, Variable, coordinate


def event_variables(scenario: Scenario) -> dict[str, Variable]:
    """Return the table of each kind of event that the scenario has."""
    variables: dict[str, Variable] = {}
    for kind in (kind for kind in KINDS if kind.is_on(scenario)):
        events = kind.schedule(scenario)
        variables |= coordinate(kind.name, f"{kind.name}, in order of time", np.arange(len(events.time)))
        for (name, how), values in zip(columns_of(kind.table).items(), events):
            dims = (kind.name, *how.dims)
            variables[f"{kind.name}_{name}"] = Variable(dims, how.units, how.long_name, how.dtype, values)
    return variables | injection_variables(scenario)


def event_loads(scenario: Scenario, own: Source, spacecraft: int, first: float, last: float) -> StepLoads:
    """Return the loads on a spacecraft between two times, from the tables in the stage's ``own`` dataset."""
    rate, parts = scenario.dynamics.rate, []
    span = math.floor(first * rate), math.ceil(last * rate) + 1
    for kind in (kind for kind in KINDS if kind.is_on(scenario)):
        times = first - kind.longest(scenario) - 1, last + 1
        start, stop = np.searchsorted(own.read(f"{kind.name}_time"), times)
        columns = (own.read(f"{kind.name}_{name}", (start, stop)) for name in columns_of(kind.table))
        parts.append(kind.loads(scenario, kind.table(*columns), spacecraft, span))
    return joined([*parts, injected_loads(scenario, spacecraft, span)])


def has_misread_catalogue(scenario: Scenario) -> bool:
    """Return whether releases up to 0.2 misread a catalogue of impacts, of glitches, or of their shapes."""
    meteoroids, glitches = scenario.meteoroids, scenario.glitches
    tables = (
        (impact_sheet, meteoroids.catalogue, meteoroids.catalogue_columns),
        (glitch_sheet, glitches.catalogue, glitches.catalogue_columns),
        (shape_sheet, glitches.shapes, glitches.shapes_columns),
    )
    return any(was_misread(path, partial(read, path, headings)) for read, path, headings in tables if path)
