"""Settings that hold for one spacecraft or one MOSA alone."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from dragfree.constellation import MOSAS, SPACECRAFT
from dragfree.errors import InputError, blaming, suggest
from dragfree.noise.sources import LEVELS
from dragfree.scenario.as_built import AsBuilt
from dragfree.scenario.fields import Section
from dragfree.scenario.noise_tables import spelt_out
from dragfree.scenario.noise_trends import SCALED_LEVELS
from dragfree.scenario.validation import DEPTH_LIMIT, PartsMark, plain, validate

#: The keys of one spacecraft or MOSA, by section.
Changes = dict[str, dict[str, Any]]

SECTIONS = ("spacecraft", "hardware", "control", "noise", "couplings")
#: With what is built in their place, these can differ between spacecraft.
OWN_SECTIONS = (*SECTIONS, "as_built")
PARTS = (*(f"sc{number}" for number in SPACECRAFT), *(f"mosa{name}" for name in MOSAS))
_OF_A_MOSA = [level for level in LEVELS.values() if level.owner == "mosa"]
#: The keys that a MOSA has of its own.
MOSA_KEYS = {
    "spacecraft": (
        *("test_mass", "test_mass_side", "pivot", "housing_offset"),
        *("mosa_inertia", "mosa_roll_inertia", "mosa_mass", "mosa_centre"),
    ),
    "hardware": ("electrode_lag", "mosa_lag", "dws_range", "grs_range", "electrode_limit"),
    "noise": (
        *(level.name for level in _OF_A_MOSA),
        *{knee.name: None for level in _OF_A_MOSA for knee in level.knees},
        *("shared_readout", "tables", "table_columns", "trends", "trend_columns"),
    ),
    "couplings": (
        *("stiffness", "ttl", "ttl_drift", "crosstalk", "ifo_crosstalk"),
        *("self_gravity", "self_gravity_position"),
    ),
}


def spacecraft_of(part: str) -> int:
    """Return the number of the spacecraft that is, or carries, one of the PARTS."""
    return int(part.lstrip("mosac")[0])


def _entries(
    table: Mapping[str, object], path: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], object]]:
    """Yield each value with its part, section and key, whether those were nested or joined by dots."""
    for key, value in table.items():
        inner = (*path, *str(key).split(".", DEPTH_LIMIT))
        if isinstance(value, Mapping) and len(inner) < 3:
            yield from _entries(value, inner)
        else:
            yield inner, plain(value)


def _nested(given: object) -> object:
    if not isinstance(given, Mapping):
        raise ValueError("must be tables such as [overrides.sc2] or [overrides.mosa12]")
    parts: dict[str, Changes] = {}
    for path, value in _entries(given):
        if path[0] not in PARTS:
            raise ValueError(f"no spacecraft or MOSA '{path[0]:.60}'; {suggest(path[0], PARTS)}")
        if len(path) < 3 or path[1] not in OWN_SECTIONS:
            raise ValueError(
                f"{'.'.join(path):.80} is no key of {', '.join(OWN_SECTIONS)}, which alone can differ; "
                "name the section and the key, as in spacecraft.mass"
            )
        for name in reversed(path[3:]):
            value = {name: value}
        if path[1] == "noise" and path[2] in ("tables", "table_columns") and isinstance(value, Mapping):
            value = spelt_out(value)
        section = parts.setdefault(path[0], {}).setdefault(path[1], {})
        section[path[2]] = _laid_over(section.get(path[2]), value)
    return {part: parts[part] for part in PARTS if part in parts}


Overrides = Annotated[dict[str, Changes], BeforeValidator(_nested), PartsMark]


def _laid_over(old: object, new: object) -> object:
    """Return the new value. A table of named entries, such as laws, changes entry by entry."""
    return old | new if isinstance(old, dict) and isinstance(new, dict) else new


def _single_rows(keys: Mapping[str, object]) -> list[str]:
    """Return the keys of tilt-to-length that hold only the four values of one MOSA."""
    return [key for key in ("ttl", "ttl_drift") if isinstance(row := keys.get(key), list) and len(row) == 4]


def changed(section: Section, keys: Mapping[str, object]) -> Section:
    """Return a section with some keys changed.

    ``ttl`` and its drift may be the four of a MOSA. A level replaces the table that it would inherit, and the
    trend of a source replaces those of its levels.
    """
    data = section.model_dump(exclude_none=True)
    if "tables" in data:
        data["tables"] = {name: files for name, files in data["tables"].items() if name not in keys}
    if "trends" in data and isinstance(trends := keys.get("trends"), Mapping):
        replaced = {level for name in trends for level in SCALED_LEVELS.get(name, ())}
        data["trends"] = {name: rows for name, rows in data["trends"].items() if name not in replaced}
    data |= {key: _laid_over(data.get(key), value) for key, value in keys.items()}
    data |= {key: [keys[key]] * len(MOSAS) for key in _single_rows(keys)}
    return validate(type(section), data)


def _refuse_shared(part: str, name: str, key: str) -> None:
    if (name, key) == ("spacecraft", "side"):
        raise InputError(f"{key}: cannot differ between the spacecraft, which share one plane")
    own = SCALED_LEVELS[key.removeprefix("trends.")][0] if key.startswith("trends.") else key
    if part.startswith("mosa") and own.removeprefix("tables.") not in MOSA_KEYS.get(name, ()):
        raise InputError(f"{key}: cannot differ between two MOSAs; set it in overrides.sc{part[4]}")


def checked_as_built(part: str, design: Section, as_built: Mapping[str, Any]) -> Changes:
    """Return the keys as built of a part, or of all if that is "", as its design would store them."""
    home, stored = f"overrides.{part}.as_built" if part else "as_built", {}
    with blaming(f"{home}: "):
        sections = validate(AsBuilt, as_built)
    for name, keys in sections:
        with blaming(f"{home}.{name}."):
            for key in keys:
                _refuse_shared(part, name, key)
            if keys:
                stored[name] = changed(getattr(design, name), keys).model_dump(include=set(keys))
    return stored


def checked(part: str, name: str, section: Section, keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return a part's keys of one section, as that section stores them."""
    with blaming(f"overrides.{part}.{name}."):
        changed(section, keys)
        stored = changed(type(section)(), keys).model_dump(exclude_none=True)
        for key in (
            *keys,
            *(f"{kind}.{noise}" for kind in ("tables", "trends") for noise in keys.get(kind, ())),
        ):
            _refuse_shared(part, name, key)
        for key, given in keys.items():
            if isinstance(given, dict) and any(entry is None for entry in given.values()):
                raise InputError(f"{key}: an override can replace an entry, but not take one away")
    stored |= {key: stored[key][0] for key in _single_rows(keys)}
    return {key: stored[key] for key in keys if key in stored}  # an empty table is not stored


def without(overrides: Mapping[str, Changes], keys: Mapping[str, object]) -> dict[str, Changes]:
    """Return the overrides less some dotted keys, or whole sections."""
    return {
        part: {
            name: {key: value for key, value in own.items() if f"{name}.{key}" not in keys}
            for name, own in changes.items()
            if name not in keys
        }
        for part, changes in overrides.items()
    }


def built_overrides(overrides: Mapping[str, Changes], shared: Changes) -> dict[str, Changes]:
    """Return the overrides with each part's keys as built in the place of its design.

    A key as built also replaces the design of every part within: ``shared`` that of all, a spacecraft's that
    of its MOSAs.
    """
    built: dict[str, Changes] = {}
    for part, changes in overrides.items():
        outer = [shared, overrides.get(f"sc{spacecraft_of(part)}", {}).get("as_built", {})]
        own = changes.get("as_built", {})
        for name in SECTIONS:
            replaced = {key for each in outer for key in each.get(name, ())}
            keys = {key: value for key, value in changes.get(name, {}).items() if key not in replaced}
            if keys := keys | own.get(name, {}):
                built.setdefault(part, {})[name] = keys
    return built
