"""Settings of impacts."""

from typing import Literal, Self

from pydantic import model_validator

from dragfree.scenario.columns import Headings
from dragfree.scenario.conditions import ALWAYS, METEOROIDS, given, one_of, other_than
from dragfree.scenario.fields import FileName, Section, SpacecraftNumber, Triple, setting
from dragfree.scenario.roles import Role

_MEM = one_of("meteoroids.population", "mem")


class Impact(Section):
    """Single impacts."""

    time: float = setting(..., "s, start of the pulse", ge=0, le=1e9, examples=[2000.0])
    spacecraft: SpacecraftNumber = setting(
        1, "1, 2 or 3; if left out, spacecraft 1 alone is hit", examples=[1]
    )
    momentum: Triple = setting(..., "N s, body frame", examples=[[9e-5, 4e-5, 1.9e-4]])
    angular_momentum: Triple | None = setting(
        None, "N m s about the centre of mass; or give point", examples=[[-4e-4, -7e-5, 2.2e-4]]
    )
    point: Triple | None = setting(None, "m from the centre of mass, body frame")
    enhancement: float = setting(1.0, "factor on both momenta, for the recoil of ejecta", gt=0, le=1e6)

    @model_validator(mode="after")
    def _one_way_to_turn(self) -> Self:
        if self.angular_momentum is not None and self.point is not None:
            raise ValueError("give angular_momentum or point, not both")
        return self


class Meteoroids(Section):
    """Impacts in bulk."""

    role, stage = Role.EVENT, "dynamics"
    needs = METEOROIDS

    catalogue: FileName = setting(
        "", "a table with columns time, spacecraft, px, py, pz, hx, hy, hz", needs=ALWAYS
    )
    catalogue_columns: Headings = setting(
        [], "its headings, if it has none, as ['time [min]', ...]", needs=given("meteoroids.catalogue")
    )
    population: Literal["none", "grun", "pathfinder", "mem"] = setting(
        "none", "or 'grun' (Gruen 1985), 'pathfinder' (Thorpe 2019), or 'mem' for mem_files"
    )
    smallest_mass: float = setting(1e-12, "kg, of the population (assumed)", ge=1e-21, le=0.1)
    largest_mass: float = setting(0.1, "kg, where Gruen's model ends", ge=1e-21, le=0.1)
    speed: float = setting(
        2e4,
        "m/s, of every particle, except from MEM (assumed)",
        ge=1,
        le=1e6,
        needs=METEOROIDS & other_than("meteoroids.population", "mem"),
    )
    enhancement: float = setting(1.0, "factor on the population's momenta (assumed)", gt=0, le=1e6)
    panel_aspect: float = setting(1.5, "the solar panel's y edge over its x edge (assumed)", ge=0.01, le=100)
    base_scale: float = setting(0.7, "edges of the hull's base over the panel's (assumed)", ge=0.01, le=10)
    hull_height: float = setting(1.0, "m, centred on the centre of mass (assumed)", ge=0.01, le=100)
    pulse: float = setting(
        0.01,
        "s, length of every impact's pulse (Novara 2023)",
        ge=1e-6,
        le=10,
        needs=given("impacts") | given("meteoroids.catalogue") | METEOROIDS,
        role=Role.INSTRUMENT,
    )
    pathfinder_index: float = setting(
        0.69,
        "of its flux above a momentum (calibrated to its impacts; Thorpe has 0.87)",
        ge=0.1,
        le=3,
        needs=one_of("meteoroids.population", "pathfinder"),
    )
    mem_files: list[FileName] = setting(
        [], "cube_avg.txt of MEM 3, for each density; they add", max_length=16, needs=_MEM
    )
    mem_mass: float = setting(
        1e-9, "kg, the limiting mass that MEM was run with", ge=1e-9, le=1e-2, needs=_MEM
    )
    mem_axes: Literal["auto", "orbit", "body"] = setting(
        "auto", "'orbit' (ram, port, zenith) or 'body'; 'auto' reads the header", needs=_MEM
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.smallest_mass >= self.largest_mass:
            raise ValueError("smallest_mass must be below largest_mass")
        if self.population == "mem" and not (self.mem_files and all(self.mem_files)):
            raise ValueError("population 'mem' needs mem_files")
        if self.mem_files and self.population not in ("mem", "none"):
            raise ValueError(f"mem_files are for the population 'mem', and not for '{self.population}'")
        return self
