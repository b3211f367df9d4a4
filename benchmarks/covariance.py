"""Runs whitened with their covariance: ``python -m benchmarks.covariance [OEM OEM OEM]``.

It gives the figures under "The covariance" in docs/understand/validation.md. The files are those of ESA's
orbits.
"""

import argparse
import tempfile
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dragfree
from dragfree import Scenario, noise_covariance
from dragfree.constellation import DISTANT
from dragfree.orbits.sources import load_orbits
from dragfree.tdi.welch import FIRST_BIN, Welch

#: In Hz. The last is a little more than an octave.
OCTAVES = np.append(3e-5 * 2.0 ** np.arange(15), 1.0)
_PRESETS = ("science", "mission", "end-to-end")
_SEGMENT = 3.456e5  # s, whose lowest bin is under 0.03 mHz
_MOST_BINS = 240  # in an octave; the matrices cost more than the transforms
_CLEARANCE = 1e-4  # Hz around the nulls, unless the window's main lobe is wider


def _chosen_bins(frequency: np.ndarray, edges: np.ndarray) -> list[np.ndarray]:
    """Return the indices of evenly spaced bins in each band."""
    bounds = np.searchsorted(frequency, edges)
    return [np.arange(low, high, 1 + (high - low) // _MOST_BINS) for low, high in pairwise(bounds)]


def _clear_of_nulls(scenario: Scenario, frequency: np.ndarray, clearance: float) -> np.ndarray:
    """Tell which frequencies stay clear, all through a run, of the nulls of one or two arms' round trips."""
    delays = load_orbits(scenario.orbits).light_travel_time(scenario.start + np.array([0, scenario.duration]))
    trips = (delays + delays[:, DISTANT])[:, :3]
    periods = np.hstack([trips, trips + np.roll(trips, 1, axis=1)])
    highest = np.floor(np.outer(frequency + clearance, periods.max(axis=0)))
    lowest = np.ceil(np.outer(frequency - clearance, periods.min(axis=0)))
    return np.all(highest < np.maximum(lowest, 1), axis=1)


def _standard_error(welch: Welch, starts: np.ndarray, bins: np.ndarray) -> float:
    """Return that of the mean power of white noise over some bins of all segments, which overlap in both."""
    window, total = welch.window / np.linalg.norm(welch.window), 0.0
    apart = np.abs(np.subtract.outer(bins, bins))
    for lag, count in zip(*np.unique(np.abs(np.subtract.outer(starts, starts)), return_counts=True)):
        if lag < welch.length:
            overlap = np.fft.fft(window[lag:] * window[: welch.length - lag], welch.length)
            total += count * np.sum(np.abs(overlap[apart]) ** 2)
    return float(np.sqrt(total) / (len(starts) * len(bins)))


class Whitened(NamedTuple):
    #: As (band, component).
    variances: np.ndarray
    #: For each band, the standard error of a variance, and the share of the bins that were clear of nulls.
    errors: np.ndarray
    shares: np.ndarray


def whitened(
    scenario: Scenario, xyz: np.ndarray, segment: float = _SEGMENT, edges: np.ndarray = OCTAVES
) -> Whitened:
    """Whiten X, Y and Z, given as (channel, sample), with the Cholesky factor of their covariance.

    Each segment takes the matrix of the span that its window weighs, since the matrix of a long run is wider
    in its quietest direction, and would hide an excess there.
    """
    welch = Welch.for_run(scenario.duration, segment)
    starts, bands = welch.starts([(0, xyz.shape[1])]), _chosen_bins(welch.frequency, edges)
    bins, time = np.concatenate(bands), np.linspace(-segment / 2, segment / 2, welch.length)
    span = float(np.round(np.sqrt(12 * np.average(time**2, weights=welch.window**2))))
    power, f = np.full((len(starts), len(bins), 3), np.nan), welch.frequency[bins]
    for start, row in zip(starts, power):
        begins = scenario.start + start / welch.rate + (segment - span) / 2
        part = scenario.replace({"start": begins, "duration": span})
        clear = _clear_of_nulls(part, f, max(_CLEARANCE, FIRST_BIN / segment))
        factor = np.linalg.cholesky(noise_covariance(part, f[clear]).values.conj())
        data = welch.transform(xyz[:, start : start + welch.length])[:, bins[clear]]
        row[clear] = np.abs(np.linalg.solve(factor, data.T[..., None])[..., 0]) ** 2
    by_band = [power[:, np.isin(bins, band)] for band in bands]
    shares = np.array([np.isfinite(each).mean() for each in by_band])
    errors = np.array([_standard_error(welch, starts, band) for band in bands]) / np.sqrt(shares)
    return Whitened(np.array([np.nanmean(each, axis=(0, 1)) for each in by_band]), errors, shares)


def flown(scenario: Scenario) -> np.ndarray:
    """Return X, Y and Z of a lean run, as (channel, sample)."""
    lean = scenario.replace({"output.keep": ["tdi"]})
    with (
        tempfile.TemporaryDirectory() as scratch,
        dragfree.run(lean, Path(scratch) / "run", until="tdi", workers=1) as run,
    ):
        return np.array([run.tdi[name].values for name in "XYZ"])


def report(title: str, found: Whitened) -> None:
    deviations = (found.variances - 1) / found.errors[:, None]
    rms, largest = np.sqrt(np.mean(deviations**2)), np.abs(deviations).max()
    print(f"{title}: deviations of rms {rms:.2f}, and at most {largest:.1f} standard errors")
    for low, row, error, share in zip(OCTAVES, *found):
        variances = " ".join(f"{each:6.3f}" for each in row)
        print(
            f"  from {1e3 * low:7.2f} mHz: {variances} +- {error:.3f}, in {share:.0%} of the bins", flush=True
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--presets", nargs="+", choices=_PRESETS, default=_PRESETS)
    parser.add_argument("--duration", type=float, default=2 * _SEGMENT)
    options = parser.parse_args()
    orbits = {"Keplerian": {}} | ({"ESA": {"orbits.files": options.files}} if options.files else {})
    for preset, name in product(options.presets, orbits):
        seed = 1 + 2 * _PRESETS.index(preset) + (name == "ESA")
        case = Scenario.load(preset, orbits[name] | {"duration": options.duration, "seed": seed})
        report(f"{preset}, {name}", whitened(case, flown(case)))
