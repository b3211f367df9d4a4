"""The figures and tables of the study formation-attitude."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dragfree.display.figures import new_figure
from dragfree.display.tables import Table
from dragfree.formation.flight import CONTROLLERS
from dragfree.formation.settings import AttitudeStudy
from dragfree.studies.formation import published
from dragfree.studies.framework import Result

_CAPTIONS = {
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

_ANGLES = ("roll", "pitch", "yaw")
_DEGREE = math.radians(1)
_SHOWN = {  # a label for each axis, the unit, and its size
    "attitude": (_ANGLES, "deg", _DEGREE),
    "angular_velocity": ([f"{angle} rate" for angle in _ANGLES], "mdeg/s", 1e-3 * _DEGREE),
    "dipole": ([f"dipole {axis}" for axis in "xyz"], "A m²", 1.0),
    "thrust": ([f"{angle} torque" for angle in _ANGLES], "mN m", 1e-3),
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


def _figures(dataset: xr.Dataset, settings: AttitudeStudy) -> dict[str, Figure]:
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
        "weak_impact_effect": _panels(_weak_effect(dataset), "Weak impact, less the same flight without it"),
        "strong_impact_attitude": _panels(
            strong.attitude, "Strong impact, with thrusters", pointing, impact_time
        ),
        "strong_impact_torque": _panels(
            strong.thrust, "Strong impact, with thrusters", thrust_limits, impact_time
        ),
    }


def _weak_effect(dataset: xr.Dataset) -> xr.DataArray:
    return dataset.attitude.sel(case="weak_impact") - dataset.attitude.sel(case="magnetic")


def _degrees(angles: xr.DataArray) -> list[float]:
    return list(np.degrees(angles.values))


def _magnetic_table(dataset: xr.Dataset) -> Table:
    rows = []
    for controller, name in CONTROLLERS.items():
        flight = dataset.sel(case="magnetic", controller=controller)
        rows.append(
            [
                name,
                *_degrees(flight.accuracy),
                published.ACCURACY[controller],
                abs(flight.dipole).max().item(),
            ]
        )
    header = ["controller", *_ANGLES, "published", "largest dipole (A m^2)"]
    return Table("Magnetorquers only: largest angles (degrees)", header, rows)


def _thruster_table(dataset: xr.Dataset, settings: AttitudeStudy) -> Table:
    rows: list[list] = [["limit", *np.degrees(settings.satellite.pointing), None, None, None, None]]
    for controller, name in CONTROLLERS.items():
        flight = dataset.sel(case="thrusters", controller=controller)
        held, firings = "yes" if flight.science_mode.all() else "NO", flight.firings.values
        by_axis, impulse = " + ".join(map(str, firings)), flight.thrust_impulse.sum().item()
        rows.append([name, *_degrees(flight.accuracy), held, firings.sum(), by_axis, impulse])
    return Table(
        f"With thrusters, over {settings.duration / 3600:.3g} h: largest angles (degrees)",
        ["controller", *_ANGLES, "held", "firings", "by axis", "impulse (N m s)"],
        rows,
        f"Published: in 24 h Lyapunov control needs {published.FEWER_FIRINGS} firings fewer than the LQR.",
    )


def _minutes(seconds: xr.DataArray) -> float | str:
    return "not back" if np.isnan(seconds) else float(seconds) / 60


def _impact_table(dataset: xr.Dataset, settings: AttitudeStudy) -> Table:
    rows: list[list] = []
    effect = abs(_weak_effect(dataset)).max("time")
    for controller, name in CONTROLLERS.items():
        rows.append([f"weak, {name}", *_degrees(effect.sel(controller=controller)), None, None, None, None])
    for controller, name in CONTROLLERS.items():
        flight = dataset.sel(variant=0, case="strong_impact", controller=controller)
        peaks = _degrees(abs(flight.attitude.sel(time=slice(settings.cases.impact_time, None))).max("time"))
        minutes = map(_minutes, (flight.variant_recovery_time, flight.variant_thrust_recovery_time))
        firings = flight.firings.values.sum()
        rows.append([f"strong, {name}", *peaks, *minutes, published.RECOVERY[controller], firings])
    return Table(
        "Impacts: largest angles (degrees)",
        ["impact", *_ANGLES, "recovery (min)", "thrust normal", "published", "firings"],
        rows,
        "Weak: the change from the same flight without it. Recovery: until science mode is back for good. "
        "The published times are until the thrust is normal.",
    )


def _variant_table(dataset: xr.Dataset) -> Table:
    rows: list[list] = []
    for variant, (controller, name) in product(range(dataset.sizes["variant"]), CONTROLLERS.items()):
        found = dataset.sel(variant=variant, controller=controller)
        law = found.variant_law.item()
        row = [law, None if law == "rate_loop" else f"{found.variant_scale.item():g}", name]
        if np.isnan(found.variant_firings):
            rows.append([*row, "too fast to fly", *[None] * 5])
            continue
        times = ("quiet_time_lost", "time_lost", "recovery_time", "thrust_recovery_time")
        row += [_degrees(found.variant_accuracy)[2], int(found.variant_firings)]
        rows.append([*row, *(_minutes(found[f"variant_{time}"]) for time in times)])
    header = ["law", "scale", "controller", "yaw (deg)", "firings"]
    return Table(
        "Thruster laws and scales: times in minutes",
        [*header, "lost", "lost, struck", "recovery", "thrust normal"],
        rows,
        "Lost: out of science mode. The last three columns are of the flight with the strong impact.",
    )


def _floquet_table(dataset: xr.Dataset) -> Table:
    rows = []
    for name in dataset.gains.values:
        chosen = dataset.sel(gains=name)
        gains = (
            " ".join(f"{g:.3g}" for g in gain.values)
            for gain in (1e4 * chosen.attitude_gain, chosen.rate_gain)
        )
        exponent, largest = chosen.floquet_exponent.item(), max(_degrees(chosen.magnetic_accuracy))
        rows.append([name.replace("_", " "), *gains, exponent, largest])
    return Table(
        "Lyapunov gains, with magnetorquers only",
        ["gains", "attitude (1e-4 N m/rad)", "rate (N m s)", "max Re ln rho", "largest angle (deg)"],
        rows,
        "rho are the Floquet multipliers over one orbit. The loop is stable if max Re ln rho is negative.",
    )


def display(dataset: xr.Dataset, settings: AttitudeStudy) -> Result:
    tables = [
        _magnetic_table(dataset),
        _thruster_table(dataset, settings),
        _impact_table(dataset, settings),
        _variant_table(dataset),
        _floquet_table(dataset),
    ]
    return Result(dataset, _figures(dataset, settings), tables, _CAPTIONS)
