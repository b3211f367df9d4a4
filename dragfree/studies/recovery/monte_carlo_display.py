"""The figures and tables of the study recovery-monte-carlo."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dragfree.control.recovery.trial import Outcome
from dragfree.display.figures import new_figure
from dragfree.display.tables import Table
from dragfree.scenario.recovery import Tuning
from dragfree.studies.framework import Result
from dragfree.studies.recovery.published import (
    COLOURS,
    PUBLISHED_CAMPAIGN,
    PUBLISHED_STRONGEST,
    QUANTITIES,
    STRONGEST_ROWS,
)

_CAPTIONS = {
    "strongest": "The same impact under each strategy. Compare the peaks, and how soon each curve "
    "stays below the dashed end test.",
    "recovery_times": "The share of runs that have recovered by each time. Further left is faster, and "
    "a curve that ends below 100% has failures.",
}
_STATISTICS: dict[str, Callable[[np.ndarray], float]] = {
    "max": np.max,
    "min": np.min,
    "mean": np.mean,
    "std": np.std,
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


def _strongest_table(names: list[str], outcomes: list[Outcome]) -> Table:
    header, columns = ["quantity"], []
    for name, o in zip(names, outcomes):
        peaks = 1e6 * o.attitude_peak.max(), 1e6 * o.position_peak.max()
        header.append(f"strategy {name}")
        columns.append([o.sc_recovery_time, o.tm_recovery_time, *peaks, o.science_time])
        if name in PUBLISHED_STRONGEST:
            header.append("published")
            columns.append([*PUBLISHED_STRONGEST[name], None])
    failures = "".join(
        f" Strategy {name} failed: {o.failure}." for name, o in zip(names, outcomes) if o.failure
    )
    rows = list(zip([*STRONGEST_ROWS, "back in science mode (s)"], *columns))
    return Table("The strongest impact", header, rows, "Published: Novara et al. 2023, Sec. 4.2." + failures)


def _campaign_table(name: str, data: xr.Dataset) -> Table:
    good = data.isel(run=data.recovered.values)
    positions = good.position_peak.transpose("axis", "test_mass", "run").values.reshape(6, good.sizes["run"])
    values = np.vstack(
        [1e6 * good.attitude_peak.values.T, 1e6 * positions, good.sc_recovery_time, good.tm_recovery_time]
    )
    header, columns = ["quantity"], []
    for i, (label, statistic) in enumerate(_STATISTICS.items()):
        header.append(label)
        columns.append([statistic(row) if row.size else None for row in values])
        if name in PUBLISHED_CAMPAIGN:
            header.append("Table 6")
            columns.append(list(PUBLISHED_CAMPAIGN[name][i]))
    causes, counts = np.unique(data.failure.values[~data.recovered.values], return_counts=True)
    note = " ".join(f"Left out: {count} in which {cause}." for cause, count in zip(causes, counts))
    title = f"Strategy {name}: {good.sizes['run']} of {data.sizes['run']} runs recovered"
    return Table(title, header, list(zip(QUANTITIES, *columns)), note)


def display(dataset: xr.Dataset, strongest: list[Outcome], tuning: Tuning) -> Result:
    names = dataset.strategy.values.tolist()
    figures = {
        "strongest": _strongest_figure(names, strongest, tuning),
        "recovery_times": _times_figure(dataset),
    }
    campaigns = [_campaign_table(name, dataset.sel(strategy=name)) for name in names]
    return Result(dataset, figures, [_strongest_table(names, strongest), *campaigns], _CAPTIONS)
