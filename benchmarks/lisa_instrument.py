"""The measurement chain against LISA Instrument with pytdi: raw data, import, export and speed.

Run ``python -m benchmarks.lisa_instrument [PART ...]``. The exit status is 1 if a figure is out of bounds.
"""

import argparse
import json
import shutil
import sys
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.polynomial import Polynomial
from scipy import signal

import dragfree
from benchmarks.compare import BANDS
from benchmarks.peer import peer_python
from benchmarks.processes import Cost, measure, measure_run
from dragfree.constellation import DISTANT, MOSAS, TELEMETRY_RATE
from dragfree.display.tables import Table
from dragfree.optics.measurement_file import RANGES, THEIR_NAMES, open_measurements
from dragfree.tdi.welch import Welch, band_means

START, DURATION = 4e6, 2e4  # s
RAW_DURATION = 1e5  # s; a ratio of amplitudes then scatters by 2.3% in the lowest band
STILL = {"sc_angular_jitter_asds": [0, 0, 0], "mosa_angular_jitter_asds": [0, 0]}
IMPORTS: dict[str, dict[str, Any]] = {
    "N1-12": {"lock": "N1-12"},
    "N4-32": {
        **{"lock": "N4-32", "prn_ambiguity": 3e5, "ranging_biases": 1e-7, "initial_telemetry_size": 5},
        **{"clock_offsets": {"1": 1.5, "2": -0.75, "3": 0.2}, "electro_delays": [1e-6, 2e-6, 3e-6]},
    },
}
RAW_BANDS = np.array([2e-3, 1e-2, 3e-2, 0.1, 0.3])  # Hz
_LATE = 18  # samples, the delay of its filter
_HELD = 1e-7  # Hz/sqrt(Hz); a locked beat note holds nothing but rounding, below this
_SCRIPT = Path(__file__).with_name("peer_chain.py")

Result = tuple[list[Table], bool]


def _headings(edges: np.ndarray) -> list[str]:
    return [f"{1e3 * low:g}-{1e3 * high:g} mHz" for low, high in pairwise(edges)]


def _figures(values: Any) -> list[str]:
    return [f"{value:.2f}" for value in values]


def orbit_file(folder: Path, duration: float = 0.0) -> Path:
    import lisaorbits

    size = max(400, int((START + 3 * duration) / 2e4) + 50)
    if not (path := folder / ("orbits.h5" if size == 400 else f"orbits-{size}.h5")).exists():
        lisaorbits.KeplerianOrbits().write(str(path), dt=2e4, size=size, t0=0.0)
    return path


def peer(folder: Path, name: str, duration: float, xyz: Path | str = "", **options: Any) -> Cost:
    orbits = str(orbit_file(folder, duration))
    options |= {"size": int(duration * TELEMETRY_RATE), "orbits": orbits, "t0": START, "seed": 1}
    return measure(peer_python(), _SCRIPT, folder / f"{name}.h5", json.dumps(options), xyz)


def measurements(folder: Path, name: str, duration: float = DURATION, **options: Any) -> Path:
    """With no angular jitter. A file that the folder has is used again."""
    if not (path := folder / f"{name}-{duration:g}.h5").exists():
        peer(folder, path.stem, duration, **STILL, **options)
    return path


def _ours(folder: Path, changes: dict[str, Any]) -> dragfree.Scenario:
    orbits = {"orbits.files": [str(orbit_file(folder))], "start": START, "duration": DURATION}
    return dragfree.Scenario.load("end-to-end", orbits | changes)


def _plan_file(folder: Path) -> str:
    """Swings of 1 MHz, with a corner in mid-run."""
    time = 50125.0 * np.arange(100)
    with h5py.File(folder / "plan.h5", "w") as file:
        file.attrs.update(version="1.1.0", dt=time[1], size=len(time))
        for i, name in enumerate([f"isi_{mosa}" for mosa in MOSAS] + [f"rfi_{mosa}" for mosa in MOSAS[:3]]):
            file[f"N1-12/{name}"] = (-1) ** i * (8 + i) + np.sin(1.2e-6 * time + i)
    return str(folder / "plan.h5")


