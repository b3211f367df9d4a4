"""What the ground has of a run: its telemetry, and a nominal scenario that holds none of the answers."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dragfree.errors import InputError
from dragfree.ground.assumptions import Assumptions, assumptions_of
from dragfree.pipeline.folder.advice import require_current, require_kept, run_command
from dragfree.pipeline.folder.change import Change, changing
from dragfree.pipeline.folder.contents import stage_path
from dragfree.pipeline.folder.differences import differences
from dragfree.pipeline.folder.provenance import DAMAGED, Survey, identity, origin
from dragfree.pipeline.results import stored_scenario
from dragfree.pipeline.storage.checksums import damage_in
from dragfree.pipeline.storage.store import Store, read_attrs
from dragfree.scenario.model import Scenario
from dragfree.stages.channels import DIAGNOSTICS
from dragfree.stages.layout import Source, Span

#: A noise level counts as at least this share of its default, so that every weight is finite (assumed).
NOISE_FLOOR = 1e-3
#: The attributes in which a product records the options of its command.
OPTIONS = ("threshold", "max_error", "coefficients_from", "assume", "calibration")
#: The variables of dynamics.nc that a spacecraft could send down.
TELEMETRY = (*DIAGNOSTICS["readings"], *DIAGNOSTICS["commands"], "mode", "pointing_lost")


class Telemetry:
    """The dynamics stage without the true states and the events that were applied."""

    def __init__(self, dynamics: Source) -> None:
        self._dynamics, self.clock = dynamics, dynamics.clock

    def read(self, name: str, span: Span | None = None) -> np.ndarray:
        if name not in TELEMETRY:
            raise KeyError(f"{name} is not telemetry")
        return self._dynamics.read(name, span)


class Downlink(NamedTuple):
    assumptions: Assumptions
    stores: dict[str, Source]
    #: The attributes that say what a product was made from.
    attrs: dict[str, str]
    change: Change
    survey: Survey

    @property
    def nominal(self) -> Scenario:
        return self.assumptions.nominal

    @contextmanager
    def product(self, *names: str) -> Iterator[Path]:
        """Yield a folder in which to write the files of some products, which then join the run together."""
        with self.change.staging() as staged:
            yield staged
            folder, stale = self.change.folder, {}
            for name in names:
                path = stage_path(folder, name)
                if (reason := self.survey.stale.get(name)) == DAMAGED or (path.exists() and damage_in(path)):
                    self.change.set_aside([path])
                elif reason:
                    stale[path] = f"{path.name} is stale ({reason})"
            if stale:
                self.change.begin(next(iter(stale.values())), identity(self.survey.scenario), [*stale])
            new = read_attrs(stage_path(staged, names[0]))
            old = self.survey.attrs.get(names[0], new)
            changed = differences(*({key: str(a[key]) for key in OPTIONS if key in a} for a in (old, new)))
            self.change.put({folder / file.name: file for file in sorted(staged.iterdir())}, summary=changed)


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
            "first use: " + run_command(folder, (), "--set", f"output.diagnostics=[{','.join(wanted)}]")
        )


def _sources(survey: Survey, stages: Sequence[str], purpose: str) -> dict[str, Source]:
    require_kept(survey, stages, purpose)
    for name in stages:
        if name not in survey.current:
            require_current(survey, name, purpose)
    stores = {name: Store.open(stage_path(survey.folder, name).absolute()) for name in stages}
    return {name: Telemetry(store) if name == "dynamics" else store for name, store in stores.items()}


@contextmanager
def downlink(
    folder: Path,
    stages: Sequence[str],
    groups: Sequence[str],
    purpose: str,
    assume: Mapping[str, Any] | None = None,
    calibration: Mapping[str, float] | None = None,
    optional: Sequence[str] = (),
) -> Iterator[Downlink]:
    """Hold a run's folder, once these stages are up to date and have these groups of diagnostics.

    The ``optional`` stages come with them if their files are there.
    """
    stored_scenario(folder, single=True)  # before the claim, which would create a missing folder
    with changing(folder, "run") as change:
        scenario = stored_scenario(folder, single=True)
        assumptions = assumptions_of(scenario, assume, calibration)
        if groups:
            _require_telemetry(folder, scenario, groups, purpose)
        survey = Survey(folder, scenario)
        there = [name for name in optional if stage_path(folder, name).exists()]
        stores = _sources(survey, [*there, *stages], purpose)
        attrs = origin(scenario, {name: survey.current[name] for name in stores}) | assumptions.attrs
        with ThreadPoolExecutor(1) as thread:  # checksums only ever warn, so the work need not wait for them
            checked = thread.map(lambda name: require_current(survey, name, purpose), stores)
            yield Downlink(assumptions, stores, attrs, change, survey)
            list(checked)
