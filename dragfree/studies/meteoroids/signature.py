"""One impact followed from the spacecraft's motion to TDI, with and without noise."""

import numpy as np
import xarray as xr
from scipy import fft
from scipy.signal import spectrogram

from dragfree.constellation import MOSAS, TELEMETRY_RATE
from dragfree.errors import InputError
from dragfree.events.echoes import ttl_echoes
from dragfree.events.impacts import from_settings
from dragfree.optics.beatnotes import ttl_of
from dragfree.scenario.fields import setting
from dragfree.scenario.model import Scenario
from dragfree.scenario.presets import PRESETS
from dragfree.signatures.snr import (
    HIGHEST_FREQUENCY,
    SNR_CHANNELS,
    matched_filter,
    optimal_snr,
    require_noise,
    template_snr,
)
from dragfree.signatures.templates import window_around
from dragfree.spacecraft.couplings import each_coupling
from dragfree.stages.memory import Memory
from dragfree.studies.datasets import dataset_of
from dragfree.studies.framework import Context, Result, check_stages, scenario_in
from dragfree.studies.meteoroids.signature_display import BAND, XYZ, display


class Settings(Scenario):
    """A scenario with one impact, and how long to follow it."""

    after: float = setting(300.0, "s of the response that are kept and filtered", ge=300, le=2e4)


DEFAULTS = PRESETS["meteoroid"]

_BEFORE = 50.0  # s
_ROOM = 300.0  # s of run on each side of the response, for the ends of the matched filter
_SEGMENT = 12.0  # s, of the spectrogram
_FOLLOWED = {
    "dynamics": (
        *("sc_attitude", "mosa_pointing", "tm_position"),
        *("thrust_force", "thrust_torque", "electrode_force"),
    ),
    "beatnotes": ("isi", "tmi"),
    "tdi": (*XYZ, "valid"),
}


def _scenario(settings: Settings) -> Scenario:
    return scenario_in(settings).replace({"output.diagnostics": ["states", "commands"]})


def check(settings: Settings) -> None:
    if len(settings.impacts) != 1:
        raise InputError(f"impacts: this study follows one impact, not {len(settings.impacts)}")
    time = settings.impacts[0].time
    if time < _ROOM:
        raise InputError(f"impacts[0].time: must be at least {_ROOM:g} s, to leave noise ahead of it")
    if settings.duration < time + settings.after + _ROOM:
        raise InputError(f"duration: must be at least {time + settings.after + _ROOM:g} s for this impact")
    scenario = _scenario(settings)
    check_stages(scenario, "tdi")
    require_noise(scenario)
    template_snr(scenario, _respond(scenario, settings.after)[1])


def _respond(scenario: Scenario, after: float) -> tuple[dict[str, Memory], xr.Dataset]:
    (impact,) = scenario.impacts
    window = window_around(scenario, impact.time, _BEFORE, after, diagnostics=True)
    stages = window.response(from_settings([impact]))
    return stages, window.template(stages)


