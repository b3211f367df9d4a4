"""How a scenario names the tables that give noises their spectra."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from dragfree.errors import suggest
from dragfree.scenario.columns import headings
from dragfree.scenario.fields import absolute
from dragfree.scenario.validation import PathMark, plain

_POSE, _WRENCH = ("m",) * 3 + ("rad",) * 3, ("N",) * 3 + ("N m",) * 3
#: For each level in ``noise`` that a table can replace, the unit of each of its entries.
TABLE_UNITS = {
    "laser": ("Hz",),
    **dict.fromkeys(("isi", "tmi", "rfi", "backlink"), ("m",)),
    "test_mass": ("m/s^2",),
    "ifo": ("m", "rad", "rad"),
    "grs": _POSE,
    "dws": ("rad",),
    "thrust": _WRENCH,
    "electrodes": _WRENCH,
    "mosa": ("N m",),
    "solar": ("1",),
    "clock": ("1",),
    "modulation": ("1",) * 6,
    "ranging": ("s",),
}
#: The entries that a single file stands for, if not the first alone. No electrode pushes along x.
_ONE_FILE = {"grs": (0, 1, 2), "thrust": (0, 1, 2), "electrodes": (1, 2), "modulation": (0, 1, 2, 3, 4, 5)}
_MIXED = {"sensing": "ifo, grs and dws", "actuation": "electrodes and mosa"}


def spelt_out(tables: Mapping[str, Any]) -> dict[str, Any]:
    """``readout`` stands for those of the three interferometers that have no table of their own."""
    shared = dict.fromkeys(("isi", "tmi", "rfi"), tables["readout"]) if "readout" in tables else {}
    return shared | {name: files for name, files in tables.items() if name != "readout"}


def _known(name: str) -> str:
    if name in _MIXED:
        raise ValueError(f"'{name}' has several units; give tables for {_MIXED[name]}")
    if name not in TABLE_UNITS:
        raise ValueError(f"no noise '{name!s:.60}'; {suggest(str(name), TABLE_UNITS)}")
    return name


def _files(name: str, given: Any) -> str | list[str]:
    count = len(TABLE_UNITS[_known(name)])
    if isinstance(given, str):
        return absolute(given)
    if isinstance(given, list) and len(given) == count and all(isinstance(path, str) for path in given):
        return [*map(absolute, given)]
    several = f", or {count} of them with '' where the level stays" * (count > 1)
    raise ValueError(f"{name} must be the name of a file{several}")


def _tables(given: Any) -> dict[str, str | list[str]]:
    if not isinstance(given, Mapping):
        raise ValueError("must name a file for each noise, as { test_mass = 'tm.csv' }")
    return {name: _files(name, plain(files)) for name, files in spelt_out(given).items()}


def _columns(given: Any) -> dict[str, list[str]]:
    if not isinstance(given, Mapping):
        raise ValueError("must give the headings for each noise, as { test_mass = ['frequency', 'asd'] }")
    return {_known(name): headings(cells) for name, cells in spelt_out(given).items()}


NoiseTableColumns = Annotated[dict[str, list[str]], BeforeValidator(_columns)]
NoiseTables = Annotated[dict[str, str | list[str]], BeforeValidator(_tables), PathMark]


def files_of(tables: Mapping[str, str | list[str]], name: str) -> list[str]:
    """The file for each entry of a level, or ""."""
    given, entries = tables.get(name, ""), range(len(TABLE_UNITS[name]))
    if isinstance(given, list):
        return given
    return [given if entry in _ONE_FILE.get(name, (0,)) else "" for entry in entries]
