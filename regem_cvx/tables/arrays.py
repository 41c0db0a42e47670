"""Read an npz file: X, of shape (n, p) or (n, p1, p2), and the target."""

import math
import zipfile
from pathlib import Path

import numpy as np

from regem_cvx.inputs import Array, as_floats, as_rows
from regem_cvx.tables.cells import require_few, require_unpackable, unpacking
from regem_cvx.tables.codes import Codes, suspect_codes
from regem_cvx.tables.dataset import Dataset, Selection, usable_rows


def stated_size(archive: zipfile.ZipFile, member: str) -> int:
    """How many entries an array of an npz file has, going by its header alone."""
    with archive.open(member) as file:
        npy, first = np.lib.format, np.lib.format.read_magic(file) == (1, 0)
        header = npy.read_array_header_1_0(file) if first else npy.read_array_header_2_0(file)
    return math.prod(header[0])


def read_arrays(path: Path, wanted: Selection, notes: list[str]) -> Dataset:
    if not wanted.saved and (wanted.columns or wanted.ignore or wanted.categorical):
        raise ValueError("an npz file has no column names to choose from")
    with unpacking(path) as packed, np.load(path, allow_pickle=False) as archive:
        require_unpackable(packed, packed.namelist())
        sizes = []

        def array(name: str) -> Array:
            if name not in archive:
                raise ValueError(f"it has no array {name!r}, only {', '.join(archive.files)}")
            sizes.append(stated_size(packed, f"{name}.npy"))
            require_few(sum(sizes))
            return as_floats(name, archive[name])

        X = as_rows("X", array("X"), matrices=True)
        target = (wanted.target or "y") if wanted.needs_target else None
        if wanted.saved:
            target = wanted.target if wanted.target in archive.files else None
        y = array(target) if target else None
    values = X.reshape(len(X), -1)
    names = [f"X[{', '.join(map(str, index))}]" for index in np.ndindex(X.shape[1:])]
    if target and y is not None:
        if y.shape not in ((len(X),), (len(X), 1)):
            raise ValueError(f"{target} must have shape ({len(X)},) to match X, not {y.shape}")
        values, names = np.column_stack([values, y]), [*names, target]
    codes = Codes(wanted.missing)
    values = codes.blank_numbers(names, values)
    notes += codes.notes() + suspect_codes(names, values)
    keep = usable_rows(values, names, target, range(len(X)), wanted, notes)
    features = [f"x{j}" for j in range(X.shape[1])] if X.ndim == 2 else []
    if wanted.saved and features != list(wanted.columns):
        raise ValueError("its X does not have the columns of the fit; use the same kind of file")
    y = None if y is None else values[keep, -1]
    X = values[keep, : X[0].size].reshape(-1, *X.shape[1:])
    return Dataset(X, y, features, target, keep + 1, columns=features, missing=wanted.missing)
