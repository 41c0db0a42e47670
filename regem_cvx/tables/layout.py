"""Find the table among the rows: its header, its row names and its columns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from regem_cvx.tables.cells import Cell, Rows
from regem_cvx.tables.numbers import is_formatted, is_missing, is_number

NAMELESS = re.compile(r"(Unnamed: 0(\.\d+)?)?")  # pandas names what had no name


@dataclass(frozen=True)
class Layout:
    columns: dict[str, tuple[Cell, ...]]
    numbers: list[int]  # of the data rows in the file
    row_names: list[str]
    unclear: dict[str, str]  # the columns that cannot be used, and why
    cells: list[tuple[Cell, ...]]  # every column, whatever its name


def name_of(cell: Cell) -> str:
    """A cell as a name: on one line, and with accents in one canonical form."""
    text = f"{cell:.15g}" if isinstance(cell, float) else cell
    return unicodedata.normalize("NFC", " ".join(text.split()))


def some(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    return ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")


def span(first: int, last: int) -> str:
    return f"row {first}" if first == last else f"rows {first} to {last}"


def find_table(rows: Rows, header_row: int | None, notes: list[str]) -> Layout:
    """`header_row` is the header's row number, 0 if there is none, or None to look for it."""
    if not rows:
        raise ValueError("it is empty")
    top = _find_header(rows) if header_row is None else header_row
    body = {number: row for number, row in rows.items() if number > top}
    if not body or (top and top not in rows):
        raise ValueError(f"it has no header in row {top} with data below it")
    if above := sum(number < top for number in rows):
        notes.append(f"Skipped {above} row(s) above the header in row {top}.")
    _drop_remarks(body, len(rows[top or min(rows)]), notes)
    width = Counter(map(len, body.values())).most_common(1)[0][0]
    names = [name_of(cell) for cell in rows[top]] if top else [f"x{j + 1}" for j in range(width)]
    short = len(names) == width - 1 and any(_filled(row) == width for row in body.values())
    if short and len({row[0] for row in body.values()}) == len(body):
        names.insert(0, "")  # R's write.table puts nothing above its row names
    columns = _columns(body, max(_filled(names), 1))

    named: dict[str, tuple[Cell, ...]] = {}
    unclear: dict[str, str] = {}
    labels: list[list[str]] = []
    for j, (name, column) in enumerate(zip(names, columns, strict=False)):
        if name in named:
            unclear[name] = f"row {top}: two columns are named {name!r}; rename one"
        elif name and (named or not NAMELESS.fullmatch(name)):
            named[name] = column
        elif not any(cell != "" for cell in column):
            continue
        elif not named and _are_row_names(found := [name_of(cell) for cell in column]):
            labels.append(found)
        else:
            named[name := f"column {j + 1}"] = column
            unclear[name] = f"row {top}, {name} has no name, but holds data; name it or --ignore it"
    if labels:
        which = "column has" if len(labels) == 1 else f"{len(labels)} columns have"
        notes.append(f"The first {which} no name, so gave the row names.")
    row_names = [" ".join(parts) for parts in zip(*labels, strict=True)]
    return Layout(named, list(body), row_names, unclear, columns)


def _are_row_names(labels: list[str]) -> bool:
    """Whether they are no measurements. R names the copies of row 3 as 3.1, 3.2 and so on."""
    fractions = [label for label in labels if is_number(label) and not label.isdigit()]
    distinct = set(labels)
    strangers = sum(label.rpartition(".")[0] not in distinct for label in fractions)
    return not fractions or (len(distinct) == len(labels) > 2 * strangers)


def _drop_remarks(body: Rows, width: int, notes: list[str]) -> None:
    """Take off the last rows if they are prose, such as "Source: ONS", and not cells."""
    remarks = []
    for number, row in reversed(body.items()):
        text = " ".join(map(str, row)).strip()
        narrow = len(row) < width or len(row) - row.count("") == 1 < width - 1
        values = any(is_number(cell) or is_formatted(cell) for cell in row)
        if not (text.startswith("# ") or (narrow and not values and re.search("[ :]", text))):
            break
        remarks.append(number)
    if 0 < len(remarks) < len(body):
        notes.append(f"Skipped the text below the table, in {span(remarks[-1], remarks[0])}.")
        for number in remarks:
            del body[number]


def _filled(row: list) -> int:
    """The length of a row without its trailing empty cells."""
    return next((j + 1 for j in reversed(range(len(row))) if row[j] != ""), 0)


def _find_header(rows: Rows) -> int:
    """The widest row of text before the first row with numbers; titles and notes are narrower."""
    counts = {number: sum(cell != "" for cell in row) for number, row in rows.items()}
    usual = Counter(counts.values()).most_common(1)[0][0]
    top = None
    for number, row in rows.items():
        only_gaps = counts[number] > 1 and all(map(is_missing, row[1:]))
        below_names = top is not None and counts[top] >= max(counts[number] - 1, 2)
        formatted = (any if below_names else all)(map(is_formatted, row))  # "5%" may be a name
        if not (only_gaps or formatted or any(map(is_number, row))):
            if top is not None and counts[number] == counts[top] >= max(usual, 2):
                raise ValueError(
                    f"rows {top} and {number} could each be the header, and neither holds a "
                    "number. Delete the one that is not, or pass --header-row"
                )
            top = number if top is None or counts[number] >= counts[top] else top
        elif counts[number] >= usual or (top is not None and counts[top] >= usual - 1 > 1):
            if top is None or _filled(rows[top]) < usual - 1:
                raise ValueError(
                    f"row {number} holds numbers where column names are expected. Pass "
                    f"--header-row {number} if they are names, or --header-row 0 if they are data"
                )
            break
    return top or min(rows)


def _columns(body: Rows, width: int) -> list[tuple[Cell, ...]]:
    for number, row in body.items():
        if len(row) < width or _filled(row) > width:
            found = len(row) if len(row) < width else _filled(row)
            raise ValueError(
                f"row {number} has {found} cell(s), but the header has {width}. Correct it or, if "
                "the table ends above it, pass --last-row"
            )
    return list(zip(*(row[:width] for row in body.values()), strict=True))
