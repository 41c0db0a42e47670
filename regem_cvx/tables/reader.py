"""Choose the reader for a file, and pick the wanted columns by name."""

import difflib
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from regem_cvx.inputs import Array
from regem_cvx.tables import cells
from regem_cvx.tables.arrays import read_arrays
from regem_cvx.tables.categories import feature_names, indicators, labels_of, levels_of
from regem_cvx.tables.codes import Codes, suspect_codes
from regem_cvx.tables.dataset import Dataset, Selection, usable_rows
from regem_cvx.tables.footer import doubtful_row, find_footer
from regem_cvx.tables.kinds import refuse_foreign
from regem_cvx.tables.layout import Layout, find_table, name_of, some, span
from regem_cvx.tables.numbers import is_number, to_numbers
from regem_cvx.tables.sparse import sparse_format
from regem_cvx.tables.text import text_rows
from regem_cvx.tables.workbook import workbook_rows


@dataclass(frozen=True)
class Format:
    """What the user says about a file, where the file cannot say it."""

    encoding: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    last_row: int | None = None


def read_dataset(path: Path, wanted: Selection, form: Format, notes: list[str]) -> Dataset:
    """Read CSV, TSV, xlsx or npz. Each decision that the user should know of goes into `notes`."""
    try:
        if kind := sparse_format(path):
            raise ValueError(f"it is a {kind} file, which only `regem check --data` takes")
        cells.require_file(path, cells.MAX_BYTES)
        refuse_foreign(path)
        if path.suffix.lower() == ".npz":
            return read_arrays(path, wanted, notes)
        if path.suffix.lower() in (".xlsx", ".xlsm") or zipfile.is_zipfile(path):
            rows, usual = workbook_rows(path, form.sheet, notes), None
        else:
            rows, delimiter = text_rows(path, form.encoding, notes)
            usual = None if delimiter == ";" else "."
        if form.last_row is not None:
            rows = {number: row for number, row in rows.items() if number <= form.last_row}
        return _select(find_table(rows, form.header_row, notes), wanted, form, usual, notes)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None


def _plain(name: str) -> str:
    """A name without its case, or the mark of a comment."""
    return name.casefold().lstrip("# ")


def _find(name: str, known: Sequence[str], option: str) -> str:
    """The column that the user means; case matters only where it tells two apart."""
    name = name_of(name)
    alike = [name] if name in known else [k for k in known if _plain(k) == _plain(name)]
    if len(alike) == 1:
        return alike[0]
    near = difflib.get_close_matches(name, known) or known
    raise ValueError(f"{option}: there is no column {name!r}; there is {some(near)}")


def _find_all(entries: Sequence[str], known: Sequence[str], option: str) -> list[str]:
    """Each entry is a name, or several with commas between them."""
    lists = ([entry] if name_of(entry) in known else entry.split(",") for entry in entries)
    return list(dict.fromkeys(_find(name, known, option) for names in lists for name in names))


def _refuse_footer(table: Layout, values: Array, form: Format, notes: list[str]) -> None:
    """A summary is never left out unasked. Where the user says that it is none, it gets a note."""
    start, numbers = find_footer(table.cells, values), table.numbers
    if start == len(numbers):
        if (i := doubtful_row(table.cells, values)) is not None:
            notes.append(f"Row {numbers[i]} was read as a sample, but may be a total or the like.")
        return
    labels = [c for c in table.cells[0][start:] if isinstance(c, str) and c and not is_number(c)]
    rows = span(numbers[start], numbers[-1]) + f" ({some(labels)})" * bool(labels)
    found = f"{rows} look{'s' * (start == len(numbers) - 1)} like a summary of the rows above"
    if form.last_row is None:
        raise ValueError(
            f"{found}. Pass --last-row {numbers[start - 1]} to end the table there, or "
            f"--last-row {numbers[-1]} if every row is a sample"
        )
    notes.append(f"Read as far as --last-row, although {found}.")


