"""A flight's signals at the telemetry rate."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from dragfree.constellation import TELEMETRY_RATE
from dragfree.numerics.filters import REACH, decimate
from dragfree.numerics.kernels import kernel
from dragfree.numerics.lanes import LANES, floats, maximum, store_floats
from dragfree.numerics.noise import BLOCK
from dragfree.spacecraft.flight import Flight
from dragfree.spacecraft.signals import STATUS


@kernel
def _peaks(data: np.ndarray, first_column: int, factor: int, out: np.ndarray) -> None:
    width = data.shape[1]
    for sample in range(len(out)):
        for group in range(first_column, width, LANES):
            column = min(group, width - LANES)
            peak = floats(data, sample * factor * width + column, LANES)
            for step in range(1, factor):
                peak = maximum(floats(data, (sample * factor + step) * width + column, LANES), peak)
            store_floats(out, sample * width + column, peak)


def _reduce(steps: np.ndarray, rate: int, status: int, out: np.ndarray) -> None:
    factor = rate // TELEMETRY_RATE
    decimate(steps, rate, out, status)
    _peaks(steps[REACH * factor :], status, factor, out)


def last_step(rate: int, stop: int) -> int:
    """Return the step at which a flight stands once it has recorded the samples before ``stop``."""
    return (stop - 1 + REACH) * (rate // TELEMETRY_RATE) + 1


def record(
    flight: Flight,
    places: np.ndarray,
    span: tuple[int, int],
    history: np.ndarray | None = None,
    threads: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """Fly on through a span of telemetry samples; return them and the filter's new ``history``.

    Places in the status must come last. They give their peak up to the next sample; the rest are filtered.
    With no history, the flight first warms up until the filter's window opens. With ``threads``, the filter
    runs beside the flight.
    """
    start, stop = span
    factor = flight.rate // TELEMETRY_RATE
    window = 2 * REACH * factor + 1
    status = int(np.count_nonzero(places < STATUS * LANES))
    if 0 < len(places) - status < LANES:
        raise ValueError(f"record none of the status, or at least {LANES} places of it")
    if history is None:
        flight.fly((start - REACH) * factor - flight.step)
        history = np.empty((0, len(places)))
    buffer, spare = np.empty((2, BLOCK + window, len(places)))
    held = len(history)
    buffer[:held] = history
    out = np.empty((stop - start, len(places)))
    done, filtering = 0, None
    with ThreadPoolExecutor(1) as thread:
        while steps := min(last_step(flight.rate, stop) - flight.step, BLOCK - flight.step % BLOCK):
            flight.advance(places, buffer[held : held + steps])
            held += steps
            count = max((held - window) // factor + 1, 0)
            if filtering:
                filtering.result()
            reduce = partial(_reduce, buffer[:held], flight.rate, status, out[done : done + count])
            filtering = thread.submit(reduce) if threads else reduce()
            spare[: held - count * factor] = buffer[count * factor : held]
            buffer, spare, done, held = spare, buffer, done + count, held - count * factor
    if filtering:
        filtering.result()
    return out, buffer[:held].copy()
