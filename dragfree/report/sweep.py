"""The part of a report that compares the points of a sweep."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dragfree.display.figures import log_binned, new_figure
from dragfree.display.tables import Table
from dragfree.pipeline.results import Run, Store, SweepPoint, sweep_points
from dragfree.plots.digests import mean_spectra, sampled_psd
from dragfree.report.contents import NARROW, Contents
from dragfree.scenario.validation import is_number
from dragfree.scenario.values import Label, as_text
from dragfree.tdi.welch import band_means

_EDGES = np.array([1e-4, 1e-3, 1e-2, 1e-1, 1.0])  # Hz
_BANDS = [f"{1e3 * low:g}-{1e3 * high:g} mHz" for low, high in pairwise(_EDGES)]
_MOST_CURVES, _MOST_KEYS = 10, 6

#: Frequencies, and an ASD at each.
Curve = tuple[np.ndarray, np.ndarray]


class Point(NamedTuple):
    """What is shown of one point of a sweep, over its seeds."""

    stored: SweepPoint
    state: str
    #: The ASD of X in each band.
    levels: np.ndarray
    #: The share of each band that its spectrum covers, on a logarithmic scale.
    cover: np.ndarray


def where(labels: dict[str, Label]) -> str:
    """Return the values of some keys in words, such as "noise.laser=30, tdi.generation=1"."""
    return ", ".join(f"{key}={as_text(label)}" for key, label in labels.items())


def _point(stored: SweepPoint) -> Point:
    levels, cover = np.full(len(_BANDS), np.nan), np.zeros(len(_BANDS))
    if paths := stored.paths("spectra"):
        spectra = mean_spectra([*map(Store.open, paths)])
        levels = np.sqrt(band_means(spectra.frequency, spectra.psd[:, 0], _EDGES))
        cover = np.diff(np.log10(np.clip(_EDGES, *spectra.frequency[[0, -1]])))
    if stored.failed:
        state = "failed" + f" for {stored.failed} of {stored.runs} seeds" * (stored.failed < stored.runs)
    else:
        state = "done" if len(paths) == stored.runs else f"spectra of {len(paths)} of {stored.runs} runs"
    return Point(stored, state, levels, cover)


def points_of(run: Run) -> list[Point]:
    points = [*map(_point, sweep_points(run))]
    widest = np.max([point.cover for point in points], axis=0)
    for point in points:  # a mean over another part of the band would pass for an effect of the key
        point.levels[point.cover < widest - 0.01] = np.nan
    return points


def fullest(points: list[Point]) -> Point:
    """Return the first point with the most to show."""
    return max(points, key=lambda point: max(map(len, point.stored.current.values()), default=-1))


def sweep_tables(run: Run, points: list[Point]) -> list[Table]:
    rows = [[*map(as_text, point.stored.labels.values()), *point.levels, point.state] for point in points]
    note = "X in 1/√Hz: the square root of its mean PSD in each band, over all seeds."
    note += " A point has none where its spectrum covers less of the band than that of another."
    tables = [Table("Points", [*run.sweep, *(f"X, {band}" for band in _BANDS), "state"], rows, note)]
    return tables + [Table("Failed runs", ["run", "reason"], [*run.failed.items()])] * bool(run.failed)


def _curve(frequency: np.ndarray, psd: np.ndarray) -> Curve | None:
    if not psd.any():
        return None
    centres, means = log_binned(frequency, psd, 30)
    return centres, np.sqrt(means)


def _curves(point: Point) -> dict[str, Curve | None]:
    """Return a point's spectra of X, of its model and of the attitude."""
    curves = {}
    if paths := point.stored.paths("spectra"):
        spectra = mean_spectra([*map(Store.open, paths)])
        curves["X"] = _curve(spectra.frequency, spectra.psd[:, 0])
        curves["model"] = _curve(spectra.frequency, spectra.model_psd[:, 0])
    for path in point.stored.paths("dynamics")[:1]:
        if "sc_attitude" in (store := Store.open(path)).places:
            frequency, psd = sampled_psd(store, "sc_attitude")
            curves["attitude"] = _curve(frequency, psd.mean(axis=(1, 2)))
    return curves


