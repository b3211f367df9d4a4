"""The part of a run's report that shows its flight: jitter, impacts and thrusters."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from dragfree.display.figures import new_figure
from dragfree.display.tables import Table
from dragfree.pipeline.results import Store
from dragfree.plots.digests import envelope
from dragfree.plots.jitter import JITTERS
from dragfree.plots.run import Plots
from dragfree.report.contents import LISTED, NARROW, Contents
from dragfree.scenario.model import Scenario


def _jitter_figure(plots: Plots, narrow: bool = False) -> Figure:
    """Draw a panel for each of the JITTERS."""
    shape, size = ((4, 1), (NARROW, 11)) if narrow else ((2, 2), (10, 6.5))
    figure, grid = new_figure(*shape, size=size, sharex=True)
    for axes, name in zip(grid.flat, JITTERS):
        plots.jitter(name, ax=axes).set_xlabel("")
    figure.supxlabel("frequency (Hz)", fontsize="medium")
    return figure


def add_jitter(contents: Contents, plots: Plots, dynamics: Store) -> None:
    modes = envelope(dynamics, "mode")
    if not modes.high.any():
        contents.facts.append(("mode", "science throughout"))
    else:
        craft = ", ".join(str(i + 1) for i in np.flatnonzero(modes.high.any(axis=0)))
        contents.facts.append(("mode", f"science mode was left, on spacecraft {craft}"))
    if not set(JITTERS) <= set(dynamics.places):
        contents.setup.append(("jitter", "not kept; it needs 'states' in output.diagnostics"))
        return
    rows = []
    for name, (title, unit, components) in JITTERS.items():
        series = envelope(dynamics, name)
        for component, rms, peak in zip(components, series.rms.max(axis=0), series.peak.max(axis=0)):
            rows.append([f"{title}, {component} ({unit})", f"{rms:.2e}", f"{peak:.2e}"])
    note = "From the targets, on whichever spacecraft or MOSA it is largest."
    contents.tables.append(Table("Jitter", ["coordinate", "rms", "peak"], rows, note))
    caption = (
        "The motion that the loops leave, which TDI has to cancel. A hump lies near a loop's crossover; "
        "above it, inertia takes over. A narrow line is guidance or a disturbance. These are true motions, "
        "with any impacts, as the mean over spacecraft or MOSAs. The dashed model holds noise alone."
    )
    contents.draw("Jitter", partial(_jitter_figure, plots), caption)


def by_strength(dynamics: Store) -> np.ndarray:
    """Return the numbers of the impacts, from most momentum to least."""
    return np.argsort(-np.linalg.norm(dynamics.read("impact_momentum"), axis=1), kind="stable")


def add_impacts(contents: Contents, dynamics: Store) -> None:
    time, craft = dynamics.read("impact_time"), dynamics.read("impact_spacecraft")
    contents.facts.append(("impacts applied", len(time)))
    if len(time):
        sizes = [
            np.linalg.norm(dynamics.read(f"impact_{n}"), axis=1) for n in ("momentum", "angular_momentum")
        ]
        rows = [
            [i, f"{time[i]:.3f}", craft[i], *(f"{size[i]:.3e}" for size in sizes)]
            for i in np.sort(by_strength(dynamics)[:LISTED])
        ]
        header = ["number", "time (s)", "spacecraft", "momentum (N s)", "angular momentum (N m s)"]
        note = f"These are the {LISTED} strongest of {len(time)}." if len(time) > LISTED else ""
        contents.tables.append(Table("Impacts applied", header, rows, note))


def add_thrusters(contents: Contents, scenario: Scenario, attrs: Mapping[str, ArrayLike]) -> None:
    if "propellant" in attrs:  # earlier releases gave none
        thrust, mass = (np.asarray(attrs[name]).max() for name in ("mean_thrust", "propellant"))
        burnt = f"{mass:.3g} kg, at {1e3 * thrust:.3g} mN in all, on the spacecraft that burns most"
        contents.setup.append(("propellant", burnt))
    rows = [
        [f"{each.time:.10g}", each.spacecraft, each.thruster, each.gain, each.stuck, each.noticed_after]
        for each in scenario.failures[:LISTED]
    ]
    header = ["time (s)", "spacecraft", "thruster", "gain", "stuck at (N)", "noticed after (s)"]
    note = f"These are the first {LISTED} of {len(scenario.failures)}." * (len(scenario.failures) > LISTED)
    contents.tables += [Table("Failures of thrusters", header, rows, note)] * bool(rows)
