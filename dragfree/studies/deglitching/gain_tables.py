"""The tables of the study deglitching."""

import numpy as np
import xarray as xr

from dragfree.display.tables import Table
from dragfree.tdi.bands import band_labels
from dragfree.tdi.welch import band_means

LABELS = {"before": "before deglitching", "after": "after", "no_events": "with no events"}
_EDGES = np.array([1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0])  # Hz


def _spectrum(dataset: xr.Dataset) -> Table:
    power = dataset.psd.sel(channel=["A", "E"]).sum("channel", skipna=False).values.T
    means = band_means(dataset.frequency.values, power, _EDGES)
    rows = [
        [band, *np.sqrt(row[:2] / row[2])]
        for band, low, row in zip(band_labels(_EDGES), _EDGES, means)
        if row[2] > 0 and low < 0.99 * dataset.frequency.values[-1]
    ]
    note = "Both runs have the same noise draws and the same binary."
    return Table(
        "Amplitude of A and E over that with no events", ["band (mHz)", "before", "after"], rows, note
    )


def _events(dataset: xr.Dataset) -> Table:
    rows = []
    for kind, flown in zip(dataset.kind.values, dataset.flown.values):
        snr = np.nan_to_num(dataset.event_snr.values[dataset.event_kind.values == kind])
        rows.append([kind, int(flown), len(snr), int(np.sum(snr > 12)), snr.max() if len(snr) else None])
    header = ["kind", "flown", "found", "with SNR above 12", "largest SNR"]
    return Table("Events", header, rows, "Most of those flown are too faint to find, or to matter.")


def tables(dataset: xr.Dataset, frequency: float) -> list[Table]:
    columns = 100 * dataset.amplitude.values, 1e3 * dataset.phase.values, dataset.error.values
    binary = Table(
        f"The binary at {1e3 * frequency:g} mHz, against its true values",
        ["case", "amplitude (%)", "error", "phase (mrad)", "error"],
        [[label, a, 100 * e, p, 1e3 * e] for label, a, p, e in zip(LABELS.values(), *columns)],
        "Its frequency and place on the sky are taken as known. Each error is one standard deviation.",
    )
    return [_events(dataset), _spectrum(dataset), binary]
