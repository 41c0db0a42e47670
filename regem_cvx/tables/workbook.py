"""From a workbook to rows of cells, as a spreadsheet shows them.

openpyxl streams the values. It does not say, when streaming, which cells are merged, hidden or the
result of a formula, so a second pass takes those marks from the sheet's XML.
"""

import warnings
from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

from regem_cvx.tables.cells import Cell, Rows, Uncomputed, require_few, unpacking
from regem_cvx.tables.sheets import open_sheet

TRUE = ("1", "true")
Box = tuple[int, int, int, int]  # the first column and row and the last column and row, from 1


@dataclass
class _Marks:
    formulas: list[tuple[Box, str]] = field(default_factory=list)
    merged: list[Box] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)


def workbook_rows(path: Path, sheet: str | None, notes: list[str]) -> Rows:
    """The rows of one sheet that are not blank, padded to one width."""
    with unpacking(path) as archive, path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        page = open_sheet(file, sheet, notes)
        rows: Rows = {}
        for number, values in enumerate(page.values, start=1):
            require_few((len(rows) + 1) * len(values))
            if values:
                rows[number] = [_cell(value) for value in values]
        with archive.open(page._worksheet_path) as source:
            marks = _marks(source)
        parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
        settings = ElementTree.fromstring(archive.read(next(parts))).find("{*}calcPr")
    width = max(map(len, rows.values()), default=0)
    require_few(width * len(rows))
    rows = {number: row + [""] * (width - len(row)) for number, row in rows.items()}
    flags = {} if settings is None else settings.attrib
    stale = flags.get("fullCalcOnLoad") in TRUE or flags.get("calcOnSave", "1") not in TRUE
    _mark_uncomputed(rows, marks.formulas, stale, notes)
    rows = {number: row for number, row in rows.items() if any(cell != "" for cell in row)}
    used = {j for j in range(1, width + 1) if any(row[j - 1] != "" for row in rows.values())}
    _spread_merged(rows, marks.merged, used, notes)
    if hidden := sorted(marks.hidden_rows & set(rows)):
        notes.append(f"Read {len(hidden)} hidden or filtered row(s) too, from row {hidden[0]} on.")
    if hidden := sorted(marks.hidden_columns & used):
        notes.append(f"The sheet hides column(s) {_letters(hidden)}; they count like any other.")
    return rows


def _cell(value: Any) -> Cell:
    if type(value) in (int, float):
        return float(value)
    return "" if value is None else str(value).strip()


def _marks(source: IO[bytes]) -> _Marks:
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    marks, i = _Marks(), 0
    for _, node in ElementTree.iterparse(source):
        tag, hidden = node.tag.rpartition("}")[2], node.get("hidden") in TRUE
        if tag == "mergeCell":
            marks.merged.append(range_boundaries(node.get("ref")))
        elif tag == "col" and hidden:
            last = min(int(node.attrib["max"]), 2**14)
            marks.hidden_columns.update(range(int(node.attrib["min"]), last + 1))
        elif tag == "row":
            i, j = int(float(node.get("r", i + 1))), 0
            marks.hidden_rows.update([i] if hidden else [])
            for cell in node:
                j = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else j + 1
                formula = cell.find("{*}f")
                if formula is not None and cell.get("t") not in ("str", "s", "inlineStr"):
                    spills = formula.get("t") == "array" and formula.get("ref")
                    box = range_boundaries(spills) if spills else (j, i, j, i)
                    marks.formulas.append((box, f"={formula.text or '...'}"))
            node.clear()
    return marks


def _inside(box: Box, numbers: list[int], width: int) -> list[tuple[int, int]]:
    """The row and column of each cell of `box` that lies in the table."""
    left, top, right, bottom = box
    within = numbers[bisect_left(numbers, top) : bisect_right(numbers, bottom)]
    return [(i, j) for i in within for j in range(left, min(right, width) + 1)]


def _mark_uncomputed(
    rows: Rows, formulas: list[tuple[Box, str]], stale: bool, notes: list[str]
) -> None:
    """A program that cannot compute stores no result, or stores 0 and marks the book as stale."""
    numbers, width = list(rows), max(map(len, rows.values()), default=0)
    columns: dict[int, dict[int, str]] = defaultdict(dict)
    for box, text in formulas:
        for i, j in _inside(box, numbers, width):
            columns[j][i] = text
    doubtful = []
    for j, texts in columns.items():
        zeros = [rows[i][j - 1] in (0, "") for i in texts]
        for i, text in texts.items():
            if rows[i][j - 1] == "" or (stale and all(zeros)):
                rows[i][j - 1] = Uncomputed(text)
        if (stale or all(zeros)) and any(rows[i][j - 1] == 0 for i in texts):
            doubtful.append(j)
    if doubtful:
        notes.append(
            f"Formulas in column(s) {_letters(doubtful)} hold 0 and may never have been computed; "
            "if so, recalculate the workbook and save it."
        )


def _spread_merged(rows: Rows, merged: list[Box], used: set[int], notes: list[str]) -> None:
    """Give each cell of a merged range its value. Text, such as a title, spreads only downwards."""
    numbers, width, filled = list(rows), max(used, default=0), 0
    for box in merged:
        left, top = box[:2]
        value = rows[top][left - 1] if top in rows and left <= width else ""
        for i, j in _inside(box, numbers, width)[top in rows :]:
            spreads = j == left or (j in used and type(value) is not str)
            rows[i][j - 1] = value if spreads else ""
            filled += spreads and value != ""
    if filled:
        notes.append(f"Gave {filled} merged cell(s) the value that their range shows.")


def _letters(columns: list[int]) -> str:
    from openpyxl.utils import get_column_letter

    return ", ".join(map(get_column_letter, columns[:8])) + (", ..." if len(columns) > 8 else "")
