"""Noise tables, one louder test mass and the preset ``mission``, against what they should give."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import signal

import dragfree
from dragfree import Scenario
from dragfree.budget.model import model_psd
from dragfree.constellation import TELEMETRY_RATE
from dragfree.spacecraft.noise import LoopNoise
from dragfree.stages.memory import compute_stages
from dragfree.tdi.welch import band_means

EDGES = np.array([1e-3, 2e-3, 5e-3, 1e-2, 2e-2, 0.05, 0.1, 0.3])
LINE = 0.075  # Hz, between two nulls of X
QUIET = {"output.diagnostics": []}


def shape(f: np.ndarray) -> np.ndarray:
    """An ASD that falls as 1 / f^3, with a bump at 15 mHz and a line whose deviation is 0.3 mHz."""
    bump, line = np.exp(-8 * np.log(f / 0.015) ** 2), np.exp(-(((f - LINE) / 3e-4) ** 2) / 4)
    return np.sqrt(1 + (4e-3 / f) ** 6) + 5 * bump + 30 * line


def with_tables(folder: Path, levels: dict[str, float]) -> dict[str, Path]:
    f = np.union1d(np.geomspace(2e-4, 1, 300), LINE + 1e-4 * np.arange(-30, 31))
    for name, level in levels.items():
        np.savetxt(folder / f"{name}.csv", np.column_stack([f, level * shape(f)]), header="frequency asd")
    return {f"noise.tables.{name}": folder / f"{name}.csv" for name in levels}


def show(name: str, values: np.ndarray) -> None:
    print(f"{name:<36}" + "".join(f"{value:>9.4g}" for value in values), flush=True)


def show_ratio(name: str, f: np.ndarray, psd: np.ndarray, expected: np.ndarray) -> None:
    """The ratio of amplitudes, in each band and last within 1 mHz of the line."""
    edges = (EDGES, LINE + np.array([-1e-3, 1e-3]))
    show(name, np.sqrt(np.concatenate([band_means(f, psd, e) / band_means(f, expected, e) for e in edges])))


def welch(series: np.ndarray, rate: int, segment: int) -> tuple[np.ndarray, np.ndarray]:
    f, psd = signal.welch(series, rate, ("kaiser", 14), segment * rate, 3 * segment * rate // 4, axis=0)
    return f[1:], psd[1:]


def against_model(scenario: Scenario, folder: Path, channels: str) -> None:
    with dragfree.run(scenario, folder / "run", workers=1) as run:
        for channel in channels:
            own = run.spectra.sel(channel=channel)
            show_ratio(
                f"{channel} over its model", own.frequency.values, own.psd.values, own.model_psd.values
            )


def tables(folder: Path) -> None:
    changes = with_tables(folder, {"test_mass": 2.4e-15, "isi": 6.35e-12})
    scenario = Scenario().replace(changes | QUIET | {"duration": 5e5, "dynamics.solver": "linear"})
    noise = LoopNoise(scenario, 1)
    pushes = [noise.draw(i, i + 8192).test_mass[::4].copy() for i in range(0, 8_000_000, 8192)]
    f, psd = welch(np.vstack(pushes) / scenario.spacecraft.test_mass, 4, 50_000)
    show_ratio("test-mass noise over its table", f, psd.mean(axis=1), (2.4e-15 * shape(f)) ** 2)
    against_model(scenario, folder, "X")


def tripled(folder: Path) -> None:
    louder = {"overrides.mosa12.noise.test_mass": 7.2e-15}
    alone = Scenario(duration=2e4, noise={"sources": ["test_mass"]}, output={"diagnostics": []})
    amplitudes = []
    for scenario in (alone, alone.replace(louder)):
        dynamics = compute_stages(scenario, "dynamics")["dynamics"]
        f, psd = welch(dynamics.read("housing_velocity") + dynamics.read("tm_velocity"), TELEMETRY_RATE, 5000)
        amplitudes.append(np.sqrt(band_means(f, psd, np.array([3e-3, 0.1]))[0]))
    show("inertial motion, by MOSA, tripled", amplitudes[1] / amplitudes[0])
    against_model(
        Scenario().replace(louder | QUIET | {"duration": 5e5, "dynamics.solver": "linear"}), folder, "XYZT"
    )


def mission(folder: Path) -> None:
    scenario = Scenario.load("mission", {"output.diagnostics": ["states", "readings"]})
    dragfree.run(scenario, folder / "run", workers=1).close()
    with dragfree.subtract_ttl(folder / "run", workers=1) as run:
        f, psd = welch(run.dynamics.sc_attitude.values.astype(float), TELEMETRY_RATE, 2000)
        show(
            "peak jitter, by axis (nrad/sqrt(Hz))",
            1e9 * np.sqrt(psd[(f > 2e-3) & (f < 0.3)].max(axis=(0, 1))),
        )
        f, psd = welch(np.column_stack([run.tdi.X, run.ttl.X]), TELEMETRY_RATE, 25_000)
        arms, fit = run.orbits.light_travel_time.mean("time").values, run.ttl
        floor = model_psd(scenario.replace({"dynamics.solver": "none"}), f, arms)[:, 0]
        show_ratio("X over the floor", f, psd[:, 0], floor)
        show_ratio("X after ttl over the floor", f, psd[:, 1], floor)
        kept = fit.combination_constrained.values
        errors = fit.combinations.values[kept] @ (fit.coefficients.values - np.ravel(scenario.couplings.ttl))
        print(
            f"{kept.sum()} combinations, with an rms error of {1e3 * np.sqrt(np.mean(errors**2)):.2g} mm/rad"
        )
        show("their deviations (mm/rad)", 1e3 * fit.combination_error.values)
        print(f"reduced chi-square: {float(fit.reduced_chi_square):.3f}")


def crosstalk(folder: Path) -> None:
    """Show what the interferometer's cross-talk alone adds to X in ``mission``, and X against its model."""
    f = np.linspace(EDGES[0], EDGES[-1], 3000)

    def psd(changes: dict) -> np.ndarray:
        return dragfree.noise_covariance(Scenario.load("mission", changes), f, ["X"]).values.real.ravel()

    floor = psd({"dynamics.solver": "none"})
    for size in (5e-5, 1e-3):
        alone = {"couplings": {"ifo_crosstalk": size}, "noise.sources": ["thrust", "sensing", "actuation"]}
        show_ratio(f"a cross-talk of {size:g} over the floor", f, psd(alone), floor)
        lean = QUIET | {"duration": 1e6, "output.keep": ["spectra"], "couplings.ifo_crosstalk": size}
        against_model(Scenario.load("mission", lean), folder / str(size), "X")


