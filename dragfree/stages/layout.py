"""What a stage writes, and how it reads the stages before it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from dragfree.constellation import AXES, CHANNELS, MOSAS, SPACECRAFT, TELEMETRY_RATE

if TYPE_CHECKING:
    from dragfree.scenario.model import Scenario
    from dragfree.spacecraft.flight import Flight
    from dragfree.stages.joins import Correction

#: Samples from the first up to, but without, the second. Sample 0 is at time 0.
Span = tuple[int, int]
#: Values of some variables, and the sample at which those that depend on time begin.
Piece = tuple[int, dict[str, np.ndarray]]
#: All that the flight hands from a chunk to the next, as arrays that ``numpy.savez`` takes.
State = dict[str, np.ndarray]


class Clock(NamedTuple):
    """``size`` samples ``step`` seconds apart, and the margins that later stages need around them."""

    step: float
    size: int
    before: int = 0
    after: int = 0

    @property
    def span(self) -> Span:
        return -self.before, self.size + self.after

    def require(self, span: Span | None) -> Span:
        """Return the span, once it is known to be held; by default, all but the margins."""
        start, stop = span or (0, self.size)
        if not -self.before <= start <= stop <= self.size + self.after:
            raise IndexError(f"samples {start} to {stop} are not within {self.span}")
        return start, stop


#: The clock of a stage that has no time axis.
TIMELESS = Clock(1.0, 0)


def telemetry_clock(duration: float, before: int = 0, after: int = 0) -> Clock:
    """Return the clock of a series at the telemetry rate, with margins that are given in seconds."""
    rate = TELEMETRY_RATE
    return Clock(1 / rate, int(duration * rate), before * rate, after * rate)


class Variable(NamedTuple):
    """The description of a variable, with its ``values`` where the scenario alone decides them."""

    dims: tuple[str, ...]
    units: str
    long_name: str
    dtype: type = np.float64
    values: Any = None

    @property
    def timed(self) -> bool:
        return self.dims[:1] == ("time",)

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.units, "long_name": self.long_name}


def coordinate(name: str, long_name: str, values: ArrayLike, units: str = "1") -> dict[str, Variable]:
    values = np.asarray(values)
    return {name: Variable((name,), units, long_name, values.dtype.type, values)}


#: The dimensions of the tables of sources in spectra.nc. Each variable of one begins with its name.
SOURCE_KINDS = ("binary", "merger", "strain", "wave_file")
TIME = Variable(("time",), "s", "time since the start of the run")
COORDINATES = {
    **coordinate("spacecraft", "spacecraft", SPACECRAFT),
    **coordinate("mosa", "MOSA ij, on spacecraft i and facing j", MOSAS),
    **coordinate("link", "link ij, received on spacecraft i from j", MOSAS),
    **coordinate("axis", "component", AXES),
    **coordinate("target_axis", "axis of the target frame", AXES),
    **coordinate("angle", "pitch (eta) or yaw (phi)", ("eta", "phi")),
    **coordinate("channel", "TDI channel", CHANNELS),
}


@dataclass
class Layout:
    """A stage's dataset before it is computed. The usual coordinates are added where they are used."""

    variables: dict[str, Variable]
    clock: Clock = TIMELESS
    attrs: Mapping[str, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        used = {dim for variable in self.variables.values() for dim in variable.dims}
        usual = {name: v for name, v in ({"time": TIME} | COORDINATES).items() if name in used}
        self.variables = usual | self.variables

    def shape(self, name: str) -> tuple[int, ...]:
        """Return the shape of a variable, with the margins."""
        samples = self.clock.before + self.clock.size + self.clock.after
        return tuple(
            samples if d == "time" else len(self.variables[d].values) for d in self.variables[name].dims
        )

    @property
    def bytes(self) -> int:
        return sum(
            int(np.prod(self.shape(n))) * np.dtype(v.dtype).itemsize for n, v in self.variables.items()
        )


class Source(Protocol):
    """A stage's results, on disk or in memory."""

    @property
    def clock(self) -> Clock: ...

    def read(self, name: str, span: Span | None = None) -> np.ndarray:
        """Return rows of a variable; with no span, all of it but the margins."""


Inputs = Mapping[str, Source]


class Leg(NamedTuple):
    """The flight through one chunk."""

    #: As (sample, place). There are none if they were flown ahead, and have been put aside.
    samples: np.ndarray
    state: State
    flight: "Flight | None" = None
    #: What turns the samples of a flight that was restarted into those of the run.
    correction: "Correction | None" = None

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Pickle the leg without its flight, since another process launches one of its own."""
        return Leg, tuple(self._replace(flight=None))

    def without_samples(self) -> "Leg":
        return self._replace(samples=np.empty(0))


class Part(NamedTuple):
    """Some of a stage's work that can be a task of its own, with the stages that it reads."""

    compute: Callable[["Scenario", Inputs], object]
    inputs: tuple[str, ...]


def pieces(span: Span, size: int) -> Iterator[Span]:
    """Yield a span in parts that are small enough to stay in the processor's cache."""
    return ((start, min(start + size, span[1])) for start in range(*span, size))
