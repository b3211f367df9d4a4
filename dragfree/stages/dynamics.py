"""The three spacecraft in closed loop."""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from dragfree.control.checks import check_loops
from dragfree.control.law_files import law_files
from dragfree.control.loops import has_refused_law
from dragfree.control.recovery.checks import check_recovery
from dragfree.noise.sources import LOOP_LEVELS, LOOP_SOURCES
from dragfree.scenario.keys import files_read_by, read_by
from dragfree.scenario.laws import without_paths
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.couplings import tmi_crosstalk
from dragfree.spacecraft.curves import check_curves, signal_files
from dragfree.spacecraft.layouts import thruster_files
from dragfree.spacecraft.noise_tables import (
    all_tables,
    as_white,
    has_misread_table,
    table_files,
    tabulated_entries,
)
from dragfree.spacecraft.noise_trends import all_trends, trend_entries, trend_files
from dragfree.stages import joins, restarts
from dragfree.stages.channels import chosen_channels
from dragfree.stages.drawn import drawn_variables
from dragfree.stages.events import event_variables, has_misread_catalogue
from dragfree.stages.frames import side_of
from dragfree.stages.layout import (
    Inputs,
    Layout,
    Piece,
    Span,
    telemetry_clock,
)
from dragfree.stages.margins import dynamics_margins
from dragfree.stages.parts import check_each, with_overrides
from dragfree.stages.thrusters import layout_settings, propellant, thruster_coordinate

INPUTS = ("orbits", "frames")
#: By these the stage is ``Flown``.
restart_samples = restarts.restart_samples
fly_ahead, fly_on, finished = joins.fly_ahead, joins.fly_on, joins.finished
#: At their defaults, noise alone keeps the attitude far within the range of the DWS.
_JITTER_SETTINGS = attrgetter(
    "noise.thrust", "noise.dws", "control.attitude", "hardware.dws_range", "spacecraft.inertia"
)


def _settings(scenario: Scenario) -> dict[str, object]:
    kept = read_by(scenario, "dynamics", "duration", "spacecraft.side", "dynamics.earth_tide")
    sources = [source for source in kept["noise"].pop("sources") if source in LOOP_SOURCES]
    del kept["noise"]["table_columns"], kept["noise"]["trend_columns"]  # they count with their tables
    if scenario.dynamics.restart_every == "auto":
        del kept["dynamics"]["restart_every"]
    if not scenario.noise.actuation_gain:
        del kept["noise"]["actuation_gain"]
    tables = tabulated_entries(scenario.noise, LOOP_LEVELS) | trend_entries(scenario.noise, LOOP_LEVELS)
    for entry, signal in zip(kept["guidance"], scenario.guidance):
        entry["feedforward"] = signal.is_fed_forward
    for entry in (*kept["guidance"], *kept["disturbances"]):
        entry["file"] = bool(entry["file"])  # it is the contents that count
    if scenario.control.laws:
        kept["control"]["laws"] = without_paths(scenario.control.laws)
    return layout_settings(scenario, kept) | {"sources": sources, **tables}


def settings(scenario: Scenario) -> dict[str, object]:
    margins = {"margins": dynamics_margins(scenario)} if scenario.has_chain else {}
    return with_overrides(_settings, scenario) | margins | {"variables": sorted(chosen_channels(scenario))}


def revision(scenario: Scenario) -> int:
    """Return 3 where earlier revisions did not record the poses, which the TMI's cross-talk needs.

    They also took the proper times of a glitch file for barycentric time, and misread some tables.
    """
    lacked_poses = "states" not in scenario.output.diagnostics and tmi_crosstalk(scenario).any()
    misread = has_misread_catalogue(scenario) or has_misread_table(scenario, LOOP_LEVELS)
    return 3 if lacked_poses or scenario.glitches.file or misread or has_refused_law(scenario) else 1


def may_be_wrong_in_first_release(scenario: Scenario) -> bool:
    """Return whether anything could have broken a link, after which release 0.1 flew on wrongly.

    With no strategy the link came back with no scan, and ``fast`` left strayed test masses alone.
    """
    couplings, meteoroids, strategy = scenario.couplings, scenario.meteoroids, scenario.recovery.strategy
    coupled = any(map(np.any, (couplings.stiffness, couplings.self_gravity, couplings.crosstalk)))
    if scenario.dynamics.solver == "none" or not scenario.dynamics.limits:
        return False
    if not (strategy == "none" or (strategy == "fast" and coupled)):
        return False
    has_impacts = scenario.impacts or meteoroids.catalogue or meteoroids.population != "none"
    has_other_jitter = _JITTER_SETTINGS(scenario) != _JITTER_SETTINGS(Scenario())
    return bool(has_impacts or scenario.guidance or scenario.disturbances or has_other_jitter)


def files(scenario: Scenario) -> list[str]:
    """Return the files in the order in which stored runs list them."""
    named = files_read_by(scenario, "dynamics")
    named["hardware"] = thruster_files(scenario)
    first = named.pop("meteoroids", []) + table_files(scenario, LOOP_LEVELS) + law_files(scenario)
    return sum(named.values(), first) + signal_files(scenario) + trend_files(scenario, LOOP_LEVELS)


def _check(spacecraft: Scenario) -> None:
    check_loops(spacecraft, side_of(spacecraft) if spacecraft.guidance else 0)
    for mosa in spacecraft.mosas:
        check_recovery(mosa.model_copy(update={"noise": as_white(mosa.noise)}))


def layout(scenario: Scenario) -> Layout:
    all_tables(scenario, LOOP_LEVELS)
    all_trends(scenario, LOOP_LEVELS)
    check_curves(scenario)
    check_each(_check, scenario)
    channels = {name: channel.variable for name, channel in chosen_channels(scenario).items()}
    variables = (
        thruster_coordinate(scenario) | channels | event_variables(scenario) | drawn_variables(scenario)
    )
    clock = telemetry_clock(scenario.duration, *dynamics_margins(scenario))
    return Layout(variables | restarts.join_variables(scenario, clock), clock, propellant(scenario))


def compute(scenario: Scenario, inputs: Inputs, span: Span) -> Iterator[Piece]:
    """Fly a span in one go. A run in chunks calls ``fly_on`` and ``finished``, and hands the state on."""
    for part, leg in joins.legs_through(scenario, inputs, span, None):
        yield from finished(scenario, inputs, part, leg)
