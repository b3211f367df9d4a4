"""CCSDS Orbit Ephemeris Messages in key-value notation, with all of their segments."""

import io
import math
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dragfree.errors import InputError
from dragfree.files import read_text

SIZE_LIMIT = 50_000_000  # bytes
FEWEST_EPOCHS = 6  # of a quintic spline
_SAME_EPOCH = 1e-3  # s
_SAME_PLACE = 1.0  # km
_LONGEST_STEP = 30 * 86400  # s; a spline over a longer gap would not follow the orbit
_EPOCH = re.compile(r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))T(\d\d):(\d\d):(\d\d)(\.\d*)?Z?")
_ALLOWED = {
    "CENTER_NAME": ("SUN",),
    "REF_FRAME": ("EME2000", "ICRF"),
    "TIME_SYSTEM": ("TDB", "TCB", "TT", "TAI", "GPS"),  # those with no leap seconds
}

#: Whole seconds and their fraction, since a datetime stops at microseconds.
Epoch = tuple[datetime, float]


class Ephemeris(NamedTuple):
    metadata: dict[str, str]
    epochs: list[Epoch]
    position: np.ndarray  # m

    def seconds_since(self, origin: Epoch) -> np.ndarray:
        return np.array([_elapsed(origin, epoch) for epoch in self.epochs])


def _elapsed(first: Epoch, second: Epoch) -> float:
    return (second[0] - first[0]).total_seconds() + (second[1] - first[1])


def _epoch(text: str) -> Epoch:
    if not (match := _EPOCH.fullmatch(text)):
        raise ValueError(f"{text[:40]!r} is not an epoch")
    year, month, day, day_of_year, hour, minute, second = (int(part or 1) for part in match.groups()[:7])
    whole = datetime(year, month, day, hour, minute, second) + timedelta(days=day_of_year - 1)
    return whole, float("0" + (match[8] or ""))


class _Parser:
    """Takes a file line by line, and raises ValueError at the first fault."""

    def __init__(self) -> None:
        self.metadata: dict[str, str] = {}
        self.segment: dict[str, str] = {}
        self.block = "header"
        self.epochs: list[Epoch] = []
        self.rows: list[list[float]] = []
        self.width = 0

    def take(self, line: str) -> None:
        if line == "META_START":
            self.close_segment()
            self.block, self.segment, self.width = "metadata", {}, 0
        elif line == "META_STOP":
            self._check_metadata()
            self.block = "data"
        elif line in ("COVARIANCE_START", "COVARIANCE_STOP"):
            self.block = "covariance" if line.endswith("START") else "data"
        elif self.block == "metadata":
            key, _, value = line.partition("=")
            self.segment[key.strip().upper()] = value.strip().upper()
        elif self.block == "data":
            self._take_row(line.split())

    def _check_metadata(self) -> None:
        for key in (*_ALLOWED, "STOP_TIME"):
            if key not in self.segment:
                raise ValueError(f"the segment has no {key}")
        for key in _ALLOWED:
            if self.metadata.setdefault(key, self.segment[key]) != self.segment[key]:
                raise ValueError(f"{key} changes from one segment to the next")

    def _take_row(self, fields: list[str]) -> None:
        joins, self.width = not self.width and bool(self.epochs), self.width or len(fields)
        if len(fields) not in (7, 10) or len(fields) < self.width:
            raise ValueError(f"a row of {len(fields)} fields is cut off or broken; it needs 7 or 10")
        epoch, values = _epoch(fields[0]), [float(field) for field in fields[1:]]
        if not all(map(math.isfinite, values)):
            raise ValueError("a value is not finite")
        gap = _elapsed(self.epochs[-1], epoch) if self.epochs else math.inf
        if gap < -_SAME_EPOCH:
            raise ValueError(
                "the segments overlap or are out of order" if joins else "the epochs run backwards"
            )
        if self.epochs and gap > _LONGEST_STEP:
            raise ValueError(f"{gap / 86400:.4g} days have no data; the limit is {_LONGEST_STEP // 86400}")
        if gap > _SAME_EPOCH:
            self.epochs.append(epoch)
            self.rows.append(values[:3])
        elif math.dist(self.rows[-1], values[:3]) > _SAME_PLACE:  # segments repeat the epoch of their join
            raise ValueError("an epoch is repeated with another position")

    def close_segment(self) -> None:
        if self.block == "header":
            return
        if self.block != "data" or not self.width:
            raise ValueError("a segment is cut off before its data end")
        if _elapsed(self.epochs[-1], _epoch(self.segment["STOP_TIME"])) > 1.0:
            raise ValueError(f"the data are cut off at {self.epochs[-1][0].isoformat()}, before STOP_TIME")


def read_oem(path: str | Path) -> Ephemeris:
    lines = map(str.strip, io.StringIO(read_text(path, SIZE_LIMIT)))
    content = ((n, line) for n, line in enumerate(lines, 1) if line and not line.startswith("COMMENT"))
    if not next(content, (0, ""))[1].startswith("CCSDS_OEM_VERS"):
        raise InputError(f"{path}: not an OEM file in key-value notation, which begins with CCSDS_OEM_VERS")
    parser, number = _Parser(), 0
    try:
        for number, line in content:  # noqa: B007
            parser.take(line)
        parser.close_segment()
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}, line {number}: {str(error)[:120]}") from None
    if len(parser.epochs) < FEWEST_EPOCHS:
        raise InputError(f"{path}: has {len(parser.epochs)} epochs and needs {FEWEST_EPOCHS}; is it cut off?")
    return Ephemeris(parser.metadata, parser.epochs, 1e3 * np.array(parser.rows))


def _require_agreement(paths: Sequence[str], files: Sequence[Ephemeris], i: int, j: int) -> None:
    both = f"{paths[i]} and {paths[j]}"
    for key, what in zip(_ALLOWED, ("centre", "frame", "time system")):
        first, second = files[i].metadata[key], files[j].metadata[key]
        if first != second:
            raise InputError(f"{both} disagree in {what}: {key} is {first} and {second}")
    if np.array_equal(files[i].position, files[j].position):
        raise InputError(f"{both} are the same file given twice; each spacecraft needs its own")
    first_times, second_times = (files[k].seconds_since(files[i].epochs[0]) for k in (i, j))
    if np.abs(first_times[[0, -1]] - second_times[[0, -1]]).max() > _SAME_EPOCH:
        spans = (" to ".join(files[k].epochs[end][0].isoformat() for end in (0, -1)) for k in (i, j))
        raise InputError(f"{both} disagree in span: {' against '.join(spans)}")
    if len(first_times) != len(second_times) or np.abs(first_times - second_times).max() > _SAME_EPOCH:
        raise InputError(f"{both} disagree in their epochs; the three files must share them")


def read_constellation(paths: Sequence[str]) -> tuple[np.ndarray, np.ndarray, datetime, str]:
    """Seconds since the first epoch, positions as (time, spacecraft, axis), that epoch, its time system."""
    files = [read_oem(path) for path in paths]
    for i, j in ((0, 1), (0, 2), (1, 2)):
        _require_agreement(paths, files, i, j)
    metadata, (whole, fraction) = files[0].metadata, files[0].epochs[0]
    for key, allowed in _ALLOWED.items():
        if metadata[key] not in allowed:
            raise InputError(f"{paths[0]}: {key} is {metadata[key][:40]}; it must be {' or '.join(allowed)}")
    time, position = files[0].seconds_since((whole, fraction)), np.stack([f.position for f in files], axis=1)
    return time, position, whole + timedelta(seconds=fraction), metadata["TIME_SYSTEM"]
