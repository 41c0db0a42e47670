"""What the two mixtures share: many starts, the choice of K, and outliers."""

from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from regem_cvx.errors import FixedPointWarning
from regem_cvx.estimators import cautions
from regem_cvx.estimators.base import EMEstimator, warn
from regem_cvx.estimators.data import as_flag, bulk
from regem_cvx.estimators.models.base import State
from regem_cvx.estimators.models.mixture import mix
from regem_cvx.estimators.search.candidates import Candidate, Candidates, lowest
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
        """The rows that set the scale."""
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
        self, fit: Candidates, sizes: list[int], kinds: Sequence[str | None], log_unit: float
    ) -> tuple[Candidate, Indices]:
        """The candidate with the lowest BIC, and the order in which to report its components.

        A row's log density is lower by `log_unit` in the units of the data than in the models'.
        """
        tried: list[Candidate] = []
        for K in sizes:
            tried += [fit(kind, K) for kind in kinds]
            if isinstance(self.n_components, str) and K - lowest(tried).model.K >= PATIENCE:
                break
        best = fit.winner(tried)
        for K in range(sizes[0] - 1, 0, -1):  # components that fail must not spoil the others
            found = best.run is not None and best.run.state.coef.any()
            if self.symmetric or (found and (best.kind, K) not in fit.made):
                break
            fewer = [fit(kind, K) for kind in kinds]
            if not best.run or lowest(fewer).log_likelihood > best.log_likelihood + 0.01:
                tried = fewer + tried
                best = fit.winner(tried)
        state = self._record(best.model, best.run)
        warn(*cautions.of_rows(best.model, state, sizes[0]))

        shift = best.model.n_samples * log_unit
        self._candidates = [
            {"n_components": c.model.K}
            | ({"covariance": c.kind} if c.kind else {})
            | {"log_likelihood": c.log_likelihood - shift, "n_parameters": c.n_parameters}
            | {"bic": c.bic + 2 * shift, "chosen": c is best}
            for c in tried
        ]
        flat = best.model.flat
        self._flat = None if flat is None else flat - log_unit
        self.outlier_weight_ = float(state.background)
        self.n_components_ = max(best.model.K, sizes[0])
        return best, self._arrange(state)

    def _warn_of_no_features(self, advice: str = "") -> None:
        message = (
            f"no feature was selected at lam = {self.lam_:.3g}, so the components coincide; "
            "the data may hold no mixture, or may need a lower lam or another init"
        )
        warn(FixedPointWarning(message + advice))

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


def as_seed(seed: Any) -> int:
    """The whole number that a `random_state` stands for."""
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(2**31))
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return as_count("random_state", seed, minimum=0)
