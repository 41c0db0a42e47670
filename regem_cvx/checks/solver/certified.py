"""A least-squares problem with a certified answer, and how far above that another one lies."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any, NamedTuple, Self

import numpy as np

from regem_cvx.acceptance import certified_gap
from regem_cvx.certificate import Proof, certify, duality_gap, rounding_floor
from regem_cvx.checks.calls import DIVERGED, Answer
from regem_cvx.checks.naming import Slip
from regem_cvx.checks.solver.optimality import LeastSquaresMiss
from regem_cvx.checks.solver.problem import PRECISE, Form, SolverProblem
from regem_cvx.checks.solver.textbook import descended, lipschitz
from regem_cvx.checks.tiers import TIERS, Height, Tier
from regem_cvx.checks.traits import Traits
from regem_cvx.errors import ConvergenceError
from regem_cvx.inputs import Array, read_only
from regem_cvx.linalg import least_squares
from regem_cvx.mstep import MStep
from regem_cvx.objective import Objective, Translation
from regem_cvx.prox import Prox
from regem_cvx.regularizers import is_nonnegative, unconstrained
from regem_cvx.solvers import SolverLike, solve

PATIENCE = 300
LARGE = 500_000  # entries of a design, were it written out


def is_large(step: MStep) -> bool:
    """Whether only products with its design are affordable, and few answers to it."""
    return step.loss.rows * step.size > LARGE


class _Found(NamedTuple):
    x: Array | None
    gap: float
    proof: Proof | None


@dataclass(frozen=True, eq=False, repr=False)
class Problem(SolverProblem):
    """One named problem of a check. Every β here is in the solver's own terms.

    Attributes
    ----------
    name, about : what it is called, and what it tests.
    step : the problem itself. Under the default objective, ``step.as_least_squares()`` and
        ``step.lam`` give A, b and lam.
    extreme : whether correct solvers commonly lose accuracy on it.
    stored : a minimiser found earlier, which saves solving it again. It is certified anew.
    given : the problem as the solver is given it, of which `step` is the translation.
    edge : whether it is degenerate, so that a solver which fails it can still be right elsewhere.
    patience : if it is extreme, the steps of proximal gradient descent that an imprecise answer
        must do as well as. With None, any answer is excused.
    design : how A is stored when it is handed over.
    proved : whether our own answer to it is certified. An experiment's is not, since that costs
        more than all else, and a miss is shown by our answer being lower.
    slips : those that are worth trying on a miss.
    """

    name: str
    about: str = field()  # required here
    step: MStep
    extreme: bool = False
    stored: Array | None = None
    given: Translation | None = None
    edge: bool = False
    patience: int | None = PATIENCE
    design: str = "C"
    proved: bool = True
    form: Form = field(default=Form())
    traits: Traits = ()
    slips: Callable[[LeastSquaresMiss], Sequence[Slip]] | None = None

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.about}>"

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # not its proof

    def altered(self, **changes: Any) -> Self:
        """The same problem with another `lam` or `objective`."""
        given = replace(self.translation, **changes)
        return replace(self, step=given.step, given=given, stored=None)

    @cached_property
    def translation(self) -> Translation:
        """`given`, or else `step` under the default objective."""
        step = self.step
        return self.given or Translation(
            Objective(), *step.as_least_squares(), step.lam, step.regularizer
        )

    def at(self, lam: float) -> Self:
        return self.altered(lam=lam)

    def like(self, given: Translation) -> Self:
        """Other data, for an experiment."""
        return replace(self, step=given.step, given=given, stored=None, proved=False)

    @property
    def data(self) -> Translation:
        return self.translation

    @property
    def has_intercept(self) -> bool:
        return self.translation.objective.intercept

    @property
    def top_lam(self) -> float:
        return self.lam_max * self.translation.factor

    @property
    def entries(self) -> int:
        """The size of its design, were it written out."""
        return self.step.loss.rows * self.step.size

    @property
    def large(self) -> bool:
        return is_large(self.step)

    @property
    def kinds(self) -> set[str]:
        if self.extreme:
            return super().kinds
        size = "large" if self.name.startswith("big-") else "small"
        return super().kinds | {size}

    @property
    def regular(self) -> bool:
        return super().regular and self.step.lam < self.lam_max

    @cached_property
    def lam_max(self) -> float:
        """The smallest λ at which the answer to `step` is 0."""
        return self.step.lam_max

    @cached_property
    def lipschitz(self) -> float:
        """The largest eigenvalue of the loss's Hessian."""
        return lipschitz(self.step)

    @property
    def orthogonal(self) -> bool:
        return math.isclose(self.lipschitz, self.step.loss.column_sizes.min() ** 2)

    @property
    def underdetermined(self) -> bool:
        """Whether it has no penalty and fewer rows than unknowns, so a solver may refuse it."""
        return self.step.lam == 0 and self.step.loss.rows < self.step.size

    @property
    def minimiser(self) -> Array | None:
        """A minimiser of `step`, or None if neither of our solvers can find one."""
        return self._best.x

    @cached_property
    def reference(self) -> Array | None:
        """`minimiser` as a β."""
        x = self.minimiser
        return x if x is None or self.given is None else self.given.from_step(x)

    @property
    def reference_gap(self) -> float:
        """A proven bound on the excess of `minimiser`."""
        return self._best.gap / self.scale

    @cached_property
    def scale(self) -> float:
        """The loss at β = 0. If that is 0, the loss at a β whose gradient is about λ."""
        if self.step.loss.at_zero > 0:
            return self.step.loss.at_zero
        curvature = float(np.mean(self.step.loss.column_sizes**2))
        return (self.step.lam**2 / (2 * curvature) if curvature else 0.0) or 1.0

    def variables(self, beta: Array) -> Array:
        """β in the variables of `step`."""
        return beta if self.given is None else self.given.to_step(beta)

    def height(self, beta: Array, intercept: Array | None = None, enough: Tier = PRECISE) -> Height:
        """How far above the optimum β is. No solver runs if the certificate proves `enough`."""
        x, extra = self._feasible(beta, intercept)
        height = self.step_height(x, enough)
        return replace(height, lower=height.lower + extra, upper=height.upper + extra)

    def objective(self, beta: Array, intercept: Array | None = None) -> float:
        """That of `step`, which ranks answers as `height` does and needs no solver."""
        x, extra = self._feasible(beta, intercept)
        return self.step.objective(x) + extra

    def miss(self, answer: Answer) -> LeastSquaresMiss:
        assert answer.beta is not None
        return LeastSquaresMiss(self, self.translation, answer.beta, answer.intercept)

    def could_be_intercept(self, value: Array, beta: Array) -> bool:
        """It is if it is the mean of the residuals, or of b."""
        if not np.abs(beta).max() < DIVERGED:
            return False
        centred = replace(self.translation, objective=Objective(intercept=True))
        return any(np.allclose(value, centred.intercept(c), 1e-6, 0) for c in (beta, 0 * beta))

    def excuses(self, answer: Answer, height: Height, limits: Tier) -> bool:
        """A solver that warns of its miss need only do as well as its start."""
        if self.patience is None or height.measures(height.lower)[1] <= limits.suboptimality:
            return True
        steps = 0 if answer.warning else self.patience
        textbook = self.step_height(descended(self.step, steps))
        allowed = 1.1 * textbook.lower + TIERS["loose"].excess * self.scale
        return textbook.misses(limits) and height.lower <= allowed

    def _feasible(self, beta: Array, intercept: Array | None) -> tuple[Array, float]:
        """β in the variables of `step`, and the height of what those leave out."""
        x, step = self.variables(beta), self.step
        extra = 0.0 if self.given is None else self.given._slack(beta, intercept)
        if is_nonnegative(step.regularizer):
            # A negative part costs what it contributes, so that one of rounding size can pass.
            x, below = np.maximum(x, 0), np.maximum(-x, 0)
            extra += float(step.loss.product(below.ravel()) @ below.ravel()) / 2
            extra += step.lam * unconstrained(step.regularizer).value(below)
        return x, extra

    def step_height(self, x: Array, enough: Tier = PRECISE) -> Height:
        """The same for the variables of `step`."""
        # A solver's problem is answered many times, and one proof serves for all the answers.
        # On large data our own answer can cost minutes, so a promising x is certified by itself.
        shared = self.given is not None
        if self.large:
            shared = "_best" in vars(self) or not self._is_promising(x)
        step, proven = self.step, self._gap(x, self._best.proof if shared else None)
        alone = Height(0.0, proven, self.scale, self._level(x))
        if alone.meets(enough) or (best := self.minimiser) is None:
            return alone
        # The trapezoid rule is exact for a quadratic, and subtracts no two nearly equal losses.
        loss = np.vdot(step.gradient(x) + step.gradient(best), x - best) / 2
        penalty = step.lam * (step.regularizer.value(x) - step.regularizer.value(best))
        above = max(float(loss + penalty), 0.0)
        bounds = min(above, proven), min(above + self._best.gap, proven)
        floor = rounding_floor(step, best)  # at x, a huge answer would raise its own allowance
        return Height(*bounds, self.scale, min(alone.optimum, self._level(best)), floor)

    def _is_promising(self, x: Array) -> bool:
        """Whether the plain duality gap, which is cheap and loose, is small."""
        gap = duality_gap(self.step, x.ravel(), *self.step.loss.evaluate(x.ravel()))
        return gap.size <= TIERS["loose"].suboptimality * gap.objective

    def _gap(self, x: Array, proof: Proof | None) -> float:
        if not self.proved:
            return math.inf
        certificate = certify(self.step, x) if proof is None else proof.certificate(x)
        if self.large and self.step.lam:  # which never needs the estimate, a dense computation
            return min(certificate.gap, self.step.objective(x))
        gap = certified_gap(self.step, x, certificate)
        return min(gap.size, gap.objective)  # since no objective is negative

    def _level(self, x: Array) -> float:
        """The objective. If b = 0 the optimum is 0 and says nothing of size, so `scale`."""
        return self.step.objective(x) if self.step.loss.at_zero else self.scale

    @cached_property
    def _best(self) -> _Found:
        """The minimiser with the smallest proven gap."""
        best = _Found(None, math.inf, None)
        for found in self._minimisers():
            if not self.proved:
                return _Found(read_only(found), 0.0, None)
            proof = Proof.near(self.step, found)
            polished = proof.minimisers() if proof and self.stored is None else ()
            for x in chain(islice(polished, 1), [found]):
                if (gap := self._gap(x, proof)) < best.gap or best.x is None:
                    best = _Found(read_only(x), gap, proof)
                floor = rounding_floor(self.step, x)
                if Height(0.0, gap, self.scale, self._level(x), floor).meets(PRECISE):
                    return best
        return best

    def _minimisers(self) -> Iterator[Array]:
        step, structured = self.step, self.large and not self.step.loss.dense
        if self.stored is not None:
            yield self.variables(self.stored)
        elif self.underdetermined and not (is_nonnegative(step.regularizer) or structured):
            yield least_squares(*step.loss.as_least_squares()).reshape(step.shape)
        else:
            # The proof vouches for the answer, whoever found it, so the quickest goes first.
            solvers: list[SolverLike] = [Prox(tol=1e-13), "oracle", Prox()]
            for solver in solvers:
                with suppress(ConvergenceError, ValueError):  # too hard, or a norm that it lacks
                    yield solve(step, solver).beta
