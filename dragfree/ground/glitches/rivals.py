"""Glitches that overlap, judged together against the bursts of a wave, or a tail, in their place."""

from collections.abc import Sequence

import numpy as np

from dragfree.constellation import DISTANT
from dragfree.ground.glitches.fit import QUICK, Shapelet, fit_shapelets, seen_share
from dragfree.ground.glitches.peaks import CLEAN, FAR, pursue_bursts, span_of
from dragfree.ground.glitches.templates import DECAYS, Window

#: In chi-square (calibrated): the prices of a slow glitch and of a further one in its train, the same of
#: quick ones, and the price of a burst.
_PRICE, _TRAIN_PRICE, _QUICK_PRICE, _QUICK_TRAIN_PRICE, _BURST_PRICE = 45.0, 30.0, 41.0, 22.0, 51.0
_BURST_MISFIT = 1e-2  # of a wave's squared SNR, which the bursts may miss (assumed)
_LARGEST_GROUP, _MOST_BEHIND = 16, 3  # glitches that are judged together, and bursts that may lie among them
#: The share of its squared SNR that the data must hold, to constrain a glitch (assumed).
SEEN = 1 / 3


def groups_of(shapelets: Sequence[Shapelet], margin: float) -> list[np.ndarray]:
    """Return the indices of shapelets that overlap in a chain. Long chains are cut where they are loosest."""
    if not shapelets:
        return []
    order = np.argsort([each.time for each in shapelets])
    starts, stops = np.array([span_of(shapelets[i], margin) for i in order]).T
    chains = np.split(
        np.arange(len(order)), 1 + np.flatnonzero(starts[1:] > np.maximum.accumulate(stops)[:-1])
    )
    groups = []
    for chain in chains:
        while len(chain) > _LARGEST_GROUP:
            least = _LARGEST_GROUP // 2
            cut = least + 1 + int(np.diff(starts[chain[least : _LARGEST_GROUP + 1]]).argmax())
            groups.append(order[chain[:cut]])
            chain = chain[cut:]
        groups.append(order[chain])
    return groups


def _cancel(shapelets: Sequence[Shapelet]) -> bool:
    """Tell if glitches leave the arms nearly at rest, as a wave does. A and E miss what all three share."""
    arms, velocities = [min(s.mosa, DISTANT[s.mosa]) for s in shapelets], [s.velocity for s in shapelets]
    sums = np.bincount(arms, velocities, 3)
    return bool(np.linalg.norm(sums - sums.mean()) < np.linalg.norm(velocities) / 2)


def _earned(window: Window, data: np.ndarray, spans: list[tuple[float, float]], most: int) -> np.ndarray:
    """Return what the best 0, 1, 2 or more bursts lower the chi-square by, less their price."""
    bursts, _ = pursue_bursts(window, data, spans, most)
    return np.cumsum([0.0, *(burst.power - _BURST_PRICE for burst in bursts)])


def _price(shapelets: Sequence[Shapelet]) -> float:
    quick = sum(each.decay < QUICK for each in shapelets)
    if not (slow := len(shapelets) - quick):
        return _QUICK_PRICE + _QUICK_TRAIN_PRICE * (quick - 1)
    return _PRICE + (_PRICE if _cancel(shapelets) else _TRAIN_PRICE) * (slow - 1) + _QUICK_TRAIN_PRICE * quick


def beats_bursts(
    window: Window, data: np.ndarray, residual: np.ndarray, shapelets: Sequence[Shapelet], margin: float
) -> bool:
    """Tell if the glitches that take ``data`` to ``residual`` are a better account than any few bursts."""
    spans, gain = [span_of(each, margin) for each in shapelets], np.sum(data**2) - np.sum(residual**2)
    behind = _earned(window, residual, spans, _MOST_BEHIND)
    merit = gain - _price(shapelets) + behind.max()
    rivals = _earned(window, data, spans, len(spans) + max(int(behind.argmax()), 1))[1:]
    return bool((merit * (1 - _BURST_MISFIT * _cancel(shapelets)) > rivals).all())


def is_tail(
    window: Window, data: np.ndarray, residual: np.ndarray, shapelets: Sequence[Shapelet], margin: float
) -> bool:
    """Tell if glitches just after a gap only stand in for the tail of one that starts within it."""
    first, step = min(shapelets, key=lambda each: each.time), window.block.band.step
    resumed = min((step * start for start, _ in window.block.stretches), key=lambda t: abs(t - first.time))
    if abs(first.time - resumed) > margin + first.decay:
        return False
    guesses = [first._replace(time=resumed - min(3 * decay, FAR / 2), decay=decay) for decay in DECAYS[2:9:2]]
    tail = min((fit_shapelets(window, data, [guess]) for guess in guesses), key=lambda fit: fit.chi_square)
    better = tail.chi_square < np.sum(residual**2) + CLEAN * (len(shapelets) - 1.5)
    return bool(better and seen_share(window, tail.shapelets[0]) < SEEN)
