"""The figure and the tables of the study recovery-stress."""

from collections.abc import Callable
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dragfree.constellation import AXES
from dragfree.display.figures import new_figure
from dragfree.display.tables import Table
from dragfree.studies.framework import Result
from dragfree.studies.recovery.published import COLOURS, PUBLISHED_LIMITS, STRONGEST_EXPECTED
from dragfree.studies.recovery.stress_cases import CASES, case_label, torque_axes

_CAPTIONS = {
    "limits": "A longer bar is a stronger impact survived. How far it reaches past the black mark, ESA's "
    "strongest impact, is the margin. A dot marks where the test masses leave their fine range.",
}
_COLUMNS = (*(f"p_{axis} (N s)" for axis in AXES), *(f"h_{axis} (N m s)" for axis in AXES))
IN_RANGE = "in_range_"  # begins the names of the limits under the second reading


def _limits_figure(dataset: xr.Dataset, largest: float) -> Figure:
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


def _limit_text(
    values: np.ndarray, failures: np.ndarray, choose: Callable[[np.ndarray], np.intp] = np.argmin
) -> str:
    """Return the least or the greatest of some limits, marked if no failure was found above it."""
    index = choose(values)
    return f"{'' if failures.flat[index] else '>'}{values.flat[index]:.3g}"


def _summary(dataset: xr.Dataset, largest: float, title: str, prefix: str = "") -> Table:
    rows = [["ESA's strongest", *STRONGEST_EXPECTED]]
    for name in dataset.strategy.values:
        data = dataset.sel(strategy=name)
        momenta = data[f"{prefix}momentum_limit"].values
        failures = momenta < largest
        row = [f"strategy {name}"]
        for axis in range(3):
            ends = (_limit_text(momenta[axis], failures[axis], choose) for choose in (np.argmin, np.argmax))
            row.append("-".join(dict.fromkeys(ends)))
        for axis in range(3):
            # Two directions of impact turn the body about this axis, on different lever arms.
            turning = data[f"{prefix}angular_momentum_limit"].values[..., axis]
            alone = [(d, c - 1) for d in range(3) for c in CASES if torque_axes(d, c) == [axis]]
            best = max(alone, key=lambda where: turning[where].min())
            row.append(_limit_text(turning[best], failures[best]))
        rows += [row, *([["  Table 8", *PUBLISHED_LIMITS[name]]] if name in PUBLISHED_LIMITS else [])]
    note = (
        "Momenta: the limits of the worst and the best case. Angular momenta: the most survived about that "
        "axis alone, with either sign. Table 8 is that of Novara et al. 2023."
    )
    return Table(title, ["", *_COLUMNS], rows, note)


def _cases(dataset: xr.Dataset) -> Table:
    momenta, failures = dataset.momentum_limit.values, dataset.failure.values
    rows = [
        [
            case_label(axis, case),
            *(_limit_text(m[axis, case - 1], f[axis, case - 1]) for m, f in zip(momenta, failures)),
        ]
        for axis, case in product(range(3), CASES)
    ]
    causes, counts = np.unique(failures[failures != ""], return_counts=True)
    note = " ".join(f"At {count} limits {cause}." for cause, count in zip(causes, counts))
    header = ["case", *(f"strategy {name}" for name in dataset.strategy.values)]
    return Table("Momentum survived with either sign (N s)", header, rows, note)


def _instabilities(dataset: xr.Dataset) -> Table:
    kinds = ("attitude", "test mass", "")
    rows = [
        [f"strategy {name}", *(int((found == kind).sum()) for kind in kinds)]
        for name, found in zip(dataset.strategy.values, dataset.instability.values)
    ]
    note = "A failure is the attitude's if it does not come back even with the cages taken away."
    return Table("What fails beyond each limit", ["", *kinds[:2], "no limit found"], rows, note)


def display(dataset: xr.Dataset, largest: float) -> Result:
    tables = [
        _summary(dataset, largest, "Limits of recovery"),
        _summary(dataset, largest, "Limits if leaving the high-resolution range is a failure", IN_RANGE),
        _instabilities(dataset),
        _cases(dataset),
    ]
    return Result(dataset, {"limits": _limits_figure(dataset, largest)}, tables, _CAPTIONS)
