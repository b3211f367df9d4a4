"""The Michelson combinations, their orthogonal channels, and any others that the scenario names."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dragfree.constellation import CENTRAL_FREQUENCY, CHANNELS, LONGEST_ARM, TELEMETRY_RATE
from dragfree.numerics.interpolation import knot_span, resample
from dragfree.scenario.keys import paths_read_by, read_by
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.noise_tables import mosa_noises
from dragfree.stages import measured_tdi, stage
from dragfree.stages.chain import knowledge_of, telemetry_of
from dragfree.stages.extra_channels import extra_reach, extra_variables
from dragfree.stages.layout import Inputs, Layout, Piece, Source, Span, Variable, pieces
from dragfree.stages.margins import TDI_MARGINS, in_samples
from dragfree.stages.orbits import STEP, delays
from dragfree.stages.output_rate import at_output_rate, output_clock
from dragfree.stages.validity import valid_samples, validity_values, validity_variables, with_orthogonal
from dragfree.tdi.combinations import (
    AET_FROM_XYZ,
    PYTDI_NAMES,
    XYZ,
    all_channels,
    extra_channels,
    measurements,
)
from dragfree.tdi.engines import ENGINES, Arms, reach
from dragfree.tdi.gaps import has_gaps
from dragfree.tdi.processing import EXTRA_REACH, process

INPUTS = ("orbits", "beatnotes")
_LACKED = ("dynamics", "beatnotes")  # by imported TDI
_SLACK = 16  # samples; pytdi's nested delays and their slopes are wrong at the very ends


def settings(scenario: Scenario) -> dict[str, object]:
    """Return the settings under the names that stored fingerprints have. What is off is left out."""
    own = read_by(scenario, "tdi")
    unused = {key for key in ("combinations", "paths") if not getattr(scenario.tdi, key)}
    unused |= set() if scenario.has_chain else {"clock_correction", "calibrated"}
    unused |= set() if has_gaps(scenario) else {"gaps", "gap_schedule"}
    for gap, values in zip(scenario.gaps, own["gaps"]):
        if gap.is_whole:
            del values["links"]
    if scenario.measurements.holds_tdi:  # the stages that it lacks still describe its noise
        own["noise_model"] = [stage(name).settings(scenario) for name in _LACKED]
    else:
        unused.add("measurements")
    rate = {"decimation": factor} if (factor := scenario.output.decimation) > 1 else {}
    return {key: value for key, value in (own.pop("tdi") | own | rate).items() if key not in unused}


def revision(scenario: Scenario) -> int:
    """Return 2 where revision 1 left laser noise in the quietest combination, by nesting delays roughly."""
    lasers = scenario.measurements.file or any("laser" in noise.sources for noise in mosa_noises(scenario))
    return 2 if lasers and scenario.tdi.engine == "compiled" else 1


def files(scenario: Scenario) -> list[str]:
    lacked = _LACKED if scenario.measurements.holds_tdi else ()
    return paths_read_by(scenario, "tdi") + [path for name in lacked for path in stage(name).files(scenario)]


def layout(scenario: Scenario) -> Layout:
    generation = scenario.tdi.generation
    variables = {
        name: Variable(("time",), "1", f"TDI {name}{generation}, fractional frequency") for name in CHANNELS
    }
    variables |= extra_variables(scenario, in_samples(TDI_MARGINS))
    variables |= validity_variables(all_channels(scenario.tdi))
    imported = measured_tdi.checked_attrs(scenario) if scenario.measurements.holds_tdi else {}
    return Layout(variables, output_clock(scenario), {"generation": generation, **imported})


def arms_over(orbits: Source, span: Span) -> Arms:
    """Return the light travel times of a span of samples, with rates from the orbits' own coarse grid."""
    spacing = STEP * TELEMETRY_RATE
    first, last = knot_span(*span, spacing)
    knots = orbits.read("light_travel_time", (first - 1, last + 1))
    rates = resample((knots[2:] - knots[:-2]) / (2 * STEP), spacing, *span)
    return Arms(delays(orbits, TELEMETRY_RATE, span), rates, orbits.read("light_travel_time", (0, 1))[0])


def in_hertz(scenario: Scenario, inputs: Inputs, channels: tuple[str, ...], span: Span) -> np.ndarray:
    """Return channels in Hz as (channel, sample). Those within their reach of either end lack data."""
    beatnotes, tdi = inputs["beatnotes"], scenario.tdi
    if not scenario.has_chain:
        data = {name: np.ascontiguousarray(beatnotes.read(name, span).T) for name in PYTDI_NAMES}
        arms = arms_over(inputs["orbits"], span)
        return ENGINES[tdi.engine](measurements(data, tdi.use_tmi), arms, tdi.generation, channels)
    knowledge, wide = knowledge_of(scenario, beatnotes), (span[0] - EXTRA_REACH[0], span[1] + EXTRA_REACH[1])
    telemetry = telemetry_of(scenario, inputs, knowledge.ticks_for(wide))
    series = process(telemetry, knowledge, wide, tdi.generation, tdi.use_tmi, channels, tdi.clock_correction)
    return series[:, EXTRA_REACH[0] : -EXTRA_REACH[1]]


def _at_telemetry_rate(scenario: Scenario, inputs: Inputs, span: Span) -> Iterator[Piece]:
    tdi = scenario.tdi
    before, after = (samples + _SLACK for samples in reach(LONGEST_ARM, tdi.generation))
    if extra := extra_channels(tdi):
        before, after = map(
            max, (before, after), extra_reach(scenario, inputs["orbits"].read("light_travel_time"))
        )
    valid = valid_samples(scenario, inputs, span)
    for start, stop in pieces(span, 32768):
        series = in_hertz(scenario, inputs, (*XYZ, *extra.values()), (start - before, stop + after))
        series = series[:, before:-after] / CENTRAL_FREQUENCY
        if scenario.has_chain and (lost := np.isnan(series)).any():
            # The measured delays may reach a sample further than the orbits' do.
            valid[start - span[0] : stop - span[0]] &= ~with_orthogonal(lost).T
            series[lost] = 0.0
        x, y, z, *others = series
        orthogonal = (a * x + b * y + c * z for a, b, c in AET_FROM_XYZ)
        yield start, dict(zip(all_channels(tdi), (x, y, z, *orthogonal, *others)))
    yield span[0], validity_values(valid)


def compute(scenario: Scenario, inputs: Inputs, span: Span) -> Iterator[Piece]:
    if scenario.measurements.holds_tdi:
        return measured_tdi.compute(scenario, partial(arms_over, inputs["orbits"]), span)
    return at_output_rate(scenario, partial(_at_telemetry_rate, scenario, inputs), span)
