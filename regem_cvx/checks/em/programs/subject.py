"""A user's function or estimator, behind one signature."""

import random
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from regem_cvx.checks.calls import accepts, name_of, parameters
from regem_cvx.inputs import Array

ARGUMENTS = {
    "gaussian-mixture": ("X", "n_components", "n_iter"),
    "regression-mixture": ("X", "y", "n_components", "n_iter"),
    "incomplete-normal": ("X", "n_iter"),
}
# The arguments that are known by their names. The others go by position.
NAMES = {
    "start": "start",
    "seed": "seed|random_state",
    "lam": "lam",
    "n_components": "[kK]|(n|num)_?(components?|clusters?)",
    "n_iter": r"T|\w*(iter(ation)?s?|steps|epochs)|maxit|itmax",
}
OPTIONAL = ("start", "seed", "lam")
LIKELIHOOD = re.compile(r"lik|lower_bound|(^|_)n?llh?s?($|_)", re.IGNORECASE)


@dataclass(frozen=True)
class Program:
    """`function`, with the name of its argument for each role. An empty name goes by position."""

    function: Callable[..., Any]
    name: str  # in the lines that reproduce a failure
    label: str
    roles: Mapping[str, str]

    @property
    def __globals__(self) -> dict[str, Any]:  # whose settings a child process must be given
        return getattr(self.function, "__globals__", {})

    def takes(self, role: str) -> bool:
        return role in self.roles

    def needs(self, role: str) -> bool:
        parameter = parameters(self.function)[self.roles[role]]
        return parameter.default is parameter.empty

    def __call__(self, *, wary: bool, **given: Any) -> Any:
        """If `wary`, NaN raises an error, since a loop that waits to converge would never end."""
        given_to = [(name, given[role]) for role, name in self.roles.items() if role in given]
        with _seeded(given["seed"]), np.errstate(invalid="raise" if wary else "ignore"):
            by_position = (value for name, value in given_to if not name)
            return _flat(self.function(*by_position, **{k: v for k, v in given_to if k}))


def as_program(function: Any, model: str) -> Program:
    """Match the function's arguments to their roles."""
    wanted, found = ARGUMENTS[model], parameters(function)
    every = [p for p in found.values() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    named = [p for p in every if p.kind != p.POSITIONAL_ONLY]
    roles = {
        role: matching[0]
        for role, pattern in NAMES.items()
        if role in (*wanted, *OPTIONAL)
        if (matching := [p.name for p in named if re.fullmatch(pattern, p.name)])
    }
    # An argument whose default is not a whole number, such as a tolerance, is no count.
    rest = [p for p in every if p.name not in roles.values() and p.kind != p.KEYWORD_ONLY]
    rest = [p for p in rest if p.default is p.empty or type(p.default) is int]
    spare = not found or any(p.kind == p.VAR_POSITIONAL for p in found.values())
    for role in (role for role in wanted if role not in roles):
        if rest:
            roles[role] = "" if (p := rest.pop(0)).kind == p.POSITIONAL_ONLY or spare else p.name
        elif spare:
            roles[role] = ""
    if "lam" in roles and model != "regression-mixture":
        del roles["lam"]
    names = list(roles.values())
    complete = {"X", "y"}.intersection(wanted) <= roles.keys()
    if not (complete and accepts(function, *[0] * names.count(""), **{k: 0 for k in names if k})):
        found_text = f"f({', '.join(found)})" if callable(function) else repr(function)
        raise ValueError(
            f"for {model}, em must be a function f({', '.join(wanted)}), not {found_text}"
        )
    return Program(function, name_of(function), name_of(function), roles)


def is_estimator(em: Any) -> bool:
    return hasattr(em, "fit") and hasattr(em, "get_params")


def from_estimator(estimator: Any) -> tuple[Program, dict[str, Any]]:
    """scikit-learn's `GaussianMixture`, or one like it; and what its settings declare."""
    settings = {} if isinstance(estimator, type) else estimator.get_params()
    label = getattr(estimator, "__name__", type(estimator).__name__)
    needed = {"n_components", "covariance_type", "max_iter"}
    if not needed <= settings.keys() or "weight_concentration_prior" in settings:
        raise ValueError(
            f"an estimator must be an instance of scikit-learn's GaussianMixture, or have its "
            f"settings; wrap {label} in a function f(X, n_components, n_iter)"
        )
    kind = settings["covariance_type"]
    covariance, ridge = "diagonal" if kind == "diag" else kind, settings.get("reg_covar", 0.0)
    program = as_program(partial(_fit, estimator), "gaussian-mixture")
    return replace(program, label=label), {"covariance": covariance, "ridge": ridge}


def _fit(estimator: Any, X: Array, n_components: int, n_iter: int, seed: int) -> tuple[Any, ...]:
    from sklearn.base import clone

    settings = {"n_components": n_components, "max_iter": n_iter, "random_state": seed}
    settings |= {"tol": 0, "n_init": 1, "verbose": 0}
    starts = dict.fromkeys(("weights_init", "means_init", "precisions_init"))
    own = {k: v for k, v in (settings | starts).items() if k in estimator.get_params()}
    fit = clone(estimator).set_params(**own).fit(X)
    return fit.weights_, fit.means_, fit.covariances_, getattr(fit, "lower_bound_", None)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed the global generators for one call, and leave them as they were."""
    legacy, torch = np.random.mtrand._rand, sys.modules.get("torch")
    states = legacy.get_state(), random.getstate(), torch and torch.get_rng_state()
    legacy.seed(seed)
    random.seed(seed)
    if torch:
        torch.manual_seed(seed)
    try:
        yield
    finally:
        legacy.set_state(states[0])
        random.setstate(states[1])
        if torch:
            torch.set_rng_state(states[2])


def _flat(value: Any) -> Any:
    """A list, a dict or an object as a tuple. Of named fields, the log-likelihood comes first."""
    if isinstance(value, tuple) and len(value) == 2 and isinstance(value[0], tuple | Mapping):
        return (*_flat(value[0]), value[1])  # parameters, and a log-likelihood
    if isinstance(value, list | tuple):
        return tuple(value)
    if hasattr(value, "__array__") or not (
        isinstance(value, Mapping) or hasattr(value, "__dict__")
    ):
        return value
    reported: list[Array] = []
    fields: list[Array] = []
    for name, field in (value if isinstance(value, Mapping) else vars(value)).items():
        with suppress(TypeError, ValueError):
            if not isinstance(field, int | str | None) and not str(name).startswith("_"):
                (reported if LIKELIHOOD.search(str(name)) else fields).append(
                    np.array(field, float)
                )
    return (*reported[:1], np.zeros(0), *fields)
