"""The section ``noise``, made from the declarations, and the conditions under which its keys act."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field, create_model, field_validator
from pydantic.fields import FieldInfo

from dragfree.noise.levels import Knee, Level
from dragfree.noise.sources import CHAIN_SOURCES, DEFAULT_SOURCES, LEVELS, SOURCES
from dragfree.reading.quantities import Units
from dragfree.scenario.conditions import (
    ALWAYS,
    CHAIN,
    FLIGHT,
    STRATEGY,
    Condition,
    Place,
    given,
    left_out,
    lists,
    one_of,
)
from dragfree.scenario.fields import Section, must, setting, shaped
from dragfree.scenario.noise_tables import NoiseTableColumns, NoiseTables, files_of
from dragfree.scenario.noise_trends import SCALED_LEVELS, NoiseTrendColumns, NoiseTrends, entry_for, is_table
from dragfree.scenario.roles import Reader, Role

_READ_OPTICALLY = (0, 4, 5)  # of a test mass's six coordinates


def _on(source: str) -> Condition:
    return lists("noise.sources", source)


SUNLIGHT = FLIGHT & _on("solar") & given("spacecraft.panel_area")
# A recovery tunes its filters to the sensors' levels, even if their noise is off.
_SENSING = FLIGHT & (_on("sensing") | STRATEGY)


def _ifo_obstacle(place: Place) -> str:
    """Return what keeps ``ifo`` from acting. The TMI may carry the noise of x, also when no loop reads it."""
    in_tmi = place.entry in (0, "ifo") and place.read("noise.shared_readout")
    return (_SENSING | _on("sensing") if in_tmi else _SENSING).obstacle(place)


#: The conditions of the noises that other settings switch too.
_EXCEPTIONS = {
    "tmi": _on("readout") & one_of("noise.shared_readout", False),
    "ifo": Condition(_ifo_obstacle),
    "grs": _SENSING,
    "dws": _SENSING,
    "solar": SUNLIGHT,
    "thrust": FLIGHT & _on("thrust") & left_out("hardware.thrusters"),
}


def _drawn(level: Level) -> Condition:
    """Return the condition under which a noise is drawn. A test mass has its noise also with no flight."""
    if level.name in _EXCEPTIONS:
        return _EXCEPTIONS[level.name]
    if level.part == "loop" and not level.enters:
        return FLIGHT & _on(level.source)
    return _on(level.source) & (
        CHAIN if level.part == "chain" and level.source not in CHAIN_SOURCES else ALWAYS
    )


def _level_obstacle(place: Place) -> str:
    name, entry = place.name, place.entry if isinstance(place.entry, int) else 0
    if obstacle := _drawn(LEVELS[name]).obstacle(place):
        return obstacle
    if files_of(place.read("noise.tables"), name)[entry]:
        return f"noise.tables.{name} takes the place of the level"
    if name == "grs" and entry in _READ_OPTICALLY:
        return "the interferometer reads x, eta and phi, with noise.ifo"
    return ""


def shapes(*names: str) -> Condition:
    """Return the condition of a key that shapes the spectra of some levels: that one of them acts."""

    def obstacle(place: Place) -> str:
        each = [
            _level_obstacle(place._replace(name=name, entry=None)) or given(f"noise.{name}").obstacle(place)
            for name in names
        ]
        return " and ".join(dict.fromkeys(each)) if all(each) else ""

    return Condition(obstacle)


def _trend_obstacle(place: Place) -> str:
    """Return what keeps a trend from acting. It scales draws, also those of a table of thrusters."""
    obstacles = []
    for name in SCALED_LEVELS[str(place.entry)]:
        level, own = LEVELS[name], place._replace(name=name, entry=0)
        drawn = FLIGHT & _on("thrust") if name == "thrust" else _on(level.source) & _drawn(level)
        scaled = entry_for([*place.read("noise.trends"), place.entry], name) == place.entry
        silent = not (np.any(place.read(f"noise.{name}")) or name in place.read("noise.tables"))
        obstacles.append(
            drawn.obstacle(own)
            or f"noise.{name} is 0" * (silent and name != "thrust")
            or f"noise.trends.{name} takes its place" * (not scaled)
        )
    return obstacles[0] if all(obstacles) else ""


def _first_stage(*levels: Level) -> Reader:
    return "dynamics" if any(level.part == "loop" for level in levels) else "beatnotes"


def _level_field(level: Level) -> tuple[object, FieldInfo]:
    per_root_hertz = "/sqrt(Hz)" if level.shape else ""
    # Astropy warns of a unit with two slashes.
    units = tuple(unit.replace("/s^2", " s^-2") + per_root_hertz for unit in level.units)
    unit = units if len(set(units)) > 1 else units[0]
    field = partial(setting, level.default, level.description, stage=_first_stage(level), unit=unit)
    if isinstance(level.default, list):
        entry = Annotated[float, Field(ge=0, le=level.most)]
        return Annotated[list[entry], shaped((len(units),))], field()  # type: ignore[valid-type]
    return float, field(ge=0, le=level.most)


def _knee_field(knee: Knee) -> tuple[object, FieldInfo]:
    users = [level for level in LEVELS.values() if knee in level.knees]
    stage, needs = _first_stage(*users), shapes(*(level.name for level in users))
    in_band = must(lambda value: not 0 < value < knee.least, f"be 0, or at least {knee.least:g} Hz")
    field = setting(knee.default, knee.description, stage=stage, needs=needs, ge=0, le=knee.most)
    return Annotated[float, in_band], field


def _declared_fields() -> dict[str, tuple[object, FieldInfo]]:
    """Return the list of sources, and each level followed by the knees that it is the first to have."""
    description = "'solar' also switches the steady pressure; those that are off are named like their levels"
    sources = list[Literal[SOURCES]]  # type: ignore[valid-type]
    fields: dict[str, tuple[object, FieldInfo]] = {
        "sources": (sources, setting(list(DEFAULT_SOURCES), description, needs=ALWAYS))
    }
    for level in LEVELS.values():
        fields |= {level.name: _level_field(level)} | {knee.name: _knee_field(knee) for knee in level.knees}
    return fields


if TYPE_CHECKING:

    class _Declared(Section):
        def __getattr__(self, name: str) -> Any: ...

else:
    _Declared = create_model("_Declared", __base__=Section, **_declared_fields())


class Noise(_Declared):
    """The sources that are on, and their one-sided amplitudes per sqrt(Hz)."""

    role, stage = Role.INSTRUMENT, "dynamics"
    needs = Condition(_level_obstacle)

    shared_readout: bool = setting(
        False,
        "the TMI carries the very noise of ifo's x, in place of tmi",
        stage="beatnotes",
        needs=_on("readout") | _on("sensing"),
    )
    tables: NoiseTables = setting(
        {},
        "spectra in place of levels, as { test_mass = 'tm.csv' }",
        needs=Condition(lambda place: _drawn(LEVELS[str(place.entry)]).obstacle(place)),
    )
    table_columns: NoiseTableColumns = setting(
        {},
        "headings for tables that have none, as { test_mass = ['frequency [mHz]', 'asd'] }",
        needs=Condition(
            lambda place: (
                f"noise.tables has no {place.entry}" * (place.entry not in place.read("noise.tables"))
            )
        ),
    )

    trends: NoiseTrends = setting(
        {},
        "factors over time: rows as { laser = [[0, 1], [1e6, 3]] }, a table, or 'pathfinder'",
        needs=Condition(_trend_obstacle),
    )
    trend_columns: NoiseTrendColumns = setting(
        {},
        "headings for tables of trends that have none, as { laser = ['time [d]', 'factor'] }",
        needs=Condition(
            lambda place: (
                f"noise.trends has no table for {place.entry}"
                * (not is_table(place.read("noise.trends").get(place.entry)))
            )
        ),
    )

    @classmethod
    def unit_of(cls, name: str, table: Mapping[str, object]) -> Units:
        """Return the unit of a key. Each row of a trend is a time and a pure number."""
        if name == "trends" and isinstance(trends := table.get(name), dict):
            listed = {key: rows for key, rows in trends.items() if isinstance(rows, list | tuple)}
            return {key: (("s", ""),) * len(rows) for key, rows in listed.items()}
        return super().unit_of(name, table)

    @field_validator("sources")
    @classmethod
    def _in_fixed_order(cls, value: list[str]) -> list[str]:
        return [source for source in SOURCES if source in value]
