"""The figure and the table that set spectra of TDI X against their analytic floor."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dragfree.display.figures import draw_asd, draw_model, new_figure
from dragfree.display.tables import Table
from dragfree.tdi.bands import band_labels
from dragfree.tdi.welch import band_means


def floor_figure(
    dataset: xr.Dataset, styles: Mapping[str, tuple[str, str, float]], title: str, quantity: str
) -> Figure:
    """Draw ``floor``, and the rows of ``asd`` for which ``styles`` has a label, a colour and a width."""
    figure, axes = new_figure(size=(8, 6))
    frequency = dataset.frequency.values
    for name, (label, colour, width) in styles.items():
        draw_asd(axes, frequency, dataset.asd.loc[name].values ** 2, color=colour, lw=width, label=label)
    draw_model(axes, frequency, dataset.floor.values**2, label="analytic floor")
    axes.set(xlabel="frequency (Hz)", ylabel=f"{quantity} (1/√Hz)", title=title)
    axes.margins(x=0)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def floor_table(dataset: xr.Dataset, asds: Mapping[str, np.ndarray], edges: np.ndarray) -> Table:
    """Return the table of some amplitude spectra over the dataset's ``floor``, band by band."""
    with np.errstate(divide="ignore", invalid="ignore"):
        means = band_means(
            dataset.frequency.values, np.column_stack([*asds.values(), dataset.floor]) ** 2, edges
        )
        ratios = np.sqrt(means[:, :-1] / means[:, -1:])
    return Table(
        "Amplitude of X over the analytic floor",
        ["band (mHz)", *asds],
        list(zip(band_labels(edges), *ratios.T)),
    )
