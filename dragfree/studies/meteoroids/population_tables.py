"""The tables of the study meteoroid-population."""

import numpy as np
import xarray as xr
from scipy.constants import Julian_year

from dragfree.constellation import AXES
from dragfree.display.tables import Table

KINDS = {"momentum": ("p", "momentum (N s)"), "angular_momentum": ("h", "angular momentum (N m s)")}


def _interval(low: float, high: float) -> str:
    if np.isinf(low) or np.isinf(high):
        return f"below {high:.0e}" if np.isinf(low) else f"above {low:.0e}"
    return f"{low:.0e} to {high:.0e}"


def _downtime_table(dataset: xr.Dataset) -> Table:
    lost = dataset.science_time_lost
    columns = (
        *(dataset.strategy, lost, dataset.science_time_lost_error, 100 * lost / Julian_year),
        *(dataset.recovery_time_lost, dataset.scan_time_lost, dataset.failure_time_lost),
        *(dataset.failure_rate, dataset.failure_rate_error),
    )
    parts = ["recovering", "scanning", "after failures"]
    return Table(
        "Science time lost in a year",
        ["strategy", "seconds", "standard error", "% of the year", *parts, "failures", "standard error"],
        list(zip(*(column.values for column in columns))),
        "A scan takes recovery.reacquisition, and a failure that and regrab. Both times are assumed.",
    )


def tables(dataset: xr.Dataset, threshold: float, years: float) -> list[Table]:
    rates: list[tuple[str, float, float | None]] = [("all impacts", float(dataset.impact_rate), None)]
    for snr in sorted({1.0, threshold, 100.0, 1000.0}):
        at = dataset.sel(snr=snr, method="nearest")
        rates.append((f"glitches above SNR {snr:g}", float(at.glitch_rate), float(at.glitch_rate_error)))
    rates.append(
        ("impacts that break a link", float(dataset.link_break_rate), float(dataset.link_break_rate_error))
    )
    counts = np.hstack([dataset[f"{kind}_count"].values for kind in KINDS])
    edges = zip(dataset.lower_edge.values, dataset.upper_edge.values)
    by_population = [
        f"population_{n}_rate{part}" for n in ("glitch", "link_break") for part in ("", "_error")
    ]
    return [
        Table(
            "Rates on the three spacecraft",
            ["events", "per year", "standard error", f"in {years:.3g} years"],
            [[name, rate, error, rate * years] for name, rate, error in rates],
            "Glitches keep the links; their SNR is that of A, E and T. The error is of the sampling only.",
        ),
        Table(
            "Rates per year, by population",
            [
                "population",
                f"glitches above SNR {threshold:g}",
                "standard error",
                "broken links",
                "standard error",
            ],
            list(zip(dataset.population.values, *(dataset[name].values for name in by_population))),
            "Pathfinder measured momenta from 1 to 230 uN s. Beyond them, Gruen's shape is assumed.",
        ),
        Table(
            f"Impacts expected in {years:.3g} years, by momentum p (N s) and angular momentum h (N m s)",
            ["group", "range", *(symbol + axis for symbol, _ in KINDS.values() for axis in AXES)],
            [
                [group, _interval(*edge), *row]
                for group, edge, row in zip(dataset.group.values, edges, counts)
            ],
            "The groups are those of Virdis et al. 2021, Table 1, with G8 for all that is stronger.",
        ),
        _downtime_table(dataset),
    ]
