"""Find the rows of totals, means and the like below a table.

A label alone can mislead (SD is South Dakota), and so can a number alone (some sample is near the
mean). So a row is a summary if it holds the statistic that its label names, if its numbers are
statistics of the rows above beyond any luck, or if it ends the table under a word such as "Total".
With no label, a rounded mean or a count under one or two columns may pass for a sample.
"""

import re
from collections.abc import Sequence

import numpy as np

from regem_cvx.inputs import Array, Mask
from regem_cvx.tables.cells import Cell

DEPTH, WIDTH = 200, 30  # the last rows and the first columns, whose numbers are examined
PROOF, HINT = 3e-5, 3e-3  # the largest chance of a coincidence that counts as each

DEVIATION = r"s\.?d|std|st(d|andard)?\.? ?dev\w*"
WORDS = (  # for each of `_statistics`
    r"(sub)?totals?|sum|all|overall",
    r"count|n|obs",
    r"mean|average|avg|all|overall",
    DEVIATION,
    DEVIATION,
    r"var|variance",
    r"s\.?e|sem|error",
    r"min|minimum",
    r"max|maximum",
)
NAMED = [re.compile(rf"\b({words})\b", re.IGNORECASE) for words in WORDS]
UNMISTAKABLE = re.compile(
    r"((\w+ |sub)?totals?|sum|mean|average|median|count|m(in|ax)imum|variance"
    r"|st(d|andard)?\.? ?(dev\w*|error))\.?( \(.*\))?:?",
    re.IGNORECASE,
)

Columns = Sequence[Sequence[Cell]]


def find_footer(columns: Columns, values: Array, chance: float = PROOF) -> int:
    """How many rows come before the footer; all, if there is none.

    `columns` holds every cell, and `values` the numbers of the columns in use.
    """
    with np.errstate(all="ignore"):  # a column may be constant, empty or enormous
        top = start = _by_numbers(columns[:WIDTH], values[:, :WIDTH], chance)
    while top > 1 and _is_labelled(columns, top - 1):
        top -= 1
    labels = (label for i in range(top, start) for label in _text(columns, i))
    return top if start < len(columns[0]) or any(map(UNMISTAKABLE.fullmatch, labels)) else start


def doubtful_row(columns: Columns, values: Array) -> int | None:
    """The first row that may be a summary, by a label anywhere in the table or by its numbers."""
    for i, row in enumerate(zip(*columns[:2], strict=True)):
        if any(isinstance(cell, str) and UNMISTAKABLE.fullmatch(cell) for cell in row):
            return i
    return start if (start := find_footer(columns, values, HINT)) < len(columns[0]) else None


def _text(columns: Columns, i: int) -> list[str]:
    return [cell for column in columns if isinstance(cell := column[i], str)]


def _is_labelled(columns: Columns, i: int) -> bool:
    """Whether row i has a statistic's name, and not as one of the usual labels of its column."""
    return any(
        any(form.fullmatch(cell.rstrip(".:")) for form in [*NAMED, UNMISTAKABLE])
        and column.count(cell) == 1
        for column in columns
        if isinstance(cell := column[i], str)
    )


