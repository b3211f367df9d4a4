"""The wall time of the whole release campaign: 500 runs of both controllers, from command to report."""

import sys
import tempfile
from pathlib import Path

import xarray as xr

from benchmarks.processes import Cost, measure

TARGET = 180  # s, on two cores


def _study(out: Path, *options: str) -> Cost:
    return measure(sys.executable, "-m", "dragfree", "study", "release", "-o", out, "--quiet", *options)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        first = _study(Path(folder, "warm"), "--set", "runs=1").seconds
        wall, cpu, _ = _study(Path(folder, "full"))
        with xr.open_dataset(Path(folder, "full", "study.nc")) as study:
            captured, flights = int(study.captured.sum()), study.captured.size
    print(f"one run, with any compiling: {first:.0f} s")
    print(f"{flights} flights, {captured} captured: {wall:.0f} s wall, {cpu:.0f} s CPU; target {TARGET} s")


if __name__ == "__main__":
    main()
