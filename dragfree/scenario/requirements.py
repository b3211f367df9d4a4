"""Settings of the user's own requirements, which the study ``requirements`` judges."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from dragfree.reading.quantities import Units
from dragfree.scenario.columns import Headings
from dragfree.scenario.conditions import when
from dragfree.scenario.fields import Section, absolute, must, setting, shaped
from dragfree.scenario.validation import PathMark, is_number, refusal

#: The units of the channels whose limit is the least that any loop may have.
STABILITY_UNITS = {"gain_margin": "dB", "phase_margin": "degree", "delay_margin": "s", "disk_margin": "1"}
#: The channels whose limit is the greatest share of a range that a flight may take.
PEAK_CHANNELS = ("thruster_authority", "electrode_authority", "sensor_range")
WIDEST_BAND = (1e-6, 1.0)  # Hz
JUDGED = when("judges_requirements", bool, "only the study requirements judges them")


Line = Annotated[str, must(str.isprintable, "be one line of printable text")]


def _limit(value: object) -> object:
    if isinstance(value, str) and value:
        return absolute(value)
    if not (is_number(value) and 1e-60 <= value <= 1e60):
        raise ValueError("must be a positive number from 1e-60 to 1e60, or the name of a table")
    return float(value)


def _band(band: list[float]) -> list[float]:
    if band and not WIDEST_BAND[0] <= band[0] < band[1] <= WIDEST_BAND[1]:
        raise ValueError("must be [lowest, highest], rising and within {:g} to {:g} Hz".format(*WIDEST_BAND))
    return band


class Requirement(Section):
    """Limits that the study requirements judges, beside those of the mission."""

    name: Annotated[Line, must(str.strip, "not be blank")] = setting(
        ..., "that of a built-in requirement replaces it", max_length=60, examples=["attitude"]
    )
    channel: str = setting(
        ...,
        "of the budget or of dynamics.nc, or gain_margin, phase_margin, delay_margin",
        max_length=60,
        examples=["sc_attitude"],
    )
    limit: Annotated[float | str, BeforeValidator(_limit), PathMark] = setting(
        ..., "an amplitude density in SI units, or a table of one; or dB, degrees or s", examples=[1e-8]
    )
    band: Annotated[list[float], shaped((2,), or_empty=True), AfterValidator(_band)] = setting(
        [], "Hz; [] takes 1e-4 to 1, as far as the table reaches", examples=[[1e-4, 1.0]]
    )
    limit_columns: Headings = setting([], "headings for a table that has none, as ['frequency [mHz]', 'asd']")
    source: Line = setting("", "where the limit comes from", max_length=200)

    @classmethod
    def unit_of(cls, name: str, table: Mapping[str, object]) -> Units:
        """Return the unit of a key. That of the limit depends on the channel."""
        if name == "limit":
            return STABILITY_UNITS.get(str(table.get("channel")))
        return super().unit_of(name, table)

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.channel in (*STABILITY_UNITS, *PEAK_CHANNELS):
            if isinstance(self.limit, str):
                raise refusal("limit", ValueError(f"must be a number, since {self.channel} is no spectrum"))
            if self.band:
                raise refusal("band", ValueError(f"must be left out, since {self.channel} is no spectrum"))
        if self.limit_columns and not isinstance(self.limit, str):
            raise refusal("limit_columns", ValueError("must be left out, since the limit is no table"))
        return self


def _distinct(requirements: list[Requirement]) -> list[Requirement]:
    names = [each.name for each in requirements]
    for i, name in enumerate(names):
        if name in names[:i]:
            raise ValueError(f"entries {names.index(name)} and {i} have the same name, {name!r}")
    return requirements


Requirements = Annotated[list[Requirement], AfterValidator(_distinct)]
