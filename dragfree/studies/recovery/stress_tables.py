"""The tables of the study recovery-stress."""

from collections.abc import Callable
from itertools import product

import numpy as np
import xarray as xr

from dragfree.constellation import AXES
from dragfree.display.tables import Table
from dragfree.studies.recovery.published import PUBLISHED_LIMITS, STRONGEST_EXPECTED
from dragfree.studies.recovery.stress_cases import CASES, case_label, torque_axes

_COLUMNS = (*(f"p_{axis} (N s)" for axis in AXES), *(f"h_{axis} (N m s)" for axis in AXES))
IN_RANGE = "in_range_"  # begins the names of the limits under the second reading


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


def tables(dataset: xr.Dataset, largest: float) -> list[Table]:
    return [
        _summary(dataset, largest, "Limits of recovery"),
        _summary(dataset, largest, "Limits if leaving the high-resolution range is a failure", IN_RANGE),
        _instabilities(dataset),
        _cases(dataset),
    ]
