"""The release study's figures and tables, after Figs. 6-9 and Tables 3 and 4 of Vidano 2022."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dragfree.control.release.design import RATE
from dragfree.control.release.outcome import SCIENCE_SPANS, SETTLED, steady_windows
from dragfree.control.release.settings import Release
from dragfree.display.figures import new_figure
from dragfree.display.tables import Table
from dragfree.studies.framework import Result

_CAPTIONS = {
    "poses": "The test mass swings out after the release and is brought back to the centre. It is "
    "captured if it turns before it meets the cage.",
    "commands": "A flat stretch is an electrode at its limit. The commands should fall away once the "
    "test mass is caught.",
    "convergence": "A coordinate has settled once its curve stays below the line. Noise sets the floor.",
    "switch": "The change to high resolution, whose electrodes are far weaker. The errors should stay "
    "bounded through it, and then settle.",
    "spacecraft": "The spacecraft's attitude error should stay small while the test masses are caught, "
    "and through the switch.",
    "handover": "Science mode takes over. Errors that fall show a handover that holds; errors that grow "
    "show that its electrodes cannot hold the test mass.",
}

_COLOURS = {"published": "tab:orange", "fast": "tab:blue"}
#: The styles of the lines that mark a level, and the time of the switch.
_LEVEL: dict[str, Any] = {"color": "k", "linestyle": "--", "linewidth": 0.8}
_SWITCH: dict[str, Any] = _LEVEL | {"linestyle": ":"}
_TIME = "time from the release (s)"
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


def _legend(figure: Figure, dataset: xr.Dataset, guides: Mapping[str, Mapping[str, Any]]) -> None:
    handles = [Line2D([], [], color=_COLOURS[name], label=name) for name in dataset.controller.values]
    handles += [Line2D([], [], label=label, **style) for label, style in guides.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)


def _six_panels(
    dataset: xr.Dataset, title: str, units: tuple[str, str], time_label: str = _TIME
) -> tuple[Figure, Iterator[tuple[Axes, xr.Dataset]]]:
    """Lay out translations on the left and rotations on the right, each with its coordinate's data."""
    figure, axes = new_figure(3, 2, (10, 7.5), sharex=True)
    figure.suptitle(title)
    panels = axes.T.ravel()
    for i, (panel, name) in enumerate(zip(panels, dataset.coordinate.values)):
        panel.set(ylabel=f"{name} ({units[i // 3]})", xlabel=time_label if i % 3 == 2 else "")
        panel.margins(x=0)
    return figure, zip(panels, (dataset.sel(coordinate=name) for name in dataset.coordinate.values))


def _draw(panel: Axes, data: xr.Dataset, name: str, scale: float) -> None:
    """Draw the kept histories as lines, inside the shaded envelope of a campaign."""
    time, many = data.time.values, data.sizes["run"] > 1
    for controller in data.controller.values:
        own, colour = data.sel(controller=controller), _COLOURS[controller]
        if many:
            envelope = scale * own[f"{name}_envelope"].values
            panel.fill_between(time, -envelope, envelope, color=colour, alpha=0.18, linewidth=0)
        lines = scale * own[name].transpose("time", ...).values.reshape(len(time), -1)
        panel.plot(time, lines, color=colour, linewidth=0.4 if many else 1.0, alpha=0.6 if many else 1.0)


def _shown(dataset: xr.Dataset) -> str:
    runs, traced = dataset.sizes["run"], dataset.sizes["traced_run"]
    return f" (lines: {traced} runs; shaded: all {runs})" if runs > 1 else ""


def _capture(dataset: xr.Dataset) -> xr.Dataset:
    """Return the data until just after the last coordinate settles, or to the end of the flights."""
    if dataset.captured.all():
        return dataset.sel(time=slice(None, 1.1 * float(dataset.settling_time.max()) + 20))
    return dataset


def _poses(dataset: xr.Dataset) -> Figure:
    figure, panels = _six_panels(
        _capture(dataset), f"Test masses in their cages{_shown(dataset)}", ("mm", "mrad")
    )
    for panel, data in panels:
        _draw(panel, data, "pose", 1e3)
    _legend(figure, dataset, {})
    return figure


