"""Settings of the orbits."""

import sys
from typing import Literal

from pydantic import field_validator, model_validator

from dragfree.reading.units import same_unit
from dragfree.scenario.conditions import given, left_out
from dragfree.scenario.fields import FileName, Section, setting
from dragfree.scenario.roles import Role


class Orbits(Section):
    """Where the spacecraft are."""

    role, stage = Role.INSTRUMENT, "orbits"
    needs = given("orbits.files")

    model: Literal["keplerian", "equal-arm", "taiji", "tianqin"] = setting(
        "keplerian", "or 'equal-arm', 'taiji', 'tianqin'; not used with files", needs=left_out("orbits.files")
    )
    arm_length: float = setting(
        2.5e9, "m, for those models", ge=1e8, le=5.5e9, needs=left_out("orbits.files")
    )
    files: list[FileName] = setting(
        [], "one for each spacecraft or one for all: OEM, STK, GMAT, Horizons, HDF5 or plain columns"
    )
    unit: Literal["", "m", "km", "au"] = setting("", "of plain columns: 'm', 'km' or 'au'")
    axes: Literal["", "icrs", "ecliptic"] = setting("", "of plain columns: 'icrs' or 'ecliptic'")
    step: float = setting(0.0, "s between the rows of plain columns; 0 if not stated", ge=0, le=2592000)

    @model_validator(mode="before")
    @classmethod
    def _from_lisaorbits(cls, value: object) -> object:
        """Take an object of lisaorbits, whose owner has imported that library already."""
        library = sys.modules.get("lisaorbits")
        if library is None or not isinstance(value, library.Orbits):
            return value
        from dragfree.scenario.orbit_objects import settings_of

        return settings_of(value)

    @field_validator("unit", mode="before")
    @classmethod
    def _any_spelling(cls, unit: object) -> object:
        return next((u for u in ("m", "km", "au") if isinstance(unit, str) and same_unit(unit, u)), unit)

    @field_validator("files")
    @classmethod
    def _one_or_three(cls, files: list[str]) -> list[str]:
        if len(files) not in (0, 1, 3) or "" in files:
            raise ValueError("must be three files, one for each spacecraft, or one file that holds all three")
        return files
