"""The clocks on which the files of LISA Orbits, and those made from them, count their time."""

from datetime import datetime
from typing import NamedTuple

#: TDB runs slower than TCB by this fraction, and they agree at this date (IAU 2006, Resolution B3).
_L_B, _AGREEMENT = 1.550519768e-8, datetime(1977, 1, 1, 0, 0, 32, 184000)
#: s ahead of TAI. TDB is taken as TT, from which it strays by under 2 ms. UTC is as it has been since 2017.
_AHEAD_OF_TAI = {"TDB": 32.184, "TT": 32.184, "TAI": 0.0, "GPS": -19.0, "UTC": -37.0}
_LISA_EPOCH, _UNIX_EPOCH = datetime(2035, 1, 1), datetime(1970, 1, 1)


class FileClock(NamedTuple):
    """A clock that reads ``origin`` at the first epoch of the orbits, and gains ``gain`` s in each second."""

    name: str
    origin: float = 0.0
    gain: float = 0.0

    def reading(self, since_first_epoch: float) -> float:
        return self.origin + since_first_epoch * (1 + self.gain)


def _tcb_ahead(tcb: datetime) -> float:
    """Of TDB, in s."""
    return _L_B * (tcb - _AGREEMENT).total_seconds()


def oem_clocks(first_epoch: datetime, time_system: str) -> tuple[FileClock, FileClock]:
    """How lisaorbits 3 and lisaorbits 2 count the epochs of an OEM file.

    The first counts seconds of the file's own time system, from the instant when TCB begins 2035.
    """
    if time_system == "TCB":
        since_2035 = (first_epoch - _LISA_EPOCH).total_seconds()
        tt_ahead, tt_gain = -_tcb_ahead(first_epoch), -_L_B
    else:
        tt_ahead, tt_gain = _AHEAD_OF_TAI["TT"] - _AHEAD_OF_TAI[time_system], 0.0
        since_2035 = (first_epoch - _LISA_EPOCH).total_seconds() + tt_ahead + _tcb_ahead(_LISA_EPOCH)
    unix = (first_epoch - _UNIX_EPOCH).total_seconds() + tt_ahead + _AHEAD_OF_TAI["UTC"] - _AHEAD_OF_TAI["TT"]
    return FileClock("since 2035", since_2035), FileClock("Unix time", unix, tt_gain)
