"""The phasemeters' range: how far a plan keeps the beat notes within it, and a plan that does.

The nine different carriers are linear in five planned frequencies and in the Doppler shifts. None can pass
through zero, so each has one sign for the whole run, and with the signs chosen the range is a linear bound.

The clock correction lets modulation noise into X with the size of (a12 - a13, a21, a31), where a are the
ISI's offsets (Hartwig and Bayle 2021). Its power varies tenfold among the plans in range, so it is kept low.
"""

import itertools
import logging
import math
from functools import lru_cache

import numpy as np
import scipy

from dragfree.constellation import ADJACENT, DISTANT, MOSAS
from dragfree.errors import InputError
from dragfree.optics.locking import lock_sources
from dragfree.optics.offsets import Offsets
from dragfree.optics.plan_tables import PlanTable
from dragfree.optics.timing import Timing
from dragfree.scenario.chain import Lasers

LOWEST, HIGHEST = 5.0, 25.0  # MHz
_MARGIN = 0.5  # MHz from those; a plan stays constant for as long as it can keep this
_SHORTEST_STEP, _MOST_STEPS, _CHECKS = 86400.0, 128, 8  # s; and the times in each step that are bound
_NAMES = [*(f"isi {mosa}" for mosa in MOSAS), *(f"rfi {mosa}" for mosa in MOSAS[:3])]
_DIRECTIONS = np.array([each for each in itertools.product((-1, 0, 1), repeat=3) if any(each)])
_SPARE = 0.1  # MHz of margin, for the times that the choice of signs does not look at
_SECONDARY = 0.01  # the weight of the modulation noise, against the margin or the plan's moves


def _beats(offsets: Offsets, time: np.ndarray) -> np.ndarray:
    """Return the beat notes in MHz, as (carrier sideband, _NAMES, time). Other RFIs and TMIs repeat these."""
    read = offsets.on_clocks(time)
    beams = ("", "_sideband")
    return np.array([np.vstack([read[f"isi{b}_offset"], read[f"rfi{b}_offset"][:3]]) for b in beams]) / 1e6


def check_range(offsets: Offsets, lasers: Lasers, duration: float) -> np.ndarray:
    """Return the lowest and highest beat note of a run in Hz, with a warning if they leave the range."""
    time = np.linspace(0, duration, min(max(int(duration / 3600), 64), 20000))
    beats = _beats(offsets, time).reshape(18, -1)
    sizes = np.abs(beats)
    sizes[:, 1:][beats[:, 1:] * beats[:, :-1] < 0] = 0.0
    outside = np.maximum(LOWEST - sizes, sizes - HIGHEST) - 1e-6  # a locked beat note may sit on a limit
    if outside.max() > 0:
        row, at = np.unravel_index(outside.argmax(), outside.shape)
        logging.getLogger("dragfree").warning(
            f"lasers: beat notes are outside {LOWEST:g} to {HIGHEST:g} MHz, first at "
            f"{time[(outside > 0).any(axis=0).argmax()]:.0f} s; the {'sideband' if row >= 9 else 'carrier'} "
            f"of {_NAMES[row % 9]} reaches {sizes[row, at]:.2f} MHz. The simulation reads them all the same."
            + " lasers.plan = 'solved' looks for a plan that keeps them within."
            * (lasers.plan != "solved")
        )
    return 1e6 * np.array([sizes.min(), sizes.max()])


