"""A problem in a user's terms, as an `MStep`.

A loss scale is a factor on λ, an intercept is centring, standardising and the weights of penalties
and groups scale columns, sample weights scale rows, and a column that is not penalised is projected
out. So the solvers and the certificate need know none of them.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.designs import Dense, Design, Sparse, is_sparse
from regem_cvx.geometry import Groups
from regem_cvx.inputs import EPS, Array, Indices, Mask, as_parameter
from regem_cvx.linalg import least_squares
from regem_cvx.losses import LeastSquares, Loss, Ridged, Tasks
from regem_cvx.mstep import MStep
from regem_cvx.objective.terms import LOSSES, SPREADS
from regem_cvx.regularizers import Nonnegative, Regularizer, geometry_of

if TYPE_CHECKING:
    from regem_cvx.objective.objective import Objective


class _Scaled(NamedTuple):
    """The loss is ‖Y − Zx‖²/(2m) for the scaled β, one column a task.

    The columns that are not penalised are 0 in Z. F holds them, and Q a basis for them. If there is
    a ridge term, theirs is in rows of their own. F, Q and Y have those, and so m rows.
    """

    Z: Design
    Y: Array
    F: Array
    Q: Array

    def residual(self, x: Array, free: Mask) -> Array:
        residual = self.Y - self.F @ x[free]
        residual[: self.Z.shape[0]] -= self.Z.dot(x)
        return residual


@dataclass(frozen=True, eq=False, repr=False)
class Translation:
    """A problem in a user's terms, and the `MStep` that it amounts to. See `Objective.translate`.

    A certificate of `step` is a proof about the translated arrays as they are stored. Centring
    and scaling round each entry, and the proof does not cover that rounding. Nor does it cover
    the intercept and the unpenalised coefficients, which `from_step` finds by least squares.
    """

    objective: "Objective"
    A: Any  # an array, or a scipy.sparse.csc_array
    b: Array
    lam: float
    regularizer: Regularizer
    sample_weight: Array | None = None
    penalty_weight: Array | None = None
    grid: tuple[int, ...] | None = None  # the shape of the matrix that each row of a sparse A is

    def __repr__(self) -> str:
        return f"<Translation: {self.objective} at lam = {self.lam:.6g}, A of shape {self.A.shape}>"

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of β."""
        return (self.grid or self.A.shape[1:]) + self.b.shape[1:]

    @property
    def factor(self) -> float:
        """The user's objective, and λ, over those of `step`."""
        return LOSSES[self.objective.loss][1](self._n)

    @cached_property
    def step(self) -> MStep:
        """The same problem, in the variables of `to_step`."""
        Z, Y, _, Q = self._problem
        if not self._penalised.all():
            self._require_separable()
        if self._free.any():
            Z, Y = Z.beyond(Q), Dense(Y).beyond(Q).A
        tasks, A = Y.shape[1], Z.A if isinstance(Z, Dense) else Z
        loss: Loss = Tasks(Z, Y) if tasks > 1 else LeastSquares(A, Y.ravel())
        if self._ridge:
            loss = Ridged(loss, self._ridges.repeat(tasks))
        norm = Nonnegative(self.regularizer) if self.objective.nonnegative else self.regularizer
        return MStep(loss, norm, self.lam / self.factor, self.shape)

    def to_step(self, beta: ArrayLike) -> Array:
        """The variables of `step` for a β: scaled as they are penalised.

        A coefficient whose `penalty_weight` is 0 or infinite is no variable, and gives 0.
        An answer that keeps the seen entries stands for one step of soft-impute from it, which is
        the minimiser if the answer is right.
        """
        if self.objective.keeps_seen:
            Z = as_parameter("beta", beta, self.shape)
            shrunk = self.regularizer.prox(Z, self._n * self.lam / self.factor)
            return shrunk / (1 + self._n * self._ridge)
        return (self._scaled(beta) * self._penalised[:, None]).reshape(self.shape)

    def from_step(self, x: ArrayLike) -> Array:
        """The β for the variables `x` of `step`, with the best unpenalised coefficients."""
        problem, free = self._problem, self._free
        x = as_parameter("x", x, self.shape).reshape(len(free), -1) * self._penalised[:, None]
        if self.objective.keeps_seen:
            x[self._seen, 0] = self.b
        if free.any():
            residuals = problem.residual(x, free).T
            x[free] = np.transpose([least_squares(problem.F, r) for r in residuals])
        return (x / self._scales[:, None]).reshape(self.shape)

    def intercept(self, beta: ArrayLike) -> float | Array:
        """The best β₀ for this β, one for each task. It is 0 if the objective has none."""
        beta = as_parameter("beta", beta, self.shape).reshape(-1, *self.b.shape[1:])
        best = self._shares @ (self.b - self._design.dot(beta)) * self.objective.intercept
        return best if self.b.ndim == 2 else float(best)

    def _slack(self, beta: Array, intercept: Array | None = None) -> float:
        """What the best unpenalised coefficients and β₀ would take off the objective of `step`.

        If the answer keeps the seen entries, its distance from what it stands for is added. A
        coefficient that must be 0 costs what it contributes, so that one of rounding size can pass.
        """
        slack = 0.0
        if self.objective.keeps_seen:
            slack += np.sum((beta - self.from_step(self.to_step(beta))) ** 2) / (2 * self._n)
        if self._free.any():
            residual = self._problem.residual(self._scaled(beta), self._free)
            slack += np.sum((self._problem.Q.T @ residual) ** 2) / (2 * len(residual))
        if self._held.any():
            held = self._held.nonzero()[0]
            sizes = self._design.columns(held).scaled(np.sqrt(self._shares)).norms
            x = abs(self._scaled(beta)[held])
            slack += np.sum((sizes / self._scales[held] @ x) ** 2) / 2 + self.step.lam * x.sum()
        if intercept is not None:
            slack += np.sum((intercept - self.intercept(beta)) ** 2) / 2
        return float(slack)

    def _scaled(self, beta: ArrayLike) -> Array:
        rows = as_parameter("beta", beta, self.shape).reshape(len(self._free), -1)
        return rows * self._scales[:, None]

    def _require_separable(self) -> None:
        """`step` cannot hold the entries that it leaves out at 0, so the norm must want them there.

        It does if its prox keeps them at 0, which a point in general position shows.
        """
        probe = np.random.default_rng(0).standard_normal(self.shape)
        probe.reshape(len(self._free), -1)[~self._penalised] = 0
        for share in (0.01, 0.5) if probe.any() else ():
            moved = self.regularizer.prox(probe.copy(), share * self.regularizer.dual(probe))
            if np.abs(moved[probe == 0]).max() > 1e-9:
                raise ValueError(
                    f"under {type(self.regularizer).__name__}, the entries with a penalty_weight "
                    "of 0 or inf cannot be freed from the rest; give them a finite, positive weight"
                )

    @cached_property
    def _design(self) -> Design:
        return Sparse(self.A) if is_sparse(self.A) else Dense(self.A.reshape(len(self.b), -1))

    @property
    def _n(self) -> float:
        return len(self.b) if self.sample_weight is None else float(self.sample_weight.sum())

    @property
    def _ridge(self) -> float:
        """The weight of ‖β‖²/2 in `step`."""
        return (self.objective.ridge * self.lam + self.objective.fixed_ridge) / self.factor

    @property
    def _ridges(self) -> Array:
        """The same for each scaled coefficient."""
        return self._ridge * (self._spreads / self._scales) ** 2

    @cached_property
    def _seen(self) -> Indices:
        """For completion, where each entry of b lies in the flattened matrix."""
        return self._design.dot(np.arange(len(self._free), dtype=float)).astype(np.intp)

    @cached_property
    def _shares(self) -> Array:
        weights = np.ones(len(self.b)) if self.sample_weight is None else self.sample_weight
        return weights / self._n

    @cached_property
    def _spreads(self) -> Array:
        if not self.objective.standardize:
            return np.ones(self._design.shape[1])
        _, about_mean, divisor = SPREADS[self.objective.standardize]
        A = self._design
        A = A.centred(self._shares) if about_mean or self.objective.intercept else A
        sizes = A.scaled(np.sqrt(self._shares)).norms
        return np.where(sizes > 0, sizes * math.sqrt(self._n / divisor(self._n)), 1.0)

    @cached_property
    def _free(self) -> Mask:
        weights = self._spreads if self.penalty_weight is None else self.penalty_weight
        return weights.ravel() == 0

    @cached_property
    def _held(self) -> Mask:
        """The columns whose coefficients must be 0."""
        weights = self._spreads if self.penalty_weight is None else self.penalty_weight
        return weights.ravel() == math.inf

    @property
    def _penalised(self) -> Mask:
        return ~(self._free | self._held)

    @cached_property
    def _scales(self) -> Array:
        scales = self._spreads * self._root_sizes
        if self.penalty_weight is None:
            return scales
        return scales * np.where(self._penalised, self.penalty_weight.ravel(), 1)

    @property
    def _root_sizes(self) -> Array | float:
        """For each column, the weight that its group has for its size."""
        groups = geometry_of(self.regularizer, self.shape)
        if not (self.objective.group_weights and isinstance(groups, Groups)):
            return 1.0
        sizes = np.bincount(groups.owners)[groups.owners].reshape(len(self._free), -1)
        if (sizes != sizes[:, :1]).any():
            raise ValueError("group_weights needs groups of one size within each row of beta")
        return np.sqrt(sizes[:, 0])

    @cached_property
    def _problem(self) -> _Scaled:
        n, free, shares = len(self.b), self._free.nonzero()[0], self._shares
        Z, B = self._design, Dense(self.b.reshape(n, -1))
        if self.objective.intercept:
            Z, B = Z.centred(shares), B.centred(shares)
        m = n + len(free) * bool(self._ridge)
        rows = None if m == n and self.sample_weight is None else np.sqrt(m * shares)
        Z = Z.scaled(rows, None if (self._scales == 1).all() else self._scales)
        Y, F = np.pad(B.scaled(rows).A, ((0, m - n), (0, 0))), Z.columns(free).written_out()
        if not self._penalised.all():
            Z = Z.scaled(columns=np.where(self._penalised, 1, np.inf))
        if m > n:
            F = np.vstack([F, np.diag(np.sqrt(m * self._ridges[free]))])
        lengths = np.linalg.norm(F, axis=0)
        U, singular, _ = np.linalg.svd(F / (lengths + (lengths == 0)), full_matrices=False)
        return _Scaled(Z, Y, F, U[:, singular > 16 * EPS * singular.max(initial=0)])
