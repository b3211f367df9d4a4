"""The figures of a run's report. Each can be drawn ``narrow``, for a phone."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from dragfree.constellation import CHANNELS
from dragfree.display.figures import log_binned, new_figure
from dragfree.report.digests import Envelope, MeanSpectra

#: More impacts than this would hide the data, so only the strongest are marked.
MOST_MARKS = 30
NARROW = 4.6  # inches
_ASD = "1/√Hz"


class Jitter(NamedTuple):
    """A variable of dynamics.nc as the report shows it."""

    title: str
    unit: str
    components: tuple[str, ...]


JITTERS = {
    "sc_attitude": Jitter("spacecraft attitude", "rad", ("roll", "pitch", "yaw")),
    "mosa_pointing": Jitter("telescope pointing", "rad", ("pitch", "yaw")),
    "tm_position": Jitter("test-mass position", "m", ("x", "y", "z")),
    "tm_attitude": Jitter("test-mass attitude", "rad", ("roll", "pitch", "yaw")),
}


def _draw_asd(axes: Axes, frequency: np.ndarray, psd: np.ndarray, **style: Any) -> None:
    """Draw the root of a PSD, unless it is zero throughout and so has no place on a logarithmic axis."""
    axes.set(xscale="log", xlim=frequency[[0, -1]] * [0.99, 1.01])
    if psd.any():
        centres, means = log_binned(frequency, psd)
        axes.loglog(centres, np.sqrt(means), **style)
        if means.max() > 1e4 * means.min():  # minor ticks are slow to draw, and two decades need none
            axes.yaxis.set_minor_locator(NullLocator())
    if frequency[-1] > 100 * frequency[0]:
        axes.xaxis.set_minor_locator(NullLocator())


def _legend_or_blank(axes: Axes) -> None:
    if axes.lines:
        axes.legend(fontsize="small")
    else:
        axes.set_yticks([])
        axes.text(0.5, 0.5, "zero throughout", ha="center", transform=axes.transAxes)


def _draw_spectra(figure: Figure, spectra: MeanSpectra, first: int, titles: Sequence[str]) -> None:
    """Draw a channel and its model in each panel, beginning with channel number ``first``."""
    for i, (axes, title) in enumerate(zip(figure.axes, titles), first):
        _draw_asd(axes, spectra.frequency, spectra.psd[:, i], label="simulated", linewidth=1.5)
        _draw_asd(axes, spectra.frequency, spectra.model_psd[:, i], label="model", color="k", ls="--", lw=0.8)
        axes.set_title(title)
    figure.supxlabel("frequency (Hz)", fontsize="medium")
    figure.supylabel(f"fractional frequency ({_ASD})", fontsize="medium")


def spectra_figure(
    spectra: MeanSpectra, generation: int, null: float | None = None, narrow: bool = False
) -> Figure:
    """Draw the spectra of CHANNELS, and mark the first ``null`` of these arms, which is in Hz."""
    shape, size = ((3, 2), (NARROW, 7)) if narrow else ((2, 3), (10, 6))
    figure, grid = new_figure(*shape, size=size, sharex=True, sharey=True)
    _draw_spectra(figure, spectra, 0, [f"{channel}{generation}" for channel in CHANNELS])
    for axes in grid.flat:
        if null and axes.lines and spectra.frequency[0] < null < spectra.frequency[-1]:
            axes.axvline(null, color="C1", linewidth=0.8, linestyle=":", label="first null")
    _legend_or_blank(grid[0, 0])
    return figure


def extra_spectra_figure(spectra: MeanSpectra, names: Sequence[str], narrow: bool = False) -> Figure:
    """Draw the spectra of the channels that follow CHANNELS, each on its own scale."""
    columns = 1 if narrow else min(len(names), 3)
    rows = -(-len(names) // columns)
    figure, grid = new_figure(rows, columns, size=(NARROW if narrow else 10, 0.6 + 2.4 * rows), squeeze=False)
    _draw_spectra(figure, spectra, len(CHANNELS), names)
    for axes in grid.flat[len(names) :]:
        axes.set_visible(False)
    _legend_or_blank(grid[0, 0])
    return figure


def sensitivity_figure(
    frequency: np.ndarray, ours: np.ndarray, required: np.ndarray, narrow: bool = False
) -> Figure:
    """Draw the scenario's sensitivity and the requirement, from their strain PSDs."""
    figure, axes = new_figure(size=(NARROW if narrow else 10, 4))
    axes.loglog(frequency, np.sqrt(ours), label="this scenario", linewidth=1.5)
    axes.loglog(frequency, np.sqrt(required), "k--", label="LISA's requirement", linewidth=0.8)
    axes.set(xlabel="frequency (Hz)", ylabel=f"strain ({_ASD})", xlim=frequency[[0, -1]])
    axes.legend(fontsize="small")
    return figure