def _laser_table(folder: Path) -> str:
    """Its laser noise rises below 2 mHz, and ours is white unless a table says otherwise."""
    f = np.geomspace(1e-5, 8, 300)
    rows = np.column_stack([f, 30 * np.sqrt(1 + (2e-3 / np.maximum(f, 5e-5)) ** 4)])
    np.savetxt(
        folder / "laser.csv", rows, delimiter=",", header="frequency (Hz),asd (Hz/sqrt(Hz))", comments=""
    )
    return str(folder / "laser.csv")


def _raw_levels(series: np.ndarray) -> np.ndarray:
    """Of a total frequency or a pseudorange, once its drift is out."""
    samples = np.arange(len(series))
    rest = series - series[0]
    rest = rest - Polynomial.fit(samples, rest, 5)(samples)
    frequency, psd = signal.welch(rest, TELEMETRY_RATE, ("kaiser", 12), 16000, 13000, detrend="linear")
    return np.sqrt(band_means(frequency, psd[:, None], RAW_BANDS)[:, 0])


def raw(folder: Path) -> Result:
    """Neither side has jitter: the peer's is a stand-in for our closed loop."""
    groups = {
        name + suffix: f"{theirs}_{beam}"
        for name, theirs in THEIR_NAMES.items()
        for suffix, beam in (("", "carrier"), ("_sideband", "usb"))
    }
    cases = {"N1-12": _plan_file(folder), "six": ""}
    rows, worst = [], [0.0, 0.0]
    for lock, plan in cases.items():
        path = measurements(
            folder,
            f"still-{lock}",
            RAW_DURATION,
            lock=lock,
            fplan=plan or "static",
            mosa_longitudinal_jitter_asds=0.0,
        )
        changes = {"lasers.lock": lock, "lasers.plan_file": plan, "noise.tables.laser": _laser_table(folder)}
        scenario = _ours(folder, changes | {"dynamics.solver": "none", "duration": 3 * RAW_DURATION})
        beats, kept = (
            dragfree.run(scenario, until="beatnotes").beatnotes,
            int(RAW_DURATION * TELEMETRY_RATE) - _LATE,
        )
        with open_measurements(str(path)) as file:
            for name, group in (groups | {"pseudorange": RANGES}).items():
                if group == RANGES:
                    ours, theirs = beats[name].values.T, file.read(group, _LATE, file.size)
                    apart = ours[:, :kept] - theirs  # the clocks' offsets drop out of a round trip
                    offset = f"{1e9 * np.abs((apart + apart[list(DISTANT)]).mean(axis=1)).max() / 2:.2g} ns"
                else:
                    slow = beats[f"{name.replace('tmi', 'rfi')}_offset"].values.T
                    their_slow = file.read(f"debug/{group}_offsets", _LATE, file.size)
                    # The corners of a plan would swamp the quietest series.
                    ours, theirs = beats[name].values.T, file.read(f"{group}s", _LATE, file.size) - their_slow
                    worst[1] = max(worst[1], most := np.abs(slow[:, :kept] - their_slow).max())
                    offset = f"{most:.2g} Hz"
                levels = np.array([[*map(_raw_levels, side)] for side in (ours, theirs)])
                live = (levels.max(axis=(0, 2)) > _HELD) | (group == RANGES)
                if live.any():
                    ratios = levels[0, live] / levels[1, live]
                    worst[0] = max(worst[0], np.abs(ratios - 1).max())
                    spans = [
                        f"{low:.2f}-{high:.2f}" for low, high in zip(ratios.min(axis=0), ratios.max(axis=0))
                    ]
                rows.append(
                    [lock, name, int(live.sum()), *(spans if live.any() else [None] * len(spans)), offset]
                )
    header = ["lock", "series", "not held", *_headings(RAW_BANDS), "offsets within"]
    return [Table("Our amplitude over its, least to most of the MOSAs", header, rows)], worst[
        0
    ] < 0.1 and worst[1] < 100


def _over_floor(frequency: np.ndarray, psd: np.ndarray, run: dragfree.Run) -> np.ndarray:
    """Band amplitudes of X, over those of readout, backlink and test-mass noise alone."""
    quiet = run.scenario.switched(off=("laser", "clock", "modulation", "ranging"))
    floor = dragfree.noise_covariance(quiet, frequency, channels=["X"]).values.real.reshape(-1, 1)
    return np.sqrt(band_means(frequency, psd[:, None], BANDS) / band_means(frequency, floor, BANDS))[:, 0]


def _of_run(run: dragfree.Run) -> np.ndarray:
    return _over_floor(run.spectra.frequency.values, run.spectra.psd.sel(channel="X").values, run)


