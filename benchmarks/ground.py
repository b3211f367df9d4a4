"""Ground processing: a blind campaign, ten quiet days, the manoeuvre, and time and memory against a run's."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import dragfree
from benchmarks.processes import measure, measure_run
from dragfree.ground.reconstruction import reconstruct
from dragfree.impacts.hull import Hull
from dragfree.reporting.tables import Table
from dragfree.scenario.presets import PRESETS

MANOEUVRE = Path(__file__).parents[1] / "examples" / "ttl_manoeuvre.toml"
DAY = 86400
IMPACTS, CAMPAIGN = 200, 1e5


def random_impacts(seed: int) -> list[dict]:
    """Isotropic, on a box, at any time, with momenta spread evenly in the logarithm over 3e-6 to 3e-3 N s."""
    random = np.random.default_rng(seed)
    sizes = 3 * 10 ** random.uniform(-6, -3, IMPACTS)
    momenta, turning = Hull.box([3.0, 4.5, 1.0]).strike_isotropic(random, IMPACTS).impulses(sizes)
    rows = zip(random.uniform(0, CAMPAIGN, IMPACTS), random.integers(1, 4, IMPACTS), momenta, turning)
    return [dict(zip(("time", "spacecraft", "momentum", "angular_momentum"), row)) for row in rows]


def score(truth: xr.Dataset, found: xr.Dataset) -> dict[str, object]:
    apart = np.abs(truth.impact_time.values[:, None] - found.time.values)
    apart[truth.impact_spacecraft.values[:, None] != found.spacecraft.values] = np.inf
    seen, match = apart.min(axis=1) < 2, found.isel(impact=apart.argmin(axis=1))
    size = np.linalg.norm(truth.impact_momentum, axis=1)
    names = ("time", "momentum", "angular_momentum")
    miss = {name: match[name].values - truth[f"impact_{name}"].values for name in names}
    return {
        "impacts above 1e-5 N s": np.sum(size > 1e-5),
        "of those, found (%)": 100 * seen[size > 1e-5].mean(),
        "found that were not there": np.sum(apart.min(axis=0) >= 2),
        "broke a link": int(found.link_lost.sum()),
        "above 1e-4 N s: worst momentum (%)": 100
        * (np.linalg.norm(miss["momentum"], axis=1) / size)[size > 1e-4].max(),
        "above 1e-4 N s: worst time (s)": np.abs(miss["time"])[size > 1e-4].max(),
        **{
            f"rms of error over uncertainty: {name}": np.sqrt(
                np.mean((miss[name] / match[f"{name}_error"].values)[seen] ** 2)
            )
            for name in names
        },
    }


def blind(folder: Path, seed: int) -> Table:
    scores = []
    for name, couplings in (("ideal", {}), ("coupled", PRESETS["meteoroid"]["couplings"])):
        scenario = dragfree.Scenario(
            duration=CAMPAIGN, seed=seed, impacts=random_impacts(seed), couplings=couplings
        )
        dragfree.run(scenario, folder / name, until="dynamics", workers=1)
        with reconstruct(folder / name, workers=1) as run:
            scores.append(score(run.dynamics, run.impacts.load()))
    rows = [[key, *(each[key] for each in scores)] for key in scores[0]]
    return Table(f"Blind, on {IMPACTS} impacts", ["", "no couplings", "those of the meteoroid preset"], rows)
