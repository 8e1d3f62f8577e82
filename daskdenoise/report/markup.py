"""Pieces of HTML. Whatever a user wrote goes through `text`."""

from collections.abc import Iterable, Sequence
from html import escape

# Messages can quote long vertex names; this keeps the page small all the same.
LONGEST_TEXT, LONGEST_NAME = 1500, 80


def text(value: object, longest: int = LONGEST_TEXT) -> str:
    whole = str(value)
    cut = whole if len(whole) <= longest else f"{whole[:longest]}..."
    return escape(cut.encode(errors="replace").decode())


def paragraph(value: str, kind: str = "") -> str:
    return f'<p class="{kind}">{text(value)}</p>'


def facts(rows: Iterable[tuple[str, object]]) -> str:
    """Return a table of names and their values."""
    cells = (
        f'<tr><th style="text-align:left">{text(name)}</th>'
        f'<td style="text-align:left">{text(value)}</td></tr>'
        for name, value in rows
    )
    return f'<table class="facts">{"".join(cells)}</table>'


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(f"<th>{text(name)}</th>" for name in header)
    body = "".join(f"<tr>{''.join(f'<td>{text(cell)}</td>' for cell in row)}</tr>" for row in rows)
    return f'<div class="scroll"><table class="list"><tr>{head}</tr>{body}</table></div>'
