"""What a user's solver minimises, and its translation into an `MStep`.

A loss scale is a factor on λ, an intercept is centring, standardising and the weights of penalties
and groups scale columns, sample weights scale rows, a ridge term adds rows, and a column that is
not penalised is projected out. So the solvers and the certificate need know none of them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.display import non_defaults
from regem_cvx.inputs import (
    EPS,
    Array,
    Indices,
    Mask,
    as_floats,
    as_number,
    as_parameter,
    as_response,
    as_rows,
    require_data,
)
from regem_cvx.linalg import least_squares
from regem_cvx.losses import LeastSquares
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import (
    GroupNorm,
    Nonnegative,
    NuclearNorm,
    Regularizer,
    choose_regularizer,
)

# Each loss: its formula, and how many times ‖r‖²/(2n) it is.
LOSSES: dict[str, tuple[str, Callable[[float], float]]] = {
    "half-mean": ("||r||^2/(2n)", lambda n: 1.0),
    "mean": ("||r||^2/n", lambda n: 2.0),
    "half-sum": ("||r||^2/2", lambda n: n),
    "sum": ("||r||^2", lambda n: 2 * n),
}
# Each spread of a column: its name, whether it is about the mean, and what divides the squares.
SPREADS: dict[bool | str, tuple[str, bool, Callable[[float], float]]] = {
    True: ("standard deviation", True, lambda n: n),
    "sample": ("sample standard deviation", True, lambda n: n - 1 if n > 1 else n),
    "rms": ("root mean square", False, lambda n: n),
    "norm": ("norm", False, lambda n: 1.0),
}
MAX_ENTRIES = 50_000_000  # of a design that has to be written out in full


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

    loss: str = "half-mean"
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
    ) -> "Translation":
        """Turn a problem with this objective into an `MStep`, to solve, certify or pin.

        Parameters
        ----------
        A, b, lam, regularizer : as for `MStep.least_squares`. b may also have k > 1 columns, one
            a task; β is then p × k, and R by default the group norm of its rows.
        sample_weight : a weight wᵢ ≥ 0 for each row. ‖r‖² becomes Σwᵢrᵢ², n becomes Σwᵢ, and
            means and spreads are weighted too.
        penalty_weight : a weight vⱼ ≥ 0 for each column of A. R(β) becomes R(v·β).

        Returns
        -------
        Translation
            The `MStep`, and the maps between its variables and β.
        """
        A, b = as_rows("A", A, matrices=True), as_floats("b", b)
        if b.ndim == A.ndim == 2 and len(b) == len(A) and b.shape[1] > 1:
            require_data("b", b)
            regularizer = regularizer or GroupNorm(np.arange(A.shape[1]))
        else:
            b = as_response("b", b, len(A))
        require_data("A", A)
        rows = _as_weights("sample_weight", sample_weight, A.shape[:1])
        columns = _as_weights("penalty_weight", penalty_weight, A.shape[1:])
        if rows is not None and not rows.any():
            raise ValueError("sample_weight is 0 for every row")
        if self.nonnegative and columns is not None and not columns.all():
            raise ValueError("with nonnegative=True, every penalty_weight must be above 0")
        norm = choose_regularizer(regularizer, A.shape[1:] + b.shape[1:])
        if self.group_weights and not isinstance(norm, GroupNorm):
            raise ValueError("group_weights goes with the group norm, or with several tasks")
        plain = isinstance(norm, NuclearNorm) and rows is None and columns is None
        if self.keeps_seen and not (plain and _picks_entries(A)):
            raise ValueError("keeps_seen is for completion, with the nuclear norm and no weights")
        problem = Translation(self, A, b, as_number("lam", lam), norm, rows, columns)
        problem.step  # noqa: B018 - so that what is refused is refused here
        return problem


def _picks_entries(A: Array) -> bool:
    """Whether each row of A reads one entry of β, and no two read the same."""
    rows = A.reshape(len(A), -1)
    once = (rows.sum(axis=1) == 1).all() and rows.sum(axis=0).max() == 1
    return bool(once and ((rows == 0) | (rows == 1)).all())


def _as_weights(name: str, value: ArrayLike | None, shape: tuple[int, ...]) -> Array | None:
    if value is None:
        return None
    weights = as_parameter(name, value, shape)
    if weights.min() < 0:
        raise ValueError(f"{name} must not be negative, but holds {weights.min():g}")
    return weights


@dataclass(frozen=True, eq=False, repr=False)
class Translation:
    """A problem in a user's terms, and the `MStep` that it amounts to. See `Objective.translate`.

    A certificate of `step` is a proof about the translated arrays as they are stored. Centring
    and scaling round each entry, and the proof does not cover that rounding. Nor does it cover
    the intercept and the unpenalised coefficients, which `from_step` finds by least squares.
    """

    objective: Objective
    A: Array
    b: Array
    lam: float
    regularizer: Regularizer
    sample_weight: Array | None = None
    penalty_weight: Array | None = None

    def __repr__(self) -> str:
        return f"<Translation: {self.objective} at lam = {self.lam:.6g}, A of shape {self.A.shape}>"

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of β."""
        return self.A.shape[1:] + self.b.shape[1:]

    @property
    def factor(self) -> float:
        """The user's objective, and λ, over those of `step`."""
        return LOSSES[self.objective.loss][1](self._n)

    @cached_property
    def step(self) -> MStep:
        """The same problem, in the variables of `to_step`."""
        Z, Y = self._system
        if self._free.any():
            Z, Y = self._beyond_free(Z), self._beyond_free(Y)
        if (tasks := Y.shape[1]) > 1:
            require_small(Z.size * tasks**2, f"a problem with {tasks} tasks")
            Z, Y = (math.sqrt(tasks) * np.asarray(M) for M in (np.kron(Z, np.eye(tasks)), Y))
        norm = Nonnegative(self.regularizer) if self.objective.nonnegative else self.regularizer
        return MStep(LeastSquares(Z, Y.ravel()), norm, self.lam / self.factor, self.shape)

    def to_step(self, beta: ArrayLike) -> Array:
        """The variables of `step` for a β: scaled as they are penalised, and 0 if they are not.

        An answer that keeps the seen entries stands for one step of soft-impute from it, which is
        the minimiser if the answer is right.
        """
        if self.objective.keeps_seen:
            Z = as_parameter("beta", beta, self.shape)
            shrunk = self.regularizer.prox(Z, self._n * self.lam / self.factor)
            return shrunk / (1 + self._n * self._ridge)
        return (self._scaled(beta) * ~self._free[:, None]).reshape(self.shape)

    def from_step(self, x: ArrayLike) -> Array:
        """The β for the variables `x` of `step`, with the best unpenalised coefficients."""
        (Z, Y), free = self._system, self._free
        x = as_parameter("x", x, self.shape).reshape(len(free), -1) * ~free[:, None]
        if self.objective.keeps_seen:
            x[self._seen, 0] = self.b
        if free.any():
            x[free] = np.transpose([least_squares(Z[:, free], r) for r in (Y - Z @ x).T])
        return (x / self._scales[:, None]).reshape(self.shape)

    def intercept(self, beta: ArrayLike) -> float | Array:
        """The best β₀ for this β, one for each task. It is 0 if the objective has none."""
        fitted = np.tensordot(self.A, as_parameter("beta", beta, self.shape), self.A.ndim - 1)
        best = self._shares @ (self.b - fitted) * self.objective.intercept
        return best if self.b.ndim == 2 else float(best)

    def _slack(self, beta: Array, intercept: Array | None = None) -> float:
        """What the best unpenalised coefficients and β₀ would take off the objective of `step`.

        If the answer keeps the seen entries, its distance from what it stands for is added.
        """
        slack = 0.0
        if self.objective.keeps_seen:
            slack += np.sum((beta - self.from_step(self.to_step(beta))) ** 2) / (2 * self._n)
        if self._free.any():
            Z, Y = self._system
            slack += np.sum((self._free_basis.T @ (Y - Z @ self._scaled(beta))) ** 2) / (2 * len(Z))
        if intercept is not None:
            slack += np.sum((intercept - self.intercept(beta)) ** 2) / 2
        return float(slack)

    def _scaled(self, beta: ArrayLike) -> Array:
        rows = as_parameter("beta", beta, self.shape).reshape(len(self._free), -1)
        return rows * self._scales[:, None]

    @property
    def _n(self) -> float:
        return len(self.A) if self.sample_weight is None else float(self.sample_weight.sum())

    @property
    def _ridge(self) -> float:
        """The weight of ‖β‖²/2 in `step`."""
        return (self.objective.ridge * self.lam + self.objective.fixed_ridge) / self.factor

    @cached_property
    def _seen(self) -> Indices:
        """For completion, where each entry of b lies in the flattened matrix."""
        return self.A.reshape(len(self.A), -1).argmax(axis=1)

    @cached_property
    def _shares(self) -> Array:
        weights = np.ones(len(self.A)) if self.sample_weight is None else self.sample_weight
        return weights / self._n

    def _rows(self, M: Array, centred: bool) -> Array:
        """M with one flat row a sample. Centring leaves a constant column exactly 0."""
        M = M.reshape(len(M), -1)
        if not centred:
            return M
        M = M - M[self._shares.argmax()]
        return M - self._shares @ M

    @cached_property
    def _spreads(self) -> Array:
        if not self.objective.standardize:
            return np.ones(self.A[0].size)
        _, about_mean, divisor = SPREADS[self.objective.standardize]
        squares = self._shares @ self._rows(self.A, about_mean or self.objective.intercept) ** 2
        return np.where(squares > 0, np.sqrt(squares * (self._n / divisor(self._n))), 1.0)

    @cached_property
    def _free(self) -> Mask:
        weights = self._spreads if self.penalty_weight is None else self.penalty_weight
        return weights.ravel() == 0

    @cached_property
    def _scales(self) -> Array:
        scales = self._spreads * self._root_sizes
        if self.penalty_weight is None:
            return scales
        return scales * (self.penalty_weight.ravel() + self._free)

    @property
    def _root_sizes(self) -> Array | float:
        """For each column, the weight that its group has for its size."""
        if not (self.objective.group_weights and isinstance(self.regularizer, GroupNorm)):
            return 1.0
        owners = self.regularizer._owners(self.shape)
        sizes = np.bincount(owners)[owners].reshape(len(self._free), -1)
        if (sizes != sizes[:, :1]).any():
            raise ValueError("group_weights needs groups of one size within each row of beta")
        return np.sqrt(sizes[:, 0])

    @cached_property
    def _system(self) -> tuple[Array, Array]:
        """(Z, Y) such that the smooth part is ‖Y − Zx‖²/(2m) for the scaled β, with m rows."""
        Z, Y = (self._rows(M, self.objective.intercept) for M in (self.A, self.b))
        ridge = self._ridge
        if ridge or self.sample_weight is not None:
            m = len(Z) + Z.shape[1] * bool(ridge)
            Z, Y = (np.sqrt(m * self._shares)[:, None] * M for M in (Z, Y))
            if ridge:
                require_small(m * Z.shape[1], "a ridge term")
                Z = np.vstack([Z, np.diag(math.sqrt(m * ridge) * self._spreads)])
                Y = np.pad(Y, ((0, Z.shape[1]), (0, 0)))
        return Z if (self._scales == 1).all() else Z / self._scales, Y

    @cached_property
    def _free_basis(self) -> Array:
        F = self._system[0][:, self._free]
        lengths = np.linalg.norm(F, axis=0)
        U, singular, _ = np.linalg.svd(F / (lengths + (lengths == 0)), full_matrices=False)
        return U[:, singular > 16 * EPS * singular[0]]

    def _beyond_free(self, M: Array) -> Array:
        """What the unpenalised columns leave of M. Twice, for a column that is nearly theirs."""
        Q = self._free_basis
        rest = M - Q @ (Q.T @ M)
        rest -= Q @ (Q.T @ rest)
        return rest * (np.linalg.norm(rest, axis=0) > 16 * EPS * np.linalg.norm(M, axis=0))


def require_small(entries: int, what: str) -> None:
    """Refuse to write out a design that would not fit in memory."""
    if entries > MAX_ENTRIES:
        raise ValueError(
            f"{what} needs a design of {entries:,} entries here, and the limit is "
            f"{MAX_ENTRIES:,}; use part of the data"
        )
