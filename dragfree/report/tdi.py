"""The part of a run's report that shows its TDI: spectra, sensitivity and series."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dragfree.budget.response import requirement
from dragfree.constellation import CHANNELS, LONGEST_ARM
from dragfree.display.figures import new_figure, new_grid
from dragfree.display.tables import Table
from dragfree.errors import InputError
from dragfree.pipeline.results import Store
from dragfree.plots.digests import gaps_of, mean_spectra
from dragfree.plots.run import Plots
from dragfree.plots.timeline import MOST_MARKS
from dragfree.products import Series
from dragfree.report.contents import NARROW, Contents
from dragfree.report.flight import by_strength
from dragfree.scenario.idle import without_idle_warnings
from dragfree.scenario.model import Scenario
from dragfree.signatures.noise import sensitivity
from dragfree.stages.validity import lone_stretches
from dragfree.tdi.bands import band_edges, first_null, shortness
from dragfree.tdi.combinations import extra_channels
from dragfree.tdi.welch import HIGHEST_FREQUENCY, band_means

_LOWEST = 1e-4  # Hz, where the table of noise begins
_CLOSE_UP_CUTOFF = 0.1  # Hz, on LISA's arms; the noise above it would hide a weak impact
_CLOSE_UP = (200, 400)  # s before and after
_SHORTEST_SPECTROGRAM = 5000  # s of a run
_MOST_ZOOM = 8  # beyond it, the close-up's filter would pass all that the telemetry holds


def _one_plot(plot: Callable[..., Axes], narrow: bool = False) -> Figure:
    """Draw a plot that needs nothing but its ``ax``."""
    figure, axes = new_figure(size=(NARROW if narrow else 10, 3.8))
    plot(ax=axes)
    return figure


def _share_labels(figure: Figure, first: Axes) -> None:
    """Label the axes of a grid once, in the words of its first panel."""
    figure.supxlabel(first.get_xlabel(), fontsize="medium")
    figure.supylabel(first.get_ylabel(), fontsize="medium")
    for axes in figure.axes:
        axes.set(xlabel="", ylabel="")


def _spectra_figure(
    plots: Plots,
    channels: Sequence[str] = CHANNELS,
    null: float | None = None,
    narrow: bool = False,
    series: Series = "raw",
) -> Figure:
    """Draw a panel for each channel, and mark the first ``null``, in Hz. CHANNELS share their scale."""
    width, usual = NARROW if narrow else 10, channels == CHANNELS
    figure, panels = new_grid(
        len(channels),
        2 if narrow else 3,
        lambda rows, _: (width, 0.6 + 2.2 * rows),
        sharex=usual,
        sharey=usual,
    )
    for axes, channel in zip(panels, channels):
        plots.spectra([channel], series=series, ax=axes)
        if null and axes.lines and axes.dataLim.x0 < null < axes.dataLim.x1:
            axes.axvline(null, color="C1", linewidth=0.8, linestyle=":")
        if not axes.lines:
            axes.set_title(channel)
    _share_labels(figure, panels[0])
    return figure


def add_spectra(contents: Contents, plots: Plots, paths: list[Path], scenario: Scenario) -> None:
    generation, extra = scenario.tdi.generation, [*extra_channels(scenario.tdi)]
    spectra = mean_spectra([*map(Store.open, paths)])
    edges = np.union1d(band_edges(contents.arm or LONGEST_ARM), [_LOWEST, HIGHEST_FREQUENCY])
    if spectra.frequency[-1] < 0.9 * HIGHEST_FREQUENCY:  # decimated
        edges = np.append(edges[edges < 0.99 * spectra.frequency[-1]], float(f"{spectra.frequency[-1]:.3g}"))
    measured, model = (band_means(spectra.frequency, psd, edges) for psd in (spectra.psd, spectra.model_psd))
    ratios = np.sqrt(measured / np.where(model > 0, model, np.nan))
    first = int(np.argmax(spectra.averages[:3] > 0))  # X, unless lost links have taken it
    rows = [
        [f"{1e3 * low:g}-{1e3 * high:g}", np.sqrt(power), *(None if np.isnan(r) else f"{r:.2f}" for r in row)]
        for (low, high), power, row in zip(pairwise(edges), measured[:, first], ratios)
        if np.isfinite(power)
    ]
    if np.isfinite(ratios[:, first]).any():
        low, high = np.nanmin(ratios[:, first]), np.nanmax(ratios[:, first])
        contents.facts.append(
            (f"amplitude of {CHANNELS[first]} over its model, by band", f"{low:.2f} to {high:.2f}")
        )
    header = [
        "band (mHz)",
        f"{CHANNELS[first]} (1/√Hz)",
        *(f"{channel} / model" for channel in (*CHANNELS, *extra)),
    ]
    note = (
        "Square roots of the mean PSD in each band. The model holds the noise, with any foreground and "
        "background, but no impacts and no single sources."
    )
    contents.tables.append(Table("TDI noise", header, rows, note))
    over = f" of {len(paths)} seeds" if len(paths) > 1 else ""
    caption = (
        "With noise alone, each solid curve should scatter about the dashed model. Whatever stands above it "
        "is an impact, a signal, or noise that the model lacks. "
    )
    null = first_null(contents.arm, generation) if contents.arm else None
    if null:
        caption += f"On these arms TDI has nulls at multiples of {1e3 * null:.3g} mHz, the dotted line. "
    count = " to ".join(dict.fromkeys(f"{each:.1f}" for each in np.sort(spectra.averages)[[0, -1]]))
    caption += f"From {count} independent segments{over}, averaged in logarithmic bands."
    contents.draw("TDI spectra", partial(_spectra_figure, plots, CHANNELS, null), caption)
    if extra:
        caption = "The channels of tdi.combinations and tdi.paths, in the same way, each on its own scale."
        contents.draw("Other combinations", partial(_spectra_figure, plots, extra), caption)


def add_clean_spectra(contents: Contents, plots: Plots) -> None:
    caption = (
        "The spectra of the clean series. The dashed model lacks the tilt-to-length that was subtracted, "
        "and has the sensors' noise that this brings in. What stands above it is a signal, or was missed."
    )
    contents.draw("Clean spectra", partial(_spectra_figure, plots, series="clean"), caption)


def _sensitivity_figure(
    frequency: np.ndarray, curves: dict[str, np.ndarray], required: np.ndarray, narrow: bool = False
) -> Figure:
    """Draw the scenario's sensitivity and the requirement, from their strain PSDs."""
    figure, axes = new_figure(size=(NARROW if narrow else 10, 4))
    for label, psd in curves.items():
        axes.loglog(frequency, np.sqrt(psd), label=label, linewidth=1.5)
    axes.loglog(frequency, np.sqrt(required), "k--", label="LISA's requirement", linewidth=0.8)
    axes.set(xlabel="frequency (Hz)", ylabel="strain (1/√Hz)", xlim=frequency[[0, -1]])
    axes.legend(fontsize="small")
    return figure


