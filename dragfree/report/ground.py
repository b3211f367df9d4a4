"""The part of a run's report that shows what ground processing found."""

from functools import partial
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.constants import day, hour

from dragfree.display.figures import new_figure
from dragfree.display.page import Illustration
from dragfree.ground.downlink import product_tables
from dragfree.ground.impacts.reconstruction import FIGURE
from dragfree.ground.tilt.coefficients import load_fit
from dragfree.products import PRODUCTS
from dragfree.report.contents import NARROW, Contents
from dragfree.report.deglitching import add_comparison


def _tilt_figure(ttl: xr.Dataset, narrow: bool = False) -> Figure:
    """Draw a panel for each coefficient of a ttl.nc."""
    shape, size = ((12, 2), (NARROW, 14)) if narrow else ((6, 4), (10, 8.5))
    figure, grid = new_figure(*shape, size=size, sharex=True)
    unit, seconds = ("days", day) if ttl["epoch"][-1] > 3 * day else ("hours", hour)
    time = ttl["epoch"].values / seconds
    for axes, label in zip(grid.flat, ttl["coefficient"].values):
        own = ttl.sel(coefficient=label)
        values, errors = (1e3 * own[f"coefficients_in_time{end}"].values for end in ("", "_error"))
        colour = "C0" if own["constrained"] else "0.5"
        axes.fill_between(time, values - errors, values + errors, color=colour, alpha=0.3, linewidth=0)
        axes.plot(time, values, color=colour)
        axes.set_title(label, fontsize="small")
        axes.set_xlim(time[0], time[-1])
        axes.yaxis.set_major_locator(MaxNLocator(3))
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.tick_params(labelsize="small")
    figure.supxlabel(f"time ({unit})", fontsize="medium")
    figure.supylabel("tilt-to-length (mm/rad)", fontsize="medium")
    return figure


def add_products(contents: Contents, paths: dict[str, Path]) -> None:
    """Add what ground processing found, as its commands print and draw it."""
    for product in PRODUCTS.values():
        if path := paths.get(product.datasets[0]):
            contents.tables += product_tables(product, path.parent)
    if "impacts" in paths and (figure := paths["impacts"].with_name(FIGURE)).is_file():
        caption = (
            "Each point is an impact reconstructed from the telemetry alone. Compare them with the "
            "impacts applied, below: one that is missing was too weak to find, or fell in a gap."
        )
        contents.figures["Impacts found"] = Illustration(figure.read_bytes(), caption)
    if "ttl" in paths and "epoch" in (fit := load_fit(paths["ttl"])) and fit["combination_constrained"].any():
        caption = (
            "The coefficients that were subtracted, each on its own scale, with one standard deviation. They "
            "are constant unless the data show a drift. A grey one is not determined by itself, and is no "
            "estimate."
        )
        contents.draw("Tilt-to-length", partial(_tilt_figure, fit), caption)
    if "glitches" in paths and "deglitched" in paths:
        add_comparison(contents, paths)
