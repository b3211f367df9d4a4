"""Orbits from a model or from files, the same on lisaorbits 2.4 and 3.x."""

import logging
import math
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

import h5py
import numpy as np

from dragfree.constellation import MOSAS
from dragfree.errors import InputError
from dragfree.files import require_file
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
    #: What the source's own clock reads at the first epoch, in s.
    clock_offset: float = 0.0

    def motion(self, time: np.ndarray) -> list[np.ndarray]:
        """Position, velocity and acceleration, each as (time, spacecraft, axis)."""
        methods = (self.model.compute_position, self.model.compute_velocity, self.model.compute_acceleration)
        return [method(time) @ ECLIPTIC_FROM_ICRS if self.ecliptic else method(time) for method in methods]

    def light_travel_time(self, time: np.ndarray) -> np.ndarray:
        """As (time of reception, link). It carries 1e-11 s of rounding noise."""
        return self.model.compute_ltt(time, np.array(MOSAS, dtype=int))


def _read_hdf5(path: str) -> tuple[np.ndarray, np.ndarray, bool, float]:
    try:
        with h5py.File(require_file(path), "r", locking=False) as file:
            stride = -(-len(file["tcb/x"]) // _MOST_EPOCHS)
            position = np.asarray(file["tcb/x"][::stride], dtype=float)
            step, first = stride * float(file.attrs["dt"]), float(file.attrs["t0"])
            ecliptic = _is_ecliptic(str(file.attrs["version"]))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError):
        raise InputError(
            f"{path}: cut off, or not a file of LISA Orbits 2 or later; OEM files come in threes"
        ) from None
    if position.shape[1:] != (3, 3) or len(position) < FEWEST_EPOCHS or not 0 < step < math.inf:
        raise InputError(f"{path}: needs at least {FEWEST_EPOCHS} epochs of three spacecraft in tcb/x")
    if not np.isfinite(position).all():
        raise InputError(f"{path}: tcb/x holds values that are not finite")
    return step * np.arange(len(position)), position, ecliptic, first


def load_orbits(settings: Orbits) -> Trajectories:
    """Tabulated orbits extend a little past their ends, for the warm-up and the margins."""
    if not settings.files:
        library = _lisaorbits()
        model = library.KeplerianOrbits if settings.model == "keplerian" else library.EqualArmlengthOrbits
        return Trajectories(model(L=settings.arm_length), _is_ecliptic(library.__version__))
    if len(settings.files) == 3:
        time, position, epoch = read_constellation(settings.files)
        ecliptic, offset = False, 0.0
    else:
        time, position, ecliptic, offset = _read_hdf5(settings.files[0])
        epoch = f"t0 = {offset!r} s of the file"
    library = _lisaorbits()
    beyond_ends: dict[str, Any] = (
        {"ext": "extrapolate"} if _is_ecliptic(library.__version__) else {"extrapolate": True}
    )
    return Trajectories(
        library.InterpolatedOrbits(time, position, **beyond_ends), ecliptic, time[-1], epoch, offset
    )