def _by_numbers(columns: Columns, values: Array, chance: float) -> int:
    """The last of the cuts that make the most rows below them summaries of those above."""
    n = len(columns[0])
    first, best = max(n - DEPTH, 3), (0, n)
    if first >= n or not values.size:
        return n
    labels = [" ".join(_text(columns, i)) for i in range(first, n)]
    named = np.array([[bool(form.search(label)) for form in NAMED] for label in labels])
    tail, units, novel = values[first:], _units(values[first:]), _novel(values)[first:]
    step = np.fmin.reduce(_units(values[: min(DEPTH, max(n // 2, 3))]), initial=1)
    for cut, statistics in enumerate(_statistics(values, first)):
        rows, filled = tail[cut:], (~np.isnan(tail[cut:])).sum(axis=1)
        miss = _misses(rows, units[cut:], statistics, step)
        whole = (np.isfinite(miss).sum(axis=2) == filled[:, None]) & (filled[:, None] > 0)
        luck = _luck(rows, units[cut:], novel[cut:], statistics, miss)
        # A footer is mostly summaries. Each row in it that looks like a sample weakens the case.
        samples = ((filled > 0) & (luck >= HINT) & ~whole.any(axis=1)).sum()
        proved = (luck * (1 + samples) ** 4 < chance) & (samples <= 5 * (luck < HINT).sum())
        if found := int((proved | (whole & named[cut:]).any(axis=1)).sum()):
            best = max(best, (found, first + cut))
    return best[1]


def _misses(rows: Array, units: Array, statistics: Array, step: Array) -> Array:
    """How far each row is from each statistic of each column; NaN if rounding cannot explain it.

    The summary was rounded to `units`, or to float32. It may come from the samples as they were
    before they were rounded to `step`: at two deviations, their errors add up to 0.6·step·√count.
    """
    root = np.sqrt(statistics[1])
    slack = 0.6 * step * np.array([root, 0 * root, *[1 / root] * (len(statistics) - 2)])
    miss = np.abs(rows[:, None] - statistics)
    return np.where(miss <= slack + (units / 2 + 1e-6 * np.abs(rows))[:, None], miss, np.nan)


def _luck(rows: Array, units: Array, novel: Mask, statistics: Array, miss: Array) -> Array:
    """For each row, the chance that a sample comes so near to one statistic in most columns."""
    _, _, mean, spread, *_ = statistics
    mixed = np.fmin.reduce(miss[:, :3], axis=1, keepdims=True)  # as in a spreadsheet's total row
    miss = np.concatenate([miss[:, :-2], mixed], axis=1)  # an extreme is a sample's own value
    density = spread / (spread**2 + (rows - mean) ** 2) / np.pi  # Cauchy's, for heavy tails
    density[~novel | (spread == 0)] = np.nan
    each = np.fmin(np.maximum(units[:, None], 2 * miss) * density[:, None], 1)
    telling = (np.abs(rows) > 0)[:, None]
    most = 2 * (telling & np.isfinite(miss)).sum(axis=2) > telling.sum(axis=2)
    return np.where(most, each.prod(axis=2), 1).min(axis=1)


def _statistics(values: Array, first: int) -> Array:
    """For each row from `first` on, the statistics in `WORDS` of each column above that row."""
    seen = ~np.isnan(values)
    origin = values[seen.argmax(axis=0), range(values.shape[1])]  # keeps the squares small
    offsets = np.where(seen, values - origin, 0)
    count, total, squares = (a.cumsum(axis=0)[first - 1 : -1] for a in (seen, offsets, offsets**2))
    low, high = (extreme.accumulate(values)[first - 1 : -1] for extreme in (np.fmin, np.fmax))
    mean, scatter = origin + total / count, squares - total**2 / count
    variance = scatter / (count - 1)
    spreads = np.sqrt(variance), np.sqrt(scatter / count), variance, np.sqrt(variance / count)
    return np.stack([mean * count, count, mean, *spreads, low, high], axis=1)


def _units(values: Array) -> Array:
    """The worth of each number's last digit, such as 0.01 for 2.75."""
    units = 1e-15 * np.abs(values)
    for digits in reversed(range(16)):
        units[np.isclose(values.round(digits), values, rtol=1e-15, atol=0)] = 10.0**-digits
    return units


def _novel(values: Array) -> Mask:
    """The numbers that could be evidence: no zero, repeat, or next term of a count such as 7, 8."""
    novel = np.zeros(values.shape, dtype=bool)
    for j, column in enumerate(values.T):
        novel[np.unique(column, return_index=True)[1], j] = True
    novel[2:] &= np.diff(values, 2, axis=0) != 0
    return novel & (values != 0)