def _choose(known: list[str], wanted: Selection) -> tuple[list[str], list[str], str | None]:
    """The columns of the features, the categorical ones among them, and that of the target."""
    if wanted.saved:
        if not wanted.columns:
            raise ValueError("the fit is to matrices, so it takes an npz file")
        found = {name: _find(name, known, "for the features of the fit") for name in wanted.columns}
        if len(set(found.values())) < len(found):
            raise ValueError(f"the fit needs the columns {some(wanted.columns)}, so capitalised")
        present = [k for k in known if _plain(k) == _plain(str(wanted.target))]
        present = [k for k in present if wanted.target and k not in found.values()]
        target = _find(str(wanted.target), present, "the target") if present else None
        return list(found.values()), [found[name] for name in wanted.categories], target
    if wanted.needs_target and wanted.target is None:
        raise ValueError(f"name the response with --target; the columns are {some(known)}")
    target = None if wanted.target is None else _find(wanted.target, known, "--target")
    unwanted = {target, *_find_all(wanted.ignore, known, "--ignore")}
    categorical = _find_all(wanted.categorical, known, "--categorical")
    for name in unwanted.intersection(categorical):
        raise ValueError(f"--categorical: {name!r} is the target or is ignored, so is no feature")
    chosen = [*(_find_all(wanted.columns, known, "--columns") or known), *categorical]
    if not (columns := [name for name in dict.fromkeys(chosen) if name not in unwanted]):
        raise ValueError("no column is left to be a feature")
    return columns, categorical, target


def _select(
    table: Layout, wanted: Selection, form: Format, usual: str | None, notes: list[str]
) -> Dataset:
    columns, categorical, target = _choose(list(table.columns), wanted)
    names = columns + ([target] if target else [])
    numeric = [name for name in names if name not in categorical]
    for name in filter(table.unclear.__contains__, names):
        raise ValueError(table.unclear[name])

    def place(name: str, i: int) -> str:
        return f"row {table.numbers[i]}, column {name!r}"

    codes = Codes(wanted.missing)
    contents = [codes.blank_cells(name, table.columns[name]) for name in numeric]
    values = np.empty((len(table.numbers), 0))
    try:
        values, percent = to_numbers(
            contents, form.decimal, usual, lambda j, i: place(numeric[j], i)
        )
        values = codes.blank_numbers(numeric, values)  # such as -200,0 or 9,999
    finally:  # a footer comes first, since its label may be the cell that is no number
        _refuse_footer(table, values, form, notes)
    if percent:
        notes.append(f"Read {some([numeric[j] for j in percent])} as fractions: 5% is 0.05.")
    if numeric and len(values) > 5 and (np.diff(values[:, 0]) == 1).all() and not wanted.saved:
        notes.append(f"Column {numeric[0]!r} counts the rows; if it is no feature, --ignore it.")
    if wanted.saved and table.numbers[-1] - table.numbers[0] >= len(table.numbers):
        notes.append("Blank rows get no prediction, and (row) does not count them.")
    blocks = {name: values[:, [j]] for j, name in enumerate(numeric)}
    labels = {
        name: labels_of(codes.blank_cells(name, table.columns[name]), partial(place, name))
        for name in categorical
    }
    notes += codes.notes() + suspect_codes(numeric, values)
    for name, column in labels.items():  # for now, only where its gaps are
        blocks[name] = np.array([[np.nan if label is None else 0.0] for label in column])
    whole = np.hstack([blocks[name] for name in names])
    keep = usable_rows(whole, names, target, table.numbers, wanted, notes)

    blocks = {name: block[keep] for name, block in blocks.items()}
    categories = dict(zip(categorical, wanted.categories.values(), strict=False))
    for name, column in labels.items():
        kept = [column[i] for i in keep]
        if not wanted.saved:  # a level that only dropped rows have is none
            categories[name] = levels_of(name, kept, notes)
        blocks[name] = indicators(
            kept, categories[name], [place(name, i) for i in keep].__getitem__
        )
    features = feature_names(columns, categories)
    if len(set(features)) < len(features):
        raise ValueError("a column has the name of another's level, as in a=b; rename it")
    X, y = np.hstack([blocks[name] for name in columns]), blocks[target][:, 0] if target else None
    row_names = [table.row_names[i] for i in keep] if table.row_names else []
    return Dataset(X, y, features, target, keep + 1, row_names, columns, categories, wanted.missing)
