"""Tables as a notebook shows them. Every text is escaped, and kept from MathJax."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import islice

_MOST_ROWS = 64
_LONGEST_TEXT = 400


def fragment(html: str) -> str:
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def as_text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    text = "–" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)
    return escape(text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…")


def table_html(
    rows: Iterable[Iterable[object]], heads: Sequence[str] = (), caption: str = ""
) -> str:
    """Return an HTML table. A long one is cut short, with a line that says so."""
    remaining = iter(rows)
    body = "".join(_row(row, "td") for row in islice(remaining, _MOST_ROWS))
    head = f"<thead>{_row(heads, 'th')}</thead>" if heads else ""
    more = sum(1 for _ in remaining)
    return fragment(
        f"<p>{escape(caption)}</p>" * bool(caption)
        + f'<table style="margin-left: 0">{head}<tbody>{body}</tbody></table>'
        + f"<p>And {more:,} more rows.</p>" * bool(more)
    )


def facts_html(facts: Mapping[str, object], caption: str = "") -> str:
    """A row for each key that has a value, and its `notes` below."""
    rows = ((key, value) for key, value in facts.items() if value is not None and key != "notes")
    notes = facts.get("notes")
    return table_html(rows, caption=caption) + notes_html(notes if isinstance(notes, list) else ())


def notes_html(notes: Iterable[str]) -> str:
    lines = "".join(f"<p><small>{escape(note)}</small></p>" for note in notes)
    return fragment(lines) if lines else ""


def _row(cells: Iterable[object], tag: str) -> str:
    sides = ("left", *["right"] * _MOST_ROWS)
    return "<tr>{}</tr>".format(
        "".join(
            f'<{tag} style="text-align: {side}">{as_text(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=False)
        )
    )