def _commands(dataset: xr.Dataset) -> Figure:
    dataset = dataset.isel(traced_run=slice(2))  # more bang-bang lines would hide each other
    figure, panels = _six_panels(_capture(dataset), f"Electrode commands{_shown(dataset)}", ("nN", "nN m"))
    for panel, data in panels:
        _draw(panel, data, "electrode_command", 1e9)
        for sign in (-1e9, 1e9):
            panel.axhline(sign * float(data.saturation.sel(mode="wide_range")), **_LEVEL)
    _legend(figure, dataset, {"wide-range saturation": _LEVEL})
    return figure


def _switch(dataset: xr.Dataset, switch_time: float) -> Figure:
    late = dataset.sel(time=slice(0.8 * switch_time, None))
    figure, panels = _six_panels(late, f"Steady state and the switch{_shown(dataset)}", ("µm", "µrad"))
    for panel, data in panels:
        _draw(panel, data, "pose", 1e6)
        panel.axvline(switch_time, **_SWITCH)
    _legend(figure, dataset, {"switch to high resolution": _SWITCH})
    return figure


def _convergence(dataset: xr.Dataset, switch_time: float) -> Figure:
    figure, panels = _six_panels(dataset, "Largest error of any run and test mass", ("m", "rad"))
    for (panel, data), band in zip(panels, SETTLED):
        for controller, envelope in zip(data.controller.values, data.pose_envelope.values):
            panel.plot(data.time, envelope, color=_COLOURS[controller], linewidth=1.0)
        panel.axhline(band, **_LEVEL)
        panel.axvline(switch_time, **_SWITCH)
        panel.set_yscale("log")
        panel.set_ylim(bottom=max(panel.get_ylim()[0], 1e-4 * band))
    _legend(figure, dataset, {"settled": _LEVEL, "switch to high resolution": _SWITCH})
    return figure


def _spacecraft(dataset: xr.Dataset, switch_time: float) -> Figure:
    figure, axes = new_figure(3, 1, (8, 7), sharex=True)
    figure.suptitle(f"Spacecraft attitude error{_shown(dataset)}")
    for panel, axis in zip(axes, dataset.axis.values):
        _draw(panel, dataset.sel(axis=axis), "sc_attitude", 1e6)
        panel.axvline(switch_time, **_SWITCH)
        panel.set_ylabel(f"about {axis} (µrad)")
        panel.margins(x=0)
    axes[-1].set_xlabel(_TIME)
    _legend(figure, dataset, {"switch from star tracker to DWS": _SWITCH})
    return figure


def _handover(dataset: xr.Dataset) -> Figure:
    title = "Science mode after the handover: largest error of either test mass"
    figure, panels = _six_panels(dataset, title, ("m", "rad"), "time from the handover (s)")
    for (panel, data), band in zip(panels, SETTLED):
        for controller, errors in zip(data.controller.values, data.science_error.values):
            panel.plot(data.science_time, errors.T, color=_COLOURS[controller], linewidth=0.8)
        panel.axhline(band, **_LEVEL)
        panel.set_yscale("log")
    _legend(figure, dataset, {"settled": _LEVEL})
    return figure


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


def _summary_table(dataset: xr.Dataset, one_case: bool) -> Table:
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


def _performance_table(dataset: xr.Dataset, settings: Release) -> Table:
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


def _commands_table(dataset: xr.Dataset) -> Table:
    quantities: _Quantities = {
        phase.replace("_", " "): {"paper": paper, **_by_controller(dataset.command.sel(phase=phase), 1e9)}
        for phase, paper in _PAPER_COMMANDS.items()
    }
    note = "The paper's high-resolution torques exceed the saturations of its own Table A1, which hold here."
    return _comparison("Largest commands (nN, nN m), beside Table 4 of Vidano 2022", quantities, note)


def _limits_table(dataset: xr.Dataset, one_case: bool) -> Table:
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


def _handover_table(dataset: xr.Dataset) -> Table:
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


def display(dataset: xr.Dataset, settings: Release) -> Result:
    figures = {
        "poses": _poses(dataset),
        "commands": _commands(dataset),
        "convergence": _convergence(dataset, settings.switch_time),
        "switch": _switch(dataset, settings.switch_time),
        "spacecraft": _spacecraft(dataset, settings.switch_time),
    }
    tables = [
        _summary_table(dataset, settings.initial.given),
        _performance_table(dataset, settings),
        _commands_table(dataset),
        _limits_table(dataset, settings.initial.given),
    ]
    if settings.handover.runs:
        tables.append(_handover_table(dataset))
        if np.isfinite(dataset.science_error).any():
            figures["handover"] = _handover(dataset)
    return Result(dataset, figures, tables, _CAPTIONS)
