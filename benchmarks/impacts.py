"""The cost of templates, of many impacts in a run, and of a large catalogue."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from dragfree import InputError, Scenario, run
from dragfree.events.catalogue import COLUMNS, read_catalogue
from dragfree.reading.spreadsheets import MOST_ROWS, write_table
from dragfree.signatures.templates import impact_template

TEMPLATES, IMPACTS, ROWS, REPEATS = 1000, 10_000, 1_000_000, 3
YEAR = 3.156e7  # s


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def write_catalogue(path: Path, count: int, duration: float) -> Path:
    random = np.random.default_rng(1)
    columns = [random.uniform(0, duration, count), random.integers(1, 4, count)]
    write_table(path, dict(zip(COLUMNS, [*columns, *random.normal(0, 1e-5, (6, count))])))
    return path


def templates() -> None:
    scenario, random = Scenario.load("meteoroid"), np.random.default_rng(1)

    def make(times: np.ndarray) -> None:
        for when in times:
            momentum, point = 10 ** random.uniform(-7, -3) * random.normal(size=3), random.uniform(-1, 1, 3)
            impact = {"time": when, "spacecraft": random.integers(1, 4), "momentum": momentum, "point": point}
            impact_template(scenario, impact)

    make(np.zeros(1))
    cases = {"at one time": np.full(TEMPLATES, 2000.0), "over a year": random.uniform(0, YEAR, TEMPLATES)}
    for name, times in cases.items():
        print(f"{TEMPLATES} templates {name}: {cpu_seconds(partial(make, times)):.1f} s (target: under 60)")


def runs(folder: Path) -> None:
    calm = Scenario.load("meteoroid", {"duration": 1e5, "impacts": []})
    run(calm.replace({"duration": 100}), folder / "warm", workers=1)
    seconds: dict[str, list[float]] = {"calm": [], "struck": []}
    for repeat in range(REPEATS):
        catalogue = write_catalogue(folder / f"hits{repeat}.csv", IMPACTS, calm.duration)
        for name, scenario in (("calm", calm), ("struck", calm.replace({"meteoroids.catalogue": catalogue}))):
            with tempfile.TemporaryDirectory() as out:
                seconds[name].append(cpu_seconds(partial(run, scenario, Path(out) / "run", workers=1)))
    none, many = min(seconds["calm"]), min(seconds["struck"])
    print(
        f"A run of {calm.duration:g} s: {none:.2f} s with no impact, {many:.2f} s with {IMPACTS}: "
        f"{100 * (many / none - 1):+.1f}% (target: under 10%)"
    )


def catalogues(folder: Path) -> None:
    path = write_catalogue(folder / "large.csv", ROWS, YEAR)
    print(f"Reading {ROWS} rows: {cpu_seconds(partial(read_catalogue, path)):.1f} s")
    path.write_text(",".join(COLUMNS) + "\n" + "1,1,0,0,0,0,0,0\n" * (MOST_ROWS + 1))
    start = time.process_time()
    try:
        read_catalogue(path)
    except InputError:
        print(f"Refusing {MOST_ROWS + 1} rows: {time.process_time() - start:.2f} s")


def main() -> None:
    print("CPU time on one core")
    templates()
    with tempfile.TemporaryDirectory() as folder:
        runs(Path(folder))
        catalogues(Path(folder))


if __name__ == "__main__":
    main()
