"""The tables of the study recovery-monte-carlo."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from dragfree.control.recovery.trial import Outcome
from dragfree.display.tables import Table
from dragfree.studies.recovery.published import (
    PUBLISHED_CAMPAIGN,
    PUBLISHED_STRONGEST,
    QUANTITIES,
    STRONGEST_ROWS,
)

_STATISTICS: dict[str, Callable[[np.ndarray], float]] = {
    "max": np.max,
    "min": np.min,
    "mean": np.mean,
    "std": np.std,
}


def _strongest_table(names: list[str], outcomes: list[Outcome]) -> Table:
    header, columns = ["quantity"], []
    for name, o in zip(names, outcomes):
        peaks = 1e6 * o.attitude_peak.max(), 1e6 * o.position_peak.max()
        header.append(f"strategy {name}")
        columns.append([o.sc_recovery_time, o.tm_recovery_time, *peaks, o.science_time])
        if name in PUBLISHED_STRONGEST:
            header.append("published")
            columns.append([*PUBLISHED_STRONGEST[name], None])
    failures = "".join(
        f" Strategy {name} failed: {o.failure}." for name, o in zip(names, outcomes) if o.failure
    )
    rows = list(zip([*STRONGEST_ROWS, "back in science mode (s)"], *columns))
    return Table("The strongest impact", header, rows, "Published: Novara et al. 2023, Sec. 4.2." + failures)


def _campaign_table(name: str, data: xr.Dataset) -> Table:
    good = data.isel(run=data.recovered.values)
    positions = good.position_peak.transpose("axis", "test_mass", "run").values.reshape(6, good.sizes["run"])
    values = np.vstack(
        [1e6 * good.attitude_peak.values.T, 1e6 * positions, good.sc_recovery_time, good.tm_recovery_time]
    )
    header, columns = ["quantity"], []
    for i, (label, statistic) in enumerate(_STATISTICS.items()):
        header.append(label)
        columns.append([statistic(row) if row.size else None for row in values])
        if name in PUBLISHED_CAMPAIGN:
            header.append("Table 6")
            columns.append(list(PUBLISHED_CAMPAIGN[name][i]))
    causes, counts = np.unique(data.failure.values[~data.recovered.values], return_counts=True)
    note = " ".join(f"Left out: {count} in which {cause}." for cause, count in zip(causes, counts))
    title = f"Strategy {name}: {good.sizes['run']} of {data.sizes['run']} runs recovered"
    return Table(title, header, list(zip(QUANTITIES, *columns)), note)


def tables(dataset: xr.Dataset, strongest: list[Outcome]) -> list[Table]:
    names = dataset.strategy.values.tolist()
    return [
        _strongest_table(names, strongest),
        *(_campaign_table(name, dataset.sel(strategy=name)) for name in names),
    ]
