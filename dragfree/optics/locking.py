"""Which laser follows which, and what locks of infinite gain do to the beat notes."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from dragfree.constellation import ADJACENT, DISTANT, LONGEST_ARM, MOSAS, TELEMETRY_RATE
from dragfree.numerics.interpolation import REACH

#: For N1 to N6, how many lasers follow the primary through its own arm. The others go the other way round.
_ALONG_OWN_ARM = {"N1": 2, "N2": 3, "N3": 4, "N4": 1, "N5": 0, "N6": 5}
#: Telemetry samples before and after itself that a locked beat note draws on: three locks and its own link.
LOCK_REACH = (4 * (int(LONGEST_ARM * TELEMETRY_RATE) + REACH), 4 * REACH)


@cache
def lock_sources(lock: str) -> dict[int, int]:
    """Return for each locked laser the one that it follows, as indices in MOSAS, with sources first.

    The six lasers form a ring, whose neighbours are in turn distant and adjacent. N1 to N6 cut it once.
    """
    if lock in ("six", "three"):
        return {ADJACENT[left]: left for left in range(3)} if lock == "three" else {}
    ring = [MOSAS.index(lock[3:])]
    for step in (DISTANT, ADJACENT) * 3:
        ring.append(step[ring[-1]])
    cut = _ALONG_OWN_ARM[lock[:2]] + 1
    return {later: earlier for way in (ring[:cut], ring[: cut - 1 : -1]) for earlier, later in pairwise(way)}


def lock_kinds(lock: str) -> dict[str, str]:
    """Return what each MOSA's laser is locked to, in LISA Instrument's words: cavity, distant or adjacent."""
    sources = lock_sources(lock)
    return {
        mosa: "cavity" if i not in sources else "distant" if sources[i] == DISTANT[i] else "adjacent"
        for i, mosa in enumerate(MOSAS)
    }


def apply_locks(lock: str, beats: np.ndarray, carry: Callable[[np.ndarray, int], np.ndarray]) -> None:
    """Steer each locked laser so that its beat note with its source reads zero, in place.

    ``beats`` are the fluctuations with no lock, as (isi tmi rfi, mosa, ...), in time or in frequency.
    ``carry(sent, link)`` is what arrives. A laser takes on all that its beat note held, even a glitch.
    """
    if not (sources := lock_sources(lock)):
        return
    isi, _, rfi = beats
    steering, received = np.zeros_like(isi), np.zeros_like(isi)
    for laser, source in sources.items():
        distant, far = source == DISTANT[laser], DISTANT[laser]
        steering[laser] = isi[laser] + received[laser] if distant else rfi[laser] + steering[source]
        received[far] = carry(steering[laser], far)
    isi += received
    isi -= steering
    beats[1:] += steering[list(ADJACENT)] - steering
