"""The options of LISA Instrument that an import cannot carry over, and what each of them means for TDI."""

from collections.abc import Iterator

import numpy as np

from dragfree.constellation import TELEMETRY_RATE
from dragfree.exchange.instrument_options import JITTERS, correlation_settings, metadata_of
from dragfree.optics.measurement_file import LASER_KNEES, RELAXES, MeasurementFile
from dragfree.scenario.model import Scenario
from dragfree.tdi.welch import HIGHEST_FREQUENCY

_LASER_NOISE = "laser noise may stay in TDI beyond the model spectrum"
_FLATTER = "its noise flattens below that frequency, and the model spectrum does not"
_NOT_NOISE = "is in the data, and not in the scenario or the model spectrum"
#: Options for which the model assumes LISA Instrument's default or better, with what a worse value does.
_AT_LEAST = {
    "physics_upsampling": (4, "its noises fall below the model spectrum towards 1 Hz"),
    "interpolation_order": (31, _LASER_NOISE),
    "clockinv_maxiter": (4, _LASER_NOISE),  # as in our export; its default is 5
}
_AT_MOST = {
    "clockinv_tolerance": (1e-10, _LASER_NOISE),
    "noises_f_min_hz": (5e-5, _FLATTER),
    "clock_f_min_hz": (1e-5, _FLATTER),
}
#: Options that are off by default.
_UNSET = {
    "tdir_modulations": "each tone is in the beat notes, and not in the model spectrum",
    "gw_file": f"its signal {_NOT_NOISE}",
    "glitch_file": f"each glitch {_NOT_NOISE}",
    "orbit_resample_dt": "we interpolate the orbits by our own splines",
}
_DROOP, _LEAK = 0.01, 1e-8  # of a filter's gain, within the band and at the frequencies that fold into it


def _filter_is_unfit(file: MeasurementFile) -> bool:
    try:
        taps = np.array(file.metadata.get("aafilter_coeffs") or [1.0], float).ravel()
    except (TypeError, ValueError):
        return True
    size = max(4 * len(taps), 4096)
    frequency = np.fft.rfftfreq(size) * file.number("physics_fs")
    gain = abs(np.fft.rfft(taps, size))
    in_band = gain[frequency <= HIGHEST_FREQUENCY]
    folded = gain[frequency >= TELEMETRY_RATE - HIGHEST_FREQUENCY]
    return not ((abs(in_band - 1) < _DROOP).all() and (folded < _LEAK).all())


def _tilts(file: MeasurementFile) -> Iterator[str]:
    couplings = [
        name
        for name, values in file.metadata.items()
        if name.startswith("ttl_") and (any(values.values()) if isinstance(values, dict) else values)
    ]
    jitters = [
        f"{name}_asds"
        for members, names in JITTERS.items()
        for name in names
        if any(file.each(f"{name}_asds", members))
    ]
    if couplings and jitters:
        yield (
            f"has angular jitter ({', '.join(jitters)}, with their fknees and mosa_angles) and "
            f"tilt-to-length coupling ({', '.join(couplings):.200}). That noise stays in TDI, and is not in "
            "the model spectrum"
        )


def left_out(file: MeasurementFile, scenario: Scenario) -> Iterator[str]:
    """Yield a warning for each option that acts on the file's data, and that ``scenario`` does not hold."""
    metadata = file.metadata
    if file.lock() is None:
        yield (
            f"its lock is none of six, three and N1 to N6, and is taken as {scenario.lasers.lock}. The model "
            "spectrum of the etas and of clock noise is then wrong, and a slow drift may stay in TDI"
        )
    for name, known in (("laser_shape", LASER_KNEES), ("testmass_shape", RELAXES)):
        if (shape := str(metadata.get(name))) not in known:
            yield f"its {name} {shape[:60]!r} is unknown, so the model spectrum has our own shape"
    for sign, limits in ((-1, _AT_LEAST), (1, _AT_MOST)):
        for name, (limit, effect) in limits.items():
            if sign * file.number(name) > sign * limit:
                yield f"has {name} = {file.number(name):g}, so {effect}"
    for name, effect in _UNSET.items():
        if metadata.get(name) not in (None, "None"):
            yield f"has {name} = {metadata[name]!s:.200}; {effect}"
    if not file.has_our_filter() and _filter_is_unfit(file):
        yield "its aafilter droops below 1 Hz or lets noise fold into the band, unlike the model spectrum"
    if not correlation_settings(file):
        yield (
            "its telemetry_downsampling or moc_time_correlation_asds is beyond what a scenario can hold; "
            "the time correlations are used all the same"
        )
    if not scenario.tdi.use_tmi and any(file.each("mosa_jitter_x_asds")):
        yield "with tdi.use_tmi = false its mosa_jitter_x_asds stays in TDI, and is not in the model spectrum"
    yield from _tilts(file)
    if unknown := sorted(metadata.keys() - metadata_of(scenario, 0.0, 1, np.zeros(1)).keys()):
        yield f"has options that are unknown to us, and ignored: {', '.join(unknown):.300}"
