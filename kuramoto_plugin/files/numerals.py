"""Numbers as spreadsheets and people write them: ``1.5``, ``1,5``, ``1 234,5``, ``1,234.5``."""

import re

LARGEST = 1e100
"""A table's numbers are smaller, so that products of two stay finite."""

_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?[0-9])"
        rf"(?:[1-9][0-9]{{0,2}}(?P<group>[{other} '’])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*|[0-9]*)"
        rf"(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN_SIGNS = str.maketrans("\u2212\u2013\u00a0\u2009\u202f", "--   ")
_ALIKE_DIGITS = str.maketrans("23456789", "11111111", "%")


def readings(text: str) -> dict[str, float]:
    """The value of ``text`` under each decimal mark, "." or ",", that makes it a number.

    ``1,5`` has one reading, ``15`` two that agree, and ``1,500`` two that differ.
    """
    if not text.isascii():
        text = text.translate(_PLAIN_SIGNS)
    values = {}
    for mark, spelling in _SPELLINGS.items():
        if match := spelling.fullmatch(text):
            digits = text.replace(match["group"], "") if match["group"] else text
            values[mark] = float(digits.replace(",", "."))
    return values


def unmistakable_marks(texts: list[str]) -> set[str]:
    """The decimal marks of those texts that are a number under one mark only."""
    # The pattern of its digits decides, and many numbers have few patterns.
    patterns = set("\0".join(texts).translate(_ALIKE_DIGITS).split("\0"))
    return {mark for found in map(readings, patterns) if len(found) == 1 for mark in found}
