"""The building blocks of settings: strict sections and the types of their values."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    model_validator,
)
from pydantic.fields import FieldInfo

from dragfree.reading.quantities import Units, holds_quantity, to_numbers
from dragfree.scenario.conditions import ALWAYS, Condition
from dragfree.scenario.roles import Reader, Role
from dragfree.scenario.validation import (
    PartsMark,
    PathMark,
    assign,
    is_number,
    plain,
    refusal,
    section_of,
    validate,
)

_LARGEST = 1e100  # so that squares stay finite
_SYMBOL = r"(?:sqrt\(\w+\)|kg|rad|Hz|[msNAT]|1(?=/))(?:\^\d)?(?![\w'])"
#: The unit at the head of a description, and the start of a second one, as in "m, rad".
_STATED_UNIT = re.compile(rf"({_SYMBOL}(?:[ /]{_SYMBOL})*)((?:, | and | or ){_SYMBOL})?")


@dataclass(frozen=True)
class Declared:
    """What ``setting`` was told of a field, beyond pydantic's own arguments."""

    role: Role | None = None
    stage: Reader | None = None
    needs: Condition | None = None
    unit: Units = None


def declared(field: FieldInfo) -> Declared:
    """Return what a field declares of itself."""
    return next((each for each in field.metadata if isinstance(each, Declared)), Declared())


class Section(BaseModel):
    """A table of settings. Unknown keys, NaNs and text in place of numbers are refused."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True)
    #: What its keys describe, the first stage that reads them, and the condition under which they act.
    #: A key may declare each of these for itself. Every key of a scenario must have a role and a stage.
    role: ClassVar[Role | None] = None
    stage: ClassVar[Reader | None] = None
    needs: ClassVar[Condition] = ALWAYS

    @classmethod
    def condition_of(cls, name: str) -> Condition:
        """Return the condition under which a key acts."""
        return declared(cls.model_fields[name]).needs or cls.needs

    @classmethod
    def unit_of(cls, name: str, table: Mapping[str, object]) -> Units:
        """Return the unit of a key, which may depend on the others in its ``table``."""
        field = cls.model_fields[name]
        stated = _STATED_UNIT.match(field.description or "")
        return declared(field).unit or ("" if not stated else None if stated[2] else stated[1])

    def elements_of(self, name: str) -> object:
        """Return a key's value, as a list if one number stands for several parts that may differ."""
        return getattr(self, name)

    def variants(self) -> Iterable["Section"]:
        """Return the settings with which the work is done. A study may use several."""
        return [self]

    def entries(self, prefix: str = "") -> Iterator[tuple[str, "Section"]]:
        """Yield each entry of its lists of tables, such as an impact, with a key like ``impacts[0]``."""
        for name, value in self:
            if isinstance(value, Section):
                yield from value.entries(f"{prefix}{name}.")
            elif isinstance(value, list) and value and isinstance(value[0], Section):
                yield from ((f"{prefix}{name}[{i}]", entry) for i, entry in enumerate(value))

    @model_validator(mode="before")
    @classmethod
    def _accept_python_values(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        table = {key: plain(value) for key, value in data.items()}
        for key in (key for key, value in table.items() if holds_quantity(value)):
            field = cls.model_fields.get(key)
            if field and not section_of(field.annotation) and PartsMark not in field.metadata:
                try:
                    table[key] = plain(to_numbers(table[key], cls.unit_of(key, table)))
                except ValueError as error:
                    raise refusal(key, error) from None
        return table

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give their defaults to the keys that a section has gained since it was pickled.

        A pickle names its class by module, so a section that moves must stay importable from its old one.
        """
        values = state.get("__dict__", {})
        if values.keys() != type(self).model_fields.keys():
            state = self.model_construct(state.get("__pydantic_fields_set__"), **values).__getstate__()
        super().__setstate__(state)

    def replace(self, changes: Mapping[str, object]) -> Self:
        """Return a validated copy with some keys changed, such as ``{"tdi.use_tmi": False}``."""
        data = self.model_dump(exclude_none=True)
        for key, value in changes.items():
            assign(data, key, value, type(self))
        return validate(type(self), data)


def setting(
    default: object,
    description: str,
    *,
    role: Role | None = None,
    stage: Reader | None = None,
    needs: Condition | None = None,
    unit: Units = None,
    **limits: Any,
) -> Any:
    """Return a field. A default of ``...`` makes it required.

    The description begins with the unit, unless that is given as ``unit`` or there is none, and it names the
    source. ``role``, ``stage`` and ``needs`` take the place of those of its section.
    """
    field = Field(default, description=description, **limits)
    field.metadata.append(Declared(role, stage, needs, unit))
    return field


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def absolute(path: str) -> str:
    if "\0" in path:
        raise ValueError("must be a valid path")
    whole = os.path.abspath(os.path.expanduser(path)) if path else path
    if re.search("[\ud800-\udfff]", whole):
        raise ValueError("must be a path in UTF-8, since scenario.toml has to hold it")
    return whole


def _shape_of(value: object) -> tuple[int, ...] | None:
    """Return the shape of a nested list of finite numbers, or None if it is anything else."""
    if isinstance(value, list):
        shapes = {_shape_of(item) for item in value}
        inner = shapes.pop() if len(shapes) == 1 else None
        return None if inner is None else (len(value), *inner)
    return () if is_number(value) and abs(value) < _LARGEST else None


def shaped(*shapes: tuple[int, ...], or_empty: bool = False) -> BeforeValidator:
    """Accept a number or nested lists of numbers with one of these shapes, and [] if ``or_empty``."""
    names = ["x".join(map(str, shape)) + " numbers" if shape else "one number" for shape in shapes]
    names += ["[]"] * or_empty

    def check(value: object) -> object:
        if _shape_of(value) not in shapes and not (or_empty and value == []):
            raise ValueError(f"must be {' or '.join(names)}, all finite and below {_LARGEST:g}")
        return np.array(value, float).tolist()

    return BeforeValidator(check)


def must(holds: Callable[[Any], object], rule: str) -> AfterValidator:
    """Refuse a value that fails a test. The ``rule`` follows "must" in the error."""

    def check(value: object) -> object:
        if not holds(value):
            raise ValueError(f"must {rule}")
        return value

    return AfterValidator(check)


def within(low: float, high: float) -> AfterValidator:
    """Refuse a list with a number outside a range."""
    return must(
        lambda values: all(low <= each <= high for each in values), f"all be from {low:g} to {high:g}"
    )


#: An integer, which may be written like 1e5.
Whole = Annotated[int, BeforeValidator(_whole)]
SpacecraftNumber = Annotated[Whole, Field(ge=1, le=3)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]
#: A file's absolute path, or "" for none.
FileName = Annotated[str, AfterValidator(absolute), PathMark]
Triple = Annotated[list[float], shaped((3,))]
ThreeLevels = Annotated[list[NonNegativeFloat], shaped((3,))]
SixLevels = Annotated[list[NonNegativeFloat], shaped((6,))]
