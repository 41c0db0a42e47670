"""What the search minimises: −2·log-likelihood, plus a price for the size of the model.

The price is the extended BIC's, which charges for each parameter and for having chosen s of p
features. Lower is better.
"""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln

from regem_cvx.estimators.models.base import Model, State
from regem_cvx.estimators.models.clusters import Clusters


def criterion(model: Model, state: State) -> float:
    return price(model, state) - 2 * model.log_likelihood(state)


def aic(model: Model, state: State) -> float:
    """Akaike's criterion, corrected for few rows. It aims at prediction, not the true features."""
    n, k = model.n_samples, model.n_parameters(state)
    return 2 * k * n / max(n - k - 1, 1e-3) - 2 * model.log_likelihood(state)


def price(model: Model, state: State) -> float:
    """In units of −2·log-likelihood, and up to a constant for each model."""
    n, K = model.n_samples, len(state.weights)
    if not isinstance(model, Clusters):
        rows, own = ([n], 0) if model.symmetric or K == 1 else (n * state.weights, 3)
        each = [_regression(model, *pair, own) for pair in zip(state.coef, rows, strict=False)]
        return sum(each) + entry(model) * len(each) * bool(state.coef.any())
    s, p = int(state.support.sum()), int(model.noisy.sum())
    idle = 0 if s or model.symmetric else K - 1  # weights mean nothing to clusters that coincide
    lucky = bool(s) and not model.linked[state.support].any()  # a linked one has stood out already
    return float(extended_bic(model.n_parameters(state) - idle, n, s, p)) + entry(model) * lucky


def entry(model: Model) -> float:
    """The first feature pays twice for being chosen, which pure noise can seldom afford."""
    return 1.5 * math.log(model.structure.size)


def extended_bic(parameters: Any, n: int, s: Any, p: int) -> Any:
    """parameters·log n + 2γ·log(p choose s), with γ = ¾."""
    t = np.minimum(s, p // 2)  # or leaving a feature out would cost more than keeping it
    return parameters * math.log(n) + 1.5 * (gammaln(p + 1) - gammaln(t + 1) - gammaln(p - t + 1))


def _regression(model: Model, beta: np.ndarray, rows: float, own: int) -> float:
    """The price of β, raised as it nears interpolating the `rows` that it is fitted to.

    In a mixture they must also pay for `own` more parameters: an intercept, σ and a weight.
    """
    n, d = model.n_samples, model.structure.dimension(beta)
    if beta.ndim == 1:
        plain = extended_bic(d, n, d, beta.size)
    else:  # noise gains up to 2 for each parameter of an extra rank, and log n would lose ranks
        plain = 3 * d + model.structure.norm.structure(beta) * math.log(n)
    return float((plain + own * math.log(n)) * rows / max(rows - d - own, min(rows, 1)))
