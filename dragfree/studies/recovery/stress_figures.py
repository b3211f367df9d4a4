"""The figure of the study recovery-stress."""

from itertools import product

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dragfree.display.figures import new_figure
from dragfree.studies.recovery.published import COLOURS, STRONGEST_EXPECTED
from dragfree.studies.recovery.stress_cases import CASES, case_label

CAPTIONS = {
    "limits": "A longer bar is a stronger impact survived. How far it reaches past the black mark, ESA's "
    "strongest impact, is the margin. A dot marks where the test masses leave their fine range.",
}


def limits_figure(dataset: xr.Dataset, largest: float) -> Figure:
    figure, axes = new_figure(size=(8, 6))
    names, rows = dataset.strategy.values, np.arange(3 * len(CASES))
    height = 0.8 / len(names)
    for i, name in enumerate(names):
        own, place = dataset.sel(strategy=name), rows - 0.4 + (i + 0.5) * height
        worse = own.isel(sign=own.momentum_limit.argmin("sign"))
        limits, kinds = worse.momentum_limit.values.ravel(), worse.instability.values.ravel()
        axes.barh(place, limits, height, color=COLOURS[name], label=f"strategy {name}")
        in_range = own.in_range_momentum_limit.min("sign").values.ravel()
        marks = [("k.", "full", in_range, place, "within the high-resolution range")]
        for style, kind in (("ko", "attitude"), ("ks", "test mass")):
            marks.append((style, "none", limits[kinds == kind], place[kinds == kind], f"{kind} fails"))
        for style, fill, x, y, label in marks:
            axes.plot(x, y, style, markersize=4, fillstyle=fill, label=None if i else label)
    expected = np.repeat([float(value) for value in STRONGEST_EXPECTED[:3]], len(CASES))
    axes.vlines(expected, rows - 0.5, rows + 0.5, color="k", label="ESA's strongest")
    axes.set_yticks(rows, [case_label(axis, case) for axis, case in product(range(3), CASES)])
    axes.set(xlabel=f"momentum survived (N s), tried up to {largest:g}", title="Limits of recovery")
    axes.invert_yaxis()
    figure.legend(loc="outside lower center", ncols=4)
    return figure
