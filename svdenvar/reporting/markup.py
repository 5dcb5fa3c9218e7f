"""Pieces of HTML. Every piece of text is escaped here, and nowhere else is any markup made.

An argument named `parts` is markup from this module. Any other is text.
"""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from svdenvar.reporting.style import Look
from svdenvar.reporting.stylesheet import STYLE

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MARKERS = {
    "": "",
    "o": '<circle cx="13" cy="6" r="3.5"/>',
    "s": '<path d="M10 3h6v6h-6z"/>',
    "D": '<path d="M13 2l4 4-4 4-4-4z"/>',
    "x": '<path d="M10 3l6 6m0-6l-6 6" stroke-width="1.5"/>',
}


class Link(NamedTuple):
    text: str
    address: str  # relative to the page


class Bar(NamedTuple):
    """A number in a table, over a bar whose length is `share` of the longest."""

    value: float
    share: float
    colour: str


def tag(name: str, text: object) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def box(kind: str, parts: Iterable[str]) -> str:
    """`kind` is one or more classes of the stylesheet."""
    return f'<div class="{kind}">{"".join(parts)}</div>'


def note(text: str) -> str:
    return f'<p class="quiet">{escape(text)}</p>'


def statement(lead: str, text: str) -> str:
    return f"<p>{tag('strong', lead)} {escape(text)}</p>"


def bullets(texts: Sequence[str]) -> str:
    return f"<ul>{''.join(tag('li', text) for text in texts)}</ul>" if texts else ""


def _anchor(link: Link) -> str:
    return f'<a href="{escape(link.address)}">{escape(link.text)}</a>'


def sentence(*pieces: str | Link) -> str:
    shown = [_anchor(piece) if isinstance(piece, Link) else escape(piece) for piece in pieces]
    return f"<p>{' '.join(shown)}</p>"


def facts(entries: Iterable[Sequence[str]]) -> str:
    """Each entry is a name, its value, and any remarks."""
    cards = [tag("dt", name) + "".join(tag("dd", text) for text in texts if text) for name, *texts in entries]
    return f'<dl class="facts">{"".join(f"<div>{card}</div>" for card in cards)}</dl>'


def fold(title: str, gist: str, parts: Iterable[str]) -> str:
    """A part that opens at a click, and in print. With nothing in it, it is left out."""
    content = "\n".join(filter(None, parts))
    if not content:
        return ""
    return f"<details><summary>{escape(title)} {tag('span', gist)}</summary>\n{content}</details>"


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | Bar) and not isinstance(value, bool)


def _number(value: float) -> str:
    if value != value:
        return ""
    return f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 999.5 else f"{value:.3g}"


def _cell(value: Any) -> str:
    if isinstance(value, Link):
        return f"<td>{_anchor(value)}</td>"
    if isinstance(value, Bar):
        bar = f'<span class="bar" style="width: {90 * value.share:.0f}px; background: {value.colour}"></span>'
        return f'<td class="number">{_number(value.value)}{bar}</td>'
    if _is_number(value):
        return f'<td class="number">{_number(value)}</td>'
    return tag("td", "" if value is None else value)


def table(rows: Iterable[Mapping[str, Any]]) -> str:
    """A column with nothing in it is left out."""
    rows = list(rows)
    names = list(dict.fromkeys(name for row in rows for name in row))
    names = [name for name in names if any(row.get(name) not in (None, "") for row in rows)]
    if not names:
        return ""
    head = ""
    for name in names:
        is_numeric = any(_is_number(row.get(name)) for row in rows)
        head += f'<th class="number">{escape(name)}</th>' if is_numeric else tag("th", name)
    body = "".join(f"<tr>{''.join(_cell(row.get(name)) for name in names)}</tr>" for row in rows)
    return box("wide", [f"<table><thead><tr>{head}</tr></thead>{body}</table>"])


def key(looks: Mapping[str, Look]) -> str:
    """A chart's legend. It stands outside the picture, where it hides nothing."""
    entries = []
    for label, look in looks.items():
        dashes = " ".join(f"{length * look.width:g}" for length in look.dashes) or "none"
        line = f'<path d="M0 6h26" stroke-width="{1.2 * look.width:g}" stroke-dasharray="{dashes}"/>'
        paint = f'fill="{look.colour}" stroke="{look.colour}"'
        entries.append(f'<span><svg width="26" height="12" {paint}>{line}{_MARKERS[look.marker]}</svg>')
        entries.append(f"{escape(label)}</span>")
    return box("key", entries)


def scale(label: str, starts: Sequence[str], colours: Sequence[str]) -> str:
    """The key to shading. Each colour has the value at which it starts."""
    steps = [
        f'<span style="border-color: {colour}">{escape(start)}</span>'
        for start, colour in zip(starts, colours, strict=True)
    ]
    return box("key", [tag("span", label), box("scale", steps)])


def picture(figure: Figure | None, caption: str, parts: Iterable[str] = ()) -> str:
    """`parts` go between the picture and its caption."""
    if figure is None:
        return ""
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=130, metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    shown = f'<img src="{source}" alt="{escape(caption)}">'
    return f"<figure>{shown}{''.join(parts)}{tag('figcaption', caption)}</figure>"


def document(title: str, parts: Iterable[str], reload_seconds: int = 0) -> str:
    head = [
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="refresh" content="{reload_seconds}">' if reload_seconds else "",
        tag("title", title),
        f"<style>{STYLE}</style>",
    ]
    opening = f'<!DOCTYPE html>\n<html lang="en"><head>{"".join(head)}</head><body>'
    return "\n".join([opening, *filter(None, parts), "</body></html>\n"])
