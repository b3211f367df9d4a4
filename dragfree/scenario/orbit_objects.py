"""The settings that stand for an ``Orbits`` object of lisaorbits.

A scenario is text, and opening one runs no code. So an object that is no built-in model is sampled once,
into a file in the layout of LISA Orbits, which a run copies into its folder like any other input.
"""

import hashlib
import math
import os
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import h5py
import lisaorbits
import numpy as np
from scipy.constants import Julian_year, au, c
from scipy.interpolate import make_interp_spline

from dragfree.constellation import LONGEST_ARM, MOSAS
from dragfree.errors import LOG, InputError
from dragfree.reading.files import atomic, cause

_MODELS = {lisaorbits.KeplerianOrbits: "keplerian", lisaorbits.EqualArmlengthOrbits: "equal-arm"}
_SPAN = 5e8  # s, of an object that has no end of its own
_FIRST_STEP, _FINEST_STEP = 1e5, 250.0  # s
_MOST_ROWS = 150_000  # 18 MB, which a folder still keeps
_TOLERANCE = 0.03  # m, of positions and light paths halfway between the rows
_NEAREST_TO_SUN = 0.1 * au


class _Samples(NamedTuple):
    step: float
    position: np.ndarray  # (row, spacecraft, axis)
    delay: np.ndarray  # (row, link)

    def error(self) -> float:
        """Return by how much, in m, a quintic through the even rows misses the odd ones."""
        rows = np.hstack([self.position.reshape(-1, 9), c * self.delay])
        index = np.arange(len(rows))
        return float(np.abs(make_interp_spline(index[::2], rows[::2], 5)(index[1::2]) - rows[1::2]).max())


def _built_in(orbits: lisaorbits.Orbits) -> dict[str, object] | None:
    """Return the settings of the model that an object is, if it has the defaults in all but its arms."""
    if not isinstance(orbits, lisaorbits.KeplerianOrbits | lisaorbits.EqualArmlengthOrbits):
        return None
    if type(orbits) not in _MODELS:  # a subclass may compute anything
        return None
    default = vars(type(orbits)(L=orbits.L))
    if not all(np.array_equal(value, default.get(name, ())) for name, value in vars(orbits).items()):
        return None
    return {"model": _MODELS[type(orbits)], "arm_length": orbits.L}


def _evaluate(orbits: lisaorbits.Orbits, first: float, last: float, steps: int) -> _Samples:
    time = np.linspace(first, last, steps + 1)
    # Light that arrives at the first row may have left before the object begins.
    arrival = np.maximum(time, first + min(LONGEST_ARM, (time[1] - first) / 2))
    try:
        position = np.array(orbits.compute_position(time, np.array([1, 2, 3])), float)
        delay = np.array(orbits.compute_ltt(arrival, np.array([*map(int, MOSAS)])), float)
        if (position.shape, delay.shape) != ((len(time), 3, 3), (len(time), 6)):
            raise ValueError(f"the positions have the shape {position.shape}")
        if not (np.isfinite(position).all() and np.isfinite(delay).all()):
            raise ValueError("some are not finite")
    except (ValueError, IndexError, NotImplementedError) as error:
        raise InputError(
            f"{type(orbits).__name__} gives no positions and light travel times from {first:.10g} to "
            f"{last:.10g} s ({error!s:.100}); give orbits that end sooner as InterpolatedOrbits"
        ) from error
    delay[0] = make_interp_spline(arrival[:8], delay[:8], 5)(first)
    return _Samples((last - first) / steps, position, delay)


def _sample(orbits: lisaorbits.Orbits) -> tuple[float, _Samples]:
    """Return the first epoch, and rows whose step was halved until they follow the object."""
    if isinstance(orbits, lisaorbits.InterpolatedOrbits):
        first, last, bounded = float(orbits.t_interp[0]), float(orbits.t_interp[-1]), True
    else:
        first, last, bounded = orbits.t_init, orbits.t_init + _SPAN, False
    steps = max(math.ceil((last - first) / _FIRST_STEP), 8)
    while True:
        samples = _evaluate(orbits, first, last, 2 * steps)
        if (error := samples.error()) < _TOLERANCE:
            return first, samples
        crowded = 4 * steps > _MOST_ROWS
        if samples.step < 2 * _FINEST_STEP or (crowded and (bounded or last - first < 2 * Julian_year)):
            LOG.warning(
                f"orbits: {type(orbits).__name__} is not smooth; its samples, {samples.step:.0f} s apart, "
                f"may miss it by {error:.2g} m"
            )
            return first, samples
        if crowded:
            last = (first + last) / 2
        else:
            steps *= 2


def _away_from_the_sun(orbits: lisaorbits.Orbits, position: np.ndarray) -> np.ndarray:
    """Return the positions, moved if they rest about the origin, where sunlight would blow them away."""
    if np.linalg.norm(position[0].mean(axis=0)) > _NEAREST_TO_SUN:
        return position
    if np.ptp(position, axis=0).any():
        raise InputError(f"{type(orbits).__name__} lies within 0.1 au of the origin, which must be the Sun")
    LOG.warning(
        f"orbits: {type(orbits).__name__} rests about the origin, where the Sun is, so it is moved by 1 au "
        "along its normal. Its arms and light travel times stay"
    )
    normal = np.cross(*(position[0, 1:] - position[0, 0]))
    return position + au * normal / (np.linalg.norm(normal) or 1.0)


def _folder() -> Path:
    """Return the user's cache, which the workers of a cluster usually share, or else a temporary folder."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "dragfree", "orbits")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="dragfree-"))
    return folder


def settings_of(orbits: lisaorbits.Orbits) -> dict[str, object]:
    """Return the keys of the section ``orbits`` that give an object's positions and light travel times."""
    if model := _built_in(orbits):
        return model
    first, samples = _sample(orbits)
    # The version tells the axes. ResampledOrbits keeps those of the file that it read.
    version = str(getattr(orbits, "original_attrs", {}).get("version", lisaorbits.__version__))
    name = re.sub(r"\W", "", type(orbits).__name__, flags=re.ASCII)[:60]
    attrs = {"t0": first, "dt": samples.step, "version": version, "generator": name}
    datasets = {"tcb/x": _away_from_the_sun(orbits, samples.position), "light_travel_time": samples.delay}
    content = hashlib.sha256(repr(attrs).encode() + b"".join(each.tobytes() for each in datasets.values()))
    try:
        path = _folder() / f"{name}-{content.hexdigest()[:16]}.h5"
        if not path.is_file():
            with atomic(path) as draft, h5py.File(draft, "w") as file:
                file.attrs.update(attrs)
                file.update(datasets)
    except OSError as error:
        raise InputError(f"the samples of {name} cannot be saved: {cause(error)}") from None
    return {"files": [str(path)]}
