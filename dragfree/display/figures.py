"""Figures made without pyplot, so that they need no display and share no state."""

import io
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from dragfree.tdi.welch import band_means


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (8, 5), **options: Any
) -> tuple[Figure, Any]:
    """Return a figure and its axes, as ``subplots`` gives them."""
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for each in figure.axes:
        each.grid(alpha=0.25)
    return figure, axes


def new_grid(
    count: int, most_columns: int, size: Callable[[int, int], tuple[float, float]], **options: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure of ``size(rows, columns)`` inches, and its ``count`` panels, row by row."""
    columns = min(count, most_columns)
    rows = math.ceil(count / columns)
    figure, grid = new_figure(rows, columns, size(rows, columns), squeeze=False, **options)
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def log_binned(frequency: np.ndarray, psd: np.ndarray, per_decade: int = 60) -> tuple[np.ndarray, np.ndarray]:
    """Return a (frequency, ...) spectrum averaged in logarithmic bands, for drawing."""
    count = max(int(per_decade * np.log10(frequency[-1] / frequency[0])), 1)
    edges = np.geomspace(frequency[0] * (1 - 1e-9), frequency[-1] * (1 + 1e-9), count + 1)
    centres = band_means(frequency, frequency, edges)
    filled = np.isfinite(centres)
    return centres[filled], band_means(frequency, psd, edges)[filled]


def draw_asd(axes: Axes, frequency: np.ndarray, psd: np.ndarray, per_decade: int = 60, **style: Any) -> None:
    """Draw the root of a PSD in logarithmic bands, unless it is nowhere above zero."""
    if (psd > 0).any():
        centres, means = log_binned(frequency, psd, per_decade)
        axes.loglog(centres, np.sqrt(means), **style)


def draw_model(
    axes: Axes, frequency: np.ndarray, psd: np.ndarray, per_decade: int = 60, label: str = "model"
) -> None:
    """Draw a model as a dashed line over its data. The models in one panel share an entry in the legend."""
    if label in axes.get_legend_handles_labels()[1]:
        label = f"_{label}"
    draw_asd(axes, frequency, psd, per_decade, color="k", ls="--", linewidth=0.8, zorder=3, label=label)


def finish_asd(axes: Axes, frequency: np.ndarray, quantity: str) -> None:
    """Give a panel of spectra its labels and its legend, or say that it has nothing to show."""
    axes.set(xscale="log", xlabel="frequency (Hz)", ylabel=quantity)
    if not axes.lines:
        axes.set(xlim=frequency[[0, -1]] * [0.99, 1.01], yticks=[])
        axes.text(0.5, 0.5, "zero throughout", ha="center", transform=axes.transAxes)
        return
    axes.margins(x=0)
    for axis, (low, high) in ((axes.xaxis, axes.dataLim.intervalx), (axes.yaxis, axes.dataLim.intervaly)):
        if high > 100 * low:  # minor ticks are slow to draw, and two decades need none
            axis.set_minor_locator(NullLocator())
    entries = sorted(zip(*axes.get_legend_handles_labels()), key=lambda entry: entry[1] == "model")
    axes.legend(*zip(*entries), fontsize="small")
