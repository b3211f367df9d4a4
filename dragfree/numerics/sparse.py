"""Sparse matrices that may differ from lane to lane, and act on the rows of an array."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dragfree.numerics.kernels import inline
from dragfree.numerics.lanes import LANES, floats, row, single, store_floats, zeros
from dragfree.numerics.records import aligned_copy, padded
from dragfree.numerics.tracing import traced

_HEIGHT = 8  # rows that are summed together, in registers
_END = -1
_Block = tuple[float, ...]  # lanes or single numbers, for each of those rows


class Sparse(NamedTuple):
    """Each block of rows is a sum of terms: pieces of columns, then pieces of diagonals."""

    #: For each block, where in the flattened source its columns are, then _END, then likewise its
    #: diagonals, then where in the flattened target it goes. Loops of unknown length are not unrolled.
    program: np.ndarray
    #: As (term, row, lane). Lanes that agree share one, which keeps a flight within the first-level cache.
    weights: np.ndarray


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
    whole = np.concatenate(weights)
    shared = (whole == whole[..., :1]).all()
    return Sparse(np.array(program), aligned_copy(whole[..., :1] if shared else whole))


@traced
def _nothing(like: np.ndarray) -> _Block:
    return (zeros(like, 1),) * _HEIGHT


@traced
def _shared_weights(weights: np.ndarray, term: int) -> _Block:
    return tuple(single(weights, term * _HEIGHT + i) for i in range(_HEIGHT))


@traced
def _own_weights(weights: np.ndarray, term: int) -> _Block:
    return tuple(row(weights, term * _HEIGHT + i) for i in range(_HEIGHT))


@traced
def _add(sums: _Block, weights: _Block, source: np.ndarray, at: int, stride: int) -> _Block:
    return tuple(sums[i] + weights[i] * floats(source, at + i * stride, LANES) for i in range(_HEIGHT))


@traced
def _store(target: np.ndarray, at: int, sums: _Block) -> None:
    for i, total in enumerate(sums):
        store_floats(target, at + i * LANES, total)


def _product(weights_of: Callable[[np.ndarray, int], _Block]) -> Callable[..., None]:
    @inline
    def product(matrix: Sparse, source: np.ndarray, target: np.ndarray) -> None:
        program, weights = matrix
        at, term, one = np.uint64(0), 0, np.uint64(1)
        while at < np.uint64(len(program)):
            sums = _nothing(target)
            while program[at] != _END:
                sums = _add(sums, weights_of(weights, term), source, program[at], 0)
                at, term = at + one, term + 1
            at += one
            while program[at] != _END:
                sums = _add(sums, weights_of(weights, term), source, program[at], LANES)
                at, term = at + one, term + 1
            _store(target, program[at + one], sums)
            at += one + one

    return product


_shared_product, _own_product = _product(_shared_weights), _product(_own_weights)


@inline
def multiply(matrix: Sparse, source: np.ndarray, target: np.ndarray) -> None:
    """Write the product into the target. If that is the source, each group sees those before it."""
    if matrix.weights.shape[2] == 1:
        _shared_product(matrix, source, target)
    else:
        _own_product(matrix, source, target)
