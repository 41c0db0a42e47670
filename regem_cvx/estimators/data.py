"""Check the data that an estimator is given, and put them on a common scale."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import column_or_1d

from regem_cvx.inputs import EPS, Array, Indices, Mask, as_floats, holds_times, require_data

GROSS = 5  # a gross value is this many interdecile ranges from the median: 13 σ of a Gaussian
WIDEST = 2000  # features among which to look for correlations


def as_flag(name: str, value: Any) -> bool:
    """True or False, and nothing that merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def as_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    """One of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def as_target(y: ArrayLike | None, n: int) -> Array:
    """A finite y for `n` rows."""
    if y is None:
        raise ValueError("this estimator requires y to be passed, but the target y is None")
    refuse_times("y", y)
    values = column_or_1d(as_floats("y", y if hasattr(y, "shape") else np.asarray(y)), warn=True)
    if len(values) != n:
        raise ValueError(f"y must have one value for each of the {n} rows of X, not {len(values)}")
    check_values("y", values, require_data)
    return values


def check_values(name: str, array: Array, check: Callable[[str, Array], None]) -> None:
    """Run `check`, with NaN spelled as scikit-learn's users and checks expect."""
    try:
        check(name, array)
    except ValueError as error:
        raise ValueError(str(error).replace(" nan,", " NaN,")) from None


def refuse_times(name: str, value: Any) -> None:
    """numpy would read a date or a duration as a count of its unit, and NaT as −9e18."""
    with suppress(ValueError):  # it is ragged, which the next check reports
        value = np.asarray(value)
    if isinstance(value, np.ndarray) and holds_times(value):
        raise ValueError(
            f"{name} holds dates or durations, not numbers; convert them to a number of days, "
            "or of another unit, with NaN for NaT"
        )


def require_numeric_columns(frame: Any) -> None:
    """Refuse a data frame, naming its first column that is not numbers."""
    for j, dtype in enumerate(frame.dtypes):
        if dtype.kind in "biufc":
            continue
        column = frame.iloc[:, j]
        times = holds_times(column)
        with suppress(TypeError, ValueError):
            if dtype.kind == "O" and not times and column.astype(float).size:
                continue
        held, how = (dtype, "as with pandas.to_numeric")
        if times:
            held, how = "dates or durations", "say to a number of days"
        raise ValueError(
            f"column {frame.columns[j]!r} of X holds {held}, not numbers; "
            f"convert it, {how}, or drop it"
        )


def fenced(A: Array) -> Array:
    """A with each gross value moved in to the edge of what is not."""
    low, median, high = np.quantile(A, [0.1, 0.5, 0.9], axis=0, method="nearest")
    reach = np.where(high > low, GROSS * (high - low), np.inf)
    return np.clip(A, median - reach, median + reach)


def gross(A: Array) -> Mask:
    """Which entries are far beyond the rest of their column. A mostly constant one has none."""
    return fenced(A) != A


def bulk(*arrays: Array) -> Mask:
    """The rows that hold no gross value, or all of them if those are the fewer."""
    A = np.column_stack([array.reshape(len(array), -1) for array in arrays])
    ordinary = ~gross(A).any(axis=1)
    return ordinary | (ordinary.mean() < 0.5)


def standardise(
    A: Array, *, centre: bool = True, together: bool = False, rows: Mask | None = None
) -> tuple[Array, ...]:
    """(A − mean)/scale, the mean and the scale, by column and over the entries that are not NaN.

    `together` gives all columns one scale. Only `rows` count towards the mean and the scale. A
    column that is constant up to rounding becomes zero.
    """
    if rows is not None and not rows.all():
        Z, mean, scale = standardise(A[rows], centre=centre, together=together)
        return (A - mean) / scale * Z.any(axis=0), mean, scale
    seen = ~np.isnan(A)
    counts, filled = np.maximum(seen.sum(axis=0), 1), np.where(seen, A, 0.0)
    mean = filled.sum(axis=0) / counts * centre
    deviations = np.where(seen, A - mean, 0.0)
    deviations -= seen * (deviations.sum(axis=0) / counts * centre)  # what rounding left
    squares = (deviations**2).sum(axis=0) / counts
    varies = np.sqrt(squares) > 4 * EPS * np.abs(mean)
    squares = squares * varies
    scale = np.sqrt(squares.mean() if together else squares)
    scale = np.where(scale > 0, scale, 1.0)
    return np.where(varies, np.where(seen, deviations / scale, np.nan), 0.0), mean, scale


def resolution(Z: Array, ties: bool) -> Array:
    """The least spread that each column can show.

    With a smallest step h, a Gaussian narrower than h/√(2π) would give one value a probability
    above 1. With `ties`, a value that many rows share counts as wide as its share of a Gaussian.
    """
    floors = np.ones(Z.shape[1])
    for j, column in enumerate(Z.T):
        values, counts = np.unique(column, return_counts=True)
        if len(steps := np.diff(values)[np.diff(values) > 1e-6]):
            shared = np.sqrt(np.sum((counts - 1) ** 3.0) / len(Z) ** 3) * column.std()
            floors[j] = max(steps.min() / np.sqrt(2 * np.pi), shared * ties, 1e-6)
    return floors


def correlated(X: Array) -> Indices:
    """The columns whose correlation with another is beyond chance, the strongest first."""
    n, p = X.shape
    if p > WIDEST:
        return np.arange(0)
    Z = X - X.mean(axis=0)
    Z /= np.linalg.norm(Z, axis=0) + 1e-300
    squares = (Z.T @ Z) ** 2
    np.fill_diagonal(squares, 0)
    largest = squares.max(axis=0).round(12)
    count = np.sum(largest > chance(n, p))
    return np.lexsort([-squares.sum(axis=0), -largest])[:count]


def chance(n: Any, p: int) -> Any:
    """A squared correlation that no two of p independent columns of n rows are likely to reach."""
    return -np.expm1(-(np.log(n) + 4 * np.log(p)) / n)
