"""The figure of the study end-to-end."""

import xarray as xr
from matplotlib.figure import Figure

from dragfree.display.figures import new_figure
from dragfree.studies.floor import draw_over_floor

CAPTIONS = {
    "steps": "Each curve adds one step to the one above it. The last should lie on the dashed floor, "
    "which is that of an instrument with perfect clocks and known arms. Under N1-12, X is all on one "
    "clock, so light times serve it nearly as well as pseudoranges. Elsewhere they leave laser noise.",
}

_STYLES = {
    "raw": ("an ISI beat note, less its offset", "C0", 1.4),
    "light_times": ("X on the orbits' light times", "C1", 3.5),  # which the next curve often covers
    "pseudoranges": ("on the pseudoranges, synchronised", "C2", 1.4),
    "clock_corrected": ("clock noise removed", "C3", 1.4),
    "refined": ("ranges refined with the sidebands", "C4", 1.4),
}


def steps_figure(dataset: xr.Dataset, generation: int) -> Figure:
    figure, axes = new_figure(size=(8, 6))
    draw_over_floor(axes, dataset, _STYLES)
    axes.set(ylabel="fractional frequency (1/√Hz)", title=f"From telemetry to TDI X{generation}")
    figure.legend(loc="outside lower center", ncols=2)
    return figure
