"""Impacts and test-mass glitches found in a run, and subtracted from its TDI."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dragfree.constellation import CHANNELS, MOSAS
from dragfree.events.glitches import Shapelets
from dragfree.ground.downlink import NOISE_FLOOR, Downlink, downlink, require_positive
from dragfree.ground.glitches.band import Band
from dragfree.ground.glitches.catalogue import catalogue
from dragfree.ground.glitches.correction import Correction
from dragfree.ground.glitches.impact_fit import Gated, fit_coefficients, impact_snr, impact_sums
from dragfree.ground.glitches.scan import Event, find_glitches
from dragfree.ground.impacts.reconstruction import LOWEST_THRESHOLD, THRESHOLD
from dragfree.ground.impacts.scan import Detection, find_impacts
from dragfree.noise.sources import ADDITIVE_LEVELS
from dragfree.pipeline.results import Run, Store
from dragfree.pipeline.schedule.executor import Executor
from dragfree.scenario.model import Scenario
from dragfree.scenario.noise import Noise
from dragfree.stages.layout import Inputs, Layout, Source, Span, Variable, coordinate, pieces
from dragfree.stages.memory import compute_stages
from dragfree.stages.spectra import valid_stretches, welch_of
from dragfree.tdi.combinations import CHANNELS_FROM_XYZ
from dragfree.tdi.welch import Welch

if TYPE_CHECKING:
    from distributed import Client

_PIECE = 1 << 17  # samples corrected at once


def _with_geometry(ground: Downlink) -> Downlink:
    """Add the orbits and frames that a lean run has dropped, which are quick to compute again."""
    if {"orbits", "frames"} <= ground.stores.keys():
        return ground
    return ground._replace(stores=compute_stages(ground.output.scenario, "frames") | ground.stores)


def _noisy(nominal: Scenario, coefficients: np.ndarray) -> Scenario:
    """Return the scenario whose noise weighs the data: never none, and with the tilt-to-length's jitter."""
    usual = {level.source for level in ADDITIVE_LEVELS.values() if level.on}
    changes: dict[str, object] = {"noise.sources": sorted({*nominal.noise.sources, *usual})}
    for name in ("isi", "test_mass"):
        least = NOISE_FLOOR * getattr(Noise(), name)
        if name not in nominal.noise.tables and getattr(nominal.noise, name) < least:
            changes[f"noise.{name}"] = least
    return nominal.everywhere(changes | {"couplings.ttl": coefficients.tolist()})


def _without_impacts(ground: Downlink, threshold: float) -> tuple[Correction, list[Detection], list[float]]:
    nominal, stores = ground.nominal, ground.stores
    if "dynamics" not in stores:
        if nominal.dynamics.solver != "none":
            logging.getLogger("dragfree").warning(
                "Impacts stay in: to find them, keep dynamics.nc with its readings and commands."
            )
        return Correction(nominal, stores, None, fit_coefficients(ground.assumptions, [])), [], []
    impacts = find_impacts(ground, threshold).detections
    gated = Gated(nominal, stores["dynamics"], impacts)
    sums_around = partial(impact_sums, nominal, stores | {"dynamics": gated})
    parts = ground.executor.map(sums_around, impacts, "fitting")
    coefficients = fit_coefficients(ground.assumptions, [sums for sums in parts if sums])
    snrs = [impact_snr(impact, sums, coefficients) for impact, sums in zip(impacts, parts)]
    return Correction(nominal, stores, gated, coefficients), impacts, snrs


def _shapelets(events: Sequence[Event]) -> Shapelets:
    rows = [(s.time, int(MOSAS[s.mosa]), s.velocity, s.decay) for event in events if (s := event.shapelet)]
    time, mosa, velocity, decay = np.reshape(rows, (-1, 4)).T
    return Shapelets(time, mosa.astype(np.int64), velocity, decay)


def _layout(inputs: Inputs, welch: Welch, generation: int) -> Layout:
    spectrum = ("frequency", "channel")
    variables = {
        **{
            n: Variable(("time",), "1", f"TDI {n}{generation} less glitches, fractional frequency")
            for n in CHANNELS
        },
        "valid": Variable(("time",), "1", "the sample draws on no lost link or gap", np.bool_),
        **coordinate("frequency", "frequency", welch.frequency, "Hz"),
        "psd": Variable(spectrum, "1/Hz", "one-sided PSD of these series; NaN if no segment fits"),
        "psd_before": Variable(spectrum, "1/Hz", "the same of tdi.nc"),
    }
    return Layout(variables, inputs["tdi"].clock, {"generation": generation})


def _correct(correction: Correction, out: Store, span: Span) -> None:
    tdi = correction.inputs["tdi"]
    values = {name: tdi.read(name, span) for name in ("time", "valid", *CHANNELS)}
    xyz = correction.clean(span)
    changed = np.flatnonzero((xyz != [values[name] for name in "XYZ"]).any(axis=0))
    for name, series in zip(CHANNELS, CHANNELS_FROM_XYZ @ xyz[:, changed]):
        values[name][changed] = series
    out.write([(span[0], values)])


def _psd(welch: Welch, source: Source) -> np.ndarray:
    if not len(starts := welch.starts(valid_stretches(source))):
        return np.full((len(welch.frequency), len(CHANNELS)), np.nan)
    xyz = welch.cross_spectra(lambda *span: [source.read(name, span) for name in "XYZ"], starts)
    return np.abs(np.einsum("ca,cb,abf->fc", CHANNELS_FROM_XYZ, CHANNELS_FROM_XYZ, xyz.real))


def deglitch(
    dir: str | Path,
    *,
    threshold: float = THRESHOLD,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    progress: bool = False,
    assume: Mapping[str, object] | None = None,
    calibration: Mapping[str, float] | None = None,
) -> Run:
    """Find, fit and subtract a run's impacts and test-mass glitches; write glitches.nc and deglitched.nc.

    What a gravitational wave explains as well is listed and left in.

    Args:
        dir: The folder of one finished run.
        threshold: The least significance that is reported.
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
    require_positive("threshold", threshold, LOWEST_THRESHOLD)
    executor = Executor(workers, scheduler, progress)
    with downlink("glitches", dir, executor, assume, calibration, threshold=float(threshold)) as held:
        held.require_tmi("glitches")
        ground, welch = _with_geometry(held), welch_of(held.output.scenario)
        out = ground.output.create("deglitched", _layout(ground.stores, welch, ground.nominal.tdi.generation))

        correction, impacts, snrs = _without_impacts(ground, threshold)
        band = Band(_noisy(ground.nominal, correction.coefficients), ground.stores)
        events = find_glitches(band, correction, threshold, executor)
        correction = correction._replace(glitches=_shapelets(events))

        found = catalogue(impacts, snrs, events, correction.coefficients)
        ground.output.save("glitches", found.assign_attrs(impacts_searched=int("dynamics" in ground.stores)))
        executor.map(partial(_correct, correction, out), pieces(out.clock.span, _PIECE), "correcting")
        spectra = executor.map(partial(_psd, welch), [out, ground.stores["tdi"]], "spectra")
        out.write([(0, dict(zip(("psd", "psd_before"), spectra)))])
    return Run(dir)
