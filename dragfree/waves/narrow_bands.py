"""Many binaries as one source of waves, at a cost that hardly depends on how many samples are wanted.

Over a segment of days, a binary gives each link one tone with a slow envelope, which a polynomial through
eight times follows. The sum over binaries is then eight sums of tones for each link, which are non-uniform
FFTs. Segments fade into each other, and lie on a grid that the binaries and the start of the run fix.
"""

import math
import threading
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from dragfree.numerics.tones import Tones, between, splines_through
from dragfree.waves.envelopes import points_of, respond
from dragfree.waves.geometry import Geometry
from dragfree.waves.population import DRIFT, FREQUENCY

#: Chebyshev's nodes, from -1 to 1.
_NODES = -np.cos(np.pi * (np.arange(8) + 0.5) / 8)
# In hops: segment n rises from n - _LEAD for the time _FADE, and falls one hop later. _SPAN is computed.
_LEAD, _FADE, _SPAN = 1 / 4, 1 / 16, 9 / 8
_LONGEST = 2.0**20  # s, of a hop
_FEWEST, _MOST = 2**11, 2**15  # samples in a hop
#: rad by which, within a segment, a phase may bend away from its tone and an antenna pattern may advance.
_BEND, _ADVANCE = 0.25, 3.0
_DOPPLER = 1.001  # a bound on the factor by which a spacecraft's motion raises a frequency
_BLOCK = 512  # binaries whose envelopes stay in the processor's cache
_SHARED_HOP = 4.0  # s of a shorter hop for each binary that joins it, where that is cheaper than its own
_KEPT = 6  # segments of each band


class Segment(NamedTuple):
    """The name of one segment: its band, and its place in time."""

    band: int
    number: int


class _Band(NamedTuple):
    """Binaries that share a grid of segments."""

    hop: float  # s
    members: np.ndarray  # their rows, in order of frequency
    #: The largest frequency in Hz and the least and largest drift in Hz/s.
    extremes: tuple[float, float, float]

    def numbers(self, start: float, stop: float) -> range:
        """Return the segments that sound between two times."""
        return range(math.floor(start / self.hop + _LEAD - _FADE), math.floor(stop / self.hop + _LEAD) + 1)

    def centre(self, number: int) -> float:
        return (number - _LEAD + (1 + _FADE) / 2) * self.hop


def _power_below(value: np.ndarray | float) -> np.ndarray:
    return np.ldexp(0.5, np.frexp(value)[1])


