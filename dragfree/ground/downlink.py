"""What the ground has of a run: its telemetry, and a nominal scenario that holds none of the answers."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import NamedTuple

from dragfree.errors import InputError
from dragfree.pipeline.folder import claim
from dragfree.pipeline.provenance import stage_path, survey
from dragfree.pipeline.results import SCENARIO_FILE, stored_scenario
from dragfree.pipeline.store import Store
from dragfree.scenario.model import Scenario
from dragfree.stages.channels import DIAGNOSTICS

#: A noise level counts as at least this share of its default, so that every weight is finite (assumed).
NOISE_FLOOR = 1e-3
_ANSWERS = {
    "impacts": [],
    "disturbances": [],
    "meteoroids.catalogue": "",
    "meteoroids.population": "none",
    "couplings.ttl": 0.0,
}


class Downlink(NamedTuple):
    nominal: Scenario
    stores: dict[str, Store]
    #: The attributes that say what a product was made from.
    attrs: dict[str, str]


def require_positive(name: str, value: float, least: float = 0.0) -> None:
    if not (isinstance(value, Real) and math.isfinite(value) and value > least):
        raise InputError(f"{name}: must be a finite number above {least:g}, not {value!r}")


def _require_telemetry(folder: Path, scenario: Scenario, groups: Sequence[str], purpose: str) -> None:
    if scenario.dynamics.solver == "none":
        raise InputError(f"{folder}: dynamics.solver is 'none', so there is no motion {purpose}")
    if missing := [group for group in groups if group not in scenario.output.diagnostics]:
        wanted = [group for group in DIAGNOSTICS if group in (*groups, *scenario.output.diagnostics)]
        raise InputError(
            f"{folder}: output.diagnostics lacks the {' and '.join(missing)} needed {purpose}; "
            f"run again with --set 'output.diagnostics=[{','.join(wanted)}]'"
        )


@contextmanager
def downlink(folder: Path, stages: Sequence[str], groups: Sequence[str], purpose: str) -> Iterator[Downlink]:
    """Hold a run's folder, once these stages are up to date and have these groups of diagnostics."""
    stored_scenario(folder, single=True)  # before the claim, which would create a missing folder
    with claim(folder, "run"):
        scenario = stored_scenario(folder, single=True)
        _require_telemetry(folder, scenario, groups, purpose)
        fingerprints, stale = survey(folder, scenario)
        for name in stages:
            if name not in fingerprints:
                state = f"stale ({stale[name]})" if name in stale else "missing"
                raise InputError(
                    f"{stage_path(folder, name)}: is {state}, and is needed {purpose}; "
                    f"use: dragfree run {folder / SCENARIO_FILE} -o {folder}"
                )
        made_from = json.dumps({"stages": {name: fingerprints[name] for name in stages}})
        yield Downlink(
            scenario.replace(_ANSWERS),
            {name: Store.open(stage_path(folder.absolute(), name)) for name in stages},
            {"scenario": scenario.to_toml(), "made_from": made_from},
        )
