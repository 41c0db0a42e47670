"""Read one answer, as R, MATLAB, Julia, pandas or a spreadsheet saves it.

The shape that the answer must have settles most of what the file leaves open: each way of
splitting its lines is tried, and the first that gives that shape is taken.
"""

import math
import re
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np

from regem_cvx.inputs import Array
from regem_cvx.tables import text
from regem_cvx.tables.cells import Rows, require_file
from regem_cvx.tables.kinds import refuse_foreign
from regem_cvx.tables.numbers import printed_number
from regem_cvx.tables.workbook import workbook_rows

MAX_BYTES = 1 << 20
INTERCEPT = "(Intercept)"
COMMENT = re.compile(r"[#%](\s|$)|\"?sep=")


class WrongShape(ValueError):
    """The file holds numbers, but not as many as the answer has."""


class _Cell(str):
    """A cell's text, with its number if it is one, and its place in the file."""

    value: float | None
    place: str

    def __new__(cls, content: object, row: int, column: int) -> Self:
        cell = super().__new__(
            cls, repr(content).removesuffix(".0") if isinstance(content, float) else content
        )
        cell.value, cell.place = printed_number(cell), f"row {row}, column {column}"
        return cell

    @property
    def complaint(self) -> str:
        if self.value is not None:
            return f"{self.place}: {self[:40]!r} mixes decimal commas with decimal points"
        return f"{self.place}: {f'{self[:40]!r} is not a number' if self else 'the cell is empty'}"


Grid = list[list[_Cell]]


def read_answer(path: Path, shape: tuple[int, ...], max_bytes: int = MAX_BYTES) -> Array:
    """The numbers in `path`. A row or a column fills `shape` row by row; a matrix keeps its own.

    Raises
    ------
    ValueError
        If the file is not a table of numbers of the right size.
    """
    try:
        require_file(path, max_bytes)
        refuse_foreign(path)
        splits = _splits(path)
        readings = [(grid, cells) for cells in splits for grid in _readings(cells)]
        if not readings:
            lines = splits[0][-math.prod(shape) :]
            raise ValueError(
                "it holds no numbers" + (f"; {lines[0][-1].complaint}" if lines else "")
            )
        grid, cells = min(readings, key=lambda reading: _doubt(reading[0], shape))
        if faults := _faults(grid):
            raise ValueError(faults[0].complaint)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
    table = np.array([[cell.value for cell in row] for row in grid])
    if _fits(grid, shape):
        return table.reshape(shape) if 1 in table.shape else table
    found, wanted = (" x ".join(map(str, sizes)) for sizes in (table.shape, shape))
    lost = _taken_for_labels(grid, cells) if table.size < math.prod(shape) else []
    hints = [cell.complaint for cell in lost]
    raise WrongShape("; ".join([f"saved {found} numbers in {path.name}, not {wanted}", *hints]))


def _taken_for_labels(grid: Grid, cells: Grid) -> list[_Cell]:
    """The likeliest lost numbers: the cell before the first that was read, and any after it."""
    i, j = next(
        (i, j) for i, row in enumerate(cells) for j, cell in enumerate(row) if cell is grid[0][0]
    )
    along = [cell for cell in cells[i][max(j - 1, 0) :] if cell.value is None]
    down = [row[j] for row in cells[max(i - 1, 0) :] if row[j].value is None]
    return (along if len(grid) == 1 and along else down)[:3]


def _splits(path: Path) -> list[Grid]:
    """The file's cells, for each delimiter that it may have."""
    if zipfile.is_zipfile(path):
        return [_grid(workbook_rows(path, None, []))]
    lines = [line.strip(" \xa0") for line in text.decode(path.read_bytes(), None, []).splitlines()]
    lines = ["" if COMMENT.match(line) else line for line in lines]
    splits = [_grid({i: [line.strip().strip('"')] for i, line in enumerate(lines, 1) if line})]
    content = "\n".join(lines)
    for delimiter in filter(content.__contains__, text.DELIMITERS):
        with suppress(ValueError):  # its quotation marks do not fit this delimiter
            grid = _grid(text.split(content, delimiter))
            filled = {sum(map(bool, row)) for row in grid if _has_number(row)}
            if delimiter != " " or len(filled) == 1:  # or "1.5 e-3" would pass for 1.5 and a note
                splits.append(grid)
    return splits


