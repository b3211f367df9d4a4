"""Signals through LISA GW Response, LISA Instrument and pytdi, for benchmarks.compare.

Run with the peer's interpreter: ``python benchmarks/peer_signals.py JOB.json``.
"""

import json
import sys
from pathlib import Path
from typing import Any

from lisagwresponse import GalacticBinary
from lisainstrument import Instrument
from peer_run import NOISES, simulate


def run(out: str, duration: float, t0: float, noisy: bool, binaries: list[float], **files: Any) -> None:
    """X, Y, Z from ``t0`` on. Binaries of the given frequencies are first written to ``files["gws"]``."""
    for frequency in binaries:
        source = GalacticBinary(
            A=1e-21,
            f=frequency,
            ra=1.1,
            dec=0.4,
            iota=0.7,
            psi=0.5,
            phi0=0.3,
            t_init=t0,
            orbits=files["orbits"],
        )
        source.write(files["gws"], dt=0.3, size=int((duration + 600) / 0.3), t0=t0 - 300)
    # Its anti-alias filter is causal and ours is centred, so it starts later by that filter's delay.
    late = Instrument().aafilter_group_delay
    simulate(duration, Path(out), NOISES if noisy else (), t0=t0 + late, **files)


if __name__ == "__main__":
    run(**json.loads(Path(sys.argv[1]).read_text()))
