"""A user's conventions, and the checks that a problem can be stated under them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.designs import as_design, require_small, selection
from regem_cvx.display import non_defaults
from regem_cvx.inputs import (
    MAX_MAGNITUDE,
    Array,
    as_floats,
    as_number,
    as_parameter,
    as_response,
    require_data,
)
from regem_cvx.objective.terms import LOSSES, SPREADS
from regem_cvx.objective.translation import Translation
from regem_cvx.regularizers import GroupNorm, NuclearNorm, Regularizer, choose_regularizer


class _Unstated(str):
    """A default that can be told from the same value when a user types it."""


UNSTATED = _Unstated("half-mean")


def is_unstated(loss: str) -> bool:
    return isinstance(loss, _Unstated)


@dataclass(frozen=True, repr=False)
class Objective:
    """What a solver minimises: loss(r) + λR(β) + (ridge·λ + fixed_ridge)‖β‖²/2.

    The residual is r = b − β₀ − Aβ. The defaults are the problem of an M-step.

    Parameters
    ----------
    loss : "half-mean", ‖r‖²/(2n); "mean", ‖r‖²/n; "half-sum", ‖r‖²/2; or "sum", ‖r‖².
    intercept : whether β₀ is fitted, with no penalty. Otherwise it is 0.
    standardize : True penalises each βⱼ times the population standard deviation of its column, as
        glmnet does; β is still on the original scale. "sample" takes the standard deviation with
        n − 1. "rms" and "norm" take the root mean square and the Euclidean norm, after centring
        if there is an intercept. A spread of 0 counts as 1.
    ridge : the weight of the ridge term, over λ. It is standardised too.
    nonnegative : whether β ≥ 0 is required. For the ℓ1 and group norms.
    group_weights : whether each group's penalty is multiplied by the root of its size. For the
        group norm, and for several tasks, where a group is a row of β.
    fixed_ridge : the weight of a ridge term that does not follow λ. It is standardised too.
    keeps_seen : for completion, whether the answer has the matrix's own values where it is seen,
        and those of the minimiser only elsewhere.

    Examples
    --------
    >>> import regem_cvx as rg
    >>> problem = rg.Objective(loss="sum", intercept=True).translate([[0], [2]], [1, 7], lam=4)
    >>> beta = problem.from_step(rg.solve(problem.step).beta)
    >>> beta.round(6), round(problem.intercept(beta), 6)
    (array([2.]), 2.0)
    """

    loss: str = UNSTATED
    intercept: bool = False
    standardize: bool | str = False
    ridge: float = 0.0
    nonnegative: bool = False
    group_weights: bool = False
    fixed_ridge: float = 0.0
    keeps_seen: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.loss, str) or self.loss not in LOSSES:
            raise ValueError(f"loss must be one of {', '.join(LOSSES)}, not {self.loss!r}")
        for name in ("intercept", "standardize", "nonnegative", "group_weights", "keeps_seen"):
            value, spread = getattr(self, name), name == "standardize"
            if isinstance(value, bool | np.bool_):
                object.__setattr__(self, name, bool(value))
            elif not (spread and isinstance(value, str) and value in SPREADS):
                choices = "True, False, 'sample', 'rms' or 'norm'" if spread else "True or False"
                raise ValueError(f"{name} must be {choices}, not {value!r}")
        for name in ("ridge", "fixed_ridge"):
            object.__setattr__(self, name, as_number(name, getattr(self, name)))
        if self.keeps_seen and (self.intercept or self.standardize):
            raise ValueError("keeps_seen is for completion, which has no intercept and no columns")

    def __repr__(self) -> str:
        return f"Objective({', '.join(f'{k}={v!r}' for k, v in non_defaults(self).items())})"

    def translate(
        self,
        A: ArrayLike,
        b: ArrayLike,
        lam: float,
        regularizer: Regularizer | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        penalty_weight: ArrayLike | None = None,
    ) -> Translation:
        """Turn a problem with this objective into an `MStep`, to solve, certify or pin.

        Parameters
        ----------
        A, b, lam, regularizer : as for `MStep.least_squares`; a sparse A stays sparse. b may also
            have k > 1 columns, one a task; β is then p × k, and R by default the group norm of its
            rows.
        sample_weight : a weight wᵢ ≥ 0 for each row. ‖r‖² becomes Σwᵢrᵢ², n becomes Σwᵢ, and
            means and spreads are weighted too.
        penalty_weight : a weight vⱼ ≥ 0 for each column of A. R(β) becomes R(v·β). A weight of
            0 leaves βⱼ unpenalised, and an infinite one holds it at 0, whatever λ is. Under the
            nuclear norm, those must be whole rows or columns of β.

        Returns
        -------
        Translation
            The `MStep`, and the maps between its variables and β.
        """
        matrix, b = as_design("A", A)[0], as_floats("b", b)
        n, shape = matrix.shape[0], matrix.shape[1:]
        if b.ndim == matrix.ndim == 2 and len(b) == n and b.shape[1] > 1:
            require_data("b", b)
            require_small(shape[0] * b.shape[1], f"beta, for {b.shape[1]:,} tasks,")
            regularizer = regularizer or GroupNorm(np.arange(shape[0]))
        else:
            b = as_response("b", b, n)
        rows = _as_weights("sample_weight", sample_weight, (n,))
        columns = _as_weights("penalty_weight", penalty_weight, shape, infinite=True)
        if rows is not None and not rows.any():
            raise ValueError("sample_weight is 0 for every row")
        if self.nonnegative and columns is not None and not columns.all():
            raise ValueError("with nonnegative=True, every penalty_weight must be above 0")
        lam = as_number("lam", lam)
        if columns is not None:
            _require_scalable(columns, lam)
        norm = choose_regularizer(regularizer, shape + b.shape[1:])
        if self.group_weights and not isinstance(norm, GroupNorm):
            raise ValueError("group_weights goes with the group norm, or with several tasks")
        plain = isinstance(norm, NuclearNorm) and rows is None and columns is None
        if self.keeps_seen and not (plain and _picks_entries(matrix)):
            raise ValueError("keeps_seen is for completion, with the nuclear norm and no weights")
        problem = Translation(self, matrix, b, lam, norm, rows, columns)
        problem.step  # noqa: B018 - so that what is refused is refused here
        return problem

    def translate_completion(self, M: ArrayLike, lam: float) -> Translation:
        """The same for completing M, which has NaN where it is unseen, under the nuclear norm.

        Each seen entry is one row of the regression, so soft-impute's loss is "half-sum".
        """
        if self.nonnegative or self.group_weights:
            raise ValueError("completion has the nuclear norm, so no nonnegative or group_weights")
        picks, seen, shape = selection("M", M)
        return Translation(self, picks, seen, as_number("lam", lam), NuclearNorm(), grid=shape)


def _picks_entries(A: Array) -> bool:
    """Whether each row of A reads one entry of β, and no two read the same."""
    rows = A.reshape(len(A), -1)
    once = (rows.sum(axis=1) == 1).all() and rows.sum(axis=0).max() == 1
    return bool(once and ((rows == 0) | (rows == 1)).all())


def _require_scalable(weights: Array, lam: float) -> None:
    """A column is divided by its weight, and must not overflow, nor vanish unless it is unused."""
    finite = weights[(weights > 0) & np.isfinite(weights)]
    if (least := finite.min(initial=1)) < 1 / MAX_MAGNITUDE:
        raise ValueError(
            f"penalty_weight holds {least:g}, which is too small to scale a column by; a weight "
            "of 0 leaves a coefficient unpenalised"
        )
    if lam == 0 and (most := finite.max(initial=1)) > MAX_MAGNITUDE:
        raise ValueError(
            f"penalty_weight holds {most:g}, which is too large to scale a column by at lam = 0; "
            "a weight of inf holds a coefficient at 0"
        )


def _as_weights(
    name: str, value: ArrayLike | None, shape: tuple[int, ...], infinite: bool = False
) -> Array | None:
    if value is None:
        return None
    weights = as_floats(name, value)
    as_parameter(name, np.where(weights == np.inf, 1, weights) if infinite else weights, shape)
    weights = weights.reshape(shape)
    if weights.min() < 0:
        raise ValueError(f"{name} must not be negative, but holds {weights.min():g}")
    return weights
