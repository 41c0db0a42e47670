"""What the estimators share: checking settings, running the search, and reporting on it."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_regressor
from sklearn.utils.validation import check_is_fitted, validate_data

from regem_cvx.errors import ConvergenceWarning
from regem_cvx.estimators.data import (
    as_flag,
    check_values,
    refuse_times,
    require_numeric_columns,
)
from regem_cvx.estimators.models.base import Model, State
from regem_cvx.estimators.search.base import Progress, Run, Search
from regem_cvx.estimators.search.path import PathSearch
from regem_cvx.inputs import Array, as_count, as_number, as_sigma, require_data, require_finite
from regem_cvx.solvers import SolverLike, as_solver
from regem_cvx.threads import serial_blas


class EMEstimator(BaseEstimator):
    """An estimator that fits a `Model` to standardised data."""

    lam: float | str
    sigma: float | None
    refit: bool | str
    solver: SolverLike
    max_iter: int
    tol: float

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "log_likelihood_")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the settings and results added since."""
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        super().__setstate__(defaults | state)
        if self.__sklearn_is_fitted__():
            self.__dict__.update(self._implied() | state)

    def _implied(self) -> dict[str, Any]:
        """The results that the first release did not record, as they were for all its fits."""
        return {"refitted_": bool(self.refit) or self.lam == 0}

    def _rows(self, X: ArrayLike, *, reset: bool, gaps: bool = False, **checks: Any) -> Array:
        """X as float64, with its column names recorded or checked."""
        if reset:
            self.__dict__.pop("log_likelihood_", None)  # a failed fit leaves no stale one behind
        if hasattr(X, "iloc") and np.ndim(X) == 2:
            require_numeric_columns(X)
        else:
            refuse_times("X", X)
        if isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X.astype(np.float64), np.nan)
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

    def _lam(self) -> float | None:
        """λ, or None to choose it."""
        if isinstance(self.lam, str) and self.lam != "auto":
            raise ValueError(f"lam must be 'auto' or a number, 0 or more, not {self.lam!r}")
        return None if isinstance(self.lam, str) else as_number("lam", self.lam)

    def _refits(self) -> bool:
        return as_flag("refit", self.refit)

    def _search(
        self, model: Model, callback: Progress | None, auto: type[Search] = PathSearch
    ) -> Search:
        """`auto` is the kind of search that lam="auto" stands for."""
        search = (auto if self._lam() is None else Search)(
            model,
            lam=self._lam(),
            refit=self._refits(),
            solver=as_solver(self.solver),
            max_iter=as_count("max_iter", self.max_iter),
            tol=as_number("tol", self.tol),
            progress=callback or (lambda stage, done, total: None),
        )
        n, p = model.n_samples, model.structure.size
        if search.lam == 0 and is_regressor(self) and n <= p:
            raise ValueError(
                f"lam=0 leaves the coefficients undefined with {n} samples and {p} features; "
                "use lam='auto'"
            )
        return search

    def _record(self, model: Model, run: Run | None) -> State:
        """Set the fitted attributes that need no units, and warn of what the user must know."""
        if run is None:
            raise ValueError(
                f"lam={self.lam!r} leaves more coefficients than the distinct samples can "
                "determine; raise lam, or use lam='auto'"
            )
        self.lam_, self.n_iter_, self.converged_ = run.lam, run.n_iter, run.converged
        self.solutions_, self.refitted_ = run.selection + run.solutions, not run.shrunk
        self.n_parameters_ = model.n_parameters(run.state)
        if not run.converged:
            message = f"EM did not settle to tol={self.tol:g} in {run.n_iter} iterations"
            warn(ConvergenceWarning(f"{message}; raise max_iter"))
        return run.state

    def _summary(self, terms: Callable[..., Any], level: float) -> Any:
        from regem_cvx.estimators.summary import table

        check_is_fitted(self)
        level = as_number("level", level, positive=True, below=1)
        if not hasattr(self, "_training"):
            raise ValueError(
                "summary() needs the training rows, and this estimator was saved without them, "
                "as all were by the first release; fit it again"
            )
        with serial_blas():
            rows, notes = terms(self, *self._training)
        return table(rows, notes, level)

    def _bic(self, log_likelihoods: Array) -> float:
        return float(self.n_parameters_ * np.log(len(log_likelihoods)) - 2 * log_likelihoods.sum())


def warn(*found: Warning) -> None:
    """Warn at the line that called into the estimators."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(__package__):
        frame, level = frame.f_back, level + 1
    for warning in found:
        warnings.warn(warning, stacklevel=level)
