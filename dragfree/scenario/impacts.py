"""Settings of impacts."""

from typing import Self

from pydantic import model_validator

from dragfree.scenario.fields import Section, SpacecraftNumber, Triple, setting


class Impact(Section):
    """Single impacts."""

    time: float = setting(..., "s, start of the pulse", ge=0, examples=[2000.0])
    spacecraft: SpacecraftNumber = setting(1, "1, 2 or 3", examples=[1])
    momentum: Triple = setting(..., "N s, body frame", examples=[[9e-5, 4e-5, 1.9e-4]])
    angular_momentum: Triple | None = setting(
        None, "N m s about the centre of mass; or give point", examples=[[-4e-4, -7e-5, 2.2e-4]]
    )
    point: Triple | None = setting(None, "m from the centre of mass, body frame")
    enhancement: float = setting(1.0, "factor on both momenta, for the recoil of ejecta", gt=0)

    @model_validator(mode="after")
    def _one_way_to_turn(self) -> Self:
        if self.angular_momentum is not None and self.point is not None:
            raise ValueError("give angular_momentum or point, not both")
        return self


class Meteoroids(Section):
    """Impacts in bulk."""

    pulse: float = setting(0.01, "s, length of every impact's pulse (Novara 2023)", ge=1e-6, le=10)
