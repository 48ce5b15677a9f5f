"""A short table with a title and notes, as text for a terminal and as HTML for a notebook."""

from collections.abc import Sequence
from html import escape
from numbers import Integral, Real
from typing import NamedTuple


class Summary(NamedTuple):
    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    notes: Sequence[str] = ()
    digits: int = 6
    """These are significant digits, so that numbers keep them in any units."""

    def _cells(self) -> list[list[str]]:
        def written(value: object) -> str:
            if isinstance(value, Real) and not isinstance(value, Integral):
                return f"{float(value) + 0.0:.{self.digits}g}"
            return "none" if value is None else str(value)

        return [list(map(written, row)) for row in (self.header, *self.rows)] if self.header else []

    def __str__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        is_label = bool(self.rows) and isinstance(self.rows[0][0], str)
        lines = []
        for first, *others in cells:
            start = first.ljust(widths[0]) if is_label else first.rjust(widths[0])
            lines.append("   ".join([start, *map(str.rjust, others, widths[1:])]))
        return "\n".join([*filter(None, [self.title]), *lines, *self.notes])

    def html(self) -> str:
        def row(tag: str, cells: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        rows = [row("td" if k else "th", cells) for k, cells in enumerate(self._cells())]
        table = f"<table>{''.join(rows)}</table>" if rows else ""
        return f"<p><b>{escape(self.title)}</b></p>{table}{''.join(f'<p>{escape(note)}</p>' for note in self.notes)}"