def _shown(label: Label, width: int = 32) -> str:
    """Return a user's text so that it is not read as a formula or, in a legend, as hidden."""
    text = " ".join(as_text(label).split()) or '""'
    text = text if len(text) <= width else f"{text[: width // 2 - 1]}…{text[-width // 2 :]}"
    return text.replace("$", r"\$").replace("_", " _", text.startswith("_"))


def _draw_levels(axes: Axes, key: str, line: list[Point]) -> None:
    labels = [point.stored.labels[key] for point in line]
    numbers = all(map(is_number, labels))
    x = np.array(labels, float) if numbers else np.arange(len(line))
    order, levels = np.argsort(x), np.array([point.levels for point in line])
    for band, values in zip(_BANDS, levels.T):
        if (values > 0).any():
            values = np.where(values > 0, values, np.nan)
            axes.semilogy(x[order], values[order], "o-" if numbers else "o", ms=4, label=band)
    if failed := [place for place, point in zip(x, line) if point.state == "failed"]:
        foot = axes.get_xaxis_transform()
        axes.plot(failed, [0.03] * len(failed), "kx", label="failed", transform=foot, clip_on=False)
    if not numbers:
        step = -(-len(x) // _MOST_CURVES)
        axes.set_xticks(x[::step], [_shown(label, 20) for label in labels[::step]], rotation=20, ha="right")
        axes.set_xlim(-0.5, len(x) - 0.5)
    elif 0 < 10 * x.min() <= x.max():
        axes.set_xscale("log")
    axes.set(xlabel=_shown(key, 40), ylabel="X (1/√Hz)")
    axes.legend(fontsize="x-small")


def _sweep_figure(
    key: str, line: list[Point], curves: dict[str, dict[str, Curve | None]], narrow: bool = False
) -> Figure:
    """Draw the points on a ``line`` along one key. ``curves`` holds the spectra of some, by their labels."""
    titles = {"X": "X (1/√Hz)", "attitude": "spacecraft attitude (rad/√Hz)"}
    names = [name for name in titles if any(each.get(name) for each in curves.values())]
    count = len(names) + ("X" in names)
    shape, size = ((count, 1), (NARROW, 3 * count + 1)) if narrow else ((1, count), (10, 4.2))
    figure, grid = new_figure(*shape, size=size, squeeze=False)
    colours, handles = colormaps["viridis"](np.linspace(0, 0.85, len(curves))), {}
    for axes, name in zip(grid.flat, names):
        for colour, (label, each) in zip(colours, curves.items()):
            if curve := each.get(name):
                (handles[label],) = axes.loglog(*curve, color=colour, linewidth=1.2)
            if name == "X" and (model := each.get("model")):
                axes.loglog(*model, color=colour, linewidth=0.6, linestyle="--")
        axes.set(xlabel="frequency (Hz)", ylabel=titles[name])
    if "X" in names:
        _draw_levels(grid.flat[-1], key, line)
    labels = [*map(_shown, handles)]
    columns = max((44 if narrow else 110) // (max(map(len, labels)) + 8), 1)
    title = _shown(key, 40)
    figure.legend(
        handles.values(), labels, title=title, loc="outside upper center", ncols=columns, fontsize="small"
    )
    return figure


def add_figures(contents: Contents, run: Run, points: list[Point]) -> None:
    """Add a figure for each key, along a line of the grid through the fullest point."""
    centre = fullest(points).stored.labels
    for key in list(run.sweep)[:_MOST_KEYS]:
        others = {other: value for other, value in centre.items() if other != key}
        line = [p for p in points if all(p.stored.labels[other] == value for other, value in others.items())]
        held = [point for point in line if point.stored.current]
        picks = np.linspace(0, len(held) - 1, min(len(held), _MOST_CURVES)).round().astype(int)
        curves = {as_text(held[i].stored.labels[key]): _curves(held[i]) for i in picks}
        if not any(each.get("X") or each.get("attitude") for each in curves.values()):
            continue
        caption = (
            "Curves that lie on one another show that the key does not matter there. X is the mean over any "
            "seeds, with its model dashed and its level in each band at the end. The attitude, where it is "
            "kept, is the mean over spacecraft and axes for the first seed."
        )
        caption += f" Spectra are drawn for {len(picks)} of {len(held)} values." * (len(picks) < len(held))
        caption += f" Held fixed: {where(others)}." * bool(others)
        contents.draw(f"Sweep of {key}", partial(_sweep_figure, key, line, curves), caption)
