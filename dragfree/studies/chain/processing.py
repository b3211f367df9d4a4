"""TDI X after each step of the processing, from the raw beat notes down to the floor."""

from functools import partial

import numpy as np

from dragfree.budget.model import model_psd
from dragfree.constellation import CENTRAL_FREQUENCY, LONGEST_ARM, TELEMETRY_RATE
from dragfree.errors import InputError, RunError
from dragfree.noise.sources import CHAIN_SOURCES
from dragfree.pipeline.results import Store, StoredRun
from dragfree.scenario.chain import CHAIN_SECTIONS
from dragfree.scenario.model import Scenario
from dragfree.scenario.presets import PRESETS
from dragfree.stages import STAGES
from dragfree.stages.chain import forecast_of, knowledge_of, telemetry_of
from dragfree.stages.layout import Span, pieces
from dragfree.stages.spectra import geometry
from dragfree.stages.validity import valid_stretches
from dragfree.studies.datasets import dataset_of
from dragfree.studies.floor import floor_figure, floor_table
from dragfree.studies.framework import Context, Result, check_stages
from dragfree.tdi.bands import band_edges
from dragfree.tdi.engines import reach
from dragfree.tdi.processing import EXTRA_REACH, forecast_drift, process
from dragfree.tdi.totals import Synchronised, combine_totals, with_constant
from dragfree.tdi.welch import Welch

Settings = Scenario
DEFAULTS = {**PRESETS["end-to-end"], "output": {"diagnostics": []}}

_CAPTIONS = {
    "steps": "Each curve adds one step to the one above it. The last should lie on the dashed floor, "
    "which is that of an instrument with perfect clocks and known arms. Under N1-12, X is all on one "
    "clock, so light times serve it nearly as well as pseudoranges. Elsewhere they leave laser noise.",
}
#: The steps in their order, each with the label, colour and width of its curve.
_STEPS = {
    "raw": ("an ISI beat note, less its offset", "C0", 1.4),
    "light_times": ("X on the orbits' light times", "C1", 3.5),  # which the next curve often covers
    "pseudoranges": ("on the pseudoranges, synchronised", "C2", 1.4),
    "clock_corrected": ("clock noise removed", "C3", 1.4),
    "refined": ("ranges refined with the sidebands", "C4", 1.4),
}
_PIECE = 32768  # samples


def _whole(scenario: Scenario) -> Scenario:
    return scenario.replace({"output.keep": list(STAGES), "output.rate": TELEMETRY_RATE})


def check(scenario: Scenario) -> None:
    if not scenario.has_chain:
        raise InputError(
            "lasers.plan: the measurement chain is off, so nothing is processed; set it to 'fixed'"
        )
    if not scenario.tdi.clock_correction:
        raise InputError("tdi.clock_correction: false is one of this study's steps; leave it true")
    check_stages(_whole(scenario))


def _on_light_times(scenario: Scenario, stores: dict[str, Store], span: Span) -> np.ndarray:
    """Return X as it is when the clocks are taken for barycentric, and the delays from the orbits."""
    tdi, forecast, time = scenario.tdi, forecast_of(scenario), np.arange(*span) / TELEMETRY_RATE
    beats = {name: with_constant(x, 0) for name, x in telemetry_of(scenario, stores, span).carriers.items()}
    data = Synchronised(beats, forecast.delays(time), forecast.rates(time))
    asked = tdi.generation, tdi.use_tmi, ("X",)
    return combine_totals(data, *asked)[0] - forecast_drift(forecast, span, *asked)[0]


def _early_steps(scenario: Scenario, stores: dict[str, Store], span: Span) -> np.ndarray:
    """Return X after each step between the first and the last, as (step, sample) in fractional frequency."""
    tdi, knowledge = scenario.tdi, knowledge_of(scenario, stores["beatnotes"])
    before, after = np.add(reach(LONGEST_ARM, tdi.generation), EXTRA_REACH).tolist()
    wide = span[0] - before, span[1] + after
    telemetry = telemetry_of(scenario, stores, knowledge.ticks_for(wide))
    asked = telemetry, knowledge, wide, tdi.generation, tdi.use_tmi, ("X",)
    steps = [
        _on_light_times(scenario, stores, wide),
        *(process(*asked, corrected, refine=False)[0] for corrected in (False, True)),
    ]
    return np.array(steps)[:, before:-after] / CENTRAL_FREQUENCY


def _psds(scenario: Scenario, stores: dict[str, Store], welch: Welch, start: int) -> np.ndarray:
    """Return one segment's PSDs as (step, frequency). The raw step is the louder ISI of spacecraft 1."""
    span = start, start + welch.length
    early = np.hstack([_early_steps(scenario, stores, part) for part in pieces(span, _PIECE)])
    own = stores["beatnotes"].read("isi", span)[:, [0, 3]] / CENTRAL_FREQUENCY
    series = np.vstack([own[:, own.std(axis=0).argmax()], early, stores["tdi"].read("X", span)])
    return np.abs(welch.transform(series)) ** 2


def run(scenario: Scenario, context: Context) -> Result:
    scenario = _whole(scenario)
    with context.run(scenario) as finished:
        model = finished.spectra.model_psd.sel(channel="X").load()
        welch = Welch.for_run(scenario.duration, finished.spectra.attrs["segment"])
    stores = StoredRun(context.scratch / "run").require(STAGES[:-1], "for the study")
    if not len(starts := welch.starts(valid_stretches(stores["tdi"]))):
        raise RunError("spectra.segment: no stretch of valid data is that long")
    psd = np.mean(context.map(partial(_psds, scenario, stores, welch), starts.tolist(), "processing"), axis=0)
    ideal = scenario.switched(off=CHAIN_SOURCES).replace({name: {} for name in CHAIN_SECTIONS})
    still = ideal.model_copy(update={"dynamics": ideal.dynamics.model_copy(update={"solver": "none"})})
    delays, conditions = geometry(stores)
    floor = model_psd(still, welch.frequency, delays, conditions, ("X",))[:, 0]
    unit = "1/sqrt(Hz)"
    dataset = dataset_of(
        asd=(("step", "frequency"), np.sqrt(psd), unit, "an ISI, and then TDI X, measured"),
        model_asd=("frequency", np.sqrt(model.values), unit, "TDI X at the end, analytic"),
        floor=("frequency", np.sqrt(floor), unit, "TDI X of an ideal instrument, analytic"),
        step=("step", list(_STEPS), "1", "last step taken"),
        frequency=model.frequency.variable,
    )
    title = f"From telemetry to TDI X{scenario.tdi.generation}"
    figures = {"steps": floor_figure(dataset, _STEPS, title, "fractional frequency")}
    of_x = dict(zip(list(_STEPS)[1:], dataset.asd.values[1:]), model=dataset.model_asd.values)
    return Result(dataset, figures, [floor_table(dataset, of_x, band_edges(float(delays.mean())))], _CAPTIONS)
