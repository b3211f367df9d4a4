"""Finding the manoeuvres that a file does not mark by a new segment."""

import numpy as np

from dragfree.orbits.ephemeris import Segment
from dragfree.orbits.splines import difference_weights, thinned, weigh

_SIZE = 7  # epochs in a difference
_SMALLEST = 1.0  # m, of a difference that is looked into
_UNEXPLAINED = 0.02  # the share of the differences nearby that a manoeuvre may leave
_MOST = 200  # in one segment


def _kink(rows: Segment) -> tuple[float, float] | None:
    """Return the epochs around the largest manoeuvre.

    High differences of a smooth orbit are small and smooth. A change of velocity between two epochs adds a
    ramp and a step to the positions, so it is found where those two explain nearly all of the differences.
    """
    if len(rows.time) < _SIZE + 3:
        return None
    weights = difference_weights(rows.time, _SIZE)[0]
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    differences = weigh(weights, rows.position - rows.position[0])
    sizes = np.linalg.norm(differences, axis=1)
    if sizes[peak := int(sizes.argmax())] < _SMALLEST:
        return None
    near = slice(max(peak - 2 * _SIZE, 0), peak + 2 * _SIZE)
    weights, differences = weights[near], differences[near]
    time = rows.time[near.start :][: len(weights) + _SIZE - 1]
    left = {}
    for before, after in zip(rows.time[peak : peak + _SIZE - 1], rows.time[peak + 1 :]):
        shapes = weigh(weights, np.stack([time > before, np.maximum(time - before, 0) / (after - before)], 1))
        explained = shapes @ np.linalg.lstsq(shapes, differences, rcond=1e-9)[0]
        left[float(before), float(after)] = np.linalg.norm(differences - explained)
    best = min(left, key=left.__getitem__)
    return best if left[best] < _UNEXPLAINED * np.linalg.norm(differences) else None


def split_at_manoeuvres(segment: Segment) -> list[Segment]:
    """Return the smooth parts, in order. A burn that lasts several epochs is sought among thinned rows."""
    smooth: list[Segment] = []
    waiting = [segment]
    while waiting:
        part = waiting.pop()
        sought = len(part.time) > _SIZE and len(smooth) + len(waiting) < _MOST
        if sought and (kink := _kink(part) or _kink(thinned(part))):
            waiting += [part.rows(part.time >= kink[1]), part.rows(part.time <= kink[0])]
        else:
            smooth.append(part)
    return smooth
