"""Sinusoidal guidance in the linear and the nonlinear model (Heisenberg 2023, Sec. VII)."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Annotated, NamedTuple, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from dragfree.constellation import TELEMETRY_RATE
from dragfree.control.launch import launch
from dragfree.control.linear_loop import DEGREES_OF_FREEDOM, unit_of
from dragfree.errors import InputError
from dragfree.noise.sources import CHAIN_SOURCES, SOURCES
from dragfree.scenario.fields import Section, SpacecraftNumber, Triple, setting
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.flight import places_of
from dragfree.spacecraft.signals import STATE
from dragfree.spacecraft.telemetry import last_step, record
from dragfree.stages import dynamics, flying
from dragfree.stages.memory import Memory, compute_stages
from dragfree.studies.datasets import dataset_of
from dragfree.studies.framework import Context, Result, check_stages, scenario_in
from dragfree.studies.injections.guidance_display import display
from dragfree.studies.injections.lines import GUIDED, LINES, MODELS, slopes
from dragfree.tdi.welch import FIRST_BIN, HIGHEST_FREQUENCY, Welch

DEFAULTS = {"duration": 2e4, "dynamics": {"warmup": 1e4, "limits": False}}
_LONGEST = 1e6  # s; the series are held in memory


class Injections(Section):
    """Guidance on H, x1 and x2 at once (Heisenberg 2023, Sec. VII)."""

    amplitudes: list[Annotated[float, Field(ge=1e-12, le=1)]] = setting(
        [1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1],
        "rad and m; flown with no noise",
        min_length=1,
        max_length=100,
    )
    frequencies: Triple = setting([1e-3, 5e-3, 1e-2], "Hz, on H, x1 and x2")
    shown: float = setting(1e-5, "rad and m; amplitude of the time series, flown with noise", ge=1e-12, le=1)
    spacecraft: SpacecraftNumber = setting(1, "the one that is flown")

    def lines(self) -> np.ndarray:
        """Return the frequencies that are measured, in the order of LINES."""
        return np.array([*self.frequencies, 2 * self.frequencies[0]])


class Settings(Scenario):
    injections: Injections = Injections()

    @model_validator(mode="after")
    def _check_injections(self) -> Self:
        lines = self.injections.lines()
        if self.dynamics.solver in ("linear", "none"):
            raise ValueError("dynamics.solver: names the nonlinear model's solver: 'rk4', 'rkf45' or 'euler'")
        if self.duration > _LONGEST:
            raise ValueError(f"duration: must be at most {_LONGEST:g} s in this study")
        if lines.min() <= 0 or lines.max() > HIGHEST_FREQUENCY / 2:
            raise ValueError(
                f"injections.frequencies: with twice H's, must be in 0-{HIGHEST_FREQUENCY / 2:g} Hz"
            )
        if min(abs(a - b) for a, b in combinations([0, *lines], 2)) < (resolved := FIRST_BIN / self.duration):
            raise ValueError(
                f"injections.frequencies: these, twice H's and zero must be {resolved:g} Hz apart; "
                "move them, or raise duration"
            )
        return self


class _Case(NamedTuple):
    scenario: Scenario
    keep_series: bool


class _Outcome(NamedTuple):
    lines: np.ndarray  # amplitudes as (coordinate, line); NaN if the flight failed
    series: np.ndarray | None  # (coordinate, time)
    failure: str = ""


def _case(settings: Settings, model: str, amplitude: float, noisy: bool) -> _Case:
    injections = settings.injections
    guidance = [
        {
            "spacecraft": injections.spacecraft,
            "coordinate": name,
            "amplitude": amplitude,
            "frequency": frequency,
        }
        for name, frequency in zip(GUIDED, injections.frequencies)
    ]
    changes = {
        "guidance": [*guidance, *(signal.model_dump(exclude_none=True) for signal in settings.guidance)],
        "dynamics.solver": "linear" if model == "linear" else settings.dynamics.solver,
        "output.diagnostics": ["states"],
    }
    return _Case(
        scenario_in(settings).replace(changes).switched(off=() if noisy else {*SOURCES} - {*CHAIN_SOURCES}),
        noisy,
    )


def check(settings: Settings) -> None:
    injections = settings.injections
    own = [mosa.hardware for mosa in settings.of_spacecraft(injections.spacecraft).mosas]
    if settings.dynamics.limits and (largest := max(*injections.amplitudes, injections.shown)) >= (
        span := min(min(each.dws_range, each.grs_range[0]) for each in own)
    ):
        raise InputError(
            f"injections: an amplitude of {largest:g} is beyond the sensors' range of {span:g}; "
            "lower amplitudes and shown, or set dynamics.limits = false"
        )
    check_stages(_case(settings, "nonlinear", injections.shown, True).scenario, "dynamics")


def line_amplitudes(series: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Measure sinusoids in (..., sample) telemetry, through a window that lets no other line leak in."""
    window = Welch(series.shape[-1]).window
    tones = np.exp(-2j * np.pi * np.outer(np.arange(len(window)) / TELEMETRY_RATE, frequencies))
    centred = series - series.mean(axis=-1, keepdims=True)
    return 2 * np.abs((centred * window) @ tones) / window.sum()


