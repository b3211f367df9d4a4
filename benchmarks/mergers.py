"""Deglitching with mergers on a foreground, blind: what they keep, their rows, and the glitches within them.

Lean flights of `mission` at different times of the year give the noise, and every second one has a Galaxy.
Each trial adds one merger's template to one of them, and runs the search and the subtraction in memory.
"""

import argparse
import pickle
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import fft
from scipy.signal import welch
from scipy.signal.windows import tukey

import dragfree
from benchmarks.glitches import wrong_assumptions
from dragfree.constellation import DISTANT, MOSAS
from dragfree.display.tables import Table
from dragfree.events.glitches import Shapelets
from dragfree.ground.assumptions import assumptions_of
from dragfree.ground.glitches.band import Band
from dragfree.ground.glitches.correction import Correction
from dragfree.ground.glitches.scan import Event, find_glitches, spoiled_spans
from dragfree.ground.impacts.scan import THRESHOLD
from dragfree.pipeline.schedule.executor import Executor
from dragfree.stages.layout import Clock, Span
from dragfree.stages.memory import compute_stages
from dragfree.tdi.combinations import AET_FROM_XYZ

STEP, YEAR = 8.0, 3.156e7
#: A glitch as (time, index of the MOSA, velocity, decay).
Row = tuple[float, int, float, float]


class Series:
    """X, Y and Z in place of tdi.nc."""

    def __init__(self, xyz: np.ndarray) -> None:
        self.clock = Clock(STEP, xyz.shape[1])
        self.arrays = dict(zip("XYZ", xyz)) | {"valid": np.ones(xyz.shape[1], bool)}

    def read(self, name: str, span: Span | None = None) -> np.ndarray:
        return self.arrays[name][slice(*span) if span else slice(None)].copy()


def _xyz(dataset) -> np.ndarray:
    return np.array([dataset[name].values for name in "XYZ"])


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


class Bench:
    """One noise, with what the ground assumes of it and a meter of its own for the SNR."""

    def __init__(self, scenario: dragfree.Scenario, noise: np.ndarray) -> None:
        self.noise, self.time = noise, STEP * np.arange(noise.shape[1])
        self.empty = scenario.replace({"gravitational_waves": {"foreground": 0, "galaxy": 0}})
        wrong = wrong_assumptions(scenario) if scenario.dynamics.solver != "none" else {}
        self.nominal = assumptions_of(scenario, wrong).nominal
        self.stores = compute_stages(self.empty, "frames")
        self.band = Band(self.nominal, self.stores | {"tdi": Series(noise)})
        grid, frequency = np.geomspace(1e-5, 0.027, 200), fft.rfftfreq(noise.shape[1], STEP)
        psd = np.einsum("fcc->cf", dragfree.noise_covariance(scenario, grid, "AET", waves=True).values).real
        psd[2] += 0.01 * psd[0]
        psd = np.exp([np.interp(frequency, grid, row, left=np.inf, right=np.inf) for row in np.log(psd)])
        if scenario.gravitational_waves.galaxy:  # within days, its binaries are noise too
            bins, measured = welch(AET_FROM_XYZ[:2] @ noise, 1 / STEP, "blackmanharris", 512)
            psd[:2] = np.maximum(psd[:2], [np.interp(frequency, bins[4:], row[4:], 0) for row in measured])
        self._gain, self._taper = np.sqrt(2 * STEP / psd), tukey(noise.shape[1], 0.3) ** 2

    def white(self, xyz: np.ndarray) -> np.ndarray:
        """Return A, E and T below 27 mHz, whose norm is the SNR against the instrument and the sky."""
        return fft.irfft(fft.rfft(AET_FROM_XYZ @ xyz * self._taper) * self._gain, xyz.shape[1])

    def merger(self, entry: dict, snr: float) -> np.ndarray:
        series = _xyz(dragfree.wave_template(self.empty.replace({"gravitational_waves.mergers": [entry]})))
        return series * snr / np.linalg.norm(self.white(series))

    def glitches(self, rows: list[Row]) -> np.ndarray:
        times, mosas, velocities, decays = np.reshape(rows, (-1, 4)).T
        shapelets = Shapelets(times, np.array([int(MOSAS[int(i)]) for i in mosas], int), velocities, decays)
        inputs = self.stores | {"tdi": Series(0 * self.noise)}
        return -Correction(self.nominal, inputs, glitches=shapelets).clean((0, len(self.time)))

    def search(self, added: np.ndarray) -> tuple[list[Event], np.ndarray]:
        """Return the events in the noise with this added, and the series that is subtracted."""
        correction = Correction(self.nominal, self.stores | {"tdi": Series(self.noise + added)})
        with Executor(1, None, False) as executor:
            events = find_glitches(self.band, correction, THRESHOLD, executor)
        rows = [(s.time, s.mosa, s.velocity, s.decay) for event in events if (s := event.shapelet)]
        return events, self.glitches(rows)

    def kept(self, wave: np.ndarray, events: list[Event], subtracted: np.ndarray) -> float:
        """Return the share of its matched-filter SNR that a wave keeps, in the samples that stay valid."""
        template = self.white(wave)
        whole = np.linalg.norm(template)
        for start, stop in spoiled_spans(events):
            template[:, (start <= self.time) & (self.time <= stop)] = 0.0
        return float(np.vdot(template, self.white(wave - subtracted)) / (np.linalg.norm(template) * whole))


