"""Sparse matrices that may differ from lane to lane, and act on the rows of an array."""

from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from dragfree.numerics.lanes import single
from dragfree.numerics.records import aligned_copy, padded
from dragfree.numerics.routines import Routine, Rows, call, routine
from dragfree.numerics.tracing import traced

_HEIGHT = 10  # rows that are summed together, in registers
#: The rows that are summed together, and their terms as (column, row, weight). A weight is 1 or -1
#: where all lanes have that, and else 0, which stands for the next of the stored weights.
_Block = tuple[tuple[int, ...], tuple[tuple[int, int, int], ...]]


class Sparse(NamedTuple):
    product: Routine  # it has an instruction for each entry that is not zero in some lane
    weights: np.ndarray  # as (term, lane). Lanes that agree share one, which spares the first-level cache


def _product(pattern: tuple[bool, tuple[_Block, ...]], weights: Rows, source: Rows, target: Rows) -> None:
    shared, blocks = pattern
    stored = (single(weights.memory, place) if shared else weights[place] for place in count())
    for lines, terms in blocks:
        sums: dict[int, Any] = {}
        columns = {column: source[column] for column in dict.fromkeys(term[0] for term in terms)}
        for column, line, unit in terms:
            value, weight = columns[column], unit or next(stored)
            sums[line] = sums[line].plus_product(value, weight) if line in sums else value * weight
        for line in lines:
            target[line] = sums.get(line, 0.0)


def sparse(matrices: Sequence[np.ndarray], *groups: range) -> Sparse:
    """From a dense matrix for each lane, of which the rows in these groups are used."""
    dense, blocks, weights = np.stack(padded(matrices), axis=-1), [], []
    for group in groups:
        for lines in np.array_split(group, -(-len(group) // _HEIGHT)):
            columns, within = np.nonzero(dense[lines].any(axis=-1).T)
            values = dense[lines[within], columns]
            units = (values == 1).all(axis=1).astype(int) - (values == -1).all(axis=1)
            terms = zip(columns.tolist(), lines[within].tolist(), units.tolist())
            blocks.append((tuple(lines.tolist()), tuple(terms)))
            weights.append(values[units == 0])
    whole = np.concatenate(weights)
    shared = bool((whole == whole[:, :1]).all())
    return Sparse(
        routine(_product, 3, (shared, tuple(blocks))), aligned_copy(whole[:, :1] if shared else whole)
    )


@traced
def multiply(matrix: Sparse, source: np.ndarray, target: np.ndarray) -> None:
    """Write the product into the target. If that is the source, each group sees those before it."""
    call(matrix.product, matrix.weights, source, target)
