"""A run with the measurement chain, in the whole layout of LISA Instrument 2.3."""

import json
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from dragfree.constellation import HOST, MOSAS, SPACECRAFT, TELEMETRY_RATE
from dragfree.errors import LOG, InputError
from dragfree.exchange.blind import blind_metadata
from dragfree.exchange.exports import Export, clock_at_zero
from dragfree.exchange.instrument_options import metadata_of
from dragfree.numerics.interpolation import REACH, delayed
from dragfree.numerics.slow import slowly
from dragfree.optics.assembly import offsets_of
from dragfree.optics.beatnotes import tilt_rates, ttl_drift_of
from dragfree.optics.measurement_file import CORRELATIONS, LOST, RANGES, THEIR_NAMES, VERSION
from dragfree.pipeline.results import Store
from dragfree.scenario.model import Scenario
from dragfree.stages.layout import Span, pieces
from dragfree.stages.margins import clock_lead
from dragfree.tdi.gaps import missing_links

_DWS = ("sci_dws_etas", "sci_dws_phis")
_BYTES_PER_SAMPLE = len(MOSAS) * (21 * 8 + 1)
_PIECE = 1 << 16  # samples


def _series(beatnotes: Store, span: Span) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the groups of the file, and their values as (mosa, sample)."""
    for ours, theirs in THEIR_NAMES.items():
        for suffix, beam in (("", "carrier"), ("_sideband", "usb")):
            offset = beatnotes.read(f"{ours.replace('tmi', 'rfi')}{suffix}_offset", span).T
            fluctuation = beatnotes.read(ours + suffix, span).T
            yield f"{theirs}_{beam}s", offset + fluctuation
            yield f"debug/{theirs}_{beam}_offsets", offset
            yield f"debug/{theirs}_{beam}_fluctuations", fluctuation
    yield RANGES, beatnotes.read("pseudorange", span).T


def _dws_rates(scenario: Scenario, dynamics: Store, span: Span) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the rates of the DWS angles in rad/s, on each spacecraft's clock."""
    timing, spare = offsets_of(scenario).timing, clock_lead(scenario) * TELEMETRY_RATE + REACH
    rates = tilt_rates(dynamics.read("dws_reading", (span[0] - spare - REACH, span[1] + spare + REACH)))
    leads = slowly(timing.leads, span)
    for group, series in zip(_DWS, rates.swapaxes(0, 1)):
        on_clocks = [delayed(row, TELEMETRY_RATE * leads[i], spare) for row, i in zip(series, HOST)]
        yield group, np.array(on_clocks)


def _dynamics(run: Export) -> Store | None:
    """Return the run's dynamics, if they hold the DWS."""
    scenario = run.scenario
    if scenario.dynamics.solver == "none":
        return None
    if "readings" in scenario.output.diagnostics and "dynamics" in scenario.output.keep:
        return run.open("dynamics")
    LOG.warning("The DWS is written as NaN: it needs dynamics.nc, with 'readings' in output.diagnostics.")
    return None


def _create(file: h5py.File, name: str, first: int, size: int, constant: float | None = None) -> h5py.Dataset:
    """Return a series of the file, and create it if it is new. A constant series is one number."""
    if name not in file:
        data = file.create_dataset(name, (size,) if constant is None else (), float, constant)
        data.attrs.update(index_start=first, index_stop=first + size)
    return file[name]


def export_instrument(
    dir: str | Path, file: str | Path, *, t0: float | None = None, blind: bool = False
) -> None:
    """Write a run's telemetry as LISA Instrument 2.3 does, for its ``SimResultFile`` and for pytdi.

    The run needs the measurement chain. ``t0`` is the time of the first sample; by default, on the clock
    of LISA Orbits. A ``blind`` file leaves out the seed, the events, the sky and the instrument's secrets.
    """
    run = Export(dir, "instrument", blind)
    folder, scenario = run.folder, run.scenario
    run.require_beatnotes()
    if scenario.measurements.file:
        raise InputError(f"{folder}: was imported from {scenario.measurements.file}, which has this format")
    if not scenario.has_chain:
        raise InputError(
            f"{folder}: has no offsets, sidebands or pseudoranges, which this format holds; "
            f"first use: {run.command_with('lasers.plan=fixed')}"
        )
    beatnotes, dynamics = run.open("beatnotes"), _dynamics(run)
    size, times = beatnotes.clock.size, beatnotes.read("correlation")
    told, any_lost = run.told, False
    t0 = clock_at_zero(folder, told, t0)
    attrs, metadata = run.header(t0, size), metadata_of(told, t0, size, times)
    metadata = blind_metadata(metadata) if blind else metadata
    with run.writing(file, size * _BYTES_PER_SAMPLE) as out:
        out.attrs.update(attrs, version=VERSION, version_format=VERSION, metadata_json=json.dumps(metadata))
        first = -metadata["initial_telemetry_size"]
        for craft, ahead in zip(SPACECRAFT, beatnotes.read("time_correlation").T):
            _create(out, f"{CORRELATIONS}/{craft}", first, len(times))[:] = ahead
        for name in () if dynamics else (f"{group}/{mosa}" for group in _DWS for mosa in MOSAS):
            _create(out, name, 0, size, 0.0 if scenario.dynamics.solver == "none" else np.nan)
        flags = out.create_dataset(LOST, (size, len(MOSAS)), bool)
        for span in pieces((0, size), _PIECE):
            tilts = _dws_rates(scenario, dynamics, span) if dynamics else ()
            for group, rows in (*_series(beatnotes, span), *tilts):
                for mosa, row in zip(MOSAS, rows):
                    _create(out, f"{group}/{mosa}", 0, size)[slice(*span)] = row
            flags[slice(*span)] = lost = beatnotes.read("link_lost", span) | missing_links(scenario, *span)
            any_lost |= bool(lost.any())
            out.check()
    if (waves := told.gravitational_waves).kinds not in ([], ["file"]) or len(waves.files) > 1:
        LOG.warning(
            "The beat notes hold all the gravitational waves. LISA Instrument's metadata can name one wave "
            "file only, so they do not describe them; the attribute 'scenario' does."
        )
    if ttl_drift_of(told).any():
        LOG.warning(
            "The beat notes hold the drift of tilt-to-length. LISA Instrument's metadata have only the "
            "coefficients of the start; the attribute 'scenario' has couplings.ttl_drift."
        )
    if any_lost:
        LOG.warning(f"Links were lost in this run, or it has gaps. Only {LOST} says so, which pytdi ignores.")
