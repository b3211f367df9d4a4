"""The covariance and the sensitivity, checked: ``python -m benchmarks.analysis [OEM OEM OEM]``."""

import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.constants import c

from dragfree import Scenario, noise_covariance, sensitivity
from dragfree.budget.response import requirement
from dragfree.constellation import MOSAS
from dragfree.orbits.sources import load_orbits
from dragfree.scenario.combinations import SAGNAC
from dragfree.stages.memory import compute_stage, compute_stages, simulate
from dragfree.studies.budget.comparison import widened
from dragfree.tdi.welch import Welch, band_means

REQUIRED = Scenario(noise={"isi": 15e-12, "tmi": 0.0, "rfi": 0.0, "backlink": 0.0, "test_mass": 3e-15})
_SLOT, _SETTLED = 300, 100  # s for each injected wave, and before TDI has forgotten the last


def closed_forms(scenario: Scenario, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """S_XX and S_XY of generation 2 on equal arms, with readout noise in the ISI alone."""
    x, noise = 2 * np.pi * f * scenario.orbits.arm_length / c, scenario.noise
    path = (noise.isi * 2 * np.pi * f / c) ** 2 * (1 + (2e-3 / f) ** 4)
    mass = (noise.test_mass / (2 * np.pi * f * c)) ** 2 * (1 + (4e-4 / f) ** 2) * (1 + (f / 8e-3) ** 4)
    own = 64 * (np.sin(x) * np.sin(2 * x)) ** 2 * (path + (3 + np.cos(2 * x)) * mass)
    return own, -16 * np.sin(x) * np.sin(2 * x) ** 3 * (path + 4 * mass)


def against_run(scenario: Scenario, xyz: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Series as (channel, sample) against the matrix, which is smeared as the window smears the data.

    Gives the deviations of the cross-spectra in standard errors, as (band, 9 real numbers), and the
    variances after whitening, as (band, smeared or bare matrix, channel).
    """
    welch = Welch.for_run(scenario.duration, scenario.spectra.segment)
    f, starts = welch.frequency, welch.starts([(0, xyz.shape[1])])
    measured = welch.cross_spectra(lambda a, b: list(xyz[:, a:b]), starts).transpose(2, 0, 1)
    bare = noise_covariance(scenario, widened(welch)).values
    reach = (len(bare) - len(f)) // 2
    lobe = np.abs(np.fft.fft(welch.window)[np.arange(-reach, reach + 1)]) ** 2
    model = sliding_window_view(bare, len(lobe), axis=0) @ (lobe / lobe.sum())
    whitener = np.linalg.inv(np.linalg.cholesky([model, bare[reach:-reach]]))
    white = np.einsum("kfab,fbc,kfac->fka", whitener, measured, whitener.conj()).real
    power = np.einsum("faa->fa", model).real
    scale = np.sqrt(power[:, :, None] * power[:, None])
    error, square = (measured - model) / scale, ((model / scale) ** 2).real
    counts = welch.averages(starts) * np.diff(edges)[:, None, None] / welch.resolution
    real, imaginary = (
        band_means(f, part, edges) / np.sqrt((1e-12 + band_means(f, 1 + sign * square, edges) / 2) / counts)
        for part, sign in ((error.real, 1), (error.imag, -1))
    )
    parts = real[:, *np.triu_indices(3)], imaginary[:, *np.triu_indices(3, 1)]
    return np.hstack(parts), band_means(f, white, edges)


def injected_sensitivity(scenario: Scenario, f: np.ndarray, directions: int, folder: Path) -> np.ndarray:
    """From waves that pass the moving spacecraft one after another, and go through the beat notes and TDI."""
    place = np.arange(directions) + 0.5
    z, turn = 1 - 2 * place / directions, np.pi * (1 + 5**0.5) * place
    along = np.column_stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])
    east = np.column_stack([-np.sin(turn), np.cos(turn), 0 * z])
    duration, step, orbits = 2 * directions * _SLOT, 0.25, load_orbits(scenario.orbits)
    time = np.arange(-400, duration + 100, step)
    wave, cross = np.divmod(np.clip(time // _SLOT, 0, 2 * directions - 1).astype(int), 2)
    k, u, v = along[wave], east[wave], np.cross(along, east)[wave]
    (position, velocity, _), columns = orbits.motion(scenario.start + time), []
    for (i, j), delay in zip(MOSAS, orbits.light_travel_time(scenario.start + time).T):
        here, there = (
            position[:, int(i) - 1],
            position[:, int(j) - 1] - velocity[:, int(j) - 1] * delay[:, None],
        )
        n = (here - there) / np.linalg.norm(here - there, axis=1, keepdims=True)
        nk, nu, nv = (np.vecdot(n, axis) for axis in (k, u, v))
        sent, received = (
            np.cos(2 * np.pi * np.outer(t - np.vecdot(k, x - position.mean(axis=1)) / c, f)).sum(axis=1)
            for t, x in ((time - delay, there), (time, here))
        )
        columns.append(np.where(cross, 2 * nu * nv, nu**2 - nv**2) * (sent - received) / (2 * (1 - nk)))
    with h5py.File(folder / "waves.h5", "w") as file:
        file.attrs.update(t0=scenario.start + time[0], dt=step)
        file["tcb/y"] = np.column_stack(columns)
    silent = {"dynamics.solver": "none", "noise.sources": [], "gravitational_waves.file": folder / "waves.h5"}
    tdi = simulate(scenario.replace(silent | {"duration": duration}), "tdi")["tdi"]
    slots = np.array([tdi[name].values.reshape(2 * directions, -1)[:, 4 * _SETTLED : -40] for name in "XYZ"])
    phase = 2 * np.pi * np.outer(np.arange(slots.shape[-1]) / 4, f)
    fitted = slots @ np.linalg.pinv(np.hstack([np.cos(phase), np.sin(phase)])).T
    amplitude = fitted[..., : len(f)] - 1j * fitted[..., len(f) :]
    inverse = np.linalg.inv(noise_covariance(scenario, f, time=duration / 2).values)
    return 2 * directions / np.einsum("awf,fab,bwf->f", amplitude, inverse, amplitude.conj()).real


def against_pytdi(scenario: Scenario, names: tuple[str, ...]) -> np.ndarray:
    """The largest amplitude of the engines' difference over the floor, in 10 bands from 10 mHz to 1 Hz."""
    stages = compute_stages(scenario, "tdi")
    theirs = compute_stage("tdi", scenario.replace({"tdi.engine": "pytdi"}), stages)
    welch = Welch.for_run(scenario.duration)
    difference = welch.psd(np.column_stack([stages["tdi"].read(n) - theirs.read(n) for n in names]))
    calm = scenario.replace(
        {"noise.sources": ["readout", "backlink", "test_mass"], "dynamics.solver": "none"}
    )
    floor = np.einsum("faa->fa", noise_covariance(calm, welch.frequency, names).values).real
    edges = np.geomspace(0.01, 1, 11)
    return np.sqrt(
        band_means(welch.frequency, difference, edges) / band_means(welch.frequency, floor, edges)
    ).max(0)


def forms() -> None:
    f, equal = np.geomspace(1e-4, 0.025, 200), REQUIRED.replace({"orbits.model": "equal-arm"})
    for name, ours, form in zip(
        ("XX", "XY"), noise_covariance(equal, f).values[:, 0].T, closed_forms(equal, f)
    ):
        print(f"S_{name} from its closed form: {np.abs(ours / form - 1).max():.1e}")
    f = np.array([1e-4, 1e-3, 3e-3, 5e-3, 0.01, 0.02, 0.1])
    print("sensitivity over the fit at", f, (sensitivity(REQUIRED, f) / requirement(f)).values)


def waves(folder: Path) -> None:
    f = np.array([0.01, 0.021, 0.05, 0.1, 0.2, 0.41])
    ratio = injected_sensitivity(REQUIRED, f, 400, folder) / sensitivity(REQUIRED, f, time=1.2e5).values
    print("injected waves over the sensitivity at", f, ratio)


def engines(files: list[str]) -> None:
    for generation in (1, 2):
        changes = {"orbits.files": files, "tdi.generation": generation, "tdi.combinations": SAGNAC}
        print("Sagnac", generation, against_pytdi(Scenario(duration=8000).replace(changes), SAGNAC))


if __name__ == "__main__":
    np.set_printoptions(precision=5, linewidth=150)
    forms()
    engines(sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch:
        waves(Path(scratch))
