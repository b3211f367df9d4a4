"""What the ground has of a run: its telemetry, and a nominal scenario that holds none of the answers."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np

from dragfree.display.tables import Table
from dragfree.errors import InputError, command
from dragfree.ground.assumptions import Assumptions, assumptions_of
from dragfree.pipeline.results import open_lazily, read_attrs
from dragfree.pipeline.schedule.executor import Executor
from dragfree.pipeline.writing import Production, producing
from dragfree.products import PRODUCTS, Product
from dragfree.scenario.model import Scenario
from dragfree.stages.channels import DIAGNOSTICS
from dragfree.stages.layout import Source, Span

#: A noise level counts as at least this share of its default, so that every weight is finite (assumed).
NOISE_FLOOR = 1e-3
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
    """What the making of a product has at hand."""

    assumptions: Assumptions
    stores: dict[str, Source]
    executor: Executor
    output: Production

    @property
    def nominal(self) -> Scenario:
        return self.assumptions.nominal

    def require_tmi(self, mistaken_for: str) -> None:
        """Refuse TDI from which the test-mass interferometer has not removed the spacecraft's jitter."""
        if not self.nominal.tdi.use_tmi:
            folder = self.output.folder
            raise InputError(
                f"{folder}: tdi.use_tmi is false, which leaves in jitter that would pass for {mistaken_for}; "
                f"first use: {command('stage', 'tdi', folder, '--set', 'tdi.use_tmi=true')}"
            )


def require_positive(name: str, value: float, least: float = 0.0) -> None:
    if not (isinstance(value, Real) and math.isfinite(value) and value > least):
        raise InputError(f"{name}: must be a finite number above {least:g}, not {value!r}")


@contextmanager
def downlink(
    product: str,
    folder: str | Path,
    executor: Executor,
    assume: Mapping[str, object] | None = None,
    calibration: Mapping[str, float] | None = None,
    **recorded: str | float,
) -> Iterator[Downlink]:
    """Open a run's telemetry for one of PRODUCTS, whose datasets get the attributes ``recorded``."""
    with executor, producing(PRODUCTS[product], Path(folder)) as output:
        executor.require_shared(output.folder.absolute())
        assumptions = assumptions_of(output.scenario, assume, calibration)
        output.recorded |= assumptions.attrs | recorded
        stores: dict[str, Source] = {
            name: Telemetry(store) if name == "dynamics" else store for name, store in output.stores.items()
        }
        yield Downlink(assumptions, stores, executor, output)


def product_tables(product: Product, folder: Path) -> list[Table]:
    """Return the tables that sum up a product in a run's folder."""
    path = folder / f"{product.datasets[0]}.nc"
    # The index of a time series would be read whole, and no table needs it.
    with open_lazily(path, ["time"] if "time_step" in read_attrs(path) else []) as dataset:
        return resolve_name(product.tables)(dataset)
