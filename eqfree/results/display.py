"""The HTML in which a notebook shows results."""

import html
from collections.abc import Iterable, Sequence


def paragraph(text: str, bold: bool = False) -> str:
    return f"<p><b>{html.escape(text)}</b></p>" if bold else f"<p>{html.escape(text)}</p>"


def table(rows: Iterable[Sequence[object]]) -> str:
    """The first cell of each row is its heading. Notebooks would align the text to the right."""

    def cell(value: object, first: bool) -> str:
        tag = "th" if first else "td"
        return f'<{tag} style="text-align: left">{html.escape(str(value))}</{tag}>'

    lines = ("".join(cell(value, k == 0) for k, value in enumerate(row)) for row in rows)
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
