"""Settings of the test-mass release."""

from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from dragfree.scenario.conditions import given, lists, one_of, when
from dragfree.scenario.fields import Section, Seed, Whole, setting, shaped

Controller = Literal["published", "fast"]
CONTROLLERS: tuple[Controller, ...] = get_args(Controller)

_PerMass = Annotated[list[float] | list[list[float]], shaped((3,), (2, 3))]
_FASTEST = {"velocity": 0.01, "angular_velocity": 0.5}  # m/s, rad/s: across the cage in a few steps
_CAMPAIGN = when("initial.given", lambda one_case: not one_case, "the keys of initial give one case")


class Spread(Section):
    """Half-widths of the campaign's uniform draws, for each axis and test mass (Vidano 2022, Sec. 4)."""

    needs = _CAMPAIGN

    position: float = setting(455e-6, "m", ge=0)
    attitude: float = setting(16e-3, "rad", ge=0)
    velocity: float = setting(23e-6, "m/s", ge=0, le=_FASTEST["velocity"])
    angular_velocity: float = setting(685e-6, "rad/s", ge=0, le=_FASTEST["angular_velocity"])
    disturbance: float = setting(0.5, "constant load over the high-resolution saturation", ge=0, le=1e3)
    stiffness: float = setting(1.1, "factor on each entry of Eq. 2", ge=0, le=1e3)


class Initial(Section):
    """One case, not the campaign: position, attitude, velocity, angular_velocity, force, torque, stiffness.

    A vector is three numbers for both test masses, or two rows of three. One that is left out is zero.
    """

    position: _PerMass | None = setting(None, "m, from the centre of the cage")
    attitude: _PerMass | None = setting(None, "rad: roll, pitch, yaw")
    velocity: _PerMass | None = setting(None, "m/s")
    angular_velocity: _PerMass | None = setting(None, "rad/s")
    force: _PerMass | None = setting(None, "N, constant disturbance")
    torque: _PerMass | None = setting(None, "N m, constant disturbance")
    stiffness: float | None = setting(None, "factor on Eq. 2; 1 if left out", ge=-1e3, le=1e3)

    @field_validator("velocity", "angular_velocity", "force", "torque")
    @classmethod
    def _within_reason(cls, value: _PerMass | None, info: ValidationInfo) -> _PerMass | None:
        most = (_FASTEST | {"force": 1e-3, "torque": 1e-5})[str(info.field_name)]
        if value is not None and np.abs(value).max() > most:
            raise ValueError(f"must be within {most:g} in SI units")
        return value

    @property
    def given(self) -> bool:
        return bool(self.model_dump(exclude_none=True))


class Handover(Section):
    """Science mode, flown on from the end of a capture."""

    runs: Whole = setting(5, "the first so many runs are handed over", ge=0)
    duration: float = setting(1e4, "s of science mode", ge=100, le=1e5, needs=given("handover.runs"))
    rate: Whole = setting(
        16, "Hz, of science mode", ge=16, le=100, multiple_of=4, needs=given("handover.runs")
    )


class Release(Section):
    """Everything that decides a release study, in SI units."""

    runs: Whole = setting(
        500, "for each controller; not used when [initial] has a key", ge=1, le=100_000, needs=_CAMPAIGN
    )
    seed: Seed = setting(1, "of every random stream", needs=_CAMPAIGN | one_of("noise", True))
    controllers: list[Controller] = setting(list(CONTROLLERS), "either or both")
    duration: float = setting(1500.0, "s from the release (Vidano 2022, Sec. 4)", le=2e4)
    delay: float = setting(10.0, "s before the electrodes act (Sec. 3.4)", ge=0)
    switch_time: float = setting(1000.0, "s, to high resolution and the DWS (Sec. 4)")
    horizon: float = setting(
        10.0,
        "s, of the controller 'published' (Sec. 3.5)",
        ge=1,
        le=300,
        needs=lists("controllers", "published"),
    )
    test_mass: float = setting(1.96, "kg (Sec. 3.1)", ge=0.1, le=10)
    noise: bool = setting(True, "of the sensors, the actuators, sunlight and the test masses")
    sun_angle: float = setting(
        np.pi / 6, "rad from the panel's normal, towards body x (assumed)", ge=0, le=1.5
    )
    solar_error: float = setting(0.0, "share of the solar force left uncompensated (assumed)", ge=-1, le=1)
    electrode_error: float = setting(
        0.0, "relative error of every electrode's gain (assumed)", ge=-0.5, le=0.5
    )
    crosstalk: float = setting(
        0.0, "of sensing and actuation, as couplings.crosstalk of a scenario", ge=-0.1, le=0.1
    )
    self_gravity: float = setting(0.0, "kg, as couplings.self_gravity of a scenario", ge=0, le=1e3)
    spread: Spread = Spread()
    initial: Initial = Initial()
    handover: Handover = Handover()

    @field_validator("controllers")
    @classmethod
    def _in_fixed_order(cls, value: list[Controller]) -> list[Controller]:
        if not value:
            raise ValueError("must name at least one controller")
        return [name for name in CONTROLLERS if name in value]

    @model_validator(mode="after")
    def _phases_in_order(self) -> Self:
        if self.switch_time < self.delay + 10:
            raise ValueError(f"switch_time: must be at least 10 s after the delay of {self.delay:g} s")
        if self.duration < self.switch_time + 10:
            raise ValueError(
                f"duration: must be at least 10 s past the switch_time of {self.switch_time:g} s"
            )
        return self
