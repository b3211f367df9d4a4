"""The figures of the study formation-debris."""

import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.constants import Julian_year, day

from dragfree.display.figures import new_figure
from dragfree.formation.campaign import DIVERGENCE, EXIT
from dragfree.formation.flight import CONTROLLERS
from dragfree.studies.formation.published import COUNTS

CAPTIONS = {
    "mission": "In one random mission, the count of exits should wander about the dotted expectation, "
    "and the times between impacts follow the exponential.",
    "probabilities": "The chance of at least one event, and of none, as the mission goes on. Of the two "
    "controllers, the better keeps the chance of none higher.",
    "speed": "How the expected events change with the speed that is assumed for the debris. Differences "
    "within the error bars mean little.",
    "critical_momentum": "Where a curve climbs is the angular momentum at which impacts begin to cause "
    "that event. Further right is more robust.",
}

# The first is wider, since the second often lies on top of it.
_PENS = {
    "lyapunov": {"color": "tab:blue", "linewidth": 3.2},
    "lqr": {"color": "tab:orange", "linewidth": 1.3},
}
_EVENTS = {"exit": (EXIT, "-"), "divergence": (DIVERGENCE, "--")}


def _mission_figure(dataset: xr.Dataset) -> Figure:
    figure, (counts, gaps) = new_figure(1, 2, (11, 4.2), width_ratios=(3, 2))
    years, end = dataset.arrival_time.values / Julian_year, float(dataset.time[-1]) / Julian_year
    for controller, name in CONTROLLERS.items():
        chosen, pen = dataset.sel(controller=controller), _PENS[controller]
        outcome = chosen.outcome.values[dataset.arrival_impact.values]
        for event, (least, style) in _EVENTS.items():
            when = years[outcome >= least]
            so_far = [*range(len(when) + 1), len(when)]
            counts.step([0, *when, end], so_far, style, where="post", **pen, label=f"{event}s, {name}")
        counts.plot([0, end], [0, float(chosen.exits)], ":", **pen, label=f"expected exits, {name}")
    counts.set(xlabel="time (years)", ylabel="count", title=f"One random mission, with {len(years)} impacts")
    counts.legend(loc="upper left")
    mean = end * Julian_year / day / float(dataset.expected_impacts)
    edges = np.linspace(0, 6 * mean, 31)
    waits = np.diff(years, prepend=0) * Julian_year / day
    density = np.histogram(waits, edges)[0] / (max(len(waits), 1) * edges[1])
    gaps.stairs(density, edges, fill=True, color="0.75", label="this mission")
    gaps.plot(edges, np.exp(-edges / mean) / mean, "k", label="exponential")
    gaps.set(xlabel="time between impacts (days)", ylabel="probability density (1/day)", title="Arrivals")
    gaps.legend()
    return figure


def _probability_figure(dataset: xr.Dataset) -> Figure:
    figure, (some, none) = new_figure(1, 2, (11, 4.2))
    years = dataset.time.values / Julian_year
    for controller, name in CONTROLLERS.items():
        for event, (_, style) in _EVENTS.items():
            chance = dataset[f"{event}_probability"].sel(controller=controller).values
            some.semilogx(years, chance, style, **_PENS[controller], label=f"{event}, {name}")
            none.plot(years, 1 - chance, style, **_PENS[controller], label=f"no {event}, {name}")
    for axes, title in ((some, "At least one event so far"), (none, "Normal operation so far")):
        axes.set(xlabel="time (years)", ylabel="probability", title=title)
    some.set(ylim=(1e-6, 2), yscale="log")
    none.set(ylim=(-0.03, 1.03))
    some.legend(loc="lower right")
    none.legend(loc="center right")
    return figure


def _speed_figure(dataset: xr.Dataset) -> Figure:
    figure, panels = new_figure(1, 2, (11, 4.2))
    for axes, (events, published) in zip(panels, COUNTS.items()):
        for controller, name in CONTROLLERS.items():
            chosen, pen = dataset.sel(controller=controller), _PENS[controller]
            count = chosen[f"{events}_by_speed"].values
            reach = np.abs(chosen[f"{events}_by_speed_interval"].values.T - count)
            label = f"{name} (published: {published[controller]})"
            axes.errorbar(dataset.speed / 1e3, count, reach, fmt="o-", **pen, capsize=3, label=label)
        axes.set(xlabel="debris speed (km/s)", ylabel="expected in the mission", title=events.capitalize())
        axes.legend(loc="upper left")
    return figure


def _momentum_figure(dataset: xr.Dataset) -> Figure:
    figure, axes = new_figure()
    size = np.linalg.norm(dataset.angular_momentum.values, axis=1)
    groups = np.array_split(np.argsort(size), min(math.isqrt(len(size)), 100))
    centres = [np.median(size[group]) for group in groups]
    for controller, name in CONTROLLERS.items():
        outcome = dataset.outcome.sel(controller=controller).values
        for event, (least, style) in _EVENTS.items():
            share = [np.mean(outcome[group] >= least) for group in groups]
            axes.plot(centres, share, style, **_PENS[controller], label=f"{event}, {name}")
    axes.set(xlabel="angular momentum (N m s)", ylabel="share of the simulated impacts")
    axes.set(title="Critical angular momentum", xscale="log" if size.any() else "linear")
    axes.legend(loc="upper left")
    return figure


def figures(dataset: xr.Dataset) -> dict[str, Figure]:
    return {
        "mission": _mission_figure(dataset),
        "probabilities": _probability_figure(dataset),
        "speed": _speed_figure(dataset),
        "critical_momentum": _momentum_figure(dataset),
    }
