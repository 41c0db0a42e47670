"""Codes for gaps, such as −999: those that the user declares, and numbers that look like one."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from regem_cvx.inputs import Array
from regem_cvx.tables.cells import Cell
from regem_cvx.tables.layout import name_of, some
from regem_cvx.tables.numbers import is_number

NINES = [10**digits - less for digits in range(2, 11) for less in (1, 2, 3)]  # 99, 98, 97, 999, …
EITHER_SIGN = [*NINES, 9, 777, 888, 7777, 8888, 99.9, 99.99, 999.9, 999.99, 9999.9, 1e20, 1e30]
ROUND = [first * 10**zeros for first in range(1, 10) for zeros in range(2, 7)]
USUAL = [*EITHER_SIGN, *np.negative([*EITHER_SIGN, *ROUND, 1, 2**15]), 2**15 - 1, 2**16 - 1]


class Codes:
    """What `--missing` declares. A number matches however it is spelled, and text in any case."""

    def __init__(self, entries: Sequence[str]) -> None:
        self._texts: set[str] = set()
        self._numbers: list[float] = []
        for entry in entries:
            if "," in entry and is_number(entry.strip()):
                raise ValueError(
                    f"--missing {entry} may be one code or two. Write a decimal point, or repeat "
                    "--missing for each code"
                )
            for code in map(name_of, entry.split(",")):
                self._texts.add(_label(code))
                with suppress(ValueError):
                    self._numbers.append(float(code.replace("−", "-")))
        self._found: list[str] = []  # for each gap that was made, the name of its column

    def blank_cells(self, name: str, column: Sequence[Cell]) -> Sequence[Cell]:
        """The column, with an empty cell for each code."""
        if not self._texts:
            return column
        coded = {cell for cell in set(column) if cell != "" and _label(cell) in self._texts}
        self._found += [name for cell in column if cell in coded]
        return ["" if cell in coded else cell for cell in column]

    def blank_numbers(self, names: Sequence[str], values: Array) -> Array:
        """The values, with NaN for each code. One like 999.9 may have been rounded to float32."""
        with np.errstate(over="ignore"):
            exact = np.array(self._numbers)
            single = exact[exact != exact.round()].astype(np.float32)
        coded = np.isin(values, np.r_[exact, single])
        self._found += [names[j] for j in coded.nonzero()[1].tolist()]
        return np.where(coded, np.nan, values)

    def notes(self) -> list[str]:
        """What was made a gap. A code holds for every column, so the user must see which."""
        if not self._found:
            return []
        columns = some(list(dict.fromkeys(self._found)))
        return [f"Read {len(self._found)} cell(s) with a code of --missing as gaps, in {columns}."]


def _label(cell: Cell) -> str:
    return re.sub(r"(?<=\d)[.,]0$", "", name_of(cell)).casefold()  # pandas saves 9 as 9.0


def suspect_codes(names: Sequence[str], values: Array) -> list[str]:
    """A note for each of the usual codes that a column repeats, far from its other values.

    Far is two standard deviations beyond their range. Below −1 is far too, if none is negative.
    """
    usual = np.isin(values, USUAL)
    columns = defaultdict(list)
    for j in np.flatnonzero(usual.sum(axis=0) > 1).tolist():
        rest = values[~usual[:, j] & np.isfinite(values[:, j]), j]
        if len(rest) < 5 or rest.min() == rest.max():
            continue
        with np.errstate(all="ignore"):
            margin = max(2 * rest.std(), 1)
        low = rest.min() - margin
        if rest.min() >= 0:
            low = max(low, -1)
        codes, counts = np.unique(values[usual[:, j], j], return_counts=True)
        for code in codes[(counts > 1) & ((codes < low) | (codes > rest.max() + margin))]:
            columns[f"{code:.15g}"].append(names[j])
    return [
        f"{code} is repeated in {some(found)}, far from the other values. If it is a code for a "
        f"gap, pass --missing={code}."
        for code, found in columns.items()
    ]
