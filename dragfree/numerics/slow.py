"""Functions that change slowly, evaluated at a few knots and resampled."""

from collections.abc import Callable

import numpy as np

from dragfree.constellation import TELEMETRY_RATE
from dragfree.numerics.interpolation import knot_span, resample


def slowly(
    function: Callable[[np.ndarray], np.ndarray],
    span: tuple[int, int],
    rate: int = TELEMETRY_RATE,
    step: int = 128,
) -> np.ndarray:
    """Evaluate a function of times in s on a span of samples, as (..., time), from knots ``step`` s apart."""
    knots = function(step * np.arange(*knot_span(*span, step * rate), dtype=float))
    samples = resample(knots.reshape(-1, knots.shape[-1]).T, step * rate, *span)
    return samples.reshape(*knots.shape[:-1], -1)