def tdi_figure(
    series: Mapping[str, Envelope],
    valid: Envelope,
    impacts: np.ndarray,
    generation: int,
    narrow: bool = False,
) -> Figure:
    figure, panels = new_figure(len(series), 1, size=(NARROW if narrow else 10, 6), sharex=True)
    edges, broken = valid.edges, np.flatnonzero(valid.low == 0)
    for axes, (channel, (_, low, high, *_)) in zip(panels, series.items()):
        # One line through each bin's extremes, which is the series itself once bins are single samples.
        axes.plot(np.repeat(edges[:-1], 2), np.column_stack([low, high]).ravel(), linewidth=0.7)
        across = {"transform": axes.get_xaxis_transform()}
        if len(broken):
            bars = list(zip(edges[broken], np.diff(edges)[broken]))
            axes.broken_barh(bars, (0, 1), color="mistyrose", label="holds invalid samples", **across)
        if len(impacts):
            axes.plot(impacts, np.zeros(len(impacts)), "k^", ms=6, clip_on=False, label="impact", **across)
        axes.set(ylabel=f"{channel}{generation}", xlim=edges[[0, -1]])
    panels[-1].locator_params("x", nbins=4 if narrow else 9)
    panels[-1].set_xlabel("time since the start of the run (s)")
    figure.supylabel("fractional frequency", fontsize="medium")
    if len(broken) or len(impacts):
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def close_up_figure(
    time: np.ndarray, xyz: np.ndarray, impact: float, generation: int, narrow: bool = False
) -> Figure:
    figure, axes = new_figure(size=(NARROW if narrow else 10, 3.2))
    for channel, values in zip("XYZ", xyz):
        axes.plot(time - impact, values, linewidth=0.9, label=f"{channel}{generation}")
    axes.axvline(0, color="k", linewidth=0.6, linestyle=":")
    axes.set(xlabel=f"time since the impact at {impact:.3f} s (s)", ylabel="fractional frequency")
    axes.set_xlim(time[[0, -1]] - impact)
    figure.legend(loc="outside upper right", ncols=3)
    return figure


def jitter_figure(spectra: Mapping[str, tuple[np.ndarray, np.ndarray]], narrow: bool = False) -> Figure:
    """Draw the JITTERS, from their PSDs as (frequency, spacecraft or MOSA, component)."""
    shape, size = ((4, 1), (NARROW, 9)) if narrow else ((2, 2), (10, 6))
    figure, grid = new_figure(*shape, size=size, sharex=True)
    for axes, (name, (frequency, psd)) in zip(grid.flat, spectra.items()):
        title, unit, components = JITTERS[name]
        for component, mean in zip(components, psd.mean(axis=1).T):
            _draw_asd(axes, frequency, mean, label=component, linewidth=1)
        axes.set(title=title, ylabel=f"{unit}/√Hz")
        _legend_or_blank(axes)
    figure.supxlabel("frequency (Hz)", fontsize="medium")
    return figure
