"""The figure and the table of the study recovery-strongest."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dragfree.display.figures import new_figure
from dragfree.display.tables import Table
from dragfree.studies.framework import Result
from dragfree.studies.recovery.published import COLOURS, PUBLISHED_LONGEST

_CAPTIONS = {
    "recoveries": "Each point is one impact under one strategy. Those with a time of zero were left to "
    "science mode.",
}
_ANGLES = ("roll", "pitch", "yaw")


def _figure(dataset: xr.Dataset) -> Figure:
    figure, (upper, lower) = new_figure(2, 1, (8, 6.5), sharex=True)
    size = 1e3 * np.linalg.norm(dataset.angular_momentum, axis=1)
    for name in dataset.strategy.values:
        own, style = dataset.sel(strategy=name), {"color": COLOURS[name], "alpha": 0.7}
        peak, failed = 1e6 * own.attitude_peak.max("axis").values, ~own.recovered.values
        upper.plot(size, own.tm_recovery_time, ".", label=f"strategy {name}", **style)
        lower.plot(size[~failed], peak[~failed], ".", size[failed], peak[failed], "x", **style)
    upper.axhline(PUBLISHED_LONGEST, color="k", linestyle="--", linewidth=0.8, label="published bound")
    upper.set(ylabel="recovery time, RET (s)", title="The strongest impacts; a cross is a failure")
    lower.set(ylabel="largest angle, MAX (µrad)", xlabel="angular momentum (mN m s)", yscale="log")
    lower.set_xscale("log" if size.min() > 0 else "linear")
    figure.legend(*upper.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def _table(dataset: xr.Dataset) -> Table:
    times, peaks = dataset.tm_recovery_time, 1e6 * dataset.attitude_peak.max("run")
    rows = [
        ["impacts that start a recovery", *(dataset.triggers > 0).sum("run").values, None],
        ["successful, PSR (%)", *100 * dataset.recovered.mean("run").values, 100],
        ["longest recovery, RET (s)", *np.fmax.reduce(times.values, axis=1), f"<{PUBLISHED_LONGEST:g}"],
        [f"recoveries over {PUBLISHED_LONGEST:g} s", *(times > PUBLISHED_LONGEST).sum("run").values, 0],
        *([f"largest {name}, MAX (µrad)", *row, None] for name, row in zip(_ANGLES, peaks.values.T)),
    ]
    sizes = (1e3 * np.linalg.norm(dataset[name], axis=1) for name in ("momentum", "angular_momentum"))
    spans = [f"{size.min():.3g} to {size.max():.3g}" for size in sizes]
    note = (
        f"The impacts have {spans[0]} mN s and {spans[1]} mN m s; ESA's strongest has 15 and 20. "
        "Published: Virdis et al. 2021, Sec. 5, whose design is strategy 2 with the gains 'virdis'."
    )
    header = ["", *(f"strategy {name}" for name in dataset.strategy.values), "published"]
    return Table(f"The {dataset.sizes['run']} strongest impacts", header, rows, note)


def display(dataset: xr.Dataset) -> Result:
    return Result(dataset, {"recoveries": _figure(dataset)}, [_table(dataset)], _CAPTIONS)
