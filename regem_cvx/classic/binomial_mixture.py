"""xⱼ ~ Binomial(tⱼ, pₖⱼ), independently for each column j, with probability πₖ.

E-step:  rᵢₖ ∝ πₖ Πⱼ pₖⱼ^xᵢⱼ (1 − pₖⱼ)^(tᵢⱼ − xᵢⱼ).  With sample weights u, wᵢₖ = uᵢrᵢₖ
M-step:  πₖ ∝ Σᵢ wᵢₖ,  pₖⱼ = Σᵢ wᵢₖxᵢⱼ / Σᵢ wᵢₖtᵢⱼ
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from regem_cvx.classic.base import Parameters, solved
from regem_cvx.classic.counts import CountMixture, Probabilities, as_counts, log_powers
from regem_cvx.inputs import Array, as_floats


class BinomialMixture(CountMixture):
    """K sets of d coins. Their parameters are (weights, probabilities).

    Parameters
    ----------
    X : (n, d) counts of successes.
    trials : the number of trials: one for all, (n,) one a row, or (n, d). With 1, X is 0 or 1.
    sample_weight : (n,) how many times each row counts.

    Examples
    --------
    >>> model = BinomialMixture([[5], [9], [8], [4], [7]], trials=10)
    >>> model.step(([0.5, 0.5], [[0.6], [0.5]])).probabilities.ravel().round(2)
    array([0.71, 0.58])
    """

    def __init__(
        self, X: ArrayLike, trials: ArrayLike = 1, *, sample_weight: ArrayLike | None = None
    ) -> None:
        super().__init__(X, sample_weight=sample_weight)
        self.trials = _as_trials(trials, self.X)

    def log_joint(self, parameters: Parameters) -> Array:
        weights, p = self._checked(parameters, "probabilities", most=1)
        failures = self.trials - self.X
        orders = gammaln(self.trials + 1) - gammaln(self.X + 1) - gammaln(failures + 1)
        powers = log_powers(self.X, p) + log_powers(failures, 1 - p)
        return np.log(weights) + powers + orders.sum(axis=1, keepdims=True)

    def m_step(self, r: ArrayLike) -> Probabilities:
        """The parameters that maximise Q, for the `posterior` r."""
        w = self._counted(r)
        successes = w.T @ self.X
        trials = successes + w.T @ (self.trials - self.X)  # so that no p is rounded above 1
        for k, j in np.argwhere(trials == 0):
            raise ValueError(f"component {k} has no trials in column {j}, so its p is undefined")
        return Probabilities(w.sum(axis=0) / self.sample_weight.sum(), successes / trials)

    def problem(self, parameters: Parameters) -> Any:
        """The M-step as a ``cvxpy.Problem``. Solve it, and `read` the answer.

        With Nₖ = Σᵢ wᵢₖ, and the expected successes S and failures F of each component, Q is

            Σₖ Nₖ log πₖ + Σₖⱼ (Sₖⱼ log pₖⱼ + Fₖⱼ log(1 − pₖⱼ))

        Each sum is divided by its total count, which moves no maximiser. The Parameters are those
        shares: "counts", "successes" and "failures".
        """
        import cvxpy as cp

        w = self._counted(self.posterior(parameters))
        total = (w.T @ self.trials).sum()
        shape = (w.shape[1], self.X.shape[1])
        N = cp.Parameter(shape[0], "counts", value=w.sum(axis=0) / w.sum(), nonneg=True)
        S = cp.Parameter(shape, "successes", value=w.T @ self.X / total, nonneg=True)
        F = cp.Parameter(shape, "failures", value=w.T @ (self.trials - self.X) / total, nonneg=True)
        pi = cp.Variable(shape[0], "weights")
        p = cp.Variable(shape, "probabilities")

        Q = N @ cp.log(pi) + cp.sum(cp.multiply(S, cp.log(p)) + cp.multiply(F, cp.log(1 - p)))
        return cp.Problem(cp.Maximize(Q), [cp.sum(pi) == 1])

    def read(self, problem: Any) -> Probabilities:
        """The parameters that a solved `problem` stands for."""
        found = solved(problem)
        return Probabilities(found["weights"], found["probabilities"].clip(0, 1))


def _as_trials(value: ArrayLike, X: Array) -> Array:
    """tᵢⱼ, in the shape of X."""
    trials = as_floats("trials", value)
    if trials.shape not in ((), (len(X),), (len(X), 1), X.shape):
        raise ValueError(
            f"trials must be a number or have shape ({len(X)},) or {X.shape}, not {trials.shape}"
        )
    trials = trials[:, None] if trials.ndim == 1 else trials
    trials = as_counts("trials", np.broadcast_to(trials, X.shape))
    for i, j in np.argwhere(trials < X):
        raise ValueError(f"X[{i}, {j}] is {X[i, j]:g}, but trials is only {trials[i, j]:g}")
    return trials
