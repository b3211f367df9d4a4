"""Export a short run, and compute X from the file with pytdi alone."""

import tempfile
from pathlib import Path

import numpy as np
from pytdi import Data
from pytdi.intervar import compute_etas
from pytdi.michelson import compute_factorized_michelson

import dragfree

with tempfile.TemporaryDirectory() as folder:
    file = Path(folder) / "measurements.h5"
    with dragfree.run(dragfree.Scenario(duration=2000), Path(folder) / "run", until="tdi") as run:
        dragfree.export_measurements(run.folder, file)
        ours, laser_frequency = run.tdi.X.values, run.beatnotes.attrs["central_frequency"]
    data = Data.from_instrument(str(file))

theirs = compute_factorized_michelson(data, compute_etas(data)) / laser_frequency
inner = slice(500, -150)  # the file has no data beyond its ends, and TDI draws on them
print(f"X has an rms of {np.std(ours[inner]):.2e}; pytdi's differs by {np.std((theirs - ours)[inner]):.1e}")
