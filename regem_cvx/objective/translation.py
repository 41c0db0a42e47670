"""A problem in a user's terms, as an `MStep`.

A loss scale is a factor on λ, an intercept is centring, standardising and the weights of penalties
and groups scale columns, sample weights scale rows, and a column that is not penalised is projected
out. So the solvers and the certificate need know none of them.

Each of those steps rounds. Columns that are dependent in the user's data, such as all the dummies
of a factor beside an intercept, must still count as dependent afterwards. So no sum over the rows
may have an error that grows with them, and each column keeps a record of its `magnitudes`.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.designs import Dense, Design, Span, Sparse, fit, is_sparse, without_noise
from regem_cvx.geometry import Groups
from regem_cvx.inputs import Array, Indices, Mask, as_parameter
from regem_cvx.losses import LeastSquares, Loss, Ridged, Tasks
from regem_cvx.mstep import MStep
from regem_cvx.objective.terms import LOSSES, SPREADS
from regem_cvx.regularizers import Nonnegative, Regularizer, geometry_of

if TYPE_CHECKING:
    from regem_cvx.objective.objective import Objective


class _Scaled(NamedTuple):
    """The loss is ‖Y − Zx‖²/(2m) for the scaled β, one column a task.

    The columns that are not penalised are 0 in Z. F holds them, and `span` is theirs. If there is a
    ridge term, theirs is in rows of their own, which makes m rows in all. Stored pickles name this
    class, and give it four fields.
    """

    Z: Design
    Y: Design
    F: Design
    span: Span | None

    def residual(self, x: Array, free: Mask) -> Array:
        return self.Y.written_out() - self.Z.dot(x) - self.F.dot(x[free])


@dataclass(frozen=True, eq=False, repr=False)
class Translation:
    """A problem in a user's terms, and the `MStep` that it amounts to. See `Objective.translate`.

    A certificate of `step` is a proof about the translated arrays as they are stored, and not about
    A and b. Centring, scaling and projecting move each column by a few rounding errors of its
    original size, and the proof does not cover that. Nor does it cover the intercept and the
    unpenalised coefficients, which `intercept` and `from_step` find by least squares.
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
        Z, Y, _, span = self._regression
        if not self._penalised.all():
            self._require_separable()
        if span is not None:
            Z = span.removed_from(Z)
            Y = span.removed_from(Y)
        B = Y.written_out()
        tasks = B.shape[1]
        loss: Loss = Tasks(Z, B) if tasks > 1 else LeastSquares(Z, B.ravel())
        if self._ridge:
            loss = Ridged(loss, self._ridges.repeat(tasks))
        norm = Nonnegative(self.regularizer) if self.objective.nonnegative else self.regularizer
        same = self._penalised.all() and (self._scales == 1).all()
        translated = self.objective.intercept or self.objective.keeps_seen or not same
        return MStep(loss, norm, self.lam / self.factor, self.shape, translated=translated)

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
        problem, free = self._regression, self._free
        x = as_parameter("x", x, self.shape).reshape(len(free), -1) * self._penalised[:, None]
        if self.objective.keeps_seen:
            x[self._seen, 0] = self.b
        if free.any():
            x[free] = fit(problem.F, problem.residual(x, free))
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
        if (span := self._regression.span) is not None:
            residual = self._regression.residual(self._scaled(beta), self._free)
            slack += np.sum(span.part(residual) ** 2) / (2 * len(residual))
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
        centre = about_mean or self.objective.intercept
        sizes = self._reduced(self._design, centre, np.sqrt(self._shares)).norms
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
    def _regression(self) -> _Scaled:
        n = len(self.b)
        free = self._free.nonzero()[0]
        m = n + len(free) if self._ridge else n
        rows = None if m == n and self.sample_weight is None else np.sqrt(m * self._shares)
        Y = self._reduced(Dense(self.b.reshape(n, -1)), self.objective.intercept, rows)
        Z = self._reduced(self._design, self.objective.intercept, rows)
        F = Z.columns(free).over(self._scales[free])
        Z = Z.over(np.where(self._penalised, self._scales, np.inf))
        if m > n:
            from scipy.sparse import csc_array, diags_array

            F = F.stacked(diags_array(np.sqrt(m * self._ridges[free])))
            Z = Z.stacked(csc_array((m - n, Z.shape[1])))
            Y = Y.stacked(csc_array((m - n, Y.shape[1])))
        return _Scaled(Z, Y, F, Span(F) if len(free) else None)

    def _reduced(self, design: Design, centre: bool, rows: Array | None) -> Design:
        """Centred if asked, and with each row times `rows`."""
        if not centre:
            return design.scaled(rows)
        magnitudes = design.scaled(rows).norms
        return without_noise(design.centred(self._shares).scaled(rows).with_magnitudes(magnitudes))
