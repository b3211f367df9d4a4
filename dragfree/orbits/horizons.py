"""The parser of JPL Horizons' tables of vectors, with or without commas and labels."""

import json
import re

from scipy.constants import au, day

from dragfree.orbits.blocks import BlockParser, Reference, meaning_of, parse_gregorian, parse_julian

SIGNATURE = re.compile(r'(?m)^[ \t"]*(\$\$SOE|Center body name)|\A\s*\{(?s:.*)NASA/JPL Horizons')
_CENTRES = {"Sun (10)": "sun", "Earth (399)": "earth", "Solar System Barycenter (0)": "barycentre"}
#: The name in orbits.unit, its size in km, and the unit of time in s.
_UNITS = {"KM-S": ("km", 1.0, 1.0), "KM-D": ("km", 1.0, day), "AU-D": ("au", au / 1e3, day)}
_FRAMES = {"ICRF": "icrs", "Ecliptic of J2000.0": "ecliptic of 1976"}
#: Older tables have the frame ICRF/J2000.0, and state their plane in a line of its own.
_PLANES = {
    "Earth Mean Equator and Equinox of Reference Epoch": "icrs",
    "Ecliptic and Mean Equinox of Reference Epoch": "ecliptic of 1976",
}
_SYSTEMS = {"JDTDB": "TDB", "JDCT": "TDB", "JDTT": "TT", "JDUT": "UTC", "JDUTC": "UTC"}
_STATE = ("X", "Y", "Z", "VX", "VY", "VZ")
_KEY = re.compile(r"\s*([A-Z][A-Za-z -]*?)\s*:\s([^{]*)")
_CALENDAR = re.compile(r"=?\s*A\.D\. (\d{4})-(\w{3})-(\d\d) ([\d:.]+)(?: +\(?(?:TDB|CT|TT|UTC?)\)?)?")
_LABEL = re.compile(r"[A-Za-z_]+ *=|,")


class HorizonsParser(BlockParser):
    def parse(self, text: str) -> None:
        if text.lstrip().startswith("{"):  # as its web service answers
            text = str(json.loads(text).get("result"))
        keys: dict[str, str] = {}
        headings: list[str] = []
        record: list[str] = []
        part = "header"
        for self.line, line in enumerate(text.split("\n"), 1):
            line = line.strip(' \t",')
            if part == "data":
                if record and (line == "$$EOE" or re.match(r"\d{7}\.", line)):
                    self._record(" ".join(record)[:2000], headings)
                    record = []
                if line == "$$EOE":
                    part, keys, headings = "header", {}, []
                elif line:
                    record.append(line)
            elif line == "$$SOE":
                self._begin_table(keys, headings)
                part = "data"
            elif re.match(r"JD[A-Z]+\b", line) or (part == "headings" and not line.startswith("*")):
                headings = headings if part == "headings" else []
                headings += re.sub(r"Calendar Date *\([^)]*\)|,", " ", line).split()
                part = "headings"
            else:
                part = "header"
                if key := _KEY.match(line[:200]):
                    keys[key[1]] = key[2].strip()
        if part == "data":
            raise ValueError("the table is cut off here, before $$EOE")

    def _begin_table(self, keys: dict[str, str], headings: list[str]) -> None:
        def stated(key: str, default: str | None = None) -> tuple[str, str | None]:
            return f"'{key}'", keys.get(key, default)

        if not {*"XYZ"} <= {*headings}:
            raise ValueError("Horizons' table has no headings X, Y and Z; ask it for a table of vectors")
        geometric = "GEOMETRIC cartesian states"  # the others are corrected for the light time
        meaning_of(*stated("Output type", geometric), {geometric: None})
        meaning_of(*stated("Center-site name", "BODY CENTER"), {"BODY CENTER": None})
        if plane := next((key for key in keys if key.startswith("Coordinate syst")), None):
            meaning_of(*stated("Reference frame"), dict.fromkeys(("ICRF/J2000.0", "ICRF")))
            axes = meaning_of(*stated(plane), _PLANES)
        else:
            axes = meaning_of(*stated("Reference frame"), _FRAMES)
        centre = meaning_of(*stated("Center body name"), _CENTRES)
        system = meaning_of("the first heading", headings[0], _SYSTEMS)
        unit, km, seconds = meaning_of(*stated("Output units"), _UNITS)
        self.messages += 1
        block = self.begin_block(Reference(centre, axes, system), unit, {*_STATE} <= {*headings})
        block.set("OBJECT_NAME", keys.get("Target body name", "").partition("(")[0])
        scales = [km] * 3 + [km / seconds] * 3 * block.has_velocity
        self.scales = {headings.index(name): scale for name, scale in zip(_STATE, scales)}

    def _record(self, text: str, headings: list[str]) -> None:
        """Take the lines of one epoch, which end just before the present one."""
        self.line -= 1
        fields = _LABEL.sub(" ", _CALENDAR.sub(" ", text)).split()
        if len(fields) != len(headings):
            raise ValueError(f"an epoch has {len(fields)} numbers under {len(headings)} headings")
        epoch = parse_julian(fields[0])
        if calendar := _CALENDAR.search(text):
            # Both are rounded to 0.1 ms, or 3 m, but the calendar is exact at whole seconds.
            date = parse_gregorian("{2} {1} {0} {3}".format(*calendar.groups()))
            if abs(day * (date[0] - epoch[0]) + sum(date[1:]) - sum(epoch[1:])) > 1.0:
                raise ValueError(f"the Julian date {fields[0]} is not the calendar date beside it")
            epoch = date if "." in calendar[4] else epoch
        self.blocks[-1].add(self.line, epoch, [float(fields[i]) * size for i, size in self.scales.items()])
        self.line += 1
