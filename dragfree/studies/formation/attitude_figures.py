"""The figures of the study formation-attitude."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dragfree.display.figures import new_figure
from dragfree.formation.flight import CONTROLLERS
from dragfree.formation.settings import AttitudeStudy
from dragfree.studies.formation.attitude_tables import ANGLES, weak_effect

CAPTIONS = {
    "magnetic_attitude": "Magnetorquers give no torque about the field, so the errors swing with the "
    "orbit. Compare their size between the controllers.",
    "magnetic_dipole": "The dipoles of those flights. A flat top is a magnetorquer at its limit.",
    "thruster_attitude": "With thrusters, the errors should stay between the dashed pointing limits.",
    "thruster_rate": "The rates of those flights. Each sharp step is a firing.",
    "thruster_torque": "Each spike is a firing. Fewer and smaller ones use less propellant.",
    "weak_impact_attitude": "A weak impact is hard to tell from the ordinary swing of the errors.",
    "weak_impact_effect": "Less the same flight without it, the impact's own effect is left: see how "
    "large it grows, and how it dies away.",
    "strong_impact_attitude": "See whether the impact throws the attitude past the dashed limits, and "
    "how long each controller takes to bring it back.",
    "strong_impact_torque": "The thrusters' answer to that impact. On the dashed line they saturate.",
}

_DEGREE = math.radians(1)
_SHOWN = {  # a label for each axis, the unit, and its size
    "attitude": (ANGLES, "deg", _DEGREE),
    "angular_velocity": ([f"{angle} rate" for angle in ANGLES], "mdeg/s", 1e-3 * _DEGREE),
    "dipole": ([f"dipole {axis}" for axis in "xyz"], "A m²", 1.0),
    "thrust": ([f"{angle} torque" for angle in ANGLES], "mN m", 1e-3),
}
_AROUND_IMPACT = (-600.0, 1800.0)  # s
_COLUMNS = 1000  # more than a panel has pixels


def _extremes(values: np.ndarray) -> np.ndarray:
    """Return the indices of each column's least and largest value, which draw as the whole series does."""
    width = max(len(values) // _COLUMNS, 1)
    starts = np.arange(0, len(values) - width + 1, width)
    columns, rest = values[: starts[-1] + width].reshape(-1, width), np.arange(starts[-1], len(values))
    return np.unique([0, *(starts + columns.argmin(axis=1)), *(starts + columns.argmax(axis=1)), *rest])


def _panels(
    series: xr.DataArray, title: str, limits: Sequence[float] = (), since: float | None = None
) -> Figure:
    """Draw a row for each axis and a column for each controller; in minutes if ``since`` an impact."""
    figure, panels = new_figure(3, 2, (11, 6.5), sharex=True, sharey="row")
    labels, unit, size = _SHOWN[str(series.name)]
    time = series.time.values / 3600 if since is None else (series.time.values - since) / 60
    for column, (controller, name) in zip(panels.T, CONTROLLERS.items()):
        for axis, axes in enumerate(column):
            values = series.sel(controller=controller).values[:, axis] / size
            shown = _extremes(values)
            axes.plot(time[shown], values[shown], color=f"C{axis}", linewidth=0.7)
            for limit in limits[axis : axis + 1]:
                axes.hlines([-limit / size, limit / size], time[0], time[-1], "k", "--", linewidth=0.8)
            axes.margins(x=0)
        column[0].set_title(name)
        column[-1].set_xlabel("time (h)" if since is None else "time since the impact (min)")
    for axes, label in zip(panels[:, 0], labels):
        axes.set_ylabel(f"{label} ({unit})")
    figure.suptitle(title + " (dashed: limits)" * bool(limits))
    return figure


def figures(dataset: xr.Dataset, settings: AttitudeStudy) -> dict[str, Figure]:
    magnetic, assisted = dataset.sel(case="magnetic"), dataset.sel(case="thrusters")
    impact_time, pointing = settings.cases.impact_time, settings.satellite.pointing
    thrust_limits = [settings.thrusters.limit] * 3
    strong = dataset.sel(case="strong_impact", time=slice(*np.add(impact_time, _AROUND_IMPACT)))
    return {
        "magnetic_attitude": _panels(magnetic.attitude, "Magnetorquers only"),
        "magnetic_dipole": _panels(magnetic.dipole, "Magnetorquers only"),
        "thruster_attitude": _panels(assisted.attitude, "With thrusters", pointing),
        "thruster_rate": _panels(assisted.angular_velocity, "With thrusters"),
        "thruster_torque": _panels(assisted.thrust, "With thrusters", thrust_limits),
        "weak_impact_attitude": _panels(
            dataset.attitude.sel(case="weak_impact"),
            f"Weak impact at {impact_time / 3600:.3g} h, magnetorquers only",
        ),
        "weak_impact_effect": _panels(weak_effect(dataset), "Weak impact, less the same flight without it"),
        "strong_impact_attitude": _panels(
            strong.attitude, "Strong impact, with thrusters", pointing, impact_time
        ),
        "strong_impact_torque": _panels(
            strong.thrust, "Strong impact, with thrusters", thrust_limits, impact_time
        ),
    }
