"""The measurement chain within the stages: its variables in beatnotes.nc, and their way to the processing."""

import numpy as np
from scipy.constants import c

from dragfree.constellation import INTERFEROMETERS, TELEMETRY_RATE
from dragfree.optics.assembly import offsets_of
from dragfree.optics.phasemeters import time_correlations
from dragfree.scenario.chain import Clocks
from dragfree.scenario.model import Scenario
from dragfree.stages.layout import Source, Span, Variable, coordinate
from dragfree.stages.margins import clock_lead
from dragfree.tdi.clocks import fit_clock
from dragfree.tdi.gaps import gap_spans, in_gaps
from dragfree.tdi.processing import EXTRA_REACH, Forecast, Knowledge, Telemetry

_DIMS = ("time", "mosa")


def correlation_variables(time: np.ndarray, ahead: np.ndarray) -> dict[str, Variable]:
    """Return the variables of the time correlations, given how far each clock is ``ahead`` at each time."""
    return coordinate("correlation", "barycentric time of a time correlation", time, "s") | {
        "time_correlation": Variable(
            ("correlation", "spacecraft"), "s", "clock less barycentric time, as measured", values=ahead
        )
    }


def chain_variables(scenario: Scenario) -> dict[str, Variable]:
    time, ahead = time_correlations(scenario, offsets_of(scenario).timing)
    return {
        **{
            f"{n}_sideband": Variable(_DIMS, "Hz", f"{n}, upper sideband, less its offset")
            for n in INTERFEROMETERS
        },
        **{
            f"{name}{part}_offset": Variable(_DIMS, "Hz", f"offset of {users}{title}")
            for name, users in (("isi", "isi"), ("rfi", "rfi and tmi"))
            for part, title in (("", ""), ("_sideband", ", upper sideband"))
        },
        "delay": Variable(_DIMS, "s", "true pseudorange: own clock at reception less far clock at emission"),
        "pseudorange": Variable(_DIMS, "s", "measured pseudorange"),
        **correlation_variables(time, ahead),
    }


def forecast_of(scenario: Scenario) -> Forecast:
    """Return the forecast from the orbits and the plan, for clocks that keep their proper time."""
    offsets = offsets_of(scenario, Clocks(proper_time=scenario.clocks.proper_time))
    return Forecast(offsets.timing.delays, offsets.timing.delay_rates, offsets.carriers)


def knowledge_of(scenario: Scenario, beatnotes: Source) -> Knowledge:
    time, calibrated = beatnotes.read("correlation"), scenario.tdi.calibrated
    return Knowledge(
        [fit_clock(time, ahead) for ahead in beatnotes.read("time_correlation").T],
        np.array(scenario.lasers.modulation),
        calibrated * np.array([getattr(scenario.electronics, name) for name in INTERFEROMETERS]),
        calibrated * np.array(scenario.ranging.bias),
        scenario.ranging.ambiguity / c,
        forecast_of(scenario) if scenario.measurements.orbits else None,
    )


def total_frequency(beatnotes: Source, name: str, span: Span) -> np.ndarray:
    """Return the whole frequency of a beat note such as ``tmi`` or ``tmi_sideband``, as (mosa, tick)."""
    offset = beatnotes.read(f"{name.replace('tmi', 'rfi')}_offset", span)
    return np.add(offset.T, beatnotes.read(name, span).T, order="C")


def telemetry_of(scenario: Scenario, beatnotes: Source, ticks: Span) -> Telemetry:
    """Return what would come down from the spacecraft, over as much of a span as was recorded."""
    held = beatnotes.clock.span
    span = max(ticks[0], held[0]), min(ticks[1], held[1])
    missing = in_gaps(gap_spans(scenario, span[1] / TELEMETRY_RATE), *span)
    return Telemetry(
        span[0],
        {name: total_frequency(beatnotes, name, span) for name in INTERFEROMETERS},
        {name: total_frequency(beatnotes, f"{name}_sideband", span) for name in ("isi", "rfi")},
        np.ascontiguousarray(beatnotes.read("pseudorange", span).T),
        ~missing & ~beatnotes.read("link_lost", span).any(axis=1),
    )


def chain_reach(scenario: Scenario) -> Span:
    """Return the ticks before and after a sample of TDI that it draws on, beyond the ideal instrument's."""
    if not scenario.has_chain:
        return 0, 0
    lead = clock_lead(scenario) * TELEMETRY_RATE
    return EXTRA_REACH[0] + lead, EXTRA_REACH[1] + lead