def cost(folder: Path) -> None:
    """CPU time of a whole run, over that with no tables."""
    usual = Scenario(duration=4e4)
    every = {name: np.ravel(getattr(usual.noise, name)).max() for name in ("test_mass", "isi", "thrust")}
    cases = {
        "none": usual,
        "test_mass": usual.replace(with_tables(folder, {"test_mass": every["test_mass"]})),
        "test_mass, isi and thrust": usual.replace(with_tables(folder, every)),
    }
    dragfree.run(cases["test_mass"].replace({"duration": 100}), folder / "warm", workers=1).close()
    seconds: dict[str, list[float]] = {name: [] for name in cases}
    for seed in range(2, 5):  # so that no run finds its noise in a cache
        for name, scenario in cases.items():
            with tempfile.TemporaryDirectory() as out:
                start = time.process_time()
                dragfree.run(scenario.replace({"seed": seed}), out, workers=1).close()
                seconds[name].append(time.process_time() - start)
    for name, each in seconds.items():
        print(f"tables for {name}: {min(each):.2f} s, {min(each) / min(seconds['none']):.3f}")


def main() -> None:
    parts = {part.__name__: part for part in (tables, tripled, mission, crosstalk, cost)}
    show("from (mHz), and the line", 1e3 * np.append(EDGES[:-1], LINE))
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
