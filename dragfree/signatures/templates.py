"""The noise-free response to one impact: the closed loop flown with it, less the loop flown without."""

import math
import pickle
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from dragfree.constellation import TELEMETRY_RATE
from dragfree.control.law_files import law_digests
from dragfree.control.loops import linear_law
from dragfree.errors import InputError
from dragfree.events.impacts import Impacts, from_settings
from dragfree.numerics.filters import REACH
from dragfree.optics.beatnotes import ttl_drift_of, ttl_of
from dragfree.orbits.idle import idle_with_files
from dragfree.reading.files import require_file
from dragfree.reading.quantities import in_unit
from dragfree.scenario.chain import CHAIN_SECTIONS
from dragfree.scenario.idle import warn_of_idle
from dragfree.scenario.impacts import Impact
from dragfree.scenario.keys import keys_of, values_of
from dragfree.scenario.laws import is_function
from dragfree.scenario.model import Scenario
from dragfree.scenario.roles import Role
from dragfree.scenario.validation import validate
from dragfree.spacecraft.flight import FlightError
from dragfree.spacecraft.layouts import thruster_files
from dragfree.spacecraft.noise_tables import table_files
from dragfree.stages import dynamics, flying, frames
from dragfree.stages.layout import COORDINATES, Layout, Leg, Span
from dragfree.stages.memory import Memory, compute_stage, compute_stages

LONGEST_WINDOW = 1e5  # s
#: The sample of the window from which a flight is recorded; its filter ends before sample 0.
_FIRST = -(REACH + 2)
_LEAD_IN = math.ceil((REACH - _FIRST) / TELEMETRY_RATE) + 1.0  # s; a noise-free loop needs no warm-up


def _silence(sections: dict[str, Any]) -> None:
    """Switch the noise off in the keys that are given, for all spacecraft or for one."""
    for hardware in (each.get("hardware", {}) for each in (sections, sections.get("as_built", {}))):
        if "thrust_step" in hardware:
            hardware["thrust_step"] = 0.0  # noise dithers it away; without, the loop would hunt between steps
    noise = sections.get("noise", {})
    if "sources" in noise:
        noise["sources"] = [source for source in noise["sources"] if source == "solar"]
    if "solar" in noise:
        noise["solar"] = 0.0
    noise.get("tables", {}).pop("solar", None)


@lru_cache(maxsize=4)
def _as_json(pickled: bytes) -> str:
    """Return a scenario from its keys. It is cached, since validating takes a quarter of a template."""
    return validate(Scenario, pickle.loads(pickled)).model_dump_json()


def _quiet(scenario: Scenario, diagnostics: bool) -> str:
    """Return the scenario's instrument with nothing happening to it, as JSON. Steady sunlight stays.

    A law's function gives way to its linear model, so that no template runs code from a folder.
    """
    keys = keys_of(Role.INSTRUMENT, Role.SECRET, Role.PROCESSING)
    idle = ("duration", "seed", "spectra", *CHAIN_SECTIONS)  # the processing undoes the chain
    data = values_of(scenario.drawn(), (key.name for key in keys if key.name.partition(".")[0] not in idle))
    for sections in (data, *data["overrides"].values()):
        _silence(sections)
        laws = sections.get("control", {}).get("laws", {})
        laws |= {name: linear_law(name, law) for name, law in laws.items() if is_function(law)}
    return _as_json(pickle.dumps(data if diagnostics else data | {"output": {"diagnostics": []}}))


@lru_cache(maxsize=4)
def _instrument(quiet: str, samples: int, laws: tuple[str, ...]) -> tuple[Scenario, Layout]:
    scenario = Scenario.model_validate_json(quiet)
    if scenario.dynamics.solver == "none":
        raise InputError("dynamics.solver: nothing can move when it is 'none'")
    short = scenario.dynamics.model_copy(update={"warmup": _LEAD_IN})
    scenario = scenario.model_copy(update={"duration": samples / TELEMETRY_RATE, "dynamics": short})
    return scenario, dynamics.layout(scenario)


