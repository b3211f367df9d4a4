"""A file of LISA Glitch on a run's time axis: pushes on test masses, and glitches of lasers and readouts.

Its series are interpolated by quintic splines, as in LISA Instrument. Beyond its ends each keeps its
value, since a drop to zero would be another glitch. Its time is the proper time of the spacecraft that a
series belongs to.
"""

import re
from dataclasses import dataclass
from typing import Self

import h5py
import numpy as np

from dragfree.constellation import ADJACENT, INTERFEROMETERS, MOSAS, TELEMETRY_RATE
from dragfree.errors import InputError
from dragfree.numerics import filters
from dragfree.optics.beatnotes import MOTION_REACH, OPTICAL_RATE, propagate
from dragfree.optics.series_files import (
    DEGREE,
    first_bad_row,
    open_series,
    optical_span,
    possible_clocks,
    read_around,
    sampling,
)
from dragfree.orbits.clocks import FileClock
from dragfree.orbits.proper_time import ProperTime
from dragfree.orbits.sources import load_orbits
from dragfree.reading.files import as_text, require_file
from dragfree.scenario.model import Scenario

MOST_BYTES, MOST_LISTED = 20_000_000_000, 100_000
_EXPECTED = "a file of LISA Glitch 1.3, 1.4 or 2"
#: Our exports have this attribute since release 0.3. Earlier ones lack it, and are in barycentric time.
TIME_FRAME = "time_frame"
_POINT = re.compile(rf"(tm|laser|readout_(isi|tmi|rfi)_(carrier|usb))_({'|'.join(MOSAS)})")
_LARGEST = {"tm": (1.0, "m/s"), "laser": (1e12, "Hz"), "readout": (1e12, "Hz")}


def _require_version(path: str, file: h5py.File) -> None:
    """Refuse what other versions wrote. Those that are read agree on the series, if not on ``level``."""
    if "version" not in file.attrs:
        raise InputError(f"{path}: has no attribute version, so it is not known to be {_EXPECTED}")
    if not re.match(r"1\.[34]\b|2\.", version := as_text(file.attrs["version"])):
        raise InputError(f"{path}: is of version {version[:20]!r}, and not {_EXPECTED}")


