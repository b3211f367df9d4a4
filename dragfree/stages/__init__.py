"""One thin module per stage: datasets in, dataset out."""

from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from dragfree.errors import InputError, suggest

if TYPE_CHECKING:
    import numpy as np

    from dragfree.scenario.model import Scenario
    from dragfree.stages.layout import Clock, Inputs, Layout, Leg, Part, Piece, Span

STAGES = ("orbits", "frames", "dynamics", "beatnotes", "tdi", "spectra")


class Stage(Protocol):
    """What the module of each stage has."""

    @property
    def INPUTS(self) -> tuple[str, ...]:
        """The stages that it reads."""

    def settings(self, scenario: "Scenario") -> dict[str, object]:
        """Return the values that decide its result, beyond those of its inputs."""

    def files(self, scenario: "Scenario") -> list[str]:
        """Return the user's files that it reads."""

    def revision(self, scenario: "Scenario") -> int:
        """Return 1, or more where a release has corrected the result, so that stored files are stale."""

    def layout(self, scenario: "Scenario") -> "Layout":
        """Return what it writes. This is where bad input is refused."""

    def compute(self, scenario: "Scenario", inputs: "Inputs", span: "Span") -> Iterator["Piece"]:
        """Yield pieces of its variables. ``inputs`` also holds its own dataset, as ``layout`` gave it."""


@runtime_checkable
class Flown(Protocol):
    """What a stage has besides, if each of its chunks begins with the state in which the last one ended.

    The chunks from each of its restarts on can be flown ahead, before that state is known.
    """

    def restart_samples(self, scenario: "Scenario", clock: "Clock") -> range: ...

    def fly_ahead(
        self, scenario: "Scenario", inputs: "Inputs", span: "Span", previous: "Leg | None"
    ) -> tuple["Leg", Iterator["Piece"]] | None:
        """Fly a span from its restart's warm-up, or from the leg before, if that is possible."""

    def fly_on(
        self,
        scenario: "Scenario",
        inputs: "Inputs",
        span: "Span",
        previous: "Leg | None",
        ahead: "Leg | None",
    ) -> "Leg":
        """Go on from the leg before. The result has no samples if those that were flown ``ahead`` stand."""

    def finished(
        self, scenario: "Scenario", inputs: "Inputs", span: "Span", leg: "Leg", ahead: Iterable["Piece"] = ()
    ) -> Iterator["Piece"]:
        """Yield the variables of a span, from the samples of its leg or else from those flown ``ahead``."""


@runtime_checkable
class Divided(Protocol):
    """What a stage has besides, if its one chunk is made of parts that can be computed side by side."""

    @property
    def PARTS(self) -> Sequence["Part"]: ...

    def gather(self, scenario: "Scenario", inputs: "Inputs", results: Sequence[Any]) -> Iterator["Piece"]:
        """Yield the variables, from the result of each part."""


class Share(Protocol):
    """Work that several chunks need. Equal shares are computed once."""

    def compute(self, scenario: "Scenario") -> "np.ndarray": ...

    def keep(self, scenario: "Scenario", result: "np.ndarray") -> None:
        """Leave the result where this process's chunks will find it."""


@runtime_checkable
class Sharing(Protocol):
    """What a stage has besides, if its chunks would otherwise repeat each other's work."""

    def shared(self, scenario: "Scenario", span: "Span") -> Sequence[Share]: ...


if TYPE_CHECKING:
    from dragfree.stages import beatnotes, dynamics, frames, orbits, spectra, tdi

    _KEEP_THE_CONTRACT: tuple[Stage, ...] = (orbits, frames, dynamics, beatnotes, tdi, spectra)
    _KEEP_MORE: tuple[Flown, Divided, Sharing] = (dynamics, spectra, beatnotes)


def stages_until(last: str) -> tuple[str, ...]:
    if last not in STAGES:
        raise InputError(f"no stage '{last}'; {suggest(last, STAGES)}")
    return STAGES[: STAGES.index(last) + 1]


def inputs_of(name: str, scenario: "Scenario") -> tuple[str, ...]:
    """Return the stages that one reads in a scenario. Imported TDI has no beat notes."""
    imported = name == "tdi" and scenario.measurements.holds_tdi
    return ("orbits",) if imported else stage(name).INPUTS


def stage(name: str) -> Stage:
    """Return a stage's module, imported on first use so that the command starts quickly."""
    return import_module(f"dragfree.stages.{name}")
