"""Settings of glitches on the test masses."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, model_validator

from dragfree.scenario.columns import Headings
from dragfree.scenario.conditions import given, left_out, other_than
from dragfree.scenario.fields import FileName, Section, setting
from dragfree.scenario.roles import Role
from dragfree.scenario.waves import Origin


def _as_text(value: object) -> object:
    return str(value) if type(value) is int else value


MosaName = Annotated[Literal["12", "23", "31", "13", "32", "21"], BeforeValidator(_as_text)]


class Glitch(Section):
    """A shapelet: the acceleration is velocity t / decay^2 exp(-t / decay), t seconds after its start."""

    time: float = setting(..., "s, start of the glitch", ge=0, le=1e9)
    mosa: MosaName = setting(..., "whose test mass is pushed")
    velocity: float = setting(..., "m/s gained in all, towards the far spacecraft", ge=-1, le=1)
    decay: float = setting(..., "s; 0 gives an impulse", ge=0, le=1e6)


class Glitches(Section):
    """Forces on a test mass along its arm, flown through the loop."""

    role, stage = Role.EVENT, "dynamics"
    needs = left_out("measurements.file")

    events: list[Glitch] = setting([], 'as [{ time = 1000, mosa = "12", velocity = 2e-12, decay = 10 }]')
    catalogue: FileName = setting("", "a table with columns time, mosa, velocity, decay")
    catalogue_columns: Headings = setting(
        [], "its headings, if it has none, as ['time [min]', ...]", needs=given("glitches.catalogue")
    )
    population: Literal["none", "pathfinder"] = setting("none", "or 'pathfinder', fitted to Baghi 2022")
    rate_factor: float = setting(
        1.0,
        "makes the population's clock run this much faster",
        ge=1e-6,
        le=1e6,
        needs=needs & other_than("glitches.population", "none"),
    )
    shapes: FileName = setting("", "a table of velocity and decay, for the population to draw from")
    shapes_columns: Headings = setting(
        [], "its headings, if it has none, as ['velocity [pm/s]', 'decay']", needs=given("glitches.shapes")
    )
    file: FileName = setting("", "written by LISA Glitch; it may hold laser and readout glitches too")
    origin: Origin = setting(
        "auto",
        "s on the file's clock at the first epoch of the orbits; 'auto' follows LISA Orbits",
        needs=given("glitches.file"),
    )

    @model_validator(mode="after")
    def _shapes_need_times(self) -> Self:
        if self.shapes and self.population == "none":
            raise ValueError("shapes have no times of their own; set population = 'pathfinder' too")
        return self
