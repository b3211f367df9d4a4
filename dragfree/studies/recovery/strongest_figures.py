"""The figure of the study recovery-strongest."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dragfree.display.figures import new_figure
from dragfree.studies.recovery.published import COLOURS, PUBLISHED_LONGEST

CAPTIONS = {
    "recoveries": "Each point is one impact under one strategy. Those with a time of zero were left to "
    "science mode.",
}


def recoveries_figure(dataset: xr.Dataset) -> Figure:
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
