"""Sparse matrices that differ from lane to lane, and act on the rows of an array."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dragfree.numerics.kernels import inline
from dragfree.numerics.lanes import LANES, floats, store_floats, zeros
from dragfree.numerics.records import aligned_copy, padded

_HEIGHT = 8  # rows that are summed together, in registers
_WIDTH = _HEIGHT * LANES
_END = -1


class Sparse(NamedTuple):
    """Each block of rows is a sum of terms: pieces of columns, then pieces of diagonals."""

    #: For each block, where in the flattened source its columns are, then _END, then likewise its
    #: diagonals, then where in the flattened target it goes. Loops of unknown length are not unrolled.
    program: np.ndarray
    weights: np.ndarray  # (term, row, lane)


def _terms(used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a block's pattern as (row, column): the columns, and the diagonals by their first columns."""
    lines, columns = np.nonzero(used & (used.sum(axis=0) <= 2))
    starts = columns - lines
    counts = np.bincount(starts[(starts >= 0) & (starts <= used.shape[1] - _HEIGHT)], minlength=1)
    diagonals, left = np.flatnonzero(counts > 2), used.copy()
    left[np.arange(_HEIGHT), diagonals[:, None] + np.arange(_HEIGHT)] = False
    return np.flatnonzero(left.any(axis=0)), diagonals


def sparse(matrices: Sequence[np.ndarray], *groups: range) -> Sparse:
    """From a dense matrix for each lane, of which the rows in these groups are used.

    A group of fewer than eight rows also overwrites the rows after it, up to that number.
    """
    program: list[int] = []
    weights, each = [], np.arange(_HEIGHT)
    for group in groups:
        for first in np.clip(group[::_HEIGHT], None, max(group.stop - _HEIGHT, group.start)):
            dense, stop = np.zeros((_HEIGHT, matrices[0].shape[1], LANES)), min(first + _HEIGHT, group.stop)
            dense[: stop - first] = np.stack([matrix[first:stop] for matrix in padded(matrices)], axis=-1)
            columns, diagonals = _terms(np.asarray(dense.any(axis=-1)))
            weights.append(dense[:, columns].swapaxes(0, 1).copy())
            dense[:, columns] = 0.0
            weights.append(dense[each, diagonals[:, None] + each])
            program += [*columns * LANES, _END, *diagonals * LANES, _END, first * LANES]
    return Sparse(np.array(program), aligned_copy(np.concatenate(weights)))


@inline
def multiply(matrix: Sparse, source: np.ndarray, target: np.ndarray) -> None:
    """Write the product into the target. If that is the source, each group sees those before it."""
    program, weights = matrix
    at, term, one = np.uint64(0), 0, np.uint64(1)
    while at < np.uint64(len(program)):
        total = zeros(target, _HEIGHT)
        while program[at] != _END:
            total = total + floats(weights, term, _WIDTH) * floats(source, program[at], LANES)
            at, term = at + one, term + _WIDTH
        at += one
        while program[at] != _END:
            total = total + floats(weights, term, _WIDTH) * floats(source, program[at], _WIDTH)
            at, term = at + one, term + _WIDTH
        store_floats(target, program[at + one], total)
        at += one + one
