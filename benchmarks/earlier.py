"""This checkout against an earlier one, as whole processes that take turns: speed, memory and the same X.

Also the speed when compiled for AVX2 alone, the results when compiled for a generic CPU, and the start-up.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import fft
from scipy.signal.windows import tukey

from benchmarks.processes import Cost, measure
from dragfree.display.tables import Table

LAST_RELEASE, ROOT = "98ca8c3", Path(__file__).parents[1]
LEAN = ("--set", "output.diagnostics=[]")
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"}
GENERIC = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
Environment = Mapping[str, str]


def dragfree(out: Path, environment: Environment, *arguments: object) -> Cost:
    shutil.rmtree(out, ignore_errors=True)
    command = (sys.executable, "-P", "-m", "dragfree", *arguments, "-q", "-o", out)
    return measure(*command, environment={"PYTHONPATH": str(ROOT), **environment})


def race(out: Path, laps: int, rivals: tuple[Environment, Environment], *arguments: object) -> list[float]:
    """Medians of each one's seconds and CPU seconds, the second's peak memory, and the median ratio."""
    costs = np.array([[dragfree(out, each, *arguments) for each in rivals] for _ in range(laps)])
    (first, second), ratio = np.median(costs, axis=0), np.median(costs[:, 0, 0] / costs[:, 1, 0])
    return [*first[:2], *second[:2], second[2] / 1e6, ratio]


def disagreement(out: Path, rivals: tuple[Environment, Environment], preset: str) -> float:
    """The rms of the difference in X below 0.4 Hz, over that of X."""
    spectra = []
    for each in rivals:
        dragfree(out, each, "run", preset, "--set", "duration=2e4", "--until", "tdi")
        series = xr.load_dataset(out / "tdi.nc").X.values
        spectra.append(fft.rfft(series * tukey(len(series), 0.1))[: len(series) // 10])
    return float(np.linalg.norm(spectra[1] - spectra[0]) / np.linalg.norm(spectra[0]))


def released_settings(folder: Path, study: str) -> Path:
    """A file of the release's defaults, with which both do the same work."""
    path, command = folder / f"{study}.toml", (sys.executable, "-m", "dragfree", "study", study, "--init")
    path.write_bytes(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=LAST_RELEASE, help="the earlier one; by default the last release")
    parser.add_argument("--laps", type=int, default=3)
    parser.add_argument("--only", nargs="*", default=["long", "ensemble", "short", "same", "processors"])
    parser.add_argument("--studies", nargs="+", default=[], help="to time as well")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, out = Path(name), Path(name) / "out"
        archive = subprocess.run(
            ["git", "archive", options.commit, "dragfree"], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        released, shortest = {"PYTHONPATH": str(folder)}, ("run", "--set", "duration=10")
        processors = "processors" in options.only
        for each in (released, {}, *([AVX2, GENERIC] if processors else [])):
            dragfree(out, each, *shortest)  # compiles
        long = ("run", "--set", "duration=1e6", *LEAN)
        cases = {
            "long": ("1e6 s, no diagnostics", (released, {}), long),
            "longer": ("4e6 s, no diagnostics", (released, {}), ("run", "--set", "duration=4e6", *LEAN)),
            "ensemble": ("8 seeds of 1e5 s", (released, {}), ("run", "--seeds", "1-8", *LEAN)),
            "short": ("the shortest run", (released, {}), shortest),
            "processors": ("1e6 s: this CPU, then AVX2 alone", ({}, AVX2), long),
        }
        chosen = [case for key, case in cases.items() if key in options.only]
        for study in options.studies:
            settings = released_settings(folder, study)
            chosen.append((f"study {study}", (released, {}), ("study", study, "--settings", settings)))
        rows = [[label, *race(out, options.laps, rivals, *arguments)] for label, rivals, arguments in chosen]
        header = ["", "first (s)", "its CPU s", "second (s)", "its CPU s", "its MB", "first over second"]
        print(Table("The release, then this checkout", header, rows).as_text(), flush=True)
        if "same" in options.only:
            pairs = {"the release": (released, {})} | ({"a generic CPU": (GENERIC, {})} if processors else {})
            presets = ("science", "meteoroid")
            rows = [[label, *(disagreement(out, pair, p) for p in presets)] for label, pair in pairs.items()]
            print("\n" + Table("Difference in X over its rms", ["against", *presets], rows).as_text())
        if "short" in options.only:
            cold = dragfree(out, {"NUMBA_CACHE_DIR": str(folder / "cache")}, *shortest).seconds
            print(f"\nThe first run, which compiles: {cold:.1f} s")


if __name__ == "__main__":
    main()
