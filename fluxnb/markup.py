"""HTML fragments in which users' text stays text."""

import math
import re
from collections.abc import Iterable, Sequence
from html import escape

SIMULATED_LABEL = "simulated data"

_CELL = "padding:3px 12px 3px 0;vertical-align:top;border-bottom:1px solid #8884;text-align:"
_PANEL_STYLES = re.compile(r'"https://[^"/]+/panel/[^"]+\.css[^"]*"')


class Html(str):
    """Markup that is safe to show. It displays itself when it ends a notebook cell."""

    def _repr_html_(self) -> str:
        # The classes stop JupyterLab from reading a user's dollar signs as mathematics.
        return f'<div class="fluxnb tex2jax_ignore mathjax_ignore">{self}</div>'


def number(value: float, digits: int = 3) -> str:
    """A number to a few significant digits, or a dash where it is missing."""
    if math.isnan(value):
        return "–"
    if 10**digits <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def text(value: object) -> Html:
    """Any value as markup."""
    if isinstance(value, Html):
        return value
    return Html(escape(number(value) if isinstance(value, float) else str(value)))


def tag(name: str, *children: object, style: str = "") -> Html:
    """An element around its children."""
    attribute = f' style="{style}"' if style else ""
    return Html(f"<{name}{attribute}>{join(*children)}</{name}>")


def join(*parts: object) -> Html:
    """Several values as one piece of markup."""
    return Html("".join(map(text, parts)))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    """A table, with columns of numbers aligned right. An empty `header` gives no header row."""
    rows = list(rows)
    sides = ["right" if isinstance(cell, int | float) else "left" for cell in (rows[0] if rows else header)]

    def row(cells: Sequence[object], kind: str) -> Html:
        return tag(
            "tr", *(tag(kind, cell, style=_CELL + side) for cell, side in zip(cells, sides, strict=True))
        )

    head = tag("thead", row(header, "th")) if header else ""
    body = tag("tbody", *(row(cells, "td") for cells in rows))
    return tag("table", head, body, style="border-collapse:collapse;margin:6px 0;table-layout:auto")


def folded(title: str, content: Html) -> Html:
    """Content that opens on a click."""
    return tag("details", tag("summary", title), content)


def labelled(title: str, simulated: bool) -> str:
    """A title that says so when the data are simulated."""
    return f"{title} ({SIMULATED_LABEL})" if simulated and "simulated" not in title.lower() else title


def without_panel_styles(html: str) -> str:
    """Even when inline, each plot asks the network for style sheets that only Panel's own widgets use."""
    return _PANEL_STYLES.sub('"data:text/css,"', html)
