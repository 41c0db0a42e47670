"""Read a sparse design and its response: LIBSVM, Matrix Market, or scipy's npz.

A file is measured against the limits before its matrix takes any memory.
"""

import io
import math
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from regem_cvx.inputs import Array, as_floats
from regem_cvx.tables import cells, large
from regem_cvx.tables.answers import read_answer
from regem_cvx.tables.arrays import stated_size
from regem_cvx.tables.large import blocks, open_text, require_within
from regem_cvx.tables.matrix_market import read_matrix_market

MAX_TEXT_ROWS = 500_000  # of a response in a table of its own

DAMAGE = (OSError, UnicodeError, EOFError, OverflowError, zlib.error, zipfile.BadZipFile)
LIBSVM = re.compile(  # after any comments and rows of zeros, a label and then index:value
    r"((#[^\n]*|[-+.\deE \t]*)\n)*[ \t]*[-+.,\deE]+([ \t]+qid:\d+)?"
    r"[ \t]+\d+:[-+.,\w]+[ \t]*([\n#]|$|[ \t]\d+:)"
)


def sparse_format(path: Path) -> str | None:
    """The format, going by the content: "LIBSVM", "Matrix Market", "sparse npz" or None."""
    if not path.is_file():
        return None
    with suppress(*DAMAGE), open_text(path) as file:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                return "sparse npz" if {"format.npy", "data.npy"} <= {*archive.namelist()} else None
        start = file.read(1 << 16)
        if re.match(r"\s*%%?matrixmarket", start, re.IGNORECASE):
            return "Matrix Market"
        return "LIBSVM" if LIBSVM.match(start) else None
    return None


def read_sparse(
    path: Path, targets: Sequence[str], notes: list[str], needs_target: bool = True
) -> tuple[Any, Array | None]:
    """A CSR array of float64, and the response: a vector, or one column for each task.

    Each of `targets` is a column's number, from 1 or back from −1, which then leaves the design;
    an array of the npz file; or another file. With none, the response is LIBSVM's labels, the
    npz file's array `y` or `b`, or the file NAME_b.mtx beside NAME.mtx.
    """
    with _blaming(path):
        A, labels = _design(path)
        if not needs_target:
            return A, None
        if labels is not None and not targets:
            return A, _response(labels, A.shape[0])
        targets, p = targets or [_usual_target(path, notes)], A.shape[1]
        columns = {t: _column(int(t), p) for t in targets if re.fullmatch(r"-?\d+", t)}
        parts = [
            A[:, [columns[t]]].toarray() if t in columns else _stored(path, t, A.shape[0])
            for t in targets
        ]
        b = np.column_stack([_response(part, A.shape[0]) for part in parts])
        if columns:
            A = A[:, np.delete(np.arange(p), list(columns.values()))]
        if not A.shape[1]:
            raise ValueError("no column is left to be a feature")
    return A, b[:, 0] if b.shape[1] == 1 else b


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, *DAMAGE) as error:
        raise ValueError(f"{path.name}: {str(error).removeprefix(f'{path.name}: ')}") from None


def _design(path: Path) -> tuple[Any, Array | None]:
    from scipy import sparse

    cells.require_file(path, large.MAX_BYTES)
    if (kind := sparse_format(path)) is None:
        raise ValueError("it is not a LIBSVM, Matrix Market or sparse npz file")
    readers = {"Matrix Market": read_matrix_market, "sparse npz": _npz}
    matrix, labels = _libsvm(path) if kind == "LIBSVM" else (readers[kind](path), None)
    if matrix.ndim != 2 or 0 in matrix.shape or matrix.dtype.kind == "c":
        raise ValueError(f"it holds {matrix.dtype} of shape {matrix.shape}, not a real matrix")
    A = sparse.csr_array(matrix.astype(np.float64, copy=False))
    A.sum_duplicates()
    for k in np.flatnonzero(~np.isfinite(A.data))[:1]:
        row = np.searchsorted(A.indptr, k, side="right")
        raise ValueError(f"row {row}, column {A.indices[k] + 1} is {A.data[k]}; it must be finite")
    A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)  # as solvers expect
    return A, labels


