"""HTML fragments. Every string that comes in is text, and is escaped on the way."""

import base64
import io
import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from itertools import groupby
from string import Template
from typing import NewType

from matplotlib.figure import Figure

Html = NewType("Html", str)

_SHORT_TEXT = 24  # characters
_DPI = 150
_AMOUNT = re.compile(r"[-+]?[\d,.]+(°|%| MW| MVA| ms| Hz)?|same")


def _text(content: str) -> str:
    """Control characters from a file's names become spaces. Some would turn the text round."""
    if not content.isprintable():
        content = "".join(
            c if c.isprintable() or c == "\N{NO-BREAK SPACE}" else " " for c in content
        )
    return escape(content)


def element(tag: str, content: str | Iterable[Html], style: str = "") -> Html:
    """Text, or a list of fragments, inside a tag. ``style`` is a class of the page's sheet."""
    inner = _text(content) if isinstance(content, str) else "\n".join(content)
    return Html(f'<{tag} class="{style}">{inner}</{tag}>' if style else f"<{tag}>{inner}</{tag}>")


def section(title: str, *parts: Html) -> Html:
    return element("section", [element("h2", title), *parts])


def paragraphs(texts: Iterable[str]) -> list[Html]:
    return [element("p", text) for text in texts]


def bullets(texts: Iterable[str]) -> Html:
    return element("ul", [element("li", text) for text in texts])


def outline(lines: Iterable[str]) -> list[Html]:
    """Indented lines become lists, and the others paragraphs."""
    parts = []
    for is_item, group in groupby(lines, lambda line: line.startswith(" ")):
        texts = [line.strip() for line in group]
        parts += [bullets(texts)] if is_item else paragraphs(texts)
    return parts


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Html:
    """A table whose header repeats on each printed page."""
    styles = [_style_of(column) for column in zip(*rows, strict=True)]

    def row(tag: str, cells: Sequence[str]) -> Html:
        return element("tr", [element(tag, *cell) for cell in zip(cells, styles, strict=True)])

    head, body = [row("th", header)], [row("td", cells) for cells in rows]
    whole = element("table", [element("thead", head), element("tbody", body)])
    return element("div", [whole], "scrolls")  # sideways, on a narrow screen


def _style_of(column: Sequence[str]) -> str:
    """Amounts line up on the right, and short texts stay on one line."""
    if all(map(_AMOUNT.fullmatch, filter(None, column))):
        return "amount"
    return "unbroken" if max(map(len, column)) <= _SHORT_TEXT else ""


def definitions(values: dict[str, str]) -> Html:
    pairs = ((element("dt", name), element("dd", value)) for name, value in values.items())
    return element("dl", [part for pair in pairs for part in pair])


def image(figure: Figure, description: str) -> Html:
    """A figure as an embedded PNG, which stays small and quick to show at 80,000 buses."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
    data = base64.b64encode(buffer.getvalue()).decode()
    return Html(f'<img alt="{_text(description)}" src="data:image/png;base64,{data}">')


def document(title: str, parts: Iterable[Html]) -> str:
    template = Template((files(__package__) / "page.html").read_text(encoding="utf-8"))
    return template.substitute(title=_text(title), body="\n".join(parts))
