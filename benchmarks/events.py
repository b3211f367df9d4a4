"""A LISA Glitch file against its closed form and LISA Instrument, and the counts of meteoroids.

Run ``python -m benchmarks.events FOLDER``, where FOLDER holds tm_glitch.h5 (a shapelet of 2e-12 m/s and
10 s on test mass 12, at 1000 s of a default run) and mem_cube_avg.txt.
"""

import argparse
import tempfile
from pathlib import Path

import h5py
import numpy as np
from scipy import stats
from scipy.constants import Julian_year, c

from benchmarks.compare import Peer
from dragfree import Scenario
from dragfree.display.tables import Table
from dragfree.events.fluxes import PATHFINDER_AREA, PATHFINDER_EXPOSURE
from dragfree.events.hull import Hull
from dragfree.events.population import draw_population, lisa_hull, rate_above, strike
from dragfree.optics.glitch_file import proper_time
from dragfree.orbits.sources import file_clocks
from dragfree.stages.memory import compute_stages

QUIET = Scenario(duration=1800, noise={"sources": []})
COMPARED = slice(3600, 6400)  # samples, from 100 s before the glitch
SEEN = {1e-6: 41, 1e-5: 12}  # by Pathfinder, from these momenta in N s on (Thorpe 2019)


def ours(path: Path, solver: str) -> tuple[np.ndarray, float]:
    """The change in X, Y, Z as (sample, channel), and the mean light time of the arms of X."""
    # The peer's samples are in proper time and ours are not, so the two are made to agree at the glitch.
    lag = -float(proper_time(QUIET, file_clocks(QUIET.orbits)[0]).ahead(1, 1000.0))
    quiet = QUIET.replace({"dynamics.solver": solver, "glitches.origin": lag})
    without, flown = (compute_stages(s, "tdi") for s in (quiet, quiet.replace({"glitches.file": path})))
    change = np.column_stack([flown["tdi"].read(name) - without["tdi"].read(name) for name in "XYZ"])
    return change[COMPARED], flown["orbits"].read("light_travel_time", (0, 1))[0, [0, 3, 5]].mean()


def difference(one: np.ndarray, other: np.ndarray) -> str:
    return f"{np.abs(one - other).max() / np.abs(other).max():.2e}"


def glitch_files(path: Path) -> Table:
    with tempfile.TemporaryDirectory() as folder:
        peer, readouts, rows = Peer(Path(folder), [], 2e4), Path(folder) / "readouts.h5", []
        theirs = peer.xyz(2000, glitches=path)[COMPARED]
        for solver in ("rk4", "none"):
            xyz, arm = ours(path, solver)
            age = np.maximum(np.arange(7200)[COMPARED] / 4 - 1000 - arm * np.array([[0], [4], [8]]), 0) / 10
            closed = [-1, 2, -1] @ (2e-12 * (1 - (1 + age) * np.exp(-age))) / c
            rows.append(
                [f"test mass, solver {solver}", difference(xyz[:, 0], closed), difference(xyz, theirs)]
            )
        with h5py.File(path) as source, h5py.File(readouts, "w") as file:
            file.attrs.update({name: source.attrs[name] for name in ("version", "t0", "dt", "size")})
            for i, point in enumerate(
                ("isi_carrier_12", "tmi_carrier_31", "rfi_carrier_21", "isi_carrier_23")
            ):
                file[f"readout_{point}"] = 1e-4 * np.exp(-(((np.arange(3000) - 1420 - 90 * i) / 10) ** 2))
            file["laser_13"] = np.exp(-(((np.arange(3000) - 1500) / 10) ** 2))
        theirs = peer.xyz(2000, glitches=readouts)[COMPARED]
        rows.append(["four readouts and a laser", None, difference(ours(readouts, "none")[0], theirs)])
    header = ["glitch", "X from the closed form", "X, Y, Z from LISA Instrument"]
    return Table("Largest difference over the peak", header, rows)


def mem(path: Path) -> Table:
    settings = Scenario(meteoroids={"population": "mem", "mem_files": [path]}).meteoroids
    cube, normals = Hull.box([1, 1, 1]), np.kron(np.eye(3), [[1], [-1]])
    p, h = strike(cube, settings, np.random.default_rng(1), np.ones(400_000))
    nearest, slope = np.cross(p, h) / np.sum(p * p, axis=1, keepdims=True), p @ normals.T
    face = np.where(slope < 0, (0.5 - nearest @ normals.T) / np.minimum(slope, -1e-30), -np.inf).argmax(
        axis=1
    )
    rates = Julian_year * rate_above(cube, settings, settings.mem_mass) * np.bincount(face) / len(face)
    speed = np.linalg.norm(p, axis=1) / 1e3
    header, note = (
        ["+x", "-x", "+y", "-y", "+z", "-z"],
        f"Speeds: {speed.mean():.2f} +- {speed.std():.2f} km/s.",
    )
    return Table("MEM: hits drawn on a cube, per m^2 and year", header, [list(rates)], note)


def counts() -> Table:
    rows = []
    for population, index in (("pathfinder", 0.69), ("pathfinder", 0.87), ("grun", 0.69)):
        settings = {"population": population, "pathfinder_index": index, "smallest_mass": 1e-11}
        scenario = Scenario(duration=1e9, meteoroids=settings)
        missions = 3e9 * lisa_hull(scenario).areas.sum() / (PATHFINDER_AREA * PATHFINDER_EXPOSURE)
        momenta = np.linalg.norm(draw_population(scenario).momentum, axis=1)
        for least, seen in SEEN.items():
            mean = np.sum(momenta > least) / missions
            name = population + f", index {index}" * (population != "grun")
            rows.append([name, least, mean, "{:g} to {:g}".format(*stats.poisson(mean).interval(0.95)), seen])
    header = ["population", "above (N s)", "drawn", "Poisson's 95%", "seen"]
    return Table("Impacts for Pathfinder's hull and exposure", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder.absolute()
    for table in (counts(), mem(folder / "mem_cube_avg.txt"), glitch_files(folder / "tm_glitch.h5")):
        print(table.as_text(), end="\n\n")


if __name__ == "__main__":
    main()
