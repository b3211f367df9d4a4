"""Settings of the gravitational waves. Their conventions are in docs/understand/waves.md."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from dragfree.scenario.columns import Headings
from dragfree.scenario.conditions import given
from dragfree.scenario.fields import FileName, Section, absolute, must, setting
from dragfree.scenario.roles import Role
from dragfree.scenario.validation import is_number

_MASS_RATIO = 200  # beyond which the waveform is far from the simulations that it was fitted to
_ROUNDING = 2e-3  # rad by which an angle may pass its range, so that 1.571 stands for pi / 2


def _auto_or_seconds(value: object) -> object:
    if value != "auto" and not (is_number(value) and abs(value) < 1e12):
        raise ValueError("must be 'auto', or a number of seconds below 1e12")
    return value


#: What a file's clock reads at the first epoch of the orbits.
Origin = Annotated[Literal["auto"] | float, BeforeValidator(_auto_or_seconds)]


def _radians(least: float, most: float, span: str) -> AfterValidator:
    """Refuse an angle outside its range, which is how one in degrees shows."""

    rule = f"be in radians (is it in degrees?), from {span}"
    return must(lambda angle: least - _ROUNDING <= angle <= most + _ROUNDING, rule)


def _names(value: object) -> object:
    names: list = value if isinstance(value, list) else [value]
    if not all(isinstance(name, str) for name in names):
        raise ValueError("must be a valid path, or a list of them")
    if isinstance(value, list) and not all(names):
        raise ValueError("must not list an empty name")
    return [*map(absolute, names)] if isinstance(value, list) else absolute(names[0])


Turn = Annotated[float, _radians(-math.tau, math.tau, "-2 pi to 2 pi")]
Declination = Annotated[float, _radians(-math.pi / 2, math.pi / 2, "-pi/2 to pi/2")]
Inclination = Annotated[float, _radians(0, math.pi, "0 to pi")]


class Direction(Section):
    """A source's place in the sky."""

    ra: Turn = setting(..., "rad, right ascension in the ICRS")
    dec: Declination = setting(..., "rad, declination in the ICRS")


class _Orbiting(Direction):
    """The place and the orientation of two bodies in a circular orbit."""

    inclination: Inclination = setting(0.0, "rad, of the orbit's axis from the line of sight; 0 is face on")
    polarisation: Turn = setting(0.0, "rad, by which the wave is turned about the line of sight")


class Binary(_Orbiting):
    """A binary whose frequency drifts at a steady rate."""

    frequency: float = setting(..., "Hz, of its waves at time 0", gt=0)
    drift: float = setting(0.0, "Hz/s, of that frequency", ge=-1, le=1)
    amplitude: float = setting(..., "strain; each polarisation has twice this when face on", gt=0, le=1e-10)
    phase: Turn = setting(0.0, "rad, by which its waves lag at time 0")


class Merger(_Orbiting):
    """Two black holes that merge, with their spins along the orbit's axis."""

    time: float = setting(..., "s, at which the merger's waves pass the Sun", ge=0, le=1e9)
    mass1: float = setting(..., "solar masses, redshifted", unit="solMass", ge=1e3, le=1e10)
    mass2: float = setting(..., "solar masses, redshifted", unit="solMass", ge=1e3, le=1e10)
    spin1: float = setting(0.0, "of the first, along the orbit's axis, from -1 to 1", ge=-1, le=1)
    spin2: float = setting(0.0, "of the second, likewise", ge=-1, le=1)
    distance: float = setting(..., "Mpc, luminosity distance", unit="Mpc", ge=1e-3, le=1e7)
    phase: Turn = setting(0.0, "rad, of the orbit at the merger")

    @model_validator(mode="after")
    def _within_the_model(self) -> Self:
        if not 1 / _MASS_RATIO <= self.mass1 / self.mass2 <= _MASS_RATIO:
            raise ValueError(f"mass1 and mass2 must be within a factor of {_MASS_RATIO} of each other")
        return self


