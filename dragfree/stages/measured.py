"""Beat notes that come from the file of ``measurements``, in place of simulated ones."""

import logging
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy
from numpy.polynomial import Chebyshev
from scipy.constants import c

from dragfree.constellation import CENTRAL_FREQUENCY, DISTANT, LONGEST_ARM, TELEMETRY_RATE
from dragfree.errors import InputError
from dragfree.numerics import filters
from dragfree.optics.measurement_file import BEAT_GROUPS, RANGES, MeasurementFile, open_measurements
from dragfree.orbits.sources import load_orbits
from dragfree.scenario.model import Scenario
from dragfree.stages.chain import correlation_variables
from dragfree.stages.layout import Layout, Piece, Span, Variable, pieces, telemetry_clock
from dragfree.stages.margins import beatnote_margins, clock_lead

_DIMS = ("time", "mosa")
_OFFSETS = ("isi", "rfi", "isi_sideband", "rfi_sideband")
_PROBES, _TIME_PER_DEGREE = 256, 2e6  # samples that are looked at; s
_ARM_TOLERANCE = 1e-5  # s


def _filter_delay(file: MeasurementFile) -> tuple[int, float]:
    """Return the delay of the file's causal anti-alias filter: whole samples, and the rest in s."""
    delay = file.number("aafilter_group_delay")
    return round(delay * TELEMETRY_RATE), delay - round(delay * TELEMETRY_RATE) / TELEMETRY_RATE


