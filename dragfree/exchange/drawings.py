"""The figures of a run's report."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from dragfree.constellation import CHANNELS
from dragfree.exchange.digests import Envelope, MeanSpectra
from dragfree.reporting.figures import log_binned, new_figure

#: More impacts than this would hide the data, so only the strongest are marked.
MOST_MARKS = 30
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


def _draw_asd(axes: Any, frequency: np.ndarray, psd: np.ndarray, **style: Any) -> None:
    """A spectrum that is zero throughout has no place on a logarithmic axis."""
    axes.set(xscale="log", xlim=frequency[[0, -1]] * [0.99, 1.01])
    if psd.any():
        centres, means = log_binned(frequency, psd)
        axes.loglog(centres, np.sqrt(means), **style)


def _legend_or_blank(axes: Any, **options: Any) -> None:
    if axes.lines:
        axes.legend(fontsize="small", **options)
    else:
        axes.set_yticks([])
        axes.text(0.5, 0.5, "zero throughout", ha="center", transform=axes.transAxes)


def spectra_figure(spectra: MeanSpectra, generation: int) -> Figure:
    figure, grid = new_figure(2, 3, size=(10, 6), sharex=True, sharey=True)
    for i, (axes, channel) in enumerate(zip(grid.flat, CHANNELS)):
        _draw_asd(axes, spectra.frequency, spectra.psd[:, i], label="simulated", linewidth=1.5)
        _draw_asd(axes, spectra.frequency, spectra.model_psd[:, i], label="model", color="k", ls="--", lw=0.8)
        axes.set_title(f"{channel}{generation}")
    _legend_or_blank(grid[0, 0])
    figure.supxlabel("frequency (Hz)", fontsize="medium")
    figure.supylabel(f"fractional frequency ({_ASD})", fontsize="medium")
    return figure


def _draw_envelope(axes: Any, edges: np.ndarray, low: np.ndarray, high: np.ndarray, **style: Any) -> None:
    """As one line through each bin's extremes, which is the series itself once bins are single samples."""
    axes.plot(np.repeat(edges[:-1], 2), np.column_stack([low, high]).ravel(), linewidth=0.7, **style)


def tdi_figure(
    series: Mapping[str, Envelope], valid: Envelope, impacts: np.ndarray, generation: int
) -> Figure:
    figure, panels = new_figure(len(series), 1, size=(10, 6), sharex=True)
    edges, broken = valid.edges, np.flatnonzero(valid.low == 0)
    for axes, (channel, (_, low, high, *_)) in zip(panels, series.items()):
        _draw_envelope(axes, edges, low, high)
        across = {"transform": axes.get_xaxis_transform()}
        if len(broken):
            bars = list(zip(edges[broken], np.diff(edges)[broken]))
            axes.broken_barh(bars, (0, 1), color="mistyrose", label="holds invalid samples", **across)
        if len(impacts):
            axes.plot(impacts, np.ones(len(impacts)), "kv", ms=6, clip_on=False, label="impact", **across)
        axes.set(ylabel=f"{channel}{generation}", xlim=edges[[0, -1]])
    panels[-1].set_xlabel("time since the start of the run (s)")
    figure.supylabel("fractional frequency", fontsize="medium")
    if len(broken) or len(impacts):
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def close_up_figure(time: np.ndarray, xyz: np.ndarray, impact: float, generation: int) -> Figure:
    figure, axes = new_figure(size=(10, 3.2))
    for channel, values in zip("XYZ", xyz):
        axes.plot(time - impact, values, linewidth=0.9, label=f"{channel}{generation}")
    axes.axvline(0, color="k", linewidth=0.6, linestyle=":")
    axes.set(xlabel=f"time since the impact at {impact:.3f} s (s)", ylabel="fractional frequency")
    axes.set_xlim(time[[0, -1]] - impact)
    figure.legend(loc="outside upper right", ncols=3)
    return figure


def jitter_figure(spectra: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> Figure:
    """Of PSDs as (frequency, spacecraft or MOSA, component)."""
    figure, grid = new_figure(2, 2, size=(10, 6), sharex=True)
    for axes, (name, (frequency, psd)) in zip(grid.flat, spectra.items()):
        title, unit, components = JITTERS[name]
        for component, mean in zip(components, psd.mean(axis=1).T):
            _draw_asd(axes, frequency, mean, label=component, linewidth=1)
        axes.set(title=title, ylabel=f"{unit}/√Hz")
        _legend_or_blank(axes)
    figure.supxlabel("frequency (Hz)", fontsize="medium")
    return figure
