"""The figure of the study jitter-suppression."""

import xarray as xr
from matplotlib.figure import Figure

from dragfree.display.figures import new_figure
from dragfree.studies.floor import draw_over_floor

CAPTIONS = {
    "jitter": "Without the test-mass interferometer, the spacecraft's jitter lifts X above the dashed "
    "floor. With it, X should fall back onto the run that has no jitter at all.",
}

_STYLES = {
    "no_tmi": ("thrust noise on, TMI left out", "tab:blue", 1.2),
    "thrust_on": ("thrust noise on", "tab:orange", 4.0),
    "thrust_off": ("thrust noise off", "tab:green", 2.0),
    "no_dynamics": ("no spacecraft dynamics", "tab:red", 0.8),
}


def jitter_figure(dataset: xr.Dataset, generation: int) -> Figure:
    figure, axes = new_figure()
    draw_over_floor(axes, dataset, _STYLES)
    axes.set(ylabel=f"TDI X{generation} (1/√Hz)", title="Spacecraft jitter in TDI")
    axes.legend(loc="lower right")
    return figure
