"""An answer to a least-squares problem, seen through its optimality conditions.

β is optimal exactly when a prox-gradient step leaves it where it is. So that step measures a
candidate problem without solving it, needs no exact zeros in β, and does not care whether the
minimiser is unique.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from regem_cvx.checks.findings import Facts, Finding
from regem_cvx.checks.naming import EXACT, SHARP, Slip, Theory
from regem_cvx.checks.solver.problem import SolverMiss
from regem_cvx.checks.solver.textbook import coordinates, descent, nearest_iterate
from regem_cvx.geometry import Blocks, Entries, Geometry, Spectrum
from regem_cvx.inputs import Array
from regem_cvx.objective import Translation
from regem_cvx.regularizers import geometry_of

if TYPE_CHECKING:
    from regem_cvx.checks.solver.certified import Problem

UNDERFLOW = 1e-100  # an entry this small is 0, since its square nearly is


@dataclass(frozen=True, eq=False)
class LeastSquaresMiss(SolverMiss):
    """β, which is not optimal for `problem`, as an answer to `given`.

    At first `given` is the problem as it was posed. Each change of a slip, f(miss, amount), alters
    it to what the solver may really have solved. Or the change gives the `offsets` itself.
    """

    problem: "Problem"
    given: Translation
    beta: Array
    intercept: Array | None = None

    @property
    def telling(self) -> bool:  # type: ignore[override]
        """Many faults give an answer of zero, or the same one non-zero."""
        return bool(np.count_nonzero(np.abs(self.beta) > UNDERFLOW) > 1)

    def slips(self) -> Sequence[Slip]:
        slips = self.problem.slips(self) if self.problem.slips else ()
        return [slip for slip in slips if not (slip.alone and self.problem.orthogonal)]

    def together(self, theory: Theory, added: Sequence[Slip]) -> bool:
        """Any plain conventions, and a slip in each stage. One that predicts β stands alone."""
        if any("answer" in slip.changes for slip in theory):
            return False
        stages = [slip.stage for slip in (*theory, *added) if slip.guess or not slip.declares]
        return len(stages) == len(set(stages))

    def offsets(self, theory: Theory) -> Array:
        """No step moves β further than to zero, so a step must be small beside β too."""
        altered = self
        for slip, amount in theory.items():
            for change in slip.changes.values():
                altered = change(altered, amount)
                if isinstance(altered, np.ndarray):
                    return altered.ravel()
        return altered.residual / min(self.violation, altered.size or math.inf)

    def altered(self, **changes: Any) -> "LeastSquaresMiss":
        """The same answer, to a problem with these changes."""
        return replace(self, given=replace(self.given, **changes))

    def declaring(self, **changes: Any) -> "LeastSquaresMiss":
        """The same answer, under an objective with these changes."""
        return self.altered(objective=replace(self.given.objective, **changes))

    def facts(self) -> Facts:
        step = self.problem.step
        factor = self.given.factor
        structure = step.regularizer.structure
        facts: dict[str, float | str] = {
            "objective": factor * self.problem.objective(self.beta, self.intercept),
            "optimum": factor * step.objective(self.problem.variables(self.best)),
            "at beta = 0": factor * step.loss.at_zero,
            step.regularizer.structure_name: f"{structure(self.x)}, and at the optimum "
            f"{structure(self.problem.variables(self.best))}",
        }
        return facts | self._conditions()

    def other_lam(self) -> float | None:
        if len(self.active[0]) < 3 or not self.given.lam:
            return None
        lam = self.factor * self.given.lam
        left = self.altered(lam=lam).violation
        beside = min(self.violation, self.size, 2 * self.altered(lam=lam / 2).violation)
        return lam if left < SHARP * beside else None

    def shown(self) -> Finding | None:
        step = self.problem.step
        if self.problem.large or not self.telling or self.given.objective.keeps_seen:
            return None
        methods = {"proximal gradient descent": descent(step), "FISTA": descent(step, fast=True)}
        if isinstance(self.geometry, Entries) and not self.given.objective.nonnegative:
            methods["coordinate descent"] = coordinates(step)
        x = self.x.ravel()
        error = min(math.dist(x, self.problem.variables(self.best).ravel()), math.hypot(*x))
        for name, iterates in methods.items():
            if math.dist(nearest_iterate(iterates, x, EXACT * error), x) <= SHARP * error:
                return Finding(
                    "not-converged",
                    f"It stopped early: its answer is one of the iterates of {name}, on the way to "
                    "the right one. Raise its iteration limit, or tighten its tolerance.",
                )
        return None

    @property
    def best(self) -> Array:
        """The reference, which exists, since it is what shows the miss."""
        reference = self.problem.reference
        return self.beta if reference is None else reference

    @cached_property
    def x(self) -> Array:
        """β in the variables of the M-step."""
        return self.given.to_step(self.beta)

    @cached_property
    def geometry(self) -> Geometry:
        return geometry_of(self.given.step.regularizer, self.given.shape)

    @cached_property
    def gradient(self) -> Array:
        return self.given.step.loss.evaluate(self.x.ravel())[1].reshape(self.x.shape)

    @cached_property
    def curvature(self) -> Array | float:
        """The Hessian's diagonal, made even over each block of the norm."""
        squares = self.given.step.loss.column_sizes**2
        return self.geometry.evened(np.where(squares > 0, squares, squares.mean() or 1.0))

    @cached_property
    def residual(self) -> Array:
        """The prox-gradient step from β, in the units of b."""
        x = self.x.ravel()
        h = self.curvature
        move = self.geometry.prox(x - self.gradient.ravel() / h, self.given.step.lam / h) - x
        return np.append(np.sqrt(h) * move, math.sqrt(2 * self.given._slack(self.beta)))

    @cached_property
    def violation(self) -> float:
        return float(np.linalg.norm(self.residual))

    @cached_property
    def size(self) -> float:
        """‖β‖, in the units of `residual`."""
        return float(np.linalg.norm(np.sqrt(self.curvature) * self.x.ravel()))

    @cached_property
    def active(self) -> tuple[Array, Array]:
        """The sizes of the parts of β that are not zero, and the pull of the loss on each.

        The parts are its entries, its groups, its singular values, or β as a whole, according to
        the norm. At an optimum every pull equals λ.
        """
        x = self.x
        if isinstance(self.geometry, Blocks):
            sizes = self.geometry.lengths(x.ravel())
            products = -np.bincount(self.geometry.owners, (x * self.gradient).ravel())
        elif isinstance(self.geometry, Spectrum):
            U, sizes, Vt = np.linalg.svd(x, full_matrices=False)
            products = -((U.T @ self.gradient) * Vt).sum(axis=1) * sizes
        else:
            sizes = np.array([self.given.regularizer.value(x)])
            products = np.array([-np.vdot(x, self.gradient)])
        keep = sizes > SHARP * sizes.max()
        return sizes[keep], products[keep] / sizes[keep]

    @property
    def factor(self) -> float:
        """The factor on λ that suits β best. Larger parts weigh more."""
        sizes, pulls = self.active
        if not (sizes.size and self.given.lam):
            return math.nan
        return max(float(sizes @ pulls / sizes.sum()), 0.0) / self.given.step.lam

    def unevenness(self, pull: float) -> Array:
        """How far the pulls on the non-zero parts are from `pull`, as a share of the miss."""
        return (self.active[1] - pull) / np.sqrt(np.mean(self.curvature)) / self.violation

    def _conditions(self) -> dict[str, str]:
        """The optimality conditions, in units of λ."""
        step = self.given.step
        pulls = self.active[1]
        if not step.lam:
            return {"largest gradient": f"{self.given.factor * abs(self.gradient).max():.3g}"}
        conditions = {}
        if pulls.size:
            ends = dict.fromkeys(f"{pull / step.lam:.5g}" for pull in (pulls.min(), pulls.max()))
            span = " to ".join(ends)
            conditions["gradient on the non-zeros"] = f"{span} times lam, and must be 1"
            if pulls.min() < -step.lam / 2:
                conditions["signs"] = "some coefficients are pushed away from 0, not shrunk"
        if isinstance(self.geometry, Blocks):
            zero = ~self.geometry.used(self.x.ravel())
            largest = self.geometry.pulls(self.gradient.ravel())[zero].max(initial=0) / step.lam
            if largest > 1:
                conditions["on the zeros"] = f"up to {largest:.5g} times lam, and must be at most 1"
        return conditions
