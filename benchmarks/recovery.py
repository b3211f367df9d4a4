"""What recovery costs science mode, its false triggers, and the time of the whole Monte Carlo."""

import tempfile
import time
from pathlib import Path

import numpy as np

from dragfree import Scenario
from dragfree.pipeline.schedule.executor import Executor
from dragfree.scenario.presets import WEAK_IMPACT
from dragfree.scenario.recovery import STRATEGIES
from dragfree.stages.memory import Memory, compute_stage, compute_stages
from dragfree.studies import load_settings
from dragfree.studies.framework import conduct

LAPS, LAP = 41, 2e4  # s: many short ones, since a shared machine's speed drifts
QUIET = Scenario(duration=1e5, output={"diagnostics": []})
WEAK = [{"time": 1e4, "spacecraft": 1, **WEAK_IMPACT}]


def fly(scenario: Scenario) -> tuple[float, Memory]:
    """The dynamics stage and its CPU time."""
    inputs = compute_stages(scenario, "frames")
    start = time.process_time()
    result = compute_stage("dynamics", scenario, inputs)
    return time.process_time() - start, result


def science_mode() -> None:
    cases: dict[str, dict] = {
        "no limits, so no thruster allocation": {"dynamics.limits": False},
        "no strategy": {},
        "strategy 2": {"recovery.strategy": 2},
        "strategy 2, spacecraft coupled": {"recovery.strategy": 2, "impacts": WEAK},
    }
    seconds: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(LAPS):
        for name, changes in cases.items():
            seconds[name].append(fly(QUIET.replace(changes | {"duration": LAP}))[0])
    print("CPU time of the dynamics stage over that with no strategy, by lap (target: under 5% more)")
    for name, values in seconds.items():
        low, median, high = np.percentile(np.divide(values, seconds["no strategy"]) * 100 - 100, [25, 50, 75])
        print(f"  {name}: median {median:+.1f}%, quartiles {low:+.1f}% and {high:+.1f}%")


def false_triggers() -> None:
    for strategy, rate in (*((strategy, 16) for strategy in STRATEGIES), (2, 100)):
        changes = {"recovery.strategy": strategy, "dynamics.rate": rate, "impacts": WEAK}
        outside = fly(QUIET.replace(changes))[1].read("mode").astype(bool).sum()
        print(
            f"Strategy {strategy} at {rate} Hz, with the weak impact: {outside} samples out of science mode"
        )


def monte_carlo() -> None:
    name, start = "recovery-monte-carlo", time.perf_counter()
    with tempfile.TemporaryDirectory() as folder, Executor() as executor:
        recovered = conduct(name, load_settings(name), Path(folder) / "study", executor).dataset.recovered
    print(
        f"Monte Carlo: {int(recovered.sum())} of {recovered.size} runs recovered, "
        f"in {time.perf_counter() - start:.0f} s (target: under 600)"
    )


if __name__ == "__main__":
    science_mode()
    false_triggers()
    monte_carlo()
