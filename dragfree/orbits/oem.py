"""What dated rows mean. Those of every form are held to the rules of a CCSDS OEM (502.0-B)."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.constants import au, day

from dragfree.errors import InputError, blaming
from dragfree.orbits.blocks import Block, Reference, meaning_of, parse_epoch
from dragfree.orbits.centres import EPHEMERIS_ERROR
from dragfree.orbits.clocks import (
    FIRST_ROW,
    L_B,
    ORIGIN,
    TIME_SYSTEMS,
    ahead_of_tdb,
    leap_seconds,
    oem_clocks,
)
from dragfree.orbits.ephemeris import (
    AXES,
    FEWEST_EPOCHS,
    LARGEST_VALUE,
    LONGEST_SPAN,
    LONGEST_STEP,
    SAME_EPOCH,
    Ephemeris,
    Segment,
    require_agreement,
    require_j2000,
)
from dragfree.scenario.orbits import Orbits

_SAME_PLACE = 1.0  # km
_BARYCENTRE = ("SOLAR SYSTEM BARYCENTER", "SOLAR SYSTEM BARYCENTRE", "SSB")
_ECLIPTIC = ("ECLIPJ2000", "ECLIPTIC_J2000", "J2000_ECLIPTIC", "MJ2000EC", "ECLIPTIC")
_MEANINGS = {
    "CENTER_NAME": {"SUN": "sun", "EARTH": "earth"} | dict.fromkeys(_BARYCENTRE, "barycentre"),
    "REF_FRAME": dict.fromkeys(("EME2000", "J2000"), "J2000")
    | dict.fromkeys(("ICRF", "ICRF1", "ICRF2", "ICRF3", "ICRS", "GCRF"), "icrs")
    | dict.fromkeys(_ECLIPTIC, "ecliptic"),
    "TIME_SYSTEM": {name: name for name in TIME_SYSTEMS},
}
#: m at 1 au. SPICE's ecliptic is 0.042" from that of IAU 2006, and J2000 is 0.02" from ICRS.
_AXES_AMBIGUITY = math.radians(0.05 / 3600) * au
_BOUNDS = ("START_TIME", "STOP_TIME", "USEABLE_START_TIME", "USEABLE_STOP_TIME")


def _reference(block: Block) -> Reference:
    """Return what the metadata of an OEM state."""
    reference = Reference(*(meaning_of(key, block.metadata.get(key), _MEANINGS[key]) for key in _MEANINGS))
    if "STOP_TIME" not in block.metadata:
        raise ValueError("the segment has no STOP_TIME")
    if epoch := block.metadata.get("REF_FRAME_EPOCH"):
        date = (0, 43200, 0.0) if re.fullmatch(r"J?2000(\.0*)?", epoch) else parse_epoch(epoch)
        require_j2000(f"REF_FRAME_EPOCH = {epoch[:30]}", date, reference.axes)
    return reference


def _uniform(epochs: np.ndarray, system: str) -> np.ndarray:
    """Return whole seconds since ORIGIN and their fractions, for rows of ``parse_epoch``. UTC becomes TAI."""
    days, second, fraction = epochs.T
    leaps = leap_seconds(days) if system == "UTC" else 0
    if (second == day).any() and (system != "UTC" or (leap_seconds(days + 1) == leaps)[second == day].any()):
        raise ValueError(f"23:59:60 stands on a day that has no known leap second in {system}")
    return np.stack([day * days + second + leaps, fraction], axis=1)


class _Checked(NamedTuple):
    """A block with no fault of its own. Epochs are as ``_uniform`` gives them."""

    where: str
    centre: str
    axes: str
    system: str
    first: np.ndarray  # the first epoch, as parse_epoch gives it
    epochs: np.ndarray
    useable: np.ndarray
    states: np.ndarray
    hermite: bool

    @property
    def scale(self) -> str:
        return "TAI" if self.system == "UTC" else self.system

    def since(self, origin: np.ndarray, scale: str, epochs: np.ndarray) -> np.ndarray:
        """Return some epochs of this block, in s since an epoch of another time scale."""
        time = (epochs[:, 0] - origin[0]) + (epochs[:, 1] - origin[1])
        if scale != self.scale and (known := np.isfinite(time)).any():
            seconds = epochs[known].sum(axis=1)
            to_tdb = -ahead_of_tdb(self.scale, seconds)
            guess = seconds + to_tdb + ahead_of_tdb(scale, seconds + to_tdb)
            time[known] += to_tdb + ahead_of_tdb(scale, guess)
        return time

    def segment(self, origin: np.ndarray, scale: str) -> Segment:
        time, (start, stop) = (self.since(origin, scale, epochs) for epochs in (self.epochs, self.useable))
        position, velocity = self.states[:, :3], self.states[:, 3:] if self.states.shape[1] > 3 else None
        rows = Segment(time, position, velocity, (float(start), float(stop)), self.hermite, self.centre)
        return rows.turned(1e3 * AXES[self.axes])


def _check(path: str, block: Block) -> _Checked:
    where, rows = f"{path}, line {block.line}", np.frombuffer(block.rows).reshape(-1, 10)
    with blaming(f"{where}: ", ValueError, OverflowError):
        centre, axes, system = block.reference or _reference(block)
        if not len(rows):
            raise ValueError("the segment is cut off before its data")
        epochs = _uniform(rows[:, 1:4], system)
        stated = {key: parse_epoch(block.metadata[key]) for key in _BOUNDS if block.metadata.get(key)}
        bounds = dict(zip(stated, _uniform(np.array([*stated.values()]), system))) if stated else {}

    def refuse(faulty: np.ndarray | np.bool_, fault: str) -> None:
        if faulty.any():
            raise InputError(f"{path}, line {rows[faulty.argmax(), 0]:.0f}: {fault}")

    refuse(
        ~(np.abs(rows[:, 4:]) < LARGEST_VALUE / 1e3).all(axis=1), "a value is not finite, or far too large"
    )
    steps = np.append(day, np.diff(epochs, axis=0).sum(axis=1))
    refuse(steps < -SAME_EPOCH, "the epochs run backwards")
    refuse(steps > LONGEST_STEP, f"the step is over the limit of {LONGEST_STEP / day:g} days")
    moved = np.linalg.norm(np.diff(rows[:, 4:7], axis=0, prepend=0), axis=1) > _SAME_PLACE
    refuse((steps <= SAME_EPOCH) & moved, "an epoch is repeated with another position")
    # Padding may be left out, but not what is said to be useable.
    if (end := "USEABLE_STOP_TIME") not in bounds:
        end = "STOP_TIME"
    if not block.reference and (end not in bounds or (bounds[end] - epochs[-1]).sum() > 1.0):
        raise InputError(f"{path}, line {rows[-1, 0]:.0f}: the data are cut off here, before {end}")
    useable = np.array([bounds.get(_BOUNDS[2], (-math.inf, 0)), bounds.get(_BOUNDS[3], (math.inf, 0))])
    if useable[0].sum() > min(useable[1].sum(), epochs[-1].sum()) or useable[1].sum() < epochs[0].sum():
        raise InputError(f"{where}: the useable span ends before it starts, or lies outside the data")
    hermite = block.metadata.get("INTERPOLATION", "").startswith("HERMITE") and block.has_velocity
    states = rows[:, 4:] if block.has_velocity else rows[:, 4:7]
    return _Checked(where, centre, axes, system, rows[0, 1:4], epochs, useable, states, hermite)


def _without_repeats(segment: Segment) -> Iterator[Segment]:
    """Yield a segment's parts without repeated epochs. One that has two velocities is a manoeuvre."""
    repeated = np.diff(segment.time, prepend=-math.inf) <= SAME_EPOCH
    if segment.velocity is None:
        yield segment.rows(~repeated)
        return
    burns = np.flatnonzero(repeated & np.diff(segment.velocity, axis=0, prepend=0).any(axis=1))
    repeated[burns] = False
    for first, last in pairwise([0, *burns, len(repeated)]):
        yield segment.rows(first + np.flatnonzero(~repeated[first:last]))


