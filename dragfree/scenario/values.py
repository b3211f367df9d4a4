"""The value at a dotted key, its label and its text, and how many values a sweep may take."""

import json
from typing import Any

from dragfree.scenario.model import Scenario
from dragfree.scenario.validation import key_parts

MOST_POINTS, MOST_RUNS = 1000, 100_000

#: What stands for a value along its dimension: the number or flag itself, and otherwise a text.
Label = bool | int | float | str


def as_text(value: object) -> str:
    """Return a value as it would be typed, with no quotes."""
    if isinstance(value, list):
        return "[" + ", ".join(map(as_text, value)) + "]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_text(item)}" for key, item in value.items()) + "}"
    return value if isinstance(value, str) else json.dumps(value).removesuffix(".0")


def leaves(value: object) -> list[object]:
    """Return the numbers, flags and texts in nested lists and tables."""
    items = [*value.values()] if isinstance(value, dict) else value
    return [leaf for item in items for leaf in leaves(item)] if isinstance(items, list) else [value]


def setting_at(scenario: Scenario, key: str, otherwise: object = None) -> Any:
    """Return the value at a dotted key as plain data, or ``otherwise`` if there is none."""
    found: Any = scenario.model_dump(exclude_none=True)
    try:
        for part in key_parts(key):
            found = found[int(part) if isinstance(found, list) else part]
    except (LookupError, TypeError, ValueError):
        return otherwise
    return found
