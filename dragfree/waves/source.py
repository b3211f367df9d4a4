"""The contract of a source of gravitational waves, and how any source enters the beat notes."""

from typing import Protocol

import numpy as np

from dragfree.constellation import CENTRAL_FREQUENCY
from dragfree.numerics.filters import decimate
from dragfree.optics.beatnotes import OPTICAL_RATE
from dragfree.optics.series_files import optical_span


class WaveSource(Protocol):
    """Gravitational waves, as the links of one run receive them."""

    def links(self, time: np.ndarray) -> np.ndarray:
        """Return the fractional frequency shift of each received beam, as (time, link).

        Times are those of reception. They rise, and are barycentric seconds from time 0 of the run.
        """


def isi_of_waves(source: WaveSource, start: int, stop: int) -> np.ndarray:
    """Return what a source adds to the ISI on a span of telemetry, in Hz as (sample, mosa).

    As in LISA Instrument, ``isi_ij`` gains ``nu0 y_ij``, ahead of the anti-alias filter.
    """
    time = np.arange(*optical_span(start, stop)) / OPTICAL_RATE
    return CENTRAL_FREQUENCY * decimate(source.links(time), OPTICAL_RATE)
