"""How white whitened runs are: ``python -m benchmarks.whitening FOLDER ...``."""

import argparse

import numpy as np
import scipy
import xarray as xr

import dragfree


def series_of(white: xr.Dataset) -> np.ndarray:
    """Return the three series as (series, sample)."""
    return np.array([white[name].values for name in "AET"])


def stretches_of(white: xr.Dataset) -> np.ndarray:
    """Return the (start, stop) of each stretch of valid samples."""
    return np.flatnonzero(np.diff(white["valid"].values, prepend=False, append=False)).reshape(-1, 2)


def beside_gaps(white: xr.Dataset, samples: int) -> np.ndarray:
    """Return the mean square of each series over so many samples at both ends of every valid stretch."""
    ends = [np.r_[a : a + samples, b - samples : b] for a, b in stretches_of(white) if b - a >= 2 * samples]
    return np.mean(series_of(white)[:, np.concatenate(ends)] ** 2, axis=1)


def in_bands(white: xr.Dataset, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cross-spectra over their stated level, as (band, a, b), and the bins in each band."""
    step, series = float(white["time"][1] - white["time"][0]), series_of(white)
    sums, counts = np.zeros((len(edges) - 1, 3, 3), complex), np.zeros(len(edges) - 1)
    for start, stop in stretches_of(white):
        window = scipy.signal.windows.tukey(stop - start, 0.1)
        data = np.fft.rfft(series[:, start:stop] * window) * np.sqrt(2 * step / np.sum(window**2))
        bounds = np.searchsorted(np.fft.rfftfreq(stop - start, step), edges)
        sums += [part @ part.conj().T for part in np.split(data, bounds, axis=1)[1:-1]]
        counts += np.diff(bounds)
    return sums / (counts[:, None, None] * white.attrs["psd"]), counts


def report(folder: str) -> None:
    white = dragfree.whiten(folder)
    series, lowest, highest = series_of(white), white.attrs["lowest"], white.attrs["highest"]
    print(f"{folder}: {white.attrs}, {float(white['valid'].mean()):.1%} valid")
    print("  variances", np.nanmean(series**2, axis=1), "largest sample", np.nanmax(np.abs(series)))
    print("  correlations", np.corrcoef(series[:, white["valid"].values])[np.triu_indices(3, 1)])
    ends = 2 * len(stretches_of(white))
    for samples in (100, 1000, 10000):
        print(f"  over {samples} samples beside each of {ends} ends", beside_gaps(white, samples))
    edges = np.geomspace(lowest, highest, 1 + round(np.log2(highest / lowest)))
    for low, matrix, count in zip(edges, *in_bands(white, edges)):
        cross = np.abs(matrix[np.triu_indices(3, 1)]).max()
        print(f"  from {1e3 * low:7.2f} mHz: {np.diag(matrix).real}, cross {cross:.3f}, +- {count**-0.5:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+")
    np.set_printoptions(precision=3, suppress=True)
    for each in parser.parse_args().folders:
        report(each)
