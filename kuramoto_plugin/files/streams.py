"""Print to a stream whose encoding lacks some of our signs, as ASCII and cp932 do."""

from typing import TextIO

_SPELLED_OUT = {
    "°": " deg",
    "γ": "gamma",
    "ω": "omega",
    "θ": "theta",
    "λ": "lambda",
    "π": "pi",
    "–": "-",
    "—": "-",
    "−": "-",
    "×": "x",
    "·": "*",
    "±": "+/-",
    "≤": "<=",
    "≥": ">=",
    "→": "->",
}


def printable(text: str, stream: TextIO) -> str:
    """The text with each character that the stream cannot encode spelled out, or else as "?"."""
    encoding = getattr(stream, "encoding", None)
    if not encoding or _fits(text, encoding):
        return text
    return "".join(char if _fits(char, encoding) else _SPELLED_OUT.get(char, "?") for char in text)


def _fits(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True
