"""Results as tables: plain text in a terminal, HTML in a notebook."""

import html
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import MISSING, Field, dataclass, fields
from typing import Any


def non_defaults(settings: Any) -> dict[str, object]:
    """The fields of a dataclass that differ from their defaults, which a message should quote."""
    values = ((field, getattr(settings, field.name)) for field in fields(settings))
    return {field.name: value for field, value in values if value != _default(field)}


def _default(field: Field[Any]) -> object:
    return field.default if field.default_factory is MISSING else field.default_factory()


def printable(text: object) -> str:
    """`text` on one line, with control characters spelled out so a terminal cannot obey them."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def spreadsheet_text(text: str) -> str:
    """`text` such that no spreadsheet takes it for a formula, whichever delimiter it splits on."""
    pieces = printable(text).split(";")
    return ";".join(f"'{s}" if s.lstrip(' "').startswith(tuple("=+-@")) else s for s in pieces)


@dataclass(frozen=True)
class Table:
    """A title, a grid of cells and lines of notes. Every cell stays text in every rendering."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    notes: Sequence[str] = ()

    def _grid(self) -> list[list[str]]:
        return [[printable(cell) for cell in row] for row in (self.header, *self.rows)]

    def __str__(self) -> str:
        grid = self._grid()
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        grid.insert(1, ["-" * width for width in widths])
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in grid]
        return "\n".join([printable(self.title), *lines, *map(printable, self.notes)])

    def html(self) -> str:
        """The table as an HTML fragment."""
        header, *rows = self._grid()

        def line(tag: str, cells: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(c)}</{tag}>' for c in cells)}</tr>"

        body = line("th", header) + "".join(line("td", row) for row in rows)
        notes = html.escape("\n".join(map(printable, self.notes)))
        table = f"<table><caption>{html.escape(self.title)}</caption>{body}</table>"
        return table + (f'<pre style="white-space: pre-wrap">{notes}</pre>' if notes else "")


class Tabular(ABC):
    """A result that prints, and displays in a notebook, as its table."""

    @abstractmethod
    def _table(self) -> Table: ...

    def __str__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table().html()
