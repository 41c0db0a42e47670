"""What is asked of a file, and what comes out of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from regem_cvx.inputs import Array, Indices


@dataclass(frozen=True)
class Selection:
    """Which columns to use, and what to do about their gaps.

    With `saved`, the names come from a fit that is applied to new rows. Its `columns` must all be
    there, its target need not be, and its `categories` hold the only levels that may occur.
    """

    target: str | None = None
    columns: Sequence[str] = ()
    ignore: Sequence[str] = ()
    needs_target: bool = True
    allows_gaps: bool = False  # in the features
    drop_incomplete: bool = False
    categorical: Sequence[str] = ()
    saved: bool = False
    categories: Mapping[str, Sequence[str]] = field(default_factory=dict)
    missing: Sequence[str] = ()  # codes for gaps


@dataclass(frozen=True, eq=False)
class Dataset:
    """Features and target, with `positions` counting the file's data rows from 1."""

    X: Array
    y: Array | None
    features: Sequence[str]  # empty for matrix covariates
    target: str | None
    positions: Indices
    row_names: Sequence[str] = ()
    columns: Sequence[str] = ()  # that the features come from; a categorical one gives several
    categories: Mapping[str, Sequence[str]] = field(default_factory=dict)
    missing: Sequence[str] = ()  # the codes that were read as gaps


def usable_rows(
    values: Array,
    names: Sequence[str],
    target: str | None,
    numbers: Sequence[int],
    wanted: Selection,
    notes: list[str],
) -> Indices:
    """The rows that the model can take. `names` has the file's name for each column of `values`."""
    gaps = np.isnan(values)
    for j, name in enumerate(names):
        if wanted.saved if name == target else wanted.allows_gaps:
            gaps[:, j] = False
    for j in np.flatnonzero(gaps.all(axis=0))[:1]:
        advice = "" if wanted.saved or names[j] == target else ", or --ignore it"
        raise ValueError(f"column {names[j]!r} has no values; fill it in{advice}")
    bad = gaps.any(axis=1)
    if bad.any() and not wanted.drop_incomplete:
        i, j = np.argwhere(gaps)[0]
        why = "the target" if names[j] == target else "the value"
        raise ValueError(
            f"row {numbers[i]}, column {names[j]!r}: {why} is missing. Fill it in, or pass "
            f"--drop-incomplete to leave out the {bad.sum()} such row(s)"
        )
    if bad.any():
        notes.append(f"Left out {bad.sum()} of {len(gaps)} rows as incomplete.")
    missing = np.isnan(values[~bad][:, [name != target for name in names]])
    if missing.any():
        empty = np.asarray(numbers)[~bad][missing.all(axis=1)]
        whole = (
            f" Row {empty[0]} has only gaps; delete it if it is no sample." if len(empty) else ""
        )
        notes.append(f"{missing.sum()} of the features' {missing.size} cells are gaps.{whole}")
    if bad.all():
        raise ValueError("it has no usable row")
    if (~bad).sum() < 2 and not wanted.saved:
        raise ValueError("a fit needs at least 2 usable rows")
    return np.flatnonzero(~bad)
