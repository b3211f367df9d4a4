"""Impacts and test-mass glitches found in a run, and subtracted from its TDI."""

import json
import logging
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dragfree.constellation import CHANNELS, MOSAS
from dragfree.errors import InputError
from dragfree.events.glitches import Shapelets
from dragfree.ground.downlink import NOISE_FLOOR, Downlink, downlink, folder_of, require_positive
from dragfree.ground.glitches.band import Band
from dragfree.ground.glitches.catalogue import catalogue
from dragfree.ground.glitches.correction import Correction
from dragfree.ground.glitches.impact_fit import Gated, fit_coefficients, impact_snr, impact_sums
from dragfree.ground.glitches.scan import Event, find_glitches
from dragfree.ground.glitches.veto import spared, witnessed
from dragfree.ground.impacts.scan import LOWEST_THRESHOLD, THRESHOLD, find_impacts
from dragfree.ground.responses import duration_of
from dragfree.ground.tilt.coefficients import Fit
from dragfree.ground.tilt.fit import less_tilts
from dragfree.noise.sources import ADDITIVE_LEVELS
from dragfree.pipeline.results import Run, Store
from dragfree.pipeline.schedule.executor import Executor
from dragfree.products import PRODUCTS
from dragfree.reading.quantities import in_unit
from dragfree.scenario.model import Scenario
from dragfree.scenario.noise import Noise
from dragfree.stages.layout import Layout, Source, Span, Variable, coordinate, pieces
from dragfree.stages.spectra import welch_of
from dragfree.stages.validity import lone_stretches, valid_stretches, validity_of, validity_variables
from dragfree.tdi.combinations import CHANNELS_FROM_XYZ
from dragfree.tdi.welch import Welch

if TYPE_CHECKING:
    from distributed import Client

PIECE = 1 << 17  # samples corrected at once
#: Pairs of times, in s.
Spans = list[tuple[float, float]]


def _noisy(nominal: Scenario, coefficients: np.ndarray) -> Scenario:
    """Return the scenario whose noise weighs the data: never none, and with the tilt-to-length's jitter."""
    usual = {level.source for level in ADDITIVE_LEVELS.values() if level.on}
    changes: dict[str, object] = {"noise.sources": sorted({*nominal.noise.sources, *usual})}
    for name in ("isi", "test_mass"):
        least = NOISE_FLOOR * getattr(Noise(), name)
        if name not in nominal.noise.tables and getattr(nominal.noise, name) < least:
            changes[f"noise.{name}"] = least
    return nominal.everywhere(changes | {"couplings.ttl": coefficients.tolist()})


def protected_spans(protect: Sequence[Sequence[float]], duration: float) -> Spans:
    """Return the user's spans as pairs of times in s, each of which meets the run."""
    try:
        spans = [(float(in_unit("protect", a, "s")), float(in_unit("protect", b, "s"))) for a, b in protect]
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError("protect: must be a list of pairs of times in s, such as [(3000, 3600)]") from None
    for start, stop in spans:
        if not (start < stop and start < duration and stop > 0):
            raise InputError(
                f"protect: {start:g} to {stop:g} s must be a span within the run's {duration:g} s"
            )
    return [(max(start, 0.0), min(stop, duration)) for start, stop in spans]


def lack_of_telemetry(ground: Downlink, groups: Sequence[str]) -> str:
    """Return why these groups of ``output.diagnostics`` are not at hand, or "" if they are."""
    scenario = ground.nominal
    if scenario.measurements.file:
        return "imported data have no telemetry"
    if scenario.dynamics.solver == "none":
        return "no spacecraft were flown"
    if "dynamics" not in ground.stores or not {*groups} <= {*scenario.output.diagnostics}:
        return f"the run has not kept dynamics.nc with its {' and '.join(groups)}"
    return ""


