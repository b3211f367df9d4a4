"""The settings that have no effect in any run of a grid."""

from contextlib import suppress

from dragfree.errors import InputError
from dragfree.orbits.idle import idle_with_files
from dragfree.pipeline.grid.members import Grid
from dragfree.scenario.model import Scenario
from dragfree.scenario.values import setting_at


def idle_in_grid(scenario: Scenario, grid: Grid) -> dict[str, str]:
    """Return the reason for each value that acts at no point, or that the grid replaces, by its key."""
    points = []
    for point in grid.points():
        with suppress(InputError):  # that point fails in its turn
            points.append(point.applied_to(scenario))
    swept = {key: [value.setting for value in values] for key, values in grid.axes.items()}
    replaced = {
        key: "the sweep or the ensemble gives each run another value"
        for key, values in (swept | ({"seed": grid.seeds} if grid.seeds else {})).items()
        if setting_at(scenario, key) not in (*values, setting_at(Scenario(), key))
        and setting_at(Scenario(), key) is not None
    }
    return replaced | idle_with_files(points)
