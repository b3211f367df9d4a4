"""Glitches, broken links and momenta of the meteoroid population over a mission.

A mission holds too few strong impacts to count. So hits are drawn for their place and direction only.
Each is flown at a series of masses, and the flux gives the rate above the mass that has an effect.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.constants import Julian_year

from dragfree.constellation import AXES, SPACECRAFT
from dragfree.errors import InputError
from dragfree.events.hull import Hull
from dragfree.events.impacts import Impacts
from dragfree.events.population import lisa_hull, rate_above, rates_by_momentum, strike
from dragfree.events.tables import select
from dragfree.numerics.noise import generator
from dragfree.scenario.fields import Whole, setting
from dragfree.scenario.impacts import Meteoroids
from dragfree.scenario.model import Scenario
from dragfree.scenario.presets import PRESETS
from dragfree.signatures.snr import require_noise, template_snr
from dragfree.signatures.templates import Window, window_around
from dragfree.spacecraft.flight import FlightError
from dragfree.stages import stage
from dragfree.studies.datasets import Entry, dataset_of, mean_and_error
from dragfree.studies.framework import Context, Result
from dragfree.studies.meteoroids.downtime import check_downtime, downtime
from dragfree.studies.meteoroids.population_display import display


class Settings(Scenario):
    """A scenario whose duration is the mission's."""

    snr: float = setting(8.0, "a glitch counts above this SNR in A, E and T (assumed)", ge=1e-3, le=1e6)
    hits: Whole = setting(150, "places and directions that are flown", ge=2, le=100_000)
    after: float = setting(400.0, "s for which each impact is followed", ge=300, le=2e4)
    regrab: float = setting(
        3600.0, "s to grab and release the test masses after a failure (assumed)", ge=0, le=1e8
    )

    def variants(self) -> list["Settings"]:
        """Return the settings, and those with Pathfinder's flux, which the study also reports."""
        isotropic = self.meteoroids.population != "mem" and not self.meteoroids.mem_files
        return [self, self.replace({"meteoroids.population": "pathfinder"})] if isotropic else [self]


#: Four years, and particles down to 2e-10 N s, within the weakest group of Virdis 2021 (both assumed).
DEFAULTS = {
    "duration": 4 * Julian_year,
    "couplings": PRESETS["meteoroid"]["couplings"],
    "meteoroids": {"population": "grun", "smallest_mass": 1e-14},
}

_BEFORE = 15.0  # s
_HITS_PER_EPOCH = 10
_MASS_TOLERANCE = 0.02  # relative width of the last bracket on the mass that breaks a link
#: Masses at which the SNR is found, as shares of the largest that keeps the links.
_LADDER = np.array([1e-3, 0.03, 0.3, 1.0])
_THRESHOLDS = 10.0 ** (np.arange(-10, 41) / 10)
#: N s or N m s: the edges of Virdis 2021, Table 1, and the groups on either side of each.
_EDGES = np.array([sign * 10.0**power for sign in (-1, 1) for power in range(-9, -1)[::sign]])
_GROUPS = ["G8-", *(f"G{n}-" for n in range(7, 0, -1)), "G0", *(f"G{n}+" for n in range(1, 8)), "G8+"]
_HITS_FOR_MOMENTA = 50_000
_FLUXES: dict[str, dict[str, object]] = {
    "grun": {"population": "grun"},
    "pathfinder": {"population": "pathfinder"},
    "pathfinder, with Thorpe's index": {"population": "pathfinder", "pathfinder_index": 0.87},
}


class _Thresholds(NamedTuple):
    """For one hit, in kg: the least mass that breaks a link, and the least that reaches each SNR."""

    break_mass: float
    glitch_mass: np.ndarray


