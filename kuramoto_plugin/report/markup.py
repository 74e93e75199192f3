"""HTML fragments. Every string that comes in is text, and is escaped on the way."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import NewType

from matplotlib.figure import Figure

Html = NewType("Html", str)

_DPI = 150


def element(tag: str, content: str | Iterable[Html], style: str = "") -> Html:
    """Text, or a list of fragments, inside a tag. ``style`` is a class of the page's sheet."""
    inner = escape(content) if isinstance(content, str) else "\n".join(content)
    return Html(f'<{tag} class="{style}">{inner}</{tag}>' if style else f"<{tag}>{inner}</{tag}>")


def section(title: str, *parts: Html) -> Html:
    return element("section", [element("h2", title), *parts])


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    head = element("tr", [element("th", title) for title in header])
    body = [element("tr", [element("td", cell) for cell in row]) for row in rows]
    return element("div", [element("table", [head, *body])], "scrolls")


def facts(values: dict[str, str]) -> Html:
    pairs = ([element("dt", name), element("dd", value)] for name, value in values.items())
    return element("dl", [element("div", pair) for pair in pairs])


def image(figure: Figure, description: str) -> Html:
    """As PNG, which stays small and quick to show at 80,000 buses."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
    data = base64.b64encode(buffer.getvalue()).decode()
    return Html(f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">')


def document(title: str, parts: Iterable[Html]) -> str:
    template = Template((files(__package__) / "page.html").read_text(encoding="utf-8"))
    return template.substitute(title=escape(title), body="\n".join(parts))
