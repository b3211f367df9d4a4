"""Orbits from a model or from files, the same on lisaorbits 2.4 and 3.x."""

import logging
import math
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import h5py
import numpy as np

from dragfree.constellation import MOSAS
from dragfree.errors import InputError
from dragfree.files import require_file
from dragfree.orbits.clocks import FileClock, oem_clocks
from dragfree.orbits.oem import FEWEST_EPOCHS, read_constellation
from dragfree.scenario.model import Orbits

REFERENCE_FRAME = "heliocentric, with ICRS axes"
#: The mean ecliptic and equinox of J2000 from ICRS (IAU 2006), as ``erfa.ecm06`` gives it.
ECLIPTIC_FROM_ICRS = np.array(
    [
        [0.9999999999999941, -7.078368960971556e-08, 8.056213977613186e-08],
        [3.2897004077419646e-08, 0.9174821299149584, 0.39777699944404793],
        [-1.0207044725484355e-07, -0.39777699944404304, 0.9174821299149556],
    ]
)
_MOST_EPOCHS = 200_000  # a denser HDF5 file is thinned


@cache
def _lisaorbits() -> Any:
    """The library, imported late and quietly: it takes seconds, and warns about astropy."""
    logging.getLogger("lisaorbits").addHandler(logging.NullHandler())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import lisaorbits
    return lisaorbits


def _is_ecliptic(version: str) -> bool:
    return int(version.split(".")[0]) < 3


@dataclass(frozen=True)
class Trajectories:
    """The three orbits, against seconds since their first epoch."""

    model: Any
    ecliptic: bool
    span: float = math.inf
    first_epoch: str = "none: an analytic model"

    def motion(self, time: np.ndarray) -> list[np.ndarray]:
        """Position, velocity and acceleration, each as (time, spacecraft, axis)."""
        methods = (self.model.compute_position, self.model.compute_velocity, self.model.compute_acceleration)
        return [method(time) @ ECLIPTIC_FROM_ICRS if self.ecliptic else method(time) for method in methods]

    def light_travel_time(self, time: np.ndarray) -> np.ndarray:
        """As (time of reception, link). It carries 1e-11 s of rounding noise."""
        return self.model.compute_ltt(time, np.array(MOSAS, dtype=int))


class _Table(NamedTuple):
    time: np.ndarray  # s since the first epoch
    position: np.ndarray
    ecliptic: bool
    first_epoch: str
    clocks: tuple[FileClock, ...]


def _read_hdf5(path: str) -> _Table:
    require_file(path)
    try:
        with h5py.File(path, "r", locking=False) as file:
            stride = max(-(-len(file["tcb/x"]) // _MOST_EPOCHS), 1)
            position = np.asarray(file["tcb/x"][::stride], dtype=float)
            step, first = stride * float(file.attrs["dt"]), float(file.attrs["t0"])
            version = file.attrs["version"]
            ecliptic = _is_ecliptic(version.decode() if isinstance(version, bytes) else str(version))
    except (OSError, KeyError, ValueError, TypeError):
        raise InputError(
            f"{path}: cut off, or not a file of LISA Orbits 2 or later; OEM files come in threes"
        ) from None
    if position.shape[1:] != (3, 3) or len(position) < FEWEST_EPOCHS:
        raise InputError(f"{path}: needs at least {FEWEST_EPOCHS} epochs of three spacecraft in tcb/x")
    if not (math.isfinite(first) and 0 < step < math.inf):
        raise InputError(f"{path}: t0 must be finite, and dt positive")
    if not np.isfinite(position).all():
        raise InputError(f"{path}: tcb/x holds values that are not finite")
    clocks = (FileClock("the clock of the orbit file", first),)
    return _Table(
        step * np.arange(len(position)), position, ecliptic, f"t0 = {first!r} s of the file", clocks
    )


def _read_files(paths: list[str]) -> _Table:
    if len(paths) == 1:
        return _read_hdf5(paths[0])
    time, position, epoch, system = read_constellation(paths)
    return _Table(time, position, False, f"{epoch.isoformat()} {system}", oem_clocks(epoch, system))


def file_clocks(settings: Orbits) -> tuple[FileClock, ...]:
    """The clocks on which LISA Orbits may have written these orbits, that of its latest release first."""
    return _read_files(settings.files).clocks if settings.files else (FileClock("the clock of the model"),)


def load_orbits(settings: Orbits) -> Trajectories:
    """Tabulated orbits extend a little past their ends, for the warm-up and the margins."""
    if not settings.files:
        library = _lisaorbits()
        model = library.KeplerianOrbits if settings.model == "keplerian" else library.EqualArmlengthOrbits
        return Trajectories(model(L=settings.arm_length), _is_ecliptic(library.__version__))
    table, library = _read_files(settings.files), _lisaorbits()
    beyond_ends: dict[str, Any] = (
        {"ext": "extrapolate"} if _is_ecliptic(library.__version__) else {"extrapolate": True}
    )
    model = library.InterpolatedOrbits(table.time, table.position, **beyond_ends)
    return Trajectories(model, table.ecliptic, table.time[-1], table.first_epoch)
