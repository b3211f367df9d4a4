"""Settings of the two-satellite formation and its studies. "Pan" is Pan and Meng 2023."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from dragfree.scenario.columns import Headings
from dragfree.scenario.conditions import given, other_than
from dragfree.scenario.fields import FileName, Section, Seed, Triple, Whole, setting, shaped
from dragfree.scenario.vehicle import is_rigid

ARCSECOND = math.radians(1 / 3600)
EARTH_RADIUS = 6371e3  # m, mean
MOST_STEPS = 1_000_000  # of one flight, which is held in memory


def _within(low: float, high: float) -> AfterValidator:
    def check(values: list[float]) -> list[float]:
        if not all(low <= value <= high for value in values):
            raise ValueError(f"each must be from {low:g} to {high:g}")
        return values

    return AfterValidator(check)


def _degrees(*angles: float) -> list[float]:
    return [math.radians(angle) for angle in angles]


ThrusterLaw = Literal["paper", "printed", "rate_loop"]
Angles = Annotated[Triple, _within(1e-9, 1.0)]
Gains = Annotated[Triple, _within(-1e3, 1e3)]
Noises = Annotated[Triple, _within(0.0, 0.01)]
Weights = Annotated[list[float], shaped((6,)), _within(1e-12, 1e12)]
Momenta = Annotated[Triple, _within(-1e3, 1e3)]


class Orbit(Section):
    """The orbit that both satellites follow, and the Earth's dipole."""

    radius: float = setting(6821e3, "m, semi-major axis (Pan, Table 1)", ge=6.5e6, le=5e7)
    eccentricity: float = setting(0.001, "(Pan)", ge=0, le=0.1)
    inclination: float = setting(math.radians(89), "rad; 89 degrees (Pan, Table 1)", ge=0, le=math.pi)
    node: float = setting(math.radians(78), "rad; 78 degrees (Pan, Table 1)", ge=-7, le=7)
    separation: float = setting(100e3, "m, along the orbit (Pan, Table 1)", ge=1, le=2e6)
    dipole: float = setting(7.7e15, "T m^3, the Earth's dipole (assumed)", ge=1e14, le=1e17)
    dipole_tilt: float = setting(
        math.radians(11.44), "rad; 11.44 degrees (Pan, Table 1); 0 gives Pan, Eq. 9", ge=0, le=math.pi / 2
    )

    @model_validator(mode="after")
    def _clears_the_ground(self) -> Self:
        if self.radius * (1 - self.eccentricity) <= EARTH_RADIUS:
            raise ValueError("radius and eccentricity put the perigee inside the Earth")
        return self


class Satellite(Section):
    """The following satellite. Triples are roll, pitch and yaw, or x, y and z."""

    inertia: Annotated[Triple, _within(1e-3, 1e7)] = setting(
        [110.4, 580.5, 649.5], "kg m^2, as the controller knows it (Pan, Table 1)"
    )
    inertia_error: Annotated[list[list[float]], shaped((3, 3))] = setting(
        [[7.0, 0.02, 0.05], [0.02, 5.79, 0.09], [0.05, 0.09, 5.0]], "kg m^2, true less known (Pan, Table 1)"
    )
    pointing: Angles = setting(
        _degrees(0.14, 0.014, 0.014), "rad, limits of science mode; 0.14, 0.014, 0.014 degrees (Pan, Table 2)"
    )

    @model_validator(mode="after")
    def _is_a_body(self) -> Self:
        error = np.array(self.inertia_error)
        if not np.array_equal(error, error.T):
            raise ValueError("inertia_error must be symmetric")
        known = np.diag(self.inertia)
        for name, tensor in (("inertia", known), ("inertia plus inertia_error", known + error)):
            if not is_rigid(tensor):
                raise ValueError(
                    f"{name} is no rigid body's: its principal moments must be positive, "
                    "and none may exceed the sum of the others"
                )
        return self


