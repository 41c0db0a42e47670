"""What the two mixtures share: many starts, the choice of K, and outliers."""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from regem_cvx.errors import ConvergenceWarning
from regem_cvx.estimators.base import EMEstimator, warn
from regem_cvx.estimators.candidates import Candidate, Candidates, Rows
from regem_cvx.estimators.data import as_flag, bulk
from regem_cvx.estimators.families.base import State
from regem_cvx.estimators.families.mixture import Mixture, mix
from regem_cvx.estimators.search import OnCandidate, Progress
from regem_cvx.inputs import Array, Indices, Mask, as_count, as_floats, as_parameter

if TYPE_CHECKING:
    import pandas as pd

MOST_COMPONENTS = 12  # that "auto" tries
PATIENCE = 2  # values of K in a row with no better BIC, after which "auto" stops

Components = int | str | Sequence[int]


class MixtureEstimator(EMEstimator):
    """An estimator with several components, and so with several starts."""

    n_components: Components
    symmetric: bool
    outliers: bool
    init: ArrayLike | None
    random_state: Any
    log_likelihood_: float
    weights_: Array
    _flat: float | None  # the log density of the background, in the units of the data

    @property
    def candidates_(self) -> "pd.DataFrame":
        """The fits that BIC chose among, one a row. NaN marks one whose every start collapsed."""
        import pandas as pd

        check_is_fitted(self)
        return pd.DataFrame(self._candidates)

    def _implied(self) -> dict[str, Any]:
        K = len(self.weights_)
        only = {"n_components": K, "log_likelihood": self.log_likelihood_}
        only |= {"n_parameters": self.n_parameters_, "bic": np.nan, "chosen": True}
        return super()._implied() | {
            "n_components_": K,
            "outlier_weight_": 0.0,
            "outliers_": np.arange(0),
            "_flat": None,
            "_candidates": [only],
        }

    def _sizes(self, n: int) -> list[int]:
        """The values of K to try, in rising order."""
        asked: Any = self.n_components
        if isinstance(asked, str) and asked == "auto":
            sizes = list(range(1, min(MOST_COMPONENTS, n) + 1))
        elif isinstance(asked, range | list | tuple) or np.ndim(asked) == 1:
            sizes = sorted({as_count("n_components", K) for K in islice(asked, n + 1)})
        else:
            sizes = [] if isinstance(asked, str) else [as_count("n_components", asked)]
        if not sizes:
            raise ValueError(
                f"n_components must be 'auto', a whole number or a range of them, not {asked!r}"
            )
        if as_flag("symmetric", self.symmetric) and (sizes != [2] or isinstance(asked, str)):
            raise ValueError(f"symmetric=True needs n_components=2, not {asked!r}")
        if self.init is not None and len(sizes) > 1:
            raise ValueError(f"init needs one number for n_components, not {asked!r}")
        if n < sizes[-1]:
            raise ValueError(f"n_components={asked!r} is more than the {n} samples; lower it")
        return sizes

    def _bulk(self, *arrays: Array) -> Mask:
        """The rows that set the scale and the starts."""
        if as_flag("outliers", self.outliers):
            return bulk(*arrays)
        return np.ones(len(arrays[0]), dtype=bool)

    def _initial(self, K: int, shape: tuple[int, ...]) -> Array:
        """`init`, one component a row. The symmetric model may be given β alone."""
        init = as_floats("init", self.init)
        if self.symmetric:
            beta = as_parameter("init", init[0] if init.shape == (2, *shape) else init, shape)
            return np.array([beta, -beta])
        return as_parameter("init", init, (K, *shape))

    def _choose(
        self,
        sizes: list[int],
        kinds: Sequence[str | None],
        build: Callable[[Any, int, Rows], Mixture],
        start: Callable[[Any], State],
        n_init: int,
        callback: Progress | None,
        on_candidate: OnCandidate | None,
        log_unit: float,
    ) -> tuple[Candidate, Indices]:
        """The candidate with the lowest BIC, and the order in which to report its components.

        A row's log density is lower by `log_unit` in the units of the data than in the families'.
        """
        fit = Candidates(
            build,
            lambda family: start(family) if self.init is not None and sizes == [family.K] else None,
            lambda family: self._search(family, callback),
            n_init,
            _seed(self.random_state),
            on_candidate or (lambda K, kind: None),
        )
        tried: list[Candidate] = []
        for K in sizes:
            tried += [fit(kind, K) for kind in kinds]
            if isinstance(self.n_components, str) and K - _best(tried).family.K >= PATIENCE:
                break
        while not _best(tried).run and not self.symmetric and (K := tried[0].family.K - 1):
            tried = [fit(kind, K) for kind in kinds] + tried
        best = _best(tried)
        state = self._record(best.family, best.run)
        self._warn_of_rows(best, sizes[0], lambda: fit(best.kind, best.family.K + 1))

        shift = best.family.n_samples * log_unit
        self._candidates = [
            {"n_components": c.family.K}
            | ({"covariance": c.kind} if c.kind else {})
            | {"log_likelihood": c.log_likelihood - shift, "n_parameters": c.n_parameters}
            | {"bic": c.bic + 2 * shift, "chosen": c is best}
            for c in tried
        ]
        flat = best.family.flat
        self._flat = None if flat is None else flat - log_unit
        self.outlier_weight_ = float(state.background)
        self.n_components_ = max(best.family.K, sizes[0])
        return best, self._arrange(state)

    def _warn_of_rows(self, best: Candidate, asked: int, larger: Callable[[], Candidate]) -> None:
        """Name the rows that cost the fit a component, or that decide the spread of one."""
        assert best.run
        held, advice = best.family.K, "pass outliers=True to set such rows aside"
        if held < asked:
            rows = larger().culprits()
            how = f"onto {_named(rows)}" if rows else "or fitted no better"
            message = (
                f"every fit with more than {held} of the {asked} components collapsed {how}, so "
                "the others have weight 0; lower n_components"
            ) + f", or {advice}" * bool(rows and not self.outliers)
        elif not self.outliers and (rows := best.family.strays(best.run.state).tolist()):
            message = f"most of a component's variance comes from {_named(rows)}; {advice}"
        else:
            return
        warning = ConvergenceWarning(message)
        warning.rows = rows  # type: ignore[attr-defined]
        warn(warning)

    def _arrange(self, state: State) -> Indices:
        """Set the weights: falling, or as `init` has them, and then 0 for any component lost."""
        K = len(state.weights)
        order = np.argsort(-state.weights, kind="stable") if self.init is None else np.arange(K)
        if self.symmetric and self.init is None:  # the largest entry of β is positive
            beta = state.coef[0].ravel()
            order = order[::-1] if beta[np.abs(beta).argmax()] < 0 else order
        self.weights_ = np.pad(state.weights[order], (0, self.n_components_ - K))
        return np.pad(order, (0, self.n_components_ - K), mode="edge")

    def _weigh(self, log_densities: Array) -> tuple[Array, Array]:
        return mix(log_densities, self.weights_, self.outlier_weight_, self._flat)

    def _conclude(self, posterior: Array, log_likelihoods: Array) -> None:
        """Record how the training rows fare. This marks the estimator as fitted."""
        self.outliers_ = np.flatnonzero(posterior.argmax(axis=1) == self.n_components_)
        self.log_likelihood_ = float(log_likelihoods.sum())


def _best(candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda c: round(c.bic, 6) if c.run else np.inf)


def _named(rows: list[int]) -> str:
    rest = f" and {len(rows) - 10} more" if len(rows) > 10 else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:10]))}{rest} (counting from 0)"


def _seed(seed: Any) -> int:
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(2**31))
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return as_count("random_state", seed, minimum=0)
