"""What the declaration of a noise consists of."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from dragfree.noise.shapes import Shape, White


@dataclass(frozen=True)
class Knee:
    """A key of the section ``noise`` that shapes spectra: 0, or ``least`` to ``most`` Hz."""

    name: str
    default: float
    description: str
    least: float = 0
    most: float = 1


@dataclass(frozen=True)
class Level:
    """One noise, with its key in the section ``noise``."""

    name: str
    #: One number, or one for each axis or MOSA.
    default: float | list[float]
    #: That of its amplitude, or one for each entry.
    unit: str | tuple[str, ...]
    #: The comment in a scenario file, which begins with the unit and names the source of the default.
    description: str
    #: When it acts: in the closed loop, in any beat notes, or only in those of the measurement chain.
    part: Literal["loop", "beatnotes", "chain"]
    _: KW_ONLY
    #: The entry of ``noise.sources`` that switches it and names its random stream, if not its own name.
    source: str = ""
    #: Whether that entry is there by default. A new noise is off, so that a seed keeps its series.
    on: bool = False
    #: What has a noise of its own, and so may have a level of its own.
    owner: Literal["mosa", "spacecraft"] = "mosa"
    #: Gives its shape from the values of the ``knees``. It is None for a deviation, which has no spectrum.
    shape: Callable[..., Shape] | None = White
    knees: tuple[Knee, ...] = ()
    #: The terms of the equations to which it is added: the paths of some interferometers in m, or the
    #: acceleration of the test mass along x in m/s^2. Without any, an equation has to ask for it by name.
    enters: tuple[Literal["isi", "tmi", "rfi", "test_mass"], ...] = ()
    most: float | None = None
    #: The entries that a single file in ``noise.tables`` stands for. With none, it can have no table.
    tabulated: tuple[int, ...] = (0,)
    #: The noise under whose name the budget counts it, if not its own, or None if it never reaches TDI.
    share: str | None = ""
    #: The name of its levels in the files of LISA Instrument, if that has it.
    instrument: str = ""
    #: The key of the section ``measurements`` below which it rises as 1/f^2 in such a file.
    imported_knee: str = ""

    def __post_init__(self) -> None:
        for field in ("source", "share"):
            if getattr(self, field) == "":
                object.__setattr__(self, field, self.name)
        for term in self.enters:
            unit, part = ("m/s^2", "loop") if term == "test_mass" else ("m", "beatnotes")
            if (self.units, self.part, self.owner) != ((unit,), part, "mosa"):
                raise ValueError(
                    f"{self.name}: to enter {term} it must be one level in {unit} of a MOSA, in {part}"
                )

    @property
    def units(self) -> tuple[str, ...]:
        """The unit of each of its entries."""
        count = len(self.default) if isinstance(self.default, list) else 1
        return (self.unit,) * count if isinstance(self.unit, str) else self.unit
