"""TDI X in the four cases of Heisenberg 2023, Fig. 8."""

import numpy as np

from dragfree.errors import InputError
from dragfree.scenario.keys import defaults_of
from dragfree.scenario.model import Scenario
from dragfree.scenario.roles import EVENTS
from dragfree.studies.datasets import dataset_of
from dragfree.studies.floor import floor_table
from dragfree.studies.framework import Context, Result, check_stages
from dragfree.studies.jitter.suppression_figures import CAPTIONS, jitter_figure
from dragfree.tdi.bands import band_edges

Settings = Scenario
DEFAULTS = {"duration": 2e5, "output": {"diagnostics": []}}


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
    return Result(dataset, {"jitter": jitter_figure(dataset, scenario.tdi.generation)}, [table], CAPTIONS)