def _low_pass(series: np.ndarray, band: float) -> np.ndarray:
    """Filter the last axis, with a gain that falls from 1 at three quarters of the band to 0."""
    size = 2 * series.shape[-1]
    gain = np.sin(np.pi / 2 * np.clip(4 * (1 - fft.rfftfreq(size, 1 / TELEMETRY_RATE) / band), 0, 1)) ** 2
    return fft.irfft(fft.rfft(series, size) * gain, size)[..., : size // 2]


def _each_alone(scenario: Scenario) -> dict[str, Scenario]:
    """Return, for each coupling, the instrument with that one alone, as every MOSA has it."""
    ttl = ttl_of(scenario, scenario.impacts[0].time)
    own = {mosa: each_coupling(scenario.of_mosa(mosa).couplings, ttl) for mosa in MOSAS}
    ideal = scenario.everywhere({"couplings": {}})
    return {
        name: ideal.replace({f"overrides.mosa{mosa}.couplings": own[mosa][name] for mosa in MOSAS})
        for name in own[MOSAS[0]]
    }


def _shares(scenario: Scenario, after: float) -> xr.Dataset:
    """Return what each coupling adds to an ideal instrument, measured against the whole scenario's noise."""
    ideal = scenario.everywhere({"couplings": {}})
    base = _respond(ideal, after)[1]
    cases = {"ideal instrument": base}
    for name, alone in _each_alone(scenario).items():
        coupled = _respond(alone, after)[1]
        cases[name] = coupled.assign({c: coupled[c] - base[c] for c in SNR_CHANNELS[:-1]})
    cases["all"] = _respond(scenario, after)[1]
    cases["ideal, TMI left out"] = _respond(ideal.replace({"tdi.use_tmi": False}), after)[1]
    series = np.array([[case[channel].values for channel in XYZ] for case in cases.values()])
    snr = [list(optimal_snr(scenario, case).values()) for case in cases.values()]
    peaks = np.abs(_low_pass(series, BAND)).max(axis=-1)
    return dataset_of(
        share=(("coupling", "michelson", "time"), series, "1", "TDI due to each coupling"),
        share_peak=(("coupling", "michelson"), peaks, "1", f"peak of the share below {BAND} Hz"),
        share_snr=(("coupling", "snr_channel"), snr, "1", "optimal SNR of the share alone"),
        coupling=("coupling", list(cases), "1", "coupling"),
    )


def _echoes(scenario: Scenario, stages: dict[str, Memory], template: xr.Dataset, after: float) -> xr.Dataset:
    without = _respond(scenario.everywhere({"couplings.ttl": 0.0, "couplings.ttl_drift": 0.0}), after)[1]
    predicted = ttl_echoes(
        template.time.values,
        stages["dynamics"].read("mosa_pointing"),
        ttl_of(scenario, scenario.impacts[0].time),
        template.light_travel_time.values,
        scenario.tdi.generation,
    )
    simulated = np.column_stack([template[c].values - without[c].values for c in XYZ])
    dims = ("time", "michelson")
    return dataset_of(
        echoes=(dims, simulated, "1", "TDI due to tilt-to-length, simulated"),
        echoes_analytic=(dims, predicted, "1", "that TDI in closed form, from the angles"),
    )


def _detection(scenario: Scenario, template: xr.Dataset, tdi: xr.Dataset, channel: str) -> xr.Dataset:
    """Return the matched filter and the spectrogram of the noisy run."""
    (impact,) = scenario.impacts
    first = round(float(template.time[0]) * TELEMETRY_RATE)
    output = matched_filter(scenario, template, tdi) if template.valid.all() else np.nan
    output = np.broadcast_to(output, (tdi.sizes["time"], len(SNR_CHANNELS)))
    size = int(_SEGMENT * TELEMETRY_RATE)
    frequency, middle, power = spectrogram(
        tdi[channel].values, TELEMETRY_RATE, "hann", size, size - 2, 2 * size, detrend=False
    )
    # The power in noise is exponentially distributed: its mean is its median over ln 2.
    excess = power / (np.median(power, axis=1, keepdims=True) / np.log(2))
    band = (frequency > 0) & (frequency <= HIGHEST_FREQUENCY)
    near = (middle >= template.time.values[0]) & (middle <= template.time.values[-1])
    shown = excess[band][:, near]
    optimal = list(template_snr(scenario, template).values())
    return dataset_of(
        snr=("snr_channel", optimal, "1", "optimal SNR"),
        recovered_snr=("snr_channel", output[first], "1", "filter output at the impact"),
        filter_output=(("lag", "snr_channel"), output, "1", "matched filter of the run"),
        spectrogram=(("frequency", "segment"), shown, "1", f"power in {channel} over the noise's"),
        snr_channel=("snr_channel", list(SNR_CHANNELS), "1", "channel; AET is their sum"),
        lag=("lag", tdi.time.values - first / TELEMETRY_RATE, "s", "template after the impact"),
        frequency=("frequency", frequency[band], "Hz", "frequency"),
        segment=("segment", middle[near] - impact.time, "s", "time since the impact"),
    )


def run(settings: Settings, context: Context) -> Result:
    scenario = _scenario(settings)
    (impact,) = scenario.impacts
    stages, template = _respond(scenario, settings.after)
    first = round(float(template.time[0]) * TELEMETRY_RATE)
    rows = slice(first, first + template.sizes["time"])
    followed = {}
    with context.run(scenario, "tdi") as noisy:
        tdi = noisy.tdi.load()
        for name, variables in _FOLLOWED.items():
            clean, measured = stages[name].dataset(), getattr(noisy, name).isel(time=rows)
            for key in variables:
                both = np.stack([clean[key].values, measured[key].values])
                followed[key] = xr.Variable(("case", *clean[key].dims), both, clean[key].attrs)
    filtered = _low_pass(np.stack([followed[channel] for channel in XYZ], axis=1), HIGHEST_FREQUENCY)
    dataset = dataset_of(
        **followed,
        **{n: stages["dynamics"].dataset()[n].variable for n in ("spacecraft", "mosa", "axis", "angle")},
        filtered=(("case", "michelson", "time"), filtered, "1", f"TDI below {HIGHEST_FREQUENCY:g} Hz"),
        case=("case", ["noise-free", "noisy"], "1", "the impact's own effect, or the whole run"),
        time=template.time.variable,
        michelson=("michelson", XYZ, "1", "TDI channel"),
        light_travel_time=template.light_travel_time.variable,
        link=template.link.variable,
    )
    dataset.update(_shares(scenario, settings.after))
    dataset.update(_echoes(scenario, stages, template, settings.after))
    dataset.update(_detection(scenario, template, tdi, XYZ[impact.spacecraft - 1]))
    return display(dataset, scenario)