def _stored(path: Path, compute):
    if not path.exists():
        path.write_bytes(pickle.dumps(compute()))
    return pickle.loads(path.read_bytes())


def flown(folder: Path, seed: int, duration: float) -> Bench:
    changes = {
        "duration": duration,
        "seed": seed,
        "start": float(round(seed * 0.19 % 1 * YEAR, -4)),
        "impacts": [],
    }
    changes |= {"output.rate": 1 / STEP, "output.diagnostics": []}
    scenario = dragfree.Scenario.load("mission", changes)
    sky = scenario.replace({"gravitational_waves": {"foreground": 1, "galaxy": seed % 2}})

    def noise() -> np.ndarray:
        return _xyz(dragfree.run(scenario, until="tdi", workers=1).tdi) + _xyz(dragfree.wave_template(sky))

    return Bench(sky, _stored(folder / f"noise_{seed}_{duration:g}", noise))


def random_merger(random: np.random.Generator, duration: float) -> dict:
    """Total masses from 1e5 to 1e8, ratios from 0.1 to 1, and isotropic angles."""
    total, ratio = log_uniform(random, 1e5, 1e8), log_uniform(random, 0.1, 1)
    entry = {"time": random.uniform(0.5, 0.75) * duration, "distance": 1e4}
    entry |= {"mass1": total / (1 + ratio), "mass2": total * ratio / (1 + ratio)}
    entry |= dict(zip(("spin1", "spin2"), random.uniform(-0.5, 0.9, 2)))
    entry |= dict(zip(("ra", "polarisation", "phase"), random.uniform(0, 2 * np.pi, 3)))
    return entry | {"dec": np.arcsin(random.uniform(-1, 1)), "inclination": np.arccos(random.uniform(-1, 1))}


def trials(
    folder: Path, bench: Bench, count: int, snrs: tuple[float, float]
) -> Iterator[tuple[np.random.Generator, dict, float, np.ndarray]]:
    seed, duration = bench.empty.seed, bench.empty.duration
    for number in range(count):
        random = np.random.default_rng([seed, number])
        entry, snr = random_merger(random, duration), log_uniform(random, *snrs)
        path = folder / f"merger_{seed}_{duration:g}_{number}"
        yield random, entry, snr, snr * _stored(path, lambda entry=entry: bench.merger(entry, 1.0))


def _glitch(
    bench: Bench, random: np.random.Generator, at: float, snrs: tuple[float, float]
) -> tuple[Row, np.ndarray]:
    """Return a glitch with a decay from 0.1 to 1000 s, and its series."""
    mosa, decay = int(random.integers(6)), log_uniform(random, 0.1, 1000)
    series = bench.glitches([(at, mosa, 1e-12, decay)])
    size = random.choice([-1, 1]) * log_uniform(random, *snrs) / np.linalg.norm(bench.white(series))
    return (at, mosa, 1e-12 * size, decay), size * series


def _is_found(row: Row, events: list[Event]) -> bool:
    at, mosa, _, decay = row
    found = [event.shapelet for event in events if event.shapelet]
    return any(s.mosa in (mosa, DISTANT[mosa]) and abs(s.time - at) < 100 + decay for s in found)


