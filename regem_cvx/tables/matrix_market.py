"""Read a Matrix Market file. Every number is read whole, or refused with its line.

scipy's `mmread` does not serve: it reads 1.5D+02 as 1.5 and 2,75 as 2, and some files crash it.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from regem_cvx.inputs import Array, Indices
from regem_cvx.tables.large import BLOCK, blocks, open_text, require_within

BANNER = re.compile(
    r"%%?matrixmarket\s+matrix\s+(coordinate|array(?!\s+pattern))"
    r"\s+(real|double|(?:unsigned-)?integer|pattern|complex)"
    r"\s+(general|symmetric|hermitian|skew-symmetric)(?:\s.*)?"
)
MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
SPELLING = str.maketrans("dD−", "ee-")  # Fortran writes 150 as 1.5D+02
ENTRY = re.compile(r"^\s*[^%\s]", re.MULTILINE)


@dataclass(frozen=True)
class _Header:
    shape: tuple[int, int]
    entries: int  # that the file lists
    fields: tuple[str, ...]  # what each line holds
    mirror: int  # A[j, i] = mirror·A[i, j], or 0 if the file lists both
    length: int  # in lines


def read_matrix_market(path: Path) -> Any:
    """A COO array that stores just the entries that the file gives, zeros included."""
    from scipy.sparse import coo_array

    with open_text(path) as file:
        header = _header(file)
        table = _table(file, header)
    if "row" in header.fields:
        rows, columns = table[:, :2].T.astype(np.int32) - 1
    else:
        rows, columns = _column_by_column(header)
    values = table[:, -1].copy() if "value" in header.fields else np.ones(len(table))
    if header.mirror:
        if (rows < columns).any() and (rows > columns).any():
            raise ValueError(
                "it has entries on both sides of the diagonal, so its first line must say general"
            )
        off = rows != columns
        values = np.r_[values, header.mirror * values[off]]
        rows, columns = np.c_[[rows, columns], [columns[off], rows[off]]]
    return coo_array((values, (rows, columns)), shape=header.shape)


def _header(file: IO[str]) -> _Header:
    banner = BANNER.fullmatch(file.readline(BLOCK).strip().lower())
    if banner is None:
        raise ValueError("line 1 must be like `%%MatrixMarket matrix coordinate real general`")
    layout, kind, symmetry = banner.groups()
    if kind == "complex":
        raise ValueError("it holds complex numbers, not a real matrix")

    length = 2
    while (line := file.readline(BLOCK)) and not ENTRY.match(line):
        length += 1
    names = ["rows", "columns"] if layout == "array" else ["rows", "columns", "entries"]
    words = line.partition("%")[0].split()
    if len(words) != len(names) or not all(map(str.isdecimal, words)):
        raise ValueError(f"line {length} must give the size, as `{' '.join(names)}`")
    n, p, *listed = map(int, words)
    mirror = MIRROR[symmetry]
    if mirror and n != p:
        raise ValueError(f"line {length}: a {symmetry} matrix is square, not {n} x {p}")

    if layout == "array":
        require_within((n, p), n * p)
        entries = n * (n + mirror) // 2 if mirror else n * p
        return _Header((n, p), entries, ("value",), mirror, length)
    require_within((n, p), 2 * listed[0] if mirror else listed[0])
    fields = ("row", "column") if kind == "pattern" else ("row", "column", "value")
    return _Header((n, p), listed[0], fields, mirror, length)


def _table(file: Any, header: _Header) -> Array:
    """A row of numbers for each entry."""
    table = np.empty((header.entries, len(header.fields)))
    count = 0
    first = header.length + 1
    for block in blocks(file):
        try:
            part = _numbers(block, header)
        except ValueError:
            _blame_line(block, first, header)
            raise
        if count + len(part) > header.entries:
            raise ValueError(f"it has more entries than the {header.entries} that its size gives")
        table[count : count + len(part)] = part
        count += len(part)
        first += block.count("\n")
    if count < header.entries:
        raise ValueError(f"it ends after {count} of its {header.entries} entries")
    return table


def _numbers(text: str, header: _Header) -> Array:
    if not ENTRY.search(text):
        return np.empty((0, len(header.fields)))
    misshapen = ValueError(f"must be `{' '.join(header.fields)}`, with a decimal point if any")
    try:
        part = np.loadtxt(text.translate(SPELLING).split("\n"), comments="%", ndmin=2)
    except ValueError:
        raise misshapen from None
    if part.shape[1] != len(header.fields):
        raise misshapen
    if "row" in header.fields:
        places = part[:, :2]
        if not ((places >= 1) & (places <= header.shape) & (places == places.round())).all():
            n, p = header.shape
            raise ValueError(f"must begin with a row from 1 to {n} and a column from 1 to {p}")
    return part


def _blame_line(block: str, first: int, header: _Header) -> None:
    for number, line in enumerate(block.split("\n"), start=first):
        try:
            _numbers(line, header)
        except ValueError as error:
            raise ValueError(f"line {number}: {line.strip()[:60]!r} {error}") from None


def _column_by_column(header: _Header) -> tuple[Indices, Indices]:
    """The rows and columns of an array's entries. With a symmetry, only the lower triangle's."""
    n, p = header.shape
    if header.mirror:
        columns, rows = np.triu_indices(n, 0 if header.mirror > 0 else 1)
    else:
        columns, rows = np.indices((p, n)).reshape(2, -1)
    return rows, columns
