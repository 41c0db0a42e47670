"""Clustering when few of many features matter."""

from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin

from regem_cvx.errors import FixedPointWarning
from regem_cvx.estimators import cautions
from regem_cvx.estimators.base import warn
from regem_cvx.estimators.data import as_choice, correlated, resolution, standardise
from regem_cvx.estimators.mixture import Components, MixtureEstimator, as_seed
from regem_cvx.estimators.models.base import State
from regem_cvx.estimators.models.clusters import Clusters, Spheres
from regem_cvx.estimators.models.ellipsoids import Ellipsoids, log_gaussians, room
from regem_cvx.estimators.models.mixture import CROWD, log_uniform
from regem_cvx.estimators.search.base import Progress
from regem_cvx.estimators.search.candidates import Candidates, OnCandidate, Rows
from regem_cvx.estimators.search.features import FeatureSearch
from regem_cvx.estimators.search.path import PathSearch
from regem_cvx.estimators.starts.clusters import at_means, starts
from regem_cvx.inputs import Array, Indices, as_count
from regem_cvx.solvers import SolverLike
from regem_cvx.threads import serial_blas

SHAPES = ("diagonal", "tied", "full")


class SparseGaussianMixture(DensityMixin, MixtureEstimator):
    """K Gaussian clusters that differ in few features.

    x = centre + δₖ + N(0, Σₖ) with probability πₖ, where each δₖ is zero off the selected
    features. Constant features are left out.

    Parameters
    ----------
    n_components : K; or "auto" or a range, to choose it by BIC.
    symmetric : fit the paper's model: two equally likely spherical clusters at β and −β.
    covariance : Σₖ. "spherical" is σ²I, as in the paper, and needs features in comparable units.
        The others do not depend on units: "diagonal" gives each cluster its own variances, "tied"
        gives all one covariance, "full" gives each its own, and "auto" picks one by BIC.
    outliers : whether to add a uniform background, which takes the rows that fit no cluster.
    lam : λ, the weight of the ℓ1 penalty on δₖ, for standardised X. "auto" selects features by
        the extended BIC, and 0 keeps them all.
    sigma : the spherical σ in the units of X, or None to estimate it.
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
    centre_ : (p,), the mean of the rows that are not outliers, or zero if `symmetric`.
    support_ : (p,), True for the features in which the clusters differ.
    weights_ : (K,). With `outlier_weight_`, they sum to 1.
    n_components_, covariance_type_ : K and the kind of covariance, as given or as chosen.
    sigma_ : a float if spherical, or else (K, p): each cluster's standard deviations.
    correlated_ : (p,), True for the c features with a joint covariance. The rest are independent.
    covariances_ : (K, c, c), of those features. c is 0 if spherical or diagonal.
    outliers_ : the indices of the training rows that the background takes.
    log_likelihood_ : the total over the training rows.
    lam_, n_iter_, converged_, refitted_, n_parameters_, solutions_ : see docs/reference/fits.md.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> fit = SparseGaussianMixture(3, covariance="auto").fit(load_iris().data)
    >>> fit.covariance_type_, fit.weights_.round(2).tolist()
    ('full', [0.37, 0.33, 0.3])
    """

    def __init__(
        self,
        n_components: Components = 2,
        symmetric: bool = False,
        *,
        covariance: str = "spherical",
        outliers: bool = False,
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
        self.covariance, self.outliers = covariance, outliers
        self.lam, self.sigma, self.refit = lam, sigma, refit
        self.init, self.n_init, self.random_state = init, n_init, random_state
        self.solver, self.max_iter, self.tol = solver, max_iter, tol

    def fit(
        self,
        X: ArrayLike,
        y: None = None,
        callback: Progress | None = None,
        *,
        on_candidate: OnCandidate | None = None,
    ) -> Self:
        """Fit to the rows of X.

        `callback(stage, done, total)` hears of the progress, and `on_candidate(n_components,
        covariance)` of each candidate as work on it begins.
        """
        X = self._rows(X, reset=True)
        sizes, bulk, lam = self._sizes(len(X)), self._bulk(X), self._lam()
        kinds = self._kinds(*X.shape)
        spherical = kinds == ("spherical",)
        Z, mean, unit = standardise(X, centre=not self.symmetric, together=spherical, rows=bulk)
        flat = log_uniform(Z) if self.outliers else None
        noisy = np.asarray(Z.any(axis=0)) | (not Z.any())
        sigma = self._fixed_sigma(float(unit)) if spherical else None

        def build(kind: str, K: int, rows: Rows) -> Clusters:
            if spherical:
                return Spheres(Z[rows], K, flat, self.symmetric, sigma)
            if lam == 0:  # the plain maximum of the likelihood, wherever there is one
                return Ellipsoids(Z[rows], K, flat, kind, noisy, floor, spare=4)
            linked = np.isin(np.arange(len(noisy)), links[: 3 * room(len(Z), K) // 4])
            return Ellipsoids(Z[rows], K, flat, kind, linked, floor, spare=CROWD)

        def given(model: Clusters) -> State | None:
            if self.init is None or sizes != [model.K]:
                return None
            return at_means(model, (self._initial(model.K, X.shape[1:]) - mean) / unit * noisy)

        auto = FeatureSearch if self._refits() and not spherical else PathSearch
        search = partial(self._search, callback=callback, auto=auto)
        fresh = partial(starts, count=as_count("n_init", self.n_init))
        fit = Candidates(build, fresh, given, search, as_seed(self.random_state), on_candidate)
        with serial_blas():
            if not spherical:
                links, floor = correlated(Z[bulk]), resolution(Z[bulk], ties=lam != 0)
            best, order = self._choose(fit, sizes, kinds, float((np.log(unit) * noisy).sum()))
            assert best.run
            state = best.run.state
            self.centre_ = mean + unit * state.intercept
            self.means_ = self.centre_ + unit * state.coef[order]
            self.support_, self._noisy = state.support, noisy
            self.covariance_type_ = str(best.kind)
            self._record_shapes(state, order, unit)
            self._caution(best.model, state)
            self._conclude(*self._mix(X))
        return self

    def predict_proba(self, X: ArrayLike) -> Array:
        """The posterior probability of each cluster, (n, K), and then of any background."""
        return self._mix(self._new_rows(X))[0]

    def predict(self, X: ArrayLike) -> Indices:
        """The most probable cluster of each row, or −1 for an outlier."""
        labels = self.predict_proba(X).argmax(axis=1)
        return np.where(labels < self.n_components_, labels, -1)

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

    def _kinds(self, n: int, p: int) -> tuple[str, ...]:
        """The kinds of covariance to try."""
        kind = as_choice("covariance", self.covariance, ("spherical", *SHAPES, "auto"))
        if kind != "spherical" and (self.symmetric or self.sigma is not None):
            setting = "symmetric=True" if self.symmetric else "sigma"
            raise ValueError(f"{setting} needs covariance='spherical', not {kind!r}")
        if self._lam() == 0 and n <= p and kind != "spherical":
            if kind in SHAPES[1:]:
                raise ValueError(
                    f"lam=0 leaves a {kind} covariance undefined with {n} samples and {p} "
                    "features; use lam='auto' or covariance='diagonal'"
                )
            return SHAPES[:1]
        return SHAPES if kind == "auto" else (kind,)

    def _record_shapes(self, state: State, order: Indices, unit: Array) -> None:
        self.sigma_: Any
        self.correlated_ = np.zeros_like(self.support_)
        if state.sigma.ndim == 2:
            self.correlated_[state.block] = True
            self.covariances_ = state.covariances[order] * np.outer(*[unit[state.block]] * 2)
            self.sigma_ = state.sigma[order] * unit * self._noisy
        else:
            self.covariances_ = np.zeros((len(order), 0, 0))
            self.sigma_ = float(unit * state.sigma[0])

    def _implied(self) -> dict[str, Any]:
        return super()._implied() | {
            "covariance_type_": "spherical",
            "correlated_": np.zeros(self.means_.shape[1], dtype=bool),
            "covariances_": np.zeros((len(self.means_), 0, 0)),
        }

    def _caution(self, model: Any, state: State) -> None:
        spherical = isinstance(model, Spheres)
        if model.K > 1 and not state.coef.any():
            if spherical:
                self._warn_of_no_features(', or covariance="auto"' * (not self.symmetric))
            else:
                message = "no feature was selected, so the components coincide; the data may hold"
                warn(FixedPointWarning(f"{message} no clusters. lam=0 splits them regardless"))
        warn(*cautions.of_ties(model, state))
        if spherical and self.sigma is None and not self.symmetric:
            warn(*cautions.of_spheres(model, state))
        if spherical and (model.K == 1 or self.symmetric):  # crowds at K points are a finding
            warn(*cautions.of_sigma(model, state))

    def _mix(self, X: Array) -> tuple[Array, Array]:
        noisy, sigma = self._noisy, np.broadcast_to(self.sigma_, self.means_.shape)
        block = np.flatnonzero(self.correlated_[noisy])
        shapes = sigma[:, noisy], block, self.covariances_
        return self._weigh(log_gaussians(X[:, noisy], self.means_[:, noisy], *shapes))