def _contents(path: str) -> tuple[float, float, int, frozenset[str]]:
    """Return the time of the first row, the step, the number of rows and the points of injection."""
    if (size := require_file(path).stat().st_size) > MOST_BYTES:
        raise InputError(f"{path}: {size / 1e9:.4g} GB is over the limit of {MOST_BYTES / 1e9:g} GB")
    with open_series(path, _EXPECTED) as file:
        _require_version(path, file)
        (first, step), rows = sampling(path, file), int(file.attrs["size"])
        for name, series in file.items():
            if not (_POINT.fullmatch(name) or name == "t"):
                raise InputError(f"{path}: {name[:60]!r} is no point of injection of LISA Glitch")
            if series.shape != (rows,) or series.dtype.kind not in "fiu" or rows <= DEGREE:
                raise InputError(f"{path}: {name} must hold size = {rows} real numbers, and at least 6")
        for row in (0, rows // 2, rows - 1) if "t" in file else ():  # version 1.3 also lists its times
            if not abs(file["t"][row] - (first + row * step)) < 1e-3 * step:
                raise InputError(f"{path}: row {row} of the times t contradicts the attributes t0 and dt")
        return first, step, rows, frozenset(file) - {"t"}


def _is_barycentric(path: str) -> bool:
    with open_series(path, _EXPECTED) as file:
        return "dragfree_export" in file.attrs and TIME_FRAME not in file.attrs


def proper_time(scenario: Scenario, clock: FileClock) -> ProperTime:
    """Return how far the time of a glitch file is ahead of a clock of the scenario's orbits."""
    return ProperTime.along(load_orbits(scenario.orbits), scenario.start, scenario.duration, clock.proper)


def _spacecraft(point: str) -> int:
    return int(point[-2])


@dataclass(frozen=True)
class GlitchFile:
    """At time t of the run, a spacecraft is ``at_zero + t * rate + proper.ahead(t)`` s past the first row."""

    path: str
    first: float
    step: float
    size: int
    points: frozenset[str]
    at_zero: float
    rate: float
    proper: ProperTime

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Return the scenario's file, on the clock by which it overlaps the run."""
        path, origin = scenario.glitches.file, scenario.glitches.origin
        first, step, size, points = _contents(path)
        last, spans = first + (size - 1) * step, []
        for clock in possible_clocks(scenario, origin):
            proper = proper_time(scenario, clock)
            if _is_barycentric(path):
                proper = proper._replace(values=0 * proper.values)
            begin, end = (
                clock.reading(scenario.start + time) + proper.ahead(1, time)
                for time in (0, scenario.duration)
            )
            if first < end and begin < last:
                at_zero = clock._replace(origin=clock.origin - first).reading(scenario.start)
                return cls(path, first, step, size, points, at_zero, 1 + clock.gain, proper)
            spans.append(f"{begin:.12g} to {end:.12g} s ({clock.name})")
        raise InputError(
            f"{path}: covers {first:.12g} to {last:.12g} s, and so none of the run, which is "
            f"{' or '.join(spans)}; change start, duration or glitches.origin"
        )

    def _row(self, point: str, time: np.ndarray) -> np.ndarray:
        """Return the fractional rows of a point's series at times of the run, up to the file's ends."""
        since_first = self.at_zero + time * self.rate + self.proper.ahead(_spacecraft(point), time)
        return np.clip(since_first / self.step, 0, self.size - 1)

    def require_sound(self, first: float, last: float) -> None:
        """Refuse a value that is not finite or is too large, between two times of the run."""
        with open_series(self.path, _EXPECTED) as file:
            for name in sorted(self.points):
                largest, unit = _LARGEST[name.partition("_")[0]]
                row = first_bad_row(file[name], self._row(name, np.array([first, last])), largest)
                if row is not None:
                    raise InputError(
                        f"{self.path}: row {row} of {name} is not finite, or beyond {largest:g} {unit}"
                    )

    def injections(self) -> list[tuple[float, str]]:
        """Return the time in the run and the point of each glitch that the attributes list, in order."""
        found = []
        with open_series(self.path, _EXPECTED) as file:
            for name in self.points:
                attrs = file[name].attrs
                for number in range(min(int(attrs.get("injection_count", 0)), MOST_LISTED)):
                    since_first = float(attrs.get(f"inj{number}_t_inj", self.first)) - self.first
                    time = (since_first - self.at_zero) / self.rate
                    found.append((time - float(self.proper.ahead(_spacecraft(name), time)), name))
        return sorted(found)

    def _series(self, name: str, start: int, stop: int, rate: int) -> np.ndarray | float:
        """Return a series on a span of samples at ``rate``, or one number where nothing changes."""
        from scipy.interpolate import make_interp_spline

        if name not in self.points:
            return 0.0
        with open_series(self.path, _EXPECTED) as file:
            rows, values = read_around(file[name], self._row(name, np.array([start, stop]) / rate))
        if not np.ptp(values):
            return float(values[0])
        spline = make_interp_spline(rows, values, k=DEGREE)
        return spline(self._row(name, np.arange(start, stop) / rate))

    def loads(self, mosa: str, rate: int, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the steps in which a test mass is accelerated, and the (mean, change) in each."""
        velocity = self._series(f"tm_{mosa}", 2 * first, 2 * last + 1, 2 * rate)
        if isinstance(velocity, float):
            return np.zeros(0, np.int64), np.zeros((0, 2))
        begin, middle, end = velocity[:-1:2], velocity[1::2], velocity[2::2]
        loads = rate * np.column_stack([end - begin, 4 * (begin - 2 * middle + end)])
        touched = np.flatnonzero(loads.any(axis=1))
        return first + touched, loads[touched]

    def _telemetry(self, point: str, start: int, stop: int) -> np.ndarray:
        """Return a point's series as (mosa, sample), through the anti-alias filter of the beat notes."""
        out = np.empty((6, stop - start))
        for row, mosa in zip(out, MOSAS):
            series = self._series(f"{point}_{mosa}", *optical_span(start, stop), OPTICAL_RATE)
            row[:] = (
                series if isinstance(series, float) else filters.decimate(series[:, None], OPTICAL_RATE).T
            )
        return out

    def readout(self, beam: str, start: int, stop: int) -> np.ndarray:
        """Return the readout glitches of ``carrier`` or ``usb`` in Hz, as (isi tmi rfi, sample, mosa)."""
        return np.array(
            [self._telemetry(f"readout_{name}_{beam}", start, stop).T for name in INTERFEROMETERS]
        )

    def lasers(self, start: int, stop: int, delays: np.ndarray) -> np.ndarray:
        """Return the lasers' glitches in Hz, as (isi tmi rfi, sample, mosa).

        ``delays`` is as for ``propagate``.
        """
        sent = self._telemetry("laser", start - MOTION_REACH[0], stop + MOTION_REACH[1])
        local = sent[:, MOTION_REACH[0] : -MOTION_REACH[1]]
        received = propagate(sent, delays, TELEMETRY_RATE, MOTION_REACH[0]) if sent.any() else 0.0
        across = local[list(ADJACENT)] - local
        return np.array([received - local, across, across]).swapaxes(1, 2)
