"""X after the whole measurement chain, over the floor: python -m benchmarks.chain [ORBIT FILES]."""

import sys
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from dragfree import Scenario
from dragfree.budget.model import model_psd
from dragfree.scenario.chain import LOCKS
from dragfree.stages.memory import compute_stage, compute_stages
from dragfree.stages.spectra import geometry
from dragfree.tdi.welch import band_means

DURATION = 3e5  # s; the lowest band's amplitude then scatters by 2%
EDGES = np.array([1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3])
#: N6-21 and three are among those whose fixed offsets let in the most modulation noise.
FLOWN = ("N1-12", "N2-23", "N3-31", "N4-13", "N5-32", "N6-12", "N6-21", "three", "six")
PLANS = ("fixed", "solved")


def _over(frequency: np.ndarray, psd: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return np.sqrt(band_means(frequency, psd, EDGES) / band_means(frequency, expected, EDGES))


def _row(label: str, values: Iterable[float], form: str = ".3f") -> None:
    print(f"{label:<42}" + "".join(f"{value:>8{form}}" for value in values), flush=True)


def main() -> None:
    changes = {"duration": DURATION, "start": 1e7, "output.diagnostics": [], "orbits.files": sys.argv[1:]}
    scenario = Scenario.load("end-to-end", changes)
    flight = compute_stages(scenario, "dynamics")
    still, arms = Scenario.load("science", {"dynamics.solver": "none"}), geometry(flight)
    _row("from (mHz)", 1e3 * EDGES[:-1], "g")
    cases = {
        "ideal": {"lasers": {}, "clocks": {}, "noise.sources": still.noise.sources},
        "uncorrected": {"tdi.clock_correction": False},
        **{
            f"{lock}, {plan},": {"lasers.lock": lock, "lasers.plan": plan} for plan in PLANS for lock in FLOWN
        },
    }
    for label, case in cases.items():
        changed, stages = scenario.replace(case), dict(flight)
        for name in ("beatnotes", "tdi", "spectra"):
            stages[name] = compute_stage(name, changed, stages)
        frequency, psd, model = (stages["spectra"].read(name) for name in ("frequency", "psd", "model_psd"))
        for title, expected in (("floor", model_psd(still, frequency, *arms)), ("its model", model)):
            _row(f"{label} over {title}", _over(frequency, psd[:, 0], expected[:, 0]))

    frequency = np.concatenate([np.linspace(*band, 40, endpoint=False) for band in pairwise(EDGES)])
    floor = model_psd(still, frequency, *arms, ("X", "Y", "Z"))
    for plan in PLANS:
        each = (scenario.replace({"lasers.lock": lock, "lasers.plan": plan}) for lock in LOCKS)
        ratios = np.hstack(
            [_over(frequency, model_psd(s, frequency, *arms, ("X", "Y", "Z")), floor) for s in each]
        )
        _row(f"{plan}: least model of X, Y, Z, all locks", ratios.min(axis=1))
        _row(f"{plan}: most", ratios.max(axis=1))


if __name__ == "__main__":
    main()