def _grid(rows: Rows) -> Grid:
    """The rows from the first to the last, at one width. An empty one may be a lost number."""
    width = max(map(len, rows.values()), default=0)
    span = range(min(rows, default=1), max(rows, default=0) + 1)
    if width * len(span) > MAX_BYTES:
        return []
    padded = ((i, [*rows.get(i, []), *[""] * width][:width]) for i in span)
    return [[_Cell(cell, i, j) for j, cell in enumerate(row, 1)] for i, row in padded]


def _readings(cells: Grid) -> list[Grid]:
    """The cells that are no labels. Labels that are numbers themselves give a further reading."""
    rows = _transposed(filter(any, _transposed(filter(any, cells))))
    first = next((i for i, row in enumerate(rows) if not _is_header(row)), None)
    if first is None:
        return []
    header: list[str] = [*rows[first - 1]] if first else ["unnamed"] * len(rows[0])
    # glmnet's coef() adds an intercept. If one was fitted, the diagnosis sees it in the rest.
    body = [row for row in rows[first:] if INTERCEPT not in row]
    if len(body) == 1 and header[-1] == "" and all(header[:-1]):  # write.table's short header
        header = ["", *header[:-1]]
    columns = []
    for i, (heading, column) in enumerate(zip(header, _transposed(body), strict=False)):
        labels = not _has_number(column)
        if (i == 0 and heading == "" and all(header[1:])) or (labels and (i == 0 or len(body) > 1)):
            _require_ordered(column)
        elif heading != INTERCEPT and any(column):
            columns.append(column)
    if not columns:
        return []

    grids = [_transposed(columns)]
    if len(columns) > 1 and _counts(columns[0]):
        grids.append(_transposed(columns[1:]))
    if len(body) > 1 and grids[0][0] == list(map(str, range(len(columns)))):  # pandas' headings
        grids.append(grids[0][1:])
    return grids


def _fits(grid: Grid, shape: tuple[int, ...]) -> bool:
    found = len(grid), len(grid[0])
    return found in (shape, shape[::-1]) or (1 in found and math.prod(found) == math.prod(shape))


def _faults(grid: Grid) -> list[_Cell]:
    """The cells that are no numbers or, failing those, the ones with the rarer decimal mark."""
    cells = [cell for row in grid for cell in row]
    by_mark = ([cell for cell in cells if mark in cell] for mark in ",.")
    return [cell for cell in cells if cell.value is None] or min(by_mark, key=len)


def _doubt(grid: Grid, shape: tuple[int, ...]) -> tuple[bool, float]:
    """The likeliest reading has the right shape, and then the least share of faulty cells."""
    share = len(_faults(grid)) / (len(grid) * len(grid[0]))
    return not _fits(grid, shape) or share > 0.5, share


def _transposed(rows: Iterable[list[_Cell]]) -> Grid:
    return [list(column) for column in zip(*rows, strict=True)]


def _has_number(cells: list[_Cell]) -> bool:
    return any(cell.value is not None for cell in cells)


def _is_header(row: list[_Cell]) -> bool:
    return not _has_number(row) or (row[0] == "" and _counts(row[1:]))


def _counts(labels: list[_Cell]) -> bool:
    """Whether the labels are 0, 1, 2, … or 1, 2, 3, …."""
    return any(labels == [str(first + i) for i in range(len(labels))] for first in (0, 1))


def _require_ordered(names: list[_Cell]) -> None:
    numbers = [int(found[0]) for name in names if (found := re.search(r"\d{1,9}$", name))]
    stems = {name.rstrip("0123456789") for name in names}
    if len(stems) == 1 and numbers != sorted(numbers):
        raise ValueError("its row names are out of order; keep the order of the columns of A")
