"""Results as small HTML tables, which notebooks show through `_repr_html_`."""

import html
import math
import numbers
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_MOST_ROWS = 12


def in_notebook() -> bool:
    """Whether this process is a Jupyter kernel."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def html_table(columns: Mapping[str, Any], caption: str = "", notes: Iterable[str] = ()) -> str:
    """The first rows of equally long `columns`, with `notes` as paragraphs below."""
    length = min(map(len, columns.values()), default=0)
    rows = zip(*(column[:_MOST_ROWS] for column in columns.values()), strict=True)
    head = f"<thead>{_row('th', list(columns))}</thead>"
    more = [f"… and {length - _MOST_ROWS:,} more rows."] * (length > _MOST_ROWS)
    return _table(caption, head, [_row("td", row) for row in rows], [*more, *notes])


def html_fields(fields: Mapping[str, Any], caption: str = "", notes: Iterable[str] = ()) -> str:
    """A row for each field's name and value. Fields that are None are left out."""
    rows = [_row("td", field) for field in fields.items() if field[1] is not None]
    return _table(caption, "", rows, notes)


def _table(caption: str, head: str, rows: list[str], notes: Iterable[str]) -> str:
    title = f"<p><b>{html.escape(caption)}</b></p>" if caption else ""
    below = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    return f"<div>{title}<table>{head}<tbody>{''.join(rows)}</tbody></table>{below}</div>"


def _row(tag: str, cells: Sequence[Any]) -> str:
    return f"<tr>{''.join(f'<{tag}>{html.escape(_text(cell))}</{tag}>' for cell in cells)}</tr>"


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return " to ".join(map(_text, value))
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        number = float(value)
        if math.isnan(number):
            return ""
        return f"{number:,.0f}" if abs(number) >= 1e4 else f"{number:.4g}"
    return "" if value is None else str(value)
