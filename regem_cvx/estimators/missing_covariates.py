"""Sparse regression when some covariates are missing."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from regem_cvx.estimators import cautions
from regem_cvx.estimators.base import EMEstimator, warn
from regem_cvx.estimators.data import as_choice, as_target, standardise
from regem_cvx.estimators.models.base import State
from regem_cvx.estimators.models.covariates import Correlated, Covariates, Independent, moments
from regem_cvx.estimators.models.incomplete import Incomplete, JointState, Posterior
from regem_cvx.estimators.models.shrinkage import removed, worth_correlating
from regem_cvx.estimators.search.base import Progress
from regem_cvx.estimators.search.contest import Contest
from regem_cvx.estimators.search.path import PathSearch
from regem_cvx.inputs import Array, as_parameter, as_sigma
from regem_cvx.linalg import row_blocks
from regem_cvx.solvers import SolverLike
from regem_cvx.threads import serial_blas

if TYPE_CHECKING:
    import pandas as pd

COVARIANCES = ("auto", "full", "diagonal", "identity")
MAX_FEATURES = 2_000  # for a full covariance,
MAX_PAIRS = 100_000_000  # which also keeps a matrix over the missing entries of each row


class MissingCovariateRegression(RegressorMixin, EMEstimator):
    """A sparse linear regression whose covariates are Gaussian and missing at random.

    y = b + ⟨x, β⟩ + N(0, σ²) with an ℓ1 penalty on β. NaN marks a missing covariate.

    Parameters
    ----------
    covariance : the distribution of x. "full" estimates its mean and covariance by maximum
        likelihood. "diagonal" takes each column's observed mean and variance. "identity" is the
        paper's N(0, I). "auto" is "full" with the noise in the correlations shrunk, or
        "diagonal" where that would be costly and gain little.
    lam : λ, for standardised X and y. "auto" chooses it, and 0 means no penalty.
    sigma : σ in the units of y, or None to estimate it.
    refit : whether to refit the selected features without the penalty. With lam="auto", True
        still keeps a shrunken fit where the signal is too faint to select by; "always" never does.
    init : the β to start from; zero by default.
    solver : "prox", "oracle", a configured `Prox` or `Oracle`, or a function f(A, b, lam) -> β.
    max_iter, tol : the last run of EM stops once no standardised parameter moves by more than
        `tol`, and warns if `max_iter` iterations pass first.

    Attributes
    ----------
    coef_ : (p,).
    intercept_, sigma_ : floats.
    covariance_type_ : "full", "diagonal" or "identity".
    mean_, covariance_ : of x; (p,), and (p, p) if full or else the (p,) variances.
    shrinkage_ : how far the correlations were pulled towards zero, from 0 to 1.
    log_likelihood_ : the total of log p(y | the observed part of x) over the training rows.
    lam_, n_iter_, converged_, refitted_, n_parameters_, solutions_ : see docs/reference/fits.md.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 4))
    >>> y = 2 * X[:, 0] - X[:, 1] + 0.1 * rng.normal(size=200)
    >>> X[rng.random(X.shape) < 0.2] = np.nan
    >>> MissingCovariateRegression().fit(X, y).coef_.round(1).tolist()
    [2.0, -1.0, 0.0, 0.0]
    """

    def __init__(
        self,
        covariance: str = "auto",
        *,
        lam: float | str = "auto",
        sigma: float | None = None,
        refit: bool | str = True,
        init: ArrayLike | None = None,
        solver: SolverLike = "prox",
        max_iter: int = 5000,
        tol: float = 1e-6,
    ) -> None:
        self.covariance = covariance
        self.lam, self.sigma, self.refit, self.init = lam, sigma, refit, init
        self.solver, self.max_iter, self.tol = solver, max_iter, tol

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike, callback: Progress | None = None) -> Self:
        """Fit to X and y. `callback(stage, done, total)` hears of the progress."""
        X = self._rows(X, reset=True, gaps=True)
        y, p = as_target(y, len(X)), X.shape[1]
        init = np.zeros(p) if self.init is None else as_parameter("init", self.init, (p,))
        _, y_mean, y_unit = standardise(y)
        with serial_blas():
            model, x_mean, x_unit = self._model(X, y, self.covariance, self.sigma)
            contested = self.sigma is None and self._refits() and self.refit != "always"
            search = self._search(model, callback, Contest if contested else PathSearch)
            chosen = search.settle(search.race([model.start_at(init * x_unit / y_unit)])[0])
            state = self._record(model, chosen and search.conclude(chosen))
            warn(*cautions.of_sigma(model, state))
            assert isinstance(state, JointState)

            self.coef_ = state.coef[0] * y_unit / x_unit
            self.intercept_ = float(y_mean + y_unit * state.intercept[0] - x_mean @ self.coef_)
            kind = "identity" if self.covariance == "identity" else "diagonal"
            kind = "full" if model.correlated else kind
            self.covariance_type_, self.sigma_ = kind, float(y_unit * state.sigma[0])
            self.mean_, self._unit = x_mean + x_unit * state.covariates.mean, x_unit
            units = np.outer(x_unit, x_unit) if kind == "full" else x_unit**2
            self.covariance_ = state.covariates.covariance * units
            if kind == "diagonal":
                self.covariance_ *= model.X.any(axis=0)  # a constant has a unit, but no variance
            self.shrinkage_ = float(kind != "full")
            if model.shrinks:
                posterior = model.posterior(state)
                sample = moments(posterior.means(), posterior.spread(np.arange(p)))[1]
                self.shrinkage_ = removed(sample, state.covariates.covariance)
            settings = {"covariance": self.covariance, "sigma": self.sigma}
            self._training = X.copy(), y.copy(), settings | {"selected": search.lam != 0}
            self.log_likelihood_ = float(self._log_likelihoods(X, y).sum())
        return self

    def impute(self, X: ArrayLike, y: ArrayLike | None = None) -> Array:
        """X with each NaN replaced by its mean given the rest of its row, and given y if passed."""
        X = self._new_rows(X, gaps=True)
        if y is None:
            blocks = [prior.expected for _, prior in self._priors(X)]
        else:
            blocks = [posterior.means() for posterior in self._posteriors(X, y)]
        return np.where(np.isnan(X), self.mean_ + self._unit * np.vstack(blocks), X)

    def predict(self, X: ArrayLike) -> Array:
        """The mean of y given the observed entries of each row."""
        return self.impute(X) @ self.coef_ + self.intercept_

    def bic(self, X: ArrayLike, y: ArrayLike) -> float:
        """−2·log-likelihood + n_parameters_·log n. Lower is better."""
        return self._bic(self._log_likelihoods(self._new_rows(X, gaps=True), y))

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """Estimates, with standard errors and intervals from the observed information.

        Unless `lam` is 0, they are conditional on the features that were selected.

        Parameters
        ----------
        level : the coverage of the intervals.

        Returns
        -------
        A data frame with the columns estimate, std_error, lower and upper, indexed by term. Its
        caveats print below it, and are listed in ``attrs["notes"]``.
        """
        from regem_cvx.estimators.inference import incomplete_terms

        return self._summary(incomplete_terms, level)

    @staticmethod
    def _model(
        X: Array, y: Array, covariance: str, sigma: float | None
    ) -> tuple[Incomplete, Array, Array]:
        """The model on standardised data, and the mean and the unit of each column."""
        (Z, x_mean, x_unit), (t, _, y_unit) = standardise(X), standardise(y)
        if as_choice("covariance", covariance, COVARIANCES) == "identity":
            Z, x_mean, x_unit = X, np.zeros(X.shape[1]), np.ones(X.shape[1])
        fixed = None if sigma is None else as_sigma(sigma) / float(y_unit)
        return Incomplete(Z, t, _covariates(Z, covariance), fixed), x_mean, x_unit

    def _refits(self) -> bool:
        if isinstance(self.refit, bool | np.bool_):
            return bool(self.refit)
        if not (isinstance(self.refit, str) and self.refit == "always"):
            raise ValueError(f"refit must be True, False or 'always', not {self.refit!r}")
        return True

    def _priors(self, X: Array) -> Iterator[tuple[slice, Covariates]]:
        """Blocks of standardised rows, each row given its observed entries."""
        Z = (X - self.mean_) / self._unit
        for rows in row_blocks(*Z.shape):
            if self.covariance_type_ == "full":
                covariance = self.covariance_ / np.outer(self._unit, self._unit)
                yield rows, Correlated(Z[rows], np.zeros(len(covariance)), covariance)
            else:
                yield rows, Independent(Z[rows])

    def _posteriors(self, X: Array, y: ArrayLike) -> Iterator[Posterior]:
        y, at_mean = as_target(y, len(X)), self.intercept_ + self.mean_ @ self.coef_
        coef, sigma = np.array([self.coef_ * self._unit]), np.array([self.sigma_])
        state = State(coef, np.array([at_mean]), np.ones(1), sigma)
        return (Posterior(prior, y[rows], state) for rows, prior in self._priors(X))

    def _log_likelihoods(self, X: Array, y: ArrayLike) -> Array:
        return np.concatenate([block.log_likelihoods() for block in self._posteriors(X, y)])


def _covariates(Z: Array, covariance: str) -> str:
    """The kind of `Incomplete` that `covariance` asks for, on standardised Z."""
    (n, p), pairs = Z.shape, int((np.isnan(Z).sum(axis=1) ** 2).sum())
    if covariance == "auto":
        affordable = p <= MAX_FEATURES / 2 and pairs <= MAX_PAIRS / 5
        return "shrunk" if affordable and (p <= 100 or worth_correlating(Z)) else "independent"
    if covariance != "full":
        return "independent"
    if n <= p:
        raise ValueError(
            f"covariance='full' needs more samples than features, not {n} and {p}; use 'auto'"
        )
    if p > MAX_FEATURES or pairs > MAX_PAIRS:
        raise ValueError(
            f"covariance='full' takes at most {MAX_FEATURES:,} features and {MAX_PAIRS:,} "
            f"pairs of missing entries that share a row, and X has {p:,} and {pairs:,}; "
            "use 'auto'"
        )
    return "full"
