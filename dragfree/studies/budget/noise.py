"""Each noise's share of every channel, and the margins of the loops, with no time stepping."""

from operator import attrgetter
from typing import Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from dragfree.budget.chain import CHAIN_NOISES
from dragfree.budget.channels import SIGNAL_CHANNELS, channel_unit
from dragfree.budget.conditions import Conditions
from dragfree.budget.model import NOISES, signal_shares, tdi_shares
from dragfree.constellation import CHANNELS, MOSAS
from dragfree.control.checks import check_stability
from dragfree.control.linear_loop import as_asked, linear_model_about, log_grid
from dragfree.control.loops import make_loops
from dragfree.control.margins import loop_margins, sensitivities
from dragfree.errors import InputError, suggest
from dragfree.scenario.conditions import when
from dragfree.scenario.fields import Section, SpacecraftNumber, Whole, setting
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.noise_tables import mosa_noises
from dragfree.stages import stage
from dragfree.stages.memory import compute_stages
from dragfree.stages.parts import check_each
from dragfree.stages.spectra import geometry
from dragfree.studies.budget import comparison
from dragfree.studies.budget.noise_display import display
from dragfree.studies.datasets import dataset_of
from dragfree.studies.framework import Context, Result, scenario_in

_LONGEST = 1e8  # s; the orbits and frames are held in memory
_LARGEST = 1e300
_KNOWN = CHANNELS + SIGNAL_CHANNELS
_BODE_POINTS_PER_DECADE = 50
# What can be switched off to show its effect, and the value that does so.
_EFFECTS = {
    **{f"couplings.{key}": 0.0 for key in ("stiffness", "ttl", "crosstalk", "ifo_crosstalk", "self_gravity")},
    "couplings.ttl_drift": 0.0,
    **{f"dynamics.{key}": False for key in ("moving_centre_of_mass", "changing_inertia", "earth_tide")},
}


class Budget(Section):
    """What the budget shows. study.nc holds every channel."""

    channels: list[str] = setting(
        ["X", "T", "x1", "Theta"],
        "to draw: X ... T, tm_acceleration1, or outputs of the closed loop such as y1, reading_x1, command_Z",
        min_length=1,
        max_length=24,
    )
    spacecraft: SpacecraftNumber = setting(1, "whose signals and loops are given")
    as_built: bool = setting(
        True,
        "false gives the design, without as_built and dispersions",
        needs=when("differs_from_design", bool, "nothing is off the design"),
    )
    lowest: float = setting(1e-4, "Hz", ge=1e-6)
    highest: float = setting(1.0, "Hz", gt=0, le=1)
    points: Whole = setting(1000, "frequencies, evenly spaced in their logarithm", ge=2, le=20000)
    compare: bool = setting(False, "also simulate the scenario, and test its spectra against the budget")


class Settings(Scenario):
    budget: Budget = Budget()

    @model_validator(mode="after")
    def _check_budget(self) -> Self:
        if self.budget.lowest >= self.budget.highest:
            raise ValueError("budget.lowest: must be below budget.highest")
        if self.duration > _LONGEST:
            raise ValueError(f"duration: the budget averages the orbits over at most {_LONGEST:g} s")
        for name in self.budget.channels:
            if name not in _KNOWN:
                raise ValueError(f"budget.channels: no channel '{name}'; {suggest(name, _KNOWN)}")
        if self.dynamics.solver == "none" and not set(self.budget.channels) & set(CHANNELS):
            raise ValueError(
                "budget.channels: only TDI channels have a budget when dynamics.solver is 'none'"
            )
        return self


DEFAULTS: dict[str, object] = {}


def check(settings: Settings) -> None:
    settings = as_asked(settings, settings.budget.as_built)
    stage("orbits").layout(settings)
    if settings.dynamics.solver != "none":
        check_each(check_stability, settings)
    if settings.budget.compare:
        comparison.check(settings)


def _shares(
    scenario: Scenario,
    frequency: np.ndarray,
    channels: list[str],
    craft: int,
    orbits: tuple[np.ndarray, Conditions],
) -> np.ndarray:
    """Return each noise's PSD in some channels, as (channel, noise, frequency)."""
    found: dict[str, np.ndarray] = {}
    if set(channels) & set(CHANNELS):
        found |= zip(CHANNELS, tdi_shares(scenario, frequency, *orbits).transpose(1, 2, 0))
    if signals := [name for name in channels if name not in CHANNELS]:
        found |= zip(
            signals, signal_shares(scenario, frequency, signals, craft, orbits[1]).transpose(1, 2, 0)
        )
    return np.array([found[name] for name in channels])


