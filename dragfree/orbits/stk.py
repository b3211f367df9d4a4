"""The parser of STK's ephemeris files (.e), which GMAT and FreeFlyer write too."""

import re

from scipy.constants import au, day, hour, minute

from dragfree.orbits.blocks import (
    GREGORIAN,
    BlockParser,
    Epoch,
    Reference,
    meaning_of,
    parse_epoch,
    parse_gregorian,
)
from dragfree.orbits.ephemeris import LONGEST_SPAN, require_j2000

SIGNATURE = re.compile(r"(?im)^[ \t]*(stk\.v\.\d|BEGIN\s+Ephemeris)")
_WIDTHS = {"EphemerisTimePos": 3, "EphemerisTimePosVel": 6, "EphemerisTimePosVelAcc": 9}
_CENTRES = {"Sun": "sun", "Earth": "earth", "SolarSystemBarycenter": "barycentre"}
_AXES = {"ICRF": "icrs", "J2000": "J2000", "J2000_Ecliptic": "ecliptic"}
#: The name in orbits.unit, and the size in km.
_UNITS = {"Meters": ("m", 1e-3), "Kilometers": ("km", 1.0), "AstronomicalUnits": ("au", au / 1e3)}
#: Times count from ScenarioEpoch in units of so many seconds, or are dates in UTC where this is 0.
_TIME_FORMATS = {"EpSec": 1.0, "EpMin": minute, "EpHour": hour, "EpDay": day, "UTCG": 0.0, "ISO-YMD": 0.0}
_FIELD = re.compile(rf"{GREGORIAN}|\S+")


def _date(text: str) -> Epoch:
    return parse_epoch(text) if "-" in text else parse_gregorian(text)


class StkParser(BlockParser):
    def parse(self, text: str) -> None:
        part = "outside"
        for self.line, line in enumerate(text.split("\n"), 1):
            if not (fields := line.partition("#")[0].split()):
                continue
            words = " ".join(fields).lower()
            if words == "begin ephemeris" and part == "outside":
                part, self.messages = "header", self.messages + 1
                self.keys: dict[str, str] = {}
                self.boundaries: set[float] = set()
            elif words == "end ephemeris":
                part = "outside"
            elif part == "data":
                if words.startswith("covariance"):
                    part = "covariance"
                else:
                    self._row(_FIELD.findall(" ".join(fields)))
            elif part == "boundaries":
                if words == "end segmentboundarytimes":
                    part = "header"
                else:
                    self.boundaries.add(self._epoch(" ".join(fields))[1])
            elif part == "header":
                part = self._keyword(fields)
        if part != "outside":
            raise ValueError("the file is cut off here, before END Ephemeris")

    def _keyword(self, fields: list[str]) -> str:
        """Take a line of the header, and return the part of the file that follows it."""
        key, value = fields[0].lower(), " ".join(fields[1:])
        if key == "begin" and value.lower() == "segmentboundarytimes":
            return "boundaries"
        if key.startswith("ephemeris") and not value:
            self._begin_data(fields[0])
            return "data"
        if key not in ("begin", "end") and key[0].isalpha() and self.keys.setdefault(key, value) != value:
            raise ValueError(f"{fields[0][:40]} is given twice")
        return "header"

    def _stated(self, key: str, default: str | None = None) -> tuple[str, str | None]:
        return key, self.keys.get(key.lower(), default)

    def _begin_data(self, layout: str) -> None:
        """Begin a segment.

        It must state its centre and frame, or STK takes the vehicle's and a turning one.
        """
        self.width = meaning_of("the layout", layout, _WIDTHS)
        centre = meaning_of(*self._stated("CentralBody"), _CENTRES)
        axes = meaning_of(*self._stated("CoordinateSystem"), _AXES)
        system = meaning_of(*self._stated("TimeScale", "TAI"), {"TAI": "UTC"})
        if epoch := self.keys.get("coordinatesystemepoch"):
            require_j2000("CoordinateSystemEpoch", _date(epoch), axes)
        unit, self.km = meaning_of(*self._stated("DistanceUnit", "Meters"), _UNITS)
        self.rows_left = float(self.keys.get("numberofephemerispoints", "inf"))  # STK reads no more
        block = self.begin_block(Reference(centre, axes, system), unit, self.width > 3)
        block.set("INTERPOLATION", self.keys.get("interpolationmethod", ""))
        self.last: tuple[float, Epoch, list[float]] | None = None

    def _epoch(self, text: str) -> tuple[Epoch, float]:
        """Return the epoch of a row or a boundary, and one number to compare it by."""
        if seconds := meaning_of(*self._stated("TimeFormat", "EpSec"), _TIME_FORMATS):
            if "scenarioepoch" not in self.keys:
                raise ValueError("no ScenarioEpoch says from when the times count")
            if not abs(elapsed := seconds * float(text)) < LONGEST_SPAN:
                raise ValueError(f"the time is not within the limit of {LONGEST_SPAN:g} s")
            days, second, fraction = _date(self.keys["scenarioepoch"])
            epoch = days, second, fraction + elapsed
        else:
            epoch = _date(text)
        return epoch, round(day * epoch[0] + epoch[1] + epoch[2], 3)

    def _row(self, fields: list[str]) -> None:
        if len(fields) != 1 + self.width:
            raise ValueError(f"a row of {len(fields)} fields is cut off or broken; it needs {1 + self.width}")
        self.rows_left -= 1
        if self.rows_left < 0:
            return
        (epoch, time), block = self._epoch(fields[0]), self.blocks[-1]
        if self.last and self.last[0] in self.boundaries:
            self.boundaries.remove(self.last[0])
            earlier, block = block, self.begin_block(block.reference, block.unit, block.has_velocity)
            block.metadata = earlier.metadata
            if time != self.last[0]:  # a boundary with one row, which both segments share
                block.add(self.line, *self.last[1:])
        self.last = time, epoch, [self.km * float(value) for value in fields[1:7]]
        block.add(self.line, *self.last[1:])
