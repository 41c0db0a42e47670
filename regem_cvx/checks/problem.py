"""A problem with a certified answer, and how far above that answer another one lies."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regem_cvx.certificate import certify
from regem_cvx.errors import ConvergenceError
from regem_cvx.inputs import Array
from regem_cvx.linalg import least_squares
from regem_cvx.mstep import MStep
from regem_cvx.solvers import solve

TIERS = {"loose": 1e-4, "standard": 1e-7, "tight": 1e-11}  # the excess that each allows


def limit_of(tier: str) -> float:
    """The largest excess that passes at this tier."""
    if not isinstance(tier, str) or tier not in TIERS:
        raise ValueError(f"tier must be one of {', '.join(TIERS)}, not {tier!r}")
    return TIERS[tier]


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """One named problem of a check.

    Attributes
    ----------
    name, about : what it is called, and what it tests.
    step : the problem itself; ``step.as_least_squares()`` and ``step.lam`` give A, b and lam.
    extreme : whether correct solvers commonly lose accuracy on it.
    stored : a minimiser found earlier, which saves a call to the oracle. It is certified anew.
    start : where a solver may have started from, if not from zero.
    """

    name: str
    about: str
    step: MStep
    extreme: bool = False
    stored: Array | None = None
    start: Array | None = None

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.about}>"

    @property
    def label(self) -> str:
        """How a message refers to it."""
        return self.name

    @cached_property
    def lam_max(self) -> float:
        """The smallest λ at which the answer is 0."""
        return self.step.lam_max

    @cached_property
    def lipschitz(self) -> float:
        """The largest eigenvalue of the loss's Hessian."""
        A = self.step.loss.as_least_squares()[0]
        return float(np.linalg.norm(A, 2)) ** 2 / len(A)

    @property
    def underdetermined(self) -> bool:
        """Whether it has no penalty and fewer rows than unknowns, so a solver may refuse it."""
        return self.step.lam == 0 and self.step.loss.rows < self.step.size

    @cached_property
    def reference(self) -> Array | None:
        """A minimiser, or None if the oracle cannot find one."""
        if self.stored is not None:
            return self.stored
        if self.underdetermined:
            return least_squares(*self.step.loss.as_least_squares()).reshape(self.step.shape)
        try:
            return solve(self.step, "oracle").beta
        except (ConvergenceError, ValueError):  # too hard, too large, or a norm that CVXPY lacks
            return None

    @cached_property
    def reference_gap(self) -> float:
        """A proven bound on the excess of `reference`."""
        return math.inf if self.reference is None else self._proven(self.reference)

    @cached_property
    def scale(self) -> float:
        """The loss at β = 0. If that is 0, the loss at a β whose gradient is about λ."""
        if self.step.loss.at_zero > 0:
            return self.step.loss.at_zero
        curvature = float(np.mean(self.step.loss.as_least_squares()[0] ** 2))
        return (self.step.lam**2 / (2 * curvature) if curvature else 0.0) or 1.0

    def excess(self, beta: Array, enough: float = 1e-12) -> tuple[float, float]:
        """Bounds, from below and above, on (objective(β) − optimum)/scale.

        Only the lower one can show that β is wrong, and only the upper one that it is right.
        The oracle is not called if the certificate proves `enough`.
        """
        proven = self._proven(beta)
        if proven <= enough or self.reference is None:
            return 0.0, proven
        step, best = self.step, self.reference
        # The trapezoid rule is exact for a quadratic, and subtracts no two nearly equal losses.
        loss = np.vdot(step.gradient(beta) + step.gradient(best), beta - best) / 2
        penalty = step.lam * (step.regularizer.value(beta) - step.regularizer.value(best))
        above = max(float(loss + penalty) / self.scale, 0.0)
        return min(above, proven), min(above + self.reference_gap, proven)

    def _proven(self, beta: Array) -> float:
        return certify(self.step, beta).gap / self.scale
