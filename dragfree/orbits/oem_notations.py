"""The two notations of a CCSDS Orbit Ephemeris Message (502.0-B), parsed to the same blocks of rows."""

import re
from typing import NoReturn
from xml.parsers import expat

from dragfree.orbits.blocks import ISO_EPOCH, BlockParser, parse_epoch

#: It also matches any XML, and the other messages of the CCSDS, which are then refused by name.
SIGNATURE = re.compile(r"(?im)\A\s*<|^[ \t]*(CCSDS_\w+_VERS|META_START)")
_STATE = {"EPOCH": "", "X": "km", "Y": "km", "Z": "km", "X_DOT": "km/s", "Y_DOT": "km/s", "Z_DOT": "km/s"}


class OemParser(BlockParser):
    def parse(self, text: str) -> None:
        if re.match(r"\s*<", text):
            self.xml(text)
        elif re.search(r"(?im)^[ \t]*CCSDS_OEM_VERS", text[:100_000]):
            self.key_value(text)
        else:
            raise ValueError("not an OEM file, which begins with CCSDS_OEM_VERS")

    def _row(self, fields: list[str]) -> None:
        self.blocks[-1].add(self.line, parse_epoch(fields[0]), [*map(float, fields[1:7])])

    def key_value(self, text: str) -> None:
        part, width, lines = "header", 0, text.split("\n")
        for self.line, line in enumerate(lines, 1):
            if not (fields := line.split()):
                continue
            if part == "data" and fields[0][0].isdigit():
                # Any row may lack the accelerations, but a last one with no line end has likely lost them.
                if len(fields) not in (7, 10) or (len(fields) < width and self.line == len(lines)):
                    raise ValueError(f"a row of {len(fields)} fields is cut off or broken; it needs 7 or 10")
                width = min(width or 10, len(fields))
                self._row(fields)
            elif not fields[0].upper().startswith("COMMENT"):
                part, width = self._keyword(part, line.strip()), 0
        if part in ("metadata", "covariance"):
            raise ValueError(f"a segment is cut off in its {part}")

    def _keyword(self, part: str, line: str) -> str:
        """Return the part of the message that follows a line which is no row."""
        word = line.upper()
        if part == "metadata":
            if word == "META_STOP":
                return "data"
            key, equals, value = line.partition("=")
            if not equals:
                raise ValueError(f"{line[:40]!r} stands where KEY = VALUE or META_STOP should")
            self.blocks[-1].set(key, value)
        elif part == "covariance":
            if word == "META_START":
                raise ValueError("COVARIANCE_STOP is missing")
            return "data" if word == "COVARIANCE_STOP" else part
        elif word == "META_START":
            self.begin_block()
            return "metadata"
        elif word.startswith("CCSDS_OEM_VERS"):
            self.messages += 1
            return "header"
        elif part == "data":
            if word != "COVARIANCE_START":
                raise ValueError(f"{line.split()[0][:40]!r} is not an epoch")
            return "covariance"
        elif line[0].isdigit() and ISO_EPOCH.match(line):
            raise ValueError("a row stands before META_START")
        return part

    def xml(self, text: str) -> None:
        parser = expat.ParserCreate(namespace_separator=" ")
        characters: list[str] = []
        state: dict[str, str] = {}
        part = ""

        def start(name: str, attributes: dict[str, str]) -> None:
            nonlocal part
            characters.clear()
            if name in _STATE and not attributes:  # nearly every element, so it goes first
                return
            name = name.rpartition(" ")[2]
            if name in _STATE:
                if attributes and (unit := attributes.get("units", _STATE[name])).lower() != _STATE[name]:
                    raise ValueError(f"{name} is in {unit[:20]!r}; the standard has {_STATE[name]}")
            elif name in ("stateVector", "metadata"):
                self.line, part = parser.CurrentLineNumber, name
                state.clear()
                if name == "metadata":
                    self.begin_block()
            elif name == "oem":
                self.messages += 1

        def end(name: str) -> None:
            nonlocal part
            if name in _STATE and part == "stateVector":
                state[name] = "".join(characters)
                return
            name = name.rpartition(" ")[2]
            if name == part == "stateVector":
                if not self.blocks or not state.keys() >= _STATE.keys():
                    lacking = [key for key in _STATE if key not in state] or ["metadata"]
                    raise ValueError(f"a stateVector has no {lacking[0]}")
                self._row([state[key].strip() for key in _STATE])
            if name == part:
                part = ""
            elif part == "stateVector":
                state[name] = "".join(characters)
            elif part == "metadata":
                self.blocks[-1].set(name, "".join(characters))

        def refuse_entity(*_: object) -> NoReturn:
            self.line = parser.CurrentLineNumber
            raise ValueError("XML that declares entities is refused")

        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = characters.append
        parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
        try:
            parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            self.line = error.lineno
            raise ValueError(f"the XML is cut off or broken: {expat.ErrorString(error.code)}") from None
        if not self.messages:
            raise ValueError("the XML holds no <oem>, so it is not an Orbit Ephemeris Message")