class Strain(Direction):
    """A plane wave whose two polarisations at the Sun are given by a table."""

    file: FileName = setting(..., "a table with columns time, plus, cross", min_length=1)
    columns: Headings = setting([], "its headings, if it has none, as ['time [d]', 'plus', 'cross']")


_FITTED = must(
    lambda years: not years or 0.25 <= years <= 10,
    "be 0 for none, or from 0.25 to 10 years, where the fit holds",
)


_WITH_BACKGROUND = given("gravitational_waves.background.omega")


class Background(Section):
    """An isotropic background whose energy density is a power law, with H0 = 67.8 km/s/Mpc."""

    role, stage = Role.EVENT, "beatnotes"

    omega: float = setting(0.0, "share of the critical density, per e-fold of frequency", ge=0, le=1)
    index: float = setting(
        0.0, "the power of the frequency by which it grows", ge=-4, le=5, needs=_WITH_BACKGROUND
    )
    frequency: float = setting(1e-3, "Hz, at which it is omega", ge=1e-9, le=1e3, needs=_WITH_BACKGROUND)
    highest: float = setting(
        0.3, "Hz, above which it fades out; more is slower", ge=1e-3, le=1.2, needs=_WITH_BACKGROUND
    )


class GravitationalWaves(Section):
    """Signals added to the inter-spacecraft interferometers. Times count from the run's start, at the Sun."""

    role, stage = Role.EVENT, "beatnotes"

    file: Annotated[FileName | list[FileName], BeforeValidator(_names)] = setting(
        "", "one or several, written by LISA GW Response for the same orbits"
    )
    origin: Origin = setting(
        "auto",
        "s on the file's clock at the first epoch of the orbits; 'auto' follows LISA Orbits",
        needs=given("gravitational_waves.file"),
    )
    binaries: list[Binary] = setting(
        [], "each with frequency, amplitude, ra, dec; and drift, inclination, polarisation, phase"
    )
    catalogue: FileName = setting(
        "", "a table of binaries, in our columns, the data challenges' or ldasoft's"
    )
    catalogue_columns: Headings = setting(
        [],
        "its headings, if it has none, as ['frequency [mHz]', ...]",
        needs=given("gravitational_waves.catalogue"),
    )
    verification_binaries: bool = setting(False, "add the 16 of Kupfer et al. 2018")
    galaxy: Annotated[float, _FITTED] = setting(
        0.0, "years of observation that resolve the binaries drawn from the seed; 0 for none", unit="yr"
    )
    mergers: list[Merger] = setting(
        [], "each with time, mass1, mass2, distance, ra, dec; and spin1, spin2, inclination, ..."
    )
    merger_rate: float = setting(
        0.0,
        "mergers a year, drawn from the seed with masses of 4e5 to 1e7 Suns (assumed)",
        ge=0,
        le=1e7,
        unit="1/yr",
    )
    strains: list[Strain] = setting([], "each with ra, dec, and a file with columns time, plus, cross")
    foreground: Annotated[float, _FITTED] = setting(
        0.0, "years of observation after which the Galaxy's confusion is left; 0 for none", unit="yr"
    )
    background: Background = Background()

    @property
    def is_stochastic(self) -> bool:
        """Return whether there is a foreground or a background."""
        return bool(self.foreground or self.background.omega)

    @property
    def files(self) -> list[str]:
        """Return the files of links, however many there are."""
        return self.file if isinstance(self.file, list) else [self.file] * bool(self.file)

    @property
    def kinds(self) -> list[str]:
        """Return the keys that put waves in the sky."""
        present = {
            "file": self.file,
            "binaries": self.binaries,
            "catalogue": self.catalogue,
            "verification_binaries": self.verification_binaries,
            "galaxy": self.galaxy,
            "mergers": self.mergers,
            "merger_rate": self.merger_rate,
            "strains": self.strains,
            "foreground": self.foreground,
            "background": self.background.omega,
        }
        return [key for key, value in present.items() if value]
