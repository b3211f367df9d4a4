"""Time systems, and the clocks on which the files of LISA Orbits and those made from them count."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

#: TDB runs slower than TCB by this fraction, and they agree at this date (IAU 2006, Resolution B3).
L_B, _AGREEMENT = 1.550519768e-8, datetime(1977, 1, 1, 0, 0, 32, 184000)
#: s ahead of TAI. TDB is taken as TT, from which it strays by under 2 ms. UTC is as it has been since 2017.
_AHEAD_OF_TAI = {"TDB": 32.184, "TT": 32.184, "TAI": 0.0, "GPS": -19.0, "UTC": -37.0}
_LISA_EPOCH, _UNIX_EPOCH = datetime(2035, 1, 1), datetime(1970, 1, 1)
TIME_SYSTEMS = ("TDB", "TCB", "TT", "TAI", "GPS", "UTC")
#: Epochs are counted from this date of their own time system, which is this Julian date.
ORIGIN, JULIAN_ORIGIN = datetime(2000, 1, 1), 2451544.5
#: The name of the clock on which Mojito and lisaorbits 3 count.
SINCE_2035 = "since 2035"
#: No mission lasts so many seconds, and Unix time has been past them since 2001. The second is in 2286.
_UNIX_TIMES = 1e9, 1e10


class FileClock(NamedTuple):
    """A clock that reads ``origin`` at the first epoch of the orbits, and gains ``gain`` s in each second."""

    name: str
    origin: float = 0.0
    gain: float = 0.0
    #: In s, how far each spacecraft's proper time is ahead of it at that epoch.
    proper: tuple[float, ...] = (0.0, 0.0, 0.0)

    def reading(self, since_first_epoch: float) -> float:
        return self.origin + since_first_epoch * (1 + self.gain)


FIRST_ROW = FileClock("seconds since the first row")


def _tcb_ahead(tcb: datetime) -> float:
    """Return how far TCB is ahead of TDB at a date, in s."""
    return L_B * (tcb - _AGREEMENT).total_seconds()


def oem_clocks(first_epoch: datetime, time_system: str) -> tuple[FileClock, FileClock]:
    """Return the clocks on which lisaorbits 3 and lisaorbits 2 count the epochs of an OEM file.

    The first counts seconds of the file's own time system, from the instant when TCB begins 2035.
    """
    if time_system == "TCB":
        since_2035 = (first_epoch - _LISA_EPOCH).total_seconds()
        tt_ahead, tt_gain = -_tcb_ahead(first_epoch), -L_B
    else:
        tt_ahead, tt_gain = _AHEAD_OF_TAI["TT"] - _AHEAD_OF_TAI[time_system], 0.0
        since_2035 = (first_epoch - _LISA_EPOCH).total_seconds() + tt_ahead + _tcb_ahead(_LISA_EPOCH)
    unix = (first_epoch - _UNIX_EPOCH).total_seconds() + tt_ahead + _AHEAD_OF_TAI["UTC"] - _AHEAD_OF_TAI["TT"]
    return FileClock(SINCE_2035, since_2035), FileClock("Unix time", unix, tt_gain)


def also_since_2035(clock: FileClock) -> tuple[FileClock, ...]:
    """Return the clock of a file of lisaorbits 1 or 2 and, if that is Unix time, the one of lisaorbits 3."""
    if not _UNIX_TIMES[0] < clock.origin < _UNIX_TIMES[1]:
        return (clock,)
    since_2035, _ = oem_clocks(_UNIX_EPOCH + timedelta(seconds=clock.origin), "UTC")
    return clock, since_2035._replace(proper=clock.proper)


def leap_seconds(days: np.ndarray) -> np.ndarray:
    """Return TAI - UTC on days since ORIGIN, from ERFA's table. No later leap is foreseen."""
    import erfa

    table = [row for row in erfa.leap_seconds.get() if row["year"] >= 1972]
    dates = [(datetime(row["year"], row["month"], 1) - ORIGIN).days for row in table]
    if days.min() < dates[0]:
        raise ValueError("UTC before 1972 is not read")
    return np.array([row["tai_utc"] for row in table])[np.searchsorted(dates, days, side="right") - 1]


def ahead_of_tdb(system: str, seconds: np.ndarray) -> np.ndarray:
    """Return the lead in s of a system with no leaps over TDB, at its ``seconds`` since ORIGIN.

    TT is that of the geocentre.
    """
    if system == "TDB":
        return np.zeros_like(seconds)
    if system == "TCB":
        return L_B * (seconds - (_AGREEMENT - ORIGIN).total_seconds()) + 6.55e-5
    import erfa

    ahead_of_tt = _AHEAD_OF_TAI[system] - _AHEAD_OF_TAI["TT"]
    days = (seconds - ahead_of_tt) / 86400
    # The series has 800 terms, and none that matters is faster than the Moon.
    grid = np.arange(np.floor(days.min()) - 3, days.max() + 4)
    return ahead_of_tt - make_interp_spline(grid, erfa.dtdb(JULIAN_ORIGIN, grid, 0, 0, 0, 0), 5)(days)
