"""Call a user's function so that nothing it does can end the run or spoil the problems."""

import inspect
import sysconfig
import traceback
import warnings
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from regem_cvx.designs import MAX_ENTRIES, is_sparse
from regem_cvx.inputs import Array, as_floats

DIVERGED = 1e60  # past this, the objective of an answer may overflow
MAX_QUOTE = 200  # characters of a user's exception or warning
# Where results keep their answer.
FIELDS = ("coef_", "betas", "beta", "coef", "coefs", "coefficients", "x", "w", "value")
INTERCEPTS = ("intercept_", "intercept", "bias", "b0")
READABLE = (
    "an array, a list or a sparse vector; a tuple that holds one; a fitted estimator or pipeline; "
    f"or a dict or an object with one of {', '.join(FIELDS)}"
)


@dataclass(frozen=True, eq=False)
class Answer:
    """What came back from one problem.

    Attributes
    ----------
    beta : the coefficients, once they are found among `parts` and can be measured.
    trouble : "", "skipped", or the code of what went wrong, such as "exception".
    detail : the same in words.
    warning : what the solver said, if it warned that it had not converged.
    parts : every array of numbers that it returned.
    intercept : the intercept, if it gave one. At first, only one that it gave by name.
    """

    beta: Array | None = None
    trouble: str = ""
    detail: str = ""
    warning: str = ""
    parts: tuple[Array, ...] = ()
    intercept: Array | None = None


# Runs one function on arguments by position, and by keyword.
Caller = Callable[[dict[str, Any], dict[str, Any]], Answer]


def parameters(function: Any) -> Mapping[str, inspect.Parameter]:
    """Those of `function`, or none if it has no signature."""
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


def accepts(function: Any, *arguments: Any, **keywords: Any) -> bool:
    """Whether `function` can be called so, as far as its signature shows."""
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:  # compiled functions need not have a signature
        pass
    return True


def require_callable(name: str, function: Any, arguments: list[str], **keywords: Any) -> None:
    """Refuse what cannot be called with these arguments, which would fail every problem alike."""
    if not accepts(function, *arguments, **keywords):
        found = f"f{inspect.signature(function)}" if callable(function) else repr(function)
        raise ValueError(f"{name} must be a function f({', '.join(arguments)}), not {found}")


def call(
    function: Callable[..., Any], arguments: dict[str, Any], keywords: dict[str, Any]
) -> Answer:
    """Call `function` with copies of its arguments, and copy the numbers that it returns."""
    given = arguments | keywords
    copies = deepcopy(given)
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("default")
        try:
            value = function(*(copies[k] for k in arguments), **{k: copies[k] for k in keywords})
        except NotImplementedError as error:
            return Answer(None, "skipped", _quote(error))
        except (Exception, SystemExit) as error:
            return Answer(None, "exception", f"raised {_quote(error)}{place(error)}")
        if value is None:
            return Answer(None, "no-answer", "returned None")
        try:
            parts, intercept = _read(value)
        except Exception as error:  # converting a foreign object runs its code too
            if "complex" in str(error):
                return Answer(None, "complex", "returned complex numbers")
            detail = f"returned {_described(value)}, which cannot be read. It can return {READABLE}"
            return Answer(None, "wrong-shape", detail)
    gave_up = (w.message for w in caught if w.category.__name__ == "ConvergenceWarning")
    warning = next(map(_quote, gave_up), "")
    for name, before in given.items():
        if _changed(before, copies[name]):
            detail = f"changed its argument {name}"
            return Answer(None, "modified-input", detail, warning, parts, intercept)
    return Answer(warning=warning, parts=parts, intercept=intercept)


def _changed(before: Any, after: Any) -> bool:
    if is_sparse(before):
        return bool(before.shape != after.shape or (before != after).nnz)
    return isinstance(before, np.ndarray) and not np.array_equal(before, after, equal_nan=True)


