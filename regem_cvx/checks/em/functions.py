"""A user's function or estimator, behind one signature."""

import random
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from inspect import Parameter
from itertools import repeat
from typing import Any

import numpy as np

from regem_cvx.checks.calls import accepts, name_of, parameters
from regem_cvx.checks.em.family import Family
from regem_cvx.inputs import Array

# The names that each argument is known by, the surest first. The others go by position.
NAMES = {
    "start": ["start"],
    "seed": ["seed|random_state"],
    "lam": ["lam"],
    "sample_weight": ["sample_weights?"],
    "trials": ["((n|num)_?)?(trials|tosses|flips)"],
    "n_components": ["[kK]|(n|num)_?(components?|clusters?)"],
    "n_iter": [
        "T|(n|num|max)?_?(em_)?(iter(ation)?s?|steps|epochs)|maxit|itmax",
        r"(?!kmeans|init|inner)\w*(iter(ation)?s?|steps|epochs)",
    ],
}
BY_NAME = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
LIKELIHOOD = re.compile(r"lik|lower_bound|(^|_)n?llh?s?($|_)", re.IGNORECASE)


@dataclass(frozen=True)
class Function:
    """`function`, with the name of its argument for each role. An empty name goes by position."""

    function: Callable[..., Any]
    name: str  # in the lines that reproduce a failure
    label: str
    roles: Mapping[str, str]

    @property
    def __globals__(self) -> dict[str, Any]:  # whose settings a child process must be given
        return getattr(self.function, "__globals__", {})

    def needs(self, role: str) -> bool:
        parameter = parameters(self.function).get(self.roles.get(role, ""))
        return parameter is not None and parameter.default is parameter.empty

    def __call__(self, *, wary: bool = False, **given: Any) -> Any:
        """If `wary`, NaN raises an error, since a loop that waits to converge would never end."""
        spare = None if "torch" in sys.modules else deepcopy(given)
        given_to = [(name, given[role]) for role, name in self.roles.items() if role in given]
        with _seeded(given["seed"]), np.errstate(invalid="raise" if wary else "ignore"):
            by_position = (value for name, value in given_to if not name)
            value = self.function(*by_position, **{k: v for k, v in given_to if k})
        if spare and "torch" in sys.modules:  # it came too late to be seeded
            return self(wary=wary, **spare)
        return _flat(value)


def matched(
    function: Any,
    wanted: Sequence[str],
    optional: Sequence[str],
    names: Mapping[str, Sequence[str]] = NAMES,
) -> Function | None:
    """`function` with its arguments matched to as many of the roles as it has room for."""
    every = list(parameters(function).values())
    roles: dict[str, str] = {}
    for role in (*optional, *wanted):
        free = [p for p in every if p.kind in BY_NAME and p.name not in roles.values()]
        if known := _known(free, names.get(role, ())):
            roles[role] = known
    places = _places(every, roles.values())
    roles |= dict(zip([role for role in wanted if role not in roles], places, strict=False))
    used = list(roles.values())
    if not accepts(function, *[0] * used.count(""), **{name: 0 for name in used if name}):
        return None
    return Function(function, name_of(function), name_of(function), roles)


def _places(arguments: Sequence[Parameter], taken: Collection[str]) -> Iterable[str]:
    """The arguments that are left, in order. One whose default is no whole number is no count."""
    if not arguments or any(p.kind == p.VAR_POSITIONAL for p in arguments):
        return repeat("")
    return [
        p.name if p.kind in BY_NAME else ""
        for p in arguments
        if p.name not in taken and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        if p.default is p.empty or type(p.default) is int
    ]


def _known(arguments: Sequence[Parameter], patterns: Sequence[str]) -> str:
    found = (p.name for pattern in patterns for p in arguments if re.fullmatch(pattern, p.name))
    return next(found, "")


def refusal(argument: str, function: Any, model: str, wanted: Sequence[str]) -> ValueError:
    found = f"f({', '.join(parameters(function))})" if callable(function) else repr(function)
    return ValueError(
        f"for {model}, {argument} must be a function f({', '.join(wanted)}), not {found}"
    )


def as_program(em: Any, model: str, family: type[Family]) -> Function:
    """A whole program."""
    wanted = [*family.data, *(["n_components"] if family.quantities[0] else []), "n_iter"]
    program = matched(em, wanted, ("start", "seed", "sample_weight", *family.options))
    if program is None or not program.roles.keys() >= set(family.data):
        raise refusal("em", em, model, wanted)
    return program


