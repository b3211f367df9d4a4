"""The tables of a noise budget."""

import numpy as np
import xarray as xr

from dragfree.display.tables import Table

_TABLE_FREQUENCIES = np.array([1e-4, 1e-3, 1e-2, 0.1])
_MARGIN_COLUMNS = {
    "crossover": "crossover (Hz)",
    "phase_margin": "phase (deg)",
    "gain_margin_up": "gain up (dB)",
    "gain_margin_down": "gain down (dB)",
    "delay_margin": "delay (s)",
    "disk_margin": "disk",
    "peak_sensitivity": "peak of S (dB)",
}


def density_unit(unit: str) -> str:
    return f"{unit}/√Hz"


def leaders_table(budget: xr.Dataset) -> Table:
    picked = np.unique(np.abs(np.log(budget.frequency.values / _TABLE_FREQUENCIES[:, None])).argmin(axis=1))
    rows = []
    for name, unit, psd in zip(budget.channel.values, budget.unit.values, budget.psd.values):
        for frequency, shares in zip(budget.frequency.values[picked], psd.T[picked]):
            total, order = shares.sum(), np.argsort(-shares)[:3]
            leading = [
                f"{budget.noise.values[i]} {shares[i] / total:.0%}"
                for i in order
                if shares[i] > 0.005 * total
            ]
            rows.append(
                [name, 1e3 * frequency, np.sqrt(total), density_unit(unit), ", ".join(leading) or None]
            )
    header = ["channel", "f (mHz)", "amplitude", "unit", "share of the power"]
    note = "The laser's share is of first order in the arms' rates: for generation 2, a lower bound."
    return Table("Leading noises", header, rows, note)


def effects_table(budget: xr.Dataset) -> Table:
    change = np.sqrt(budget.total_psd / budget.psd_without.where(budget.psd_without > 0)) - 1
    rows = []
    for effect in budget.effect.values:
        for name in budget.channel.values:
            values = change.sel(effect=effect, channel=name).values
            worst = np.nan_to_num(np.abs(values)).argmax()
            rows.append([effect, name, 100 * values[worst], 1e3 * budget.frequency.values[worst]])
    note = "The scenario against the same with that one setting off."
    return Table(
        "Largest effect on the amplitude", ["setting", "channel", "change (%)", "at (mHz)"], rows, note
    )


def margins_table(loops: xr.Dataset) -> Table:
    rows = list(zip(loops.loop.values, *(loops[name].values for name in _MARGIN_COLUMNS)))
    return Table("Margins, one loop cut at a time", ["loop", *_MARGIN_COLUMNS.values()], rows)


def comparison_table(dataset: xr.Dataset) -> Table:
    deviation = np.abs(dataset.power_ratio - 1) / dataset.power_ratio_error
    worst = deviation.max("band").values
    rows = [[name, *row, z] for name, row, z in zip(dataset.series.values, dataset.power_ratio.values, worst)]
    note = (
        f"Over {int(deviation.count())} bands the deviation is {float(np.sqrt((deviation**2).mean())):.2f} "
        "standard errors rms; 1 is agreement."
    )
    return Table(
        "Simulated over budget power, by band in mHz", ["", *dataset.band.values, "worst (sigma)"], rows, note
    )
