"""The release study's figures, after Figs. 6-9 of Vidano 2022."""

from collections.abc import Iterator, Mapping
from typing import Final

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.typing import LineStyleType

from dragfree.control.release.outcome import SETTLED
from dragfree.control.release.settings import Release
from dragfree.display.figures import new_figure

CAPTIONS = {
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
_GUIDE: Final = "--"  # the style of a line that marks a level
_SWITCH: Final = ":"
_TIME = "time from the release (s)"


def _legend(figure: Figure, dataset: xr.Dataset, guides: Mapping[str, LineStyleType]) -> None:
    handles = [Line2D([], [], color=_COLOURS[name], label=name) for name in dataset.controller.values]
    handles += [
        Line2D([], [], label=label, color="k", linestyle=style, linewidth=0.8)
        for label, style in guides.items()
    ]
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
            panel.axhline(
                sign * float(data.saturation.sel(mode="wide_range")),
                color="k",
                linestyle=_GUIDE,
                linewidth=0.8,
            )
    _legend(figure, dataset, {"wide-range saturation": _GUIDE})
    return figure


def _switch(dataset: xr.Dataset, switch_time: float) -> Figure:
    late = dataset.sel(time=slice(0.8 * switch_time, None))
    figure, panels = _six_panels(late, f"Steady state and the switch{_shown(dataset)}", ("µm", "µrad"))
    for panel, data in panels:
        _draw(panel, data, "pose", 1e6)
        panel.axvline(switch_time, color="k", linestyle=_SWITCH, linewidth=0.8)
    _legend(figure, dataset, {"switch to high resolution": _SWITCH})
    return figure


def _convergence(dataset: xr.Dataset, switch_time: float) -> Figure:
    figure, panels = _six_panels(dataset, "Largest error of any run and test mass", ("m", "rad"))
    for (panel, data), band in zip(panels, SETTLED):
        for controller, envelope in zip(data.controller.values, data.pose_envelope.values):
            panel.plot(data.time, envelope, color=_COLOURS[controller], linewidth=1.0)
        panel.axhline(band, color="k", linestyle=_GUIDE, linewidth=0.8)
        panel.axvline(switch_time, color="k", linestyle=_SWITCH, linewidth=0.8)
        panel.set_yscale("log")
        panel.set_ylim(bottom=max(panel.get_ylim()[0], 1e-4 * band))
    _legend(figure, dataset, {"settled": _GUIDE, "switch to high resolution": _SWITCH})
    return figure


def _spacecraft(dataset: xr.Dataset, switch_time: float) -> Figure:
    figure, axes = new_figure(3, 1, (8, 7), sharex=True)
    figure.suptitle(f"Spacecraft attitude error{_shown(dataset)}")
    for panel, axis in zip(axes, dataset.axis.values):
        _draw(panel, dataset.sel(axis=axis), "sc_attitude", 1e6)
        panel.axvline(switch_time, color="k", linestyle=_SWITCH, linewidth=0.8)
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
        panel.axhline(band, color="k", linestyle=_GUIDE, linewidth=0.8)
        panel.set_yscale("log")
    _legend(figure, dataset, {"settled": _GUIDE})
    return figure


def figures(dataset: xr.Dataset, settings: Release) -> dict[str, Figure]:
    made = {
        "poses": _poses(dataset),
        "commands": _commands(dataset),
        "convergence": _convergence(dataset, settings.switch_time),
        "switch": _switch(dataset, settings.switch_time),
        "spacecraft": _spacecraft(dataset, settings.switch_time),
    }
    if settings.handover.runs and np.isfinite(dataset.science_error).any():
        made["handover"] = _handover(dataset)
    return made
