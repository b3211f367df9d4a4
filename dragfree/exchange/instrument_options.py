"""LISA Instrument's metadata beside our keys: from a scenario for the export, and to one for the import."""

import math
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dragfree.constellation import CENTRAL_FREQUENCY, LONGEST_ARM, MOSAS, SPACECRAFT, TELEMETRY_RATE
from dragfree.errors import InputError
from dragfree.noise.sources import INSTRUMENT_SOURCES, LEVELS
from dragfree.numerics.filters import anti_alias_taps
from dragfree.numerics.interpolation import ORDER
from dragfree.optics.beatnotes import OPTICAL_RATE, ttl_of
from dragfree.optics.locking import lock_kinds
from dragfree.optics.measurement_file import THEIR_NAMES, MeasurementFile
from dragfree.scenario.chain import Clocks
from dragfree.scenario.model import Scenario
from dragfree.scenario.noise import Noise
from dragfree.spacecraft.noise_tables import mosa_noises
from dragfree.stages.margins import clock_lead

#: Its name for each of our lists of six values, and of three.
_SIX = {
    "lasers.modulation": "modulation_freqs",
    "lasers.cavity_offsets": "offset_freqs",
    "ranging.bias": "ranging_biases",
    **{f"electronics.{ours}": f"electro_delays_{theirs}s" for ours, theirs in THEIR_NAMES.items()},
}
_THREE = {
    "clocks.offset": "clock_offsets",
    "clocks.drift": "clock_freqoffsets",
    "clocks.linear": "clock_freqlindrifts",
    "clocks.quadratic": "clock_freqquaddrifts",
}
#: Its names for our knees. Those of the levels stand in their declarations.
_KNEES = {
    "readout_knee": "oms_fknees",
    "test_mass_knee": "testmass_fknees",
    "test_mass_upturn": "testmass_fbreak",
}
#: The prefix of an override for each kind of owner, and their labels.
_OWNERS: dict[str, tuple[str, tuple[str | int, ...]]] = {
    "mosa": ("mosa", MOSAS),
    "spacecraft": ("sc", SPACECRAFT),
}
JITTERS: dict[tuple[str | int, ...], tuple[str, ...]] = {
    SPACECRAFT: ("sc_jitter_phi", "sc_jitter_eta", "sc_jitter_theta"),
    MOSAS: ("mosa_jitter_phi", "mosa_jitter_eta"),
}


def _by(members: tuple[int | str, ...], values: ArrayLike) -> dict[str, float]:
    return dict(zip(map(str, members), np.broadcast_to(values, len(members)).tolist()))


def _level(noise: Noise, key: str, mosa: int) -> float:
    """Return the level that is in one MOSA's data. A shared readout counts twice, as its beam returns."""
    if key == "tmi" and noise.shared_readout:
        return 2 * _level(noise, "ifo", 0)
    return float(np.resize(getattr(noise, key), 6)[mosa]) * (LEVELS[key].source in noise.sources)


def _levels(scenario: Scenario) -> dict[str, object]:
    """Return the noise levels. They are zero for a source that is off, and for the closed loop's jitters."""
    mosas, per_root_hertz = mosa_noises(scenario), math.sqrt(2 * scenario.clocks.correlation_interval)
    values = {name: _by(MOSAS, [getattr(noise, key) for noise in mosas]) for key, name in _KNEES.items()}
    for key, level in LEVELS.items():
        if level.instrument:
            members = _OWNERS[level.owner][1]  # the first three MOSAs are on the three spacecraft
            each = [_level(noise, key, i) for i, noise in enumerate(mosas[: len(members)])]
            values[level.instrument] = _by(members, np.array(each) * (1 if level.shape else per_root_hertz))
    return {
        **values,
        **{
            f"{n}_{kind}": _by(members, 0.0)
            for members, names in JITTERS.items()
            for n in names
            for kind in ("asds", "fknees")
        },
        "backlink_fknees": values["oms_fknees"],
        "mosa_jitter_x_asds": _by(MOSAS, 0.0),
        "testmass_frelax": _by(MOSAS, 0.0),
        "testmass_shape": "original",
        "laser_shape": "white",
        "noises_f_min_hz": 5e-5,
        "clock_f_min_hz": 1e-5,
    }


