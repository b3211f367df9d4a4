"""When the keys of ``noise`` act: a level needs its source, and gives way to a table."""

from dragfree.scenario.chain import CHAIN_SOURCES, SIDEBAND_LEVELS
from dragfree.scenario.conditions import (
    ALWAYS,
    CHAIN,
    FLIGHT,
    STRATEGY,
    Condition,
    Place,
    given,
    lists,
    one_of,
)
from dragfree.scenario.noise_tables import TABLE_UNITS, files_of


def _on(source: str) -> Condition:
    return lists("noise.sources", source)


SUNLIGHT = FLIGHT & _on("solar") & given("spacecraft.panel_area")
_SIDEBANDS = _on("readout") & CHAIN
# A recovery tunes its filters to the sensors' levels, even if their noise is off.
_SENSING = FLIGHT & (_on("sensing") | STRATEGY)


def _ifo_obstacle(place: Place) -> str:
    """The TMI may carry the noise of x, also when no loop reads it."""
    in_tmi = place.entry in (0, "ifo") and place.read("noise.shared_readout")
    return (_SENSING | _on("sensing") if in_tmi else _SENSING).obstacle(place)


#: For each level, the condition under which its noise is drawn.
_DRAWN = {
    **{name: _on(name) for name in ("laser", "backlink", "test_mass", *CHAIN_SOURCES)},
    **dict.fromkeys(("isi", "rfi"), _on("readout")),
    "tmi": _on("readout") & one_of("noise.shared_readout", False),
    **dict.fromkeys(SIDEBAND_LEVELS, _SIDEBANDS),
    **dict.fromkeys(("grs", "dws"), _SENSING),
    "ifo": Condition(_ifo_obstacle),
    **dict.fromkeys(("electrodes", "mosa"), FLIGHT & _on("actuation")),
    "thrust": FLIGHT & _on("thrust"),
    "solar": SUNLIGHT,
}
LEVELS = tuple(_DRAWN)
_READ_OPTICALLY = (0, 4, 5)  # of a test mass's six coordinates


def _level_obstacle(place: Place) -> str:
    name, entry = place.name, place.entry if isinstance(place.entry, int) else 0
    if obstacle := _DRAWN.get(name, ALWAYS).obstacle(place):
        return obstacle
    if name in TABLE_UNITS and files_of(place.read("noise.tables"), name)[entry]:
        return f"noise.tables.{name} takes the place of the level"
    if name == "grs" and entry in _READ_OPTICALLY:
        return "the interferometer reads x, eta and phi, with noise.ifo"
    return ""


def shapes(name: str) -> Condition:
    """Return the condition of a key that shapes the spectrum of a level."""
    level = Condition(lambda place: _level_obstacle(place._replace(name=name, entry=None)))
    return level & given(f"noise.{name}")


LEVEL = Condition(_level_obstacle)
TABLE = Condition(lambda place: _DRAWN[str(place.entry)].obstacle(place))
TABLE_COLUMNS = Condition(
    lambda place: "" if place.entry in place.read("noise.tables") else f"noise.tables has no {place.entry}"
)
SHARED_READOUT = _on("readout") | _on("sensing")
READOUT_SHAPE = shapes("isi") | shapes("tmi") | shapes("rfi") | shapes("backlink") | _SIDEBANDS
