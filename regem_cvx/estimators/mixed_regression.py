"""Regression when each row follows one of several unseen linear laws."""

from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from regem_cvx.estimators import cautions
from regem_cvx.estimators.base import warn
from regem_cvx.estimators.data import as_flag, as_target, standardise
from regem_cvx.estimators.mixture import Components, MixtureEstimator, as_seed
from regem_cvx.estimators.models.base import State
from regem_cvx.estimators.models.mixture import log_uniform
from regem_cvx.estimators.models.regressions import Regressions
from regem_cvx.estimators.search.base import Progress
from regem_cvx.estimators.search.candidates import Candidate, Candidates, OnCandidate, Rows
from regem_cvx.estimators.starts.lines import starts
from regem_cvx.inputs import Array, as_count, as_parameter, as_rows
from regem_cvx.models.base import log_normal
from regem_cvx.solvers import SolverLike
from regem_cvx.threads import serial_blas

if TYPE_CHECKING:
    import pandas as pd


class MixedLinearRegression(RegressorMixin, MixtureEstimator):
    """A mixture of K sparse or low-rank linear regressions.

    y = bₖ + ⟨x, βₖ⟩ + N(0, σₖ²) with probability πₖ. The penalty on each βₖ is ℓ1 for X of shape
    (n, p), and the nuclear norm for (n, p1, p2). The intercepts are not penalised.

    Parameters
    ----------
    n_components : K; or "auto" or a range, to choose it by BIC.
    symmetric : fit the paper's model: β and −β, equally likely, with one σ and no intercept.
    outliers : whether to add a uniform background, which takes the rows that fit no component.
    lam : λ, for standardised X and y. "auto" chooses it, and 0 means no penalty.
    sigma : the σ of every component in the units of y, or None to estimate it.
    shared_sigma : whether to estimate one σ for all components.
    refit : whether to refit on the selected support or rank without the penalty.
    init : the coefficients to start from, shaped as `coef_`, or β if `symmetric`. None finds
        starts from the data.
    intercept_init : (K,), to go with `init`. By default each line passes through the mean.
    n_init : how many starts to try, if `init` is None. "auto" is 8, or 3 for matrices.
    solver : "prox", "oracle", a configured `Prox` or `Oracle`, or a function f(A, b, lam) -> β.
    max_iter, tol : the last run of EM stops once no standardised parameter moves by more than
        `tol`, and warns if `max_iter` iterations pass first.
    random_state : the seed of the restarts.

    Attributes
    ----------
    coef_ : (K, p) or (K, p1, p2), by falling weight, or in the order of `init`.
    intercept_, weights_, sigma_ : (K,). With `outlier_weight_`, the weights sum to 1.
    n_components_ : K, as given or as chosen.
    outliers_ : the indices of the training rows that the background takes.
    n_starts_, n_starts_at_best_ : how many independent starts ran, and how many reached this fit.
    log_likelihood_ : the total of log p(y | x) over the training rows.
    lam_, n_iter_, converged_, refitted_, n_parameters_, solutions_ : see docs/reference/fits.md.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X, steep = rng.normal(size=(200, 3)), rng.random(200) < 0.7
    >>> y = np.where(steep, 3, -1) * X[:, 0] + 0.1 * rng.normal(size=200)
    >>> MixedLinearRegression().fit(X, y).coef_.round(1).tolist()
    [[3.0, 0.0, 0.0], [-1.0, 0.0, 0.0]]
    """

    def __init__(
        self,
        n_components: Components = 2,
        symmetric: bool = False,
        *,
        outliers: bool = False,
        lam: float | str = "auto",
        sigma: float | None = None,
        shared_sigma: bool = False,
        refit: bool = True,
        init: ArrayLike | None = None,
        intercept_init: ArrayLike | None = None,
        n_init: int | str = "auto",
        solver: SolverLike = "prox",
        max_iter: int = 5000,
        tol: float = 1e-6,
        random_state: Any = 0,
    ) -> None:
        self.n_components, self.symmetric, self.outliers = n_components, symmetric, outliers
        self.lam, self.sigma, self.shared_sigma, self.refit = lam, sigma, shared_sigma, refit
        self.init, self.intercept_init = init, intercept_init
        self.n_init, self.random_state = n_init, random_state
        self.solver, self.max_iter, self.tol = solver, max_iter, tol

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.regressor_tags.poor_score = True  # `score` is not R², so no bar for R² applies
        return tags

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        callback: Progress | None = None,
        *,
        on_candidate: OnCandidate | None = None,
    ) -> Self:
        """Fit to X and y.

        `callback(stage, done, total)` hears of the progress, and `on_candidate(n_components,
        covariance)` of each candidate as work on it begins. Its covariance is None.
        """
        X = as_rows("X", self._rows(X, reset=True, allow_nd=True), matrices=True)
        y, sizes = as_target(y, len(X)), self._sizes(len(X))
        if self.intercept_init is not None and (self.init is None or self.symmetric):
            raise ValueError("intercept_init needs init, and a model that is not symmetric")
        bulk, centre = self._bulk(X, y), not self.symmetric
        Z, x_mean, x_unit = standardise(X, centre=centre, together=X.ndim == 3, rows=bulk)
        t, y_mean, y_unit = standardise(y, centre=centre, rows=bulk)
        shared, sigma = as_flag("shared_sigma", self.shared_sigma), self._fixed_sigma(float(y_unit))
        flat = log_uniform(t) if self.outliers else None

        def build(kind: None, K: int, rows: Rows) -> Regressions:
            return Regressions(Z[rows], t[rows], K, flat, self.symmetric, shared, sigma)

        def given(model: Regressions) -> State | None:
            if self.init is None or sizes != [model.K]:
                return None
            coef, at_mean = self._initial(model.K, X.shape[1:]), np.full(model.K, y_mean)
            if self.intercept_init is not None:
                intercept = as_parameter("intercept_init", self.intercept_init, (model.K,))
                at_mean = intercept + _inner(x_mean[None], coef)[0]
            return model.start_at(coef * x_unit / y_unit, (at_mean - y_mean) / y_unit)

        usual = 8 if X.ndim == 2 else 3
        n_init = usual if self.n_init == "auto" else as_count("n_init", self.n_init)
        fresh = partial(starts, count=n_init, asked=sizes)
        search = partial(self._search, callback=callback)
        fit = Candidates(build, fresh, given, search, as_seed(self.random_state), on_candidate)
        with serial_blas():
            best, order = self._choose(fit, sizes, [None], float(np.log(y_unit)))
            assert best.run
            assert isinstance(best.model, Regressions)
            state = best.run.state
            warn(*cautions.of_sigma(best.model, state), *cautions.of_floors(best.model, state))
            self._account(best, n_init)
            self.coef_ = state.coef[order] * y_unit / x_unit + 0.0
            at_mean = y_mean + y_unit * state.intercept[order]
            self.intercept_ = at_mean - _inner(x_mean[None], self.coef_)[0]
            self.sigma_ = y_unit * state.sigma[order]
            settings = {"symmetric": self.symmetric, "shared_sigma": shared, "sigma": self.sigma}
            settings |= {"selected": self._lam() != 0, "y_unit": float(y_unit)}
            self._training = X.copy(), y.copy(), settings
            self._conclude(*self._mix(_inner(X, self.coef_) + self.intercept_, y))
        return self

    def predict_components(self, X: ArrayLike) -> Array:
        """What each component predicts for each row, (n, K)."""
        X = self._new_rows(X, allow_nd=True)
        if X.shape[1:] != self.coef_.shape[1:]:
            raise ValueError(f"each row of X must have shape {self.coef_.shape[1:]}, as in fit")
        return _inner(X, self.coef_) + self.intercept_

    def predict(self, X: ArrayLike) -> Array:
        """The mean of y given x: the components' predictions, averaged by weight."""
        return self.predict_components(X) @ self.weights_ / (1 - self.outlier_weight_)

    def posterior(self, X: ArrayLike, y: ArrayLike) -> Array:
        """The probability that each row follows each component, (n, K), then any background."""
        return self._mix(self.predict_components(X), y)[0]

    def score(self, X: ArrayLike, y: ArrayLike) -> float:
        """The mean log-likelihood of a row. R² would see only the average of the components."""
        return float(self._mix(self.predict_components(X), y)[1].mean())

    def bic(self, X: ArrayLike, y: ArrayLike) -> float:
        """−2·log-likelihood + n_parameters_·log n. Lower is better."""
        return self._bic(self._mix(self.predict_components(X), y)[1])

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """Estimates, with standard errors and intervals from the observed information.

        Unless `lam` is 0, they are conditional on the features or ranks that were selected.

        Parameters
        ----------
        level : the coverage of the intervals.

        Returns
        -------
        A data frame with the columns estimate, std_error, lower and upper, indexed by component
        and term. Its caveats print below it, and are listed in ``attrs["notes"]``.
        """
        from regem_cvx.estimators.inference import mixture_terms

        return self._summary(mixture_terms, level)

    def _account(self, best: Candidate, n_init: int) -> None:
        """Count the independent starts that reached the fit, and warn if it is in doubt."""
        assert best.run
        self.n_starts_ = self.n_starts_at_best_ = 1
        if self.init is None and best.model.K > 1:
            self.n_starts_ = n_init if self.symmetric else n_init + 1
            # Those after the first n_init grew out of one smaller fit, so they count as one.
            self.n_starts_at_best_ = (
                len({min(i, n_init) for i in best.reached(best.run.state)}) or 1
            )
        if self.symmetric and not best.run.state.coef.any():
            self._warn_of_no_features()
        else:
            warn(
                *cautions.of_search(
                    best.model, best.run.state, self.n_starts_at_best_, self.n_starts_
                )
            )

    def _implied(self) -> dict[str, Any]:
        return super()._implied() | {"n_starts_": None, "n_starts_at_best_": None}

    def _mix(self, predictions: Array, y: ArrayLike) -> tuple[Array, Array]:
        residuals = as_target(y, len(predictions))[:, None] - predictions
        return self._weigh(log_normal(residuals**2, self.sigma_**2))


def _inner(X: Array, coef: Array) -> Array:
    """⟨xᵢ, βₖ⟩, (n, K)."""
    return X.reshape(len(X), -1) @ coef.reshape(len(coef), -1).T