def _limits(signs: np.ndarray, sidebands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the limits of carriers with these signs, so that their sidebands are in range too."""
    low, high = np.where(signs > 0, LOWEST, -HIGHEST), np.where(signs > 0, HIGHEST, -LOWEST)
    return low - np.minimum(sidebands, 0), high - np.maximum(sidebands, 0)


def _noise_bounds(
    gains: np.ndarray, free: np.ndarray
) -> "tuple[scipy.sparse.sparray, scipy.sparse.sparray, np.ndarray]":
    """Return matrices on the plan and on one size at each time, and the bound of their sum.

    They hold that size above the modulation noise's in X, Y and Z, to 12%.
    """
    isi, units = np.eye(9), _DIRECTIONS / np.linalg.norm(_DIRECTIONS, axis=1, keepdims=True)
    sides = np.vstack(
        [units @ [isi[i] - isi[k], isi[DISTANT[i]], isi[DISTANT[k]]] for i, k in enumerate(ADJACENT[:3])]
    )
    times = scipy.sparse.eye(len(free))
    return (
        scipy.sparse.kron(times, sides @ gains),
        scipy.sparse.kron(times, -np.ones((len(sides), 1))),
        -(free @ sides.T).ravel(),
    )


def _best_signs(gains: np.ndarray, free: np.ndarray, sidebands: np.ndarray) -> np.ndarray:
    """Return the quietest signs that keep the margin at extreme Doppler shifts, by an integer programme."""
    doppler = np.linalg.svd(free - free.mean(axis=0), full_matrices=False)
    extremes = free[np.unique((doppler.U[:, :3] @ _DIRECTIONS.T).argmax(axis=0))]
    count = len(extremes)
    (low, high), (raised_low, raised_high) = (_limits(np.full(9, s), sidebands) for s in (-1, 1))
    planned, ones = scipy.sparse.kron(scipy.sparse.eye(count), gains), np.ones((9 * count, 1))
    on_plan, on_sizes, bound = _noise_bounds(gains, extremes)
    # The unknowns are the plan and the noise's size at each time, the margin, and the signs as 0 or 1.
    matrix = scipy.sparse.bmat(
        [
            [-planned, None, ones, np.tile(np.diag(raised_low - low), (count, 1))],
            [planned, None, ones, np.tile(np.diag(high - raised_high), (count, 1))],
            [on_plan, on_sizes, None, None],
        ]
    )
    counts = [5 * count, count, 1, 9]
    found = scipy.optimize.milp(
        np.repeat([0, _SECONDARY / count, -1, 0], counts),
        integrality=np.repeat([0, 0, 0, 1], counts),
        bounds=scipy.optimize.Bounds(
            np.repeat([-np.inf, 0, -np.inf, 0], counts),
            np.repeat([np.inf, np.inf, _MARGIN + _SPARE, 1], counts),
        ),
        constraints=scipy.optimize.LinearConstraint(
            matrix, ub=np.r_[(extremes - low).ravel(), (high - extremes).ravel(), bound]
        ),
    )
    return np.where(found.x[-9:] > 0.5, 1, -1)


def _rows(
    gains: np.ndarray, free: np.ndarray, limits: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, float]:
    """Return the plan in MHz as (row, 5), and its margin. Of those that move least, it is the quietest."""
    steps = (len(free) - 1) // _CHECKS
    lines = np.maximum(1 - np.abs(np.arange(len(free))[:, None] / _CHECKS - np.arange(steps + 1)), 0)
    beats = scipy.sparse.kron(scipy.sparse.csr_array(lines), gains)
    bulge = np.pad(np.diff(free, 2, axis=0), ((1, 1), (0, 0)), "edge") / 8  # between two of the times
    below, above = free - limits[0] - np.maximum(bulge, 0), limits[1] - free + np.minimum(bulge, 0)
    bounded, room = scipy.sparse.vstack([-beats, beats]), np.r_[below.ravel(), above.ravel()]
    size = 5 * (steps + 1)
    widest = scipy.optimize.linprog(
        np.r_[np.zeros(size), -1],
        scipy.sparse.hstack([bounded, np.ones((len(room), 1))]),
        room,
        bounds=(None, None),
    )
    margin = min(-widest.fun - 1e-6, _MARGIN)
    moves, each = (
        scipy.sparse.kron(np.diff(np.eye(steps + 1), axis=0), scipy.sparse.eye(5)),
        scipy.sparse.eye(5 * steps),
    )
    on_plan, on_sizes, bound = _noise_bounds(gains, free[::_CHECKS])
    calmest = scipy.optimize.linprog(
        np.repeat([0, 1, _SECONDARY / (steps + 1)], [size, 5 * steps, steps + 1]),
        scipy.sparse.bmat(
            [[bounded, None, None], [moves, -each, None], [-moves, -each, None], [on_plan, None, on_sizes]]
        ),
        np.r_[room - margin, np.zeros(10 * steps), bound],
        bounds=(None, None),
    )
    return calmest.x[:size].reshape(-1, 5), margin


@lru_cache(maxsize=8)
def _solve(timing: Timing, settings: str, duration: float) -> PlanTable:
    lasers = Lasers.model_validate_json(settings)
    primary = next(laser for laser in range(6) if laser not in lock_sources(lasers.lock))
    others, base = [laser for laser in range(6) if laser != primary], np.zeros(6)
    base[primary] = lasers.cavity_offsets[primary]
    steps = min(math.ceil(duration / _SHORTEST_STEP), _MOST_STEPS)
    time = np.linspace(0, duration, _CHECKS * steps + 1)

    def beats(fixed: np.ndarray, time: np.ndarray) -> np.ndarray:
        plan = PlanTable(0.0, 1.0, np.column_stack([fixed, fixed]))
        return _beats(Offsets(timing, lasers, plan), time).swapaxes(1, 2)

    free, upper = beats(base, time)
    gains = np.rint([beats(base + 1e6 * np.eye(6)[laser], time[:1])[0, 0] - free[0] for laser in others]).T
    signs = _best_signs(gains, free, np.mean(upper - free, axis=0))
    found, margin = _rows(gains, free, _limits(signs, upper - free))
    if margin < 0:
        raise InputError(
            f"lasers.plan: found none for the lock {lasers.lock} that keeps all beat notes from {LOWEST:g} "
            f"to {HIGHEST:g} MHz; the best misses by {-margin:.2g} MHz. Try another lock or a shorter run"
        )
    rows = np.repeat(base[:, None], steps + 1, axis=1)
    rows[others] = np.rint(1e6 * found.T)
    return PlanTable(0.0, duration / steps, rows)


def solved_plan(timing: Timing, lasers: Lasers, duration: float) -> PlanTable:
    """Return a plan in which the first laser on a cavity keeps its offset, and the other five are chosen."""
    return _solve(timing, lasers.model_dump_json(), duration)
