"""Settings of an injected gravitational-wave signal."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from dragfree.scenario.conditions import given
from dragfree.scenario.fields import FileName, Section, setting
from dragfree.scenario.roles import Role
from dragfree.scenario.validation import is_number


def _auto_or_seconds(value: object) -> object:
    if value != "auto" and not (is_number(value) and abs(value) < 1e12):
        raise ValueError("must be 'auto', or a number of seconds below 1e12")
    return value


#: What a file's clock reads at the first epoch of the orbits.
Origin = Annotated[Literal["auto"] | float, BeforeValidator(_auto_or_seconds)]


class GravitationalWaves(Section):
    """A signal added to the inter-spacecraft interferometers."""

    role, stage = Role.EVENT, "beatnotes"

    file: FileName = setting("", "written by LISA GW Response for the same orbits")
    origin: Origin = setting(
        "auto",
        "s on the file's clock at the first epoch of the orbits; 'auto' follows LISA Orbits",
        needs=given("gravitational_waves.file"),
    )
