"""Settings of injected sinusoids."""

from collections.abc import Mapping
from typing import ClassVar, Literal, get_args

from dragfree.reading.quantities import Units
from dragfree.scenario.fields import Section, SpacecraftNumber, setting

Coordinate = Literal[
    "x1", "x2", "z1", "Theta", "H", "Phi", "phi_m",
    "y1", "y2", "z2", "theta1", "eta1", "phi1", "theta2", "eta2", "phi2",
]  # fmt: skip
#: The controlled coordinates, in the order of Heisenberg 2023, Table I.
COORDINATES: tuple[str, ...] = get_args(Coordinate)
#: For each loop, the key of ``control`` that sets its crossover.
LOOP_SETTINGS = (
    ("drag_free",) * 2 + ("drag_free_z",) + ("attitude",) * 3 + ("pointing",) + ("suspension",) * 9
)

Load = Literal[
    "X", "Y", "Z", "Theta", "H", "Phi",
    "x1", "y1", "z1", "theta1", "eta1", "phi1",
    "x2", "y2", "z2", "theta2", "eta2", "phi2",
    "mosa1", "mosa2",
]  # fmt: skip
#: The coordinates along which forces and torques act, in the order of the load vector.
LOADS: tuple[str, ...] = get_args(Load)


class Sinusoid(Section):
    """amplitude * sin(2 pi frequency t + phase), faded in and out."""

    spacecraft: SpacecraftNumber = setting(1, "1, 2 or 3", examples=[1])
    amplitude: float = setting(..., "m, rad, N or N m", examples=[1e-6])
    frequency: float = setting(..., "Hz", gt=0, examples=[5e-3])
    phase: float = setting(0.0, "rad, at time 0")
    start: float | None = setting(None, "s; without it, the signal is steady from before time 0", ge=0)
    stop: float | None = setting(None, "s; without it, the signal lasts to the end", gt=0)
    ramp: float = setting(200.0, "s, length of each fade", gt=0)

    #: The units of an amplitude along an axis and about one.
    amplitude_units: ClassVar[tuple[str, str]]

    @classmethod
    def unit_of(cls, name: str, table: Mapping[str, object]) -> Units:
        """Return the unit of a key. That of the amplitude depends on the coordinate."""
        along, about = cls.amplitude_units
        if name == "amplitude":
            return along if str(table.get("coordinate")).lower().startswith(("x", "y", "z")) else about
        return super().unit_of(name, table)


class Guidance(Sinusoid):
    """Sinusoids that a loop is told to follow."""

    amplitude_units = ("m", "rad")
    coordinate: Coordinate = setting(..., ", ".join(COORDINATES), examples=["x1"])


class Disturbance(Sinusoid):
    """Sinusoidal forces and torques, of which the loops are not told."""

    amplitude_units = ("N", "N m")
    coordinate: Load = setting(..., "X, Y, Z, Theta, H, Phi, x1 ... phi2, mosa1, mosa2", examples=["X"])
