"""The figures and tables of the study formation-debris."""

import math
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.constants import Julian_year, day

from dragfree.display.figures import new_figure
from dragfree.display.tables import Table, cell_text
from dragfree.formation.campaign import DIVERGENCE, EVENTS, EXIT
from dragfree.formation.debris import FACES, new_hull
from dragfree.formation.flight import CONTROLLERS
from dragfree.formation.settings import Cases, DebrisStudy
from dragfree.studies.formation.published import AREAS, COUNTS
from dragfree.studies.framework import Result

_CAPTIONS = {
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
_TURNS = (0.2, 0.5, 1.0, 5.0)  # degrees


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


def _span(bounds: xr.DataArray) -> str:
    return " to ".join(cell_text(bound) for bound in bounds.values)


def _count_table(dataset: xr.Dataset, settings: DebrisStudy) -> Table:
    rows: list[list] = []
    for events, published in COUNTS.items():
        for controller, name in CONTROLLERS.items():
            chosen = dataset.sel(controller=controller)
            spans = (_span(chosen[f"{events}_{kind}"]) for kind in ("interval", "range"))
            rows.append([f"{events}, {name}", float(chosen[events]), *spans, published[controller]])
    for controller, name in CONTROLLERS.items():
        chosen, published_count = dataset.sel(controller=controller), COUNTS["divergences"][controller]
        span = _span(chosen.failures_interval)
        rows.append([f"failures, {name}", float(chosen.failures), span, None, published_count])
    verdict = settings.verdict
    return Table(
        f"Counts over {settings.years:g} years, from {settings.impacts} impacts "
        f"at {settings.debris.speed / 1e3:g} km/s",
        ["event", "expected", "95% interval", "one mission (95%)", "published, 10 years"],
        rows,
        f"Exits include divergences. A divergence is a turn of over {math.degrees(verdict.lost_angle):.3g} "
        f"degrees, or over {verdict.recovery_limit:g} s to recover. A failure is the paper's sense of it: "
        f"science mode is not back after {verdict.return_limit:g} s. The flux gives "
        f"{float(dataset.expected_impacts):.0f} impacts.",
    )


def _speed_table(dataset: xr.Dataset) -> Table:
    columns = {
        f"{events}, {name}": dataset[f"{events}_by_speed"].sel(controller=controller).values
        for events in COUNTS
        for controller, name in CONTROLLERS.items()
    }
    return Table(
        "Expected counts against the assumed speed of the debris",
        ["speed (km/s)", *columns],
        list(zip(dataset.speed.values / 1e3, *columns.values())),
        "At speed 0 nothing strikes: that row counts the exits that sensor noise causes."
        * (0 in dataset.speed),
    )


def _median(values: np.ndarray, weight: np.ndarray) -> float:
    return (
        float(np.quantile(values, 0.5, weights=weight, method="inverted_cdf")) if weight.any() else math.nan
    )


def _severity(chosen: xr.Dataset, lost_angle: float) -> dict[str, float]:
    weight, outcome, turn = chosen.weight.values, chosen.outcome.values, chosen.largest_turn.values
    size = np.linalg.norm(chosen.angular_momentum.values, axis=1)
    exits, recovered = outcome >= EXIT, outcome == EXIT
    return {
        "median diameter that causes an exit (mm)": 1e3
        * _median(chosen.diameter.values[exits], weight[exits]),
        "least angular momentum that caused an exit (N m s)": min(size[exits], default=math.nan),
        "largest that was harmless (N m s)": max(size[~exits], default=math.nan),
        "median time to recover (s)": _median(chosen.recovery_time.values[recovered], weight[recovered]),
        "hours spent recovering in a mission": weight[recovered]
        @ chosen.recovery_time.values[recovered]
        / 3600,
    } | {
        f"turns of over {angle:g} degrees in a mission": weight @ (turn > math.radians(angle))
        for angle in _TURNS
        if math.radians(angle) < lost_angle
    }


def _severity_table(dataset: xr.Dataset, settings: DebrisStudy) -> Table:
    columns = [_severity(dataset.sel(controller=name), settings.verdict.lost_angle) for name in CONTROLLERS]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    return Table("Severity", ["", *CONTROLLERS.values()], rows)


def _critical_table(dataset: xr.Dataset) -> Table:
    rows = []
    for event, (controller, name) in product(EVENTS, CONTROLLERS.items()):
        cells = []
        for trials in 1e3 * dataset[f"critical_{event}_momentum"].sel(controller=controller).values:
            low, middle, high = map(cell_text, np.quantile(trials, [0, 0.5, 1]))
            cells.append("not bracketed" if np.isnan(trials).any() else f"{middle} ({low} to {high})")
        rows.append([f"{event}, {name}", *cells])
    return Table(
        "Critical angular momentum (mN m s)",
        ["event", "roll", "pitch", "yaw"],
        rows,
        f"Median and range over {dataset.sizes['trial']} times of impact. The paper prints no values.",
    )


def _implied_table(dataset: xr.Dataset, settings: DebrisStudy) -> Table:
    size = np.linalg.norm(dataset.angular_momentum.values, axis=1)
    order = np.argsort(-size)
    above = np.cumsum(dataset.weight.values[order]) * 10 / settings.years
    rows = [
        [
            events,
            *(1e3 * np.interp(count, above, size[order], math.nan, math.nan) for count in counts.values()),
        ]
        for events, counts in COUNTS.items()
    ]
    strong = 1e3 * math.hypot(*Cases().strong_impact)
    return Table(
        "Angular momentum (mN m s) that this debris exceeds as often as the published counts",
        ["event", *CONTROLLERS.values()],
        rows,
        f"The paper's satellite recovers from its strong impact, of {strong:.3g} mN m s.",
    )


def _face_table(dataset: xr.Dataset, settings: DebrisStudy) -> Table:
    rows = []
    for number, (face, area) in enumerate(zip(FACES, new_hull(settings.debris).areas)):
        weight = dataset.weight.values * (dataset.face.values == number)
        exits = (dataset.outcome.values >= EXIT) @ weight
        rows.append([face, f"{area:.3f}", f"{AREAS[face]:.3f}", weight.sum(), *exits])
    header = ["face", "area (m^2)", "published", "impacts", *(f"exits, {n}" for n in CONTROLLERS.values())]
    return Table("Faces", header, rows)


def display(dataset: xr.Dataset, settings: DebrisStudy) -> Result:
    figures = {
        "mission": _mission_figure(dataset),
        "probabilities": _probability_figure(dataset),
        "speed": _speed_figure(dataset),
        "critical_momentum": _momentum_figure(dataset),
    }
    tables = [
        _count_table(dataset, settings),
        _speed_table(dataset),
        _severity_table(dataset, settings),
        *([_critical_table(dataset)] if "trial" in dataset.dims else []),
        _implied_table(dataset, settings),
        _face_table(dataset, settings),
    ]
    return Result(dataset, figures, tables, _CAPTIONS)
