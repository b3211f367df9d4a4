"""The figures and tables of the study deglitching."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogFormatter

from dragfree.display.figures import draw_model, log_binned, new_figure
from dragfree.display.tables import Table
from dragfree.studies.framework import Result
from dragfree.tdi.bands import band_labels
from dragfree.tdi.welch import band_means

_CAPTIONS = {
    "spectrum": "After deglitching, the spectrum should lie on that of the run with no events. The binary is "
    "in all three, and not in the model.",
    "binary": "The binary's amplitude and phase, with one standard deviation. The runs share their noise, so "
    "perfect deglitching would put the middle point on the last one, and not on zero.",
}
_STYLES = {"before": ("#d55e00", 1.2), "after": ("#0072b2", 2.4), "no_events": ("#e69f00", 0.9)}
_LABELS = {"before": "before deglitching", "after": "after", "no_events": "with no events"}
_EDGES = np.array([1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0])  # Hz


def _spectrum_figure(dataset: xr.Dataset, generation: int) -> Figure:
    figure, (upper, lower) = new_figure(2, 1, (8, 7), sharex=True, height_ratios=(2, 1))
    frequency, both = dataset.frequency.values, dataset[["psd", "model_psd"]].sel(channel=["A", "E"])
    centres, power = log_binned(frequency, both.psd.values.mean(axis=-1).T, 30)
    for series, (case, (colour, width)) in zip(power.T, _STYLES.items()):
        upper.loglog(centres, np.sqrt(series), color=colour, linewidth=width, label=_LABELS[case])
        lower.loglog(centres, np.sqrt(series / power[:, -1]), color=colour, linewidth=width)
    draw_model(upper, frequency, both.model_psd.values.mean(axis=-1), 30, label="model of the noise")
    upper.set(ylabel=f"rms of A{generation} and E{generation} (1/√Hz)", title="Deglitching")
    lower.set(xlabel="frequency (Hz)", ylabel="over the run with no events")
    wide = lower.get_ylim()[1] > 5
    lower.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    lower.yaxis.set_minor_formatter(LogFormatter(labelOnlyBase=True) if wide else FormatStrFormatter("%g"))
    upper.margins(x=0)
    upper.legend(loc="best")
    return figure


def _binary_figure(dataset: xr.Dataset) -> Figure:
    figure, grid = new_figure(1, 2, (9, 4))
    panels = (
        ("amplitude", 100, "amplitude less the true one (%)"),
        ("phase", 1e3, "phase less the true one (mrad)"),
    )
    for axes, (name, scale, label) in zip(grid, panels):
        axes.axhline(0, color="k", linewidth=0.8)
        for place, (case, (colour, _)) in enumerate(_STYLES.items()):
            own = dataset.sel(case=case)
            axes.errorbar(
                place, scale * float(own[name]), scale * float(own.error), fmt="o", color=colour, capsize=4
            )
        axes.set(ylabel=label, xlim=(-0.5, 2.5), xticks=range(3), xticklabels=list(_LABELS.values()))
    return figure


def _spectrum_table(dataset: xr.Dataset) -> Table:
    power = dataset.psd.sel(channel=["A", "E"]).sum("channel", skipna=False).values.T
    means = band_means(dataset.frequency.values, power, _EDGES)
    rows = [
        [band, *np.sqrt(row[:2] / row[2])]
        for band, low, row in zip(band_labels(_EDGES), _EDGES, means)
        if row[2] > 0 and low < 0.99 * dataset.frequency.values[-1]
    ]
    note = "Both runs have the same noise draws and the same binary."
    return Table(
        "Amplitude of A and E over that with no events", ["band (mHz)", "before", "after"], rows, note
    )


def _events_table(dataset: xr.Dataset) -> Table:
    rows = []
    for kind, flown in zip(dataset.kind.values, dataset.flown.values):
        snr = np.nan_to_num(dataset.event_snr.values[dataset.event_kind.values == kind])
        rows.append([kind, int(flown), len(snr), int(np.sum(snr > 12)), snr.max() if len(snr) else None])
    header = ["kind", "flown", "found", "with SNR above 12", "largest SNR"]
    return Table("Events", header, rows, "Most of those flown are too faint to find, or to matter.")


def _binary_table(dataset: xr.Dataset, frequency: float) -> Table:
    columns = 100 * dataset.amplitude.values, 1e3 * dataset.phase.values, dataset.error.values
    return Table(
        f"The binary at {1e3 * frequency:g} mHz, against its true values",
        ["case", "amplitude (%)", "error", "phase (mrad)", "error"],
        [[label, a, 100 * e, p, 1e3 * e] for label, a, p, e in zip(_LABELS.values(), *columns)],
        "Its frequency and place on the sky are taken as known. Each error is one standard deviation.",
    )


def display(dataset: xr.Dataset, generation: int, frequency: float) -> Result:
    figures = {"spectrum": _spectrum_figure(dataset, generation), "binary": _binary_figure(dataset)}
    tables = [_events_table(dataset), _spectrum_table(dataset), _binary_table(dataset, frequency)]
    return Result(dataset, figures, tables, _CAPTIONS)
