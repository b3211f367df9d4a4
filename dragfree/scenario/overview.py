"""The settings that differ from their defaults, as a table with units."""

from collections.abc import Iterator, Mapping
from itertools import groupby

from dragfree.cards import Listing
from dragfree.scenario.fields import Section
from dragfree.scenario.validation import PartsMark
from dragfree.scenario.writer import toml_value

_ENTRIES = 3  # of a list of tables, such as the impacts
_WIDTH = 400  # characters of a value

_Row = tuple[str, str, str, str]


def _text(value: object) -> str:
    text = "" if value is None else toml_value(value)
    return text if len(text) <= _WIDTH else text[:_WIDTH] + "..."


def _unit(section: Section, name: str) -> str:
    """Return the unit of a key or, if its numbers have several, the description that gives them."""
    unit = section.unit_of(name, dict(section))
    if unit is None:
        return type(section).model_fields[name].description or ""
    if isinstance(unit, Mapping):
        return ", ".join(f"{key}: {unit[key]}" for key in getattr(section, name) if unit.get(key))
    if isinstance(unit, str):
        return unit
    return ", ".join(f"{len(list(entries))} in {each}" for each, entries in groupby(unit))


def _override_rows(settings: Section, name: str) -> Iterator[_Row]:
    """Yield the keys of single spacecraft and MOSAs."""
    for part, sections in getattr(settings, name).items():
        for home, keys in sections.items():
            shared = getattr(settings, home)
            for key, value in keys.items():
                unit = _unit(shared.model_copy(update=keys), key)
                yield f"{name}.{part}.{home}.{key}", _text(value), unit, _default(shared, key)


def _default(section: Section, name: str) -> str:
    field = type(section).model_fields[name]
    return "" if field.is_required() else _text(field.default)


def _rows(section: Section, prefix: str = "") -> Iterator[_Row]:
    for name, field in type(section).model_fields.items():
        key, value = prefix + name, getattr(section, name)
        if value == field.default:
            continue
        if isinstance(value, Section):
            yield from _rows(value, f"{key}.")
        elif PartsMark in field.metadata:
            yield from _override_rows(section, name)
        elif isinstance(value, list) and value and isinstance(value[0], Section):
            for number, entry in enumerate(value[:_ENTRIES]):
                yield from _rows(entry, f"{key}[{number}].")
            if len(value) > _ENTRIES:
                yield key, f"{len(value) - _ENTRIES} more, of {len(value)} in all", "", ""
        else:
            yield key, _text(value), _unit(section, name), _default(section, name)


def changed_settings(settings: Section) -> Listing:
    """Return the key, value, unit and default of each setting that differs from its default."""
    rows = list(_rows(settings))
    return Listing("Settings that differ from the defaults", ("key", "value", "unit", "default"), rows)
