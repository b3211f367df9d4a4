"""The time of the noise budget after the imports: ``python -m benchmarks.budget``."""

import tempfile
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import numpy as np

from dragfree.budget.model import model_psd
from dragfree.pipeline.schedule.executor import Executor
from dragfree.studies import load_settings
from dragfree.studies.budget.noise import analyse
from dragfree.studies.framework import conduct


def report(label: str, work: Callable[[], object]) -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    print(f"{label:<52}{time.perf_counter() - wall:6.2f} s, CPU {time.process_time() - cpu:5.2f} s")


def main() -> None:
    settings = load_settings("noise-budget")
    coupled = settings.replace({"couplings": {"stiffness": 1.0, "ttl": 2.3e-3, "crosstalk": 1e-3}})
    for module in ("lisaorbits", "pytdi.intervar", "h5netcdf", "matplotlib.backends.backend_agg"):
        import_module(module)
    report("first budget, which loads its kernels from disk", lambda: analyse(settings))
    _, orbits = analyse(settings)
    report("budget of 102 channels, with the margins", lambda: analyse(settings))
    report("the same with three couplings and their effects", lambda: analyse(coupled))
    report("model_psd at 2e5 frequencies", lambda: model_psd(settings, np.arange(10, 200_001) / 2e5, *orbits))
    with tempfile.TemporaryDirectory() as folder, Executor(workers=1) as executor:
        report(
            "the study, with its figures and files",
            lambda: conduct("noise-budget", settings, Path(folder), executor),
        )


if __name__ == "__main__":
    main()