def _fly(injections: Injections, inputs: dict[str, Memory], cases: Sequence[_Case]) -> list[_Outcome]:
    """Fly cases that have one solver, each in a lane of its own."""
    scenario, craft = cases[0].scenario, injections.spacecraft
    own, rate = Memory(dynamics.layout(scenario)), scenario.dynamics.rate
    first, last = -round(scenario.dynamics.warmup * rate), last_step(rate, own.clock.size)
    inputs = inputs | {"dynamics": own}
    lanes = [
        flying.lane_of(
            each, inputs, craft, flying.environment(each, inputs, craft, first / rate, last / rate)
        )
        for each, _ in cases
    ]
    flight = launch(lanes, first, independent=True)
    places = places_of(
        [STATE.names.index(name) for name in DEGREES_OF_FREEDOM], np.arange(len(lanes))[:, None]
    )
    samples = record(flight, places.ravel(), (0, own.clock.size))[0].T.reshape(*places.shape, -1)
    outcomes = []
    for lane, (case, series) in enumerate(zip(cases, samples)):
        if (failure := flight.failures.get(lane)) is None:
            lines = line_amplitudes(series, injections.lines())
            outcomes.append(_Outcome(lines, series.copy() if case.keep_series else None))
        elif case.keep_series:
            raise failure
        else:
            outcomes.append(_Outcome(np.full((len(series), len(LINES)), np.nan), None, str(failure)))
    return outcomes


def _dataset(injections: Injections, amplitudes: list[float], outcomes: list[_Outcome]) -> xr.Dataset:
    series = np.array([outcome.series for outcome in outcomes[: len(MODELS)]])
    lines = np.array([outcome.lines for outcome in outcomes[len(MODELS) :]])
    linear, nonlinear = lines = lines.reshape(len(MODELS), len(amplitudes), *lines.shape[1:])
    dims, units = ("amplitude", "coordinate", "line"), [unit_of(name) for name in DEGREES_OF_FREEDOM]
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.abs(nonlinear / linear - 1)
    return dataset_of(
        series=(("model", "coordinate", "time"), series, "unit", "motion with noise"),
        line_amplitude=(("model", *dims), lines, "unit", "amplitude of a line, with no noise"),
        relative_error=(dims, error, "1", "|nonlinear / linear - 1| (Heisenberg 2023, Eq. 92)"),
        shown_amplitude=((), injections.shown, "rad or m", "guidance in the series"),
        model=("model", list(MODELS), "1", "model of the plant"),
        amplitude=("amplitude", amplitudes, "rad or m", "amplitude of the guidance"),
        coordinate=("coordinate", list(DEGREES_OF_FREEDOM), "1", "degree of freedom"),
        unit=("coordinate", units, "1", "unit of the coordinate"),
        line=("line", list(LINES), "1", "spectral line"),
        frequency=("line", injections.lines(), "Hz", "frequency of the line"),
        time=("time", np.arange(series.shape[-1]) / TELEMETRY_RATE, "s", "time after the warm-up"),
    ).set_coords(["unit", "frequency"])


def run(settings: Settings, context: Context) -> Result:
    injections, amplitudes = settings.injections, sorted(set(settings.injections.amplitudes))
    cases = [_case(settings, model, injections.shown, True) for model in MODELS]
    cases += [_case(settings, model, amplitude, False) for model in MODELS for amplitude in amplitudes]
    inputs = compute_stages(cases[0].scenario, "frames")
    solvers = [case.scenario.dynamics.solver for case in cases]
    outcomes = context.map_in_lanes(partial(_fly, injections, inputs), cases, "flying", solvers)
    dataset = _dataset(injections, amplitudes, outcomes)
    dataset.update(dataset_of(slope=("coordinate", slopes(dataset), "1", "growth of the line at 2 f_H")))
    failures = [
        f"At {case.scenario.guidance[0].amplitude:g} with {case.scenario.dynamics.solver}, {outcome.failure}."
        for case, outcome in zip(cases, outcomes)
        if outcome.failure
    ]
    return display(dataset, failures)
