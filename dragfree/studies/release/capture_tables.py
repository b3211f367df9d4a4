"""The release study's tables, beside Tables 3 and 4 of Vidano 2022."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from dragfree.control.release.design import RATE
from dragfree.control.release.outcome import SCIENCE_SPANS, steady_windows
from dragfree.control.release.settings import Release
from dragfree.display.tables import Table

COORDINATES = ("x", "y", "z", "roll", "pitch", "yaw")

# Tables 3 and 4, in the units that are printed here.
_PAPER_SETTLING = (200, 200, 400, 200, 150, 200)
_PAPER_OVERSHOOT = (1.1, 1.1, 1.4, 21, 17, 25)
_PAPER_ERRORS = {"wide_range": (1.5, 3, 2, 4, 4, 4), "high_resolution": (0.4, 0.4, 0.3, 1, 1.5, 0.8)}
_PAPER_COMMANDS = {
    "capture": (998, 1056, 595, 11, 16, 9),
    "wide_range": (50, 70, 60, 1.5, 3, 3),
    "high_resolution": (4, 4, 2, 0.1, 0.2, 0.2),
}
#: For each quantity, the six values of each source.
_Quantities = dict[str, dict[str, Iterable[float]]]


def _by_controller(values: xr.DataArray, scale: float = 1.0) -> dict[str, np.ndarray]:
    """Return the largest over the runs that have a value."""
    if "run" in values.dims:
        values = values.reduce(np.fmax.reduce, "run")
    return dict(zip(values.controller.values, scale * values.values))


def _comparison(title: str, quantities: _Quantities, note: str) -> Table:
    rows = [
        [f"{quantity}: {source}", *values]
        for quantity, sources in quantities.items()
        for source, values in sources.items()
    ]
    return Table(title, ["", *COORDINATES], rows, note)


def _summary(dataset: xr.Dataset, one_case: bool) -> Table:
    each = [dataset.sel(controller=name) for name in dataset.controller.values]
    rows = {
        "runs": [own.sizes["run"] for own in each],
        "captured": [int(own.captured.sum()) for own in each],
        "survived the switch": [int(own.survived_switch.sum()) for own in each],
        "met the cage": [int(own.escape_time.notnull().sum()) for own in each],
        "first met it at (s)": [np.fmin.reduce(own.escape_time.values) for own in each],
        "runs with an infeasible problem": [int((own.infeasible > 0).sum()) for own in each],
        "largest command / saturation": [f"{float(own.largest_command.max()):.6f}" for own in each],
    }
    for mode, sensor in (("wide_range", "star tracker"), ("high_resolution", "DWS")):
        errors = [np.fmax.reduce(own.sc_attitude_error.sel(mode=mode).values, axis=None) for own in each]
        rows[f"spacecraft on the {sensor} (urad)"] = [1e6 * error for error in errors]
    note = (
        "An infeasible problem is met with full authority against the point where the test mass could stop."
    )
    title = "Outcome of the given case" if one_case else "Outcome of the campaign"
    return Table(title, ["", *dataset.controller.values], [[name, *row] for name, row in rows.items()], note)


def _performance(dataset: xr.Dataset, settings: Release) -> Table:
    quantities: _Quantities = {
        "settling (s)": {"paper": _PAPER_SETTLING, **_by_controller(dataset.settling_time)},
        "overshoot (mm, mrad)": {"paper": _PAPER_OVERSHOOT, **_by_controller(dataset.overshoot, 1e3)},
    }
    for mode, paper in _PAPER_ERRORS.items():
        errors = _by_controller(dataset.steady_error.sel(mode=mode), 1e6)
        quantities[f"{mode.replace('_', ' ')} (um, urad)"] = {"paper": paper, **errors}
    windows = steady_windows(round(settings.switch_time * RATE), round(settings.duration * RATE))
    spans = " and ".join(f"{window.start / RATE:g}-{window.stop / RATE:g} s" for window in windows)
    note = f"The largest over runs and test masses; the steady errors are those of {spans}."
    if not dataset.captured.all():
        note += " Not every run was captured: a settling time counts only where there is one."
    return _comparison("Output performance, beside Table 3 of Vidano 2022", quantities, note)


def _commands(dataset: xr.Dataset) -> Table:
    quantities: _Quantities = {
        phase.replace("_", " "): {"paper": paper, **_by_controller(dataset.command.sel(phase=phase), 1e9)}
        for phase, paper in _PAPER_COMMANDS.items()
    }
    note = "The paper's high-resolution torques exceed the saturations of its own Table A1, which hold here."
    return _comparison("Largest commands (nN, nN m), beside Table 4 of Vidano 2022", quantities, note)


def _limits(dataset: xr.Dataset, one_case: bool) -> Table:
    prefix = "" if one_case else "corner_"
    times, least = _by_controller(dataset[f"{prefix}settling_time"]), dataset.least_settling_time.values
    quantities: _Quantities = {
        "settling (s)": {"limit": least, **times},
        "settling / limit": {name: time / np.where(least > 0, least, np.nan) for name, time in times.items()},
        "overshoot (mm, mrad)": {
            "limit": 1e3 * dataset.least_overshoot.values,
            **_by_controller(dataset[f"{prefix}overshoot"], 1e3),
        },
    }
    title = "The case" if one_case else "The worst corner, with no noise,"
    note = "A limit is that of one undisturbed axis, brought to rest at the very centre by bang-bang control."
    return _comparison(f"{title} beside the physical limits", quantities, note)


def _handover(dataset: xr.Dataset) -> Table:
    rows = []
    for name in dataset.controller.values:
        own = dataset.sel(controller=name)
        settled = own.science_settled.values
        last = own.science_error.values[settled, -SCIENCE_SPANS // 4 :].reshape(-1, 6)
        counts = own.science_demand.notnull().sum(), settled.sum(), (own.science_demand > 1).sum()
        rows.append([name, *map(int, counts), *(1e6 * np.fmax.reduce(last, initial=np.nan))])
    note = (
        "Errors (um, urad) are the largest in the last quarter of the runs that settled. Science mode never "
        "pushes along x, so a run is overloaded if the x disturbances take a y electrode past its saturation."
    )
    return Table(
        "Handover to science mode", ["", "handed", "settled", "overloaded", *COORDINATES], rows, note
    )


def tables(dataset: xr.Dataset, settings: Release) -> list[Table]:
    one_case = settings.initial.given
    made = [
        _summary(dataset, one_case),
        _performance(dataset, settings),
        _commands(dataset),
        _limits(dataset, one_case),
    ]
    return made + ([_handover(dataset)] if settings.handover.runs else [])
