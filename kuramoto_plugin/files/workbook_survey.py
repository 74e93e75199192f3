"""What calamine does not tell of a workbook: how much memory it needs, and how its cells look.

calamine allocates each sheet's whole rectangle and copies a shared text into every cell that uses
it. It gives 1.1 for a cell that shows 110%, and nothing for an error or a formula with no value.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from xml.parsers import expat

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files import limits
from kuramoto_plugin.files.text import quoted, reason

_Attributes = dict[str, str]
_BUILT_IN_PERCENTAGES = ("9", "10")
_LITERALS = re.compile(r'"[^"]*"|\\.')


@dataclass
class SheetSurvey:
    """Cells are given by their 0-based row and column."""

    percentages: list[tuple[int, int]] = field(default_factory=list)
    unknown_values: dict[tuple[int, int], str] = field(default_factory=dict)


def survey_workbook(parts: Mapping[str, bytes]) -> dict[str, SheetSurvey]:
    """The visible sheets, by name. A workbook that would need too much memory is refused."""
    folded = {name.lower().replace("\\", "/"): content for name, content in parts.items()}
    if "xl/workbook.xml" not in folded or len(folded) < len(parts):
        raise InputError("it is not an Excel workbook")
    try:
        links = _elements(folded["xl/_rels/workbook.xml.rels"], "Relationship")
        targets = {link["Id"]: link["Target"].lower().removeprefix("/") for link in links}
        room = _Room(sum(map(len, parts.values())))
        text_sizes = _text_sizes(folded.get("xl/sharedstrings.xml", b"<sst/>"), room)
        percent_styles = _percent_styles(folded.get("xl/styles.xml", b"<styleSheet/>"))
        surveys = {}
        for sheet in _elements(folded["xl/workbook.xml"], "sheet"):
            if sheet.get("state", "visible") == "visible":
                target = next(targets[link] for key, link in sheet.items() if key.endswith(":id"))
                content = folded["xl/" + target.removeprefix("xl/")]
                surveys[sheet["name"]] = _Sheet(room, text_sizes, percent_styles).survey(content)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError, StopIteration) as error:
        raise InputError(f"the workbook is damaged: {reason(error)}") from None
    return surveys


class _Room:
    """What a workbook of ``size`` unpacked bytes may still fill."""

    def __init__(self, size: int) -> None:
        self._cells = self._all_cells = limits.SHEET_CELLS + size // limits.BYTES_PER_SHEET_CELL
        self._characters = limits.FILE_BYTES

    def take(self, cells: int, characters: int = 0) -> None:
        self._cells -= cells
        self._characters -= characters
        if self._cells < 0:
            fault = f"its sheets span more than its limit of {self._all_cells:,} cells"
            raise InputError(f"{fault}; is there a stray cell far from the table?")
        if self._characters < 0:
            raise InputError(f"its texts are larger than the limit of {limits.FILE_BYTES >> 20} MB")


class _Sheet:
    def __init__(self, room: _Room, text_sizes: list[int], percent_styles: set[str]) -> None:
        self._room, self._text_sizes, self._percent_styles = room, text_sizes, percent_styles
        self._found = SheetSurvey()
        self._row = self._column = -1
        self._height = self._width = 0
        self._cell: _Attributes = {}
        self._parser = _parser(self._start)

    def survey(self, content: bytes) -> SheetSurvey:
        self._parser.Parse(content, True)
        self._room.take(self._height * self._width)
        return self._found

    def _start(self, name: str, attributes: _Attributes) -> None:
        name = name[name.find(":") + 1 :]
        if name == "c":
            self._cell, self._column = attributes, self._column + 1
            if place := attributes.get("r"):
                letters = place.rstrip("0123456789")
                self._row, self._column = int(place[len(letters) :]) - 1, _column(letters)
        elif name in ("v", "is", "f"):
            self._fill(name)
        elif name == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1

    def _fill(self, name: str) -> None:
        place, kind = (self._row, self._column), self._cell.get("t")
        if min(place) < 0:
            raise ValueError("a cell has no place")
        self._height = max(self._height, self._row + 1)
        self._width = max(self._width, self._column + 1)
        if kind == "e":
            self._found.unknown_values[place] = "#ERROR"
        elif name == "f" and kind != "str":
            self._found.unknown_values[place] = "#UNCOMPUTED"
        elif name == "v" and (kind == "s" or place in self._found.unknown_values):
            self._parser.CharacterDataHandler = self._value
            self._parser.EndElementHandler = self._end_value
        if name == "v" and self._cell.get("s") in self._percent_styles:
            self._found.percentages.append(place)

    def _value(self, text: str) -> None:
        self._found.unknown_values.pop((self._row, self._column), None)
        if self._cell.get("t") == "s":
            self._room.take(0, self._text_sizes[int(text)])

    def _end_value(self, name: str) -> None:
        self._parser.CharacterDataHandler = self._parser.EndElementHandler = None


@lru_cache(maxsize=2**14)
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError(f"{quoted(letters)} is not a column")
    digits = (ord(letter) - ord("A") + 1 for letter in reversed(letters.upper()))
    return sum(digit * 26**power for power, digit in enumerate(digits)) - 1


def _parser(start: Callable[[str, _Attributes], None]) -> expat.XMLParserType:
    def refuse(*declaration: object) -> None:
        raise ValueError("it declares a document type")  # whose entities could expand without end

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, refuse
    return parser


def _elements(content: bytes, *names: str) -> list[_Attributes]:
    """The attributes of the elements of these names, with the name itself under ""."""
    found = []

    def start(name: str, attributes: _Attributes) -> None:
        if (name := name.rpartition(":")[2]) in names:
            found.append(attributes | {"": name})

    _parser(start).Parse(content, True)
    return found


def _text_sizes(content: bytes, room: _Room) -> list[int]:
    starts = []

    def start(name: str, attributes: _Attributes) -> None:
        if name.rpartition(":")[2] == "si":
            starts.append(parser.CurrentByteIndex)
        room.take(max(0, int(attributes.get("uniqueCount", 0))))  # calamine reserves as many

    parser = _parser(start)
    parser.Parse(content, True)
    return [end - start for start, end in zip(starts, [*starts[1:], len(content)], strict=False)]


def _percent_styles(content: bytes) -> set[str]:
    formats, styles, is_of_cells = set(_BUILT_IN_PERCENTAGES), list[str | None](), False
    for element in _elements(content, "numFmt", "cellXfs", "cellStyleXfs", "xf", "dxfs"):
        if element[""] == "numFmt":
            if not styles and "%" in _LITERALS.sub("", element.get("formatCode", "")):
                formats.add(element["numFmtId"])
        elif element[""] != "xf":
            is_of_cells = element[""] == "cellXfs"
        elif is_of_cells:
            styles.append(element.get("numFmtId"))
    return {str(index) for index, code in enumerate(styles) if code in formats}