def _longest_hops(frequency: np.ndarray, drift: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Return the longest hop that suits each binary, which is a power of two in s."""
    bending = np.pi * (np.abs(drift) + frequency * geometry.acceleration) + 1e-30
    # The pattern has harmonics up to the fourth of the arms' turning, and more where the waves are short.
    advance = geometry.turn_rate * (4 + 2 * np.pi * frequency * geometry.arm) + 1e-30
    span = np.minimum(2 * np.sqrt(_BEND / bending), _ADVANCE / advance)
    return _power_below(np.minimum(np.minimum(span / _SPAN, _LONGEST), _MOST / (4 * _DOPPLER * frequency)))


def _bands(rows: np.ndarray, geometry: Geometry) -> list[_Band]:
    frequency, drift = rows[:, FREQUENCY], rows[:, DRIFT]
    hops = _longest_hops(frequency, drift, geometry)
    groups: dict[float, np.ndarray] = {}
    for hop in np.unique(hops):
        own, shorter = hops == hop, max(groups, default=0.0)
        if np.count_nonzero(own) * _SHARED_HOP <= shorter:
            groups[shorter] |= own
        else:
            groups[float(hop)] = own
    return [
        _Band(
            hop,
            np.flatnonzero(own)[np.argsort(frequency[own], kind="stable")],
            (frequency[own].max(), drift[own].min(), drift[own].max()),
        )
        for hop, own in groups.items()
    ]


def _highest(band: _Band, start: float, stop: float, reach: float) -> float:
    """Return a bound on the frequencies that the links receive between two times, in Hz."""
    frequency, *drifts = band.extremes
    changes = np.outer(drifts, [start - reach, stop + reach])
    return _DOPPLER * float(max(frequency + changes.max(), -changes.min()))


def _rise(share: np.ndarray) -> np.ndarray:
    """Return a step from 0 to 1 with three smooth derivatives, which adds up to 1 with its mirror image."""
    x = np.clip(share, 0, 1)
    return (x * x) * (x * x) * (35 + x * (-84 + x * (70 - 20 * x)))


class ManyBinaries:
    """A set of binaries as a WaveSource. It keeps its latest segments, and threads may share it."""

    def __init__(self, rows: np.ndarray, geometry: Geometry) -> None:
        self.rows, self._geometry, self._bands = rows, geometry, _bands(rows, geometry)
        self._kept: dict[Segment, np.ndarray] = {}
        self._keeping = threading.Lock()
        self._computing: WeakValueDictionary[Segment, threading.Lock] = WeakValueDictionary()

    def highest_frequency(self, start: float, stop: float) -> float:
        return max((_highest(band, start, stop, self._geometry.reach) for band in self._bands), default=0.0)

    def segments(self, start: float, stop: float, shortest: float = 0.0) -> list[Segment]:
        """Return the segments, of at least the ``shortest`` hop, that make the links between two times."""
        bands = ((i, band) for i, band in enumerate(self._bands) if band.hop >= shortest)
        return [Segment(i, number) for i, band in bands for number in band.numbers(start, stop)]

    def compute(self, segment: Segment) -> np.ndarray:
        """Return the links of a segment as splines, (sample, link). This is the costly part."""
        band = self._bands[segment.band]
        centre, span = band.centre(segment.number), _SPAN * band.hop
        # Orbits from a file may end within the segment. Its nodes then move to where they are known.
        first, last = self._geometry.extent
        begin = max(min(centre - span / 2, last - span), first)
        nodes = begin + (min(begin + span, last) - begin) * (1 + _NODES) / 2
        highest = _highest(
            band, min(begin, centre - span / 2), max(begin, centre) + span, self._geometry.reach
        )
        step = float(_power_below(min(1 / (4 * highest), band.hop / _FEWEST)))
        size = round(span / step)

        points = points_of(self._geometry.at(nodes), nodes, nodes - centre)
        tones = Tones(6 * len(nodes), size, step)
        for i in range(0, len(band.members), _BLOCK):
            tones.add(*respond(self.rows.take(band.members[i : i + _BLOCK], axis=0), points))
        time, links = centre + step * np.arange(-size // 2, size // 2), np.zeros((6, size))
        for i, node in enumerate(nodes):
            lagrange = math.prod((time - other) / (node - other) for other in np.delete(nodes, i))
            links += lagrange * tones.samples(slice(6 * i, 6 * i + 6))
        return splines_through(links)

    def keep(self, segment: Segment, splines: np.ndarray) -> None:
        """Take a segment that was computed elsewhere, and forget the one that was taken longest ago."""
        with self._keeping:
            self._kept.pop(segment, None)
            self._kept[segment] = splines
            for old in [each for each in self._kept if each.band == segment.band][:-_KEPT]:
                del self._kept[old]

    def splines(self, segment: Segment) -> np.ndarray:
        """Return a segment, which is computed unless it is kept."""
        with self._keeping:
            computing = self._computing.setdefault(segment, threading.Lock())
        with computing:
            if (splines := self._kept.get(segment)) is None:
                self.keep(segment, splines := self.compute(segment))
        return splines

    def links(self, time: np.ndarray) -> np.ndarray:
        links = np.zeros((len(time), 6))
        for segment in self.segments(time[0], time[-1]) if len(time) else ():
            band = self._bands[segment.band]
            centre, reach = band.centre(segment.number), (1 + _FADE) / 2 * band.hop
            heard = slice(*np.searchsorted(time, [centre - reach, centre + reach]))
            if len(offsets := time[heard] - centre):
                splines = self.splines(segment)
                values = between(splines, len(splines) * (0.5 + offsets / (_SPAN * band.hop)))
                if (inside := (reach - np.abs(offsets)) / (_FADE * band.hop)).min() < 1:
                    values *= _rise(inside)[:, None]
                links[heard] += values
        return links