def check(settings: Settings) -> None:
    for key, given in (
        ("impacts", settings.impacts),
        ("meteoroids.catalogue", settings.meteoroids.catalogue),
    ):
        if given:
            raise InputError(f"{key}: must be empty; this study is of meteoroids.population alone")
    if settings.meteoroids.population == "none":
        raise InputError("meteoroids.population: 'none' leaves nothing to study")
    if not settings.dynamics.limits:
        raise InputError("dynamics.limits: must be true, or no link can break")
    built = settings.built()
    if any(built.of_spacecraft(n).spacecraft.panel_area != built.spacecraft.panel_area for n in SPACECRAFT):
        key = "dispersions" if "panel_area" in settings.dispersions.spacecraft else "overrides"
        raise InputError(f"{key}: this study strikes one hull, so spacecraft.panel_area cannot differ")
    rate_above(lisa_hull(settings), settings.meteoroids, 0.0)
    stage("orbits").layout(settings)
    window_around(settings, 0.0, 0.0, 1.0)
    require_noise(settings)
    check_downtime(settings)


def _with_mass(hit: Impacts, mass: float) -> Impacts:
    return hit._replace(momentum=mass * hit.momentum, angular_momentum=mass * hit.angular_momentum)


def _breaks_link(window: Window, impact: Impacts) -> bool:
    try:
        motion = window.motion(impact)
    except FlightError:
        return True
    return bool(motion.read("pointing_lost", motion.clock.span).any())


def _bracket(window: Window, hit: Impacts, low: float, high: float) -> tuple[float, float]:
    """Return the largest mass found to keep the links and the least to break one; 0 or inf for none."""
    if not _breaks_link(window, _with_mass(hit, high)):
        return high, math.inf
    if _breaks_link(window, _with_mass(hit, low)):
        return 0.0, low
    while high > (1 + _MASS_TOLERANCE) * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if _breaks_link(window, _with_mass(hit, middle)) else (middle, high)
    return low, high


