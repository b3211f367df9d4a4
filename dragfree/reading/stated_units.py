"""The units that a table states for its columns: in headings, a row of units, an ECSV header or a remark."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile

from dragfree.errors import InputError, blaming
from dragfree.reading.cells import is_number, tidy
from dragfree.reading.columns import Columns, name_and_unit, named_in, unit_in
from dragfree.reading.header import bare, splits, width_of, words
from dragfree.reading.units import conversion, factor_to, is_unit, same_unit

_BLANK = re.compile(r"[\s*.()\[\]-]*|[(\[]?(?:none|n/a)[)\]]?", re.IGNORECASE)
#: A long word that names no unit marks prose, for which astropy need not be imported.
_PROSE = re.compile(
    r"\b(?!\w*(?:met[er]|sec|min|hertz|hz|newton|gram|rad|deg|hour|year|week|micro|mathrm|squar|impact|count))"
    r"[^\W\d]{5,}",
    re.IGNORECASE,
)
#: What is meant as a unit even if it is none, as MHZ is. It is refused and never passed over.
_UNIT_LIKE = re.compile(r"[^\W\d_]hz$|[^\W\d_]{1,4}(?:\^|/(?:s(?![^\W\d])|sqrt|rt|hz|\u221a))\S*$", re.I)
_BRACKETED = re.compile(r"\[.*\]|\(\S*\)")
_COHERENT = re.compile(r"[(\[]?(?:s|m|N|kg|Hz|rad)[)\]]?")
_CLAUSE_START = re.compile(
    r"(?:^|[,;:|\t)\]]|\.\s|\band\b)[\s*-]*(?:(?:col\w*\.? *)?\d+\W*)?(?:the )?$", re.I
)
_FILLER = re.compile(r"(?:[ _:]|\b(?:is|are|given|values?|column)\b|units?\b)*", re.IGNORECASE)
_LEAD_UP = r"([^,;()\[\]]{0,40}?)(\bin (?:units of )?|[:=](?! *in )|(?=[(\[]))"  # from a name to its unit
_CLAUSE_END = re.compile(r"[,;:=|\t]|\.(?:\s|$)|\s(?:and|since|from|after)\b")


def _is_blank(unit: str) -> bool:
    return bool(_BLANK.fullmatch(unit))


def _is_real(unit: str) -> bool:
    """Return whether a word in a remark is a unit. Numbers, counts and the article are none."""
    return not (
        unit.lower() == "a" or is_number(unit) or _PROSE.search(unit) or same_unit(unit, "1")
    ) and is_unit(unit)


def ecsv_units(lines: Sequence[str]) -> dict[str, str]:
    """Return the unit of each column, by its name, from the YAML with which astropy describes a table."""
    import yaml

    try:
        header = yaml.load("\n".join(lines), yaml.BaseLoader)
        units = {entry["name"]: entry.get("unit", "") for entry in header["datatype"]}
        meta = header.get("meta", {})
        for entry in meta if isinstance(meta, list) else [meta]:
            for name, column in entry.get("__serialized_columns__", {}).items():
                if (kind := column["__class__"].rpartition(".")[2]) in ("Time", "TimeDelta"):
                    known = {("TimeDelta", "sec"): "s", ("TimeDelta", "jd"): "d"}
                    units[name] = known.get((kind, column["format"]), f"{kind} as {column['format']}")
        return {name: unit.strip() for name, unit in units.items()}
    except (yaml.YAMLError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError("its ECSV header, which gives the units, cannot be read") from None


class StatedUnits:
    """All that is said of the units of a table's columns, which must agree."""

    def __init__(self, columns: Columns, places: Mapping[str, int], width: int) -> None:
        self._columns, self._width = columns, width
        self._places = {name: place for name, place in places.items() if columns[name].unit}
        self._all_used = len(places) == width
        self._stated: dict[str, tuple[float, str]] = {}
        #: Remarks that may or may not give a column's unit. They matter only where nothing else does.
        self._doubts: dict[str, str] = {}

    def _factor(self, name: str, unit: str) -> float | None:
        """Return the factor for a unit, in which a heading's slash may mean "in" or "per"."""
        expected = self._columns[name].unit
        spellings = unit, unit.removeprefix("/"), re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", unit)
        if any(same_unit(spelling, expected) for spelling in spellings):
            return 1.0
        return next(filter(None, (factor_to(spelling, expected) for spelling in spellings)), None)

    def state(self, name: str, unit: str, where: str) -> None:
        """Take note of a column's unit, and refuse it if it does not fit or differs from an earlier one."""
        if name not in self._places or _is_blank(unit := tidy(unit)):
            return
        with blaming(f"{where}, column {name}: "):
            factor = self._factor(name, unit) or conversion(unit.lstrip("/ "), self._columns[name].unit)
        earlier, source = self._stated.setdefault(name, (factor, f"{unit!r} in {where}"))
        if abs(factor / earlier - 1) > 1e-12:
            raise InputError(f"{where}, column {name}: the unit {unit!r} contradicts {source}")

    def read_headings(self, headings: Sequence[str], where: str) -> None:
        for name, place in self._places.items():
            self.state(name, unit_in(headings[place], name, self._columns[name]), where)

    def read_ecsv(self, lines: Sequence[str], headings: Sequence[str]) -> int:
        """Take the units of an ECSV header, if the lines have one, and return the number of its last line."""
        start = next((row for row, line in enumerate(lines, 1) if re.match(r"\s*#\s*%ECSV", line)), 0)
        if not start:
            return 0
        block = [line.strip()[2:] for line in takewhile(lambda line: line.lstrip()[:1] in "#", lines[start:])]
        units = ecsv_units(block)
        if len(units) != self._width:
            raise InputError(f"its ECSV header describes {len(units)} columns, and it has {self._width}")
        for name, place in self._places.items():
            self.state(name, units.get(headings[place], [*units.values()][place]), "the ECSV header")
        return start + len(block)

    def read_row(self, cells: Sequence[str], where: str) -> bool:
        """Take the cells as a row of units, if that is what they are."""
        if not width_of(cells) <= self._width or max(self._places.values(), default=0) >= len(cells):
            return False
        given = {name: tidy(cells[place]) for name, place in self._places.items()}
        given = {name: unit for name, unit in given.items() if not _is_blank(unit)}
        if any(map(is_number, given.values())) or not given:
            return False
        if any(cell.rstrip().endswith(":") for cell in cells) or named_in(cells, self._columns):
            return False  # a remark on one column
        fitting = sum(
            bool(_BRACKETED.fullmatch(unit) or _UNIT_LIKE.match(unit) or self._fits(name, unit))
            for name, unit in given.items()
        )
        if 2 * fitting < len(given) and not all(map(_is_real, given.values())):
            return False
        for name, unit in given.items():
            self.state(name, unit, where)
        return True

    def _fits(self, name: str, unit: str) -> bool:
        plain = same_unit(unit, self._columns[name].unit)
        return plain or (_is_real(unit) and bool(self._factor(name, unit)))

    def read_line(self, line: str, where: str) -> bool:
        """Take the units in a line that holds no data, and return whether it is a row of units."""
        text = bare(line[:2000]).rstrip("\n")
        if not re.search(r"[^\W\d_eE]", text):  # such as a row of data that was commented out
            return False
        parted = [cells for delimiter, cells in splits(text) if delimiter != " "]
        found = words(text)
        if not any(len(cells) >= self._width for cells in parted):
            parted = [found, re.split(r"\s{2,}", text.strip())]
        if any(len(cells) >= self._width and self.read_row(cells, where) for cells in parted):
            return True
        tokens = [cell for word in found for cell in re.split("[,;|]", word) if not _is_blank(cell)]
        self._read_remark(tidy(text), where)
        if _PROSE.search(text) or named_in(tokens, self._columns):
            return False
        names = sorted(self._places, key=self._places.__getitem__)
        units = [*filter(_is_real, tokens)]
        # Astropy knows many short words, so one alone counts only if it could be a column's unit.
        enough = len(units) > 1 or any(self._fits(name, unit) for unit in units for name in names)
        if not enough or 2 * len(units) < len(tokens):
            return False
        if self._all_used and len(tokens) == len(units) == len(names):  # it skips the columns with no unit
            for name, unit in zip(names, units):
                self.state(name, unit, where)
        elif not all(map(self._is_expected, units)) or re.search(r"\b1[eE][+-]?\d|\b10\^", text):
            self._doubts |= dict.fromkeys(names, f"{where} has units that do not line up with the columns")
        return not any(map(is_number, tokens))

    def _is_expected(self, unit: str) -> bool:
        expected = (self._columns[name].unit for name in self._places)
        return bool(_COHERENT.fullmatch(unit)) or any(same_unit(unit, each) for each in expected)

    def _mentions(self, name: str, text: str) -> Iterator[tuple[str, bool]]:
        """Yield what follows a column's name as a unit would, and whether the clause says nothing else."""
        spellings = ("[_ -]?".join(each.replace(" ", "")) for each in (name, *self._columns[name].aliases))
        names = "|".join(re.sub("y$", "(?:y|ie)", each) for each in spellings)
        for match in re.finditer(rf"(?<![\w/^])(?:{names})s?(?![^\W_]){_LEAD_UP}", text, re.IGNORECASE):
            rest = text[match.end() :].strip()
            clause = _CLAUSE_END.split(rest)[0].strip() if match[2] else words(rest)[0].rstrip(",;:.")
            # A value, as in "time: 5 s" or "time [h] = 3", says nothing of a column.
            if re.match(r"\s*[:=]\s*[\d+-]", rest[len(clause) :]) or re.match(r"\W*(?!1/|1e|10\^)\d", clause):
                continue
            if match[2] in (":", "=") and "unit" not in match[1].lower() and re.match(r"1e|10\^", clause):
                continue
            alone = bool(_CLAUSE_START.search(text[: match.start()]) and _FILLER.fullmatch(match[1]))
            parts = words(clause)[:8]
            for count in range(len(parts), 0, -1):
                yield " ".join(parts[:count]), alone and count == len(parts)

    def _read_remark(self, text: str, where: str) -> None:
        """Take units from prose, such as "time in hours" or "column 2: asd [pm/sqrt(Hz)]"."""
        for name in self._places:
            for unit, alone in self._mentions(name, text):
                if alone and (self._fits(name, unit) or _is_real(unit) or _UNIT_LIKE.match(unit)):
                    self.state(name, unit, where)
                elif self._fits(name, unit) and self._factor(name, unit) != 1:
                    self._doubts[name] = f"{where} may or may not mean that {name} is in {unit}"

    def doubt_loose_units(self, line: str, where: str) -> None:
        """Take note of the units in a header that cannot be lined up with the columns."""
        for unit in filter(None, (name_and_unit(word)[1] for word in words(bare(line[:2000])))):
            for name in self._places:
                if not unit[0].isdigit() and self._fits(name, unit) and self._factor(name, unit) != 1:
                    self._doubts[name] = f"{where} may or may not mean that {name} is in {unit}"

    def factors(self) -> dict[str, float]:
        """Return the factor of each column whose unit has been stated so far."""
        return {name: factor for name, (factor, _) in self._stated.items()}

    def settle(self, key: str) -> dict[str, float]:
        """Return the factor of each column. One with no stated unit has the expected one, from here on."""
        for name in self._places:
            if name not in self._stated and name in self._doubts:
                raise InputError(f"{self._doubts[name]}; give the unit of {name} in its heading, or in {key}")
            self._stated.setdefault(name, (1.0, f"{self._columns[name].unit!r} in the rows above"))
        return self.factors()
