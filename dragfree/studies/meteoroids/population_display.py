"""The figures and tables of the study meteoroid-population."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.constants import Julian_year

from dragfree.constellation import AXES
from dragfree.display.figures import new_figure
from dragfree.display.tables import Table
from dragfree.studies.framework import Result

_CAPTIONS = {
    "rates": "Read off how many glitches a year exceed an SNR. The level line is the rate of impacts "
    "that break a link, which leave gaps and not glitches.",
    "momenta": "Small impacts far outnumber large ones; the counts are on a logarithmic scale. The "
    "shares show which body axis takes them.",
}

_COLOURS = ("#0072b2", "#d55e00", "#009e73")
_KINDS = {"momentum": ("p", "momentum (N s)"), "angular_momentum": ("h", "angular momentum (N m s)")}


def _rates(dataset: xr.Dataset, threshold: float) -> Figure:
    figure, axes = new_figure()
    rate, error = dataset.glitch_rate.where(dataset.glitch_rate > 0), dataset.glitch_rate_error
    axes.set(xscale="log", xlim=dataset.snr.values[[0, -1]])
    axes.plot(dataset.snr, rate, color=_COLOURS[0], label="glitches above the SNR, links kept")
    axes.fill_between(
        dataset.snr, np.maximum(rate - error, rate / 10), rate + error, facecolor=(_COLOURS[0], 0.2)
    )
    if breaks := float(dataset.link_break_rate):
        axes.axhline(breaks, color=_COLOURS[1], label=f"impacts that break a link: {breaks:.3g} a year")
    if chosen := float(dataset.glitch_rate.sel(snr=threshold)):
        axes.plot(threshold, chosen, "ko", label=f"above SNR {threshold:g}: {chosen:.3g} a year")
    axes.set_yscale("log" if breaks or rate.notnull().any() else "linear")
    axes.set(xlabel="SNR in A, E and T", ylabel="events a year, three spacecraft", title="Meteoroid glitches")
    axes.legend(loc="best")
    return figure


def _momenta(dataset: xr.Dataset) -> Figure:
    figure, grid = new_figure(2, 2, (13, 7), sharex=True)
    place = np.arange(dataset.sizes["group"])
    for (count_axes, share_axes), (kind, (_, label)) in zip(grid.T, _KINDS.items()):
        counts = dataset[f"{kind}_count"].values
        shares = 100 * counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
        for i, (axis, colour) in enumerate(zip(AXES, _COLOURS)):
            count_axes.bar(place + 0.28 * (i - 1), counts[:, i], 0.28, color=colour, label=axis, log=True)
            share_axes.bar(place, shares[:, i], bottom=shares[:, :i].sum(axis=1), color=colour)
        count_axes.set(title=f"By {label}", ylabel="impacts expected over the mission")
        count_axes.grid(False, axis="x")
        share_axes.grid(False)
        count_axes.legend(title="body axis")
        share_axes.set(ylabel="share of each axis (%)", ylim=(0, 100))
        share_axes.set_xlabel("group: G0 is within ±1e-9, and Gn reaches ±1e(n-9)")
        share_axes.set_xticks(place, dataset.group.values, fontsize=8)
    return figure


def _interval(low: float, high: float) -> str:
    if np.isinf(low) or np.isinf(high):
        return f"below {high:.0e}" if np.isinf(low) else f"above {low:.0e}"
    return f"{low:.0e} to {high:.0e}"


def _downtime_table(dataset: xr.Dataset) -> Table:
    lost = dataset.science_time_lost
    columns = (
        *(dataset.strategy, lost, dataset.science_time_lost_error, 100 * lost / Julian_year),
        *(dataset.recovery_time_lost, dataset.scan_time_lost, dataset.failure_time_lost),
        *(dataset.failure_rate, dataset.failure_rate_error),
    )
    parts = ["recovering", "scanning", "after failures"]
    return Table(
        "Science time lost in a year",
        ["strategy", "seconds", "standard error", "% of the year", *parts, "failures", "standard error"],
        list(zip(*(column.values for column in columns))),
        "A scan takes recovery.reacquisition, and a failure that and regrab. Both times are assumed.",
    )


def _tables(dataset: xr.Dataset, threshold: float, years: float) -> list[Table]:
    rates: list[tuple[str, float, float | None]] = [("all impacts", float(dataset.impact_rate), None)]
    for snr in sorted({1.0, threshold, 100.0, 1000.0}):
        at = dataset.sel(snr=snr, method="nearest")
        rates.append((f"glitches above SNR {snr:g}", float(at.glitch_rate), float(at.glitch_rate_error)))
    rates.append(
        ("impacts that break a link", float(dataset.link_break_rate), float(dataset.link_break_rate_error))
    )
    counts = np.hstack([dataset[f"{kind}_count"].values for kind in _KINDS])
    edges = zip(dataset.lower_edge.values, dataset.upper_edge.values)
    by_population = [
        f"population_{n}_rate{part}" for n in ("glitch", "link_break") for part in ("", "_error")
    ]
    return [
        Table(
            "Rates on the three spacecraft",
            ["events", "per year", "standard error", f"in {years:.3g} years"],
            [[name, rate, error, rate * years] for name, rate, error in rates],
            "Glitches keep the links; their SNR is that of A, E and T. The error is of the sampling only.",
        ),
        Table(
            "Rates per year, by population",
            [
                "population",
                f"glitches above SNR {threshold:g}",
                "standard error",
                "broken links",
                "standard error",
            ],
            list(zip(dataset.population.values, *(dataset[name].values for name in by_population))),
            "Pathfinder measured momenta from 1 to 230 uN s. Beyond them, Gruen's shape is assumed.",
        ),
        Table(
            f"Impacts expected in {years:.3g} years, by momentum p (N s) and angular momentum h (N m s)",
            ["group", "range", *(symbol + axis for symbol, _ in _KINDS.values() for axis in AXES)],
            [
                [group, _interval(*edge), *row]
                for group, edge, row in zip(dataset.group.values, edges, counts)
            ],
            "The groups are those of Virdis et al. 2021, Table 1, with G8 for all that is stronger.",
        ),
        _downtime_table(dataset),
    ]


def display(dataset: xr.Dataset, threshold: float, years: float) -> Result:
    figures = {"rates": _rates(dataset, threshold), "momenta": _momenta(dataset)}
    return Result(dataset, figures, _tables(dataset, threshold, years), _CAPTIONS)
