"""Read one answer from a text file, as R, MATLAB, Julia, pandas or a spreadsheet saves it.

The shape that the answer must have settles most of what the file leaves open: each way of
splitting its lines is tried, and the first that gives that shape is taken.
"""

import csv
import math
import re
from collections.abc import Iterable
from itertools import zip_longest
from pathlib import Path

import numpy as np

from regem_cvx.files import marked_encoding
from regem_cvx.inputs import Array

MAX_BYTES = 1 << 20
NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?|nan)", re.ASCII)
MISSING = ("na", "n/a", "missing", "#n/a", "#num!", "#div/0!", "#value!")
INTERCEPT = "(Intercept)"
WHOLE_LINE = "\0"  # a delimiter that never occurs

Grid = list[list[str]]


class WrongShape(ValueError):
    """The file holds numbers, but not as many as the answer has."""


def read_answer(path: Path, shape: tuple[int, ...]) -> Array:
    """The numbers in `path`. A row or a column fills `shape` row by row; a matrix keeps its own.

    Raises
    ------
    ValueError
        If the file is not a table of numbers of the right size.
    """
    lines = _lines(path)
    delimiters = [delimiter for delimiter in ";\t, " if any(delimiter in line for line in lines)]
    tables, complaints = [], []
    for delimiter in (WHOLE_LINE, *delimiters):
        try:
            tables += _readings(_split(lines, delimiter))
        except (ValueError, csv.Error) as error:
            complaints.append(str(error))
    for table in tables:
        if table.size == math.prod(shape) and 1 in table.shape:
            return table.reshape(shape)
        if table.shape in (shape, shape[::-1]):
            return table
    if tables:
        found, wanted = (" x ".join(map(str, s)) for s in (tables[0].shape, shape))
        raise WrongShape(f"saved {found} numbers in {path.name}, not {wanted}")
    raise ValueError(f"{path.name}: {complaints[bool(delimiters)]}")  # about the likeliest split


def _lines(path: Path) -> list[str]:
    if not path.is_file() or path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path.name} is not a file of at most {MAX_BYTES:,} bytes")
    data = path.read_bytes()
    encoding = marked_encoding(data) or "utf-8-sig"
    text = data.decode(encoding, "replace")  # numbers are ASCII, so only labels can suffer
    if "\0" in text:
        raise ValueError(f"{path.name} is not plain text; save it as CSV")
    lines = (line.strip(" \x1a\xa0") for line in text.replace("−", "-").splitlines())
    return [line for line in lines if line and not re.match(r"[#%](\s|$)|sep=", line)]


def _split(lines: list[str], delimiter: str) -> Grid:
    """The cells, without empty rows or columns."""
    if delimiter == WHOLE_LINE:
        rows = [[line.strip().strip('"')] for line in lines]
    else:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    rows = [[cell.strip() for cell in row] for row in rows if "".join(row).strip()]
    return _transposed(filter(any, _transposed(rows)))


def _transposed(rows: Iterable[list[str]]) -> Grid:
    return [list(column) for column in zip_longest(*rows, fillvalue="")]


def _readings(rows: Grid) -> list[Array]:
    """The numbers, without labels. Labels that are numbers themselves give a further reading."""
    first = next((i for i, row in enumerate(rows) if not _is_header(row)), None)
    if first is None:
        raise ValueError("it holds no numbers")
    header = rows[first - 1] if first else ["unnamed"] * len(rows[0])
    # glmnet's coef() adds an intercept. If one was fitted, the diagnosis sees it in the rest.
    body = [row for row in rows[first:] if INTERCEPT not in row]
    if len(body) == 1 and header[-1] == "" and all(header[:-1]):  # write.table's short header
        header = ["", *header[:-1]]
    columns = []
    for i, (heading, column) in enumerate(zip(header, _transposed(body), strict=False)):
        labels = not any(map(_is_number, column))
        if (i == 0 and heading == "" and all(header[1:])) or (labels and (i == 0 or len(body) > 1)):
            _require_ordered(column)
        elif heading != INTERCEPT and any(column):
            columns.append(column)
    if not columns:
        raise ValueError("it holds no numbers")

    grids = [_transposed(columns)]
    if len(columns) > 1 and _counts(columns[0]):
        grids.append(_transposed(columns[1:]))
    if len(body) > 1 and grids[0][0] == list(map(str, range(len(columns)))):  # pandas' headings
        grids.append(grids[0][1:])
    return [_numbers(grid) for grid in grids]


def _is_header(row: list[str]) -> bool:
    return not any(map(_is_number, row)) or (row[0] == "" and _counts(row[1:]))


def _numbers(rows: Grid) -> Array:
    cells = [cell for row in rows for cell in row]
    for cell in cells:
        if not _is_number(cell):
            raise ValueError(f"{cell[:40]!r} is not a number" if cell else "a cell is empty")
    if any("," in cell for cell in cells) and any("." in cell for cell in cells):
        raise ValueError("it mixes decimal commas with decimal points")
    return np.array([float(_plain(cell)) for cell in cells]).reshape(len(rows), -1)


def _plain(cell: str) -> str:
    return "nan" if cell.lower() in MISSING else cell.lower().replace(",", ".")


def _is_number(cell: str) -> bool:
    """No program writes a half as ",5" or three as "3,0": those are two cells."""
    return bool(NUMBER.fullmatch(_plain(cell))) and not re.fullmatch(r",.*|.*,|[1-9]\d*,0", cell)


def _counts(labels: list[str]) -> bool:
    """Whether the labels are 0, 1, 2, … or 1, 2, 3, …."""
    return any(labels == [str(first + i) for i in range(len(labels))] for first in (0, 1))


def _require_ordered(names: list[str]) -> None:
    numbers = [int(found[0]) for name in names if (found := re.search(r"\d{1,9}$", name))]
    stems = {name.rstrip("0123456789") for name in names}
    if len(stems) == 1 and numbers != sorted(numbers):
        raise ValueError("its row names are out of order; keep the order of the columns of A")
