"""Dispersed seeds, flown and judged: pass or fail, with the margin of each requirement."""

import logging
from collections.abc import Sequence
from typing import ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from dragfree.constellation import MOSAS, SPACECRAFT, TELEMETRY_RATE
from dragfree.scenario.fields import Section, Whole, setting
from dragfree.scenario.model import Scenario
from dragfree.stages.drawn import drawn_variables
from dragfree.stages.memory import compute_stages
from dragfree.stages.spectra import geometry
from dragfree.studies.datasets import Entry, Fields, dataset_of, stacked
from dragfree.studies.framework import Context, Result, check_stages, scenario_in
from dragfree.studies.requirements.campaign_display import UNDISPERSED, display
from dragfree.studies.requirements.drivers import dispersed_keys, drawn_for, find_drivers
from dragfree.studies.requirements.flights import Trial, launch_trials
from dragfree.studies.requirements.limits import Mission, limits_of, mission_of
from dragfree.studies.requirements.spectra import estimator_of
from dragfree.studies.requirements.verdicts import Judge, Verdict, has_events, severity
from dragfree.tdi.welch import Welch

_DURATIONS = (100.0, 1e7)  # s
_LONGEST_SEGMENT = 2e5  # s; a flight holds one of each channel in memory
_FIELDS: Fields = {
    "passed": ((), "1", "whether the margin is above 0"),
    "margin": ((), "1", "share of the limit that is left, on the worst spacecraft; NaN if there is none"),
    "judged": ((), "1", "false where neither model nor flight could decide"),
    "basis": ((), "1", "what the verdict rests on"),
    "value": ((), "unit", "the quantity, or its amplitude density, where the margin is least"),
    "place": ((), "1", "channel, loop or actuator in which the margin is least"),
    "cause": ((), "1", "why there is no margin, or what else the flight showed"),
    "model_margin": ((), "1", "that spacecraft's margin by the linear model alone"),
    "flight_margin": ((), "1", "its margin by the flight alone, with scatter, as far as that resolves"),
}


class Campaign(Section):
    """The seeds that are flown, and the limits that they are held to."""

    seeds: Whole = setting(100, "how many, counted from seed; each flies three spacecraft", ge=1, le=10000)
    mission: Literal["auto", "lisa", "taiji", "tianqin", "none"] = setting(
        "auto", "whose limits hold: that of the orbits, or 'lisa', 'taiji', 'tianqin'; 'none' for yours alone"
    )
    traced: Whole = setting(
        50, "of each requirement, the worst failures that are traced to a dispersion", ge=0
    )


class Settings(Scenario):
    campaign: Campaign = Campaign()

    judges_requirements: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check_campaign(self) -> Self:
        if self.dynamics.solver == "none":
            raise ValueError("dynamics.solver: no loop is flown when it is 'none', so nothing can be judged")
        if not _DURATIONS[0] <= self.duration <= _DURATIONS[1]:
            raise ValueError("duration: each flight must last from {:g} to {:g} s".format(*_DURATIONS))
        if self.spectra.segment and not _DURATIONS[0] <= self.spectra.segment <= _LONGEST_SEGMENT:
            raise ValueError(
                f"spectra.segment: must be 0, or from {_DURATIONS[0]:g} to {_LONGEST_SEGMENT:g} s"
            )
        if self.seed + self.campaign.seeds > 2**63:
            raise ValueError("seed: the last of campaign.seeds must be below 2^63")
        if self.campaign.mission == "none" and not self.requirements:
            raise ValueError("campaign.mission: with 'none', give at least one [[requirements]]")
        return self


DEFAULTS: dict[str, object] = {"duration": 2e4}


def check(settings: Settings) -> None:
    """Refuse bad limits, and a design that cannot fly. What is built off it fails instead."""
    limits_of(settings.requirements, "none")
    design = scenario_in(settings).design()
    check_stages(design, "dynamics")
    launch_trials([Trial(design, number) for number in SPACECRAFT], compute_stages(design, "frames"))


def _drawn(scenario: Scenario, seeds: Sequence[int]) -> dict[str, Entry]:
    """Return what each seed drew, under the names that it has in a run."""
    each = [drawn_variables(scenario.model_copy(update={"seed": seed})) for seed in seeds]
    entries: dict[str, Entry] = {}
    for name, first in each[0].items():
        shared = first.dims == (name,)
        values = first.values if shared else [own[name].values for own in each]
        entries[name] = (
            first.dims if shared else ("seed", *first.dims),
            values,
            first.units,
            first.long_name,
        )
    if any("mosa" in variable.dims for variable in each[0].values()):
        entries["mosa"] = ("mosa", list(MOSAS), "1", "MOSA")
    return entries