def _libsvm(path: Path) -> tuple[Any, Array]:
    from sklearn.datasets import load_svmlight_file

    text = io.BytesIO()
    rows = 0
    entries = 0
    with open_text(path) as file:
        for block in blocks(file):
            rows += block.count("\n")
            entries += block.count(":")
            require_within([rows], entries)
            text.write(block.encode())
    text.seek(0)
    try:
        matrix, labels = load_svmlight_file(text)
    except (ValueError, OverflowError) as error:
        number = text.getvalue().count(b"\n", 0, text.tell() - 1) + 1
        raise ValueError(f"line {number} must be `label index:value ...` ({error})") from None
    require_within(matrix.shape, 0)  # so far, a column has taken no memory
    return matrix, labels


def _npz(path: Path) -> Any:
    from scipy import sparse

    with cells.unpacking(path) as archive:
        cells.require_unpackable(archive, archive.namelist(), large.MAX_BYTES)
        largest = max(stated_size(archive, name) for name in archive.namelist())
        require_within([0], largest)
        with np.load(path, allow_pickle=False) as arrays:
            require_within(arrays["shape"], 0)
        matrix = sparse.load_npz(path)
        if hasattr(matrix, "check_format"):  # an index out of range would crash compiled code
            matrix.check_format()
    return matrix


def _arrays(path: Path) -> list[str]:
    if sparse_format(path) != "sparse npz":
        return []
    with np.load(path, allow_pickle=False) as arrays:
        return arrays.files


def _usual_target(path: Path, notes: list[str]) -> str:
    beside = path.with_name(re.sub(r"(\.mtx.*)?$", r"_b\1", path.name, count=1))  # as SuiteSparse
    found = [name for name in ("y", "b") if name in _arrays(path)] + [
        str(beside)
    ] * beside.is_file()
    if not found:
        raise ValueError(
            "it holds no response; pass --target with the file that does, or a column's number"
        )
    notes.append(f"The response is {found[0]}.")
    return found[0]


def _column(number: int, count: int) -> int:
    if not 1 <= abs(number) <= count:
        raise ValueError(f"--target {number}: its columns are 1 to {count}, and -1 is the last")
    return number - 1 if number > 0 else count + number


def _stored(path: Path, target: str, n: int) -> Any:
    """The array named `target` in the design's own file, or else the numbers in that file."""
    if target in _arrays(path):
        with np.load(path, allow_pickle=False) as arrays:
            return arrays[target]
    other = Path(target)
    if not other.is_file():
        raise ValueError(f"--target {target!r} is neither a file nor a column's number")
    with _blaming(other):
        if other.suffix == ".npy":
            found = np.load(other, mmap_mode="r", allow_pickle=False)
        elif (kind := sparse_format(other)) is None:
            if n > MAX_TEXT_ROWS:
                raise ValueError(f"past {MAX_TEXT_ROWS:,} rows, the response must be npy or mtx")
            return read_answer(other, (n,), 40 * MAX_TEXT_ROWS)
        elif kind == "LIBSVM":
            return _design(other)[1]
        else:
            found = _design(other)[0]
        require_within([0], math.prod(found.shape))
        return np.array(found) if other.suffix == ".npy" else found.toarray()


def _response(values: Any, n: int) -> Array:
    b = as_floats("the response", values)
    b = b.T if b.shape == (1, n) else b
    if b.ndim not in (1, 2) or len(b) != n:
        raise ValueError(f"it has {n} rows, but the response has shape {b.shape}")
    for row in np.argwhere(~np.isfinite(b))[:1]:
        raise ValueError(f"the response of row {row[0] + 1} is missing or infinite")
    return b
