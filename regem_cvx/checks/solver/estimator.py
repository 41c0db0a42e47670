"""An estimator in the style of scikit-learn, whose parameters say what it minimises."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from regem_cvx import objectives
from regem_cvx.checks.calls import parameters
from regem_cvx.checks.solver.families import FAMILIES, L1, Family, Stated
from regem_cvx.checks.solver.families.base import is_kind_of
from regem_cvx.checks.solver.subject import Subject
from regem_cvx.objective import Objective

STRENGTHS = ("C", "alpha", "lam", "lambda_", "lmbda", "lmbd", "l1_penalty")  # that λ may set


def of_estimator(estimator: Any, family: Family) -> Subject:
    """If `family` is the default one, the estimator's own takes its place."""
    name = type(estimator).__name__
    options = estimator.get_params() if hasattr(estimator, "get_params") else vars(estimator)
    if isinstance(family, L1):
        family = _own_family(estimator, options) or family
    if "A" not in family.arrays:
        raise ValueError(f"wrap the estimator in a function f({', '.join(family.arguments)})")
    strength = next((k for k in STRENGTHS if options.get(k, "deprecated") != "deprecated"), None)
    if strength is None and "lam" in family.arguments:
        raise ValueError(
            f"{name} has no parameter named {', '.join(STRENGTHS)} to set lam by; "
            "wrap it in a function f(A, b, lam) that returns it fitted"
        )
    if options.get("weights") is not None:
        raise ValueError(f"{name} has weights for one size of problem; pass weights=None")

    share = 1.0 if family.usual is None else _l1_share(options, otherwise=1.0)
    if not share:
        raise ValueError(f"{name} has l1_ratio=0, which leaves no norm to check")
    objective = _objective(family, options, share)
    keywords = _keywords(estimator, family, options)
    designs = ("C", "F", "csr", "csc") if _tag(estimator, "input_tags", "sparse") else ("C", "F")
    fit = _Fit(estimator, family.arguments, strength, share, _per_row(estimator, strength, family))
    return Subject(fit, name, family, objective, designs, keywords, options=options)


def _objective(family: Family, options: Mapping[str, Any], share: float) -> Objective | None:
    if family.usual is None:
        return None
    return replace(
        family.usual,
        intercept=bool(options.get("fit_intercept")),
        ridge=(1 - share) / share,
        nonnegative=bool(options.get("positive")),
    )


def _keywords(estimator: Any, family: Family, options: Mapping[str, Any]) -> dict[str, str]:
    takes = {
        "sample": "sample_weight" in parameters(estimator.fit),
        "penalty": "weights" in options and is_kind_of(estimator, "Weighted"),
    }
    return {kind: f"{kind}_weight" for kind in family.weights if takes[kind]}


def _per_row(estimator: Any, strength: str | None, family: Family) -> bool:
    """scikit-learn's logistic regression sums its losses, whether its strength is C or alpha."""
    classes = [kind.__name__ for kind in type(estimator).mro()]
    sums = strength == "C" or "LogisticRegression" in classes
    return sums and not (isinstance(family, Stated) and family.is_summed)


@dataclass(frozen=True)
class _Fit:
    """Fit a copy.

    Attributes
    ----------
    strength : the parameter that λ sets. C is its inverse.
    share : that of the norm in the strength.
    per_row : whether the estimator sums the losses that the objective averages.
    """

    estimator: Any
    arguments: tuple[str, ...]
    strength: str | None
    share: float
    per_row: bool

    def __call__(self, A: Any, b: Any, *others: Any, **options: Any) -> Any:
        given = dict(zip(self.arguments[2:], others, strict=True))
        weights = {key: options.pop(key) for key in ("sample_weight",) if key in options}
        if "lam" in given and self.strength:
            n = np.sum(weights.get("sample_weight", len(b))) if self.per_row else 1
            strength = float(n * given["lam"] / self.share)
            if self.strength == "C":
                strength = 1 / strength if strength else np.inf
            options[self.strength] = strength
        if "groups" in given:
            labels = given["groups"]
            options["groups"] = [np.flatnonzero(labels == g).tolist() for g in np.unique(labels)]
        if "penalty_weight" in options:
            options["weights"] = options.pop("penalty_weight")
        fresh = copy.deepcopy(self.estimator)
        if getattr(fresh, "warm_start", False) and hasattr(fresh, "coef_"):
            del fresh.coef_  # of another problem
        for key, value in options.items():
            setattr(fresh, key, value)
        fresh.fit(A, b, **weights)
        return fresh


def _own_family(estimator: Any, options: Mapping[str, Any]) -> Family | None:
    if is_kind_of(estimator, "LogisticRegression"):
        if options.get("class_weight") or options.get("penalty", "") is None:
            raise ValueError("for class_weight, or no penalty, state its objective with objective=")
        share = _l1_share(options, otherwise=0.0 if "C" in options else 1.0)
        # liblinear fits the intercept as the coefficient of one more column.
        column = None
        if options.get("solver") == "liblinear":
            scaling = options.get("intercept_scaling", "deprecated")
            column = 1.0 if scaling == "deprecated" else scaling
        stated = partial(_logistic, share=share, column=column)
        return Stated(_with_its_intercept(stated, options), "signs", "logistic")
    if is_kind_of(estimator, "QuantileRegressor"):
        stated = partial(objectives.quantile, level=options["quantile"])
        return Stated(_with_its_intercept(stated, options), "real", "quantile")
    if _tag(estimator, "estimator_type") == "classifier":
        raise ValueError(f"{type(estimator).__name__} is a classifier; state its objective=")
    return next((family for family in FAMILIES.values() if family.suits(estimator)), None)


def _with_its_intercept(stated: Any, options: Mapping[str, Any]) -> Any:
    return objectives.with_intercept(stated) if options.get("fit_intercept") else stated


def _logistic(
    beta: Any,
    A: Any,
    b: Any,
    lam: float,
    offset: Any = 0,
    sample_weight: Any = None,
    *,
    share: float,
    column: float | None,
) -> Any:
    import cvxpy as cp

    losses = cp.logistic(-cp.multiply(b, A @ beta + offset))
    weights = np.ones(len(b)) if sample_weight is None else sample_weight
    penalised = beta if column is None else cp.hstack([beta, offset / column])
    penalty = share * cp.norm1(penalised) + (1 - share) * cp.sum_squares(penalised) / 2
    return weights @ losses / weights.sum() + lam * penalty


def _l1_share(options: Mapping[str, Any], otherwise: float) -> float:
    if options.get("penalty") == "l1":
        return 1.0
    if options.get("penalty") == "l2" and "C" in options:
        return 0.0
    ratio = options.get("l1_ratio")
    return otherwise if ratio is None else ratio


def _tag(estimator: Any, *path: str) -> Any:
    try:
        value = estimator.__sklearn_tags__()
        for name in path:
            value = getattr(value, name)
    except AttributeError:
        return None
    return value
