"""How a scenario names the tables that give noises their spectra."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator

from dragfree.errors import suggest
from dragfree.noise.sources import LEVELS, SOURCES
from dragfree.scenario.columns import headings
from dragfree.scenario.fields import absolute
from dragfree.scenario.validation import PathMark, plain

#: For each level in ``noise`` that a table can replace, the unit of each of its entries.
TABLE_UNITS = {name: level.units for name, level in LEVELS.items() if level.tabulated}


def _levels_of(source: str) -> list[str]:
    return [name for name in TABLE_UNITS if LEVELS[name].source == source]


def spelt_out(tables: Mapping[str, object]) -> dict[str, object]:
    """Return tables with ``readout`` given to those of the three interferometers that have none."""
    shared = dict.fromkeys(_levels_of("readout"), tables["readout"]) if "readout" in tables else {}
    return shared | {name: files for name, files in tables.items() if name != "readout"}


def _known(name: str) -> str:
    if name in TABLE_UNITS:
        return name
    if name in SOURCES and len(levels := _levels_of(name)) > 1:
        raise ValueError(
            f"'{name}' has several units; give tables for {', '.join(levels[:-1])} and {levels[-1]}"
        )
    raise ValueError(f"no noise '{name!s:.60}'; {suggest(str(name), TABLE_UNITS)}")


def _files(name: str, given: object) -> str | list[str]:
    count = len(TABLE_UNITS[_known(name)])
    if isinstance(given, str):
        return absolute(given)
    if isinstance(given, list) and len(given) == count and all(isinstance(path, str) for path in given):
        return [*map(absolute, given)]
    several = f", or {count} of them with '' where the level stays" * (count > 1)
    raise ValueError(f"{name} must be the name of a file{several}")


def _tables(given: object) -> dict[str, str | list[str]]:
    if not isinstance(given, Mapping):
        raise ValueError("must name a file for each noise, as { test_mass = 'tm.csv' }")
    return {name: _files(name, plain(files)) for name, files in spelt_out(given).items()}


def _columns(given: object) -> dict[str, list[str]]:
    if not isinstance(given, Mapping):
        raise ValueError("must give the headings for each noise, as { test_mass = ['frequency', 'asd'] }")
    return {_known(name): headings(cells) for name, cells in spelt_out(given).items()}


NoiseTableColumns = Annotated[dict[str, list[str]], BeforeValidator(_columns)]
NoiseTables = Annotated[dict[str, str | list[str]], BeforeValidator(_tables), PathMark]


def files_of(tables: Mapping[str, str | list[str]], name: str) -> list[str]:
    """Return the file for each entry of a level, or "" where it has none."""
    given, level = tables.get(name, ""), LEVELS[name]
    if isinstance(given, list):
        return given
    return [given if entry in level.tabulated else "" for entry in range(len(level.units))]
