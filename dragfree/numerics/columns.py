"""Random streams that are put together from others."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Protocol

import numpy as np


class Stream(Protocol):
    channels: int

    def draw(self, start: int, stop: int) -> np.ndarray:
        """Return the samples from ``start`` up to ``stop``, as (sample, channel)."""


class Weighted:
    """The sum of some streams, each times its weight."""

    def __init__(self, terms: Sequence[tuple[float, Stream]]) -> None:
        self._terms, self.channels = terms, terms[0][1].channels

    def draw(self, start: int, stop: int) -> np.ndarray:
        draws = ((weight, stream.draw(start, stop)) for weight, stream in self._terms)
        return reduce(np.add, (drawn if weight == 1 else weight * drawn for weight, drawn in draws))


class Replaced:
    """A stream with some channels taken from other streams. The channels that are left keep their draws."""

    def __init__(self, usual: Stream, others: Mapping[int, tuple[Stream, int]]) -> None:
        self._usual, self._others, self.channels = usual, others, usual.channels

    def draw(self, start: int, stop: int) -> np.ndarray:
        if not self._others:
            return self._usual.draw(start, stop)
        whole = len(self._others) == self.channels
        out = np.empty((stop - start, self.channels)) if whole else self._usual.draw(start, stop).copy()
        for channel, (stream, source) in self._others.items():
            out[:, channel] = stream.draw(start, stop)[:, source]
        return out