def _spectra(scenario: Scenario, budget: Budget, orbits: tuple[np.ndarray, Conditions]) -> xr.Dataset:
    frequency = np.geomspace(budget.lowest, budget.highest, budget.points)
    channels = [*CHANNELS, *(() if scenario.dynamics.solver == "none" else SIGNAL_CHANNELS)]
    with np.errstate(over="ignore", invalid="ignore"):
        shares = _shares(scenario, frequency, channels, budget.spacecraft, orbits)
        for name, share in zip(NOISES, shares.swapaxes(0, 1)):
            if not share.max() < _LARGEST:
                raise InputError(f"noise.{name}: its power overflows; lower it, or the couplings")
    total, units = shares.sum(axis=1), ["1" if name in CHANNELS else channel_unit(name) for name in channels]
    dataset = dataset_of(
        psd=(("channel", "noise", "frequency"), shares, "unit^2/Hz", "one noise's one-sided PSD"),
        total_psd=(("channel", "frequency"), total, "unit^2/Hz", "one-sided PSD of all noises"),
        frequency=("frequency", frequency, "Hz", "frequency"),
        channel=("channel", channels, "1", "TDI channel or output of the closed loop"),
        unit=("channel", units, "1", "unit of the channel"),
        noise=("noise", list(NOISES), "1", "level in the scenario's noise section"),
        source=("noise", list(NOISES.values()), "1", "entry of noise.sources that switches it"),
    ).set_coords(["unit", "source"])
    if not scenario.has_chain:
        dataset = dataset.drop_sel(noise=list(CHAIN_NOISES))
    if not any(noise.actuation_gain for noise in mosa_noises(scenario)):
        dataset = dataset.drop_sel(noise=["actuation_gain"])
    without = {
        key: _shares(changed, frequency, channels, budget.spacecraft, orbits).sum(axis=1)
        for key, off in _EFFECTS.items()
        if any(np.any(attrgetter(key)(scenario.of_mosa(mosa))) for mosa in MOSAS)
        and _is_stable(changed := scenario.everywhere({key: off}))
    }
    if without:
        effects = dataset_of(
            effect=("effect", list(without), "1", "setting that is switched off"),
            psd_without=(
                ("effect", "channel", "frequency"),
                list(without.values()),
                "unit^2/Hz",
                "total with one effect off",
            ),
        )
        dataset.update(effects)
    return dataset


def _is_stable(scenario: Scenario) -> bool:
    """Return whether the loops are stable. One coupling may be all that holds another in check."""
    try:
        check_each(check_stability, scenario)
    except InputError:
        return False
    return True


def _loops(scenario: Scenario, craft: int, conditions: Conditions) -> xr.Dataset:
    scenario = scenario.of_spacecraft(craft)
    model = linear_model_about(scenario, conditions.side, conditions.frames[craft - 1])
    slowest, nyquist = make_loops(scenario).crossovers.min(), scenario.dynamics.rate / 2
    frequency = log_grid(model.closed_loop, slowest / 50, 0.99 * nyquist, _BODE_POINTS_PER_DECADE)
    gains, found = 1 / sensitivities(model.closed_loop, frequency).T - 1, loop_margins(model.closed_loop)
    phase = np.degrees(np.unwrap(np.angle(gains)))
    at_crossover = phase[np.arange(len(phase)), np.searchsorted(frequency[:-1], found.crossover.values)]
    phase -= 360 * np.ceil(at_crossover / 360)[:, None]
    beyond = np.outer(make_loops(scenario).periods, frequency) > nyquist  # of a slow law's own samples
    gains[beyond] = phase[beyond] = np.nan
    dims = ("loop", "loop_frequency")
    bode = dataset_of(
        loop_gain=(dims, np.abs(gains), "1", "gain of one loop, with the others closed"),
        loop_phase=(dims, phase, "degree", "phase of that gain"),
        loop_frequency=("loop_frequency", frequency, "Hz", "frequency"),
    )
    return found.merge(bode)


def analyse(settings: Settings) -> tuple[xr.Dataset, tuple[np.ndarray, Conditions]]:
    """Return the budget and the loops, and the geometry that they hold for."""
    scenario = as_asked(scenario_in(settings), settings.budget.as_built)
    inputs = compute_stages(scenario, "frames")
    orbits = geometry(inputs)
    dataset = _spectra(scenario, settings.budget, orbits)
    if scenario.dynamics.solver != "none":
        dataset.update(_loops(scenario, settings.budget.spacecraft, orbits[1]))
    return dataset, orbits


def run(settings: Settings, context: Context) -> Result:
    settings = as_asked(settings, settings.budget.as_built)
    dataset, orbits = analyse(settings)
    if settings.budget.compare:
        dataset.update(comparison.compare(scenario_in(settings), settings.budget.spacecraft, orbits, context))
    return display(dataset, settings.budget.channels, float(orbits[0].mean()), settings.tdi.generation)
