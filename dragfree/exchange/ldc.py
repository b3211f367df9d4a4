"""A run's TDI as the table ``obs/tdi`` of the LISA Data Challenges."""

from pathlib import Path

import numpy as np

from dragfree.exchange.exports import Export, clock_at_zero
from dragfree.products import Series, dataset_of
from dragfree.reading.tdi_file import LDC_TABLE
from dragfree.stages.layout import pieces
from dragfree.stages.validity import channel_valid

_ROW = np.dtype([(name, float) for name in "tXYZ"])
_PIECE = 1 << 17  # samples


def export_ldc(
    dir: str | Path, file: str | Path, *, t0: float | None = None, blind: bool = False, series: Series = "raw"
) -> None:
    """Write a run's X, Y and Z in the layout of the LISA Data Challenges, with NaN where they are invalid.

    The table ``obs/tdi`` has the columns t, X, Y and Z, in s and fractional frequency. See
    docs/do/exchange.md.

    Args:
        dir: The folder of one run that has kept tdi.nc.
        file: The HDF5 file to write.
        t0: The time of the first sample in s; by default, on the clock of LISA Orbits.
        blind: Leave out the seed, the events, the sky and the instrument's secrets.
        series: "raw" for tdi.nc, or "clean" for the result of ``clean``.

    Raises:
        InputError: The series is missing or stale, or ``file`` exists and is not such an export.
        RunError: The run was replaced during the export.
    """
    run = Export(dir, "ldc", blind)
    tdi, told = run.open(dataset_of(series)), run.told
    t0, step, size = clock_at_zero(run.folder, told, t0), tdi.clock.step, tdi.clock.size
    with run.writing(file, size * _ROW.itemsize) as out:
        out.attrs.update(run.header(t0, size, step), series=series)
        table = out.create_dataset(LDC_TABLE, (size,), _ROW)
        table.attrs.update(t0=t0, dt=step, coord="t", units="dimensionless", generation=told.tdi.generation)
        for span in pieces((0, size), _PIECE):
            valid = channel_valid(tdi, "XYZ", span).T
            columns = np.where(valid, [tdi.read(name, span) for name in "XYZ"], np.nan)
            table[slice(*span)] = np.rec.fromarrays([t0 + step * np.arange(*span), *columns], _ROW)
            out.check()