def _track(path: str, blocks: list[_Checked], origin: np.ndarray, scale: str) -> list[Segment]:
    """Return a spacecraft's segments, whose data but not useable spans may overlap (502.0-B, 5.2.4.4)."""
    parts = [(part, b.where) for b in blocks for part in _without_repeats(b.segment(origin, scale))]
    parts = sorted((part for part in parts if part[0].stop > part[0].start), key=lambda part: part[0].start)
    for (earlier, _), (later, where) in pairwise(parts):
        if later.start < earlier.stop - SAME_EPOCH:
            raise InputError(
                f"{where}: the segment overlaps another by {earlier.stop - later.start:.6g} s; only data "
                "outside USEABLE_START_TIME and USEABLE_STOP_TIME may. Does it hold several spacecraft?"
            )
    if (count := sum(len(part.time) for part, _ in parts)) < FEWEST_EPOCHS:
        raise InputError(f"{path}: has {count} epochs in use and needs {FEWEST_EPOCHS}; is it cut off?")
    return [part for part, _ in parts]


def _spacecraft(path: str, blocks: list[Block]) -> list[list[Block]]:
    """Group one file's blocks by the numbers 1 to 3 that end their names or IDs, or else as they come."""
    labels: list[Callable[[Block], str]] = [
        lambda block: block.metadata.get("OBJECT_NAME", ""),
        lambda block: block.metadata.get("OBJECT_ID", ""),
        lambda block: str(block.message),
    ]
    groupings = []
    for label in labels:
        if len(names := list(dict.fromkeys(map(label, blocks)))) == 3:
            numbered = sorted(name[-1:] for name in names) == ["1", "2", "3"]
            names = sorted(names, key=lambda name: name[-1]) if numbered else names
            groupings.append((numbered, [[b for b in blocks if label(b) == name] for name in names]))
    if not groupings:
        raise InputError(
            f"{path}: holds {len(set(map(labels[0], blocks)))} spacecraft by name; give one file "
            "that holds all three, or three files"
        )
    return max(groupings, key=lambda grouping: grouping[0])[1]


