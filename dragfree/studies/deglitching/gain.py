"""The spectrum and a binary's measurement with glitches, after deglitching, and with no events at all."""

from functools import reduce

import numpy as np
import xarray as xr
from scipy.constants import day

from dragfree.errors import InputError
from dragfree.ground.assumptions import scaled
from dragfree.ground.glitches.catalogue import KINDS
from dragfree.ground.glitches.cleaning import deglitch
from dragfree.scenario.fields import setting
from dragfree.scenario.keys import defaults_of
from dragfree.scenario.model import Scenario
from dragfree.scenario.presets import PRESETS
from dragfree.scenario.roles import Role
from dragfree.stages import STAGES
from dragfree.studies.datasets import Entry, dataset_of
from dragfree.studies.deglitching.binary import Measured, measure, tdi_template
from dragfree.studies.deglitching.gain_display import display
from dragfree.studies.framework import Context, Result, check_stages, scenario_in
from dragfree.tdi.decimation import PASSBAND
from dragfree.waves.binary import Binary


class Settings(Scenario):
    """A scenario, a binary that is added to it, and how wrong the ground is."""

    mass_error: float = setting(0.03, "of the spacecraft's mass, as the ground believes it", ge=-0.5, le=0.5)
    coupling_error: float = setting(
        0.1, "of stiffness, cross-talk and tilt-to-length, likewise", ge=-0.5, le=0.5
    )
    binary: Binary = Binary()


#: No impact is stronger than the strongest that Pathfinder saw, so the links hold. The ground needs the
#: readings and commands to find them, and TDI below 0.1 Hz.
DEFAULTS = {
    **PRESETS["mission"],
    "duration": 30 * day,
    "meteoroids": {"population": "pathfinder", "largest_mass": 1.15e-8},
    "glitches": {"population": "pathfinder"},
    "output": {"rate": 0.25, "diagnostics": ["readings", "commands"], "keep": ["dynamics", "tdi"]},
}
CASES = ("before", "after", "no_events")
_FEWEST_CYCLES = 30
_CHANNELS = ["A", "E", "T"]


def _scenarios(settings: Settings) -> tuple[Scenario, Scenario]:
    """Return the scenario with events, and the one without."""
    scenario = scenario_in(settings)
    calm = defaults_of(Role.EVENT, stage="dynamics") | {"output.diagnostics": []}
    del calm["disturbances"]  # which are steady, and no glitches
    return (
        scenario.replace(
            {"output.keep": [n for n in STAGES if n in ("dynamics", "tdi", *settings.output.keep)]}
        ),
        scenario.replace(calm | {"output.keep": ["tdi", "spectra"]}),
    )


def _assumed(settings: Settings, scenario: Scenario) -> dict[str, object]:
    """Return the keys that the ground has wrong, on every spacecraft and MOSA."""
    couplings = (f"couplings.{name}" for name in ("stiffness", "crosstalk", "ifo_crosstalk", "ttl"))
    errors = {"spacecraft.mass": settings.mass_error, **dict.fromkeys(couplings, settings.coupling_error)}
    believed = reduce(lambda each, key: scaled(each, key, 1 + errors[key]), errors, scenario).model_dump()
    places = {"": believed} | {f"overrides.{part}.": own for part, own in believed["overrides"].items()}
    return {
        f"{prefix}{section}.{name}": own[section][name]
        for prefix, own in places.items()
        for section, name in (key.split(".") for key in errors)
        if name in own.get(section, {})
    }


def check(settings: Settings) -> None:
    frequency = settings.binary.frequency
    for kind in settings.gravitational_waves.kinds:
        raise InputError(f"gravitational_waves.{kind}: must be empty; the study adds a binary")
    if not settings.tdi.use_tmi:
        raise InputError("tdi.use_tmi: must be true, to take glitches out")
    if frequency > 0.8 * PASSBAND * settings.output.rate:
        raise InputError("output.rate: is too low for binary.frequency")
    if settings.duration < (least := _FEWEST_CYCLES / frequency):
        raise InputError(f"duration: must be at least {least:g} s, for {_FEWEST_CYCLES} cycles of the binary")
    scenario = _scenarios(settings)[0]
    check_stages(scenario)
    _assumed(settings, scenario)


def _measured(series: xr.Dataset, template: np.ndarray, frequency: float) -> Measured:
    time, data = series.time.values, np.array([series.A.values, series.E.values])
    return measure(data, series.valid.values, template, frequency * (time[-1] - time[0]))


def _events(flown: xr.Dataset, found: xr.Dataset) -> dict[str, Entry]:
    counts = [flown.sizes["impact"], flown.sizes.get("glitch", 0), 0]
    return {
        "kind": ("kind", list(KINDS), "1", "kind of event"),
        "flown": ("kind", counts, "1", "impacts and shapelets that were flown, however faint"),
        "event": ("event", found.glitch.values, "1", "event that was found, in order of time"),
        **{
            f"event_{n}": ("event", found[n].values, found[n].units, found[n].long_name)
            for n in ("time", "kind", "snr")
        },
    }


def run(settings: Settings, context: Context) -> Result:
    binary, generation = settings.binary, settings.tdi.generation
    waves = {"gravitational_waves.binaries": [binary.listed()]}
    eventful, calm = (scenario.replace(waves) for scenario in _scenarios(settings))
    template = tdi_template(binary, calm)

    with context.run(eventful, name="events", lean=True) as flown:
        folder = flown.folder
    with deglitch(folder, assume=_assumed(settings, eventful), **context.executor.options) as cleaned:
        fits = [_measured(series, template, binary.frequency) for series in (cleaned.tdi, cleaned.deglitched)]
        psd = [cleaned.deglitched[name].sel(channel=_CHANNELS).values for name in ("psd_before", "psd")]
        events = _events(cleaned.dynamics, cleaned.glitches)
    with context.run(calm, name="calm", lean=True) as quiet:
        fits.append(_measured(quiet.tdi, template, binary.frequency))
        spectra = quiet.spectra[["psd", "model_psd"]].sel(channel=_CHANNELS).load()

    ratio, error = map(np.array, zip(*fits))
    dims = ("case", "frequency", "channel")
    dataset = dataset_of(
        case=("case", list(CASES), "1", "before and after deglitching, and with no events"),
        frequency=spectra.frequency.variable,
        channel=spectra.channel.variable,
        psd=(dims, [*psd, spectra.psd.values], "1/Hz", "PSD of fractional frequency"),
        model_psd=spectra.model_psd.variable,
        amplitude=("case", abs(ratio) - 1, "1", "the binary's amplitude over the true, less 1"),
        phase=("case", np.angle(ratio), "rad", "its phase less the true one"),
        error=("case", error, "1", "standard deviation of both, from the frequencies nearby"),
        **events,
    )
    return display(dataset, generation, binary.frequency)
