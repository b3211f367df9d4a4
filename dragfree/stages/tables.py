"""Which scenarios name a table that releases up to 0.2 misread, so that their stored runs are stale."""

from functools import partial

from dragfree.events.catalogue import impact_sheet
from dragfree.events.glitch_catalogue import glitch_sheet, shape_sheet
from dragfree.reading.spreadsheets import was_misread
from dragfree.scenario.model import Scenario


def has_misread_catalogue(scenario: Scenario) -> bool:
    """Return whether a release misread the catalogue of impacts, of glitches, or of their shapes."""
    meteoroids, glitches = scenario.meteoroids, scenario.glitches
    tables = (
        (impact_sheet, meteoroids.catalogue, meteoroids.catalogue_columns),
        (glitch_sheet, glitches.catalogue, glitches.catalogue_columns),
        (shape_sheet, glitches.shapes, glitches.shapes_columns),
    )
    return any(was_misread(path, partial(read, path, headings)) for read, path, headings in tables if path)