def _ambiguities(blocks: Iterable[_Checked]) -> tuple[tuple[float, str], ...]:
    centres, axes, tcb = map(set, zip(*((b.centre, b.axes, b.system == "TCB") for b in blocks)))
    ambiguities = (
        (centres, EPHEMERIS_ERROR, "CENTER_NAME differs, and the files' planetary ephemeris is not known"),
        (
            axes,
            _AXES_AMBIGUITY,
            "REF_FRAME differs, and tools define these frames up to 0.05 arcseconds apart",
        ),
        (tcb, L_B * au, "only some are in TCB, whose lengths may or may not be scaled to those of TDB"),
    )
    return tuple((size, why) for kinds, size, why in ambiguities if len(kinds) > 1)


def read_blocks(files: Sequence[tuple[str, list[Block]]], settings: Orbits) -> Ephemeris:
    """Return the orbits of one file or three, timed from the first row of the file that begins last."""
    if len(files) == 1:
        files = [(files[0][0], blocks) for blocks in _spacecraft(*files[0])]
    checked = [[_check(path, block) for block in blocks] for path, blocks in files]
    for (path, written), blocks in zip(files, checked):
        for unit, axes in ((one.unit, two.axes) for one, two in zip(written, blocks)):
            require_agreement(path, settings, unit=unit, axes="ecliptic" if "ecliptic" in axes else "icrs")
    every, one = [block for blocks in checked for block in blocks], checked[0][0]
    if np.ptp([block.epochs[end].sum() for block in every for end in (0, -1)]) > LONGEST_SPAN:
        raise InputError(f"orbits.files: the epochs span more than the limit of {LONGEST_SPAN:g} s")

    def begins(block: _Checked) -> float:
        return round(block.since(one.epochs[0], one.scale, block.epochs[:1])[0], 3)

    last = max((min(blocks, key=begins) for blocks in checked), key=begins)
    origin, scale = last.epochs[0], last.scale
    segments = [_track(path, blocks, origin, scale) for (path, _), blocks in zip(files, checked)]
    epoch = ORIGIN + timedelta(days=last.first[0], seconds=last.first[1:].sum())
    clocks = oem_clocks(ORIGIN + timedelta(seconds=origin[0]) + timedelta(seconds=origin[1]), scale)
    first_epoch = f"{epoch.isoformat()} {last.system}"
    # Release 0.2 took a report of GMAT with Julian dates for plain columns, once it was given their step.
    as_columns = bool(settings.step and files[0][1][0].reference)
    return Ephemeris(
        segments,
        first_epoch,
        (*clocks, *[FIRST_ROW] * as_columns),
        (origin.sum(), scale),
        _ambiguities(every),
        once_misread=as_columns,
    )
