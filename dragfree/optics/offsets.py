"""The large and slow parts of the beat notes and pseudoranges: the plan, Doppler shifts and clock drifts.

Frequencies count cycles in a second of barycentric time, from the central frequency nu. With d the light
travel time, and rho and g what proper time and the clock gain in a second:

    on a cavity   O_ij = plan + (nu + plan) rho_i
    received      (1 - d') O_ji(t - d) - nu d'
    locked        O_ij = source - plan (1 + g_i)
    sideband      O_ij + modulation (1 + g_i)
"""

import numpy as np

from dragfree.constellation import ADJACENT, CENTRAL_FREQUENCY, DISTANT, HOST
from dragfree.optics.locking import lock_sources
from dragfree.optics.plan_tables import Plan
from dragfree.optics.timing import Timing
from dragfree.scenario.chain import Lasers


class Offsets:
    """The offsets at ``time + shift``. The two stay apart, since an offset changes within a nanosecond."""

    def __init__(self, timing: Timing, lasers: Lasers, plan: Plan) -> None:
        self.timing, self._plan = timing, plan
        self._sources, self._modulation = lock_sources(lasers.lock), lasers.modulation

    def _planned(self, mosa: int, time: np.ndarray, shift: np.ndarray) -> np.ndarray:
        near = time + shift
        now, later = self._plan(np.concatenate([near, near + 1]))[mosa].reshape(2, -1)
        return now + (time - near + shift) * (later - now)

    def _laser(self, mosa: int, time: np.ndarray, shift: np.ndarray) -> np.ndarray:
        planned, source = self._planned(mosa, time, shift), self._sources.get(mosa)
        if source is None:
            return planned + (CENTRAL_FREQUENCY + planned) * self.timing.proper_rate(HOST[mosa], time + shift)
        beam = (
            self._received(mosa, time, shift) if source == DISTANT[mosa] else self._laser(source, time, shift)
        )
        return beam - (planned + planned * self.timing.gain(HOST[mosa], time + shift))

    def _received(self, mosa: int, time: np.ndarray, shift: np.ndarray) -> np.ndarray:
        sent = self._laser(DISTANT[mosa], time, shift - self.timing.delay(mosa, time + shift))
        return sent - (CENTRAL_FREQUENCY + sent) * self.timing.delay_rate(mosa, time, shift)

    def carriers(self, time: np.ndarray, shifts: np.ndarray | None = None) -> np.ndarray:
        """Return the carriers' offsets in Hz, as (isi rfi, mosa, time). ``shifts`` is (spacecraft, time).

        The TMI has the offsets of the RFI.
        """
        own = np.zeros((6, len(time))) if shifts is None else shifts[list(HOST)]
        lasers = np.array([self._laser(mosa, time, own[mosa]) for mosa in range(6)])
        received = np.array([self._received(mosa, time, own[mosa]) for mosa in range(6)])
        return np.array([received - lasers, lasers[list(ADJACENT)] - lasers])

    def on_clocks(self, reading: np.ndarray) -> dict[str, np.ndarray]:
        """Return the noise-free record of each MOSA when its clock shows ``reading``, as (mosa, reading)."""
        timing, modulation = self.timing, np.array(self._modulation)[:, None]
        leads = timing.leads(reading)
        rows = []
        for mosa, (craft, far) in enumerate(zip(HOST, np.take(HOST, DISTANT))):
            time = reading - leads[craft]
            delay, rate = timing.delay(mosa, time), timing.delay_rate(mosa, time)
            pseudorange = delay + leads[craft] - timing.ahead(far, time - delay)
            rows.append(
                (pseudorange, timing.gain(craft, time), (1 - rate) * timing.gain(far, time - delay) - rate)
            )
        pseudorange, gain, far_gain = np.swapaxes(rows, 0, 1)
        isi, rfi = self.carriers(reading, -leads) / (1 + gain)
        distant = modulation[list(DISTANT)]
        return {
            "isi_offset": isi,
            "rfi_offset": rfi,
            "isi_sideband_offset": isi + (distant - modulation + distant * (far_gain - gain) / (1 + gain)),
            "rfi_sideband_offset": rfi + (modulation[list(ADJACENT)] - modulation),
            "pseudorange": pseudorange,
            "ahead": leads[list(HOST)],
        }
