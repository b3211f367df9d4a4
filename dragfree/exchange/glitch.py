"""An impact's signature as a glitch file for LISA Instrument.

The file holds only what TDI keeps of the impact, and no delay, so it is right on any orbits. The
spacecraft's own motion is left out: it would cancel only with this run's light travel times. With v_T
the velocity of the test mass, and r and s the rates of path length from tilt on receiving and sending,

    tm_ij = v_T,ij        readout_tmi_ij = 2 s_ij / lambda        readout_isi_ij = (s_ij - r_ij) / lambda

since TDI takes half of each TMI from the ISI at both ends of the arm, the far one after its delay. The
TMI's cross-talk is added to readout_tmi.
"""

import math
from pathlib import Path

import h5py
import numpy as np

from dragfree.constellation import MOSAS, TELEMETRY_RATE
from dragfree.errors import InputError
from dragfree.events.impacts import Impacts
from dragfree.events.schedule import schedule
from dragfree.events.tables import select
from dragfree.exchange.exports import Export, clock_at_zero
from dragfree.numerics.interpolation import REACH
from dragfree.optics.beatnotes import WAVELENGTH, has_ttl, path_rates, ttl_drift_of, ttl_of
from dragfree.optics.glitch_file import TIME_FRAME, proper_time
from dragfree.optics.sensor import tmi_of_crosstalk
from dragfree.orbits.sources import file_clocks
from dragfree.pipeline.destination import hdf5_destination, hdf5_of_kind
from dragfree.reading.files import open_hdf5
from dragfree.scenario.model import Scenario
from dragfree.signatures.templates import window_around
from dragfree.spacecraft.couplings import tmi_crosstalk
from dragfree.stages.channels import POSES

#: The release of LISA Glitch whose layout is written.
_LAYOUT_VERSION = "2.0.0"
_LEAD = 50.0  # s before the impact
#: s of flight after the impact: ten periods of the suspension loops, which are the slowest by default.
FLOWN = 1e4
_LONGEST = 1e9  # s


def _chosen(scenario: Scenario, number: int) -> Impacts:
    impacts = schedule(scenario)
    if not 0 <= number < len(impacts.time):
        raise InputError(f"impact {number}: the run has {len(impacts.time)} impacts, counted from 0")
    return select(impacts, slice(number, number + 1))


def signature(scenario: Scenario, impact: Impacts) -> tuple[float, dict[str, np.ndarray]]:
    """Return the time of the first sample, and the series as (mosa, sample) by their point of injection."""
    window = window_around(scenario, float(impact.time[0]), _LEAD, FLOWN)
    motion = window.motion(impact)
    if motion.read("pointing_lost").any():
        raise InputError(
            f"the impact at {impact.time[0]:g} s breaks a link, and a glitch file cannot hold a gap; "
            "export the measurements"
        )
    series = {"tm": (motion.read("housing_velocity") + motion.read("tm_velocity")).T}
    wide, readouts = (-REACH, motion.clock.size + REACH), {}
    if has_ttl(scenario):
        ttl, drift = ttl_of(scenario, float(window.time[0])), ttl_drift_of(scenario)
        receiving, sending = path_rates(motion.read("mosa_pointing", wide), ttl, drift) / WAVELENGTH
        readouts = {"isi": sending - receiving, "tmi": 2 * sending}
    if (crosstalk := tmi_crosstalk(scenario)).any():
        misread = tmi_of_crosstalk(crosstalk, *(motion.read(name, wide) for name in POSES)).T
        readouts["tmi"] = readouts.get("tmi", 0.0) + misread
    series |= {f"readout_{name}_{beam}": readouts[name] for beam in ("carrier", "usb") for name in readouts}
    return float(window.time[0]), series


def _proper_ahead(scenario: Scenario, impact: Impacts, since_start: bool) -> float:
    """Return how far the struck spacecraft's proper time is ahead at the impact, or what the run added."""
    proper, spacecraft = proper_time(scenario, file_clocks(scenario.orbits)[0]), int(impact.spacecraft[0])
    return float(proper.ahead(spacecraft, impact.time[0]) - since_start * proper.ahead(spacecraft, 0.0))


def _is_untouched_export(path: Path) -> bool:
    """Return whether a file is an earlier export, to which LISA Glitch has added nothing."""
    if not hdf5_of_kind("glitch")(path):
        return False
    with open_hdf5(path) as file:
        return all("units" in each.attrs and "inj1_t_inj" not in each.attrs for each in file.values())


def _write_held(file: h5py.File, name: str, values: np.ndarray, size: int, time: float) -> None:
    """Write a series that keeps its last value past its flight, since a drop would be a second glitch.

    That value is the dataset's fill value, so it takes no room.
    """
    dataset = file.create_dataset(name, (size,), float, chunks=(8192,), fillvalue=values[-1])
    dataset[: len(values)] = values
    dataset.attrs["units"] = "m/s" if name.startswith("tm") else "Hz"
    dataset.attrs.update(injection_count=1, inj0_generator="dragfree", inj0_inj_point=name, inj0_t_inj=time)


def export_glitch(
    dir: str | Path, file: str | Path, impact: int, *, t0: float | None = None, length: float | None = None
) -> None:
    """Write the noise-free signature of one of a run's impacts, for ``Instrument(glitches=file)``.

    Impacts count from 0, in order of time. The file's clock is the spacecraft's proper time, by default
    as LISA Orbits counts it. ``t0`` is what it reads at time 0 of the run.
    The file lasts ``length`` s past the impact; by default, past the run.
    """
    run = Export(dir, "glitch")
    folder, scenario = run.folder, run.scenario
    chosen, origin = _chosen(scenario, impact), clock_at_zero(folder, scenario, t0)
    origin += _proper_ahead(scenario, chosen, since_start=t0 is not None)
    if length is None:
        length = max(scenario.duration - chosen.time[0], FLOWN)
    if not FLOWN <= length <= _LONGEST:
        raise InputError(f"length: must be from {FLOWN:g} to {_LONGEST:g} s, not {length!r}")
    size = math.ceil((length + 2 * _LEAD) * TELEMETRY_RATE)
    with hdf5_destination(Path(file), _is_untouched_export) as out:
        first, series = signature(scenario, chosen)
        out.attrs.update(run.header(origin + first, size), version=_LAYOUT_VERSION)
        out.attrs[TIME_FRAME] = "proper time of the spacecraft"
        out.attrs.update({f"impact_{name}": column[0] for name, column in chosen._asdict().items()})
        for point, rows in series.items():
            for mosa, values in zip(MOSAS, rows):
                if values.any():
                    _write_held(out, f"{point}_{mosa}", values, size, origin + chosen.time[0])