def _read(value: Any) -> tuple[tuple[Array, ...], Array | None]:
    """The arrays in whatever was returned, and any intercept that has a name there."""
    if hasattr(value, "named_steps"):
        return _of_pipeline(value)
    if isinstance(value, Mapping) or not hasattr(value, "__array__"):
        field = value.get if isinstance(value, Mapping) else lambda k: getattr(value, k, None)
        intercepts = [_floats(x).squeeze() for x in map(field, INTERCEPTS) if x is not None]
        for name in FIELDS:
            if (found := field(name)) is not None:
                beta = _floats(found).T if name == "coef_" else _floats(found)
                return (beta,), next(iter(intercepts), None)
    if isinstance(value, tuple) and not all(map(np.isscalar, value)):
        return tuple(_each(value)), None
    try:
        return (_floats(value),), None
    except ValueError:
        if not isinstance(value, list):
            raise
        return tuple(_each(value)), None


def _of_pipeline(pipeline: Any) -> tuple[tuple[Array, ...], Array | None]:
    """The coefficients of the original columns, if every step before the last is affine."""
    (beta,), intercept = _read(pipeline[-1])
    if len(pipeline) == 1:
        return (beta,), intercept
    # A large step along each column, so that rounding beside the origin's image loses nothing.
    p, step = pipeline.n_features_in_, 2.0**60
    if p * p > MAX_ENTRIES:
        from scipy.sparse import eye

        moved = pipeline[:-1].transform(step * eye(p + 1, p, format="csr"))
        images = moved @ beta  # what takes a sparse matrix leaves the origin where it is
        return (images[:-1] / step,), intercept
    moved = _floats(pipeline[:-1].transform(step * np.eye(p + 1, p)))
    offset = moved[-1] @ beta + (0.0 if intercept is None else intercept)
    return ((moved[:-1] - moved[-1]) @ beta / step,), np.asarray(offset)


def _each(items: Any) -> list[Array]:
    """Counts, flags and logs are passed over."""
    found, errors = [], []
    for item in items:
        try:
            if not isinstance(item, int | np.integer | np.bool_ | str | None):
                found.append(_floats(item))
        except ValueError as error:
            errors.append(error)
    if errors and not any(part.ndim for part in found):
        raise errors[0]
    return found


def _floats(value: Any) -> Array:
    return as_floats("the answer", value.toarray() if hasattr(value, "toarray") else value).copy()


def inspected(answer: Answer, beta: Array, shape: tuple[int, ...]) -> Answer:
    """`answer` with `beta`, if that is finite and has the shape; or else with its trouble named."""
    finite = bool((np.abs(beta) < DIVERGED).all())
    if beta.squeeze().shape != tuple(side for side in shape if side != 1):
        detail = f"returned shape {beta.shape}, not {shape}"
        # A transposed matrix stays, row by row, so that the diagnosis can recognise it.
        kept = beta.reshape(shape) if beta.shape == shape[::-1] and finite else None
        return Answer(kept, "wrong-shape", detail, parts=answer.parts)
    if not finite:
        what = "NaN" if np.isnan(beta).any() else f"an entry of {np.abs(beta).max():.0e}"
        return Answer(None, "not-finite", f"returned {what}")
    return replace(answer, beta=beta.reshape(shape))


def name_of(function: object) -> str:
    """What to call `function` in a report and in the lines that reproduce a failure."""
    name = getattr(function, "__name__", "")
    return name if isinstance(name, str) and name.isidentifier() else "f"


def _described(value: Any) -> str:
    keys = f" with the keys {list(value)}"[:MAX_QUOTE] if isinstance(value, Mapping) else ""
    return f"a {type(value).__name__}{keys}"


def place(error: BaseException) -> str:
    """The last line of the user's own code on the way to an exception."""
    ours = str(Path(__file__).parents[1])
    frames = traceback.extract_tb(error.__traceback__)
    frames[:] = (f for f in frames if ours not in f.filename and not f.filename.startswith("<f"))
    libraries = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    own = [f for f in frames if f.line and not f.filename.startswith(libraries)]
    for frame in reversed(own or [f for f in frames if f.filename == frames[0].filename]):
        line = f": `{frame.line[:MAX_QUOTE]}`" if frame.line else ""
        return f", at {Path(frame.filename).name}:{frame.lineno}{line}"
    return ""


def _quote(error: object) -> str:
    text = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
    return text if len(text) <= MAX_QUOTE else text[:MAX_QUOTE] + "..."
