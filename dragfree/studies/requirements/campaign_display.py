"""The figures and tables of a campaign against requirements."""

from collections import Counter

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, NullLocator, StrMethodFormatter

from dragfree.constellation import MOSAS_OF
from dragfree.display.figures import new_figure, new_grid
from dragfree.display.tables import Table, cell_text
from dragfree.studies.framework import Result
from dragfree.studies.requirements.limits import MISSIONS

_CAPTIONS = {
    "margins": "Each dot is the worst spacecraft of one seed, and passes to the right of the line. "
    "Beyond 100% the scale is logarithmic.",
    "spectra": "Each seed's highest spectrum must stay under the limit. In the grey band, which the flights "
    "do not resolve, only the linear model speaks. On the right the flights test that model, and scatter "
    "about 1 if it holds.",
    "drivers": "Each dot is one spacecraft, against what it drew for the dispersion that drives most of the "
    "failures. A cross on the lower edge is one that cannot fly.",
}
_PASSED, _FAILED = "C0", "C3"
_WIDEST = 1e4  # per cent; a margin beyond it, or an infinite one, is drawn there
UNDISPERSED = "dispersions: none is set, so the seeds differ only in their noise and their random events."
_MOST_ROWS = 5  # of each requirement in the table of failures


def _dots(axes: Axes, x: np.ndarray, y: np.ndarray, passed: np.ndarray) -> None:
    for chosen, colour, marker, label in (
        (passed, _PASSED, "o", "passed"),
        (~passed, _FAILED, "s", "failed"),
    ):
        axes.plot(x[chosen], y[chosen], marker, color=colour, markersize=3.5, alpha=0.7, label=label)


def _per_cent(margin: xr.DataArray) -> np.ndarray:
    return np.clip(100 * margin.values, -_WIDEST, _WIDEST)


def _margins_figure(dataset: xr.Dataset) -> Figure:
    count, seeds = dataset.margin.shape
    figure, axes = new_figure(size=(9, 1.5 + 0.42 * count))
    heights = np.arange(count)[:, None] + (np.linspace(-0.3, 0.3, seeds) if seeds > 1 else 0)
    margin = _per_cent(dataset.margin)
    _dots(axes, margin, heights, dataset.passed.values)
    axes.plot(_per_cent(dataset.nominal_margin), range(count), "k|", markersize=20, label="undispersed")
    axes.axvline(0, color=_FAILED, linewidth=1)
    labels = []
    for name, judged, lacks in zip(dataset.requirement.values, dataset.judged.values, np.isnan(margin)):
        others = {"cannot fly": (judged & lacks).sum(), "not judged": (~judged).sum()}
        labels.append(name + "".join(f"\n{number} {what}" for what, number in others.items() if number))
    axes.set_yticks(range(count), labels, parse_math=False)
    axes.set_xscale("symlog", linthresh=100, linscale=3)
    low, high = np.nanmin(margin, initial=-10), np.nanmax(margin, initial=100)
    ticks = [sign * tick for tick in (25, 50, 75, 100, 300, 1000, _WIDEST) for sign in (-1, 1)]
    axes.set_xticks([0, *ticks])
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.set(xlabel="margin (% of the limit)", xlim=(1.15 * low, 1.15 * high), ylim=(count - 0.5, -0.5))
    figure.legend(loc="outside upper right", ncols=3)
    return figure


def _spread(axes: Axes, frequency: np.ndarray, values: np.ndarray) -> None:
    """Draw the range and the median of values as (seed, frequency), as far as there are any."""
    shown = (values > 0).any(axis=0)
    if not shown.any():
        axes.text(0.5, 0.2, "nothing to show", ha="center", transform=axes.transAxes)
        return
    low, middle, high = np.nanpercentile(values[:, shown], [0, 50, 100], axis=0)
    axes.fill_between(frequency[shown], low, high, color=_PASSED, alpha=0.3, linewidth=0, label="all seeds")
    axes.plot(frequency[shown], middle, color=_PASSED, linewidth=1.2, label="median")


