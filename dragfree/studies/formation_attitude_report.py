"""The figures and tables of the study formation-attitude."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dragfree.formation.flight import CONTROLLERS
from dragfree.reporting.figures import new_figure
from dragfree.reporting.tables import Table
from dragfree.scenario.formation import AttitudeStudy

# Pan and Meng 2023: Fig. 4 in degrees, and Fig. 13 in minutes.
PUBLISHED_ACCURACY = {"lyapunov": 1.5, "lqr": 6.0}
PUBLISHED_RECOVERY = {"lyapunov": 25, "lqr": 48}
_ANGLES = ("roll", "pitch", "yaw")
_DEGREE = math.radians(1)
_SHOWN = {  # a label for each axis, the unit, and its size
    "attitude": (_ANGLES, "deg", _DEGREE),
    "angular_velocity": ([f"{angle} rate" for angle in _ANGLES], "mdeg/s", 1e-3 * _DEGREE),
    "dipole": ([f"dipole {axis}" for axis in "xyz"], "A m²", 1.0),
    "thrust": ([f"{angle} torque" for angle in _ANGLES], "mN m", 1e-3),
}
_AROUND_IMPACT = (-600.0, 1800.0)  # s


def _panels(
    series: xr.DataArray, title: str, limits: Sequence[float] = (), since: float | None = None
) -> Figure:
    """A row for each axis and a column for each controller; in minutes if ``since`` an impact."""
    figure, panels = new_figure(3, 2, (11, 6.5), sharex=True, sharey="row")
    labels, unit, size = _SHOWN[str(series.name)]
    time = series.time.values / 3600 if since is None else (series.time.values - since) / 60
    for column, (controller, name) in zip(panels.T, CONTROLLERS.items()):
        for axis, axes in enumerate(column):
            axes.plot(
                time, series.sel(controller=controller)[:, axis] / size, color=f"C{axis}", linewidth=0.7
            )
            for limit in limits[axis : axis + 1]:
                axes.hlines([-limit / size, limit / size], time[0], time[-1], "k", "--", linewidth=0.8)
            axes.margins(x=0)
        column[0].set_title(name)
        column[-1].set_xlabel("time (h)" if since is None else "time since the impact (min)")
    for axes, label in zip(panels[:, 0], labels):
        axes.set_ylabel(f"{label} ({unit})")
    figure.suptitle(title + " (dashed: limits)" * bool(limits))
    return figure


def _weak_effect(dataset: xr.Dataset) -> xr.DataArray:
    return dataset.attitude.sel(case="weak_impact") - dataset.attitude.sel(case="magnetic")


def figures(dataset: xr.Dataset, settings: AttitudeStudy) -> dict[str, Figure]:
    magnetic, assisted = dataset.sel(case="magnetic"), dataset.sel(case="thrusters")
    struck, pointing = settings.cases.impact_time, settings.satellite.pointing
    thrust_limits = [settings.thrusters.limit] * 3
    strong = dataset.sel(case="strong_impact", time=slice(*np.add(struck, _AROUND_IMPACT)))
    return {
        "magnetic_attitude": _panels(magnetic.attitude, "Magnetorquers only"),
        "magnetic_dipole": _panels(magnetic.dipole, "Magnetorquers only"),
        "thruster_attitude": _panels(assisted.attitude, "With thrusters", pointing),
        "thruster_rate": _panels(assisted.angular_velocity, "With thrusters"),
        "thruster_torque": _panels(assisted.thrust, "With thrusters", thrust_limits),
        "weak_impact_attitude": _panels(
            dataset.attitude.sel(case="weak_impact"),
            f"Weak impact at {struck / 3600:.3g} h, magnetorquers only",
        ),
        "weak_impact_effect": _panels(_weak_effect(dataset), "Weak impact, less the same flight without it"),
        "strong_impact_attitude": _panels(strong.attitude, "Strong impact, with thrusters", pointing, struck),
        "strong_impact_torque": _panels(
            strong.thrust, "Strong impact, with thrusters", thrust_limits, struck
        ),
    }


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
                PUBLISHED_ACCURACY[controller],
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
        "Published: in 24 h the Lyapunov controller needs 26 firings fewer than the LQR.",
    )


def _minutes_to_recover(flight: xr.Dataset, struck: float) -> float | str:
    outside = flight.time.values[~flight.science_mode.values]
    if len(outside) and outside[-1] == flight.time[-1]:
        return "not back"
    return (np.max(outside, initial=struck) - struck) / 60


def _impact_table(dataset: xr.Dataset, settings: AttitudeStudy) -> Table:
    rows: list[list] = []
    struck = settings.cases.impact_time
    effect = abs(_weak_effect(dataset)).max("time")
    for controller, name in CONTROLLERS.items():
        rows.append([f"weak, {name}", *_degrees(effect.sel(controller=controller)), None, None, None])
    for controller, name in CONTROLLERS.items():
        flight = dataset.sel(case="strong_impact", controller=controller)
        peaks = _degrees(abs(flight.attitude.sel(time=slice(struck, None))).max("time"))
        minutes, firings = _minutes_to_recover(flight, struck), flight.firings.values.sum()
        rows.append([f"strong, {name}", *peaks, minutes, PUBLISHED_RECOVERY[controller], firings])
    return Table(
        "Impacts: largest angles (degrees)",
        ["impact", *_ANGLES, "recovery (min)", "published", "firings"],
        rows,
        "Weak: the change from the same flight without it. Recovery: until science mode is back for good; "
        "the published times are until the thrust looks normal.",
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


def tables(dataset: xr.Dataset, settings: AttitudeStudy) -> list[Table]:
    return [
        _magnetic_table(dataset),
        _thruster_table(dataset, settings),
        _impact_table(dataset, settings),
        _floquet_table(dataset),
    ]
