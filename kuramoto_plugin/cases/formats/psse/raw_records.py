"""The records of a RAW file, in the shape that RAWX gives them."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import islice

from kuramoto_plugin.cases.formats.drafting.record import (
    QUOTES,
    RECORD_CELLS,
    Layout,
    Record,
    layout,
    numbered_lines,
    reading,
)
from kuramoto_plugin.cases.formats.psse.layouts import NEWEST, OLDEST, SPOKEN, field_names, sections
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.files.limits import Budget

# A quote ends a text only before a separator, since names such as 'O'HARE' are written unescaped.
# The second reading is for those with a blank after the quote, such as 'JOES' MILL'.
_READINGS = [
    re.compile(rf"""\s*('.*?(?:'(?={end})|$)|".*?(?:"(?={end})|$)|/.*|[^\s,/]*)\s*,?""")
    for end in (r"[\s,/]", r"\s*(?:[,/]|$)")
]
_REVISION_IN_COMMENT = re.compile(r"PSS.{0,4}E[- ](\d\d)\b", re.IGNORECASE)
_TRANSFORMERS_FOLLOW = re.compile(r"BEGIN TRANSFORMER", re.IGNORECASE)
_ENDS_OF_SECTION = ("0", "'0'")
_LAST_NEEDED = "swshunt"
_FURTHER_LINES = {
    "transformer": (("impedances", ""), ("winding", "1"), ("winding", "2"), ("winding", "3")),
    "twotermdc": (("bridge", "r"), ("bridge", "i")),
    "vscdc": (("vsc", "1"), ("vsc", "2")),
}


def split_fields(line: str) -> list[str]:
    """Commas or blanks part the fields, and a slash begins a comment."""
    for reading_of in _READINGS:
        fields: list[str] = reading_of.findall(line.rstrip())
        while fields and (not fields[-1] or fields[-1][0] == "/"):
            fields.pop()
        last = fields[-1] if fields else ""
        is_open = last.startswith(QUOTES) and not last[1:].endswith(last[0])
        is_split = "' " in line and any(field[-1:] == "'" != field[:1] for field in fields)
        if not (is_open or is_split):
            return fields
    raise InputError("a quote is not closed")


@cache
def _layouts(section: str, revision: int) -> tuple[Layout, list[int]]:
    """The layout of a whole record, and the number of fields that each of its lines has in it."""
    parts = ((section, ""), *_FURTHER_LINES.get(section, ()))
    lines = [field_names(line, revision).replace("#", mark) for line, mark in parts]
    return layout(" ".join(lines)), [len(line.split()) for line in lines]


class RawRecords:
    """Iterates over pairs of a section's name and a record, ``caseid`` first."""

    def __init__(self, text: str) -> None:
        self.notes: list[str] = []
        self.is_from_psse = False
        """Whether the first line has the stamp that PSS/E itself writes."""
        self._budget = Budget(len(text))
        self._lines = (
            (number, line)
            for number, line in numbered_lines(text)
            if not line.lstrip().startswith("@!")
        )
        self._number, self._line, self._is_put_back = 0, "", False
        self._revision = OLDEST

    def __iter__(self) -> Iterator[tuple[str, Record]]:
        yield "caseid", self._header()
        is_complete = False
        for section in sections(self._revision):
            if section == "sysswd" and _TRANSFORMERS_FOLLOW.search(self._line):
                continue  # some writers leave out the section, and say so only in this comment
            if (fields := self._next()) is None and not is_complete:
                self.notes.append(f"it ends before its {SPOKEN.get(section, section)} data")
            while fields is not None and fields[0] not in _ENDS_OF_SECTION:
                if fields[0] in ("Q", "q"):
                    return
                yield from self._records(section, fields)
                fields = self._within(section)
            if fields is None:
                return
            is_complete |= section == _LAST_NEEDED

    def _header(self) -> Record:
        record = self._record("caseid", self._within("caseid", blank=True))
        comment = _REVISION_IN_COMMENT.search(self._line)
        self.is_from_psse = comment is not None
        if len(list(islice(self._lines, 2))) < 2:
            raise InputError("it ends within the three lines that head a RAW file")
        first = self._within("bus")
        with reading(record):
            self._revision = record.whole("rev", 0) or (int(comment[1]) if comment else 0)
        self._revision = self._revision or self._guessed_revision(first)
        if not OLDEST <= self._revision <= NEWEST:
            raise InputError(
                f"it is of revision {self._revision}, and only {OLDEST} to {NEWEST} can be read"
            )
        if self._revision >= 34:  # solver settings, which some writers leave out
            while first[0][:1].isalpha():
                first = self._within("bus")
        self._is_put_back = self._revision < 34 or first[0] not in _ENDS_OF_SECTION
        return record

    def _guessed_revision(self, bus: list[str]) -> int:
        if len(bus) > 9 and bus[9].startswith(QUOTES):
            return 23  # the name comes late in a bus's record
        revision = 30 if len(bus) in (10, 11) else 33
        self.notes.append(f"it states no revision, and is read as revision {revision}")
        return revision

    def _records(self, section: str, fields: list[str]) -> Iterator[tuple[str, Record]]:
        if section == "impcor":
            yield from self._correction_table(fields)
        elif section == "gne":
            yield section, self._generic_element(fields)
        elif section == "sub":
            for part in ("subnode", "subswd", "subterm"):
                while (own := self._within(section))[0] not in _ENDS_OF_SECTION:
                    yield part, self._record(part, [fields[0], *own])
        else:
            yield section, (record := self._joined(section, fields))
            if section == "ntermdc":
                yield from self._dc_grid(record)

    def _joined(self, section: str, fields: list[str]) -> Record:
        record, widths = self._record(section, fields), _layouts(section, self._revision)[1]
        if section == "transformer":
            with reading(record):
                is_named = record.written("kbus").startswith(QUOTES)
                third = record.text("kbus", "0") != "0" if is_named else record.whole("kbus", 0)
            widths = widths if third else widths[:-1]
        elif section == "swshunt" and record.written("s1").startswith(QUOTES):
            del fields[record.layout["s1"]]  # the latest revisions have a name here
        position = 0
        for width in widths[:-1]:
            position += width
            fields[position:] = [""] * (position - len(fields))
            fields += self._within(section, blank=True)
        return record

    def _correction_table(self, fields: list[str]) -> Iterator[tuple[str, Record]]:
        """One record for each point. From revision 34 they are complex, and end with zeros."""
        table, values, width = fields[0], fields[1:], 2 if self._revision < 34 else 3
        while True:
            for start in range(0, len(values), width):
                point = self._record("impcor", [table, *values[start : start + width]])
                with reading(point):
                    if not point.pair("refact", "imfact"):
                        return
                yield "impcor", point
            if width == 2 or len(values) < 6 * width:
                return
            values = self._within("impcor")

    def _dc_grid(self, line: Record) -> Iterator[tuple[str, Record]]:
        with reading(line):
            counts = [line.whole(name) for name in ("nconv", "ndcbs", "ndcln")]
        for part, count in zip(("ntermdcconv", "ntermdcbus", "ntermdclink"), counts, strict=True):
            for _ in range(count):
                yield part, self._record(part, [line.written("name"), *self._within(part)])

    def _generic_element(self, fields: list[str]) -> Record:
        """Its name and status. The record says itself how long it is."""
        record = self._record("gne", fields)
        with reading(record):
            record.layout = {"nterm": 2}
            counts_at = 3 + record.code("nterm", 1, 1, 99)
            record.layout = {"nreal": counts_at, "nintg": counts_at + 1, "nchar": counts_at + 2}
            length = counts_at + 6 + sum(record.code(name, 0, 0, 999) for name in record.layout)
        while len(fields) < length:
            fields += self._within("gne")
        record.layout = {"stat": counts_at + 3}
        return record

    def _record(self, section: str, fields: list[str]) -> Record:
        names = _layouts(section, self._revision)[0]
        self._budget.allocate(RECORD_CELLS)
        return Record(SPOKEN.get(section, section), f"line {self._number}", fields, names)

    def _within(self, section: str, blank: bool = False) -> list[str]:
        if (fields := self._next(blank)) is None:
            raise InputError(f"it is cut off in its {SPOKEN.get(section, section)} data")
        return fields

    def _next(self, blank: bool = False) -> list[str] | None:
        """The fields of the next line that has any, or with ``blank`` of the very next."""
        while True:
            if not self._is_put_back:
                self._number, self._line = next(self._lines, (0, ""))
            self._is_put_back = False
            if not self._number:
                return None
            try:
                fields = split_fields(self._line)
            except InputError as error:
                raise InputError(f"line {self._number}: {error}") from None
            if fields or blank:
                return fields