def _spectra_figure(dataset: xr.Dataset) -> Figure:
    """Draw the requirements of a dataset that holds only those on spectra."""
    count, frequency = dataset.sizes["requirement"], dataset.frequency.values
    figure, grid = new_figure(count, 3, (10, 0.5 + 2.5 * count), squeeze=False, width_ratios=[4, 3, 3])
    for row, (axes, share, check) in zip(_rows(dataset), grid):
        band = float(row.lowest), float(row.highest)
        _spread(axes, frequency, row.asd.values)
        axes.plot(frequency, row["mask"], color=_FAILED, linestyle="--", label="limit")
        _spread(share, frequency, (row.asd / row["mask"]).values)
        share.axhline(1, color=_FAILED, linestyle="--")
        share.set(ylabel="share of the limit", yscale="log" if (row.margin < -4).any() else "linear")
        for each in (axes, share):
            flown = np.clip(dataset.attrs["lowest_flown"], *band)
            each.axvspan(band[0], flown, color="0.93", zorder=0, label="model alone")
            each.set(xscale="log", xlim=band)
            if band[1] > 100 * band[0]:
                each.xaxis.set_minor_locator(NullLocator())
        axes.set_title(row.requirement.item(), parse_math=False)
        axes.set(yscale="log", ylabel=f"{row.unit.item()}/√Hz")
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, 1e-5 * float(row["mask"].min())), top)

        ratio = np.sqrt(np.minimum(row.power_ratio.values, _WIDEST**2))
        _spread(check, dataset.band_frequency.values, ratio)
        check.axhline(1, color="k", linewidth=0.8)
        check.set(xscale="log", ylabel="flown / modelled", xlim=dataset.band_frequency.values[[0, -1]])
        for each in (axes, share, check):
            low, high = each.get_xlim()
            if high > 10 * low:  # which holds a labelled decade
                each.xaxis.set_minor_formatter(NullFormatter())
        if np.nanmax(ratio, initial=0) > 5:
            check.set_yscale("log")
    for axes in grid[-1]:
        axes.set_xlabel("frequency (Hz)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
    return figure


def _driven(dataset: xr.Dataset) -> dict[str, str]:
    """Return, for each requirement that a dispersion made fail, the key that did so most often."""
    keys = set(dataset.dispersion.values) if "dispersion" in dataset.dims else set()
    counts = (Counter(name for name in row if name in keys) for row in dataset.driver.values)
    return {name: each.most_common(1)[0][0] for name, each in zip(dataset.requirement.values, counts) if each}


def _telling_draw(drawn: xr.DataArray, margin: np.ndarray) -> tuple[np.ndarray, str]:
    """Return the entry of each spacecraft's draw that follows its margin most closely, and its name."""
    values = drawn.values[:, np.array(MOSAS_OF)] if "mosa" in drawn.dims else drawn.values
    entries, ranks = values.reshape(margin.size, -1), np.nan_to_num(margin, nan=-np.inf).argsort().argsort()
    centred = np.nan_to_num(entries - np.nanmean(entries, axis=0))
    sizes = np.linalg.norm(centred, axis=0)
    best = int(np.argmax(np.abs(ranks @ centred) / np.where(sizes > 0, sizes, 1)))
    place = np.unravel_index(best, values.shape[2:])
    names = [
        f"test mass {i + 1}" if dim == "mosa" else f"entry {i}"
        for dim, i in zip([d for d in drawn.dims[1:] if d != "spacecraft"], place)
    ]
    return entries[:, best], ", ".join(names)


def _drivers_figure(dataset: xr.Dataset, pairs: dict[str, str]) -> Figure:
    figure, panels = new_grid(len(pairs), 3, lambda rows, columns: (1.5 + 3.4 * columns, 3.3 * rows))
    for axes, (name, key) in zip(panels, pairs.items()):
        row, drawn = dataset.sel(requirement=name), dataset[f"drawn_{key.partition('.')[2]}"]
        margin = _per_cent(row.spacecraft_margin).ravel()
        x, entry = _telling_draw(drawn, margin)
        _dots(axes, x, margin, margin > 0)
        lost = np.isnan(margin) & row.judged.values.repeat(3)
        axes.plot(
            x[lost], 0 * x[lost], "kx", transform=axes.get_xaxis_transform(), clip_on=False, in_layout=False
        )
        axes.axhline(0, color=_FAILED, linewidth=1)
        unit = drawn.attrs.get("in_units_of", drawn.attrs["units"])
        axes.set(xlabel=key + f" ({unit})" * (unit != "1") + f"\n{entry}" * bool(entry), ylabel="margin (%)")
        axes.set_title(name, parse_math=False)
    return figure


def _rows(dataset: xr.Dataset) -> list[xr.Dataset]:
    return [dataset.isel(requirement=i) for i in range(dataset.sizes["requirement"])]


def _worst_first(row: xr.Dataset) -> np.ndarray:
    """Return the order of the seeds: those that cannot fly, the failed, the unjudged, and the passed."""
    return np.argsort(np.where(row.judged, row.margin.fillna(-np.inf), np.finfo(float).tiny), kind="stable")


def _quantity(row: xr.Dataset, value: float) -> str | None:
    unit = "" if row.unit == "1" else row.unit.item()
    if row.lowest.notnull():
        unit = f"{unit or 1}/√Hz"
    return None if np.isnan(value) else f"{cell_text(value)} {unit}".strip()


def summary_table(dataset: xr.Dataset) -> Table:
    rows = []
    for row in _rows(dataset):
        failed, unjudged = int((row.judged & ~row.passed).sum()), int((~row.judged).sum())
        verdict = "FAIL" if failed else "NOT JUDGED" if unjudged else "pass"
        margins = 100 * row.margin.values[row.margin.notnull()]
        spread = np.percentile(margins, [0, 50], method="lower") if len(margins) else [None, None]
        drivers = Counter(name for name in row.driver.values if name).most_common()
        named = ", ".join(f"{name} ({count})" for name, count in drivers) or None
        counts = int(row.passed.sum()), failed, unjudged
        rows.append(
            [row.requirement.item(), verdict, *counts, *spread, 100 * float(row.nominal_margin), named]
        )
    header = ["requirement", "verdict", "passed", "failed", "not judged", "least margin (%)", "median (%)"]
    whose = MISSIONS.get(dataset.attrs["mission"])
    note = (
        f"The built-in limits are those for {whose}. " * bool(whose)
        + "A seed's margin is that of its worst spacecraft, as a share of the limit. It passes above 0."
        + f"\n{UNDISPERSED}" * ("dispersion" not in dataset.dims)
    )
    sound = dataset.passed.all("requirement").values
    title = f"{sound.sum()} of {len(sound)} seeds meet every requirement"
    return Table(title, [*header, "undispersed (%)", "failures are driven by"], rows, note)


def failures_table(dataset: xr.Dataset) -> Table:
    """List the worst seeds that did not pass. One that cannot fly fails everything, and is listed once."""
    grounded = (dataset.judged & dataset.margin.isnull()).all("requirement")
    lost = dataset.isel(seed=np.flatnonzero(grounded.values)[:_MOST_ROWS], requirement=0)
    rows: list[list[object]] = [
        ["all", seed, None, None, driver, cause]
        for seed, driver, cause in zip(lost.seed.values, lost.driver.values, lost.cause.values)
    ]
    for row in _rows(dataset):
        shown = [i for i in _worst_first(row) if not (row.passed.values[i] or grounded.values[i])]
        for one in (row.isel(seed=i) for i in shown[:_MOST_ROWS]):
            driver, cause = one.driver.item(), one.cause.item()
            known = driver in dataset.get("dispersion", ())
            without = 100 * float(one.margin_without.sel(dispersion=driver)) if known else None
            cause = cause if one.judged else f"not judged: {cause}"
            rows.append(
                [
                    one.requirement.item(),
                    int(one.seed),
                    100 * float(one.margin),
                    without,
                    driver or None,
                    cause or None,
                ]
            )
    header = ["requirement", "seed", "margin (%)", "without its driver (%)", "driver", "cause"]
    note = (
        f"These are the worst {_MOST_ROWS} of each requirement; study.nc has them all. The driver is the "
        "dispersion whose return to its nominal value helps that spacecraft most."
    )
    return Table("Seeds that do not pass", header, rows, note)


def _worst_table(dataset: xr.Dataset) -> Table:
    rows = []
    for row in _rows(dataset):
        one = row.isel(seed=int(row.margin.fillna(np.inf).values.argmin()))
        where = (
            int(one.seed),
            int(one.worst_spacecraft),
            one.place.item() or None,
            1e3 * float(one.worst_frequency),
        )
        ratio = row.power_ratio.values[row.power_ratio.notnull()]
        margins = 100 * float(one.model_margin), np.sqrt(ratio.mean()) if len(ratio) else None
        rows.append(
            [
                one.requirement.item(),
                _quantity(one, float(one.value)),
                *where,
                one.basis.item() or None,
                *margins,
            ]
        )
    header = ["requirement", "value", "seed", "spacecraft", "in", "at (mHz)", "rests on"]
    note = (
        f"The flights resolve spectra from {1e3 * dataset.attrs['lowest_flown']:.3g} mHz, and count where "
        "they exceed the model by more than their scatter. The last column is their mean ratio of amplitudes."
    )
    return Table("Where the margin is least", [*header, "model's margin (%)", "flown / modelled"], rows, note)


def _limits_table(dataset: xr.Dataset) -> Table:
    rows = []
    for row in _rows(dataset):
        band = (
            f"{1e3 * float(row.lowest):g} to {1e3 * float(row.highest):g}" if row.lowest.notnull() else None
        )
        limit = (
            _quantity(row, float(row.limit)) or f"a mask, down to {_quantity(row, float(row['mask'].min()))}"
        )
        rows.append([row.requirement.item(), row.channel.item(), limit, band, row.source.item()])
    return Table("Limits", ["requirement", "channel", "limit", "band (mHz)", "source"], rows)


def display(dataset: xr.Dataset) -> Result:
    figures = {"margins": _margins_figure(dataset)}
    if (masked := dataset.isel(requirement=dataset.lowest.notnull().values)).sizes["requirement"]:
        figures["spectra"] = _spectra_figure(masked)
    if pairs := _driven(dataset):
        figures["drivers"] = _drivers_figure(dataset, pairs)
    tables = [summary_table(dataset), _worst_table(dataset), _limits_table(dataset)]
    if not dataset.passed.all():
        tables.insert(1, failures_table(dataset))
    return Result(dataset, figures, tables, _CAPTIONS)
