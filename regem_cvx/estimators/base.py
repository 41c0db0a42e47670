"""What the estimators share: checking settings, running the search, and reporting on it."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_regressor
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from regem_cvx.errors import ConvergenceWarning, FixedPointWarning
from regem_cvx.estimators.families.base import SIGMA_FLOOR, Family, State
from regem_cvx.estimators.search import Progress, Run, Search
from regem_cvx.inputs import (
    EPS,
    Array,
    as_count,
    as_floats,
    as_number,
    as_parameter,
    as_sigma,
    require_data,
    require_finite,
)
from regem_cvx.solvers import SolverLike, as_solver


class EMEstimator(BaseEstimator):
    """An estimator that fits a `Family` to standardised data."""

    lam: float | str
    sigma: float | None
    refit: bool
    solver: SolverLike
    max_iter: int
    tol: float

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "log_likelihood_")

    def _rows(self, X: ArrayLike, *, reset: bool, gaps: bool = False, **checks: Any) -> Array:
        """X as float64, with its column names recorded or checked."""
        if reset:
            self.__dict__.pop("log_likelihood_", None)  # a failed fit leaves no stale one behind
        if isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X.astype(np.float64), np.nan)
        if hasattr(X, "iloc") and np.ndim(X) == 2:
            _require_numeric_columns(X)
        checks |= {"dtype": np.float64, "order": "C", "ensure_all_finite": False}
        rows = validate_data(self, X, reset=reset, ensure_min_samples=1 + reset, **checks)
        observed = np.where(np.isnan(rows), 0.0, rows) if gaps else rows
        check_values("X", observed, require_data if reset else require_finite)
        return rows

    def _new_rows(self, X: ArrayLike, **checks: Any) -> Array:
        check_is_fitted(self)
        return self._rows(X, reset=False, **checks)

    def _fixed_sigma(self, unit: float) -> float | None:
        return None if self.sigma is None else as_sigma(self.sigma) / unit

    def _search(self, family: Family, starts: list[State], callback: Progress | None) -> Run | None:
        if isinstance(self.lam, str) and self.lam != "auto":
            raise ValueError(f"lam must be 'auto' or a number, 0 or more, not {self.lam!r}")
        search = Search(
            family,
            lam=None if isinstance(self.lam, str) else as_number("lam", self.lam),
            refit=as_flag("refit", self.refit),
            solver=as_solver(self.solver),
            max_iter=as_count("max_iter", self.max_iter),
            tol=as_number("tol", self.tol),
            progress=callback or (lambda stage, done, total: None),
        )
        n, p = family.n_samples, family.structure.size
        if search.lam == 0 and is_regressor(self) and n <= p:
            raise ValueError(
                f"lam=0 leaves the coefficients undefined with {n} samples and {p} features; "
                "use lam='auto'"
            )
        return search.best(starts)

    def _record(self, family: Family, run: Run | None) -> State:
        """Set the fitted attributes that need no units, and warn of what the user must know."""
        if run is None:
            raise ValueError(
                f"lam={self.lam!r} leaves more coefficients than the distinct samples can "
                "determine; raise lam, or use lam='auto'"
            )
        self.lam_, self.n_iter_, self.converged_ = run.lam, run.n_iter, run.converged
        self.solutions_ = run.selection + run.solutions
        self.n_parameters_ = family.n_parameters(run.state)
        if not run.converged:
            message = f"EM did not settle to tol={self.tol:g} in {run.n_iter} iterations"
            warnings.warn(f"{message}; raise max_iter", ConvergenceWarning, stacklevel=3)
        if self.sigma is None and run.state.sigma.min() <= SIGMA_FLOOR:
            message = (
                "some rows are fitted exactly, so sigma_ is only a floor and the likelihood has "
                "no maximum; unless the data have no noise, raise lam or set sigma"
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        if family.stuck(run.state):
            message = (
                f"no feature was selected at lam = {run.lam:.3g}, so the components coincide; "
                "the data may hold no mixture, or may need a lower lam or another init"
            )
            warnings.warn(message, FixedPointWarning, stacklevel=3)
        return run.state

    def _bic(self, log_likelihoods: Array) -> float:
        return float(self.n_parameters_ * np.log(len(log_likelihoods)) - 2 * log_likelihoods.sum())


class MixtureEstimator(EMEstimator):
    """An estimator with several components, and so with several starts."""

    n_components: int
    symmetric: bool
    init: ArrayLike | None
    random_state: Any

    def _components(self, n: int) -> int:
        K = as_count("n_components", self.n_components)
        if as_flag("symmetric", self.symmetric) and K != 2:
            raise ValueError(f"symmetric=True needs n_components=2, not {K}")
        if n < K:
            raise ValueError(f"n_components={K} is more than the {n} samples; lower it")
        return K

    def _initial(self, shape: tuple[int, ...]) -> Array:
        """`init`, one component a row. The symmetric model may be given β alone."""
        init = as_floats("init", self.init)
        if self.symmetric:
            beta = as_parameter("init", init[0] if init.shape == (2, *shape) else init, shape)
            return np.array([beta, -beta])
        return as_parameter("init", init, (self.n_components, *shape))

    def _search_mixture(
        self,
        build: Callable[[int], Any],
        starts: Callable[[Any, np.random.Generator], Iterable[State]],
        n_init: int,
        callback: Progress | None,
    ) -> tuple[Family, Run | None]:
        """The best fit with as many of the components as the data can hold up."""
        rng = _generator(self.random_state)
        for K in [2] if self.symmetric else range(self.n_components, 0, -1):
            family = build(K)
            run = self._search(family, list(islice(starts(family, rng), n_init)), callback)
            if run is not None:
                break
        if run is not None and self.n_components > K:
            message = (
                f"every fit with more than {K} of the {self.n_components} components collapsed, "
                "so the others have weight 0; look for outliers, or lower n_components"
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return family, run

    def _arrange(self, state: State) -> State:
        """The components by falling weight, or as `init` has them, and then any that were lost."""
        K = len(state.weights)
        order = np.argsort(-state.weights, kind="stable") if self.init is None else np.arange(K)
        if self.symmetric and self.init is None:  # the largest entry of β is positive
            beta = state.coef[0].ravel()
            order = order[::-1] if beta[np.abs(beta).argmax()] < 0 else order
        order = np.pad(order, (0, self.n_components - K), mode="edge")
        weights = np.where(np.arange(len(order)) < K, state.weights[order], 0.0)
        return State(state.coef[order] + 0.0, state.intercept[order], weights, state.sigma[order])


def as_flag(name: str, value: Any) -> bool:
    """True or False, and nothing that merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def as_target(y: ArrayLike | None, n: int) -> Array:
    """A finite y for `n` rows."""
    if y is None:
        raise ValueError("this estimator requires y to be passed, but the target y is None")
    values = column_or_1d(as_floats("y", y if hasattr(y, "shape") else np.asarray(y)), warn=True)
    if len(values) != n:
        raise ValueError(f"y must have one value for each of the {n} rows of X, not {len(values)}")
    check_values("y", values, require_data)
    return values


