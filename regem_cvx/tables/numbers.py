"""Cells as numbers, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from regem_cvx.inputs import Array
from regem_cvx.tables.cells import Cell, Uncomputed
from regem_cvx.tables.signs import unsigned, without_signs

NAN = {"na", "n/a", "#n/a", "<na>", "nan", "-nan", "missing"}  # as programs print it
FAILED = {"#num!", "#div/0!", "#value!"}  # a spreadsheet's failed arithmetic, which is no gap
MISSING = NAN | {"", "n.a.", "null", "none"}
MISSING |= {".", "?", "-", "--", "–", "—", "\\n"}
SPACING = " '’\xa0\u202f\u2009"  # between groups of digits
OTHER = {".": ",", ",": "."}
SPELLING = {
    mark: re.compile(
        rf"[-+−]?((\d+|[1-9]\d{{0,2}}([{OTHER[mark]}{SPACING}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][-+−]?\d+)?",
        re.ASCII,
    )
    for mark in ".,"
}
PLAIN = {mark: str.maketrans(f"{mark}−", ".-", OTHER[mark] + SPACING) for mark in ".,"}
PRINTED = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?|inf(inity)?|nan)", re.ASCII)
THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # or three decimals

TEXT_ADVICE = "Code the column as numbers, or leave it out with --ignore"

Place = Callable[[int, int], str]  # names the cell in column j and data row i


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or any(form.fullmatch(cell) for form in SPELLING.values())


def is_formatted(cell: Cell) -> bool:
    """Whether it is a percentage, money, TRUE or FALSE."""
    return not is_number(cell) and is_number(unsigned(cell)[0])


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def printed_number(cell: str) -> float | None:
    """The value of a number as a program prints it, with either decimal mark and no grouping.

    No program writes a half as ",5" or three as "3,0": those are two cells.
    """
    plain = cell.lower().replace("−", "-")
    if plain in NAN | FAILED:
        return math.nan
    if not PRINTED.fullmatch(plain) or re.fullmatch(r",.*|.*,|[1-9]\d*,0", plain):
        return None
    return float(plain.replace(",", "."))


def to_numbers(
    columns: Sequence[Sequence[Cell]], decimal: str | None, usual: str | None, place: Place
) -> tuple[Array, list[int]]:
    """An (n, p) array with NaN for gaps, and the columns of percentages, which are now fractions.

    `usual` is the mark that this kind of file mostly has.
    """
    bare = [without_signs(column, decimal, partial(place, j)) for j, column in enumerate(columns)]
    columns = [column for column, _ in bare]
    mark = decimal or _decimal_mark(columns, usual, place)
    values = np.empty((max(map(len, columns), default=0), len(columns)))
    for j, (column, sign) in enumerate(bare):
        scale = "e-2" if sign == "%" else ""
        for i, cell in enumerate(column):
            if isinstance(cell, float):
                values[i, j] = cell
            elif SPELLING[mark].fullmatch(cell):
                values[i, j] = float(cell.translate(PLAIN[mark]) + scale)
            elif is_missing(cell):
                values[i, j] = math.nan
            else:
                raise ValueError(f"{place(j, i)}: {complaint(cell, column, mark)}")
        for i in np.flatnonzero(np.isinf(values[:, j]))[:1]:
            raise ValueError(f"{place(j, int(i))}: the number is too large")
        grouped = {i: c for i, c in enumerate(column) if isinstance(c, str) and OTHER[mark] in c}
        grouped = {i: c for i, c in grouped.items() if not is_missing(c)}
        if not decimal and grouped and all(map(THOUSANDS.fullmatch, grouped.values())):
            raise _ambiguous(*min(grouped.items()), j, place)
    return values, [j for j, (_, sign) in enumerate(bare) if sign == "%"]


def _decimal_mark(columns: Sequence[Sequence[Cell]], usual: str | None, place: Place) -> str:
    """Go by the first cell that can be read in only one way."""
    doubtful = None
    for j, column in enumerate(columns):
        for i, cell in enumerate(column):
            if isinstance(cell, str) and ("." in cell or "," in cell):
                marks = [mark for mark, form in SPELLING.items() if form.fullmatch(cell)]
                if len(marks) == 1:
                    return marks[0]
                if marks and (usual is None or usual not in cell):
                    doubtful = doubtful or _ambiguous(i, cell, j, place)
    if doubtful:
        raise doubtful
    return "."


def _ambiguous(i: int, cell: str, j: int, place: Place) -> ValueError:
    return ValueError(
        f"{place(j, i)}: {cell!r} may have three decimals or a thousands separator. "
        "Name the decimal mark with --decimal . or --decimal ,"
    )


def complaint(cell: str, column: Sequence[Cell] = (), mark: str = ".") -> str:
    """Why a cell is no number, and what to do."""
    if isinstance(cell, Uncomputed):
        return (
            f"the formula {cell[:40]!r} was never computed. Open the workbook in a spreadsheet, "
            "recalculate it and save it"
        )
    if is_number(cell):
        return f"{cell!r} does not fit the decimal mark {mark!r}; use one mark throughout"
    if cell.lower() in FAILED or any(map(is_number, column)):
        return f"{cell[:40]!r} is not a number. Correct it, or write NA if it is missing"
    if len(set(column)) > max(10, len(column) / 2):  # names, dates or numbers with a unit
        return f"{cell[:40]!r} is text. Write bare numbers, or leave the column out with --ignore"
    return f"{cell[:40]!r} is text. {TEXT_ADVICE}"
