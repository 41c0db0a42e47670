"""Turn what users pass into checked numbers and read-only float64 arrays."""

import datetime
import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

EPS = float(np.finfo(np.float64).eps)
MAX_MAGNITUDE = 1e50  # fourth powers of the data must neither overflow nor underflow
NOT_NUMBERS = (bool, np.timedelta64)  # though both pass for integers


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view of `array` that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view


def restored(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a copied or unpickled result, whose arrays are read-only once more."""
    return {k: read_only(v) if isinstance(v, np.ndarray) else v for k, v in state.items()}


def holds_times(value: Any) -> bool:
    """Whether `value` holds a date, a duration or NaT, which numpy would turn into numbers."""
    if hasattr(value, "iloc"):
        parts = [column for _, column in value.items()] if value.ndim == 2 else [value]
        return any(part.dtype.kind in "mM" or holds_times(np.asarray(part)) for part in parts)
    array = np.asarray(value)
    if array.dtype.kind != "O":
        return array.dtype.kind in "mM"
    times = (np.datetime64, np.timedelta64, datetime.date, datetime.time, datetime.timedelta)
    return any(isinstance(entry, times) for entry in array.flat)


def as_floats(name: str, value: Any) -> Array:
    """`value` as a contiguous float64 array, copied only if it is not one already."""
    if type(value) is np.ndarray and value.dtype == np.float64 and value.flags.forc:
        return read_only(value)
    if hasattr(value, "toarray"):
        raise ValueError(f"{name} is a sparse matrix; pass {name}.toarray()")
    try:
        if np.iscomplexobj(value):
            raise TypeError("it holds complex numbers")
        if holds_times(value):
            raise TypeError(
                "it holds dates or durations; convert them to numbers in a unit of your choice"
            )
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(np.float64), np.nan)
        elif hasattr(value, "iloc"):
            value = value.to_numpy(dtype=np.float64, na_value=np.nan)
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    return read_only(array if array.flags.forc else np.ascontiguousarray(array))


def require_finite(name: str, array: Array) -> None:
    """Refuse NaN and infinity, naming the first one."""
    finite = np.isfinite(array)
    if not finite.all():
        position = np.unravel_index(finite.argmin(), array.shape)
        where = ", ".join(map(str, position))
        raise ValueError(
            f"{name}[{where}] is {array[position]}, but must be a finite number; "
            "correct or remove it"
        )


def require_data(name: str, array: Array) -> None:
    """Refuse non-finite entries and extreme units, in a single pass when all is well."""
    flat = array.ravel(order="K")
    with np.errstate(all="ignore"):
        norm = math.sqrt(flat @ flat)
    if 1 / MAX_MAGNITUDE <= norm <= MAX_MAGNITUDE:
        return
    require_finite(name, array)
    if flat.any():
        raise ValueError(
            f"{name} has entries of size {np.abs(flat).max():.0e}; rescale it so that its norm "
            f"lies between {1 / MAX_MAGNITUDE:.0e} and {MAX_MAGNITUDE:.0e}"
        )


def as_rows(name: str, value: ArrayLike, *, matrices: bool = False) -> Array:
    """One sample a row: shape (n, p), or (n, p1, p2) where `matrices` allows it."""
    array = as_floats(name, value)
    if array.ndim not in ((2, 3) if matrices else (2,)) or array.size == 0:
        wanted = "(n, p) or (n, p1, p2)" if matrices else "(n, p)"
        hint = f"; for a single feature pass {name}.reshape(-1, 1)" if array.ndim == 1 else ""
        raise ValueError(f"{name} must have a non-empty shape {wanted}, not {array.shape}{hint}")
    return array


def as_response(name: str, value: ArrayLike, n: int) -> Array:
    """A finite vector with one entry for each of `n` rows; a single column will do."""
    array = as_floats(name, value)
    if array.shape not in ((n,), (n, 1)):
        raise ValueError(f"{name} must have shape ({n},), one value a row, not {array.shape}")
    array = array.reshape(n)
    require_data(name, array)
    return array


def as_parameter(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    """A finite β of the given shape; a vector may come as a single column."""
    array = as_floats(name, value)
    if array.shape not in (shape, (*shape, 1)):
        raise ValueError(f"{name} must have shape {shape} to match the data, not {array.shape}")
    array = array.reshape(shape)
    require_finite(name, array)
    return array


def as_number(name: str, value: Any, *, positive: bool = False, below: float = math.inf) -> float:
    """A real number in [0, below), or in (0, below) if `positive`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    real = isinstance(value, float | numbers.Real) and not isinstance(value, NOT_NUMBERS)
    if not (real and 0 <= value < below) or (positive and value == 0):
        interval = f"{'(' if positive else '['}0, {below:g})"
        raise ValueError(f"{name} must be a number in {interval}, not {value!r}")
    return float(value)


def as_count(name: str, value: Any, *, minimum: int = 1) -> int:
    """A whole number that is at least `minimum`."""
    if isinstance(value, NOT_NUMBERS) or not isinstance(value, int | np.integer) or value < minimum:
        raise ValueError(f"{name} must be a whole number, {minimum} or more, not {value!r}")
    return int(value)


def as_sigma(value: Any) -> float:
    """A noise level whose square is safe to divide by."""
    sigma = as_number("sigma", value, positive=True, below=MAX_MAGNITUDE)
    if sigma < 1 / MAX_MAGNITUDE:
        raise ValueError(f"sigma must be at least {1 / MAX_MAGNITUDE:.0e}, not {value!r}")
    return sigma
