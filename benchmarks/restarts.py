"""What restarts change and what they gain: the data against an unbroken flight, and the chain of tasks.

``same`` and ``steps`` compare the data. ``chain`` takes the tasks and their times from Dask's own record of a
lean year on one worker, and forecasts the time on more cores. ``workers`` times that year as whole processes.
"""

import argparse
import heapq
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Mapping
from graphlib import TopologicalSorter
from itertools import pairwise
from pathlib import Path

import numpy as np
from dask.diagnostics import Profiler
from dask.task_spec import Task
from dask.typing import Key
from scipy import signal

import dragfree
from benchmarks.processes import measure_run
from dragfree.display.tables import Table
from dragfree.scenario.presets import STRONGEST_IMPACT, WEAK_IMPACT
from dragfree.scenario.restarts import FADE, USUAL_INTERVAL

DAY, YEAR = 86400.0, 31557600.0
LEAN = {"output.keep": ["tdi", "spectra"], "output.rate": 0.2, "output.diagnostics": []}
BANDS = [1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0]  # Hz
_SEGMENT = 240_000  # samples
Graph = Mapping[Key, Task]


def _in_order(graph: Graph) -> list[Key]:
    return list(TopologicalSorter({key: task.dependencies for key, task in graph.items()}).static_order())


def _chains(graph: Graph, seconds: Mapping[Key, float]) -> dict[Key, float]:
    """Return the length of the longest chain that begins with each task."""
    after = dict.fromkeys(graph, 0.0)
    for key in reversed(_in_order(graph)):
        after[key] += seconds[key]
        for needed in graph[key].dependencies:
            after[needed] = max(after[needed], after[key])
    return after


def longest_chain(graph: Graph, seconds: Mapping[Key, float]) -> float:
    return max(_chains(graph, seconds).values())


def forecast(graph: Graph, seconds: Mapping[Key, float], cores: int) -> float:
    """Return the time that so many cores take, if each starts the ready task with the longest chain."""
    chains, sorter = _chains(graph, seconds), TopologicalSorter({k: t.dependencies for k, t in graph.items()})
    sorter.prepare()
    now, ready, running = 0.0, [], []
    while sorter.is_active():
        for key in sorter.get_ready():
            heapq.heappush(ready, (-chains[key], key))
        while ready and len(running) < cores:
            key = heapq.heappop(ready)[1]
            heapq.heappush(running, (now + seconds[key], key))
        now, key = heapq.heappop(running)
        sorter.done(key)
    return now


def _pair(folder: Path, preset: str, changes: dict[str, object], every: object) -> list[dragfree.Run]:
    return [
        dragfree.run(
            dragfree.Scenario.load(preset, changes | {"dynamics.restart_every": each}), folder / name
        )
        for name, each in (("unbroken", 0), ("restarted", every))
    ]


def same(folder: Path, options: argparse.Namespace) -> Table:
    """Compare X with the unbroken flight's. The events lie on the joins, and the last is a recovery."""
    joins = np.arange(USUAL_INTERVAL, options.duration, USUAL_INTERVAL).tolist()
    events = {
        "impacts": [{"time": time + 1.0, **WEAK_IMPACT} for time in joins[:-1]]
        + [{"time": joins[-1] - 20.0, **STRONGEST_IMPACT}],
        "glitches.events": [
            {"time": t - 10.0, "mosa": "23", "velocity": 1e-11, "decay": 30.0} for t in joins
        ],
        "recovery.strategy": "fast",
    }
    cases = {
        "science": ("science", {}),
        "orbits": ("science", {"orbits.files": options.orbits}),
        "end-to-end": ("end-to-end", {}),
        "events": ("science", events),
    }
    rows, kept = [], {"duration": options.duration, "output.keep": ["tdi"], "output.diagnostics": []}
    for name in (name for name in options.cases if options.orbits or name != "orbits"):
        unbroken, restarted = (
            run.tdi for run in _pair(folder, cases[name][0], cases[name][1] | kept, joins[0])
        )
        old, told = unbroken.X.values, restarted.attrs
        apart = (restarted.X.values - old) / old[unbroken.valid.values].std()
        counts = f"{told['joins_restarted']} of {told['joins']}"
        rows.append([name, apart.std(), abs(apart).max(), counts, told["largest_join_difference"]])
        for each in folder.iterdir():
            shutil.rmtree(each)
    header = ["", "rms", "largest", "joins restarted", "largest difference of a state"]
    return Table(f"X less that of the unbroken flight, over its rms, in {options.duration:g} s", header, rows)


