"""Named scenarios, as their differences from the defaults, and the published impacts."""

import math
import os
import re
from functools import reduce
from typing import Any

from dragfree.errors import InputError, suggest
from dragfree.noise.sources import DEFAULT_SOURCES, INSTRUMENT_SOURCES
from dragfree.scenario.restarts import USUAL_INTERVAL

#: Virdis et al. 2021, Fig. 3a.
WEAK_IMPACT = {"momentum": [9e-5, 4e-5, 1.9e-4], "angular_momentum": [-4e-4, -7e-5, 2.2e-4]}
#: Novara et al. 2023, Sec. 4.2. Virdis et al. print the opposite sign for the second angular component.
STRONGEST_IMPACT = {"momentum": [-2.5e-3, -9e-4, 1.49e-2], "angular_momentum": [-4e-3, 1.99e-2, 6e-4]}
# m/rad; the defaults of LISA Instrument 2.3, rounded. Equal coefficients would cancel yaw in TDI.
_TTL = [
    [-1.67e-3, 2.01e-3, -1.08e-3, 1.62e-3],
    [1.46e-3, 0.21e-3, 0.52e-3, 0.15e-3],
    [-1.04e-3, -1.82e-3, -0.06e-3, -1.84e-3],
    [0.16e-3, -0.29e-3, 1.96e-3, -2.09e-3],
    [1.21e-3, -1.99e-3, 0.90e-3, 1.30e-3],
    [-0.92e-3, 0.94e-3, 1.91e-3, -0.84e-3],
]
# Assumed: the interferometer's cross-talk is that of a test mass whose face is 50 urad off its beam. For
# scale, Pathfinder's lateral coupling moved by 3e-5 per kelvin (Armano et al. 2024, arXiv:2407.05852).
_COUPLINGS = {"stiffness": 1.0, "ttl": _TTL, "crosstalk": 1e-3, "ifo_crosstalk": 5e-5, "self_gravity": 0.5}
# Taiji and TianQin publish one displacement noise for a whole link, which the ISI carries here.
_ONE_READOUT = {"tmi": 0.0, "rfi": 0.0, "backlink": 0.0}

PRESETS: dict[str, dict[str, Any]] = {
    "science": {},
    "mission": {
        "couplings": _COUPLINGS,
        # Assumed for cold gas: a response of 0.3 s with the lag, and steps of 0.1 uN.
        "hardware": {"thruster_delay": 0.2, "thrust_step": 1e-7},
        "control": {"attitude": 0.12, "drag_free": 0.12},
        # Calibrated, as is that crossover: the torque noise gives a broad jitter, which peaks a little
        # above the 5 nrad/sqrt(Hz) of Paczkowski 2022, and holds that level only from 10 to 70 mHz. No real
        # thruster gives these six: the torques imply 0.3 uN/sqrt(Hz) for each, the forces 0.07 to 0.24.
        "noise": {"thrust": [2.2e-7, 1.3e-7, 3.6e-7, 8.8e-7, 8.8e-7, 1.1e-6]},
    },
    # The defaults of LISA Instrument 2.3.
    "end-to-end": {
        "noise": {"sources": [*dict.fromkeys(DEFAULT_SOURCES + INSTRUMENT_SOURCES)]},
        "lasers": {"lock": "N1-12", "plan": "fixed"},
        "clocks": {
            "drift": [5e-8, 6.25e-7, -3.75e-7],
            "linear": [1.6e-15, 2e-14, -1.2e-14],
            "quadratic": [9e-24, 6.75e-23, -1.125e-22],
            "proper_time": True,
        },
    },
    "meteoroid": {
        "duration": 2e4,
        "couplings": _COUPLINGS,
        "impacts": [{"time": 2000.0, "spacecraft": 1, **WEAK_IMPACT}],
    },
    "recovery": {
        "duration": 2e4,
        "dynamics": {"rate": 100},
        "impacts": [{"time": 2000.0, "spacecraft": 1, **STRONGEST_IMPACT}],
        "recovery": {"strategy": 2},
    },
    # Arms and noises as in GWSpace. Whatever these two leave as it is for LISA is assumed.
    "taiji": {
        "orbits": {"model": "taiji", "arm_length": 3e9},
        "noise": {"isi": 8e-12, **_ONE_READOUT, "test_mass": 3e-15},
        "spacecraft": {"test_mass": 1.93},
    },
    "tianqin": {
        "start": 57 * 86400.0,  # the first day of an observing window of three months
        "orbits": {"model": "tianqin", "arm_length": math.sqrt(3) * 1e8},
        "dynamics": {"earth_tide": True},
        # Calibrated: at LISA's 1 mHz, the Coriolis force of the suspended motion would lift X by 11%.
        "control": {"suspension": 5e-4},
        "noise": {
            **{"isi": 1e-12, **_ONE_READOUT, "readout_knee": 0.0},
            **{"test_mass": 1e-15, "test_mass_knee": 0.0, "test_mass_upturn": 0.0, "test_mass_flicker": 1e-4},
        },
        "spacecraft": {"test_mass": 2.45, "test_mass_side": 0.05},
    },
}
# The measurement chain is left out, since it adds little to TDI and much to the time of a year.
PRESETS["challenge"] = {
    **PRESETS["mission"],
    "duration": 31557600.0,
    "dynamics": {"restart_every": USUAL_INTERVAL},
    "gravitational_waves": {
        "galaxy": 1.0,
        "foreground": 1.0,
        "verification_binaries": True,
        "merger_rate": 20.0,
    },
    # The strategy survives a milligram on a corner of the hull. One year in sixteen would have a heavier one.
    "meteoroids": {"population": "grun", "largest_mass": 1e-6},
    "recovery": {"strategy": "fast"},
    "glitches": {"population": "pathfinder"},
    # Seven hours in a fortnight, much as in the data challenge Spritz, and an hour in ten days (assumed).
    "gap_schedule": {"planned": [[1209600.0, 25200.0]], "unplanned": [[864000.0, 3600.0]]},
    "output": {"keep": ["tdi", "spectra"], "rate": 0.25, "diagnostics": []},
}


def merged(earlier: dict[str, object], later: dict[str, object]) -> dict[str, object]:
    """Return the keys of both tables, section by section. A list is one value, which the later replaces."""
    both = dict(earlier)
    for key, value in later.items():
        old = both.get(key)
        both[key] = merged(old, value) if isinstance(old, dict) and isinstance(value, dict) else value
    return both


def preset_values(name: str) -> dict[str, object] | None:
    """Return the values of a preset, or of several joined by "+", or None if the name is that of a file."""
    if name in PRESETS:
        return PRESETS[name]
    parts = [part.strip() for part in name.split("+")]
    unknown = [part for part in parts if part not in PRESETS]
    if not unknown:
        return None if os.path.isfile(name) else reduce(merged, (PRESETS[part] for part in parts))
    is_word = re.fullmatch(r"[\w -]*", unknown[0])
    if os.path.exists(name) or (unknown == parts and not re.fullmatch(r"[\w+ -]+", name)):
        return None
    which = f"'{unknown[0]:.60}' is not a preset; " if len(parts) > 1 else ""
    hint = suggest(unknown[0], PRESETS) if is_word else "only presets combine, and files do not"
    raise InputError(f"{name:.200}: no such file or preset; {which}{hint}")