class FoundImpacts:
    """The impacts in a run's telemetry, if it has any, with the fit of their effect on TDI."""

    def __init__(self, ground: Downlink, threshold: float) -> None:
        self._ground, self.lack = ground, lack_of_telemetry(ground, PRODUCTS["impacts"].diagnostics)
        self.found = [] if self.lack else find_impacts(ground, threshold).detections
        self.gated = None if self.lack else Gated(ground.nominal, ground.stores["dynamics"], self.found)
        self.snrs: list[float] = []

    def fitted(self, tdi: Source, fit: Fit | None = None) -> Correction:
        """Fit the impacts to a series, from any ``fit`` of tilt-to-length, and return what to subtract."""
        ground, parts = self._ground, []
        if self.gated:
            inputs = ground.stores | {"dynamics": self.gated, "tdi": tdi}
            parts = ground.executor.map(partial(impact_sums, ground.nominal, inputs), self.found, "fitting")
        drift, middle = fit.drift if fit else np.zeros(24), duration_of(tdi) / 2
        changes = [drift * (impact.time - middle) for impact in self.found]
        steady = [less_tilts(sums, change) for sums, change in zip(parts, changes) if sums]
        coefficients = fit_coefficients(ground.assumptions, steady, fit)
        self.snrs = [
            impact_snr(impact, sums, coefficients + change)
            for impact, sums, change in zip(self.found, parts, changes)
        ]
        return Correction(ground.nominal, ground.stores, self.gated, coefficients, drift=drift)


def sifted(
    ground: Downlink,
    correction: Correction,
    ttl: np.ndarray,
    threshold: float,
    protect: Spans,
) -> list[Event]:
    """Return the events in TDI after a correction, which leaves the jitter's tilt-to-length of ``ttl``."""
    band = Band(_noisy(ground.nominal, ttl), ground.stores)
    events = find_glitches(band, correction, threshold, ground.executor)
    return spared(witnessed(events, ground.nominal, ground.stores), protect)


def shapelets_of(events: Sequence[Event]) -> Shapelets:
    """Return the glitches to subtract."""
    rows = [(s.time, int(MOSAS[s.mosa]), s.velocity, s.decay) for event in events if (s := event.shapelet)]
    time, mosa, velocity, decay = np.reshape(rows, (-1, 4)).T
    return Shapelets(time, mosa.astype(np.int64), velocity, decay)


def series_layout(ground: Downlink, less: str, valid: str) -> Layout:
    """Return the layout of TDI that has been corrected, with its spectra before and after."""
    spectrum, generation = ("frequency", "channel"), ground.nominal.tdi.generation
    variables = {
        **{
            n: Variable(("time",), "1", f"TDI {n}{generation} less {less}, fractional frequency")
            for n in CHANNELS
        },
        **validity_variables(CHANNELS, valid),
        **coordinate("frequency", "frequency", welch_of(ground.output.scenario).frequency, "Hz"),
        "psd": Variable(spectrum, "1/Hz", "one-sided PSD of these series; NaN if no segment fits"),
        "psd_before": Variable(spectrum, "1/Hz", "the same of tdi.nc"),
    }
    return Layout(variables, ground.stores["tdi"].clock, {"generation": generation})


def write_span(out: Store, tdi: Source, span: Span, xyz: np.ndarray, mask: Source) -> None:
    """Write corrected X, Y and Z with their A, E and T. Samples that are as in ``tdi`` keep every bit."""
    values = {name: tdi.read(name, span) for name in ("time", *CHANNELS)}
    changed = np.flatnonzero((xyz != [values[name] for name in "XYZ"]).any(axis=0))
    for name, series in zip(CHANNELS, CHANNELS_FROM_XYZ @ xyz[:, changed]):
        values[name][changed] = series
    out.write([(span[0], values | validity_of(mask, CHANNELS, span))])


def _correct(correction: Correction, out: Store, span: Span) -> None:
    tdi = correction.inputs["tdi"]
    write_span(out, tdi, span, correction.clean(span), tdi)


