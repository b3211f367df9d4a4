"""The parser of GMAT's reports, whose headings name the spacecraft, the frame and the time scale."""

import re
from typing import NamedTuple

from dragfree.orbits.blocks import GREGORIAN, Block, BlockParser, Reference, parse_gregorian, parse_julian

_TIME = r"(\w+)\.(A1|TAI|TT|TDB|UTC)(ModJulian|Gregorian)"
SIGNATURE = re.compile(
    rf"(?im)^[^#%\n]*\b(?:{_TIME}|\w+\.Elapsed(?:Secs|Days)|\w+\.\w+(?:MJ2000E[qc]|ICRF)\.X)\b"
)
_COMPONENT = re.compile(r"(?i)(\w+)\.(?:(\w+)\.)?(V?[XYZ])")
_FRAME = re.compile(r"(?i)(Sun|Earth|SSB|SolarSystemBarycenter)_?(MJ2000Eq|MJ2000Ec|ICRF)")
_AXES = {"mj2000eq": "J2000", "mj2000ec": "ecliptic", "icrf": "icrs"}
_FIELD = re.compile(rf'{GREGORIAN}|[^\s,;|"]+')
#: The Julian date from which GMAT's modified ones count, and the lead of A.1 over TAI in s (GMAT's source).
_JULIAN_ORIGIN, _A1_AHEAD = 2430000.0, 0.0343817


class UndescribedError(ValueError):
    """A report of numbers alone, which lacks dates or a known frame, but can be read as plain columns."""

    def __init__(self, frame: re.Match[str] | None) -> None:
        lack = "has no dates" if frame else "names no frame such as SunMJ2000Eq"
        super().__init__(f"GMAT's report {lack}; set orbits.unit and orbits.axes to read it as from the Sun")
        self.axes = _AXES[frame[2].lower()].replace("J2000", "icrs") if frame else ""


class _Columns(NamedTuple):
    """Where in a row the epoch and the state of one spacecraft are."""

    block: Block
    epoch: int
    julian: bool
    ahead: float  # s, of the block's time system
    state: list[int]


class GmatParser(BlockParser):
    def parse(self, text: str) -> None:
        headings: list[str] = []
        spacecraft: list[_Columns] = []
        for self.line, line in enumerate(text.split("\n"), 1):
            fields = _FIELD.findall(line)
            if not fields or fields[0].startswith(("#", "%")) or fields == headings:  # they may be repeated
                continue
            if not headings:
                if SIGNATURE.search(line):
                    headings, spacecraft = fields, self._spacecraft(fields)
            else:
                if len(fields) != len(headings):
                    raise ValueError(f"a row has {len(fields)} fields under {len(headings)} headings")
                for block, place, julian, ahead, state in spacecraft:
                    cell = fields[place]
                    day, second, past = (
                        parse_julian(cell, _JULIAN_ORIGIN) if julian else parse_gregorian(cell)
                    )
                    block.add(self.line, (day, second, past - ahead), [float(fields[i]) for i in state])

    def _spacecraft(self, headings: list[str]) -> list[_Columns]:
        times = [(i, m) for i, heading in enumerate(headings) if (m := re.fullmatch(_TIME, heading, re.I))]
        places: dict[str, dict[str, dict[str, int]]] = {}  # by spacecraft, frame and component
        for i, heading in enumerate(headings):
            if match := _COMPONENT.fullmatch(heading):
                frame = match[2] or "EarthMJ2000Eq"  # GMAT's default
                places.setdefault(match[1], {}).setdefault(frame, {})[match[3].upper()] = i
        if not places:
            raise ValueError("GMAT's report has no positions; add Sat.SunMJ2000Eq.X, Y and Z")
        frames = (_FRAME.fullmatch(frame) for own in places.values() for frame in own)
        known = next(filter(None, frames), None)
        gregorian = "gregorian" in " ".join(headings).lower()
        if not times and (gregorian or (known and known[1].lower() != "sun")):
            raise ValueError("GMAT's report has no dates in a known time scale; add Sat.UTCGregorian")
        if not (times and known) and not gregorian:
            raise UndescribedError(known)
        return [self._columns(name, own, times) for name, own in places.items()]

    def _columns(
        self, name: str, frames: dict[str, dict[str, int]], times: list[tuple[int, re.Match[str]]]
    ) -> _Columns:
        whole = [frame for frame, places in frames.items() if places.keys() >= {*"XYZ"}]
        if not whole:
            raise ValueError(f"{name} needs X, Y and Z in one coordinate system")
        if not (frame := next(filter(None, map(_FRAME.fullmatch, whole)), None)):
            raise ValueError(
                f"the name {whole[0]} tells no centre and axes; use Sun, Earth or SSB and then MJ2000Eq, "
                "MJ2000Ec or ICRF, as in SunMJ2000Eq"
            )
        places = frames[frame[0]]
        components = ["X", "Y", "Z", *["VX", "VY", "VZ"] * (len(places) == 6)]
        # The spacecraft's own epoch goes first, and then a Julian date, since the other kind stops at 1 ms.
        place, time = max(times, key=lambda time: (time[1][1] == name, time[1][3].lower() == "modjulian"))
        centre, system = frame[1].lower(), time[2].upper()
        reference = Reference(
            centre if centre in ("sun", "earth") else "barycentre",
            _AXES[frame[2].lower()],
            system.replace("A1", "TAI"),
        )
        block = self.begin_block(reference, has_velocity=len(components) == 6)
        block.set("OBJECT_NAME", name)
        julian, ahead = time[3].lower() == "modjulian", _A1_AHEAD * (system == "A1")
        return _Columns(block, place, julian, ahead, [places[component] for component in components])
