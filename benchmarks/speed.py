"""dragfree against LISA Instrument with pytdi, as whole processes, to X, Y, Z on disk.

Also prints each task's share, each solver's multiple of real time, and the start-up times. For the first two,
set OPENBLAS_NUM_THREADS=1 as the command does, or the library's idle threads count as work.
"""

import argparse
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from dask.callbacks import Callback

import dragfree
from benchmarks.peer import peer_python
from benchmarks.processes import Cost, measure, measure_run
from dragfree.display.tables import Table

#: Heisenberg 2023, Table III: three spacecraft, dynamics alone, one thread of an Apple M1 Pro.
PUBLISHED = {"linear": 65.6, "euler": 84.4, "rk4": 64.8, "rkf45": 52.3}
PEER = "LISA Instrument and pytdi"
PARTS = ("solvers", "stages", "start-up", "race", "sustained")
_PEER_BYTES = 10 * 10**9  # of address space, since its memory grows with the duration
LEAN = ("--set", "output.diagnostics=[]")


def time_peer(folder: Path, duration: float) -> Cost:
    import lisaorbits

    python, orbits = peer_python(), folder / f"orbits-{duration:g}.h5"
    lisaorbits.KeplerianOrbits().write(str(orbits), dt=1e5, size=int(duration / 1e5) + 8, t0=0.0)
    script = Path(__file__).with_name("peer_run.py")
    measure(python, script, 1000, orbits, folder / "warm.h5")
    return measure(python, script, duration, orbits, folder / "peer.h5", most_bytes=_PEER_BYTES)


def time_ours(folder: Path, duration: float, solver: str, *arguments: str) -> Cost:
    settings = ("--set", f"duration={duration}", "--set", f"dynamics.solver={solver}")
    cost = measure_run(folder / "run", "--until", "tdi", *settings, *arguments)
    shutil.rmtree(folder / "run")
    return cost


def race(folder: Path, duration: float, with_peer: bool, solvers: list[str]) -> Table:
    """Ours is the median of runs before and after the peer's, since a shared machine's speed drifts."""
    cases = {
        f"dragfree, {solver}, {label}": (solver, *arguments)
        for solver in solvers
        for label, arguments in (("all diagnostics", ()), ("no diagnostics", LEAN))
    }
    costs: dict[str, list[Cost]] = {PEER: [], **{label: [] for label in cases}}
    for lap in range(3):
        if lap == 1 and with_peer:
            costs[PEER].append(time_peer(folder, duration))
        for label, case in cases.items():
            costs[label].append(time_ours(folder, duration, *case))
    medians = {label: np.median(each, axis=0) for label, each in costs.items() if each}
    peer = medians[PEER][0] if with_peer else np.nan
    rows = [[label, wall, cpu, peak / 1e6, peer / wall] for label, (wall, cpu, peak) in medians.items()]
    header = ["", "seconds", "CPU seconds", "peak memory (MB)", "times the peer"]
    return Table(f"Whole processes, {duration:g} s to X, Y, Z", header, rows)


def sustained(folder: Path, lengths: list[float], with_peer: bool) -> Table:
    """Take each rate from the difference between two lengths, in which the start-up cancels."""
    cases = {PEER: ([2e4, 1e5], partial(time_peer, folder))} if with_peer else {}
    cases["dragfree, no diagnostics"] = lengths, lambda length: time_ours(folder, length, "rk4", *LEAN)
    cases["dragfree, all diagnostics"] = lengths, lambda length: time_ours(folder, length, "rk4")
    rows = []
    for label, (both, timed) in cases.items():
        short, long = map(timed, both)
        rows.append(
            [label, *both, short.seconds, long.seconds, np.diff(both)[0] / (long.seconds - short.seconds)]
        )
    peer = rows[0][-1] if with_peer else np.nan
    header = ["", "short (s)", "long (s)", "its seconds", "its seconds", "times real time", "times the peer"]
    return Table("The sustained rate, to X, Y, Z", header, [[*row, row[-1] / peer] for row in rows])


def task_seconds(folder: Path, duration: float, until: str, settings: dict[str, object]) -> Counter[str]:
    """CPU time by the kind of task. They run one at a time, so a task's own threads count for it."""
    seconds: Counter[str] = Counter()

    def count(sign: int, key: tuple[str, ...], *_: object) -> None:
        seconds.update({key[0].partition("-")[0]: sign * time.process_time()})

    for length in (100.0, duration):  # the first loads the kernels
        seconds.clear()
        with Callback(pretask=partial(count, -1), posttask=partial(count, 1)):
            scenario = dragfree.Scenario.load("science", {"duration": length, **settings})
            dragfree.run(scenario, folder / "run", until=until, workers=1)
        shutil.rmtree(folder / "run")
    return seconds


def start_up(folder: Path) -> Table:
    helping = min(measure(sys.executable, "-m", "dragfree", "--help").seconds for _ in range(5))
    empty = {"NUMBA_CACHE_DIR": str(folder / "cache")}
    cold, warm = (
        measure_run(folder / name, "--set", "duration=100", environment=empty).seconds for name in "ab"
    )
    return Table(
        "Start-up", ["", "seconds"], [["--help", helping], ["shortest run", warm], ["compiling", cold - warm]]
    )


def solvers(folder: Path) -> Table:
    rows = [
        [solver, 1e5 / task_seconds(folder, 1e5, "dynamics", {"dynamics.solver": solver})["fly"], published]
        for solver, published in PUBLISHED.items()
    ]
    return Table("Three closed loops on one core, times real time", ["solver", "ours", "Table III"], rows)


def stages(folder: Path, duration: float) -> Table:
    both = [task_seconds(folder, duration, "spectra", each) for each in ({"output.diagnostics": []}, {})]
    rows = [[task, *(x for s in both for x in (s[task], 100 * s[task] / s.total()))] for task in both[0]]
    header = ["task", "no diagnostics", "%", "all diagnostics", "%"]
    return Table(f"CPU seconds for {duration:g} s", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=3e5)
    parser.add_argument(
        "--lengths", nargs=2, type=float, default=[8e5, 4e6], help="s, for the sustained rate"
    )
    parser.add_argument("--no-peer", action="store_true", help="time dragfree alone")
    parser.add_argument("--solvers", nargs="+", default=["rk4"], help="in the race")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    parts: dict[str, Callable[[Path], Table]] = {
        "solvers": solvers,
        "stages": lambda folder: stages(folder, options.duration),
        "start-up": start_up,
        "race": lambda folder: race(folder, options.duration, not options.no_peer, options.solvers),
        "sustained": lambda folder: sustained(folder, options.lengths, not options.no_peer),
    }
    for part in options.only:
        with tempfile.TemporaryDirectory() as name:
            print(parts[part](Path(name)).as_text() + "\n", flush=True)


if __name__ == "__main__":
    main()
