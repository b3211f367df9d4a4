"""The readers of HDF5 files: LISA Orbits 1, LISA Orbits 2 and 3, and Mojito L1."""

import math

import h5py
import numpy as np

from dragfree.constellation import SPACECRAFT
from dragfree.errors import InputError
from dragfree.orbits.clocks import FileClock, also_since_2035
from dragfree.orbits.ephemeris import (
    AXES,
    FEWEST_EPOCHS,
    LARGEST_VALUE,
    LONGEST_SPAN,
    Ephemeris,
    Segment,
    require_agreement,
)
from dragfree.orbits.trajectories import ECLIPTIC_FROM_ICRS
from dragfree.reading.files import as_text, open_hdf5
from dragfree.scenario.orbits import Orbits

#: No more rows than this are read, and none closer than the step in s, so that any size is read quickly.
MOST_ROWS, _FINEST_STEP = 400_000, 250.0


def _dataset(file: h5py.File, name: str, row: tuple[int, ...], size: int | None = None) -> h5py.Dataset:
    data = file.get(name)
    if not isinstance(data, h5py.Dataset):
        raise ValueError(f"the dataset {name} is missing")
    if not data.shape or data.shape[1:] != row or data.shape[0] < FEWEST_EPOCHS:
        whose = " of three spacecraft" if len(row) == 2 else ""
        raise ValueError(
            f"{name} has the shape {data.shape}, and needs at least {FEWEST_EPOCHS} epochs{whose}"
        )
    if size not in (None, len(data)):
        raise ValueError(f"{name} has {len(data)} rows where the others have {size}")
    return data


def _number(owner: h5py.HLObject, name: str, default: float | None = None) -> float:
    if (value := owner.attrs.get(name, default)) is None:
        raise ValueError(f"the attribute {name} is missing")
    if np.size(value) != 1 or not math.isfinite(number := float(np.ravel(value)[0])):
        raise ValueError(f"the attribute {name} is not finite, or not one number")
    return number


def _step(owner: h5py.HLObject, settings: Orbits) -> float:
    if "dt" not in owner.attrs and not settings.step:
        raise ValueError("the attribute dt is missing; set orbits.step")
    return _number(owner, "dt", settings.step)


class _Rows:
    """Every so many rows of a file, and the last."""

    def __init__(self, size: int, step: float) -> None:
        if not 0 < (span := step * (size - 1)) <= LONGEST_SPAN:
            raise ValueError(f"dt must be positive, and the orbits no longer than {LONGEST_SPAN:g} s")
        self.stride = max(int(min(_FINEST_STEP, span / 50) / step), math.ceil(size / MOST_ROWS))
        self.time = step * np.append(np.arange(0, size - 1, self.stride), size - 1)

    def read(self, data: h5py.Dataset, *fields: str) -> np.ndarray:
        rows = np.concatenate([data[: len(data) - 1 : self.stride], data[len(data) - 1 :]])
        values = (np.stack([rows[name] for name in fields], axis=-1) if fields else rows).astype(float)
        if not (np.abs(values) < LARGEST_VALUE).all():
            raise ValueError(f"{data.name[1:]} holds a value that is not finite, or far too large")
        return values

    def velocity(self, data: h5py.HLObject | None, shape: tuple[int, ...], *fields: str) -> np.ndarray | None:
        """Return the velocities, or None if they cannot be read, since the positions are enough."""
        try:
            return self.read(data, *fields) if getattr(data, "shape", None) == shape else None
        except (ValueError, TypeError):
            return None


def _major_version(file: h5py.File) -> str:
    return as_text(file.attrs.get("version", "")).split(".")[0]


def _clocks(file: h5py.File, first: float) -> tuple[FileClock, ...]:
    """Return the file's clock, and any other for the same dates. Proper times may have parted before it."""
    clock, proper = FileClock("the clock of the orbit file", first), file.get("tcb/delta_tau")
    if getattr(proper, "shape", ())[1:] == (3,) and len(proper) and np.isfinite(proper[0]).all():
        clock = clock._replace(proper=tuple(proper[0].tolist()))
    return also_since_2035(clock) if "tcb" in file and _major_version(file) in ("1", "2") else (clock,)


