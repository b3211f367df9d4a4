"""Going on from a finished run that differs from the new one only in being shorter."""

import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from dragfree.errors import InputError
from dragfree.pipeline.folder.contents import CHECKPOINT_FILE, stage_path
from dragfree.pipeline.folder.provenance import Survey, scenario_from
from dragfree.pipeline.schedule.chunks import is_chunked
from dragfree.pipeline.storage.checkpoint import Checkpoint, settled_until
from dragfree.pipeline.storage.checksums import damage_in
from dragfree.pipeline.storage.store import Store, read_attrs
from dragfree.scenario.model import Scenario
from dragfree.stages import beatnotes, orbits, stage
from dragfree.stages.layout import Inputs, Layout, Piece, Span, pieces
from dragfree.stages.margins import dynamics_margins
from dragfree.stages.validity import channel_valid, clear_of_gaps, validity_values
from dragfree.tdi.combinations import all_channels

_LOG = logging.getLogger("dragfree")
#: The stages whose beginning a longer run takes over, and a failed one leaves.
SERIES = ("dynamics", "beatnotes", "tdi")
_PIECE = 1 << 15  # samples in memory at once
_TAIL = 400  # samples of the orbits that a later arc of a file can reach


def _taken_over(scenario: Scenario) -> tuple[str, ...]:
    """Return the stages to copy. The chain is fitted over the whole run, and later mergers reach back."""
    return SERIES[:1] if scenario.has_chain or scenario.gravitational_waves.merger_rate else SERIES


def is_extensible(scenario: Scenario) -> bool:
    """Return whether a longer run could go on from this one. The linear solver draws on the whole run."""
    return scenario.dynamics.solver != "linear" and bool({*_taken_over(scenario)} & {*scenario.output.keep})


def copied(store: Store, span: Span) -> Iterator[Piece]:
    """Yield the stored series of a span."""
    for part in pieces(span, _PIECE):
        yield part[0], {name: store.read(name, part) for name in store.series if name != "time"}


class Stored(NamedTuple):
    """A stage of the shorter run, of which the samples before ``end`` stand."""

    name: str
    store: Store
    end: int

    def pieces(self, scenario: Scenario, inputs: Inputs, span: Span) -> Iterator[Piece]:
        for start, values in copied(self.store, span):
            if self.name == "tdi":  # gaps widen with the longest arm of the whole run
                own = start, start + len(values["valid"])
                clear = clear_of_gaps(scenario, inputs, own)["channel_valid"]
                values |= validity_values(
                    clear & channel_valid(self.store, [*all_channels(scenario.tdi)], own)
                )
            yield start, values


def _same_orbits(shorter: Scenario, scenario: Scenario) -> bool:
    """Return whether the shorter run's orbits stand. Its smooth delays reach past the last arc it took."""
    if not scenario.orbits.files:
        return True
    size = orbits.clock(shorter).size
    old, new = (
        next(orbits.compute(each, {}, (max(size - _TAIL, 0), size)))[1] for each in (shorter, scenario)
    )
    return all(np.array_equal(old[name], new[name]) for name in old)


def _same_events(old: Layout, new: Layout) -> bool:
    """Return whether each table of the shorter flight, such as its impacts, begins the longer one's."""
    tables = {
        name: variable.values for name, variable in old.variables.items() if variable.values is not None
    }
    return all(
        name in new.variables and np.array_equal(values, new.variables[name].values[: len(values)])
        for name, values in tables.items()
    )


def _obstacle(shorter: Scenario, scenario: Scenario, checkpoint: Checkpoint | None) -> str:
    if scenario.dynamics.solver == "linear":
        return "the linear solver is built on the mean of the whole run"
    if scenario.has_chain and "dynamics" not in scenario.output.keep:
        return (
            "the measurement chain is fitted over the whole run, and needs the dynamics, which are not kept"
        )
    if scenario.gravitational_waves.merger_rate and "dynamics" not in scenario.output.keep:
        return "the inspirals of later mergers reach back, and need the dynamics, which are not kept"
    if dynamics_margins(shorter) != dynamics_margins(scenario):
        return "the clocks stray further in the longer run, so its flight must begin earlier"
    if checkpoint is None:
        return f"it has no sound {CHECKPOINT_FILE}"
    if not _same_orbits(shorter, scenario):
        return "the longer run joins further arcs of the orbits, which changes its light travel times"
    if scenario.gravitational_waves.file:
        old, new = (np.asarray(beatnotes.layout(each).attrs["waves_t0"]) for each in (shorter, scenario))
        if not np.array_equal(old, new):
            return "the longer run reads its gravitational waves on another clock"
    return ""


class Extension(NamedTuple):
    """What a folder holds of the beginning of a run."""

    duration: float
    checkpoint: Checkpoint
    stored: dict[str, Stored]

    @classmethod
    def find(cls, folder: Path, scenario: Scenario, layouts: Mapping[str, Layout]) -> Self | None:
        """Return what a shorter run has of the stages in ``layouts``, or warn why it cannot be used."""
        shorter = shorter_run(folder, scenario) if "dynamics" in layouts else None
        if shorter is None:
            return None
        survey, checkpoint = Survey(folder, shorter), Checkpoint.load(folder / CHECKPOINT_FILE)
        checkpoint = checkpoint if checkpoint and survey.holds(checkpoint.attrs) else None
        if not (checkpoint or survey.current.keys() & {*SERIES, "spectra"}):
            return None
        obstacle, stored = _obstacle(shorter, scenario, checkpoint), {}
        flown = stage("dynamics").layout(shorter)
        if not (obstacle or _same_events(flown, layouts["dynamics"])):
            obstacle = "the longer run has other events in its beginning"
        for name, layout in layouts.items():
            held = name in survey.current and name in _taken_over(scenario)
            if obstacle or not checkpoint or not held or not is_chunked(layout.clock):
                continue
            if not (obstacle := damage_in(path := stage_path(folder, name).absolute())):
                store = Store.open(path)
                end = (
                    checkpoint.sample
                    if name == "dynamics"
                    else settled_until(shorter, flown.clock, store.clock)
                )
                alike = store.clock._replace(size=layout.clock.size) == layout.clock
                timed = {key for key, v in layout.variables.items() if v.timed}
                if alike and {*store.series} ^ timed <= {"channel_valid"}:  # which release 0.3 lacked
                    stored[name] = Stored(name, store, end)
        if obstacle or not checkpoint:
            warning = "%s: the run of %g s cannot be extended, and starts again: %s."
            _LOG.warning(warning, folder, shorter.duration, obstacle)
            return None
        return cls(shorter.duration, checkpoint, stored)


def shorter_run(folder: Path, scenario: Scenario) -> Scenario | None:
    """Return the scenario with the duration of the folder's flight, if that is less."""
    for name in (*SERIES, "spectra"):
        try:
            duration = scenario_from(read_attrs(stage_path(folder, name))["scenario"]).duration
        except (InputError, KeyError, ValueError):
            continue
        return scenario.model_copy(update={"duration": duration}) if duration < scenario.duration else None
    return None