def _spectra(judge: Judge, verdicts: Sequence[Sequence[Sequence[Verdict]]]) -> dict[str, Entry]:
    """Return the envelopes and the flights' check, from verdicts as (limit, seed, spacecraft)."""
    cells, bands = judge.estimator.cells, judge.estimator.band_frequency

    def gathered(name: str, size: int) -> np.ndarray:
        blank = np.full(size, np.nan)
        found = [getattr(each, name) for row in verdicts for three in row for each in three]
        return np.reshape(
            [blank if v is None else v for v in found], (len(verdicts), -1, len(SPACECRAFT), size)
        )

    share, ratio = np.fmax.reduce(gathered("envelope", len(cells)), axis=2), gathered("ratio", len(bands))
    half = np.sqrt(cells[1] / cells[0])
    masks = np.array(
        [
            np.where((cells * half > limit.band[0]) & (cells / half < limit.band[1]), limit.at(cells), np.nan)
            for limit in judge.limits
        ]
    )
    dims = ("requirement", "seed", "frequency")
    return {
        "asd": (
            dims,
            share * masks[:, None],
            "unit/sqrt(Hz)",
            "highest of a seed's channels, in each cell",
        ),
        "mask": (dims[::2], masks, "unit/sqrt(Hz)", "limit on the amplitude density"),
        "power_ratio": ((*dims[:2], "band_frequency"), ratio.mean(axis=2), "1", "flown over modelled power"),
        "frequency": ("frequency", cells, "Hz", "frequency"),
        "band_frequency": ("band_frequency", bands, "Hz", "centre of a band of the flights' estimates"),
    }


def _limits(judge: Judge) -> dict[str, Entry]:
    limits, dim = judge.limits, "requirement"
    numbers = [limit.bound if isinstance(limit.bound, float) else np.nan for limit in limits]
    return {
        dim: (dim, [limit.name for limit in limits], "1", "requirement"),
        "channel": (dim, [limit.channel for limit in limits], "1", "what is limited"),
        "unit": (dim, [limit.unit for limit in limits], "1", "unit of that channel"),
        "source": (dim, [limit.source for limit in limits], "1", "where the limit comes from"),
        "limit": (dim, numbers, "unit", "the limit, if it is one number"),
        "lowest": (dim, [limit.band[0] for limit in limits], "Hz", "start of a spectrum's band"),
        "highest": (dim, [limit.band[1] for limit in limits], "Hz", "end of that band"),
    }


def judged(settings: Settings, context: Context) -> xr.Dataset:
    """Fly and judge every seed, and once more the first with no dispersions."""
    scenario, campaign = scenario_in(settings), settings.campaign
    inputs = compute_stages(scenario, "frames")
    delays, conditions = geometry(inputs)
    mission: Mission = mission_of(scenario, delays.mean()) if campaign.mission == "auto" else campaign.mission
    limits = limits_of(scenario.requirements, mission)
    welch = Welch.for_run(scenario.duration, scenario.spectra.segment)
    estimator = estimator_of(welch, int(scenario.duration * TELEMETRY_RATE), limits)
    judge, keys = (
        Judge(limits, inputs, delays, conditions, estimator, has_events(scenario)),
        dispersed_keys(scenario),
    )

    seeds = [scenario.seed + i for i in range(campaign.seeds)]
    cases: list[tuple[int, list[str]]] = [(seed, []) for seed in seeds]
    cases += [(seeds[0], keys)] * bool(keys)
    trials = [Trial(drawn, n) for drawn in (drawn_for(scenario, *case) for case in cases) for n in SPACECRAFT]
    found = context.map_in_lanes(judge, trials, "flying")
    every = [
        [[row[i] for row in found[j : j + 3]] for j in range(0, len(found), 3)] for i in range(len(limits))
    ]
    nominal = [min(row[-1 if keys else 0], key=severity) for row in every]
    every = [row[: len(seeds)] for row in every]
    worst = [
        [min(zip(SPACECRAFT, three), key=lambda pair: severity(pair[1])) for three in row] for row in every
    ]
    drivers = find_drivers(scenario, judge, context, seeds, worst, nominal, campaign.traced)

    dims, verdicts = ("requirement", "seed"), [[verdict for _, verdict in row] for row in worst]
    dataset = dataset_of(
        **stacked(verdicts, dims, _FIELDS),
        worst_spacecraft=(dims, [[n for n, _ in row] for row in worst], "1", "that with the least margin"),
        worst_frequency=(dims, [[v.frequency for v in row] for row in verdicts], "Hz", "where it is least"),
        **stacked(every, (*dims, "spacecraft"), {"margin": ((), "1", "margin of each")}, "spacecraft_"),
        **stacked(nominal, dims[:1], {"margin": ((), "1", "margin with no dispersions")}, "nominal_"),
        driver=(dims, drivers.names, "1", "dispersion that drives a failure"),
        seed=("seed", seeds, "1", "seed"),
        spacecraft=("spacecraft", list(SPACECRAFT), "1", "spacecraft"),
        **_limits(judge),
        **_spectra(judge, every),
        **_drawn(scenario, seeds),
    ).set_coords(["channel", "unit", "source"])
    if keys:
        without = (
            (*dims, "dispersion"),
            drivers.margins,
            "1",
            "a failure's margin with one dispersion left out",
        )
        dataset.update(
            dataset_of(margin_without=without, dispersion=("dispersion", keys, "1", "dispersed key"))
        )
    return dataset.assign_attrs(mission=mission, lowest_flown=welch.frequency[0])


def run(settings: Settings, context: Context) -> Result:
    if not dispersed_keys(settings):
        logging.getLogger("dragfree").warning("%s", UNDISPERSED)
    return display(judged(settings, context))
