"""Deglitching, blind and with a wrong calibration: events, waves, quiet days, time and memory."""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from time import process_time
from typing import TYPE_CHECKING

import h5py
import numpy as np
import xarray as xr
from scipy import fft
from scipy.constants import c
from scipy.optimize import linear_sum_assignment
from scipy.signal.windows import tukey

import dragfree
from benchmarks.processes import measure, measure_run
from dragfree.constellation import MOSAS
from dragfree.display.tables import Table
from dragfree.events.glitches import glitch_schedule
from dragfree.events.hull import Hull
from dragfree.ground.responses import acceleration_response, beat_to_tdi
from dragfree.pipeline.storage.store import Store
from dragfree.signatures.noise import geometry_at
from dragfree.stages.spectra import valid_stretches
from dragfree.tdi.combinations import AET_FROM_XYZ

if TYPE_CHECKING:
    from benchmarks.mergers import Bench

DAY = 86400.0
WAVE_STEP, WAVE_SIZE, WAVE_MARGIN = 2.0, 8192, 2000.0
_UNBROKEN = 1.5e-3  # N s and N m s; even so, a few break a link in mission and hide four hours
FAMILIES = ("sine-Gaussian", "Gaussian", "cusp", "noise burst", "chirp")
_RECEIVER, _SENDER = np.array([[int(end) - 1 for end in link] for link in MOSAS]).T


def wrong_assumptions(scenario: dragfree.Scenario, seed: int = 0) -> dict:
    """The mass 3% too large, and each coupling 10% too large or too small."""
    random, couplings = np.random.default_rng(seed), scenario.couplings
    return {
        "spacecraft.mass": 1.03 * scenario.spacecraft.mass,
        "couplings.stiffness": 1.1 * couplings.stiffness,
        "couplings.crosstalk": 0.9 * couplings.crosstalk,
        "couplings.ifo_crosstalk": np.multiply(0.9, couplings.ifo_crosstalk).tolist(),
        "couplings.ttl": (np.array(couplings.ttl) * random.choice([0.9, 1.1], (6, 4))).tolist(),
    }


