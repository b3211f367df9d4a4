"""Tables of an amplitude or power spectral density against frequency."""

from pathlib import Path

import numpy as np

from dragfree.errors import InputError
from dragfree.reading.columns import Column, MissingColumnError, Stated
from dragfree.reading.spreadsheets import Sheet, read_table

_FREQUENCY_RANGE, _ASD_RANGE = (1e-12, 1e9), (1e-60, 1e12)
_AGREEMENT = 0.05  # of a psd with the square of an asd beside it, which may have few digits
_FREQUENCY = Column("Hz", ("freq", "f", "frequencies", "freqs"))


def spectrum_sheet(path: Path, unit: str, stated: Stated | None = None) -> Sheet:
    """Return the columns ``frequency`` and ``asd`` or ``psd``, or all three, of a quantity in ``unit``."""
    units = {"asd": f"{unit}/sqrt(Hz)", "psd": "1/Hz" if unit == "1" else f"({unit})^2/Hz"}
    try:
        return read_table(path, {"frequency": _FREQUENCY, "asd": units["asd"]}, units, stated)
    except MissingColumnError as error:
        try:
            return read_table(path, {"frequency": _FREQUENCY, "psd": units["psd"]}, units, stated)
        except MissingColumnError:
            raise InputError(f"{error}; a psd may stand in place of the asd") from None


def read_spectrum(path: Path, unit: str, stated: Stated | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return rising frequencies and the ASD there, of a quantity in ``unit``. A row at 0 Hz is left out."""
    sheet, column = spectrum_sheet(path, unit, stated), "frequency"
    frequency, (low, high) = sheet.columns[column], _FREQUENCY_RANGE
    unused = frequency == 0
    sheet.require(column, unused | (frequency >= low) & (frequency <= high), f"is not {low:g} to {high:g} Hz")
    densities = [(name, power) for name, power in (("asd", 1), ("psd", 2)) if name in sheet.columns]
    for name, power in densities:
        values, (low, high) = sheet.columns[name], np.power(_ASD_RANGE, power)
        sheet.require(name, unused | (values > 0), "is not positive; the table is interpolated in logarithms")
        sheet.require(name, unused | (values >= low) & (values <= high), f"is not {low:g} to {high:g}")
    asd, *others = (np.abs(sheet.columns[name]) ** (1 / power) for name, power in densities)
    for other in others:
        sheet.require("psd", unused | (np.abs(other - asd) <= _AGREEMENT * asd), "is not the square of asd")
    rising, first, places = np.unique(frequency, return_index=True, return_inverse=True)
    sheet.require(column, unused | (asd == asd[first][places]), "is in an earlier row, with another value")
    if np.count_nonzero(rising) < 2:
        raise InputError(f"{path}: needs rows at two or more positive frequencies")
    return rising[rising > 0], asd[first][rising > 0]
