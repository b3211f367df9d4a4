"""The figure of the study end-to-end."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dragfree.display.figures import log_binned, new_figure

CAPTIONS = {
    "steps": "Each curve adds one step to the one above it. The last should lie on the dashed floor, "
    "which is that of an instrument with perfect clocks and known arms. Under N1-12, X is all on one "
    "clock, so light times serve it nearly as well as pseudoranges. Elsewhere they leave laser noise.",
}

_LABELS = {
    "raw": "an ISI beat note, less its offset",
    "light_times": "X on the orbits' light times",
    "pseudoranges": "on the pseudoranges, synchronised",
    "clock_corrected": "clock noise removed",
    "refined": "ranges refined with the sidebands",
}


def steps_figure(dataset: xr.Dataset, generation: int) -> Figure:
    figure, axes = new_figure(size=(8, 6))
    frequency = dataset.frequency.values
    for step, label in _LABELS.items():
        centres, psd = log_binned(frequency, dataset.asd.sel(step=step).values ** 2)
        # The next curve often covers that of the light times.
        axes.loglog(centres, np.sqrt(psd), linewidth=3.5 if step == "light_times" else 1.4, label=label)
    centres, psd = log_binned(frequency, dataset.floor.values**2)
    axes.loglog(centres, np.sqrt(psd), "k--", linewidth=0.8, label="analytic floor")
    axes.set(
        xlabel="frequency (Hz)",
        ylabel="fractional frequency (1/√Hz)",
        title=f"From telemetry to TDI X{generation}",
    )
    axes.margins(x=0)
    figure.legend(loc="outside lower center", ncols=2)
    return figure
