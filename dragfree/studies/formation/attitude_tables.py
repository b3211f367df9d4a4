"""The tables of the study formation-attitude."""

from itertools import product

import numpy as np
import xarray as xr

from dragfree.display.tables import Table
from dragfree.formation.flight import CONTROLLERS
from dragfree.formation.settings import AttitudeStudy
from dragfree.studies.formation import published

ANGLES = ("roll", "pitch", "yaw")


def weak_effect(dataset: xr.Dataset) -> xr.DataArray:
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
    header = ["controller", *ANGLES, "published", "largest dipole (A m^2)"]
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
        ["controller", *ANGLES, "held", "firings", "by axis", "impulse (N m s)"],
        rows,
        f"Published: in 24 h Lyapunov control needs {published.FEWER_FIRINGS} firings fewer than the LQR.",
    )


def _minutes(seconds: xr.DataArray) -> float | str:
    return "not back" if np.isnan(seconds) else float(seconds) / 60


def _impact_table(dataset: xr.Dataset, settings: AttitudeStudy) -> Table:
    rows: list[list] = []
    effect = abs(weak_effect(dataset)).max("time")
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
        ["impact", *ANGLES, "recovery (min)", "thrust normal", "published", "firings"],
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


def tables(dataset: xr.Dataset, settings: AttitudeStudy) -> list[Table]:
    return [
        _magnetic_table(dataset),
        _thruster_table(dataset, settings),
        _impact_table(dataset, settings),
        _variant_table(dataset),
        _floquet_table(dataset),
    ]