def psd_of(welch: Welch, source: Source) -> np.ndarray:
    """Return the PSD of each channel's valid samples as (frequency, channel); NaN if no segment fits."""

    def spectra(names: str, starts: np.ndarray) -> np.ndarray:
        return welch.cross_spectra(lambda *span: [source.read(name, span) for name in names], starts).real

    psd = np.full((len(welch.frequency), len(CHANNELS)), np.nan)
    if len(starts := welch.starts(valid_stretches(source))):
        psd = np.abs(np.einsum("ca,cb,abf->fc", CHANNELS_FROM_XYZ, CHANNELS_FROM_XYZ, spectra("XYZ", starts)))
    for name in lone_stretches(source):
        if len(starts := welch.starts(valid_stretches(source, [name]))):
            psd[:, CHANNELS.index(name)] = spectra(name, starts)[0, 0]
    return psd


def write_deglitched(
    ground: Downlink, impacts: FoundImpacts, events: Sequence[Event], correction: Correction
) -> Store:
    """Write the catalogue glitches.nc, and deglitched.nc with the TDI less these events."""
    found = catalogue(impacts.found, impacts.snrs, events, correction.coefficients)
    ground.output.save("glitches", found.assign_attrs(impacts_searched=int(not impacts.lack)))
    layout = series_layout(ground, "glitches", "the sample draws on no lost link or gap")
    out, welch = ground.output.create("deglitched", layout), welch_of(ground.output.scenario)
    correct = partial(_correct, correction._replace(glitches=shapelets_of(events)), out)
    ground.executor.map(correct, pieces(out.clock.span, PIECE), "correcting")
    spectra = ground.executor.map(partial(psd_of, welch), [out, ground.stores["tdi"]], "spectra")
    out.write([(0, dict(zip(("psd", "psd_before"), spectra)))])
    return out


def prepare(ground: Downlink, threshold: float, protect: Sequence[Sequence[float]]) -> Spans:
    """Check and record the options of a search for glitches, and return the protected spans."""
    require_positive("threshold", threshold, LOWEST_THRESHOLD)
    ground.require_tmi("glitches")
    welch_of(ground.output.scenario)
    ground.output.recorded["threshold"] = float(threshold)
    if spans := protected_spans(protect, ground.nominal.duration):
        ground.output.recorded["protect"] = json.dumps(spans)
    return spans


def deglitch(
    dir: Run | str | Path,
    *,
    threshold: float = THRESHOLD,
    protect: Sequence[Sequence[float]] = (),
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    progress: bool = False,
    assume: Mapping[str, object] | None = None,
    calibration: Mapping[str, float] | None = None,
) -> Run:
    """Find, fit and subtract a run's impacts and test-mass glitches; write glitches.nc and deglitched.nc.

    What a gravitational wave explains as well is listed and left in.

    Args:
        dir: One finished run, or its folder.
        threshold: The least significance that is reported.
        protect: Pairs of times in s, between which no test-mass glitch is subtracted.
        workers: The number of local threads.
        scheduler: The address or the client of a Dask cluster, in place of those threads.
        progress: Whether to show progress bars.
        assume: The values that the ground assumes in place of the true ones, by dotted key, such as
            ``{"spacecraft.mass": 1550}``.
        calibration: The relative standard deviations of such values, such as ``{"spacecraft.mass": 0.03}``.

    Returns:
        The ``Run``, with the catalogue ``.glitches`` and the corrected TDI ``.deglitched``.

    Raises:
        InputError: TDI is missing or stale, or an option is unfit.
    """
    with downlink("glitches", dir, Executor(workers, scheduler, progress), assume, calibration) as held:
        ground = held.with_stand_ins()
        spans, impacts = prepare(ground, threshold, protect), FoundImpacts(ground, threshold)
        correction = impacts.fitted(ground.stores["tdi"])
        if correction.leaves_impacts:
            logging.getLogger("dragfree").warning("Impacts stay in, since %s.", impacts.lack)
        events = sifted(ground, correction, correction.coefficients, threshold, spans)
        write_deglitched(ground, impacts, events, correction)
    return Run(folder_of(dir))
