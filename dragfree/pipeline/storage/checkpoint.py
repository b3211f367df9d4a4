"""The state of a flight in a file. A finished run keeps one from just before its end, to be extended from."""

import json
import math
import zipfile
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from dragfree.constellation import TELEMETRY_RATE
from dragfree.numerics.filters import REACH
from dragfree.reading.files import atomic
from dragfree.scenario.model import Scenario
from dragfree.stages.flying import STATE_KIND
from dragfree.stages.layout import Clock, State
from dragfree.stages.output_rate import filter_reach

_SAMPLE, _ATTRS = "checkpoint_sample", "checkpoint_attrs"
_SIZE_LIMIT = 100_000_000  # bytes; a state takes less than 1 MB
_UNREADABLE = (OSError, zipfile.BadZipFile, EOFError, ValueError, NotImplementedError, KeyError, RuntimeError)


def write_state(path: Path, state: State) -> None:
    arrays: dict[str, Any] = state
    with atomic(path) as draft, draft.open("wb") as file:
        np.savez(file, **arrays)


def read_state(path: Path) -> State:
    with np.load(path, max_header_size=1 << 20) as saved:
        return dict(saved)


def is_sound(path: Path, member: str = STATE_KIND) -> bool:
    """Return whether the file matches its own CRCs, and holds a state that this release can fly on from."""
    try:
        with zipfile.ZipFile(path) as saved:
            small = sum(entry.file_size for entry in saved.infolist()) <= _SIZE_LIMIT
            return small and f"{member}.npy" in saved.namelist() and saved.testzip() is None
    except _UNREADABLE:
        return False


def is_damaged(path: Path) -> bool:
    return path.exists() and not is_sound(path, _ATTRS)


def settled_until(scenario: Scenario, flight: Clock, own: Clock) -> int:
    """Return the sample of a later stage before which nothing depends on what follows the end of the run."""
    ahead = (REACH + 1 + flight.after) * flight.step - own.after * own.step
    filtered = filter_reach(scenario) * (own.step > flight.step)
    return math.floor((flight.size * flight.step - ahead - filtered) / own.step)


def checkpoint_sample(scenario: Scenario, flight: Clock) -> int:
    """Return a sample from which a flight gives all that the unsettled samples of any stage read."""
    if scenario.has_chain:  # its later stages are made again, from the stored flight
        return settled_until(scenario, flight, flight)
    filtered = 2 * round(filter_reach(scenario) * TELEMETRY_RATE) + scenario.output.decimation
    return flight.size - (REACH + 1 + flight.after) - flight.before - filtered


class Checkpoint(NamedTuple):
    sample: int
    state: State
    #: What it was made from, as for a file that reads the dynamics.
    attrs: dict[str, str]

    @classmethod
    def load(cls, path: Path) -> Self | None:
        """Return the checkpoint, or None if it is missing, damaged or of another release's flight."""
        try:
            if is_sound(path):
                state = read_state(path)
                return cls(int(state.pop(_SAMPLE)), state, json.loads(state.pop(_ATTRS).tobytes()))
        except _UNREADABLE:
            pass
        return None

    def save(self, path: Path) -> None:
        attrs = np.frombuffer(json.dumps(self.attrs).encode(), np.uint8)
        write_state(path, self.state | {_SAMPLE: np.asarray(self.sample), _ATTRS: attrs})
