"""Processing measurements of LISA Instrument, or the TDI of other tools, into the folder of a run."""

import os
import re
import tomllib
from collections.abc import Mapping
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.constants import c

from dragfree.budget.chain import unmodelled
from dragfree.errors import LOG, InputError, blaming
from dragfree.exchange.datasets import saved
from dragfree.exchange.importing_tdi import start_on, stored_orbits, tdi_scenario, warn_if_off_model
from dragfree.exchange.instrument_limits import left_out
from dragfree.exchange.instrument_options import settings_of
from dragfree.optics.measurement_file import MeasurementFile, open_measurements
from dragfree.orbits.idle import idle_with_files
from dragfree.pipeline.destination import EXPORT_KIND
from dragfree.pipeline.results import Run
from dragfree.pipeline.runner import run
from dragfree.reading.tdi_file import contents_of
from dragfree.scenario.idle import warn_of_idle, without_idle_warnings
from dragfree.scenario.model import Scenario
from dragfree.stages.measured import measured_delays
from dragfree.tdi.combinations import all_channels

if TYPE_CHECKING:
    import xarray as xr


def _named(file: MeasurementFile, field: str) -> Path | None:
    """Return a file that the metadata name, looked for beside the measurements too."""
    if not isinstance(name := file.metadata.get(field), str) or not name or "\0" in name:
        return None
    home = Path(file.path).parent
    return next((p for p in (home / name, home / Path(name).name, Path(name)) if p.is_file()), None)


def _exported_orbits(file: MeasurementFile) -> dict[str, object]:
    """Return the orbits and the plan of the run that our own export came from, if they are still there."""
    try:
        stored = tomllib.loads(file.file.attrs["scenario"])
        if found := stored_orbits(stored):
            return found | {"lasers.plan": stored["lasers"]["plan"]}
    except (KeyError, TypeError, ValueError):
        pass
    return {}


def _orbit_settings(file: MeasurementFile, given: str | Path | None) -> dict[str, object]:
    """Return the settings of a file's orbits, which are empty if those are unknown."""
    if given is None and EXPORT_KIND in file.file.attrs and (ours := _exported_orbits(file)):
        return ours
    if (path := given or _named(file, "orbit_file")) is None:
        return {}
    return {"orbits.files": [str(path)], "start": start_on(str(path), file.number("t0"), file.path)}


def _without_orbits(file: MeasurementFile) -> dict[str, object]:
    named = file.metadata.get("orbit_file")
    lack = f"its orbit file {named!s:.200} is not there" if named else "it names no orbit file"
    if file.metadata.get("prn_ambiguity"):
        raise InputError(
            f"{file.path}: has ambiguous ranges, which need its orbits, and {lack}; give --orbits"
        )
    if named:
        LOG.warning(
            f"{file.path}: {lack}, so the arms' own motion stays in TDI as a slow drift; give --orbits"
        )
    arm = c * measured_delays(file.path, np.zeros(1)).mean()
    return {"orbits.arm_length": float(f"{arm:.4g}"), "measurements.orbits": False}


def _plan_file(file: MeasurementFile) -> str:
    if (path := _named(file, "fplan_file")) is None and (named := file.metadata.get("fplan_file")):
        LOG.warning(
            f"{file.path}: its frequency plan {named!s:.200} is not there, so a slow drift stays in TDI and "
            "the model has the default offsets; set lasers.plan_file"
        )
    return str(path or "")


def imported_scenario(
    file: str | Path, orbits: str | Path | None = None, changes: Mapping[str, object] | None = None
) -> Scenario:
    """Return the scenario that processes a file, with the instrument that its metadata describe."""
    changes = dict(changes or {})
    if contents_of(str(file)):
        return tdi_scenario(str(file), orbits, changes)
    with open_measurements(str(file)) as opened:
        settings = settings_of(opened)
        settings.update({"measurements.file": str(file), "dynamics.solver": "none"})
        if not any(key.split(".")[0] == "orbits" for key in changes):
            settings |= _orbit_settings(opened, orbits) or _without_orbits(opened)
        elif orbits is not None:
            raise InputError("orbits: are given twice, as a file and as a setting; give them once")
        else:
            settings["start"] = opened.number("t0") - opened.number("orbit_t0")
        locked = settings.get("lasers.lock", "six") != "six"
        has_orbits = bool(settings.get("measurements.orbits", True))
        if locked and has_orbits and "lasers.plan_file" not in changes:
            settings["lasers.plan_file"] = _plan_file(opened)
    keep = ["orbits", "frames"] * has_orbits + ["beatnotes", "tdi", "spectra"]
    with blaming(f"{file}: its metadata give a value that we cannot take: "):
        scenario = Scenario().replace(settings | {"output.keep": keep, "output.diagnostics": []})
        lead = scenario.clocks.furthest(2 * scenario.duration)
        scenario = scenario.replace({"dynamics.warmup": scenario.dynamics.warmup + 128 * (lead // 48)})
    scenario = scenario.replace(changes)
    with open_measurements(str(file)) as opened:
        for warning in left_out(opened, scenario):
            LOG.warning(f"{file}: {warning}.")
    channels = all_channels(scenario.tdi)
    if unknown := [*compress(channels, unmodelled(scenario, tuple(channels.values())))]:
        LOG.warning(
            f"{file}: the model spectrum of {', '.join(unknown)} is NaN. It would need the file's jitter, "
            "or the errors of its time correlations."
        )
    return scenario


def import_measurements(
    file: "str | Path | xr.Dataset",
    out: str | Path | None = None,
    *,
    orbits: str | Path | None = None,
    changes: Mapping[str, object] | None = None,
    **options: Any,
) -> Run:
    """Make a run of measurements or TDI from elsewhere, in the folder ``out`` or in memory.

    What a file of TDI leaves open, such as its generation, unit and orbits, must be stated in ``changes``.
    The error lists it.

    Args:
        file: An HDF5 file: measurements of LISA Instrument 2.3 (docs/do/lisa-instrument.md), or Mojito L1,
            a data challenge's ``obs/tdi`` or six etas (docs/do/exchange.md). Or else an xarray Dataset of X,
            Y and Z, or of the etas, against ``time``.
        out: The folder for the results. With none they are held in memory.
        orbits: The orbit file that they were made on, if it is not where their metadata say.
        changes: Settings by dotted key, such as ``{"tdi.clock_correction": False}``.
        options: Any further keywords of ``run``, such as ``workers``.

    Returns:
        A ``Run``, as for a simulation.

    Raises:
        InputError: The file, its orbits or a setting is unfit.
    """
    if not isinstance(file, str | os.PathLike):
        with saved(file, out) as path:
            done = import_measurements(path, out, orbits=orbits, changes=changes, **options)
        if out is None:
            return done
        done.close()
        return Run(out)  # on the folder's own copy
    scenario = imported_scenario(os.fspath(file), orbits, changes)

    def idle_changes() -> dict[str, str]:
        """Return the user's changes that have no effect. The metadata give many values that nobody chose."""
        typed = tuple(".".join(re.split(r"[.[]", key)[:2]) for key in changes or ())
        return {key: reason for key, reason in idle_with_files([scenario]).items() if key.startswith(typed)}

    warn_of_idle(scenario, idle_changes)
    with without_idle_warnings():
        done = run(scenario, out, **options)
    if scenario.measurements.holds_tdi:
        warn_if_off_model(done)
    return done
