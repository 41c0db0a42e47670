"""Clustering when few of many features matter."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin

from regem_cvx.estimators.base import MixtureEstimator, standardise
from regem_cvx.estimators.families.base import State, mix
from regem_cvx.estimators.families.clusters import Clusters
from regem_cvx.estimators.search import Progress
from regem_cvx.inputs import Array, Indices, as_count
from regem_cvx.models.base import log_normal
from regem_cvx.solvers import SolverLike


class SparseGaussianMixture(DensityMixin, MixtureEstimator):
    """K spherical clusters whose means differ from a common centre in few features.

    x = centre + δₖ + N(0, σ²I) with probability πₖ, with an ℓ1 penalty on each δₖ. All features
    share σ, so put them in comparable units first. Constant features are left out.

    Parameters
    ----------
    n_components : K.
    symmetric : fit the paper's model: two equally likely clusters at β and −β.
    lam : λ, for X scaled to a mean variance of 1. "auto" chooses it, and 0 means no penalty.
    sigma : σ in the units of X, or None to estimate it.
    refit : whether to refit the selected features without the penalty.
    init : the means to start from, (K, p), or β if `symmetric`. None finds starts from the data.
    n_init : how many starts to try, if `init` is None.
    solver : "prox", "oracle", a configured `Prox` or `Oracle`, or a function f(A, b, lam) -> β.
    max_iter, tol : the last run of EM stops once no standardised parameter moves by more than
        `tol`, and warns if `max_iter` iterations pass first.
    random_state : the seed of the restarts.

    Attributes
    ----------
    means_ : (K, p), by falling weight, or in the order of `init`.
    centre_ : (p,), the mean of X, or zero if `symmetric`.
    support_ : (p,), True for the features in which the clusters differ.
    weights_ : (K,).
    sigma_ : a float.
    log_likelihood_ : the total over the training rows.
    lam_, n_iter_, converged_, n_parameters_, solutions_ : see docs/estimators.md.
    """

    def __init__(
        self,
        n_components: int = 2,
        symmetric: bool = False,
        *,
        lam: float | str = "auto",
        sigma: float | None = None,
        refit: bool = True,
        init: ArrayLike | None = None,
        n_init: int = 10,
        solver: SolverLike = "prox",
        max_iter: int = 5000,
        tol: float = 1e-6,
        random_state: Any = 0,
    ) -> None:
        self.n_components, self.symmetric = n_components, symmetric
        self.lam, self.sigma, self.refit = lam, sigma, refit
        self.init, self.n_init, self.random_state = init, n_init, random_state
        self.solver, self.max_iter, self.tol = solver, max_iter, tol

    def fit(self, X: ArrayLike, y: None = None, callback: Progress | None = None) -> Self:
        """Fit to the rows of X. `callback(stage, done, total)` hears of the progress."""
        X = self._rows(X, reset=True)
        K = self._components(len(X))
        Z, centre, unit = standardise(X, centre=not self.symmetric, together=True)
        sigma = self._fixed_sigma(float(unit))

        def starts(family: Clusters, rng: np.random.Generator) -> Iterable[State]:
            if self.init is None or family.K < K:
                return family.starts(rng)
            return [family.start_at((self._initial(X.shape[1:]) - centre) / unit)]

        family, run = self._search_mixture(
            lambda K: Clusters(Z, K, self.symmetric, sigma),
            starts,
            as_count("n_init", self.n_init),
            callback,
        )
        state = self._arrange(self._record(family, run))
        self.centre_, self.means_ = centre + 0.0, centre + unit * state.coef
        assert isinstance(family, Clusters)
        self.support_, self._noisy = state.coef.any(axis=0), family.noisy
        self.weights_, self.sigma_ = state.weights, float(unit * state.sigma[0])
        self.log_likelihood_ = float(self._mix(X)[1].sum())
        return self

    def predict_proba(self, X: ArrayLike) -> Array:
        """The posterior probability of each cluster, (n, K)."""
        return self._mix(self._new_rows(X))[0]

    def predict(self, X: ArrayLike) -> Indices:
        """The most probable cluster of each row."""
        return self.predict_proba(X).argmax(axis=1)

    def fit_predict(self, X: ArrayLike, y: None = None) -> Indices:
        """Fit, and return the cluster of each row."""
        return self.fit(X).predict(X)

    def score_samples(self, X: ArrayLike) -> Array:
        """The log-likelihood of each row."""
        return self._mix(self._new_rows(X))[1]

    def score(self, X: ArrayLike, y: None = None) -> float:
        """The mean log-likelihood of a row."""
        return float(self.score_samples(X).mean())

    def bic(self, X: ArrayLike) -> float:
        """−2·log-likelihood + n_parameters_·log n. Lower is better."""
        return self._bic(self.score_samples(X))

    def _mix(self, X: Array) -> tuple[Array, Array]:
        X, means = X[:, self._noisy], self.means_[:, self._noisy]
        squares = np.column_stack([((X - mean) ** 2).sum(axis=1) for mean in means])
        return mix(log_normal(squares, self.sigma_**2, X.shape[1]), self.weights_)
