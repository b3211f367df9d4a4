"""Two ways to evaluate TDI channels on beat notes at the telemetry rate.

Both take measurements under pytdi's names and delays as (link, sample), and return (channel, sample) in
the measurements' unit. Samples within ``reach`` of either end lack data, and mean nothing.
"""

import math
from collections.abc import Mapping

import numpy as np

from dragfree.constellation import MOSAS, TELEMETRY_RATE
from dragfree.numerics.interpolation import ORDER, REACH, delayed
from dragfree.numerics.kernels import brief_kernel
from dragfree.tdi.combinations import XYZ, Path, combine, over_etas


def reach(longest_delay: float, generation: int) -> tuple[int, int]:
    """How many samples before and after itself one sample of X, Y or Z draws on."""
    interpolations = (generation + 2) * REACH
    return math.ceil(4 * generation * longest_delay * TELEMETRY_RATE) + interpolations, interpolations


@brief_kernel
def _extend(last: np.ndarray, rate: np.ndarray, total: np.ndarray, doppler: np.ndarray) -> None:
    for i in range(len(total)):
        total[i] += last[i] - total[i] * rate[i]
        doppler[i] -= rate[i]


class Paths:
    """The delays along light paths, nested to first order, which is right to 1e-11 s."""

    def __init__(
        self, delays: np.ndarray, rate: float = TELEMETRY_RATE, slopes: np.ndarray | None = None
    ) -> None:
        in_samples = np.multiply(rate, delays, order="C")
        slopes = np.gradient(in_samples, axis=1) if slopes is None else np.ascontiguousarray(slopes)
        self._links = dict(zip(MOSAS, zip(in_samples, slopes)))

    def _link(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        if name not in self._links:  # an advance a, for which a(t) = delay(t + a)
            delay, rate = self._links[name.removeprefix("-")]
            self._links[name] = -delay / (1 - rate), -rate / (1 - rate)
        return self._links[name]

    def along(self, path: Path) -> tuple[np.ndarray, np.ndarray]:
        """The whole delay in samples, and its Doppler factor. Made anew, they stay in the cache."""
        first, rate = self._link(path[0])
        total, doppler = first.copy() if path[1:] else first, 1 - rate
        for name in path[1:]:
            _extend(*self._link(name), total, doppler)
        return total, doppler


def compiled(
    measured: Mapping[str, np.ndarray], delays: np.ndarray, generation: int, channels: tuple[str, ...] = XYZ
) -> np.ndarray:
    """With the vectorised delay kernel."""
    paths = Paths(delays)

    def delay(values: np.ndarray, path: Path) -> np.ndarray:
        total, doppler = paths.along(path)
        return np.multiply(doppler, delayed(values, total), out=doppler)

    return combine(measured, generation, delay, channels)


def reference(
    measured: Mapping[str, np.ndarray], delays: np.ndarray, generation: int, channels: tuple[str, ...] = XYZ
) -> np.ndarray:
    """With pytdi alone."""
    from pytdi import Data
    from pytdi.intervar import compute_etas
    from pytdi.michelson import compute_factorized_michelson

    data = Data(dict(measured), {f"d_{link}": delay for link, delay in zip(MOSAS, delays)}, TELEMETRY_RATE)
    etas = compute_etas(data, order=ORDER)

    def evaluate(channel: str) -> np.ndarray:
        if channel in XYZ:
            turns = XYZ.index(channel)
            return compute_factorized_michelson(data, etas, rot=turns, order=ORDER, generation=generation)
        return (
            etas[channel]
            if channel in etas
            else over_etas(channel, generation).build(**data.args)(etas, ORDER)
        )

    return np.stack([evaluate(channel) for channel in channels])


ENGINES = {"compiled": compiled, "pytdi": reference}
