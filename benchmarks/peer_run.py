"""LISA Instrument and pytdi at their fastest, from an orbit file to X, Y, Z on disk.

Run with the peer's interpreter: ``python benchmarks/peer_run.py DURATION ORBITS OUT``.
"""

import sys
from pathlib import Path
from typing import Any

import h5py
from lisainstrument import Instrument, SchedulerConfigSerial
from pytdi import Data
from pytdi.intervar import compute_etas
from pytdi.michelson import compute_factorized_michelson

NOISES = ("laser", "test-mass", "backlink", "oms")


def simulate(duration: float, path: Path, noises: tuple[str, ...] = NOISES, **options: Any) -> None:
    """Write X, Y, Z in fractional frequency, with every effect off that dragfree does not model."""
    instrument = Instrument(size=int(4 * duration), lock="six", seed=1, **options)
    instrument.disable_all_noises(excluding=list(noises))
    measurements = path.with_suffix(".measurements.h5")
    instrument.export_hdf5(str(measurements), overwrite=True, cfgscheduler=SchedulerConfigSerial(20000))
    data = Data.from_instrument(str(measurements))
    etas = compute_etas(data)
    with h5py.File(path, "w") as file:
        file.attrs["t0"] = instrument.t0
        for turns, name in enumerate("XYZ"):
            file[name] = compute_factorized_michelson(data, etas, rot=turns) / instrument.central_freq


if __name__ == "__main__":
    simulate(float(sys.argv[1]), Path(sys.argv[3]), orbits=sys.argv[2])
