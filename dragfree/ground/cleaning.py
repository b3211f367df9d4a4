"""Every correction in one pass: impacts, test-mass glitches and tilt-to-length.

1. Impacts are found in the telemetry, which the other two do not disturb.
2. Tilt-to-length is fitted and subtracted, and the impacts are fitted to what is left of them.
3. Glitches are sought with both taken out.
4. Step 2 is repeated with the glitches taken out. Only loud ones call for a new fit of tilt-to-length.

The measured tilts hold those of the impacts. These are put back, so that each is subtracted once.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from dragfree.display.tables import Table
from dragfree.errors import InputError
from dragfree.ground.couplings import coupling_gains
from dragfree.ground.downlink import Downlink, downlink, folder_of
from dragfree.ground.glitches.cleaning import (
    PIECE,
    FoundImpacts,
    Spans,
    lack_of_telemetry,
    prepare,
    psd_of,
    series_layout,
    shapelets_of,
    sifted,
    write_deglitched,
    write_span,
)
from dragfree.ground.glitches.correction import Corrected, Correction
from dragfree.ground.glitches.scan import spoiled_spans
from dragfree.ground.impacts.scan import THRESHOLD
from dragfree.ground.tilt.coefficients import Fit
from dragfree.ground.tilt.fit import LABELS
from dragfree.ground.tilt.robust import Known, fits_in, needs
from dragfree.ground.tilt.subtraction import TiltOptions, create_ttl, fit_tilt, tilt_options, write_ttl
from dragfree.pipeline.results import Run, Store
from dragfree.pipeline.schedule.executor import Executor
from dragfree.products import PRODUCTS
from dragfree.stages.layout import Layout, Source, Span, Variable, coordinate, pieces
from dragfree.stages.spectra import welch_of
from dragfree.stages.validity import lone_stretches

if TYPE_CHECKING:
    from distributed import Client

#: The SNR of a glitch above which tilt-to-length is fitted again around it (assumed). A weaker one lies far
#: below the frequencies of the jitter, and the fit's weights suffice.
_LOUD = 100.0
_VARIABLES = {
    **coordinate("coefficient", "MOSA, beam and angle", LABELS),
    "ttl": Variable(("coefficient",), "m/rad", "tilt-to-length that was subtracted outside the impacts"),
    **coordinate("component", "reading of a test mass", ("x", "y", "z", "theta", "eta", "phi")),
    "crosstalk": Variable(("mosa", "component"), "m/m, m/rad", "cross-talk of the TMI that was subtracted"),
    "ttl_drift": Variable(("coefficient",), "m/rad/s", "drift of ttl, which holds in the middle of the run"),
    "marked_time": Variable((), "s", "time that is valid in tdi.nc, and was marked invalid here"),
}


class _Tilt:
    """The tilt-to-length of a run: its latest fit and ttl.nc, or why it has to stay in."""

    def __init__(self, ground: Downlink, options: TiltOptions, impacts: FoundImpacts) -> None:
        self._ground, self._options, self._gated = ground, options, impacts.gated
        self.lack = lack_of_telemetry(ground, PRODUCTS["ttl"].diagnostics)
        if self.lack and options.given:
            raise InputError(f"coefficients: cannot be applied, since {self.lack}")
        if not (self.lack or options.given):
            if ground.lacks_model:
                self.lack = "a fit needs a linear model beside each law that is a function"
            elif not fits_in(ground.stores["tdi"]):
                self.lack = needs(ground.stores["tdi"])
        self._out = None if self.lack else create_ttl(ground)
        self.fit: Fit | None = None
        self._known: Known = {}

    @property
    def coefficients(self) -> np.ndarray:
        return self.fit.coefficients if self.fit else np.zeros(len(LABELS))

    @property
    def drift(self) -> np.ndarray:
        return self.fit.drift if self.fit else np.zeros(len(LABELS))

    def refit(self, tdi: Source, changed: Callable[[Span], bool] = lambda _: True) -> None:
        """Fit the coefficients to a series, and subtract what they give from the raw one.

        Only the spans of telemetry in which it has ``changed`` since the last fit are gone through again.
        """
        ground, (given, max_error, _) = self._ground, self._options
        if not self._out or (self.fit and (given or not fits_in(tdi))):
            return
        known = {
            spans: sums for spans, sums in self._known.items() if not changed((spans[0][0], spans[-1][1]))
        }
        self.fit = given or fit_tilt(ground._replace(stores=ground.stores | {"tdi": tdi}), max_error, known)
        self._known = known
        write_ttl(ground, self.fit, self._out)

    def without_jitter(self) -> Source:
        """Return the TDI less the tilt-to-length of the jitter alone, with the impacts as they were."""
        if not (self._out and self.coefficients.any()):
            return self._ground.stores["tdi"]
        inputs = self._ground.stores | {"tdi": self._out}
        put_back = Correction(
            self._ground.nominal, inputs, self._gated, -self.coefficients, couplings=(0, -1)
        )
        return Corrected(put_back._replace(drift=-self.drift))


def _on(correction: Correction, tdi: Source) -> Correction:
    return correction._replace(inputs={**correction.inputs, "tdi": tdi})


def _outside(spans: Spans, protected: Spans) -> Spans:
    """Return the parts of some spans of time that are not protected."""
    for first, last in protected:
        parts = (((a, min(b, first - 1e-6)), (max(a, last + 1e-6), b)) for a, b in spans)
        spans = [(a, b) for pair in parts for a, b in pair if a < b]
    return spans


def _combine(raw: Source, steady: Source, deglitched: Source, mask: Source, out: Store, span: Span) -> int:
    """Write the series with both corrections, and return the number of samples that are newly invalid."""
    before, less_jitter, less_events = (
        np.array([each.read(name, span) for name in "XYZ"]) for each in (raw, steady, deglitched)
    )
    write_span(out, raw, span, less_events + (less_jitter - before), mask)
    return int(np.sum(raw.read("valid", span) & ~mask.read("valid", span)))


def _write(ground: Downlink, tilt: _Tilt, deglitched: Store, mask: Source, steps: dict[str, str]) -> None:
    less, valid = "impacts, glitches and tilt-to-length", "the sample draws on no gap, and no event spoils it"
    series = series_layout(ground, less, valid)
    skipped = [f"{name}: {text}" for name, text in steps.items() if text.startswith("skipped")]
    attrs = {**series.attrs, **steps, "skipped": "; ".join(skipped).replace(" skipped,", "")}
    out = ground.output.create("clean", Layout(series.variables | _VARIABLES, series.clock, attrs))
    combine = partial(_combine, ground.stores["tdi"], tilt.without_jitter(), deglitched, mask, out)
    marked = sum(ground.executor.map(combine, pieces(out.clock.span, PIECE), "combining"))
    same = not (marked or tilt.coefficients.any())
    psd = deglitched.read("psd") if same else psd_of(welch_of(ground.output.scenario), out)
    values = {
        "psd": psd,
        "psd_before": deglitched.read("psd_before"),
        "ttl": tilt.coefficients,
        "ttl_drift": tilt.drift,
    }
    values["crosstalk"] = coupling_gains(ground.nominal)[-1] * tilt.coefficients.any()
    out.write([(0, values | {"marked_time": np.array(marked * out.clock.step)})])


def _steps(impacts: FoundImpacts, glitches: int, tilt: _Tilt) -> dict[str, str]:
    """Return what became of each correction, in words."""
    constrained = int(tilt.fit.combination_constrained.sum()) if tilt.fit else 0
    steps = {
        "impacts": (impacts.lack, f"{len(impacts.found)} subtracted"),
        "glitches": ("", f"{glitches} subtracted"),
        "tilt_to_length": (
            tilt.lack or "the data constrain no coefficient" * (not constrained),
            f"subtracted in {constrained} of the 24 combinations of its coefficients"
            + ", which drift" * bool(tilt.drift.any()),
        ),
    }
    return {name: f"skipped, since {lack}" if lack else done for name, (lack, done) in steps.items()}


def _lost_links(tdi: Source, impacts: FoundImpacts, tilt: _Tilt) -> dict[str, str]:
    """Return what is done where only one channel is left, if there are such times."""
    if not (lone := lone_stretches(tdi)):
        return {}
    times = " and ".join(
        f"{name} for {np.diff(own).sum() * tdi.clock.step:.6g} s" for name, own in lone.items()
    )
    done = ["impacts"] * (not impacts.lack) + ["tilt-to-length"] * bool(tilt.coefficients.any())
    subtracted = (
        f"It is cleared of {' and '.join(done)} without a fit to it" if done else "It is left as it is"
    )
    return {
        "lost_links": f"leave only {times}. {subtracted}. No glitch is sought there, and nothing is marked, "
        "since one channel cannot tell a glitch from a wave"
    }


def clean_tables(clean: xr.Dataset) -> list[Table]:
    """Return a table of what was subtracted, and of what had to be skipped."""
    rows = [[name.replace("_", "-"), clean.attrs[name]] for name in ("impacts", "glitches", "tilt_to_length")]
    rows += [["lost links", clean.attrs["lost_links"]]] if "lost_links" in clean.attrs else []
    marked, duration = float(clean["marked_time"]), clean.sizes["time"] * clean.attrs["time_step"]
    rows.append(
        ["marked invalid", f"{marked:.6g} s, or {100 * marked / duration:.3g}%" if marked else "none"]
    )
    return [Table("Cleaning", ["correction", "outcome"], rows)]


def clean(
    dir: Run | str | Path,
    *,
    threshold: float = THRESHOLD,
    protect: Sequence[Sequence[float]] = (),
    coefficients: str | Path | None = None,
    max_error: float | None = None,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    progress: bool = False,
    assume: Mapping[str, object] | None = None,
    calibration: Mapping[str, float] | None = None,
) -> Run:
    """Subtract impacts, test-mass glitches and tilt-to-length from a run's TDI, and write clean.nc.

    Each is fitted with the others taken out. What is of the instrument and cannot be subtracted is marked
    invalid, and what may be a wave is left as it is. A correction for which the run lacks the telemetry is
    skipped, and the attribute ``skipped`` says why. The files of ``deglitch`` and ``subtract_ttl`` are
    written too. See docs/do/cleaning.md.

    Args:
        dir: One finished run, or its folder.
        threshold: The least significance of an event.
        protect: Pairs of times in s, between which no test-mass glitch is subtracted and nothing is marked.
        coefficients: Another run's folder or ttl.nc, whose tilt-to-length is used in place of a fit.
        max_error: In m/rad; by default 3e-5. Combinations of coefficients with a larger error are left out.
        workers: The number of local threads.
        scheduler: The address or the client of a Dask cluster, in place of those threads.
        progress: Whether to show progress bars.
        assume: The values that the ground assumes in place of the true ones, by dotted key, such as
            ``{"spacecraft.mass": 1550}``.
        calibration: The relative standard deviations of such values, such as ``{"spacecraft.mass": 0.03}``.

    Returns:
        The ``Run``, with the series ``.clean``, the catalogue ``.glitches`` and any fit ``.ttl``.

    Raises:
        InputError: The run is in memory, its TDI is missing or stale, or an option is unfit.
    """
    options, executor = tilt_options(coefficients, max_error), Executor(workers, scheduler, progress)
    with downlink("clean", dir, executor, assume, calibration, **options.recorded) as held:
        ground = held.with_stand_ins()
        spans, impacts = prepare(ground, threshold, protect), FoundImpacts(ground, threshold)
        tilt = _Tilt(ground, options, impacts)
        tilt.refit(ground.stores["tdi"])
        correction = impacts.fitted(steady := tilt.without_jitter(), tilt.fit)

        left = correction.coefficients - tilt.coefficients
        events = sifted(ground, _on(correction, steady), left, threshold, spans)
        glitches = Correction(ground.nominal, ground.stores, glitches=shapelets_of(events))
        spoiled, count = _outside(spoiled_spans(events), spans), len(glitches.glitches.time)
        loud = glitches._replace(glitches=shapelets_of([event for event in events if event.snr > _LOUD]))
        if len(loud.glitches.time) or spoiled:
            tilt.refit(Corrected(glitches, spoiled), loud.reaches)
        if count or spoiled:
            correction = impacts.fitted(Corrected(_on(glitches, tilt.without_jitter())), tilt.fit)

        steps = _steps(impacts, count, tilt) | _lost_links(ground.stores["tdi"], impacts, tilt)
        deglitched = write_deglitched(ground, impacts, events, correction)
        _write(ground, tilt, deglitched, Corrected(glitches, spoiled), steps)
        if "lost_links" in steps:
            logging.getLogger("dragfree").warning("Lost links %s.", steps["lost_links"])
        if correction.leaves_impacts:
            logging.getLogger("dragfree").warning("Impacts are not subtracted, since %s.", impacts.lack)
    return Run(folder_of(dir))