def steps(folder: Path, options: argparse.Namespace) -> Table:
    """Compare a month of ``mission`` with the unbroken one, and search it for glitches."""
    changes = {"duration": options.days * DAY, "output.keep": ["tdi", "spectra"], "output.diagnostics": []}
    runs = _pair(folder, "mission", changes, options.every)
    joins = np.arange(options.every, options.days * DAY, options.every)
    for run in runs:
        times = dragfree.deglitch(run.folder).glitches.time.values
        near = sum(((times > each - 100) & (times < each + FADE + 100)).sum() for each in joins)
        print(f"{run.folder.name}: {len(times)} glitches found, {near} of them at the {len(joins)} joins")
    print({key: value for key, value in runs[1].tdi.attrs.items() if "join" in key})
    old, new = (run.tdi.X.values for run in runs)
    half = _SEGMENT // 2
    centred = [(new - old)[middle - half : middle + half] for middle in (4 * joins).astype(int)]
    frequency, power = signal.welch(np.array([old, new, new - old]), 4.0, ("kaiser", 20), _SEGMENT)
    at_joins = signal.periodogram(np.array(centred), 4.0, ("kaiser", 20))[1].mean(axis=0)
    ratios = np.vstack([power[1:], at_joins]) / power[0]
    rows = [
        [low, *np.sqrt(ratios[:, (frequency >= low) & (frequency < high)].mean(axis=1))]
        for low, high in pairwise(BANDS)
    ]
    header = ["from (Hz)", "restarted", "the difference", "the difference about the joins"]
    return Table("Amplitude spectra of X, over that of the unbroken flight", header, rows)


def chain(folder: Path, options: argparse.Namespace) -> Table:
    dragfree.run(dragfree.Scenario.load("science", LEAN | {"duration": 1000}))  # loads the kernels
    began = time.perf_counter()
    with Profiler() as record:
        dragfree.run(
            dragfree.Scenario.load("science", LEAN | {"duration": options.length}), folder, workers=1
        )
    whole = time.perf_counter() - began
    graph = {each.key: each.task for each in record.results}
    seconds = {each.key: each.end_time - each.start_time for each in record.results}
    work, kinds = sum(seconds.values()), Counter[str]()
    for key, each in seconds.items():
        kinds[key[0].partition("-")[0]] += each
    rows = [[f"tasks of {kind}", each] for kind, each in kinds.most_common()]
    rows += [["all tasks", work], ["outside the tasks", whole - work]]
    rows += [["the longest chain", longest_chain(graph, seconds)]]
    rows += [[f"forecast for {n} cores", forecast(graph, seconds, n) + whole - work] for n in (2, 16, 64)]
    shares = [[*row, 100 * row[1] / work] for row in rows]
    return Table(f"A lean run of {options.length:g} s", ["", "seconds", "% of all tasks"], shares)


def workers(folder: Path, options: argparse.Namespace) -> Table:
    path = folder / "lean.toml"
    path.write_text(dragfree.Scenario.load("science", LEAN | {"duration": options.length}).to_toml())
    costs = {count: measure_run(folder / str(count), path, "--workers", count) for count in options.workers}
    rows = [[count, cost.seconds, cost[1], cost[2] / 1e6] for count, cost in costs.items()]
    return Table(f"A lean run of {options.length:g} s", ["workers", "seconds", "CPU seconds", "MB"], rows)


PARTS: dict[str, Callable[[Path, argparse.Namespace], Table]] = {
    each.__name__: each for each in (same, steps, chain, workers)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument("--duration", type=float, default=4e6, help="s, for same")
    parser.add_argument("--cases", nargs="+", default=["science", "orbits", "end-to-end", "events"])
    parser.add_argument("--orbits", nargs="+", default=[], help="files, for the case of that name")
    parser.add_argument("--every", type=float, default=2e5, help="s between restarts, for steps")
    parser.add_argument("--days", type=float, default=30, help="for steps")
    parser.add_argument("--length", type=float, default=YEAR, help="s, for chain and workers")
    parser.add_argument("--workers", nargs="+", type=int, default=[1, 2])
    options = parser.parse_args()
    for part in options.parts:
        with tempfile.TemporaryDirectory() as name:
            print(PARTS[part](Path(name), options).as_text() + "\n", flush=True)


if __name__ == "__main__":
    main()
