"""Which of a file's plain columns hold the time, the positions and the velocities, and in which units."""

import re
from typing import NamedTuple

from dragfree.reading.columns import Column
from dragfree.reading.stated_units import StatedUnits
from dragfree.reading.units import factor_to

_SI = {"time": "s", "position": "m", "velocity": "m/s", "acceleration": "m/s^2"}
_PREFIXES = {"time": "time", "position": "", "velocity": "v"}  # of the names that remarks use
_USUAL = ("s", "min", "h", "day", "m", "km", "au", "m/s", "km/s")  # for messages
_MOST_LINES = 200  # above the rows, that are searched
_NAMES = {
    "time": r"t|time|epoch|date|utc|elapsed|m?jd(?:tdb|tt|utc)?|days?|seconds",
    "acceleration": r"(?:a|acc|acceleration)_?([xyz])|([xyz])_?ddot",
    "velocity": r"(?:v|vel|velocity)_?([xyz])|([xyz])_?dot",
    "position": r"(?:r|p|pos|position)?_?([xyz])",
}
#: A name, the spacecraft's number before or after it, and a unit after a slash or an underscore.
_PARTS = {
    quantity: re.compile(
        rf"(?i)(?:sc_?(?P<before>[123])[_.]?)?(?:{name})(?:_?(?:sc)?(?P<after>[123]))?([_/].+)?"
    )
    for quantity, name in _NAMES.items()
}
_TOKEN = re.compile(r"([^\W\d][\w./^-]*)(?:\s*[(\[]([^)\]]*)[)\]]|\s+in\s+([\w/]+))?")
_UNNAMED = re.compile(r'(?:"")?[,;]')  # as pandas leaves its index


class Heading(NamedTuple):
    quantity: str = ""  # a key of _SI, or "" for a column that is passed over
    spacecraft: str = ""
    axis: str = ""
    unit: str = ""
    size: float = 0.0  # of the unit in SI units, or 0 if none is stated

    def with_unit(self, text: str) -> "Heading":
        """Return it with the unit in a remark such as "s since 2035", unless that holds none."""
        unit = re.split(r"[,;]| (?:since|from|after|past) ", text)[0].strip()
        unit = "day" if self.quantity == "time" and re.match(r"(?i)m?jd|days?$", unit) else unit
        size = factor_to(unit, _SI[self.quantity]) if unit and self.quantity else None
        return self._replace(unit=unit, size=size) if size else self


def _heading(name: str, remark: str) -> Heading:
    if of_gmat := re.fullmatch(r"\w+\.(?:Elapsed(Secs|Days)|\w+ModJulian)", name):
        return Heading("time").with_unit(of_gmat[1] or "day")
    name = re.sub(r"^\w+\.\w+\.(?=V?[XYZ]$)", "", name)
    for quantity, pattern in _PARTS.items():
        if match := pattern.fullmatch(name):
            _, *axes, _, suffix = match.groups("")
            heading = Heading(quantity, match["before"] or match["after"] or "", "".join(axes).lower())
            if quantity == "time":
                heading = heading.with_unit(name if re.match(r"(?i)m?jd|day|sec", name) else "")
            return heading.with_unit(suffix[1:].replace("_", "/")).with_unit(remark)
    return Heading()


def _headings(line: str) -> list[Heading]:
    """Return the headings of a line, where one unit may serve several, as in "x y z (km)"."""
    line = re.sub(r"(?<=[,;])(?=\s*[,;]\W*\w)", "_", line[:2000])  # a column with no name
    found = [_heading(name, brackets or word) for name, brackets, word in _TOKEN.findall(line)]
    units = {heading.quantity: heading.unit for heading in found if heading.unit}
    found = [each if each.unit else each.with_unit(units.get(each.quantity, "")) for each in found]
    return [Heading()] * bool(_UNNAMED.match(line)) + found


def _by_order(width: int, count: int) -> list[Heading]:
    """Return the columns of a file that names none, or [] if their number does not tell them."""
    orders = {3: 1, 6: 2, 9: 3} if count == 1 else {9: 1}
    timed = width - 1 in orders
    quantities = [*_SI][1 : 1 + orders.get(width - timed, 0)]
    state = [Heading(each, str(n), axis) for each in quantities for n in range(count) for axis in "xyz"]
    return [Heading("time")] * timed + state


def _by_name(lines: list[str], width: int, count: int) -> tuple[list[Heading], int]:
    """Return the columns as the last line that names x, y and z has them, and its place, or else -1."""
    by_order = _by_order(width, count)
    for place in reversed(range(max(len(lines) - _MOST_LINES, 0), len(lines))):
        line = lines[place].lstrip("#% \t")
        found = _headings(line)
        known = [heading for heading in found if heading.quantity]
        positions = [(each.spacecraft, each.axis) for each in known if each.quantity == "position"]
        if {axis for _, axis in positions} != {*"xyz"}:
            continue
        if width not in (len(known), len(found)) or not len(positions) == len({*positions}) == 3 * count:
            units = {heading.quantity: heading.unit for heading in known}
            return [heading.with_unit(units.get(heading.quantity, "")) for heading in by_order], place
        headings = known if len(known) == width else found
        if not headings[0].quantity and "time" not in {heading.quantity for heading in headings}:
            headings[0] = Heading("time").with_unit(
                "" if _UNNAMED.match(line) else _TOKEN.findall(line)[0][1]
            )
        return headings, place
    return by_order, -1


def find_headings(lines: list[str], width: int, count: int) -> list[Heading]:
    """Return a heading for each column of ``count`` spacecraft, from the lines above the rows, or else [].

    Units may also stand in a row of their own, an ECSV header or a remark, as in any other table.
    """
    headings, named = _by_name(lines, width, count)
    places: dict[str, int] = {}
    for place, (quantity, spacecraft, axis, *_) in enumerate(headings):
        if quantity in _PREFIXES:
            places.setdefault(_PREFIXES[quantity] + axis + spacecraft * (count > 1), place)
    if not places:
        return []
    columns = {
        name: Column(_SI[headings[i].quantity], ("t",) * (name == "time")) for name, i in places.items()
    }
    units = StatedUnits(columns, places, width)
    for name, place in places.items():
        units.state(name, headings[place].unit, f"line {named + 1}")
    start = max(units.read_ecsv(lines, [""] * width), len(lines) - _MOST_LINES)
    for place in range(start, len(lines)):
        if place != named and re.search(r"[^\W\d_]", lines[place]):
            units.read_line(lines[place], f"line {place + 1}")
    for name, size in units.factors().items():
        if not (heading := headings[places[name]]).size:
            unit = next((known for known in _USUAL if factor_to(known, columns[name].unit) == size), None)
            headings[places[name]] = heading._replace(
                unit=unit or f"{size:g} {columns[name].unit}", size=size
            )
    return headings
