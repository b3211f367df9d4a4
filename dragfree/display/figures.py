"""Figures made without pyplot, so that they need no display and share no state."""

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dragfree.tdi.welch import band_means


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (8, 5), **options: Any
) -> tuple[Figure, Any]:
    """Return a figure and its axes, as ``subplots`` gives them."""
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for each in figure.axes:
        each.grid(alpha=0.25)
    return figure, axes


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def log_binned(frequency: np.ndarray, psd: np.ndarray, per_decade: int = 60) -> tuple[np.ndarray, np.ndarray]:
    """Return a (frequency, ...) spectrum averaged in logarithmic bands, for drawing."""
    count = max(int(per_decade * np.log10(frequency[-1] / frequency[0])), 1)
    edges = np.geomspace(frequency[0] * (1 - 1e-9), frequency[-1] * (1 + 1e-9), count + 1)
    centres = band_means(frequency, frequency, edges)
    filled = np.isfinite(centres)
    return centres[filled], band_means(frequency, psd, edges)[filled]
