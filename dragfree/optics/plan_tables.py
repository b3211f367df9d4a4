"""Frequency plans: rows joined by straight lines, and LISA Instrument's file of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import h5py
import numpy as np
import scipy

from dragfree.constellation import DISTANT, MOSAS, MOSAS_OF
from dragfree.errors import InputError
from dragfree.optics.locking import lock_sources
from dragfree.reading.files import as_text, open_hdf5
from dragfree.scenario.model import Scenario

#: From times of the run in s to Hz, as (mosa, time). For a locked laser that is its beat note with its
#: source, source less laser; for one on a cavity, its offset from the central frequency. A plan is asked for
#: times up to three hours outside the run, and must be smooth over an hour: a corner is a glitch in TDI.
Plan = Callable[[np.ndarray], np.ndarray]

MOST_ROWS = 1_000_000
_EXPECTED = "a frequency-plan file of version 1.1"
_ROUNDING, _CORNERS = 900.0, 4  # s, the deviation of the Gaussian; and the corners each way that it reaches
_LARGEST = 1e3  # MHz


@dataclass(frozen=True, eq=False)
class PlanTable:
    """A plan through ``rows`` as (mosa, row), ``step`` s apart from the time ``first`` of the run.

    The lines go on past the ends. They are smoothed with a Gaussian, since a corner would show in TDI.
    """

    first: float
    step: float
    rows: np.ndarray

    def __call__(self, time: np.ndarray) -> np.ndarray:
        rows, last = self.rows, self.rows.shape[1] - 1
        row = np.clip((time - self.first) // self.step, 0, last - 1).astype(int)
        share = (time - (self.first + row * self.step)) / self.step
        out = rows[:, row] + share * (rows[:, row + 1] - rows[:, row])
        width = min(_ROUNDING / self.step, 0.5)
        for ahead in range(1 - _CORNERS, _CORNERS + 1):
            far = np.abs(share - ahead) / width
            if (near := (far < 2 * _CORNERS) & (row + ahead > 0) & (row + ahead < last)).any():
                at, far = row[near] + ahead, far[near]
                bend = rows[:, at + 1] - 2 * rows[:, at] + rows[:, at - 1]
                out[:, near] += (
                    bend
                    * width
                    * (np.exp(-(far**2) / 2) / math.sqrt(2 * math.pi) - far * scipy.special.ndtr(-far))
                )
        return out


def _column(path: str, group: h5py.Group, name: str, size: int) -> np.ndarray:
    """Return one beat note's planned frequencies, in Hz."""
    where, data = f"{path}: {group.name[1:]}/{name}", group.get(name)
    if not isinstance(data, h5py.Dataset):
        raise InputError(f"{where} is missing")
    if data.shape != (size,) or data.dtype.kind not in "fiu":
        raise InputError(f"{where} must hold the {size} numbers of the attribute size")
    values = data[:].astype(float)
    if len(bad := np.flatnonzero(~(np.abs(values) <= _LARGEST))):
        raise InputError(
            f"{where} is {values[bad[0]]:g} in row {bad[0]}; it must be in MHz, within {_LARGEST:g}"
        )
    return 1e6 * values


def _sampling(path: str, file: h5py.File) -> tuple[float, int]:
    try:
        version, step, size = file.attrs["version"], float(file.attrs["dt"]), int(file.attrs["size"])
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{path}: not {_EXPECTED}, which has the attributes version, dt and size") from None
    if (version := as_text(version)).split(".")[:2] != ["1", "1"]:
        raise InputError(f"{path}: is of version {version:.20}, and not {_EXPECTED}")
    if not (1 <= step < math.inf and 2 <= size <= MOST_ROWS):
        raise InputError(f"{path}: dt must be at least 1 s, and size from 2 to {MOST_ROWS}")
    return step, size


def read_plan(scenario: Scenario) -> PlanTable:
    """Return the plan of ``lasers.plan_file``, whose first row is at the first epoch of the orbits."""
    lasers, end = scenario.lasers, scenario.start + scenario.duration
    path, left_of = lasers.plan_file, {right: left for left, right in MOSAS_OF}
    with open_hdf5(path, _EXPECTED) as file:
        step, size = _sampling(path, file)
        if not isinstance(group := file.get(lasers.lock), h5py.Group):
            held = ", ".join(file) or "none"
            raise InputError(f"{path}: has no plan for the lock {lasers.lock}; it has {held:.300}")
        if end > (size - 1) * step:
            raise InputError(
                f"{path}: ends {(size - 1) * step:.10g} s after the first epoch of the orbits, and the run "
                f"at {end:.10g} s; change start or duration"
            )
        rows = np.repeat(np.array(lasers.cavity_offsets)[:, None], size, axis=1)
        for laser, source in lock_sources(lasers.lock).items():
            if source == DISTANT[laser]:
                rows[laser] = _column(path, group, f"isi_{MOSAS[laser]}", size)
            else:
                left = left_of.get(laser, laser)
                rows[laser] = (1 if left == laser else -1) * _column(path, group, f"rfi_{MOSAS[left]}", size)
    return PlanTable(-scenario.start, step, rows)
