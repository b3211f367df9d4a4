"""The figures and tables of a noise budget."""

from itertools import pairwise

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from dragfree.constellation import CHANNELS
from dragfree.control.loops import LOOP_SETTINGS
from dragfree.display.figures import new_figure, new_grid
from dragfree.display.tables import Table
from dragfree.studies.framework import Result
from dragfree.tdi.bands import first_null

_CAPTIONS = {
    "budget": "The coloured curve nearest the thick grey total is the noise that limits the channel "
    "there. Where TDI has many nulls, the curves join its peaks, and a thin grey total has the nulls.",
    "bode": "A loop rejects disturbances where its gain is above 0 dB. The height of each dot above "
    "-180 degrees is its phase margin.",
    "comparison": "Each dot is one band of one simulated series. If the budget is right, they scatter "
    "about zero, and about one in twenty lies outside the grey.",
}

_DEPTH = 1e-3  # a share is drawn if it ever reaches this much of the total amplitude
_MOST_NULLS = 4  # curves that plunge more often than this hide each other
_WITH_NULLS = "total, with\nits nulls"
_TABLE_FREQUENCIES = np.array([1e-4, 1e-3, 1e-2, 0.1])
_MARGIN_COLUMNS = {
    "crossover": "crossover (Hz)",
    "phase_margin": "phase (deg)",
    "gain_margin_up": "gain up (dB)",
    "gain_margin_down": "gain down (dB)",
    "delay_margin": "delay (s)",
    "disk_margin": "disk",
    "peak_sensitivity": "peak of S (dB)",
}


def _clear_of_nulls(frequency: np.ndarray, total: np.ndarray, arm: float, generation: int) -> np.ndarray:
    """Return the samples to draw the shares of TDI through: all up to its first peak, then its peaks.

    The lobes differ in a pattern that repeats every 1 / arm, so the highest of each repeat is taken.
    """
    null = first_null(arm, generation)
    if frequency[-1] - frequency[0] < _MOST_NULLS * null:
        return np.arange(len(frequency))
    edges = np.r_[null / 3, null, np.arange(0.5 / arm, frequency[-1] + 1 / arm, 1 / arm)]
    bounds: list[int] = np.searchsorted(frequency, np.asarray(edges)).tolist()
    peaks = np.array([a + total[a:b].argmax() for a, b in pairwise(bounds) if b > a], dtype=int)
    if len(peaks) > 2 and edges[-1] > frequency[-1] + 0.5 / arm:  # too little of the last repeat is there
        peaks = peaks[:-1]
    return np.union1d(np.flatnonzero(frequency < min(frequency[peaks[0]], null)), peaks)


def budget_figure(budget: xr.Dataset, arm: float | None = None, generation: int = 2) -> Figure:
    """Draw the budget. ``arm`` is the light time in s; without it, TDI is drawn through every null."""
    count, frequency = budget.sizes["channel"], budget.frequency.values
    figure, panels = new_grid(
        count, 2 if count < 7 else 3, lambda rows, columns: (1.5 + 4.6 * columns, 3.5 * rows)
    )
    handles = {"total": Line2D([], [], color="0.75", linewidth=4)}
    for axes, name, unit, shares in zip(panels, budget.channel.values, budget.unit.values, budget.psd.values):
        total = np.sqrt(shares.sum(axis=0))
        title = f"TDI {name}" if name in CHANNELS else name
        axes.set(title=title, xlabel="frequency (Hz)", ylabel=f"{unit}/√Hz", xscale="log")
        axes.set_xlim(frequency[0], frequency[-1])
        if not total.any():
            axes.text(0.5, 0.5, "no noise reaches this channel", ha="center", transform=axes.transAxes)
            continue
        drawn = np.arange(len(frequency))
        if arm and name in CHANNELS:
            drawn = _clear_of_nulls(frequency, total, arm, generation)
        if len(drawn) < len(frequency):
            (handles[_WITH_NULLS],) = axes.loglog(frequency, total, color="0.85", linewidth=0.6)
            axes.set_title(f"{title}, through its peaks")
        axes.loglog(frequency[drawn], total[drawn], color="0.75", linewidth=4)
        for i, (noise, asd) in enumerate(zip(budget.noise.values, np.sqrt(shares))):
            if (asd > _DEPTH * total)[drawn].any():
                style = {"color": f"C{i % 10}", "linestyle": "-" if i < 10 else "--", "linewidth": 1.1}
                (handles[noise],) = axes.loglog(frequency[drawn], asd[drawn], **style)
        axes.set_ylim(np.quantile(total[total > 0], 0.05) / 100, 3 * total.max())
        axes.yaxis.set_minor_locator(NullLocator())
        if frequency[-1] > 100 * frequency[0]:  # minor ticks take longer to draw than the budget to compute
            axes.xaxis.set_minor_locator(NullLocator())
    labels = [name for name in ("total", _WITH_NULLS, *budget.noise.values) if name in handles]
    figure.legend([handles[name] for name in labels], labels, loc="outside right upper")
    return figure


