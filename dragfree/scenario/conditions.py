"""The conditions under which a setting acts. A field or its section declares one as ``needs``."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple


class Place(NamedTuple):
    """One value among the settings, as one MOSA has them."""

    #: Gives any setting by its dotted key.
    read: Callable[[str], Any]
    #: The value's key within its section.
    name: str
    #: Its index in a list of numbers or its name in a table, and otherwise None.
    entry: int | str | None


@dataclass(frozen=True)
class Condition:
    """Conditions combine with ``&`` and ``|``."""

    #: Returns what keeps the value from acting, as a clause to follow "since", or "" if nothing does.
    obstacle: Callable[[Place], str]

    def __and__(self, other: "Condition") -> "Condition":
        return Condition(lambda place: self.obstacle(place) or other.obstacle(place))

    def __or__(self, other: "Condition") -> "Condition":
        def obstacle(place: Place) -> str:
            both = self.obstacle(place), other.obstacle(place)
            return " and ".join(dict.fromkeys(both)) if all(both) else ""

        return Condition(obstacle)


def when(key: str, holds: Callable[[Any], object], otherwise: str) -> Condition:
    """Return the condition that a setting passes a test. ``{}`` in ``otherwise`` stands for its value."""

    def obstacle(place: Place) -> str:
        value = place.read(key)
        shown = str(value).lower() if isinstance(value, bool) else repr(value) if "{}" in otherwise else ""
        return "" if holds(value) else otherwise.format(shown)

    return Condition(obstacle)


def one_of(key: str, *choices: object) -> Condition:
    """Return the condition that a setting has one of some values."""
    return when(key, lambda value: value in choices, f"{key} is {{}}")


def other_than(key: str, choice: object) -> Condition:
    """Return the condition that a setting has any value but this one."""
    return when(key, lambda value: value != choice, f"{key} is {{}}")


def given(key: str) -> Condition:
    """Return the condition that a setting is neither empty nor all zeros."""
    return when(key, lambda value: any(value) if isinstance(value, list) else value, f"{key} is not set")


def left_out(key: str) -> Condition:
    """Return the condition that a setting is empty."""
    return when(key, lambda value: not value, f"{key} is set")


def lists(key: str, item: str) -> Condition:
    """Return the condition that a list holds an item."""
    return when(key, lambda items: item in items, f"{key} lacks {item!r}")


ALWAYS = Condition(lambda place: "")
FLIGHT = other_than("dynamics.solver", "none")
LIMITS = FLIGHT & one_of("dynamics.limits", True)
STRATEGY = FLIGHT & other_than("recovery.strategy", "none")
METEOROIDS = other_than("meteoroids.population", "none")
CHAIN = when("has_chain", bool, "the measurement chain is off (lasers.plan is 'auto')")
