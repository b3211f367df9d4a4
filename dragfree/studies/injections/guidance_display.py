"""The figures and tables of the study injections, after Heisenberg 2023, Figs. 4-6."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dragfree.display.figures import new_figure
from dragfree.display.tables import Table
from dragfree.studies.framework import Result
from dragfree.studies.injections.lines import GUIDED, HARMONIC, LINES, RESOLVED, ROUNDING

_CAPTIONS = {
    "attitude": "The thin nonlinear curve should lie on the thick linear one. Their difference is what "
    "the linear model misses at this amplitude.",
    "test_mass": "The same for test mass 1. Motion in a coordinate that has no guidance is noise, or "
    "leaks in from those that have.",
    "nonlinearity": "Above, the linear model's error grows with the guidance. Below, a line at twice the "
    "frequency that grows as the amplitude squared is a nonlinear effect; in the grey it is rounding.",
}


_PERIODS = 3  # of the slowest guidance, in the figures
_DRIVEN = 0.01  # a coordinate responds to a line when it moves by this much of the guidance


def _series_figure(dataset: xr.Dataset, names: tuple[str, ...], title: str) -> Figure:
    rows = len(names) // 3
    figure, grid = new_figure(rows, 3, (12, 0.8 + 3 * rows), sharex=True, squeeze=False)
    shown = dataset.sel(time=slice(0, _PERIODS / float(dataset.frequency.min())))
    for axes, name in zip(grid.flat, names):
        linear, nonlinear = shown.series.sel(coordinate=name).values
        scale, prefix = (1e6, "µ") if np.abs(nonlinear).max() > 1e-7 else (1e9, "n")
        axes.plot(shown.time, scale * linear, linewidth=2.5, label="linear")
        axes.plot(shown.time, scale * nonlinear, linewidth=0.8, label="nonlinear")
        axes.plot(shown.time, scale * (nonlinear - linear), linewidth=0.8, label="difference")
        axes.set_ylabel(f"{name} ({prefix}{dataset.unit.sel(coordinate=name).item()})")
        axes.margins(x=0)
    for axes in grid[-1]:
        axes.set_xlabel("time (s)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(f"{title} under guidance of {1e6 * float(dataset.shown_amplitude):g} µrad and µm")
    return figure


def _scaling_figure(dataset: xr.Dataset) -> Figure:
    figure, (top, bottom) = new_figure(2, 1, (9, 7.5), sharex=True)
    amplitude = dataset.amplitude.values
    for name, line in (*zip(GUIDED, LINES), ("y1", "f_x1"), ("eta1", "f_H")):
        error = dataset.relative_error.sel(coordinate=name, line=line)
        top.plot(
            amplitude, error.where(error > 0), "x-", label=f"{name} at {1e3 * float(error.frequency):g} mHz"
        )
    top.set(
        ylabel="|nonlinear / linear - 1|", title="At the injected frequencies", xscale="log", yscale="log"
    )
    top.set_ylim(1e-16, 1)
    for i, name in enumerate(HARMONIC):
        linear, nonlinear = dataset.line_amplitude.sel(coordinate=name, line="2f_H").values
        slope = float(dataset.slope.sel(coordinate=name))
        label = f"{name}, slope {slope:.2f}" if np.isfinite(slope) else f"{name}, not resolved"
        bottom.plot(amplitude, nonlinear, "x-", color=f"C{i}", label=label)
        bottom.plot(amplitude, linear, ".:", color=f"C{i}")
    bottom.axhspan(0, ROUNDING, color="0.9", zorder=0, label="below the rounding\nof the MOSA angles")
    bottom.plot([], [], ".:", color="k", label="linear model:\nrounding and leakage")
    twice = 1e3 * float(dataset.frequency.sel(line="2f_H"))
    bottom.set(xlabel="guidance (rad, m)", ylabel="amplitude (m, rad)", yscale="log")
    bottom.set_title(f"At twice the frequency of H, {twice:g} mHz")
    for axes in (top, bottom):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _tables(dataset: xr.Dataset, failures: list[str]) -> list[Table]:
    amplitudes, injected = dataset.amplitude.values, dataset.sel(line=list(LINES[:3]))
    driven = injected.line_amplitude.sel(model="linear") > _DRIVEN * dataset.amplitude
    columns = [
        *(dataset.relative_error.sel(coordinate=name, line=line).values for name, line in zip(GUIDED, LINES)),
        injected.relative_error.where(driven).max(("coordinate", "line")).values,
    ]
    agreement = Table(
        "Nonlinear against linear amplitude at the injected frequencies",
        ["guidance", *GUIDED, "worst"],
        list(zip(amplitudes, *columns)),
        " ".join(
            [f"The worst is over all coordinates that move by {_DRIVEN:.0%} of the guidance.", *failures]
        ),
    )
    harmonic = dataset.sel(line="2f_H", coordinate=list(HARMONIC))
    linear, nonlinear = harmonic.line_amplitude.values
    growth = Table(
        "The line at twice the frequency of H (m, rad)",
        ["guidance", *HARMONIC, *(f"linear {name}" for name in HARMONIC[:2])],
        [*zip(amplitudes, *nonlinear.T, *linear.T[:2]), ["slope", *harmonic.slope.values, None, None]],
        f"Slopes are fitted where the line is {RESOLVED} times the linear model's and the rounding.",
    )
    return [agreement, growth]


def display(dataset: xr.Dataset, failures: list[str]) -> Result:
    figures = {
        "attitude": _series_figure(dataset, ("Theta", "H", "Phi"), "Spacecraft attitude"),
        "test_mass": _series_figure(dataset, ("x1", "y1", "z1", "theta1", "eta1", "phi1"), "Test mass 1"),
        "nonlinearity": _scaling_figure(dataset),
    }
    return Result(dataset, figures, _tables(dataset, failures), _CAPTIONS)
