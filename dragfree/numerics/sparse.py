"""Sparse matrices that may differ from lane to lane, and act on the rows of an array."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dragfree.numerics.lanes import LANES, Lanes
from dragfree.numerics.records import aligned_copy, padded
from dragfree.numerics.routines import Routine, Rows, call, routine
from dragfree.numerics.tracing import traced

_HEIGHT = 8  # rows that are summed together, in registers
#: The rows that are summed together, and their terms as (column, row, place of the weight).
_Block = tuple[tuple[int, ...], tuple[tuple[int, int, int], ...]]
#: The first two places, which need no memory.
_UNITS = (1.0, -1.0)


class Sparse(NamedTuple):
    product: Routine  # it has an instruction for each entry that is not zero in some lane
    weights: np.ndarray  # as (place, lane). Lanes that agree share one, which spares the first-level cache


def _product(pattern: tuple[bool, tuple[_Block, ...]], weights: Rows, source: Rows, target: Rows) -> None:
    """Write the product. Sums run in the order of their columns, so other lanes' entries change no bit."""
    shared, blocks = pattern

    def weight(place: int) -> float:
        if place < len(_UNITS):
            return _UNITS[place]
        return weights.single(place) if shared else weights[place]

    for lines, terms in blocks:
        sums: dict[int, Lanes] = {}
        columns = {column: source[column] for column in dict.fromkeys(term[0] for term in terms)}
        for column, line, place in terms:
            factors = columns[column], weight(place)
            sums[line] = sums[line].plus_product(*factors) if line in sums else factors[0] * factors[1]
        for line in lines:
            target[line] = sums.get(line, 0.0)


def sparse(matrices: Sequence[np.ndarray], *groups: Sequence[int]) -> Sparse:
    """Return a sparse matrix from a dense one for each lane, of which the rows in these groups are used."""
    used, blocks = np.logical_or.reduce([matrix != 0 for matrix in matrices]), []
    places = {(unit,) * LANES: place for place, unit in enumerate(_UNITS)}
    for group in groups:
        alike = sorted(group, key=lambda line: used[line].argmax())  # they share columns and weights
        for lines in np.array_split(alike, -(-len(alike) // _HEIGHT)):
            columns, within = np.nonzero(used[lines].T)
            values = zip(*padded([matrix[lines[within], columns].tolist() for matrix in matrices]))
            found = (places.setdefault(value, len(places)) for value in values)
            blocks.append(
                (tuple(lines.tolist()), tuple(zip(columns.tolist(), lines[within].tolist(), found)))
            )
    weights = np.array(list(places))
    shared = bool((weights == weights[:, :1]).all())
    product = routine(_product, 3, (shared, tuple(blocks)))
    return Sparse(product, aligned_copy(weights[:, :1] if shared else weights))


@traced
def multiply(matrix: Sparse, source: np.ndarray, target: np.ndarray) -> None:
    """Write the product into the target. If that is the source, each group sees those before it."""
    call(matrix.product, matrix.weights, source, target)