def alone(folder: Path, benches: list[Bench], count: int) -> Table:
    """Mergers with no glitch."""
    results = []
    for bench in benches:
        for number, (_, entry, snr, wave) in enumerate(trials(folder, bench, count, (10, 5000))):
            events, subtracted = bench.search(wave)
            results.append((bench.kept(wave, events, subtracted), len(events), subtracted.any()))
            if results[-1][0] < 0.999 or len(events) > 2 or subtracted.any():
                mass = entry["mass1"] + entry["mass2"]
                print(
                    f"seed {bench.empty.seed}, merger {number}: mass {mass:.2g}, SNR {snr:.0f}", results[-1]
                )
    kept, rows, touched = np.transpose(results)
    table = [["mergers", len(kept)], ["keep 99.9% of their SNR", np.sum(kept >= 0.999)]]
    table += [["have anything subtracted", touched.sum()], ["least share kept", kept.min()]]
    table += [[f"make {n} rows", np.sum(rows == n)] for n in range(3)] + [["make more", np.sum(rows > 2)]]
    return Table("Mergers with SNR from 10 to 5000", ["", ""], table)


def within(folder: Path, benches: list[Bench], count: int) -> Table:
    """Mergers of SNR 100 to 1000, each with a glitch of SNR 30 to 1000 that starts in its loudest half."""
    results = []
    for bench in benches:
        for random, _, _, wave in trials(folder, bench, count, (100, 1000)):
            template = bench.white(wave)
            gathered = np.cumsum(np.sum(template**2, axis=0))
            at = np.interp(random.uniform(0.25, 0.75) * gathered[-1], gathered, bench.time)
            row, glitch = _glitch(bench, random, at, (30, 1000))
            events, subtracted = bench.search(wave + glitch)
            slopes = np.array([template, np.gradient(template, STEP, axis=1)]).reshape(2, -1)
            slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
            before, after = (
                np.abs(slopes @ bench.white(left).ravel()) for left in (glitch, glitch - subtracted)
            )
            results.append([_is_found(row, events), subtracted.any(), *before, *after])
    found, touched, *biases = np.transpose(results)
    names = [f"{name}, {when}" for when in ("before", "after") for name in ("amplitude", "time")]
    rows = [[name, *np.percentile(bias, [50, 90, 100])] for name, bias in zip(names, biases)]
    worse = np.sum(np.hypot(*biases[2:]) > np.hypot(*biases[:2]) + 1)
    note = (
        f"Of {len(found)} glitches, {found.sum():g} were found, and {np.sum(1 - touched):g} stayed in whole. "
    )
    note += f"Subtraction made {worse} mergers worse by a standard deviation."
    return Table("Bias of a merger, in standard deviations", ["", "median", "90%", "most"], rows, note)


def glitches(folder: Path, benches: list[Bench], count: int) -> Table:
    """Glitches of SNR 12 to 100 with no merger, about 9000 s apart."""
    rows = []
    for bench in benches:
        random, found, false = np.random.default_rng(bench.empty.seed), [], 0
        times = np.arange(0.16 * bench.time[-1], 0.82 * bench.time[-1], 9000)
        while len(found) < count:
            drawn = [_glitch(bench, random, at + random.uniform(0, 2000), (12, 100)) for at in times]
            events, _ = bench.search(sum(series for _, series in drawn))
            hits = [_is_found(row, events) for row, _ in drawn]
            found, false = found + hits, false + sum(bool(e.shapelet) for e in events) - sum(hits)
        quiet = len(bench.search(0 * bench.noise)[0])
        rows.append([bench.empty.seed, bench.empty.seed % 2, len(found), sum(found), false, quiet])
    return Table(
        "Glitches on a foreground", ["seed", "Galaxy", "flown", "found", "false", "rows of noise"], rows
    )


def main() -> None:
    parts = {part.__name__: part for part in (alone, within, glitches)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", help="run these parts")
    parser.add_argument(
        "--seeds", type=int, nargs="+", default=[11, 12, 13, 14], help="1 to 4 were calibrated on"
    )
    parser.add_argument("--count", type=int, default=25, help="of trials for each seed")
    parser.add_argument("--duration", type=float, default=1.28e5, help="of each flight, in s")
    parser.add_argument(
        "--keep", type=Path, help="a folder that keeps noises and templates for the next time"
    )
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:
        (folder := Path(arguments.keep or scratch)).mkdir(parents=True, exist_ok=True)
        benches = [flown(folder, seed, arguments.duration) for seed in arguments.seeds]
        for name in arguments.only or parts:
            start = time.process_time()
            print(parts[name](folder, benches, arguments.count).as_text())
            print(f"{time.process_time() - start:.0f} s of CPU\n", flush=True)


if __name__ == "__main__":
    main()