def check_values(name: str, array: Array, check: Callable[[str, Array], None]) -> None:
    """Run `check`, with NaN spelled as scikit-learn's users and checks expect."""
    try:
        check(name, array)
    except ValueError as error:
        raise ValueError(str(error).replace(" nan,", " NaN,")) from None


def standardise(A: Array, *, centre: bool = True, together: bool = False) -> tuple[Array, ...]:
    """(A − mean)/scale, the mean and the scale, by column and over the entries that are not NaN.

    `together` gives all columns one scale. A column that is constant up to rounding becomes zero.
    """
    seen = ~np.isnan(A)
    counts, filled = np.maximum(seen.sum(axis=0), 1), np.where(seen, A, 0.0)
    mean = filled.sum(axis=0) / counts * centre
    deviations = np.where(seen, A - mean, 0.0)
    deviations -= seen * (deviations.sum(axis=0) / counts * centre)  # what rounding left
    squares = (deviations**2).sum(axis=0) / counts
    varies = np.sqrt(squares) > 4 * EPS * np.abs(mean)
    squares = squares * varies
    scale = np.sqrt(squares.mean() if together else squares)
    scale = np.where(scale > 0, scale, 1.0)
    return np.where(varies, np.where(seen, deviations / scale, np.nan), 0.0), mean, scale


def _require_numeric_columns(frame: Any) -> None:
    for j, dtype in enumerate(frame.dtypes):
        with suppress(TypeError, ValueError):
            if dtype.kind in "biufc" or (dtype.kind == "O" and frame.iloc[:, j].astype(float).size):
                continue
        raise ValueError(
            f"column {frame.columns[j]!r} of X holds {dtype}, not numbers; "
            "convert it, as with pandas.to_numeric, or drop it"
        )


def _generator(seed: Any) -> np.random.Generator:
    if isinstance(seed, np.random.RandomState):
        seed = seed.randint(2**31)
    elif not (seed is None or isinstance(seed, np.random.Generator)):
        seed = as_count("random_state", seed, minimum=0)
    return np.random.default_rng(seed)
