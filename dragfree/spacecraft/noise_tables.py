"""The tables of ``noise.tables``, for every noise that has a level there."""

from collections.abc import Collection
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from dragfree.constellation import MOSAS
from dragfree.errors import InputError
from dragfree.numerics.spectrum import Spectrum
from dragfree.reading.columns import Stated
from dragfree.reading.files import digest, require_file
from dragfree.reading.spectra import read_spectrum, spectrum_sheet
from dragfree.reading.spreadsheets import MOST_BYTES, was_misread
from dragfree.scenario.model import Scenario
from dragfree.scenario.noise_tables import TABLE_UNITS, files_of
from dragfree.scenario.vehicle import Noise


@lru_cache(maxsize=128)
def _read(path: Path, unit: str, stated: Stated, content: str) -> Spectrum:
    return Spectrum(*read_spectrum(path, unit, stated))


def _stated(noise: Noise, name: str) -> Stated:
    return Stated(f"noise.table_columns.{name}", tuple(noise.table_columns.get(name, ())))


def table_of(noise: Noise, name: str, entry: int = 0) -> Spectrum | None:
    """The table that replaces a level, or one of its entries. It is read again once its file changes."""
    if name not in noise.tables or not (file := files_of(noise.tables, name)[entry]):
        return None
    try:
        path = require_file(file)
        content = digest(path) if path.stat().st_size <= MOST_BYTES else ""
        return _read(path, TABLE_UNITS[name][entry], _stated(noise, name), content)
    except InputError as error:
        raise InputError(f"noise.tables.{name}: {error}") from None


def as_white(noise: Noise) -> Noise:
    """The settings with each table's ``level`` in its place, for whatever can only weigh white noise."""
    levels: dict[str, Any] = {}
    for name in noise.tables:
        own = np.array(getattr(noise, name))
        for entry in range(own.size):
            if table := table_of(noise, name, entry):
                own.flat[entry] = table.level
        levels[name] = own.tolist()
    return noise.model_copy(update=levels | {"tables": {}}) if levels else noise


def _in_use(scenario: Scenario, names: Collection[str]) -> list[tuple[Noise, str, int, str]]:
    noises = [scenario.of_mosa(mosa).noise for mosa in MOSAS]
    return [
        (noise, name, entry, file)
        for noise in noises
        for name in TABLE_UNITS
        if name in names
        for entry, file in enumerate(files_of(noise.tables, name))
        if file
    ]


def table_files(scenario: Scenario, names: Collection[str] = TABLE_UNITS) -> list[str]:
    """The files of these noises, once for each use, so that exchanging two of them shows."""
    return [file for *_, file in _in_use(scenario, names)]


def all_tables(scenario: Scenario, names: Collection[str] = TABLE_UNITS) -> list[Spectrum]:
    """Each different table of these noises. This is where a bad one is refused."""
    tables = (table_of(noise, name, entry) for noise, name, entry, _ in _in_use(scenario, names))
    return [table for table in dict.fromkeys(tables) if table]


def has_misread_table(scenario: Scenario, names: Collection[str]) -> bool:
    """Return whether releases up to 0.2 misread a table of these noises."""
    used = {
        (file, TABLE_UNITS[name][i], _stated(noise, name))
        for noise, name, i, file in _in_use(scenario, names)
    }
    return any(was_misread(file, partial(spectrum_sheet, Path(file), unit, how)) for file, unit, how in used)


def tabulated_entries(noise: Noise, names: Collection[str]) -> dict[str, Any]:
    """For a stage's settings: which entries have tables. Their contents count, and not their paths."""
    used = {name: [*map(bool, files_of(noise.tables, name))] for name in noise.tables if name in names}
    used = {name: flags for name, flags in used.items() if any(flags)}
    columns = {name: cells for name, cells in noise.table_columns.items() if cells and name in used}
    return {key: value for key, value in (("tables", used), ("table_columns", columns)) if value}