def add_sensitivity(contents: Contents, scenario: Scenario) -> None:
    frequency = np.geomspace(_LOWEST, HIGHEST_FREQUENCY, 400)
    try:
        with without_idle_warnings():
            curves = {"this scenario": (ours := sensitivity(scenario, frequency).values)}
            if scenario.gravitational_waves.is_stochastic:
                curves["with its stochastic waves"] = sensitivity(scenario, frequency, waves=True).values
    except InputError as error:  # there is no noise, or an input file is gone
        contents.setup.append(("sensitivity", f"not drawn: {error}"))
        return
    best = np.nanargmin(ours)
    contents.facts.append(
        ("best sensitivity", f"{ours[best] ** 0.5:.2e} /√Hz, at {1e3 * frequency[best]:.2g} mHz")
    )
    caption = (
        "The model's noise over the response of the arms in mid-run, for all channels together, averaged "
        "over sky and polarisation; lower is better. The requirement is the fit of Robson, Cornish and Liu "
        "(2019) for 15 pm and 3 fm/s². It counts two channels, and from 10 mHz up the third adds to them."
    )
    contents.draw(
        "Sensitivity",
        partial(_sensitivity_figure, frequency, curves, requirement(frequency)),
        caption,
    )


def _tdi_figure(plots: Plots, narrow: bool = False) -> Figure:
    """Draw X, Y and Z against time, one above the other."""
    figure, panels = new_figure(3, 1, size=(NARROW if narrow else 10, 6.5), sharex=True)
    for axes, channel in zip(panels, "XYZ"):
        plots.tdi(channel, ax=axes)
    _share_labels(figure, panels[0])
    return figure


def add_series(contents: Contents, plots: Plots, tdi: Store) -> None:
    lost, duration = np.diff(gaps_of(tdi)).sum(), tdi.clock.step * tdi.clock.size
    contents.facts.append(
        ("invalid TDI data", f"{lost:.6g} s, or {100 * lost / duration:.3g}%" if lost else "none")
    )
    for name, stretches in lone_stretches(tdi).items():
        contents.facts.append(
            (f"of that, with {name} still valid", f"{tdi.clock.step * np.diff(stretches).sum():.6g} s")
        )
    caption = (
        "Steady noise is an even band; a spike is a glitch, and pink marks invalid data. A weak impact hides "
        "in the band. Drawn are the least and the greatest valid sample in each short interval."
    )
    contents.draw("TDI time series", partial(_tdi_figure, plots), caption)
    if duration >= _SHORTEST_SPECTROGRAM:
        caption = (
            "Steady noise gives an even colour, which scatters most at low frequencies, where a band holds "
            "few values. A vertical streak is a glitch or an impact, and a horizontal one is a line."
        )
        contents.draw("Spectrogram", partial(_one_plot, plots.spectrogram), caption)


def add_close_up(contents: Contents, plots: Plots, tdi: Store, dynamics: Store) -> None:
    """Add a close-up of the strongest impact that is not hidden in a gap."""
    zoom = min(shortness(contents.arm), _MOST_ZOOM) if contents.arm else 1
    echoes, cutoff = f" of {contents.arm:.3g} s" if contents.arm else "", zoom * _CLOSE_UP_CUTOFF
    for number in by_strength(dynamics)[:MOST_MARKS]:
        time = float(dynamics.read("impact_time", (number, number + 1))[0])
        sample = min(int(time / tdi.clock.step), tdi.clock.size - 1)
        if tdi.read("valid", (sample, sample + 1)).all():
            start, stop = time - _CLOSE_UP[0] / zoom, time + _CLOSE_UP[1] / zoom
            plot = partial(plots.tdi, "XYZ", start=start, stop=stop, below=cutoff)
            caption = (
                f"This is impact {number}, the strongest in valid data, filtered below {cutoff:g} Hz. What "
                f"reaches TDI starts at {time:.3f} s, and echoes at multiples of the light travel "
                f"time{echoes}. With no couplings, little but noise is left."
            )
            contents.draw("The strongest impact", partial(_one_plot, plot), caption)
            return
