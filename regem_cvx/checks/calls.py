"""Call a user's function so that nothing it does can end the run or spoil the problems."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regem_cvx.inputs import Array, as_floats

DIVERGED = 1e60  # past this, the objective of an answer may overflow
MAX_QUOTE = 200  # characters of a user's exception or warning


@dataclass(frozen=True, eq=False)
class Answer:
    """What came back from one problem.

    Attributes
    ----------
    beta : the numbers, if they can be measured.
    trouble : "", "skipped", or the code of what went wrong, such as "exception".
    detail : the same in words.
    warning : what the solver said, if it warned that it had not converged.
    """

    beta: Array | None = None
    trouble: str = ""
    detail: str = ""
    warning: str = ""


def require_callable(name: str, function: Any, arguments: list[str]) -> None:
    """Refuse what cannot be called with these arguments, which would fail every problem alike."""
    try:
        inspect.signature(function).bind(*arguments)
    except ValueError:  # compiled functions need not have a signature
        pass
    except TypeError as error:
        raise ValueError(f"{name} must be a function f({', '.join(arguments)}): {error}") from None


def call(function: Callable[..., Any], arguments: dict[str, Any]) -> Answer:
    """Call `function` with copies of `arguments`, by position, and copy what it returns."""
    copies = {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in arguments.items()}
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("default")
        try:
            value = function(*copies.values())
        except NotImplementedError as error:
            return Answer(None, "skipped", _quote(error))
        except (Exception, SystemExit) as error:
            return Answer(None, "exception", f"raised {_quote(error)}")
    if value is None:
        return Answer(None, "no-answer", "returned None")
    try:
        beta = as_floats("the answer", value).copy()
    except Exception as error:  # converting a foreign object runs its code too
        return Answer(None, "wrong-shape", f"returned a {type(value).__name__}: {_quote(error)}")
    for name, given in arguments.items():
        if isinstance(given, np.ndarray) and not np.array_equal(given, copies[name], True):
            return Answer(beta, "modified-input", f"changed its argument {name}")
    gave_up = (w.message for w in caught if w.category.__name__ == "ConvergenceWarning")
    return Answer(beta, warning=next(map(_quote, gave_up), ""))


def inspected(answer: Answer, shape: tuple[int, ...]) -> Answer:
    """`answer` with a finite β of the given shape, or else with its trouble named."""
    beta = answer.beta
    if beta is None:
        return answer
    if beta.shape not in (shape, (*shape, 1)) and (beta.shape, shape) != ((), (1,)):
        detail = f"returned shape {beta.shape}, not {shape}"
        # A transposed matrix stays, row by row, so that the diagnosis can recognise it.
        transposed = beta.shape == shape[::-1] and (np.abs(beta) < DIVERGED).all()
        return Answer(beta.reshape(shape) if transposed else None, "wrong-shape", detail)
    if not (np.abs(beta) < DIVERGED).all():
        return Answer(None, "not-finite", f"returned an entry of {np.abs(beta).max():.0e}")
    return replace(answer, beta=beta.reshape(shape))


def name_of(function: object) -> str:
    """What to call `function` in a report and in the lines that reproduce a failure."""
    name = getattr(function, "__name__", "")
    return name if isinstance(name, str) and name.isidentifier() else "f"


def _quote(error: object) -> str:
    text = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
    return text if len(text) <= MAX_QUOTE else text[:MAX_QUOTE] + "..."
