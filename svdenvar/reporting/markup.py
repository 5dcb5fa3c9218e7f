"""Pieces of HTML. Every piece of text is escaped here, and nowhere else is any markup made."""

import base64
import io
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff }
body { max-width: 1180px; margin: 2em auto; padding: 0 1em }
h2 { border-bottom: 1px solid #ccd3dc; margin-top: 1.8em }
img { max-width: 100% } figure { margin: 1.2em 0 } figcaption { color: #566 } .wide { overflow-x: auto }
table { border-collapse: collapse; margin: .8em 0; font-variant-numeric: tabular-nums }
th, td { padding: .25em .8em; border-bottom: 1px solid #e2e6ec; text-align: left } .number { text-align: right }
"""


def tag(name: str, text: object) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def _cell(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return tag("td", "" if value is None else value)
    return (
        f'<td class="number">{f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 1000 else f"{value:.3g}"}</td>'
    )


def table(rows: Iterable[Mapping[str, Any]]) -> str:
    if not (rows := list(rows)):
        return ""
    head = "".join(tag("th", name) for name in rows[0])
    body = "".join(f"<tr>{''.join(_cell(row.get(name)) for name in rows[0])}</tr>" for row in rows)
    return f'<div class="wide"><table><tr>{head}</tr>{body}</table></div>'


def picture(figure: Figure | None, caption: str) -> str:
    if figure is None:
        return ""
    figure.savefig(image := io.BytesIO(), format="png", dpi=90)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<figure><img src="{source}" alt="{escape(caption)}">{tag("figcaption", caption)}</figure>'


def document(title: str, parts: Iterable[str]) -> str:
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
    head += '<meta name="viewport" content="width=device-width, initial-scale=1">'
    head += f"{tag('title', title)}<style>{_STYLE}</style>"
    return "\n".join(
        [f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>', tag("h1", title), *parts, "</body></html>\n"]
    )
