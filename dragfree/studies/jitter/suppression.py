"""TDI X in the four cases of Heisenberg 2023, Fig. 8."""

import numpy as np

from dragfree.errors import InputError
from dragfree.scenario.keys import defaults_of
from dragfree.scenario.model import Scenario
from dragfree.scenario.roles import EVENTS
from dragfree.studies.datasets import dataset_of
from dragfree.studies.floor import floor_figure, floor_table
from dragfree.studies.framework import Context, Result, check_stages
from dragfree.tdi.bands import band_edges

Settings = Scenario
DEFAULTS = {"duration": 2e5, "output": {"diagnostics": []}}

_CAPTIONS = {
    "jitter": "Without the test-mass interferometer, the spacecraft's jitter lifts X above the dashed "
    "floor. With it, X should fall back onto the run that has no jitter at all.",
}
_STYLES = {
    "no_tmi": ("thrust noise on, TMI left out", "tab:blue", 1.2),
    "thrust_on": ("thrust noise on", "tab:orange", 4.0),
    "thrust_off": ("thrust noise off", "tab:green", 2.0),
    "no_dynamics": ("no spacecraft dynamics", "tab:red", 0.8),
}


def _cases(scenario: Scenario) -> dict[str, Scenario]:
    """Return the four cases, in an order that lets the second reuse the beat notes of the first."""
    thrust_on = scenario.switched(on=["thrust"]).replace({"tdi.use_tmi": True})
    events = defaults_of(*EVENTS, stage="dynamics").items()
    still = {key: value for key, value in events if not key.startswith("glitches.")}  # they need no flight
    return {
        "thrust_on": thrust_on,
        "no_tmi": thrust_on.replace({"tdi.use_tmi": False}),
        "thrust_off": thrust_on.switched(off=["thrust"]),
        "no_dynamics": thrust_on.replace(still | {"dynamics.solver": "none"}),
    }


def check(scenario: Scenario) -> None:
    if scenario.dynamics.solver == "none":
        raise InputError(
            "dynamics.solver: 'none' leaves no jitter to suppress; it is one of this study's cases"
        )
    check_stages(scenario)


def run(scenario: Scenario, context: Context) -> Result:
    spectra = {}
    for case, changed in _cases(scenario).items():
        with context.run(changed) as finished:
            spectra[case] = finished.spectra[["psd", "model_psd"]].sel(channel="X").load()
            arm = float(finished.orbits.light_travel_time.mean())
    dims, unit = ("case", "frequency"), "1/sqrt(Hz)"
    dataset = dataset_of(
        asd=(dims, np.sqrt([s.psd for s in spectra.values()]), unit, "TDI X, measured"),
        model_asd=(dims, np.sqrt([s.model_psd for s in spectra.values()]), unit, "TDI X, analytic"),
        floor=(
            "frequency",
            np.sqrt(spectra["no_dynamics"].model_psd.values),
            unit,
            "TDI X with no jitter, analytic",
        ),
        case=("case", list(spectra), "1", "case"),
        frequency=spectra["thrust_on"].frequency.variable,
    )
    table = floor_table(dataset, dict(zip(spectra, dataset.asd.values)), band_edges(arm))
    figure = floor_figure(dataset, _STYLES, "Spacecraft jitter in TDI", f"TDI X{scenario.tdi.generation}")
    return Result(dataset, {"jitter": figure}, [table], _CAPTIONS)
