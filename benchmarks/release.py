"""The wall time of the whole release campaign: 500 runs of both controllers, from command to report."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import xarray as xr

TARGET = 180  # s, on two cores


def _study(out: Path, *options: str) -> tuple[float, float]:
    """Wall and CPU seconds."""

    def clocks() -> tuple[float, float]:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.perf_counter(), usage.ru_utime + usage.ru_stime

    before = clocks()
    command = [sys.executable, "-m", "dragfree", "study", "release", "-o", str(out), "--quiet", *options]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    wall, cpu = (now - then for now, then in zip(clocks(), before))
    return wall, cpu


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        first, _ = _study(Path(folder, "warm"), "--set", "runs=1")
        wall, cpu = _study(Path(folder, "full"))
        with xr.open_dataset(Path(folder, "full", "study.nc")) as study:
            captured, flights = int(study.captured.sum()), study.captured.size
    print(f"one run, with any compiling: {first:.0f} s")
    print(f"{flights} flights, {captured} captured: {wall:.0f} s wall, {cpu:.0f} s CPU; target {TARGET} s")


if __name__ == "__main__":
    main()