def imported(folder: Path) -> Result:
    rows, worst = [], 0.0
    for name, options in IMPORTS.items():
        for corrected in (True, False):
            changes = {"tdi.clock_correction": corrected}
            ratios = _of_run(
                dragfree.import_measurements(measurements(folder, name, **options), changes=changes)
            )
            rows.append([name, "yes" if corrected else "no", *_figures(ratios)])
            worst = max(worst, corrected * np.abs(ratios - 1).max())
    return [
        Table("Its data, imported: X over the floor", ["lock", "clock correction", *_headings(BANDS)], rows)
    ], worst < 0.15


def exported(folder: Path) -> Result:
    run = dragfree.run(_ours(folder, {}), folder / "run", discard=True)
    dragfree.export_instrument(run.folder, folder / "export.h5")
    measure(peer_python(), _SCRIPT, folder / "export.h5", "null", folder / "xyz.h5")
    with h5py.File(folder / "xyz.h5") as file:
        x = file["X"][1000:-1000]
    welch = Welch.for_run(DURATION, 0, 1)
    psd = welch.cross_spectra(lambda start, stop: [x[start:stop]], welch.starts([(0, len(x))]))[0, 0].real
    theirs = _over_floor(welch.frequency, psd, run)
    rows = [["dragfree", *_figures(_of_run(run))], ["its reader and pytdi", *_figures(theirs)]]
    shutil.rmtree(run.folder)
    return [Table("Our export: X over the floor", ["processed by", *_headings(BANDS)], rows)], np.abs(
        theirs - 1
    ).max() < 0.15


def race(folder: Path, duration: float) -> Result:
    """The peer has all its defaults. Ours is the median of runs around the peer's, since speeds drift."""
    same = {"orbits.files": [str(orbit_file(folder, duration))], "start": START, "couplings.ttl": 2e-3}

    def ours(length: float, solver: str) -> Cost:
        settings = same | {"duration": length, "dynamics.solver": solver, "output.diagnostics": ["readings"]}
        options = [
            part for key, value in settings.items() for part in ("--set", f"{key}={json.dumps(value)}")
        ]
        cost = measure_run(folder / "race", "end-to-end", "--until", "tdi", *options)
        shutil.rmtree(folder / "race")
        return cost

    laps: dict[str, list[Cost]] = {"rk4": [], "linear": [], "none": []}
    for solver in laps:
        ours(100, solver)  # compiles
    for lap in range(3):
        if lap == 1:
            theirs = peer(folder, "race", duration, folder / "xyz.h5")
            (folder / "race.h5").unlink()
        for solver, costs in laps.items():
            costs.append(ours(duration, solver))
    found = {f"dragfree, solver {solver}": Cost(*np.median(costs, axis=0)) for solver, costs in laps.items()}
    longer = ours(3 * duration, "rk4")
    rows = [
        [label, cost.seconds, cost.cpu_seconds, cost.peak_bytes / 1e6, theirs.seconds / cost.seconds]
        for label, cost in {"LISA Instrument and pytdi": theirs, **found}.items()
    ] + [["rk4, three times as long", *longer[:2], longer.peak_bytes / 1e6, None]]
    header = ["", "seconds", "CPU seconds", "peak memory (MB)", "times the peer"]
    passed = theirs.seconds >= 20 * found["dragfree, solver rk4"].seconds and longer.peak_bytes < 1e9
    return [Table(f"Whole processes, {duration:g} s to X, Y, Z", header, rows)], passed


def main() -> None:
    parts = {
        "raw": raw,
        "import": imported,
        "export": exported,
        "race": lambda home: race(home, options.duration),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--duration", type=float, default=1e5, help="of the race, in s")
    parser.add_argument("--folder", type=Path, help="keep the peer's files here, and use them again")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}")
    failed = []
    with tempfile.TemporaryDirectory() as scratch:
        (folder := (options.folder or Path(scratch)).absolute()).mkdir(parents=True, exist_ok=True)
        for name in options.parts or parts:
            tables, passed = parts[name](folder)
            print(*(table.as_text() + "\n" for table in tables), sep="\n", flush=True)
            failed += [name] * (not passed)
    if failed:
        sys.exit(f"Outside its bounds: {', '.join(failed)}")


if __name__ == "__main__":
    main()