def is_estimator(em: Any) -> bool:
    return hasattr(em, "fit") and hasattr(em, "get_params")


def from_estimator(estimator: Any) -> tuple[Function, dict[str, Any]]:
    """scikit-learn's `GaussianMixture`, or one like it; and what its settings declare."""
    settings = {} if isinstance(estimator, type) else estimator.get_params()
    label = getattr(estimator, "__name__", type(estimator).__name__)
    needed = {"n_components", "covariance_type", "max_iter"}
    if not needed <= settings.keys() or "weight_concentration_prior" in settings:
        raise ValueError(
            f"an estimator must be an instance of scikit-learn's GaussianMixture, or have its "
            f"settings; wrap {label} in a function f(X, n_components, n_iter)"
        )
    roles = ["X", "n_components", "n_iter", "seed"]
    if "sample_weight" in parameters(estimator.fit):
        roles.append("sample_weight")
    program = Function(partial(_fit, estimator), "f", label, {role: role for role in roles})
    declared = {"covariance": settings["covariance_type"], "ridge": settings.get("reg_covar", 0.0)}
    return program, declared


def _fit(estimator: Any, X: Array, n_components: int, n_iter: int, seed: int, **rest: Any) -> Any:
    from sklearn.base import clone

    settings = {"n_components": n_components, "max_iter": n_iter, "random_state": seed}
    settings |= {"tol": 0, "n_init": 1, "verbose": 0}
    starts = dict.fromkeys(("weights_init", "means_init", "precisions_init"))
    own = {k: v for k, v in (settings | starts).items() if k in estimator.get_params()}
    fit = clone(estimator).set_params(**own).fit(X, **rest)
    return fit.weights_, fit.means_, fit.covariances_, getattr(fit, "lower_bound_", None)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed the global generators for one call, and leave them as they were."""
    generators: list[Any] = [
        (np.random.get_state, np.random.seed, np.random.set_state),
        (random.getstate, random.seed, random.setstate),
    ]
    if torch := sys.modules.get("torch"):
        generators.append((torch.get_rng_state, torch.manual_seed, torch.set_rng_state))
    states = [get() for get, _, _ in generators]
    for _, reseed, _ in generators:
        reseed(seed)
    try:
        yield
    finally:
        for (_, _, restore), state in zip(generators, states, strict=True):
            restore(state)


def _flat(value: Any) -> Any:
    """A list, a dict or an object as a tuple. Of named fields, the log-likelihood comes first."""
    if isinstance(value, list | tuple):
        if _are_components(value):
            return _flat(_stacked(value))
        first = _listed(value[0]) if len(value) == 2 else None
        if isinstance(first, tuple | Mapping) or _are_components(first):
            return (*_flat(value[0]), value[1])  # parameters, and a log-likelihood
        return tuple(map(_listed, value))
    if not _has_fields(value):
        return value
    reported: list[Array] = []
    fields: list[Array] = []
    for name, field in _fields(value).items():
        if not isinstance(field, int | str | None) and not str(name).startswith("_"):
            with suppress(TypeError, ValueError):
                array = np.array(_listed(field), float)
                (reported if LIKELIHOOD.search(str(name)) else fields).append(array)
    return (*reported[:1], np.zeros(0), *fields)


def _has_fields(value: Any) -> bool:
    if hasattr(value, "__array__"):
        return False
    return isinstance(value, Mapping) or hasattr(value, "__dict__")


def _fields(value: Any) -> Mapping[Any, Any]:
    return value if isinstance(value, Mapping) else vars(value)


def _are_components(value: Any) -> bool:
    """Whether it is a list with one dict or object for each component."""
    if not (isinstance(value, list | tuple) and len(value) > 1 and all(map(_has_fields, value))):
        return False
    names = [list(_fields(each)) for each in value]
    return all(own == names[0] for own in names) and all(isinstance(k, str) for k in names[0])


def _stacked(components: Sequence[Any]) -> dict[str, list[Any]]:
    return {name: [_fields(each)[name] for each in components] for name in _fields(components[0])}


def _listed(value: Any) -> Any:
    """A dict whose keys are the numbers of the components, as a list."""
    if isinstance(value, Mapping) and all(isinstance(key, int | np.integer) for key in value):
        return [value[key] for key in sorted(value)]
    return value
