"""Choose an algorithm for each M-step, and warm-start it from the step before."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from regem_cvx.certificate import estimate_gap
from regem_cvx.errors import ConvergenceError
from regem_cvx.inputs import Array, as_count, as_number
from regem_cvx.linalg import least_squares
from regem_cvx.losses import LeastSquares, SquaredDistance
from regem_cvx.mstep import MStep
from regem_cvx.prox.douglas_rachford import DouglasRachford
from regem_cvx.prox.fista import fista
from regem_cvx.prox.working_set import WorkingSet
from regem_cvx.regularizers import L1Norm, NuclearNorm
from regem_cvx.solution import Solution, Solver, needed_gap, require_defined
from regem_cvx.threads import serial_scipy


@dataclass(frozen=True)
class Prox(Solver):
    """Solves M-steps in numpy, for any norm that has a prox.

    Parameters
    ----------
    tol : the relative duality gap to reach. 1e-13 is the tightest that rounding reliably allows.
    max_iter : the cap on the iterations of each algorithm, for one M-step.
    """

    tol: float = 1e-10
    max_iter: int = 50_000

    def __post_init__(self) -> None:
        as_number("tol", self.tol, positive=True, below=1)
        as_count("max_iter", self.max_iter)

    def start(self) -> Callable[[MStep], Solution]:
        return _Run(self)


class _Run:
    """Holds the last answer and the factorisations of one run."""

    def __init__(self, settings: Prox) -> None:
        self.tol, self.max_iter = settings.tol, settings.max_iter
        self.x = np.zeros(0)
        self.working_set, self.splitting = WorkingSet(), DouglasRachford()

    def __call__(self, step: MStep) -> Solution:
        require_defined(step)
        if len(self.x) != step.size or step.loss.at_zero == 0:
            self.x = np.zeros(step.size)
        x, tol = self.x, self.tol
        while True:
            x, gap = self._minimise(step, x, tol)
            if not gap <= tol and np.isfinite(x).all():
                gap = estimate_gap(step, x)
            if not gap <= tol:
                raise ConvergenceError(
                    f"the prox solver reached a relative gap of {gap:.1e}, short of tol={tol:.2g}. "
                    "Try columns on a common scale, a larger lam, or Prox(tol=..., max_iter=...)"
                )
            needed = needed_gap(step, x.reshape(step.shape), self.tol)
            if gap <= needed:
                self.x = x
                return Solution(step, x, "prox", gap)
            tol = needed / 2

    def _minimise(self, step: MStep, x: Array, tol: float) -> tuple[Array, float]:
        """An answer, flat, and its relative duality gap."""
        norm = step.regularizer
        if isinstance(step.loss, SquaredDistance):
            x = norm.prox(step.loss.m.reshape(step.shape).copy(), step.lam).ravel()
            return x, estimate_gap(step, x)
        if step.lam == 0:
            x = least_squares(*step.loss.as_least_squares())
            return x, estimate_gap(step, x)
        algorithm: Callable[[MStep, Array, float, int], tuple[Array, float]] = fista
        if type(norm) is L1Norm and len(step.shape) == 1:
            algorithm = self.working_set.minimise
        elif type(norm) is NuclearNorm and isinstance(step.loss, LeastSquares):
            algorithm = self.splitting.minimise
        with serial_scipy():
            return algorithm(step, x, tol, self.max_iter)
