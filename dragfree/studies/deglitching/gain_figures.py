"""The figures of the study deglitching."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogFormatter

from dragfree.display.figures import draw_model, log_binned, new_figure
from dragfree.studies.deglitching.gain_tables import LABELS

CAPTIONS = {
    "spectrum": "After deglitching, the spectrum should lie on that of the run with no events. The binary is "
    "in all three, and not in the model.",
    "binary": "The binary's amplitude and phase, with one standard deviation. The runs share their noise, so "
    "perfect deglitching would put the middle point on the last one, and not on zero.",
}
_STYLES = {"before": ("#d55e00", 1.2), "after": ("#0072b2", 2.4), "no_events": ("#e69f00", 0.9)}


def _spectrum(dataset: xr.Dataset, generation: int) -> Figure:
    figure, (upper, lower) = new_figure(2, 1, (8, 7), sharex=True, height_ratios=(2, 1))
    frequency, both = dataset.frequency.values, dataset[["psd", "model_psd"]].sel(channel=["A", "E"])
    centres, power = log_binned(frequency, both.psd.values.mean(axis=-1).T, 30)
    for series, (case, (colour, width)) in zip(power.T, _STYLES.items()):
        upper.loglog(centres, np.sqrt(series), color=colour, linewidth=width, label=LABELS[case])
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


def _binary(dataset: xr.Dataset) -> Figure:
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
        axes.set(ylabel=label, xlim=(-0.5, 2.5), xticks=range(3), xticklabels=list(LABELS.values()))
    return figure


def figures(dataset: xr.Dataset, generation: int) -> dict[str, Figure]:
    return {"spectrum": _spectrum(dataset, generation), "binary": _binary(dataset)}
