import numpy as np

from dragfree.numerics.records import Array, Record, copy_record, in_lanes, shape
from dragfree.numerics.scratch import scratch


class Inner(Record):
    gain: float


class Outer(Record):
    steps: int
    gains: Array = shape(2, 3)
    inner: Inner


def test_a_copied_record_is_independent():
    record = Outer(steps=1)
    copy = copy_record(record)
    record.steps, record.gains[0] = 2, 5.0
    assert (copy.steps, copy.gains.max()) == (1, 0.0)


def test_in_lanes_every_field_gains_an_axis_and_spare_lanes_repeat_the_first():
    gains = np.arange(6.0).reshape(2, 3)
    packed = in_lanes([Outer(steps=n, gains=n * gains, inner=Inner(gain=-n)) for n in (1, 2, 3)])
    assert packed.steps.tolist() == [1, 2, 3, 1] == (-packed.inner.gain).tolist()
    np.testing.assert_array_equal(packed.gains, gains[..., None] * [1, 2, 3, 1])


def test_scratch_begins_at_a_cache_line():
    assert [(len(room), room.ctypes.data % 64) for room in map(scratch, range(1, 9))] == [
        (size, 0) for size in range(1, 9)
    ]
