"""TDI X in the four cases of Heisenberg 2023, Fig. 8."""

from typing import Any

import numpy as np
import xarray as xr

from dragfree.errors import InputError
from dragfree.reading.variables import described
from dragfree.scenario.idle import idle_settings
from dragfree.scenario.keys import defaults_of
from dragfree.scenario.model import Scenario
from dragfree.scenario.roles import EVENTS
from dragfree.stages import stage, stages_until
from dragfree.studies.framework import Context, Result
from dragfree.studies.jitter.suppression_figures import CAPTIONS, jitter_figure
from dragfree.studies.jitter.suppression_tables import floor_table
from dragfree.tdi.bands import band_edges

Settings = Scenario
DEFAULTS: dict[str, Any] = {"duration": 2e5, "output": {"diagnostics": []}}


def _cases(scenario: Scenario) -> dict[str, Scenario]:
    """In an order that lets the second reuse the beat notes of the first."""
    thrust_on = scenario.switched(on=["thrust"]).replace({"tdi.use_tmi": True})
    unflown = scenario.dynamics.model_copy(update={"solver": "none"})
    idle = idle_settings([thrust_on.model_copy(update={"dynamics": unflown})])
    still = {key: value for key, value in defaults_of(*EVENTS).items() if key in idle}  # they need a flight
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
    for name in stages_until("spectra"):
        stage(name).layout(scenario)


def run(scenario: Scenario, context: Context) -> Result:
    spectra = {}
    for case, changed in _cases(scenario).items():
        with context.run(changed) as finished:
            spectra[case] = finished.spectra[["psd", "model_psd"]].sel(channel="X").load()
            arm = float(finished.orbits.light_travel_time.mean())
    dims = ("case", "frequency")
    dataset = xr.Dataset(
        {
            "asd": described(
                dims, np.sqrt([s.psd for s in spectra.values()]), "1/sqrt(Hz)", "TDI X, measured"
            ),
            "model_asd": described(
                dims, np.sqrt([s.model_psd for s in spectra.values()]), "1/sqrt(Hz)", "TDI X, analytic"
            ),
            "floor": described(
                "frequency",
                np.sqrt(spectra["no_dynamics"].model_psd.values),
                "1/sqrt(Hz)",
                "TDI X with no jitter, analytic",
            ),
        },
        {
            "case": described("case", list(spectra), "1", "case"),
            "frequency": spectra["thrust_on"].frequency.variable,
        },
    )
    return Result(
        dataset,
        {"jitter": jitter_figure(dataset, scenario.tdi.generation)},
        [floor_table(dataset, band_edges(arm))],
        CAPTIONS,
    )
