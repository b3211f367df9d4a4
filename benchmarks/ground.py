"""Ground processing: a blind campaign, ten quiet days, the manoeuvre, and time and memory against a run's."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.signal.windows import tukey

import dragfree
from benchmarks.processes import measure, measure_run
from dragfree.display.tables import Table
from dragfree.events.hull import Hull
from dragfree.ground.impacts.reconstruction import reconstruct
from dragfree.ground.tilt.subtraction import subtract_ttl
from dragfree.scenario.presets import PRESETS
from dragfree.tdi.welch import Welch, band_means

MANOEUVRE = Path(__file__).parents[1] / "examples" / "ttl_manoeuvre.toml"
DAY = 86400
IMPACTS, CAMPAIGN = 200, 1e5
BANDS = np.array([3e-3, 0.01, 0.025, 0.035, 0.055, 0.1, 0.3])
INSTRUMENTS = {
    "2.3 mm/rad": {"couplings": {"ttl": 2.3e-3}},
    "couplings of the meteoroid preset": {"couplings": PRESETS["meteoroid"]["couplings"]},
    "the mission preset": PRESETS["mission"],
}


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


def quiet(folder: Path, seed: int) -> Table:
    """Lower thresholds show whether the quoted rates of false alarms can be believed."""
    scenario = dragfree.Scenario(
        duration=10 * DAY, seed=seed, output={"diagnostics": ["readings", "commands"]}
    )
    dragfree.run(scenario, folder, until="dynamics", workers=1)
    with reconstruct(folder, workers=1) as run:
        rows = [[run.impacts.threshold, run.impacts.sizes["impact"], None]]
    with reconstruct(folder, threshold=6.0, workers=1) as run:
        loudest = run.impacts.sortby("significance", ascending=False)
        for count in (n for n in (1, 5, 20) if n <= loudest.sizes["impact"]):
            last = loudest.isel(impact=count - 1)
            rows.append([float(last.significance), count, 10 * float(last.false_alarm_rate)])
    return Table("Ten quiet days", ["significance", "false alarms", "at the quoted rate"], rows)


def jitter(folder: Path, seed: int) -> Table:
    """Tilt-to-length from quiet data alone, where the noise of the DWS would bias a plain fit."""
    scenario = dragfree.Scenario(
        duration=10 * DAY, seed=seed, couplings={"ttl": 2.3e-3}, output={"diagnostics": ["readings"]}
    )
    dragfree.run(scenario, folder, until="tdi", workers=1)
    with subtract_ttl(folder, max_error=1e-3, workers=1) as run:
        values, errors = run.ttl.coefficients.values, run.ttl.coefficients_error.values
        miss = values - 2.3e-3
        pull = np.sqrt(miss @ np.linalg.solve(run.ttl.covariance.values, miss) / len(miss))
    header = ["mean (mm/rad)", "median uncertainty (mm/rad)", "rms of error over uncertainty"]
    return Table(
        "2.3 mm/rad from ten quiet days", header, [[1e3 * values.mean(), 1e3 * np.median(errors), pull]]
    )


def signal_to_noise(series: np.ndarray, noise: xr.DataArray) -> float:
    """Of a transient in X, from 2 mHz to 1 Hz. The PSD is raised by 1e-4 of its median, to fill its nulls."""
    frequency = np.fft.rfftfreq(len(series), 0.25)
    band = (frequency > 2e-3) & (frequency < 1)
    psd = np.interp(frequency[band], noise.frequency, noise) + 1e-4 * float(
        noise.sel(frequency=slice(0.1)).median()
    )
    faded = series * tukey(len(series), 0.05)
    return float(np.sqrt(np.sum(np.abs(np.fft.rfft(faded)[band]) ** 2 / psd) / len(series)))


def manoeuvre(folder: Path, seed: int) -> Table:
    """A signal is a run less the same run without it; the floor is the run with no couplings or guidance."""
    calibration, welch, columns = dragfree.Scenario.load(MANOEUVRE, {"seed": seed}), Welch(16384), []
    still = calibration.replace({"guidance": [], "couplings": {}})
    with dragfree.run(still, folder / "floor", workers=1) as run:
        floor, noise = welch.psd(run.tdi.X.values), run.spectra.model_psd.sel(channel="X").load()
    for changes in INSTRUMENTS.values():
        dragfree.run(calibration.replace(changes), folder / "fit", until="tdi", workers=1)
        with subtract_ttl(folder / "fit", workers=1) as run:
            miss = run.ttl.coefficients.values - np.ravel(changes["couplings"]["ttl"])
            before, after = (
                np.sqrt(
                    np.divide(
                        *(band_means(welch.frequency, psd, BANDS) for psd in (welch.psd(x.values), floor))
                    )
                )
                for x in (run.tdi.X, run.ttl.X)
            )
            column = {
                "largest DWS angle (urad)": 1e6 * float(abs(run.dynamics.dws_reading).max()),
                "coefficients constrained": int(run.ttl.constrained.sum()),
                "largest error (mm/rad)": 1e3 * np.abs(miss).max(),
                "rms of error over uncertainty": np.sqrt(
                    np.mean((miss / run.ttl.coefficients_error.values) ** 2)
                ),
                "X over the floor, worst band: before": before.max(),
                "X over the floor, worst band: after": after[np.abs(after - 1).argmax()],
            }
        series = []
        for impacts in (PRESETS["meteoroid"]["impacts"], []):
            struck = still.replace({**changes, "impacts": impacts, "seed": seed + 1})
            dragfree.run(struck, folder / "hit", until="tdi", workers=1)
            with subtract_ttl(folder / "hit", coefficients=folder / "fit", workers=1) as run:
                series.append([run.tdi.X.values, run.ttl.X.values])
        raw, left = (signal_to_noise(glitch, noise) for glitch in np.subtract(*series))
        loss = {
            "weak impact's SNR in X: before": raw,
            "after": left,
            "lost (%)": f"{100 * (1 - left / raw):.2f}",
        }
        columns.append(column | loss)
    rows = [[key, *(column[key] for column in columns)] for key in columns[0]]
    return Table("The manoeuvre", ["", *INSTRUMENTS], rows)


def cost(folder: Path, seed: int) -> Table:
    """Whole commands on one worker, on the manoeuvre followed by the Gruen population."""
    rows = []
    for duration in (2e4, 2e4, 1e5, 1e6):  # the first compiles the kernels
        out, settings = folder / str(len(rows)), (f"duration={duration}", f"seed={seed}")
        changes = [
            word
            for s in (*settings, "meteoroids.population=grun", "meteoroids.largest_mass=1e-8")
            for word in ("--set", s)
        ]
        costs = [measure_run(out, MANOEUVRE, "--workers", 1, *changes)] + [
            measure(sys.executable, "-m", "dragfree", command, out, "-q", "--workers", 1)
            for command in ("reconstruct", "ttl")
        ]
        rows.append([f"{duration:g}", *(c.cpu_seconds for c in costs), *(c.peak_bytes / 1e6 for c in costs)])
    header = [f"{name} ({unit})" for unit in ("CPU s", "MB") for name in ("run", "reconstruct", "ttl")]
    return Table("Time and peak memory", ["duration (s)", *header], rows[1:])


def main() -> None:
    parts = {part.__name__: part for part in (blind, quiet, manoeuvre, jitter, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, help="run one part")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        with tempfile.TemporaryDirectory() as folder:
            print(parts[name](Path(folder), arguments.seed).as_text() + "\n", flush=True)


if __name__ == "__main__":
    main()
