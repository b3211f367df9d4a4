"""The disk and the time of a lean run, against one that keeps everything, and of extending it by 10%.

python -m benchmarks.lean [--duration 2e6 | --year] [--no-full] [--no-extension] [--in FOLDER]
"""

import argparse
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from scipy.constants import Julian_year

import dragfree
from benchmarks.processes import Cost, measure_run
from dragfree.tdi.welch import band_means

_LEAN = ("--set", "output.keep=[tdi,spectra]", "--set", "output.rate=0.2")
_BARE = ("--set", "output.diagnostics=[]")
_BANDS = np.array([0.3, 1, 3, 10, 20, 50, 80]) * 1e-3  # Hz


def _size(folder: Path) -> int:
    """By the files' lengths, which is what a file system with no holes would give them."""
    total = 0
    with suppress(OSError):
        for path in folder.rglob("*"):
            with suppress(OSError):
                total += path.stat().st_size
    return total


@contextmanager
def _sizes(folder: Path) -> Iterator[list[int]]:
    seen, done = [0], threading.Event()

    def watch() -> None:
        while not done.wait(max(0.1, 2e-4 * len(seen))):
            seen.append(_size(folder))

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield seen
    finally:
        done.set()
        watcher.join()


def _timed(label: str, folder: Path, duration: float, *options: str) -> Cost:
    with _sizes(folder) as seen:
        cost = measure_run(folder, "--set", f"duration={duration!r}", *options)
    kept = sum(path.stat().st_size for path in folder.iterdir() if path.is_file())
    print(
        f"{label:<10}{cost.seconds:7.1f} s {cost.cpu_seconds:7.1f} CPU s, "
        f"memory {cost.peak_bytes / 1e6:.0f} MB, "
        f"keeps {kept / 1e6:.1f} MB, disk at most {max(*seen, kept) / 1e6:.0f} MB",
        flush=True,
    )
    return cost


def _ratio(label: str, one: Cost, other: Cost) -> None:
    time, cpu = one.seconds / other.seconds, one.cpu_seconds / other.cpu_seconds
    print(f"{label}: {time:.2f} in time, {cpu:.2f} in CPU")


def _floor(folder: Path) -> None:
    with dragfree.open_run(folder) as run:
        x = run.spectra.sel(channel="X")
        measured, model = (band_means(x.frequency.values, psd.values, _BANDS) for psd in (x.psd, x.model_psd))
    print(f"X over its model, between {1e3 * _BANDS} mHz: {np.sqrt(measured / model).round(3)}")


def _same(first: Path, second: Path) -> bool:
    with dragfree.open_run(first) as a, dragfree.open_run(second) as b:
        return all(a[name].equals(b[name]) for name in b)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=2e6)
    parser.add_argument("--year", action="store_true", help="with no diagnostics, or it would take 166 GB")
    parser.add_argument("--no-full", action="store_true", help="a full year needs 48 GB")
    parser.add_argument("--no-extension", action="store_true")
    parser.add_argument("--in", dest="home", help="the folder for the runs")
    options = parser.parse_args()
    duration, bare = (Julian_year, _BARE) if options.year else (options.duration, ())
    less = (*bare, *_LEAN)
    with tempfile.TemporaryDirectory(dir=options.home) as scratch:
        home, longer = Path(scratch), 1.1 * duration
        measure_run(home / "compiling", "--set", "duration=1000", *_LEAN)
        lean = _timed("lean", home / "lean", duration, *less)
        _floor(home / "lean")
        if not options.no_full:
            _ratio("lean over full", lean, _timed("full", home / "full", duration, *bare))
            shutil.rmtree(home / "full")
        if not options.no_extension:
            _ratio("extension over lean", _timed("extension", home / "lean", longer, *less), lean)
            _timed("one run", home / "long", longer, *less)
            print(f"the extended run has the bits of one long run: {_same(home / 'lean', home / 'long')}")


if __name__ == "__main__":
    main()