class Sensors(Section):
    """The star sensor, the gyros and the filter that combines them."""

    star: Noises = setting(
        [5 * ARCSECOND, 5 * ARCSECOND, 40 * ARCSECOND], "rad per sample; 5, 5, 40 arcsec (Pan, Table 1)"
    )
    gyro: Noises = setting([5 * ARCSECOND] * 3, "rad/s per sample; 5 arcsec/s (Pan, Table 1)")
    torque_noise: float = setting(
        1e-5, "N m sqrt(s), the unknown torque that the filter allows for (assumed)", ge=1e-12, le=1
    )


class Magnetorquers(Section):
    """Three coils along the body axes."""

    limit: float = setting(27.5, "A m^2, each (Pan)", ge=0, le=1e6)
    rate_limit: float = setting(10.0, "A m^2/s (assumed)", ge=1e-6, le=1e9)


class Thrusters(Section):
    """Cold-gas thrusters, which fire about an axis only outside its dead band."""

    law: ThrusterLaw = setting(
        "paper", "paper (Pan, Eqs. 17-19, with two gains in yaw mended), printed (not mended) or rate_loop"
    )
    scale: float = setting(
        100.0,
        "B of Pan, Eq. 18, for all axes and both controllers (calibrated)",
        ge=1e-6,
        le=1e4,
        needs=other_than("thrusters.law", "rate_loop"),
    )
    limit: float = setting(1.5e-3, "N m about each axis (Pan, Table 2)", ge=1e-9, le=1e3)
    rate_limit: float = setting(1.5e-2, "N m/s (assumed)", ge=1e-9, le=1e9)
    dead_band: Angles = setting(_degrees(0.07, 0.007, 0.007), "rad; half the pointing limits (assumed)")
    rate_band: Angles = setting(_degrees(1.4e-3, 1.4e-4, 1.4e-4), "rad/s; the dead band in 50 s (assumed)")


class Lyapunov(Section):
    """Gains of the Lyapunov controller (Pan, Eq. 10)."""

    attitude_gain: Gains = setting([3.8710e-4, 9.6774e-4, -1.6129e-4], "N m/rad (Pan)")
    rate_gain: Gains = setting([0.3387, 1.01, 0.1065], "N m s (Pan)")


class Lqr(Section):
    """Weights of the linear quadratic regulator (Pan, Eq. 11)."""

    state_weights: Weights = setting(
        [1.0, 1.0, 1.0, 1.0, 15.0, 10.0], "on angles, rad, and rates, rad/s (Pan)"
    )
    input_weights: Weights = setting(
        [1e8, 1e4, 1e7, 1e4, 1e4, 1e4], "on dipoles, A m^2, and thruster torques, N m (Pan)"
    )


class Formation(Section):
    """What both formation studies share."""

    duration: float = setting(86400.0, "s, of each flight (Pan)", ge=10, le=MOST_STEPS)
    seed: Seed = setting(1, "of every random stream")
    rate: Whole = setting(1, "Hz, of sensors, controller and solver (assumed)", ge=1, le=100)
    solver: Literal["euler", "rk4", "rkf45"] = setting("rk4", "euler, rk4 or rkf45")
    pulse: float = setting(0.1, "s, length of an impact (Pan)", ge=1e-6, le=10)
    orbit: Orbit = Field(default_factory=Orbit)
    satellite: Satellite = Field(default_factory=Satellite)
    sensors: Sensors = Field(default_factory=Sensors)
    magnetorquers: Magnetorquers = Field(default_factory=Magnetorquers)
    thrusters: Thrusters = Field(default_factory=Thrusters)
    lyapunov: Lyapunov = Field(default_factory=Lyapunov)
    lqr: Lqr = Field(default_factory=Lqr)

    def longest_flight(self) -> float:
        return self.duration

    @model_validator(mode="after")
    def _fits_in_memory(self) -> Self:
        if (length := self.longest_flight()) * self.rate > MOST_STEPS:
            raise ValueError(
                f"a flight of {length:g} s at {self.rate} Hz is over the limit of {MOST_STEPS} steps; "
                "lower duration or rate"
            )
        return self


class Cases(Section):
    """How the flights start, and the two impacts."""

    initial_attitude: Annotated[Triple, _within(-1.5, 1.5)] = setting(
        _degrees(1, 1, 1), "rad, for flights without thrusters; 1 degree (Pan). The others start aligned"
    )
    impact_time: float = setting(18000.0, "s (Pan)", ge=0)
    weak_impact: Momenta = setting([-1.8016e-4, 1.6135e-4, 0.8253e-4], "N m s, without thrusters (Pan)")
    strong_impact: Momenta = setting([-1.7921e-2, 1.1543e-2, 0.7861e-2], "N m s, with thrusters (Pan)")


