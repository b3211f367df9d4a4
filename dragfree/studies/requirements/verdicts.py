"""Judging spacecraft against limits, by their linear models as built and by their flights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from dragfree.budget.conditions import Conditions
from dragfree.budget.model import model_psd, signal_shares
from dragfree.control.checks import check_stability
from dragfree.control.linear_loop import closed_loop_poles, linear_model_about
from dragfree.control.loops import NoModel
from dragfree.control.margins import loop_margins
from dragfree.errors import InputError
from dragfree.numerics.filters import anti_alias_gain
from dragfree.scenario.keys import keys_of, values_of
from dragfree.scenario.model import Scenario
from dragfree.scenario.roles import EVENTS
from dragfree.spacecraft.noise_tables import all_tables
from dragfree.stages.layout import Inputs
from dragfree.studies.budget.comparison import widened
from dragfree.studies.requirements import spectra
from dragfree.studies.requirements.flights import Flown, Trial, fly_trials
from dragfree.studies.requirements.limits import GROUPS, Limit
from dragfree.tdi.welch import FIRST_BIN

#: What a verdict rests on.
MODEL, FLIGHT, BOTH = "model", "flight", "model and flight"
_NEGLIGIBLE = 1e-3  # of a limit; what a flight has below this, such as its rounding, refutes no model
_NO_MODEL = "a law is a function with no num and den, so there is no linear model"
#: The motions by which a flight is held to agree with the model of TDI.
_BEHIND_TDI = (*GROUPS["tm_acceleration"], *GROUPS["mosa_pointing"], *GROUPS["tm_position"])


class Verdict(NamedTuple):
    """How one spacecraft fares against one limit."""

    #: Above zero if it passes. It is NaN if the limit was not judged, or if the spacecraft cannot fly.
    margin: float = math.nan
    judged: bool = True
    basis: str = ""
    #: The quantity where it comes nearest to the limit or is furthest beyond: its value, name and frequency.
    value: float = math.nan
    place: str = ""
    frequency: float = math.nan
    #: Why there is no margin, or what else the flight showed.
    cause: str = ""
    model_margin: float = math.nan
    flight_margin: float = math.nan
    #: For a spectrum: its greatest share of the limit in each cell, and flown over modelled power by band.
    envelope: np.ndarray | None = None
    ratio: np.ndarray | None = None

    @property
    def passed(self) -> bool:
        return self.margin > 0


class Model(NamedTuple):
    """What the linear model of a spacecraft as built says."""

    frequency: np.ndarray
    psd: dict[str, np.ndarray]
    loops: xr.Dataset


def has_events(scenario: Scenario) -> bool:
    """Return whether anything happens in flight that the linear model does not hold."""
    names = [key.name for key in keys_of(*EVENTS, stage="dynamics")]
    return values_of(scenario, names) != values_of(Scenario(), names)


def _stability(limit: Limit, loops: xr.Dataset) -> Verdict:
    names = ["gain_margin_up", "gain_margin_down"] if limit.channel == "gain_margin" else [limit.channel]
    values = np.array([loops[name].values for name in names])
    which, loop = np.unravel_index(values.argmin(), values.shape)
    value, place = float(values.min()), str(loops.loop.values[loop])
    if len(names) > 1:
        place += ", " + names[which].rpartition("_")[2]
    margin = value / float(limit.at(np.ones(()))) - 1
    at = {"phase_margin": loops.crossover, "disk_margin": loops.disk_frequency}.get(limit.channel)
    return Verdict(margin, True, MODEL, value, place, math.nan if at is None else float(at[loop]), "", margin)


def _peak(limit: Limit, flown: Flown) -> Verdict:
    peak = flown.peaks[limit.channel]
    margin = 1 - peak.share / float(limit.at(np.ones(())))
    cause = ("science mode was left" if limit.channel == "sensor_range" else "saturated") * peak.met
    return Verdict(margin, True, FLIGHT, peak.share, peak.place, cause=cause, flight_margin=margin)


@dataclass(frozen=True)
class Judge:
    """All that trials are judged with. It is sent to the workers."""

    limits: Sequence[Limit]
    inputs: Inputs
    delays: np.ndarray
    conditions: Conditions
    estimator: spectra.Estimator
    #: Whether the scenario ``has_events``.
    eventful: bool
    #: False leaves out the flights, for limits on which they had no say.
    flies: bool = True

    @property
    def _signals(self) -> list[str]:
        groups = (
            _BEHIND_TDI if limit.kind == "tdi" else limit.members
            for limit in self.limits
            if limit.is_spectrum
        )
        return list(dict.fromkeys(name for group in groups for name in group))

    def _model(self, trial: Trial) -> Model | str | None:
        """Return the model, or why the spacecraft cannot fly, or None if its laws have no model."""
        own, masked = trial.own, [limit for limit in self.limits if limit.is_spectrum]
        try:
            check_stability(own)
            frame = self.conditions.frames[trial.number - 1]
            closed = linear_model_about(own, self.conditions.side, frame).closed_loop
        except NoModel:
            return None
        except InputError as error:
            return f"spacecraft {trial.number}: {error}"
        stability = any(limit.kind == "stability" for limit in self.limits)
        loops, psd = loop_margins(closed) if stability else xr.Dataset(), {}
        grid = np.zeros(0)
        if masked:
            poles = closed_loop_poles(closed)
            grid = spectra.model_grid(self.estimator, masked, all_tables(own), poles.imag[poles.imag > 0])
            shares = signal_shares(own, grid, self._signals, trial.number, self.conditions)
            psd = dict(zip(self._signals, shares.sum(axis=-1).T / anti_alias_gain(grid) ** 2))
        return Model(grid, psd, loops)

    def _worst(self, limit: Limit, frequency: np.ndarray, psd: np.ndarray, basis: str) -> Verdict:
        """Return the verdict on PSDs of the limit's members, as (frequency, member). NaN is left out."""
        inside = limit.covers(frequency) & ~np.isnan(psd).all(axis=1)
        if not inside.any():
            return Verdict()
        frequency, asd = frequency[inside], np.sqrt(psd[inside])
        share = asd / limit.at(frequency)[:, None]
        row, member = np.unravel_index(np.nanargmax(share), share.shape)
        found = asd[row, member], limit.members[member], frequency[row]
        highest = spectra.envelope(self.estimator, frequency, np.nanmax(share, axis=1))
        return Verdict(1 - share[row, member], True, basis, *found, envelope=highest)

    def _compared(self, channels: Sequence[str], flown: Flown, expected: np.ndarray) -> spectra.Comparison:
        psd = np.column_stack([flown.psd[name] for name in channels])
        return spectra.compared(self.estimator, channels, psd, expected)

    def _against_model(self, channels: Sequence[str], model: Model, flown: Flown) -> spectra.Comparison:
        psd = np.column_stack([model.psd[name] for name in channels])
        expected = spectra.interpolated(widened(self.estimator.welch), model.frequency, psd)
        return self._compared(channels, flown, expected)

    def _unresolved(self, limit: Limit, reason: str) -> str:
        """Return the cause if a part of the band, which the model cannot vouch for, is below the flight's."""
        lowest = self.estimator.welch.frequency[0]
        if limit.band[0] >= lowest * (1 - 1e-9):
            return ""
        return (
            f"{reason}, and the flight resolves nothing below {lowest:.3g} Hz; "
            f"the band needs a spectra.segment of {FIRST_BIN / limit.band[0]:.3g} s"
        )

    def _signal(self, limit: Limit, model: Model, flown: Flown | None) -> Verdict:
        psd = np.column_stack([model.psd[name] for name in limit.members])
        modelled = self._worst(limit, model.frequency, psd, MODEL)
        verdict = modelled._replace(model_margin=modelled.margin)
        if flown is None:
            return verdict
        bins, found = self.estimator.welch.frequency, self._against_model(limit.members, model, flown)
        estimated = self._worst(limit, bins, found.estimate, FLIGHT)
        ratio = found.ratio.mean(axis=1) if found.ratio.size else None
        verdict = verdict._replace(flight_margin=estimated.margin, ratio=ratio)
        excess = found.excess & (np.sqrt(found.estimate) > _NEGLIGIBLE * limit.at(bins)[:, None])
        verdict = verdict._replace(basis=MODEL if estimated.envelope is None else BOTH)
        beyond = self._worst(limit, bins, np.where(excess, found.estimate, np.nan), FLIGHT)
        if beyond.envelope is not None and modelled.envelope is not None:
            verdict = verdict._replace(envelope=np.fmax(modelled.envelope, beyond.envelope))
            if beyond.margin < modelled.margin:
                worst = ("margin", "basis", "value", "place", "frequency")
                verdict = verdict._replace(**{name: getattr(beyond, name) for name in worst})
            verdict = verdict._replace(cause="the flight has more noise than the linear model")
        doubt = "the model holds no events" if self.eventful else ""
        if spectra.refutes_lowest(self.estimator, excess):
            doubt = "the flight refutes the model"
        return _unless_failed(verdict, doubt and self._unresolved(limit, doubt))

    def _signal_with_no_model(self, limit: Limit, flown: Flown) -> Verdict:
        bins, wide = self.estimator.welch.frequency, widened(self.estimator.welch)
        found = self._compared(
            limit.members, flown, np.outer(limit.at(wide) ** 2, np.ones(len(limit.members)))
        )
        verdict = self._worst(limit, bins, found.estimate, FLIGHT)
        verdict = verdict._replace(flight_margin=verdict.margin, basis=FLIGHT)
        if found.excess[limit.covers(bins)].any():
            return verdict
        if cause := self._unresolved(limit, _NO_MODEL):
            return _unjudged(verdict, cause)
        near = (
            "the flight's estimate is within its scatter of the limit, or has no bin in the band; fly longer"
        )
        return verdict if verdict.passed else _unjudged(verdict, near)

    def _tdi(self, limit: Limit, trial: Trial, model: Model, flown: Flown | None) -> Verdict:
        """Return the constellation's verdict by the budget, which needs this spacecraft to fly by it."""
        try:
            psd = model_psd(trial.scenario, model.frequency, self.delays, self.conditions, limit.members)
        except NoModel:
            return Verdict(judged=False, cause=_NO_MODEL)
        except InputError as error:  # another of the three cannot fly
            return Verdict(cause=str(error))
        psd = psd / anti_alias_gain(model.frequency)[:, None] ** 2
        verdict = self._worst(limit, model.frequency, psd, MODEL)
        verdict = verdict._replace(model_margin=verdict.margin)
        if self.eventful:
            return _unless_failed(verdict, "TDI is judged by the budget, which holds no events")
        refuted = flown is not None and self._against_model(_BEHIND_TDI, model, flown).excess.any()
        return _unless_failed(
            verdict, "TDI is judged by the budget, which the flight refutes" * bool(refuted)
        )

    def _verdict(self, limit: Limit, trial: Trial, model: Model | None, flown: Flown | None) -> Verdict:
        if limit.kind == "peak" and flown:
            return _peak(limit, flown)
        if model is None:
            if limit.kind == "signal" and flown:
                return self._signal_with_no_model(limit, flown)
            return Verdict(judged=False, cause=_NO_MODEL)
        if limit.kind == "stability":
            return _stability(limit, model.loops)
        if limit.kind == "tdi":
            return self._tdi(limit, trial, model, flown)
        return self._signal(limit, model, flown)

    def __call__(self, trials: Sequence[Trial]) -> list[list[Verdict]]:
        """Return, for up to a flight's worth of trials, the verdict on each limit."""
        models = [self._model(trial) for trial in trials]
        flying = [i for i, model in enumerate(models) if self.flies and not isinstance(model, str)]
        results = fly_trials([trials[i] for i in flying], self.inputs, self._signals, self.estimator.welch)
        flights, verdicts = dict(zip(flying, results)), []
        for i, (trial, model) in enumerate(zip(trials, models)):
            flown = flights.get(i)
            if isinstance(model, str):
                verdicts.append([Verdict(basis=MODEL, cause=model)] * len(self.limits))
            elif isinstance(flown, str):
                verdicts.append([Verdict(basis=FLIGHT, cause=flown)] * len(self.limits))
            else:
                verdicts.append([self._verdict(limit, trial, model, flown) for limit in self.limits])
        return verdicts


def _unjudged(verdict: Verdict, cause: str) -> Verdict:
    return verdict._replace(margin=math.nan, judged=False, cause=cause)


def _unless_failed(verdict: Verdict, doubt: str) -> Verdict:
    """Return a verdict that does not pass if there is a doubt. What failed in part of its band has failed."""
    return _unjudged(verdict, doubt) if doubt and verdict.passed else verdict


def severity(verdict: Verdict) -> tuple[int, float]:
    """Return a key that sorts from the worst: no flight, a failure, no judgement, and then the passes."""
    if not verdict.judged:
        return 2, 0.0
    return (0, 0.0) if math.isnan(verdict.margin) else (3 if verdict.passed else 1, verdict.margin)