def _probe(file: MeasurementFile, group: str) -> tuple[np.ndarray, np.ndarray]:
    """Return some sound samples from all over the file: their times, and their values as (sample, mosa)."""
    stride = max((file.size - 1) // _PROBES, 1)
    samples, rows = np.arange(0, file.size, stride), file.thinned(group, stride)
    sound = np.isfinite(rows).all(axis=1)
    if not sound.any():
        raise InputError(f"{file.path}: {group} holds hardly a sample that is finite")
    return (samples[sound] - _filter_delay(file)[0]) / TELEMETRY_RATE, rows[sound]


def _round_trips(file: MeasurementFile) -> tuple[np.ndarray, np.ndarray]:
    """Return times, and the sum of each arm's two pseudoranges, from which the clocks' offsets drop out."""
    time, ranges = _probe(file, RANGES)
    ranges -= file.each("ranging_biases")
    return time, ranges + ranges[:, DISTANT]


def measured_delays(path: str, time: np.ndarray) -> np.ndarray:
    """Return light travel times as (time, link), for want of orbits. Both ways of an arm get their mean."""
    with open_measurements(path) as file:
        known, trips = _round_trips(file)
    if not 0.6 < trips.min() <= trips.max() < 2 * 0.99 * LONGEST_ARM:
        raise InputError(f"{path}: {RANGES} give arms of {trips.min() / 2:.4g} to {trips.max() / 2:.4g} s")
    degree = min(2 + int(np.ptp(known) / _TIME_PER_DEGREE), len(known) // 3)
    domain = [known[0], known[-1] + 1]
    return np.column_stack([Chebyshev.fit(known, each / 2, degree, domain)(time) for each in trips.T])


def _require_same_orbits(scenario: Scenario, file: MeasurementFile) -> None:
    time, trips = _round_trips(file)
    within = time <= scenario.duration
    orbits = load_orbits(scenario.orbits).during(scenario.start, scenario.start + scenario.duration)
    delays = orbits.light_travel_time(scenario.start + time[within])
    excess = trips[within] - delays - delays[:, DISTANT]
    if code := scenario.ranging.ambiguity / c:
        excess -= code * np.rint(excess / code)
    # The clocks measure the trip at their own rates.
    drift = max(map(abs, scenario.clocks.drift)) + max(map(abs, scenario.clocks.linear)) * scenario.duration
    if (worst := np.abs(excess).max(initial=0) / 2) > _ARM_TOLERANCE + 3 * LONGEST_ARM * drift:
        raise InputError(
            f"{file.path}: its arms differ by {worst * c / 1e3:.4g} km from those of the orbits; "
            "give the orbits that it was made on, and its t0 since their first epoch as start"
        )


def contradicted(scenario: Scenario) -> list[str]:
    """Return the keys that disagree with the file, among those that releases before 0.3 did not import."""
    if scenario.measurements.file:
        with suppress(InputError), open_measurements(scenario.measurements.file) as file:
            shapes = file.noise_shapes().items()
            keys = [f"measurements.{key}" for key, v in shapes if v != getattr(scenario.measurements, key)]
            return ["lasers.lock"] * (file.lock() not in (None, scenario.lasers.lock)) + keys
    return []


def warn_if_contradicted(scenario: Scenario) -> None:
    if keys := contradicted(scenario):
        logging.getLogger("dragfree").warning(
            f"{scenario.measurements.file}: was not made with this scenario's {', '.join(keys)}, so the "
            "model spectrum is not the file's; `dragfree import` takes the file's own values"
        )


def layout(scenario: Scenario) -> Layout:
    with open_measurements(scenario.measurements.file) as file:
        if scenario.duration * TELEMETRY_RATE > file.size:
            raise InputError(f"duration: {file.path} holds only {file.size / TELEMETRY_RATE:.10g} s")
        if scenario.measurements.orbits:
            _require_same_orbits(scenario, file)
        time, ahead = file.correlations()
        ahead = ahead + _filter_delay(file)[1]
        attrs = {"measurements_t0": file.number("t0")}
    lead = max(np.abs(np.interp([0, scenario.duration], time, each)).max() for each in ahead.T)
    if lead > clock_lead(scenario):
        raise InputError(
            f"clocks: those of {file.path} are up to {lead:.4g} s off, which clocks.offset must say"
        )
    variables = {
        **{
            name: Variable(_DIMS, "Hz", f"{name} beat note, as imported, less its offset")
            for name in BEAT_GROUPS
        },
        **{f"{name}_offset": Variable(_DIMS, "Hz", f"constant offset of {name}") for name in _OFFSETS},
        "pseudorange": Variable(_DIMS, "s", "measured pseudorange"),
        "link_lost": Variable(
            _DIMS, "1", "the sample draws on data that are lost, or outside the file", np.bool_
        ),
        **correlation_variables(time, ahead),
    }
    attrs |= {"central_frequency": CENTRAL_FREQUENCY, "sampling_rate": float(TELEMETRY_RATE)}
    return Layout(variables, telemetry_clock(scenario.duration, *beatnote_margins(scenario)), attrs)


def _taps(file: MeasurementFile) -> np.ndarray:
    """Return our anti-alias filter, unless the data have been through it.

    LISA Instrument's own passes laser noise up to 2 Hz, which no interpolation could delay.
    """
    return np.ones(1) if file.has_our_filter() else filters.anti_alias_taps(TELEMETRY_RATE)


def _piece(
    file: MeasurementFile, offsets: dict[str, np.ndarray], start: int, stop: int
) -> dict[str, np.ndarray]:
    taps, shift = _taps(file), _filter_delay(file)[0]
    reach = len(taps) // 2
    wide, kept = (start + shift - reach, stop + shift + reach), slice(reach, reach + stop - start)
    ranges = file.read(RANGES, *wide)
    lost = file.flagged(*wide) | ~np.isfinite(ranges)
    values = {"pseudorange": np.where(np.isfinite(ranges), ranges, 0.0)[:, kept]}
    for name, group in BEAT_GROUPS.items():
        beats = file.read(group, *wide) - offsets[name.replace("tmi", "rfi")]
        missing = ~np.isfinite(beats)
        beats[missing] = 0.0
        lost |= missing
        values[name] = scipy.ndimage.convolve1d(beats, taps)[:, kept]
    values |= {f"{name}_offset": np.repeat(offset, stop - start, axis=1) for name, offset in offsets.items()}
    return {name: each.T for name, each in values.items()} | {
        "link_lost": filters.dilate(lost.T, reach, reach)
    }


def compute(scenario: Scenario, span: Span) -> Iterator[Piece]:
    with open_measurements(scenario.measurements.file) as file:
        offsets = {name: np.rint(_probe(file, BEAT_GROUPS[name])[1][0, :, None]) for name in _OFFSETS}
        for start, stop in pieces(span, 32768):
            yield start, _piece(file, offsets, start, stop)