class AttitudeStudy(Formation):
    """Settings of formation-attitude."""

    gain_search: bool = setting(True, "search for the Lyapunov gains with the best Floquet exponent")
    other_scales: Annotated[list[float], Field(max_length=20), _within(1e-6, 1e4)] = setting(
        [1.0, 10.0, 1000.0], "values of thrusters.scale that are flown for comparison"
    )
    other_laws: list[ThrusterLaw] = setting(["printed", "rate_loop"], "likewise, of thrusters.law")
    cases: Cases = Field(default_factory=Cases)

    def variants(self) -> list[Self]:
        """Return the settings with each law of the thrusters that is flown."""
        return [self, *(self.replace({"thrusters.law": law}) for law in self.other_laws)]


class Debris(Section):
    """The debris, and the hull that it strikes: a prism with a trapezoid for its section."""

    flux: FileName = setting("", "a table of diameter (m) and flux (1/m^2/year); none for Pan's")
    flux_columns: Headings = setting(
        [], "its headings, if it has none, as ['diameter [mm]', 'flux']", needs=given("debris.flux")
    )
    cross_section: float = setting(3.0, "m^2, which the flux is multiplied by (Pan)", ge=1e-6, le=1e4)
    density: float = setting(2800.0, "kg/m^3 (Pan)", gt=0, le=3e4)
    speed: float = setting(1e4, "m/s relative to the satellite (assumed)", ge=0, le=1e5)
    enhancement: float = setting(1.0, "factor on the momentum, for ejecta (Pan, Eq. 30)", gt=0, le=100)
    top_width: float = setting(0.9, "m (Pan, Table 1)", ge=1e-3, le=100)
    bottom_width: float = setting(1.8, "m (Pan, Table 1)", ge=1e-3, le=100)
    height: float = setting(0.78, "m (Pan, Table 1)", ge=1e-3, le=100)
    length: float = setting(3.35, "m (Pan, Table 1)", ge=1e-3, le=100)


class Verdict(Section):
    """How an impact is classed."""

    hold: float = setting(600.0, "s in science mode that end a simulation (assumed)", ge=10, le=1e5)
    recovery_limit: float = setting(
        5600.0, "s; still out of science mode after this is a divergence; one orbit (assumed)", ge=1, le=1e5
    )
    lost_angle: float = setting(
        math.radians(30), "rad; turning further is a divergence; 30 degrees (assumed)", gt=0, le=3
    )
    return_limit: float = setting(
        68400.0, "s; a divergence still out after this never returns; the rest of Pan's day", ge=1, le=2e5
    )


class DebrisStudy(Formation):
    """Settings of formation-debris."""

    impacts: Whole = setting(100_000, "simulated for each controller (Pan)", ge=10, le=1_000_000)
    years: float = setting(10.0, "length of the mission (Pan)", ge=1e-3, le=100, unit="yr")
    other_speeds: Annotated[list[float], Field(max_length=20), _within(0.0, 1e5)] = setting(
        [0.0, 2.5e3, 5e3, 15e3], "m/s, each with a tenth of the impacts; 0 counts exits that no impact causes"
    )
    critical_trials: Whole = setting(
        16, "times of impact at which each critical momentum is searched for; 0 skips it", ge=0, le=1000
    )
    debris: Debris = Field(default_factory=Debris)
    verdict: Verdict = Field(default_factory=Verdict)

    def longest_flight(self) -> float:
        """Return the time in s until the latest impact is followed to its end, with two steps to spare."""
        return self.duration + self.verdict.recovery_limit + self.verdict.hold + 2 / self.rate

    @model_validator(mode="after")
    def _loses_more_than_science_mode(self) -> Self:
        if self.verdict.lost_angle <= math.hypot(*self.satellite.pointing):
            raise ValueError("verdict.lost_angle must be larger than any turn within satellite.pointing")
        return self
