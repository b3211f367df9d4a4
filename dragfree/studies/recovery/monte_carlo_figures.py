"""The figures of the study recovery-monte-carlo."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dragfree.control.recovery.trial import Outcome
from dragfree.display.figures import new_figure
from dragfree.scenario.recovery import Tuning
from dragfree.studies.recovery.published import COLOURS, PUBLISHED_CAMPAIGN, QUANTITIES

CAPTIONS = {
    "strongest": "The same impact under each strategy. Compare the peaks, and how soon each curve "
    "stays below the dashed end test.",
    "recovery_times": "The share of runs that have recovered by each time. Further left is faster, and "
    "a curve that ends below 100% has failures.",
}


def _strongest_figure(names: list[str], outcomes: list[Outcome], tuning: Tuning) -> Figure:
    figure, (upper, lower) = new_figure(2, 1, (8, 6.5), sharex=True)
    for name, outcome in zip(names, outcomes):
        style = {"color": COLOURS[name], "label": f"strategy {name}", "linewidth": 1.2}
        norms = 1e6 * np.linalg.norm(outcome.track.reshape(-1, 3, 3), axis=2)
        upper.plot(norms[:, 0], **style)
        lower.plot(norms[:, 1:].max(axis=1), **style)
    for axes, threshold in ((upper, tuning.end_angle), (lower, tuning.end_position)):
        axes.axhline(1e6 * threshold, color="k", linestyle="--", linewidth=0.8, label="end test")
        axes.set(yscale="log", ylim=(1e-2, None))
    upper.set(ylabel="attitude error (µrad)", title="Recovery from the strongest impact")
    lower.set(ylabel="larger test-mass offset (µm)", xlabel="time since the impact (s)")
    figure.legend(*upper.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def _times_figure(dataset: xr.Dataset) -> Figure:
    figure, panels = new_figure(1, 2, (9, 4.2), sharey=True)
    for axes, key, row in zip(panels, ("sc_recovery_time", "tm_recovery_time"), (-2, -1)):
        for name in dataset.strategy.values:
            times = np.sort(dataset[key].sel(strategy=name).dropna("run").values)
            share = 100 * np.arange(len(times) + 1) / dataset.sizes["run"]
            axes.step(np.r_[0, times], share, where="post", color=COLOURS[name], label=f"strategy {name}")
            if name in PUBLISHED_CAMPAIGN:
                axes.axvline(PUBLISHED_CAMPAIGN[name][2][row], color=COLOURS[name], linestyle=":")
        axes.set(xlabel=QUANTITIES[row])
    panels[0].plot([], [], "k:", label="published mean")
    panels[0].set(ylabel="runs recovered (%)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def figures(dataset: xr.Dataset, strongest: list[Outcome], tuning: Tuning) -> dict[str, Figure]:
    names = dataset.strategy.values.tolist()
    return {
        "strongest": _strongest_figure(names, strongest, tuning),
        "recovery_times": _times_figure(dataset),
    }