def _masses_at(levels: np.ndarray, masses: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Return the mass for each SNR: log-interpolated, in proportion below the ladder, infinite above it."""
    snr = np.maximum.accumulate(np.maximum(snr, 1e-100))
    within = np.exp(np.interp(np.log(levels), np.log(snr), np.log(masses), right=np.inf))
    return within * np.minimum(levels / snr[0], 1.0)


def _fly_epoch(scenario: Settings, levels: np.ndarray, hits: Impacts) -> list[_Thresholds]:
    """Find the thresholds of hits of 1 kg that share a time and a spacecraft."""
    window = window_around(scenario, float(hits.time[0]), _BEFORE, scenario.after)
    found = []
    for i in range(len(hits.time)):
        hit = select(hits, slice(i, i + 1))
        kept, broken = _bracket(
            window, hit, scenario.meteoroids.smallest_mass, scenario.meteoroids.largest_mass
        )
        if not kept:
            found.append(_Thresholds(broken, np.full(len(levels), np.inf)))
            continue
        templates = (window.template(window.response(_with_mass(hit, mass))) for mass in kept * _LADDER)
        snr = np.array([template_snr(scenario, template)["AET"] for template in templates])
        known = np.isfinite(snr)
        found.append(
            _Thresholds(math.sqrt(kept * broken), _masses_at(levels, kept * _LADDER[known], snr[known]))
        )
    return found


def _hits_of_one_kg(settings: Settings, hull: Hull, source: str, count: int) -> Impacts:
    """Return the population's hits, in epochs that are spread evenly over the mission and the spacecraft."""
    epoch = np.arange(count) // _HITS_PER_EPOCH
    room = max(settings.duration - settings.after - _BEFORE, 0.0)
    time = np.floor(room * (epoch + 0.5) / (epoch[-1] + 1))
    momenta = strike(hull, settings.meteoroids, generator(settings.seed, 0, source), np.ones(count))
    return Impacts(time, np.array(SPACECRAFT)[epoch % len(SPACECRAFT)], *momenta)


def _yearly(hull: Hull, meteoroids: Meteoroids, mass: np.ndarray | float) -> np.ndarray:
    """Return the impacts above a mass that the three spacecraft take in a year."""
    return len(SPACECRAFT) * Julian_year * rate_above(hull, meteoroids, mass)


def _mean_rate(name: str, dims: tuple[str, ...], by_hit: np.ndarray, what: str) -> dict[str, Entry]:
    return mean_and_error(name, dims, by_hit, "1/yr", f"{what}, on the three spacecraft")


def _rates(settings: Settings, hull: Hull, context: Context) -> xr.Dataset:
    hits = _hits_of_one_kg(settings, hull, "flown_hits", settings.hits)
    levels = np.union1d(_THRESHOLDS, [settings.snr])
    epochs = [select(hits, slice(i, i + _HITS_PER_EPOCH)) for i in range(0, settings.hits, _HITS_PER_EPOCH)]
    flown = context.map(partial(_fly_epoch, settings, levels), epochs, "flying hits")
    break_mass, glitch_mass = map(np.array, zip(*(found for epoch in flown for found in epoch)))
    yearly = partial(_yearly, hull, settings.meteoroids)
    breaks = yearly(break_mass)
    glitches = np.maximum(yearly(glitch_mass) - breaks[:, None], 0.0)
    return dataset_of(
        impact_rate=((), yearly(0.0), "1/yr", "all impacts, on the three spacecraft"),
        **_mean_rate("glitch_rate", ("snr",), glitches, "glitches above the SNR that keep the links"),
        **_mean_rate("link_break_rate", (), breaks, "impacts that break a link"),
        hit_time=("hit", hits.time, "s", "time at which the hit is flown"),
        hit_spacecraft=("hit", hits.spacecraft, "1", "spacecraft that it strikes"),
        hit_momentum=(("hit", "axis"), hits.momentum, "N s/kg", "momentum per unit of mass"),
        hit_angular_momentum=(
            ("hit", "axis"),
            hits.angular_momentum,
            "N m s/kg",
            "angular momentum per unit of mass",
        ),
        break_mass=("hit", break_mass, "kg", "least mass that breaks a link"),
        glitch_mass=(("hit", "snr"), glitch_mass, "kg", "least mass that reaches the SNR"),
        snr=("snr", levels, "1", "SNR in A, E and T"),
    )


def _populations(settings: Settings, hull: Hull, flown: xr.Dataset) -> xr.Dataset:
    """Return each population's rates. Isotropic ones differ in flux alone, so the same hits serve all."""
    own = settings.meteoroids
    choices = {"mem": own} if own.population == "mem" else {n: own.replace(c) for n, c in _FLUXES.items()}
    masses = flown.break_mass.values, flown.glitch_mass.sel(snr=settings.snr).values
    breaks, loud = (np.array([_yearly(hull, each, mass) for each in choices.values()]).T for mass in masses)
    glitches, dims = np.maximum(loud - breaks, 0.0), ("population",)
    return dataset_of(
        **_mean_rate("population_glitch_rate", dims, glitches, "glitches above snr that keep the links"),
        **_mean_rate("population_link_break_rate", dims, breaks, "impacts that break a link"),
        population=("population", list(choices), "1", "population of meteoroids"),
    )


def _momenta(settings: Settings, hull: Hull) -> xr.Dataset:
    hits = _hits_of_one_kg(settings, hull, "counted_hits", _HITS_FOR_MOMENTA)
    exposure = len(SPACECRAFT) * settings.duration
    counts: dict[str, Entry] = {
        f"{name}_count": (
            ("group", "axis"),
            exposure * rates_by_momentum(hull, settings.meteoroids, getattr(hits, name), _EDGES),
            "1",
            f"impacts expected over the mission, by their {name.replace('_', ' ')}",
        )
        for name in ("momentum", "angular_momentum")
    }
    return dataset_of(
        **counts,
        group=("group", _GROUPS, "1", "signed decade; G8 is all beyond 1e-2"),
        lower_edge=("group", [-np.inf, *_EDGES], "N s or N m s", "lower edge of the group"),
        upper_edge=("group", [*_EDGES, np.inf], "N s or N m s", "upper edge of the group"),
        axis=("axis", list(AXES), "1", "body axis"),
    ).set_coords(["lower_edge", "upper_edge"])


def run(settings: Settings, context: Context) -> Result:
    hull = lisa_hull(settings)
    rates = _rates(settings, hull, context)
    lost = downtime(settings, settings.regrab, rates, context)
    dataset = xr.merge([rates, _populations(settings, hull, rates), _momenta(settings, hull), lost])
    return display(dataset, settings.snr, settings.duration / Julian_year)
