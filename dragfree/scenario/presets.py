"""Named scenarios, as their differences from the defaults, and the published impacts."""

from typing import Any

#: Virdis et al. 2021, Fig. 3a.
WEAK_IMPACT = {"momentum": [9e-5, 4e-5, 1.9e-4], "angular_momentum": [-4e-4, -7e-5, 2.2e-4]}
#: Novara et al. 2023, Sec. 4.2. Virdis et al. print the opposite sign for the second angular component.
STRONGEST_IMPACT = {"momentum": [-2.5e-3, -9e-4, 1.49e-2], "angular_momentum": [-4e-3, 1.99e-2, 6e-4]}

PRESETS: dict[str, dict[str, Any]] = {
    "science": {},
    "meteoroid": {
        "duration": 2e4,
        "couplings": {"stiffness": 1.0, "ttl": 2.3e-3, "crosstalk": 1e-3, "self_gravity": 0.5},
        "impacts": [{"time": 2000.0, "spacecraft": 1, **WEAK_IMPACT}],
    },
}