def _bode_figure(loops: xr.Dataset) -> Figure:
    figure, (top, bottom) = new_figure(2, 1, (8, 6.5), sharex=True)
    frequency, keys = loops.loop_frequency.values, np.array(LOOP_SETTINGS)
    for i, key in enumerate(dict.fromkeys(LOOP_SETTINGS)):
        group = loops.isel(loop=keys == key)
        style = {
            "color": f"C{i}",
            "linestyle": "--" if key == "attitude" else "-",
            "linewidth": 1.3 if i else 3,
        }
        line, *_ = top.semilogx(frequency, 20 * np.log10(group.loop_gain.values.T), **style)
        names = ", ".join(group.loop.values) if group.sizes["loop"] < 4 else f"{group.sizes['loop']} loops"
        line.set_label(f"{key}: {names}")
        bottom.semilogx(frequency, group.loop_phase.values.T, **style)
        bottom.plot(group.crossover, group.phase_margin - 180, "o", color=f"C{i}", markersize=4)
    top.axhline(0, color="k", linewidth=0.8)
    bottom.axhline(-180, color="k", linewidth=0.8)
    top.set(ylabel="gain (dB)", ylim=(-100, 160), title="Each loop's gain, with the others closed")
    bottom.set(xlabel="frequency (Hz)", ylabel="phase (deg); dots at crossover", ylim=(-370, -80))
    bottom.set(xlim=(frequency[0], frequency[-1]), yticks=range(-360, -80, 45))
    bottom.xaxis.set_minor_locator(NullLocator())
    top.legend(loc="upper right", fontsize="small")
    return figure


def _comparison_figure(dataset: xr.Dataset) -> Figure:
    figure, axes = new_figure(size=(11, 5))
    place = np.arange(dataset.sizes["series"])
    for i, band in enumerate(dataset.band.values):
        deviation = ((dataset.power_ratio - 1) / dataset.power_ratio_error).sel(band=band)
        axes.plot(place + 0.1 * (i - 3), deviation, "o", markersize=4, label=band)
    axes.axhspan(-2, 2, color="0.9", zorder=0)
    axes.set_xticks(place, dataset.series.values, rotation=90)
    axes.set(ylabel="(simulated - budget) / standard error", title="Band powers; 95% should lie in the grey")
    figure.legend(title="band (mHz)", loc="outside right upper")
    return figure


def leaders_table(budget: xr.Dataset) -> Table:
    picked = np.unique(np.abs(np.log(budget.frequency.values / _TABLE_FREQUENCIES[:, None])).argmin(axis=1))
    rows = []
    for name, unit, psd in zip(budget.channel.values, budget.unit.values, budget.psd.values):
        for frequency, shares in zip(budget.frequency.values[picked], psd.T[picked]):
            total, order = shares.sum(), np.argsort(-shares)[:3]
            leading = [
                f"{budget.noise.values[i]} {shares[i] / total:.0%}"
                for i in order
                if shares[i] > 0.005 * total
            ]
            rows.append([name, 1e3 * frequency, np.sqrt(total), f"{unit}/√Hz", ", ".join(leading) or None])
    header = ["channel", "f (mHz)", "amplitude", "unit", "share of the power"]
    note = "The laser's share is of first order in the arms' rates: for generation 2, a lower bound."
    return Table("Leading noises", header, rows, note)


def effects_table(budget: xr.Dataset) -> Table:
    change = np.sqrt(budget.total_psd / budget.psd_without.where(budget.psd_without > 0)) - 1
    rows = []
    for effect in budget.effect.values:
        for name in budget.channel.values:
            values = change.sel(effect=effect, channel=name).values
            worst = np.nan_to_num(np.abs(values)).argmax()
            rows.append([effect, name, 100 * values[worst], 1e3 * budget.frequency.values[worst]])
    note = "The scenario against the same with that one setting off."
    return Table(
        "Largest effect on the amplitude", ["setting", "channel", "change (%)", "at (mHz)"], rows, note
    )


def _margins_table(loops: xr.Dataset) -> Table:
    rows = list(zip(loops.loop.values, *(loops[name].values for name in _MARGIN_COLUMNS)))
    return Table("Margins, one loop cut at a time", ["loop", *_MARGIN_COLUMNS.values()], rows)


def _comparison_table(dataset: xr.Dataset) -> Table:
    deviation = np.abs(dataset.power_ratio - 1) / dataset.power_ratio_error
    worst = deviation.max("band").values
    rows = [[name, *row, z] for name, row, z in zip(dataset.series.values, dataset.power_ratio.values, worst)]
    note = (
        f"Over {int(deviation.count())} bands the deviation is {float(np.sqrt((deviation**2).mean())):.2f} "
        "standard errors rms; 1 is agreement."
    )
    return Table(
        "Simulated over budget power, by band in mHz", ["", *dataset.band.values, "worst (sigma)"], rows, note
    )


def display(dataset: xr.Dataset, channels: list[str], arm: float, generation: int) -> Result:
    drawn = dataset.sel(channel=[name for name in dict.fromkeys(channels) if name in dataset.channel])
    figures, tables = {"budget": budget_figure(drawn, arm, generation)}, [leaders_table(drawn)]
    if "effect" in dataset.dims:
        tables.append(effects_table(drawn))
    if "loop" in dataset.dims:
        figures["bode"] = _bode_figure(dataset)
        tables.append(_margins_table(dataset))
    if "series" in dataset.dims:
        figures["comparison"] = _comparison_figure(dataset)
        tables.append(_comparison_table(dataset))
    return Result(dataset, figures, tables, _CAPTIONS)
