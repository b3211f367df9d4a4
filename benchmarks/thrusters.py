"""Thrusters: their noise against the sum over them, their propellant, and every single failure."""

import argparse
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import optimize, signal

import dragfree
from dragfree.control.launch import Lane, in_batches, launch
from dragfree.display.tables import Table
from dragfree.reading.spreadsheets import write_table
from dragfree.spacecraft import signals as at
from dragfree.spacecraft.allocation import YEAR_OF_SUN, trim_of
from dragfree.spacecraft.layouts import layout_of
from dragfree.stages import dynamics, flying
from dragfree.stages.memory import Memory, compute_stages

AXES = ("force x", "force y", "force z", "torque x", "torque y", "torque z")
REDUNDANT = {"hardware.thrusters": "redundant", "dynamics.warmup": 400}
KINDS = {"dies": {}, "weakens to half": {"gain": 0.5}, "sticks at its limit": {"stuck": 7.5e-4}}
FAILS_AT, DELAYS = 100.0, (0, 1, 10, 60, 300)


def uneven_table() -> dict[str, np.ndarray]:
    """Return sixteen thrusters at random places, whose noises differ tenfold."""
    rng = np.random.default_rng(3)
    places, directions = rng.uniform(-2, 2, (2, 3, 8))
    directions /= np.linalg.norm(directions, axis=0)
    columns = np.vstack([np.tile(places, 2), np.hstack([directions, -directions])])  # in opposed pairs
    levels = {"limit": rng.uniform(5e-4, 1e-3, 16), "noise": np.geomspace(3e-8, 3e-7, 16)}
    return dict(zip(("x", "y", "z", "dx", "dy", "dz"), columns)) | levels


def summed_density(table: dict[str, np.ndarray]) -> np.ndarray:
    """Return the cross-spectral matrix of force and torque, thruster by thruster."""
    total = np.zeros((6, 6))
    for x, y, z, dx, dy, dz, _, noise in zip(*table.values()):
        wrench = noise * np.array([dx, dy, dz, y * dz - z * dy, z * dx - x * dz, x * dy - y * dx])
        total += np.outer(wrench, wrench)
    return total


def flown_noise(scenario: dragfree.Scenario, steps: int) -> np.ndarray:
    """Return as (step, axis) the change of a flight's momenta, less what its commands explain."""
    scenario = scenario.replace({"noise.sources": ["thrust"], "hardware.thruster_lag": 0})
    rows = [*(first + np.arange(3) for first in (at.VELOCITY, at.OMEGA, at.COMMAND, at.COMMAND + 3))]
    flown = launch([Lane(scenario)]).fly(steps, [*np.ravel(rows), at.MOSA + 1, at.MOSA + 3])[0]
    craft = scenario.spacecraft
    momenta = flown[:, :6] * [*[craft.mass] * 3, *craft.inertia]
    momenta[:, 5] += craft.mosa_inertia * flown[:, 12:].sum(axis=1)
    return np.diff(momenta, axis=0) * scenario.dynamics.rate - flown[:-1, 6:12]


def noise() -> None:
    table = uneven_table()
    with tempfile.TemporaryDirectory() as folder:
        write_table(path := Path(folder) / "thrusters.csv", table)
        scenario = dragfree.Scenario(hardware={"thrusters": path})
        series, expected = flown_noise(scenario, 8_000_000).T, summed_density(table)
        jitter = {"noise.sources": ["thrust"], "tdi.use_tmi": False, "duration": 4e5, "spectra.segment": 2e3}
        scenario = scenario.replace(jitter | {"output.diagnostics": []})
        flown = dragfree.run(scenario, workers=1).tdi.X.values[4000:-4000]
        f, psd = signal.welch(flown, 4, ("kaiser", 30), 8000, 6000)
        inside = (f > 0.005) & (f < 1)
        model = dragfree.noise_covariance(scenario, f[inside])[:, 0, 0].real
    print(
        f"X with the TMI left out, over the covariance: {np.sqrt(psd[inside].sum() / float(model.sum())):.4f}"
    )
    rows, sizes = [], np.sqrt(np.diag(expected))
    spectra = [[signal.csd(a, b, 16, nperseg=2**14) for b in series] for a in series]
    frequency, cross = spectra[0][0][0], np.array([[each[1].real for each in row] for row in spectra])
    for low in (0.003, 0.03, 0.3):
        measured = cross[..., (frequency >= low) & (frequency < 10 * low)].mean(axis=-1)
        misfit = np.abs((measured - expected) / np.outer(sizes, sizes))[~np.eye(6, dtype=bool)].max()
        ratios = (f"{ratio:.4f}" for ratio in np.sqrt(np.diag(measured)) / sizes)
        rows.append([f"{low:g} to {10 * low:g}", *ratios, f"{misfit:.4f}"])
    strongest = np.abs(expected / np.outer(sizes, sizes) - np.eye(6)).max()
    header, note = ["Hz", *AXES, "error of a correlation"], f"The strongest correlation is {strongest:.2f}."
    print(Table("Amplitude densities over the sum over thrusters", header, rows, note).as_text())


def propellant() -> None:
    rows = []
    for name, bias in product(("", "redundant"), ("idle", "least")):
        hardware = {"thrusters": name, "thruster_bias": bias}
        output = {"diagnostics": ["thrusters"]}
        scenario = dragfree.Scenario(duration=2e4, hardware=hardware, output=output)
        flown, wrenches = (
            dragfree.run(scenario, until="dynamics").dynamics,
            layout_of(scenario.hardware).wrenches,
        )
        ones, trims = np.ones(wrenches.shape[1]), 1e3 * trim_of(scenario, YEAR_OF_SUN)
        bound = np.mean([optimize.linprog(ones, A_eq=wrenches, b_eq=trim).fun for trim in trims])
        thrusts = (
            1e3 * flown.mean_thrust[0],
            1e3 * flown.thrust[:, 0].astype(float).sum("thruster").mean(),
            bound,
        )
        yearly = flown.propellant[0] / scenario.duration * 365.25 * 86400
        rows.append([name or "nine", bias, *(f"{float(x):.4f}" for x in thrusts), f"{yearly:.1f}"])
    header = ["layout", "bias", "reported (mN)", "flown (mN)", "least with no reserve (mN)", "kg a year"]
    print(Table("Sum of the thrusts", header, rows).as_text())