class Meter:
    """Inner products in A and E and T, by plain Fourier transforms over the scenario's analytic noise.

    A and E leak into T on unequal arms, so T's noise is raised by 1% of theirs. Nulls are filled.
    """

    def __init__(self, scenario: dragfree.Scenario) -> None:
        self.frequency = np.union1d(np.geomspace(1e-5, 0.01, 150), np.arange(0.01, 1, 5e-4))
        psd = np.einsum("fcc->cf", dragfree.noise_covariance(scenario, self.frequency, "AET").values).real
        psd[2] += 0.01 * psd[0]
        above = self.frequency > 0.02
        psd[:, above] += 0.01 * np.array(
            [np.convolve(row, np.ones(60) / 60, "same") for row in psd[:, above]]
        )
        self._log_psd = np.log(psd)
        self._step = 1 / scenario.output.rate

    def whitened(self, spectra: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        """Of the transforms of X, Y and Z, so that the norm is the SNR."""
        psd = np.exp(
            [np.interp(frequency, self.frequency, row, left=np.inf, right=np.inf) for row in self._log_psd]
        )
        return AET_FROM_XYZ @ spectra * np.sqrt(4 * frequency[1] / psd)

    def of(self, series: np.ndarray) -> np.ndarray:
        """The ends are faded over a fifth each, as gently as TDI's range of levels needs."""
        size = fft.next_fast_len(series.shape[1], real=True)
        spectra = fft.rfft(series * tukey(series.shape[1], 0.4) ** 2, size) * self._step
        return self.whitened(spectra, fft.rfftfreq(size, self._step))


def difference(one: Path, other: Path) -> Callable[[float, float], np.ndarray]:
    """X, Y and Z of one file less those of another, between two times."""
    stores = Store.open(one), Store.open(other)
    step, size = stores[0].clock[:2]

    def between(start: float, stop: float) -> np.ndarray:
        span = max(int(start / step), 0), min(int(stop / step), size)
        return np.array([stores[0].read(name, span) - stores[1].read(name, span) for name in "XYZ"])

    return between


def _log_uniform(
    random: np.random.Generator, low: float, high: float, count: int | None = None
) -> np.ndarray:
    return np.exp(random.uniform(np.log(low), np.log(high), count))


def random_events(
    scenario: dragfree.Scenario, meter: Meter, count: int, seed: int
) -> tuple[dict, np.ndarray]:
    """At random times, with SNRs from 12 to 1000 and decays from 0.1 to 1000 s, even in their logarithms."""
    random, arms = np.random.default_rng(seed), geometry_at(scenario, 0.0)[1]
    times = np.sort(random.uniform(1000, scenario.duration - 5000, (2, count)))
    snrs, impacts, glitches = _log_uniform(random, 12, 1000, 2 * count).reshape(2, -1), [], []
    momenta, turning = (
        Hull.box([3.0, 4.5, 1.0]).strike_isotropic(random, count).impulses(np.full(count, 1e-5))
    )
    for time, snr, p, h in zip(times[0], snrs[0], momenta, turning):
        impact = {
            "time": 1000.0,
            "spacecraft": int(random.integers(1, 4)),
            "momentum": p,
            "angular_momentum": h,
        }
        size = (
            snr
            / dragfree.template_snr(scenario, dragfree.impact_template(scenario, impact, after=600))["AET"]
        )
        size = min(size, *(_UNBROKEN / np.linalg.norm([p, h], axis=1)))
        impacts.append(impact | {"time": time, "momentum": size * p, "angular_momentum": size * h})
    frequency = np.arange(10000) * 1e-5
    pushed = acceleration_response(frequency, arms, scenario.tdi.generation)
    for time, snr, decay in zip(times[1], snrs[1], _log_uniform(random, 0.1, 1000, count)):
        mosa = int(random.integers(6))
        unit = np.linalg.norm(
            meter.whitened(pushed[:, mosa] / (1 + 2j * np.pi * frequency * decay) ** 2, frequency)
        )
        glitches.append(
            {
                "time": time,
                "mosa": MOSAS[mosa],
                "velocity": random.choice([-1, 1]) * snr / unit,
                "decay": decay,
            }
        )
    return {"impacts": impacts, "glitches.events": glitches}, snrs


def _link_responses(
    random: np.random.Generator, frequency: np.ndarray, scenario: dragfree.Scenario, time: float
) -> np.ndarray:
    """For a random direction and polarisation angle, as (plus or cross, link, frequency)."""
    positions, arms, _ = geometry_at(scenario, time // (2 * DAY) * 2 * DAY)
    along, east, north = np.linalg.qr(random.normal(size=(3, 3)))[0].T
    corners = (positions - positions.mean(axis=0)) / c
    beams = corners[_RECEIVER] - corners[_SENDER]
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    sent, received = (
        np.exp(-2j * np.pi * np.outer(lag, frequency))
        for lag in (arms + corners[_SENDER] @ along, corners[_RECEIVER] @ along)
    )
    patterns = np.array([(beams @ east) ** 2 - (beams @ north) ** 2, 2 * (beams @ east) * (beams @ north)])
    return (patterns / (2 * (1 - beams @ along)))[..., None] * (sent - received)


def _strain(random: np.random.Generator, family: str) -> np.ndarray:
    """The transforms of both polarisations, centred in WAVE_SIZE samples."""
    time, frequency = WAVE_STEP * (np.arange(WAVE_SIZE) - WAVE_SIZE // 2), fft.rfftfreq(WAVE_SIZE, WAVE_STEP)
    centre, ellipse = _log_uniform(random, 1e-3, 2e-2), random.uniform(-1, 1)
    bell = np.exp(-((time / min(_log_uniform(random, 1.5, 15) / (2 * np.pi * centre), 500)) ** 2) / 2)
    if family == "Gaussian":
        return fft.rfft([np.exp(-((time / _log_uniform(random, 10, 500)) ** 2) / 2), 0 * time])
    if family == "cusp":
        spectrum = np.append(0, frequency[1:] ** (-4 / 3)) * np.exp(np.minimum(1 - frequency / centre, 0))
        return fft.rfft([np.roll(fft.irfft(spectrum), WAVE_SIZE // 2) * tukey(WAVE_SIZE, 1), 0 * time])
    if family == "noise burst":
        band = np.exp(-(((frequency - centre) / centre) ** 2) * 2)
        return fft.rfft(fft.irfft(fft.rfft(random.normal(size=(2, WAVE_SIZE))) * band) * bell)
    wave = bell * np.exp(2j * np.pi * (centre * time + random.uniform()))
    if family == "chirp":  # an inspiral whose frequency levels off as it rings down
        speed = (1 + np.logaddexp(0, -2 * centre * time) / 2) ** (-3 / 8)
        fading = np.exp(-np.logaddexp(0, 2 * centre * time) / 2 - (time / 1000) ** 2)
        wave = (
            speed ** (2 / 3)
            * fading
            * np.exp(2j * np.pi * (centre * WAVE_STEP * np.cumsum(speed) + random.uniform()))
        )
    return fft.rfft([wave.real, ellipse * wave.imag])


def _write_waves(path: Path, scenario: dragfree.Scenario, links: np.ndarray) -> dict:
    with h5py.File(path, "w") as file:
        file.attrs.update(t0=scenario.start - WAVE_MARGIN, dt=WAVE_STEP)
        file["tcb/y"] = links.T
    return {"gravitational_waves": {"file": str(path), "origin": 0.0}}


def _blank_links(scenario: dragfree.Scenario) -> np.ndarray:
    return np.zeros((6, int((scenario.duration + 2 * WAVE_MARGIN) / WAVE_STEP)))


def write_bursts(
    path: Path, scenario: dragfree.Scenario, meter: Meter, count: int, seed: int
) -> tuple[dict, np.ndarray]:
    """Evenly spaced, of each family in turn, with SNRs from 10 to 300. Returns the settings and the times."""
    random, frequency, links = (
        np.random.default_rng(seed),
        fft.rfftfreq(WAVE_SIZE, WAVE_STEP),
        _blank_links(scenario),
    )
    to_tdi = beat_to_tdi("isi", frequency, geometry_at(scenario, 0.0)[1], scenario.tdi.generation)
    times = WAVE_STEP * np.round(np.linspace(7000, scenario.duration - 7000, count) / WAVE_STEP)
    for i, time in enumerate(times):
        spectra = np.einsum(
            "plf,pf->lf", _link_responses(random, frequency, scenario, time), _strain(random, FAMILIES[i % 5])
        )
        unit = np.linalg.norm(meter.whitened(np.einsum("clf,lf->cf", to_tdi, spectra) * WAVE_STEP, frequency))
        first = int((time + WAVE_MARGIN) / WAVE_STEP) - WAVE_SIZE // 2
        links[:, first : first + WAVE_SIZE] += fft.irfft(spectra) * _log_uniform(random, 10, 300) / unit
    return _write_waves(path, scenario, links), times


def write_binary(path: Path, scenario: dragfree.Scenario, strain: float, frequency: float = 3e-3) -> dict:
    links = _blank_links(scenario)
    response = [1, 0.6j] @ _link_responses(np.random.default_rng(0), np.array([frequency]), scenario, 0.0)[
        ..., 0
    ]
    wave = strain * np.exp(2j * np.pi * frequency * WAVE_STEP * np.arange(links.shape[1]))
    return _write_waves(path, scenario, np.outer(response, wave).real)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _matches(apart: np.ndarray, within: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Which true events were found, and as which. One that was found counts for one only."""
    cost = np.minimum(apart / np.reshape(within, (-1, 1)), 1.0)
    true, found = linear_sum_assignment(cost)
    close = cost[true, found] < 1
    return np.isin(np.arange(len(apart)), true[close]), found[close]


def score_events(truth: xr.Dataset, found: xr.Dataset) -> dict[str, float]:
    """A glitch counts as found on the right arm within 60 s plus its decay, and an impact within 2 s."""
    time, kind = found.time.values, found.kind.values
    apart = np.abs(truth.impact_time.values[:, None] - time)
    apart[(truth.impact_spacecraft.values[:, None] != found.spacecraft.values) | (kind != "impact")] = np.inf
    hit, matched = _matches(apart, 2.0)
    impacts = found.isel(glitch=matched)
    mosas = truth.glitch_mosa.values.astype(str)
    arms, found_arms = (np.array(["".join(sorted(m)) for m in each]) for each in (mosas, found.mosa.values))
    apart = np.where(arms[:, None] == found_arms, np.abs(truth.glitch_time.values[:, None] - time), np.inf)
    seen, matched = _matches(apart, 60 + truth.glitch_decay.values)
    glitches = found.isel(glitch=matched)
    right, sure = glitches.mosa.values == mosas[seen], ~glitches.either_end.values
    pulls = {
        f"rms of error over quoted: {source}, {name}": _rms(
            (match[name].values - truth[f"{source}_{name}"].values[kept]) / match[f"{name}_error"].values
        )
        for source, match, kept, names in (
            ("impact", impacts, hit, ("time", "momentum", "angular_momentum")),
            ("glitch", glitches, seen, ("time", "velocity", "decay")),
        )
        for name in names
    }
    return {
        "impacts found (%)": 100 * hit.mean(),
        "glitches found (%)": 100 * seen.mean(),
        "subtracted, less those found": np.sum(kind != "unexplained") - hit.sum() - seen.sum(),
        "unexplained": np.sum(kind == "unexplained"),
        **pulls,
        "glitches whose end of the arm is named": sure.sum(),
        "of those, wrongly": np.sum(sure & ~right),
    }


def remains(
    meter: Meter, left: Callable[[float, float], np.ndarray], times: np.ndarray, decays: np.ndarray
) -> np.ndarray:
    """The SNR of all that is left around each event, that of its neighbours included."""
    spans = zip(times - 500 - 3 * decays, times + 900 + 12 * decays)
    return np.array([np.linalg.norm(meter.of(left(*span))) for span in spans])


def share_kept(meter: Meter, signal: np.ndarray, change: np.ndarray) -> float:
    """The signal's matched-filter amplitude once the change is made, over that before."""
    template = meter.of(signal)
    return 1 + float(np.vdot(template, meter.of(change)).real / np.vdot(template, template).real)


def _base(preset: str, seed: int, days: float) -> dragfree.Scenario:
    output = {"diagnostics": ["readings", "commands"], "keep": ["orbits", "frames", "dynamics", "tdi"]}
    return dragfree.Scenario.load(
        preset, {"duration": days * DAY, "seed": seed, "impacts": [], "output": output}
    )


def fly_campaign(folder: Path, quiet: dragfree.Scenario, meter: Meter, count: int) -> np.ndarray:
    """One quiet flight serves alone, with bursts and with a binary; the other has events and that binary.

    Runs that are in the folder already are kept. Returns the times of the bursts.
    """
    waves, times = write_bursts(folder / "bursts.h5", quiet, meter, count, quiet.seed)
    binary = quiet.replace(write_binary(folder / "binary.h5", quiet, 3e-20))
    events = random_events(quiet, meter, count, quiet.seed)[0]
    for name, scenario in {
        "quiet": quiet,
        "bursts": quiet.replace(waves),
        "binary": binary.replace({"output.keep": ["tdi"]}),
        "events": binary.replace(events),
    }.items():
        if name in ("bursts", "binary") and not (folder / name).exists():
            shutil.copytree(folder / "quiet", folder / name)
        dragfree.run(scenario, folder / name, until="tdi", workers=1, discard=True).close()
    return times


def blind(folder: Path, preset: str, seed: int, days: float) -> Table:
    quiet, count = _base(preset, seed, days), round(20 * days)
    meter = Meter(quiet)
    times, noise = fly_campaign(folder, quiet, meter, count), folder / "quiet" / "tdi.nc"

    def deglitched(name: str) -> xr.Dataset:
        with dragfree.deglitch(folder / name, workers=1, assume=wrong_assumptions(quiet)) as run:
            return run.glitches.load()

    found = deglitched("quiet")
    rows = {
        "quiet: subtractions": np.sum(found.kind.values != "unexplained"),
        "quiet: unexplained": np.sum(found.kind.values == "unexplained"),
    }

    found, calm = deglitched("bursts"), folder / "bursts"
    signal, change = difference(calm / "tdi.nc", noise), difference(calm / "deglitched.nc", calm / "tdi.nc")
    kept = np.array(
        [share_kept(meter, signal(t - 3000, t + 3000), change(t - 3000, t + 3000)) for t in times]
    )
    listed = [np.any(np.abs(found.time.values[found.kind.values == "unexplained"] - t) < 1500) for t in times]
    rows |= {
        "bursts that keep 99% of their SNR (%)": 100 * np.mean(kept > 0.99),
        "bursts listed as unexplained (%)": 100 * np.mean(listed),
    }
    rows |= {f"harmed: {family}": np.sum(kept[i::5] <= 0.99) for i, family in enumerate(FAMILIES)}

    found, calm, busy = deglitched("events"), folder / "binary", folder / "events"
    left, signal = difference(busy / "deglitched.nc", calm / "tdi.nc"), difference(calm / "tdi.nc", noise)
    with dragfree.open_run(busy) as run:
        stretches = np.array(valid_stretches(Store.open(busy / "tdi.nc"))) / 4

        def unbroken(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
            return ((stretches[:, :1] <= starts) & (stops <= stretches[:, 1:])).any(axis=0)

        truth = run.dynamics
        time, decay = truth.glitch_time.values, truth.glitch_decay.values
        visible = unbroken(time - 300, time + 300 + 2 * decay)
        rows["glitches clear of lost links"] = visible.sum()
        rows |= score_events(truth.isel(glitch=visible), found)
        for name, t, d in (("impact", truth.impact_time.values, np.zeros(count)), ("glitch", time, decay)):
            clear = unbroken(t - 500 - 3 * d, t + 900 + 12 * d)
            snrs = remains(meter, left, t[clear], d[clear])
            rows |= {f"SNR left of each {name}: {q}th percentile": np.percentile(snrs, q) for q in (50, 90)}
    longest = stretches[np.diff(stretches).argmax()]
    rows["binary: SNR in the longest stretch"] = np.linalg.norm(meter.of(signal(*longest)))
    rows["binary: change of amplitude (%)"] = 100 * (share_kept(meter, signal(*longest), left(*longest)) - 1)
    return Table(
        f"{days:g} days of {preset}, with {count} events of each kind", ["", ""], [*map(list, rows.items())]
    )


def _lean(preset: str, seed: int, duration: float) -> dragfree.Scenario:
    output = {"rate": 0.125, "diagnostics": []}
    return dragfree.Scenario.load(
        preset, {"duration": duration, "seed": seed, "impacts": [], "output": output}
    )


def _searched(bench: "Bench", rows: list[tuple]) -> list[float]:
    """Add glitches to noise, and return how many there are, were found and are false, and the CPU time."""
    from benchmarks.mergers import _is_found  # which imports this module

    added = bench.glitches(rows)
    start = process_time()
    events = bench.search(added)[0]
    seconds, found = process_time() - start, [event for event in events if event.shapelet]
    false = sum(not any(_is_found(row, [event]) for row in rows) for event in found)
    return [len(rows), sum(_is_found(row, found) for row in rows), false, seconds]


def _bench(scenario: dragfree.Scenario, noise: np.ndarray) -> "Bench":
    from benchmarks.mergers import Bench

    return Bench(scenario, noise)


def _noise(scenario: dragfree.Scenario) -> np.ndarray:
    tdi = dragfree.run(scenario, until="tdi", workers=1).tdi
    return np.array([tdi[name].values for name in "XYZ"])


def campaigns(folder: Path, preset: str, seed: int, days: float) -> Table:
    """Five draws of glitches at SNRs from 12 to 1000 on one lean flight, and more on short pieces of it.

    They are added as the ground's own shapelets, so that one flight serves for all. ``blind`` flies them.
    """
    duration = days * DAY // 8 * 8
    noise, rows = _noise(_lean(preset, seed, duration + 800))[:, 50:], []
    meter, frequency = Meter(_lean(preset, seed, duration)), np.arange(10000) * 1e-5
    pushed = acceleration_response(frequency, geometry_at(_lean(preset, seed, duration), 0.0)[1], 2)
    random = np.random.default_rng(seed)

    def drawn(length: float) -> tuple:
        mosa, decay = int(random.integers(6)), _log_uniform(random, 0.1, min(1000, length / 10))
        spectra = pushed[:, mosa] / (1 + 2j * np.pi * frequency * decay) ** 2
        size = _log_uniform(random, 12, 1000) / np.linalg.norm(meter.whitened(spectra, frequency))
        return random.uniform(400, length - 400 - 2 * decay), mosa, random.choice([-1, 1]) * size, decay

    benches = {}
    for length, runs in [(3000.0, 20), *[(duration, 1)] * 5]:
        size, scores = int(length / 8), []
        if length not in benches:
            benches[length] = _bench(_lean(preset, seed, length), noise[:, :size])
        for run in range(runs):
            benches[length].noise = noise[:, run * size :][:, :size]
            scores.append(_searched(benches[length], [drawn(length) for _ in range(int(length / 2500))]))
        rows.append([f"{runs} of {length:g} s", *np.sum(scores, axis=0)])
    return Table("Glitches above an SNR of 12", ["runs", "glitches", "found", "false", "CPU s"], rows)


def crowds(folder: Path, preset: str, seed: int, days: float) -> Table:
    """Glitches of 2e-12 m/s and 5 s on random test masses, in 3e4 s of `science`."""
    scenario, random, rows = _lean("science", seed, 3e4), np.random.default_rng(seed), []
    bench = _bench(scenario, _noise(scenario))
    for spacing, count in [("random", 30), ("random", 50), ("random", 100), ("random", 200), ("even", 100)]:
        times = random.uniform(400, 29600, count) if spacing == "random" else np.linspace(400, 29600, count)
        glitches = [(time, int(random.integers(6)), 2e-12, 5.0) for time in times]
        rows.append([spacing, *_searched(bench, glitches)])
    return Table("Crowded glitches", ["spacing", "glitches", "found", "false", "CPU s"], rows)


def rates(folder: Path, preset: str, seed: int, days: float) -> Table:
    """The search's CPU time on one lean flight, with glitches at Pathfinder's rate and at ten times it.

    The same glitches come in ten flights and in one, since single draws differ too much to be compared.
    """
    duration, rows = days * DAY // 8 * 8, []
    scenario = _lean(preset, seed, duration)
    bench = _bench(scenario, _noise(_lean(preset, seed, duration + 800))[:, 50:][:, : int(duration / 8)])
    bench.search(0 * bench.noise)  # fills the caches
    drawn = glitch_schedule(scenario.replace({"glitches": {"population": "pathfinder", "rate_factor": 10}}))
    for factor, flights in ((1, 10), (10, 1)):
        glitches = [(flights * time, MOSAS.index(str(mosa)), *rest) for time, mosa, *rest in zip(*drawn)]
        scores = [
            _searched(bench, [(time % duration, *rest) for time, *rest in glitches if time // duration == n])
            for n in range(flights)
        ]
        rows.append([factor, flights, *np.sum(scores, axis=0)[:3], np.mean(scores, axis=0)[3]])
    header = ["times its rate", "flights", "glitches", "found", "false", "CPU s for each flight"]
    return Table("Pathfinder's glitches", header, rows)


def cost(folder: Path, preset: str, seed: int, days: float) -> Table:
    """Whole commands on all cores, with 10 impacts and 10 glitches a day. The first row fills the caches."""
    rows, scenario = [], dragfree.Scenario.load(preset, {"duration": days * DAY, "seed": seed})
    events = random_events(scenario, Meter(scenario), round(10 * days), seed)[0]
    assumptions = [f"--assume={key}={value}" for key, value in wrong_assumptions(scenario).items()]
    for duration in (5e4, days * DAY / 3, days * DAY):
        file, out = folder / "run.toml", folder / "timed"
        own = {key: [e for e in each if e["time"] < duration] for key, each in events.items()}
        file.write_text(scenario.replace(own | {"duration": duration}).to_toml())
        costs = (
            measure_run(out, file),
            measure(sys.executable, "-m", "dragfree", "deglitch", out, "-q", *assumptions),
        )
        shutil.rmtree(out)
        rows.append([f"{duration:g}", *(np.transpose(costs) / [[1], [1], [1e6]]).ravel()])
    header = [f"{name} ({unit})" for unit in ("s", "CPU s", "MB") for name in ("run", "deglitch")]
    return Table("Time and peak memory", ["duration (s)", *header], rows)


def main() -> None:
    parts = {part.__name__: part for part in (blind, campaigns, crowds, rates, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, help="run one part")
    parser.add_argument("--preset", default="mission")
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--days", type=float, default=13.0, help="each has 20 impacts, glitches and bursts")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the runs for the next time")
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        with tempfile.TemporaryDirectory() as scratch:
            (folder := Path(arguments.keep or scratch).absolute()).mkdir(parents=True, exist_ok=True)
            table = parts[name](folder, arguments.preset, arguments.seed, arguments.days)
            print(table.as_text() + "\n", flush=True)


if __name__ == "__main__":
    main()