def _lisa_orbits(file: h5py.File, settings: Orbits) -> tuple[list[Segment], float, str]:
    data = _dataset(file, "tcb/x", (3, 3))
    major = _major_version(file)
    if not (major.isdigit() or settings.axes):
        raise ValueError("no attribute version tells the axes; set orbits.axes to 'ecliptic' or 'icrs'")
    axes = ("ecliptic" if int(major) < 3 else "icrs") if major.isdigit() else settings.axes
    rows = _Rows(len(data), _step(file, settings))
    position, velocity = rows.read(data), rows.velocity(file.get("tcb/v"), data.shape)
    # LISA Orbits 2 turns ICRS to the ecliptic with astropy, whose rotation holds the frame bias.
    matrix = ECLIPTIC_FROM_ICRS if axes == "ecliptic" else AXES["icrs"]
    segments = [
        Segment(rows.time, position[:, i], None if velocity is None else velocity[:, i]).turned(matrix)
        for i in range(3)
    ]
    return segments, _number(file, "t0", 0.0), axes


def _lisa_orbits_1(file: h5py.File, settings: Orbits) -> tuple[list[Segment], float, str]:
    size = len(_dataset(file, "tcb/sc_1", ()))
    if "tcb/t" in file:
        epochs = _dataset(file, "tcb/t", (), size)
        rows = _Rows(size, float(epochs[size - 1] - epochs[0]) / (size - 1))
        first, time = float(epochs[0]), rows.read(epochs) - epochs[0]
        if (np.diff(time) <= 0).any():
            raise ValueError("the epochs in tcb/t do not increase")
    else:
        rows = _Rows(size, _step(file, settings))
        first, time = _number(file, "t0", 0.0), rows.time
    segments = []
    for craft in SPACECRAFT:
        data = _dataset(file, f"tcb/sc_{craft}", (), size)
        if not {"x", "y", "z"} <= set(data.dtype.names or ()):
            raise ValueError(f"tcb/sc_{craft} lacks the fields x, y and z")
        velocity = rows.velocity(data, data.shape, "vx", "vy", "vz")
        segments.append(Segment(time, rows.read(data, "x", "y", "z"), velocity).turned(AXES["ecliptic"]))
    return segments, first, "ecliptic"


def _mojito(file: h5py.File, settings: Orbits) -> tuple[list[Segment], float, str]:
    size = len(_dataset(file, "orbits/sc_position_1", (3,)))
    if (sampling := file.get("orbits/sampling")) is None:
        raise ValueError("the group orbits/sampling is missing")
    if _number(sampling, "size", size) != size:
        raise ValueError(f"orbits/sampling gives another size than the {size} rows of the positions")
    rows, segments = _Rows(size, _step(sampling, settings)), []
    for craft in SPACECRAFT:
        position = rows.read(_dataset(file, f"orbits/sc_position_{craft}", (3,), size))
        velocity = rows.velocity(file.get(f"orbits/sc_velocity_{craft}"), (size, 3))
        segments.append(Segment(rows.time, position, velocity))
    return segments, _number(sampling, "t0"), "icrs"


def _own_delays(file: h5py.File, settings: Orbits) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the light travel times that were sampled from an object of lisaorbits, if the file has any."""
    if "light_travel_time" not in file or "tcb/x" not in file:
        return None
    rows = _Rows(size := len(file["tcb/x"]), _step(file, settings))
    return rows.time, rows.read(_dataset(file, "light_travel_time", (6,), size))


_READERS = {"tcb/x": _lisa_orbits, "tcb/sc_1": _lisa_orbits_1, "orbits/sc_position_1": _mojito}


def read_hdf5(path: str, settings: Orbits) -> Ephemeris:
    with open_hdf5(path) as file:
        try:
            if not (reader := next((read for name, read in _READERS.items() if name in file), None)):
                raise ValueError(
                    f"holds no orbits of LISA Orbits or Mojito L1: none of {', '.join(_READERS)}"
                )
            segments, first, axes = reader(file, settings)
            delays, clocks = _own_delays(file, settings), _clocks(file, first)
        except (ValueError, TypeError, KeyError, RuntimeError) as error:
            raise InputError(f"{path}: {str(error)[:160]}") from None
    require_agreement(path, settings, unit="m", axes=axes)
    return Ephemeris([[each] for each in segments], f"t0 = {first!r} s of the file", clocks, delays=delays)