def failing(failure: dict[str, object], changes: dict[str, object], duration: float) -> dragfree.Scenario:
    failures = [{"time": FAILS_AT, "thruster": 1, "noticed_after": 10} | failure]
    return dragfree.Scenario.load(
        "science", REDUNDANT | {"duration": duration, "failures": failures} | changes
    )


def outcomes(scenarios: list[dragfree.Scenario]) -> np.ndarray:
    """Return for each the time lost to science, infinite if that does not resume, and the farthest travel.

    Spacecraft 1 of each flies alone, in a lane of its own. The scenarios may differ only in their failures.
    """
    first, found = scenarios[0], []
    inputs, warmup = compute_stages(first, "frames"), first.dynamics.warmup
    inputs["dynamics"] = Memory(dynamics.layout(first))
    around = flying.environment(first, inputs, 1, -warmup, first.duration)
    flags = [at.STATUS + at.UNFIT, at.STATUS + at.UNFIT + 1, at.STATUS + at.MODE]
    places = [at.POSE + 6 * mass + axis for mass in range(2) for axis in range(3)]
    for batch in in_batches([None] * len(scenarios)):
        lanes = [flying.lane_of(scenarios[i], inputs, 1, around) for i in batch]
        flight = launch(lanes, -round(warmup * first.dynamics.rate), independent=True)
        for lane in flight.fly(round((warmup + first.duration) * flight.rate), flags + places):
            lost = lane[:, : len(flags)].any(axis=1)
            time = np.inf if lost[-100 * flight.rate :].any() else lost.sum() / flight.rate
            found.append((time, np.nanmax(np.abs(lane[:, len(flags) :]))))
    return np.array(found)


def failures() -> None:
    rows, scan = [], dragfree.Scenario().recovery.reacquisition
    cases = [{"thruster": n + 1} for n in range(12)] + [{"noticed_after": delay} for delay in DELAYS]
    for strategy, bias, (kind, how) in product(("none", "fast"), ("least", "idle"), KINDS.items()):
        changes = {"recovery.strategy": strategy, "hardware.thruster_bias": bias}
        duration = 1500 + scan * (strategy == "none")
        lost, travel = outcomes([failing(how | case, changes, duration) for case in cases]).T
        each = f"{lost[:12].min():.0f} to {lost[:12].max():.0f}", f"{1e6 * travel[:12].max():.2g}"
        rows.append([strategy, bias, kind, *each, *(f"{time:.0f}" for time in lost[12:])])
    header = [
        "strategy",
        "bias",
        "failure",
        "lost, all twelve (s)",
        "travel (µm)",
        *(f"{s} s" for s in DELAYS),
    ]
    note = "First each thruster, noticed after 10 s; then the time lost by thruster 1 against that delay."
    print(Table("Single failures of 'redundant'", header, rows, note).as_text())


def glitch(path: str) -> None:
    """Draw what a dying thruster adds to X, by subtracting the run in which it lives."""
    changes = {"couplings": dragfree.Scenario.load("mission").couplings.model_dump()}
    scenario = failing({}, changes | {"output.diagnostics": ["thrusters", "states"]}, 3000)
    scenario = scenario.replace({"failures.0.time": 1500})
    failed, sound = (dragfree.run(each, workers=1) for each in (scenario, scenario.replace({"failures": []})))
    low_pass = signal.butter(4, 0.1, fs=4, output="sos")
    x, quiet = (signal.sosfiltfilt(low_pass, run.tdi.X.values) for run in (failed, sound))
    figure, time = Figure(figsize=(7, 7), layout="constrained"), failed.tdi.time.values - 1500
    top, middle, bottom = figure.subplots(3, sharex=True)
    thrust = 1e6 * failed.dynamics.thrust[:, 0].values
    top.plot(time, thrust[:, 1:], color="0.7", linewidth=0.7)
    top.plot(time, thrust[:, 0], color="tab:red", label="thruster 1")
    middle.plot(time, 1e9 * failed.dynamics.mosa_pointing[:, 0].values, label=["pitch", "yaw"])
    bottom.plot(time, quiet, color="0.7", label="no failure")
    bottom.plot(time, x, color="tab:red", label="with the failure")
    for axes, label in zip(figure.axes, ("thrust (µN)", "MOSA 12 from its arm (nrad)", "X below 0.1 Hz")):
        axes.set(ylabel=label, xlim=(-30, 130))
        axes.axvline(10, color="k", linestyle=":", linewidth=0.8)
        axes.legend(loc="upper right")
    bottom.set_xlabel("time since the failure (s); it is noticed at the dotted line")
    figure.savefig(path, dpi=100)
    peak, rms = np.abs(x - quiet).max(), quiet[2000:-2000].std()
    print(f"The glitch in X peaks at {peak:.2g}, which is {peak / rms:.1f} times the rms below 0.1 Hz.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["noise", "propellant", "failures", "glitch"])
    parser.add_argument("--figure", default="thruster-failure.png")
    arguments = parser.parse_args()
    parts = {"noise": noise, "propellant": propellant, "failures": failures}
    for part in arguments.parts:
        glitch(arguments.figure) if part == "glitch" else parts[part]()
