"""Settings of the spacecraft as built, which is flown while the controller and the ground keep the design."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import model_validator

from dragfree.errors import InputError, blaming, suggest
from dragfree.reading.quantities import holds_quantity, to_numbers
from dragfree.scenario.conditions import Condition, Place
from dragfree.scenario.fields import Section, setting
from dragfree.scenario.roles import Role
from dragfree.scenario.validation import KeysMark, is_number, plain
from dragfree.scenario.vehicle import Hardware, Spacecraft

#: The sections whose keys can be off the design.
BUILT_SECTIONS: dict[str, type[Section]] = {"spacecraft": Spacecraft, "hardware": Hardware}
#: The keys of those sections that are no property of a built spacecraft, and why.
NOT_BUILT = {
    "spacecraft.side": "it says how the constellation is laid out",
    **dict.fromkeys(("hardware.thruster_bias", "hardware.thrust_reserve"), "the controller chooses it"),
}
LARGEST_DISPERSION = 1.0


def _key_acts(place: Place) -> str:
    """Return what keeps the key of the design that an entry names from acting."""
    if not isinstance(place.entry, str):
        return ""
    return BUILT_SECTIONS[place.name].condition_of(place.entry).obstacle(Place(place.read, place.entry, None))


def _is_not_zero(place: Place) -> str:
    if not isinstance(place.entry, str):
        return ""
    key = f"{place.name}.{place.entry}"
    nominal = place.read(f"as_built.{place.name}").get(place.entry, place.read(key))
    return "" if np.any(nominal) else f"a dispersion is relative, and {key} is 0"


class _ByKey(Section):
    """A value for some keys of ``spacecraft`` and ``hardware``, whether nested or joined by dots."""

    role, stage = Role.SECRET, "dynamics"
    example: ClassVar[str]

    spacecraft: Annotated[dict[str, Any], KeysMark(Spacecraft)] = setting({}, "any key of spacecraft")
    hardware: Annotated[dict[str, Any], KeysMark(Hardware)] = setting({}, "any key of hardware")

    @classmethod
    def _entry(cls, model: type[Section], key: str, keys: Mapping[str, object]) -> object:
        raise NotImplementedError

    @model_validator(mode="before")
    @classmethod
    def _by_section(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        sections: dict[str, dict[str, object]] = {}
        for given, value in data.items():
            name, _, key = str(given).partition(".")
            if name not in BUILT_SECTIONS or not (key or isinstance(value, Mapping)):
                raise ValueError(
                    f"{given!s:.60} is no key of spacecraft or hardware, which alone can be off the design; "
                    f"name the section and the key, as in {cls.example}"
                )
            sections.setdefault(name, {}).update({key: value} if key else value)
        for name, keys in sections.items():
            model = BUILT_SECTIONS[name]
            for key in keys:
                if key not in model.model_fields:
                    raise ValueError(f"{name}.{key!s:.60}: unknown key; {suggest(key, model.model_fields)}")
                if reason := NOT_BUILT.get(f"{name}.{key}"):
                    raise ValueError(f"{name}.{key}: cannot be off the design, since {reason}")
                with blaming(f"{name}.{key}: ", ValueError):
                    keys[key] = cls._entry(model, key, keys)
        return sections

    def dotted(self) -> dict[str, Any]:
        """Return the values by dotted key."""
        return {f"{name}.{key}": value for name, keys in self for key, value in keys.items()}

    def __bool__(self) -> bool:
        return bool(self.spacecraft or self.hardware)


class AsBuilt(_ByKey):
    """What is flown in place of the design, which the controller and the ground keep."""

    needs = Condition(_key_acts)
    example = "spacecraft.mass = 1650.0"

    @classmethod
    def _entry(cls, model: type[Section], key: str, keys: Mapping[str, object]) -> object:
        """Return a value as plain numbers. The scenario checks it, together with the design."""
        value = plain(keys[key])
        return plain(to_numbers(value, model.unit_of(key, keys))) if holds_quantity(value) else value


class Dispersions(_ByKey):
    """Relative standard deviations, with which each seed draws its own three spacecraft as built."""

    needs = Condition(_key_acts) & Condition(_is_not_zero)
    example = "spacecraft.mass = 0.03"

    @classmethod
    def _entry(cls, model: type[Section], key: str, keys: Mapping[str, object]) -> object:
        if np.asarray(model.model_fields[key].default).dtype.kind != "f":
            raise InputError("is no number, so it cannot be dispersed")
        if not (is_number(share := plain(keys[key])) and 0 <= share <= LARGEST_DISPERSION):
            raise InputError(
                f"must be one relative standard deviation from 0 to {LARGEST_DISPERSION:g}, such as 0.03, "
                f"not {share!r:.40}"
            )
        return float(share)
