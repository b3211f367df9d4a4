"""Short runs with restarts. Their suspension is so stiff that a warm-up of 4000 s is enough."""

from dragfree import Scenario

EVERY = 6000
_CHANGES = {"duration": 13100, "control.suspension": 0.01, "execution.chunk": 2500, "impacts": []}
_CHANGES |= {"dynamics": {"warmup": 400, "restart_every": EVERY}, "output.diagnostics": ["states"]}
QUICK, STEPPED = (Scenario.load(preset, _CHANGES) for preset in ("meteoroid", "mission"))
