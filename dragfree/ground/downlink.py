"""What the ground has of a run: its telemetry, and a nominal scenario that holds none of the answers."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dragfree.errors import InputError
from dragfree.ground.assumptions import Assumptions, assumptions_of
from dragfree.pipeline.results import StoredRun
from dragfree.pipeline.writing import Drafts, HeldRun, holding_run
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
    run: HeldRun

    @property
    def nominal(self) -> Scenario:
        return self.assumptions.nominal

    def product(self, *names: str) -> AbstractContextManager[Drafts]:
        """Return the place to write the files of some products, which then join the run together."""
        return self.run.adding(names, OPTIONS)


def require_positive(name: str, value: float, least: float = 0.0) -> None:
    if not (isinstance(value, Real) and math.isfinite(value) and value > least):
        raise InputError(f"{name}: must be a finite number above {least:g}, not {value!r}")


def _require_telemetry(run: StoredRun, groups: Sequence[str], purpose: str) -> None:
    folder, scenario = run.folder, run.scenario
    if scenario.dynamics.solver == "none":
        raise InputError(f"{folder}: dynamics.solver is 'none', so there is no motion {purpose}")
    if missing := [group for group in groups if group not in scenario.output.diagnostics]:
        wanted = [group for group in DIAGNOSTICS if group in (*groups, *scenario.output.diagnostics)]
        raise InputError(
            f"{folder}: output.diagnostics lacks the {' and '.join(missing)} needed {purpose}; "
            "first use: " + run.command_with(f"output.diagnostics=[{','.join(wanted)}]")
        )


def _sources(run: StoredRun, stages: Sequence[str], purpose: str) -> dict[str, Source]:
    stores = run.require(stages, purpose)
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
    with holding_run(folder) as run:
        assumptions = assumptions_of(run.scenario, assume, calibration)
        if groups:
            _require_telemetry(run, groups, purpose)
        there = [name for name in optional if run.path(name).exists()]
        stores = _sources(run, [*there, *stages], purpose)
        attrs = run.origin(stores) | assumptions.attrs
        with ThreadPoolExecutor(1) as thread:  # checksums only ever warn, so the work need not wait for them
            checked = thread.map(run.warn_of_damage, stores)
            yield Downlink(assumptions, stores, attrs, run)
            list(checked)
