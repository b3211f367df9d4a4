"""Records: the parameters and memory that kernels work on."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dragfree.numerics.lanes import LANES
from dragfree.numerics.scratch import scratch

Array = NDArray[np.float64]


def shape(*sizes: int) -> Any:
    """Declare the shape of a field that is an array of floats."""
    return sizes


def aligned_zeros(sizes: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
    """Return zeros that start on a cache line, so that wide loads straddle none."""
    size = math.prod(sizes) * np.dtype(dtype).itemsize
    room = scratch(-(-size // 8))
    room[:] = 0.0
    return room.view(np.uint8)[:size].view(dtype).reshape(sizes)


def aligned_copy(array: np.ndarray) -> np.ndarray:
    copy = aligned_zeros(array.shape, array.dtype)
    copy[...] = array
    return copy


class Record:
    """The declaration of a numpy record. Kernels get it by reference, and know its shapes when they compile.

    Each field is a ``float``, an ``int``, another record, or an ``Array`` with a ``shape``.
    Calling the class gives a record with the named fields set and the others zero.
    """

    dtype: ClassVar[np.dtype]

    def __init_subclass__(cls) -> None:
        cls.dtype = np.dtype(
            [
                (name, float, vars(cls)[name]) if name in vars(cls) else (name, getattr(kind, "dtype", kind))
                for name, kind in cls.__annotations__.items()
            ]
        )

    def __new__(cls, **values: object) -> Self:
        record = aligned_zeros((1,), cls.dtype).view(np.recarray)[0]
        for name, value in values.items():
            record[name] = value
        return record


Kind = TypeVar("Kind", bound=Record)
Item = TypeVar("Item")


def copy_record(record: Kind) -> Kind:
    """Return an independent, writable copy of a record, or of the 0-d array that it was saved as."""
    return aligned_copy(np.asarray(record).reshape(1)).view(np.recarray)[0]


def padded(items: Sequence[Item]) -> list[Item]:
    """Return an item for each lane. The lanes that are left over repeat the first."""
    return [*items, *[items[0]] * (LANES - len(items))]


def side_by_side(records: Sequence[Kind]) -> Sequence[Kind]:
    """Return copies of records in one array, which a kernel indexes by lane."""
    each = [np.asarray(record) for record in records]
    whole = np.frombuffer(bytearray().join(record.tobytes() for record in each), each[0].dtype)
    return whole.view(np.recarray)  # type: ignore[return-value]


@cache
def _widened(dtype: np.dtype) -> np.dtype:
    fields = ((name, dtype[name]) for name in dtype.names or ())
    return np.dtype(
        [(n, _widened(kind)) if kind.names else (n, float, (*kind.shape, LANES)) for n, kind in fields]
    )


@cache
def _whole_numbers(dtype: np.dtype) -> np.ndarray:
    """Return for each number in a record, whether it is an integer."""
    if dtype.names:
        return np.concatenate([_whole_numbers(dtype[name]) for name in dtype.names])
    return np.full(dtype.itemsize // 8, dtype.base.kind == "i")


def in_lanes(records: Sequence[Kind]) -> Kind:
    """Return one record whose fields hold floats, and end with an axis over these.

    Read them with ``lanes``.
    """
    each = np.asarray(side_by_side(padded(records)))
    packed = aligned_zeros((1,), _widened(each.dtype))
    words, whole = each.view(float).reshape(LANES, -1), _whole_numbers(each.dtype)
    packed.view(float).reshape(-1, LANES)[:] = np.where(whole, words.view(np.int64), words).T
    return packed.view(np.recarray)[0]


def rows_of(dtype: np.dtype, name: str) -> range:
    """Return which rows of ``in_lanes`` hold a field of records of this dtype."""
    assert dtype.fields is not None
    kind, offset = dtype.fields[name][:2]
    return range(offset // 8, (offset + kind.itemsize) // 8)