class Window:
    """The constellation over a span of a run's samples, ready to be flown with any impacts, many times."""

    def __init__(self, quiet: str, span: Span, laws: tuple[str, ...]) -> None:
        scenario, self._layout = _instrument(quiet, span[1] - span[0], laws)
        self._origin = span[0] / TELEMETRY_RATE
        # The run's side, on which the Sun may no longer be when the window starts.
        craft = scenario.spacecraft.model_copy(update={"side": frames.side_of(scenario)})
        self._scenario = scenario.model_copy(
            update={"start": scenario.start + self._origin, "spacecraft": craft}
        )
        self._stages = compute_stages(self._scenario, "frames")
        self._span = (_FIRST + 1, self._layout.clock.span[1])
        none = from_settings([])
        self._launched = self._fly(none, (_FIRST, _FIRST + 1), Leg(np.empty(0), {}))
        self._undisturbed = self._fly(none, self._span, self._launched).samples

    def _fly(self, impacts: Impacts, span: Span, start: Leg) -> Leg:
        table = Memory(self._layout)
        local = impacts._replace(time=impacts.time - self._origin)
        table.arrays |= {f"impact_{name}": column for name, column in local._asdict().items()}
        inputs = self._stages | {"dynamics": table}
        try:
            origin = round(self._origin * self._scenario.dynamics.rate)
            return flying.fly(self._scenario, inputs, span, start.state, start.flight, origin, threads=False)
        except FlightError as error:
            raise FlightError(
                error.spacecraft, error.time + self._origin, error.coordinate, error.cause
            ) from None

    @property
    def time(self) -> np.ndarray:
        """Return the time of each sample, in seconds since the start of the run."""
        return self._origin + np.arange(self._layout.clock.size) / TELEMETRY_RATE

    def motion(self, impacts: Impacts) -> Memory:
        """Return what impacts within the window change in the dynamics stage."""
        changes = self._fly(impacts, self._span, self._launched).samples - self._undisturbed
        result = Memory(self._layout)
        result.write(flying.gather(self._scenario, changes, self._span))
        return result

    def response(self, impacts: Impacts) -> dict[str, Memory]:
        """Return what impacts change in the dynamics, the beat notes and TDI, both linear in the motion."""
        stages = self._stages | {"dynamics": self.motion(impacts)}
        for name in ("beatnotes", "tdi"):
            stages[name] = compute_stage(name, self._scenario, stages)
        return stages

    def template(self, stages: Mapping[str, Memory]) -> xr.Dataset:
        """Return the TDI of a response on the run's clock, with the light travel times in mid-window."""
        layout, beatnotes = stages["tdi"].layout, stages["beatnotes"]
        values = {name: (v.dims, stages["tdi"].read(name), v.attrs) for name, v in layout.variables.items()}
        values["time"] = (("time",), self.time, layout.variables["time"].attrs)
        values["link"] = (("link",), COORDINATES["link"].values, COORDINATES["link"].attrs)
        delays = beatnotes.read("delay")[layout.clock.size // 2].copy()
        values["light_travel_time"] = (("link",), delays, {"units": "s", "long_name": "light travel time"})
        return xr.Dataset(values, attrs=layout.attrs).drop_dims("channel")


@lru_cache(maxsize=6)
def _window(quiet: str, span: Span, file_times: tuple[int, ...], laws: tuple[str, ...]) -> Window:
    return Window(quiet, span, laws)


def window_around(
    scenario: Scenario, time: float, before: float, after: float, diagnostics: bool = False
) -> Window:
    """Return the window from ``before`` seconds before a time of the run until ``after`` seconds after it."""
    for name, value, least in (("before", before, 0), ("after", after, 1)):
        if not least <= value <= LONGEST_WINDOW:
            raise InputError(f"{name}: must be from {least} to {LONGEST_WINDOW:g} s, not {value!r}")
    first = math.floor((time - before) * TELEMETRY_RATE)
    span = (first, first + math.ceil((before + after) * TELEMETRY_RATE))
    if ttl_drift_of(scenario).any():  # a window counts its time from its own start
        ttl = ttl_of(scenario, first / TELEMETRY_RATE)
        scenario = scenario.everywhere({"couplings.ttl": ttl.ravel().tolist()})
    edited = tuple(
        require_file(path).stat().st_mtime_ns
        for path in (*scenario.orbits.files, *table_files(scenario), *thruster_files(scenario))
    )
    return _window(_quiet(scenario, diagnostics), span, edited, law_digests(scenario))


def impact_template(
    scenario: Scenario, impact: Mapping[str, object] | Impact, *, before: float = 50.0, after: float = 300.0
) -> xr.Dataset:
    """Return what one impact adds to TDI when there is no noise.

    The closed loop is flown, so saturation and recovery are included: only weak impacts scale with their
    momenta. A law that is a function is flown as its linear model.

    Args:
        scenario: The instrument and its orbits, as a ``Scenario``. Its own impacts, guidance, waves and
            duration play no part.
        impact: One of ``scenario.impacts``, or a dictionary of ``time`` (s), ``spacecraft`` (1 to 3),
            ``momentum`` (N s), and either ``angular_momentum`` (N m s) or the ``point`` that is hit (m from
            the centre of mass). Vectors are in the body frame.
        before: Seconds of the template before the impact.
        after: Seconds after it.

    Returns:
        A Dataset with X, Y, Z, A, E and T in fractional frequency, on the clock of tdi.nc. ``valid`` is false
        wherever a lost link is drawn on.

    Raises:
        InputError: The impact or the window is unfit.
        RunError: A test mass meets its cage, as in a run.
    """
    event = impact if isinstance(impact, Impact) else validate(Impact, dict(impact), "impact")
    with_impact = scenario.model_copy(update={"impacts": scenario.impacts or [event]})
    warn_of_idle(scenario, lambda: idle_with_files([with_impact]))
    before, after = in_unit("before", before, "s"), in_unit("after", after, "s")
    window = window_around(scenario, event.time, before, after)
    return window.template(window.response(from_settings([event])))