def metadata_of(scenario: Scenario, t0: float, size: int, correlations: np.ndarray) -> dict[str, Any]:
    """Return all the fields that its reader asks for. ``correlations`` are their times in the run."""
    lasers, ttl, step = scenario.lasers, ttl_of(scenario), scenario.clocks.correlation_interval
    factor, files = OPTICAL_RATE // TELEMETRY_RATE, scenario.orbits.files
    is_fixed = lasers.plan != "solved" and not lasers.plan_file
    return {
        **{"t0": t0, "dt": 1 / TELEMETRY_RATE, "fs": float(TELEMETRY_RATE), "size": size},
        **{"duration": size / TELEMETRY_RATE, "seed": scenario.seed, "central_freq": CENTRAL_FREQUENCY},
        **{"physics_dt": 1 / OPTICAL_RATE, "physics_fs": float(OPTICAL_RATE)},
        **{"physics_size": size * factor, "physics_upsampling": factor},
        **{"telemetry_dt": step, "telemetry_fs": 1 / step, "telemetry_t0": t0 + correlations[0]},
        **{"telemetry_size": len(correlations), "telemetry_downsampling": round(step * TELEMETRY_RATE)},
        "initial_telemetry_size": int(np.sum(correlations < 0)),
        **{"aafilter_coeffs": anti_alias_taps(OPTICAL_RATE).tolist(), "aafilter_group_delay": 0.0},
        **{"interpolation_order": ORDER, "clockinv_tolerance": 0.0, "clockinv_maxiter": 4},
        **{
            "delay_isc_min": 0.0,
            "delay_isc_max": LONGEST_ARM,
            "delay_clock_max": float(clock_lead(scenario)),
        },
        **{name: _by(MOSAS, attrgetter(key)(scenario)) for key, name in _SIX.items()},
        **{name: _by(SPACECRAFT, attrgetter(key)(scenario)) for key, name in _THREE.items()},
        **{
            "lock": lock_kinds(lasers.lock),
            "lock_config": lasers.lock,
            "fplan_file": lasers.plan_file or None,
        },
        "fplan": _by(MOSAS, lasers.beat_offsets) if is_fixed else dict.fromkeys(MOSAS),
        "prn_ambiguity": scenario.ranging.ambiguity or None,
        "mosa_angles": _by(MOSAS, [30.0] * 3 + [-30.0] * 3),
        **{
            f"ttl_coeffs_{end}_{angle}s": _by(MOSAS, ttl[:, i, j])
            for i, end in enumerate(("local", "distant"))
            for j, angle in enumerate(("eta", "phi"))
        },
        **{"orbit_file": files[0] if len(files) == 1 else None, "orbit_t0": t0 - scenario.start},
        "orbit_dataset": "tps/ppr" if scenario.clocks.proper_time else "tcb/ltt",
        "gw_file": next(iter(scenario.gravitational_waves.files), None),
        "gw_group": "tcb" if scenario.gravitational_waves.file else None,
        **{"glitch_file": scenario.glitches.file or None, "tdir_modulations": "None"},
        **dict.fromkeys(("orbit_resample_dt", "ttl_file")),
        **_levels(scenario),
    }


def _by_part(key: str, owner: str, values: list[float]) -> dict[str, float]:
    """Return the first MOSA's or spacecraft's value of a noise, and an override for each unlike it."""
    part, members = _OWNERS[owner]
    others = {f"overrides.{part}{m}.noise.{key}": v for m, v in zip(members, values) if v != values[0]}
    return {f"noise.{key}": values[0], **others}


def _noise_settings(file: MeasurementFile) -> dict[str, object]:
    """Return the file's noise levels, for the model spectrum."""
    changes: dict[str, object] = {"noise.sources": [*INSTRUMENT_SOURCES]}
    keys = [
        (key, level.instrument, level.owner)
        for key, level in LEVELS.items()
        if level.instrument and level.shape
    ]
    for key, name, owner in keys + [(key, name, "mosa") for key, name in _KNEES.items()]:
        values = file.each(name, _OWNERS[owner][1])
        is_listed = isinstance(Noise.model_fields[key].default, list)  # it has an entry for each MOSA
        changes |= {f"noise.{key}": values} if is_listed else _by_part(key, owner, values)
    return changes


def correlation_settings(file: MeasurementFile) -> dict[str, float]:
    """Return the interval and noise of the time correlations, or nothing if a scenario cannot hold them."""
    interval = file.number("telemetry_dt")
    deviations = [asd / math.sqrt(2 * interval) for asd in file.each("moc_time_correlation_asds", SPACECRAFT)]
    try:
        Clocks().replace({"correlation_interval": interval})
        for deviation in deviations:
            Noise().replace({"time_correlation": deviation})
    except InputError:
        return {}
    noise = _by_part("time_correlation", "spacecraft", deviations)
    return {"clocks.correlation_interval": interval, **noise}


def settings_of(file: MeasurementFile) -> dict[str, object]:
    """Return the keys of a scenario that describe a file's instrument, but for its orbits."""
    metadata, (time, ahead) = file.metadata, file.correlations()
    changes = {
        "duration": file.size / TELEMETRY_RATE,
        **{key: file.each(name) for key, name in _SIX.items()},
        **{key: file.each(name, SPACECRAFT) for key, name in _THREE.items()},
        # The correlations also hold what proper time has lost since the first epoch of the orbits.
        "clocks.offset": [round(float(np.interp(0, time, each)), 3) for each in ahead.T],
        "clocks.proper_time": metadata.get("orbit_dataset") == "tps/ppr",
        "ranging.ambiguity": file.number("prn_ambiguity") if metadata.get("prn_ambiguity") else 0.0,
        "lasers.lock": file.lock() or "six",
        **_noise_settings(file),
        **correlation_settings(file),
        **{f"measurements.{key}": value for key, value in file.noise_shapes().items()},
    }
    if isinstance(plan := metadata.get("fplan"), dict) and None not in plan.values():
        changes["lasers.beat_offsets"] = file.each("fplan")
    return changes
