"""Astropy quantities that are given in Python, as numbers in the units that dragfree works in."""

from collections.abc import Mapping
from typing import TypeVar, cast

from dragfree.errors import blaming

Value = TypeVar("Value")
#: One unit for all numbers, one for each entry of a list, or one for some entries of a table. A pure number
#: has the unit "", and numbers whose units differ in some other way have None.
Units = str | tuple["Units", ...] | Mapping[str, "Units"] | None


def is_quantity(value: object) -> bool:
    """Return whether a value carries a unit, as astropy's quantities and columns and gwpy's series do."""
    return getattr(value, "unit", None) is not None


def holds_quantity(value: object) -> bool:
    """Return whether a value is a quantity, or has one anywhere in its lists and tables."""
    if isinstance(value, list | tuple | dict):
        return any(map(holds_quantity, value.values() if isinstance(value, dict) else value))
    return is_quantity(value)


def _converted(quantity: object, unit: Units) -> object:
    from astropy import units  # slow to import

    if not isinstance(unit, str):
        wanted = (
            f"a list in ({', '.join(map(str, unit))})"
            if isinstance(unit, tuple)
            else "plain numbers in SI units"
        )
        raise ValueError(f"must be {wanted}, not {quantity!s:.60}")
    try:
        return units.Quantity(quantity, dtype=float).to_value(unit)
    except (TypeError, ValueError):
        wanted = f"in {unit}, or in a unit that converts to it" if unit else "a pure number"
        raise ValueError(f"must be {wanted}, not {quantity!s:.60}") from None


def to_numbers(value: object, unit: Units) -> object:
    """Return the value with each of its quantities converted, or raise ValueError if one does not fit."""
    if not holds_quantity(value):
        return value
    if isinstance(value, dict):
        named = unit if isinstance(unit, Mapping) else {}
        return {
            key: to_numbers(item, unit if isinstance(item, dict) else named.get(key, ""))
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        each = unit if isinstance(unit, tuple) and len(unit) == len(value) else [unit] * len(value)
        return [*map(to_numbers, value, each)]
    return _converted(value, unit)


def in_unit(name: str, value: Value, unit: str) -> Value:
    """Return a function's argument in ``unit``. Plain numbers are taken to be in that unit already."""
    with blaming(f"{name}: ", ValueError):
        return cast(Value, to_numbers(value, unit))
