"""Impacts reconstructed from a run's telemetry: the dataset, the catalogue and the figure."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from dragfree.constellation import AXES, SPACECRAFT
from dragfree.display.figures import new_figure, png
from dragfree.display.tables import Table
from dragfree.errors import InputError
from dragfree.events.catalogue import COLUMNS
from dragfree.ground.downlink import downlink, require_positive
from dragfree.ground.impacts.balance import SENSORS
from dragfree.ground.impacts.scan import LOWEST_THRESHOLD, THRESHOLD, Findings, find_impacts
from dragfree.pipeline.results import Run, StoredRun
from dragfree.pipeline.schedule.executor import Executor
from dragfree.products import PRODUCTS
from dragfree.reading.spreadsheets import write_table
from dragfree.reading.variables import described

if TYPE_CHECKING:
    from distributed import Client

CATALOGUE, FIGURE = PRODUCTS["impacts"].files
_COMPONENTS = tuple(COLUMNS)[2:]
_LISTED = 20


def line_of_impact(wrench: np.ndarray, covariance: np.ndarray) -> dict[str, np.ndarray]:
    """Return the direction and the point nearest the centre of mass of (impact, 6) wrenches, with errors."""
    p, h = wrench[:, :3], wrench[:, 3:]
    size = np.linalg.norm(p, axis=1, keepdims=True)
    direction, point = p / size, np.cross(p, h) / size**2
    # Slopes as (impact, component of the wrench, component of the result).
    unit, along, size = np.eye(3), direction[:, :, None], size[:, :, None]
    slopes = {
        "direction": np.hstack([(unit - along * direction[:, None]) / size, np.zeros((len(p), 3, 3))]),
        "point": np.hstack(
            [
                np.cross(unit, h[:, None]) / size**2 - 2 * along * point[:, None] / size,
                np.cross(p[:, None], unit) / size**2,
            ]
        ),
    }
    errors = {f"{n}_error": np.sqrt(np.abs(np.sum(s * (covariance @ s), axis=1))) for n, s in slopes.items()}
    return {"direction": direction, "point": point, **errors}


def _dataset(findings: Findings, duration: float) -> xr.Dataset:
    def column(name: str, dtype: type = float) -> np.ndarray:
        return np.array([getattr(row, name) for row in findings.detections], dtype)

    wrench, covariance = column("wrench").reshape(-1, 6), column("covariance").reshape(-1, 6, 6)
    spread = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
    line, time = line_of_impact(wrench, covariance), np.clip(column("time"), 0, duration - 1e-6)
    estimates = {
        "time": (time, column("time_error"), "s", "start of the pulse"),
        "momentum": (wrench[:, :3], spread[:, :3], "N s", "momentum, body frame"),
        "angular_momentum": (wrench[:, 3:], spread[:, 3:], "N m s", "angular momentum, body frame"),
        "direction": (line["direction"], line["direction_error"], "1", "direction of the line of impact"),
        "point": (line["point"], line["point_error"], "m", "point of that line nearest the centre of mass"),
    }
    variables = {"spacecraft": described("impact", column("spacecraft", np.int64), "1", "spacecraft struck")}
    for name, (values, errors, units, meaning) in estimates.items():
        dims = ("impact", "axis")[: values.ndim]
        variables[name] = described(dims, values, units, meaning)
        variables[f"{name}_error"] = described(dims, errors, units, f"standard deviation of {name}")
    pairs = ("impact", "component", "other_component")
    variables["covariance"] = described(pairs, covariance, "(N s, N m s)^2", "covariance of the momenta")
    sensors = "; ".join(f"{key}: {sensors.name}" for key, sensors in enumerate(SENSORS))
    for name, dtype, units, meaning in (
        ("significance", float, "1", "matched-filter signal-to-noise ratio"),
        ("false_alarm_rate", float, "1/day", "rate at which noise alone is as significant"),
        ("link_lost", bool, "1", "the impact broke a link"),
        ("sensors", np.int8, "1", f"sensors used ({sensors})"),
    ):
        variables[name] = described("impact", column(name, dtype), units, meaning)
    variables["blind_time"] = described(
        (), findings.blind_time.sum(), "s", "time not searched, over all spacecraft"
    )
    coordinates = {
        "impact": described("impact", np.arange(len(wrench)), "1", "impact, in order of time"),
        "axis": described("axis", list(AXES), "1", "component"),
        **{n: described(n, list(_COMPONENTS), "1", "momentum") for n in pairs[1:]},
    }
    return xr.Dataset(variables, coordinates)


def _catalogue(found: xr.Dataset) -> dict[str, np.ndarray]:
    momenta = np.hstack([found["momentum"], found["angular_momentum"]])
    return {
        **{name: found[name].values for name in ("time", "spacecraft")},
        **dict(zip(_COMPONENTS, momenta.T)),
        "significance": found["significance"].values,
        "link_lost": found["link_lost"].values.astype(int),
    }


def _draw(found: xr.Dataset, duration: float, threshold: float) -> bytes:
    figure, panels = new_figure(3, 1, size=(8, 7), sharex=True)
    time, craft, broke = (found[name].values for name in ("time", "spacecraft", "link_lost"))
    momentum, turning = (np.linalg.norm(found[name], axis=1) for name in ("momentum", "angular_momentum"))
    series = (
        ("momentum (N s)", momentum, np.linalg.norm(found["momentum_error"], axis=1)),
        ("angular momentum (N m s)", turning, np.linalg.norm(found["angular_momentum_error"], axis=1)),
        ("significance", found["significance"].values, np.zeros(len(time))),
    )
    for panel, (label, values, errors) in zip(panels, series):
        for number, marker in zip(SPACECRAFT, "os^"):
            own = craft == number
            bars = [np.minimum(errors, 0.7 * values)[own], errors[own]]
            panel.errorbar(
                time[own], values[own], bars, fmt=marker, ms=4, lw=0.8, label=f"spacecraft {number}"
            )
        panel.plot(time[broke], values[broke], "ko", ms=10, mfc="none", label="broke a link")
        panel.set(ylabel=label, xlim=(-0.01 * duration, 1.01 * duration))
        if len(time):
            panel.set(yscale="log", ylim=(values.min() / 4, (values + errors).max() * 4))
        else:
            panel.set_yticks([])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    panels[0].set_title(f"Impacts found at a significance of {threshold:g} or more: {len(time)}")
    panels[-1].set_xlabel("time since the start of the run (s)")
    return png(figure)


def impacts_tables(found: xr.Dataset) -> list[Table]:
    """Return a table of the most significant impacts, in order of time."""
    count = found.sizes["impact"]
    shown = found.load().isel(impact=np.sort(np.argsort(-found["significance"].values)[:_LISTED]))
    columns = {
        "time (s)": [f"{time:.3f}" for time in shown["time"].values],
        "spacecraft": shown["spacecraft"].values,
        "momentum (N s)": [f"{size:.3e}" for size in np.linalg.norm(shown["momentum"], axis=1)],
        "angular momentum (N m s)": [
            f"{size:.3e}" for size in np.linalg.norm(shown["angular_momentum"], axis=1)
        ],
        "significance": shown["significance"].values,
        "broke a link": np.where(shown["link_lost"], "yes", "no"),
    }
    note = f"These are the {_LISTED} most significant." if count > _LISTED else ""
    return [Table(f"Impacts found: {count}", list(columns), list(zip(*columns.values())), note)]


def _refuse_to_replace_input(folder: Path) -> None:
    catalogue, own = Path(StoredRun(folder).scenario.meteoroids.catalogue), folder / CATALOGUE
    if own.exists() and catalogue.is_file() and own.samefile(catalogue):
        raise InputError(
            f"{own}: is this run's meteoroids.catalogue, and would be replaced; move it, and name it there"
        )


def reconstruct(
    dir: str | Path,
    *,
    threshold: float = THRESHOLD,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    progress: bool = False,
    assume: Mapping[str, object] | None = None,
    calibration: Mapping[str, float] | None = None,
) -> Run:
    """Find the impacts in a run's telemetry, and write impacts.nc, impacts.csv and impacts.png beside it.

    See docs/do/ground.md for the method.

    Args:
        dir: The folder of one finished run. It needs "readings" and "commands" in ``output.diagnostics``.
        threshold: The least significance that is reported; at least 5.
        workers: The number of local threads.
        scheduler: The address or the client of a Dask cluster, in place of those threads.
        progress: Whether to show progress bars.
        assume: The values that the ground assumes in place of the true ones, by dotted key, such as
            ``{"spacecraft.mass": 1550}``.
        calibration: The relative standard deviations of such values, such as ``{"spacecraft.mass": 0.03}``.

    Returns:
        The ``Run``, with ``.impacts``: their times in s, and their momenta in N s and N m s.

    Raises:
        InputError: The telemetry is missing or stale, or an option is unfit.
    """
    require_positive("threshold", threshold, LOWEST_THRESHOLD)
    _refuse_to_replace_input(Path(dir))
    executor = Executor(workers, scheduler, progress)
    with downlink("impacts", dir, executor, assume, calibration, threshold=float(threshold)) as ground:
        output, duration = ground.output, ground.nominal.duration
        found = _dataset(find_impacts(ground, threshold), duration)
        output.save("impacts", found)
        write_table(output.staged / CATALOGUE, _catalogue(found))
        (output.staged / FIGURE).write_bytes(_draw(found, duration, threshold))
    return Run(dir)
