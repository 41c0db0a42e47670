"""Solve each M-step from the answer to the one before, and return only what is good enough."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from regem_cvx.acceptance import LAST_RESORT, accepts, certified_gap, refusal
from regem_cvx.certificate import Gap, certify, duality_gap
from regem_cvx.display import non_defaults
from regem_cvx.inputs import Array, as_count, as_number
from regem_cvx.mstep import MStep
from regem_cvx.prox.newton import newton
from regem_cvx.prox.table import Method, Minimise, method_for
from regem_cvx.solution import Solution, Solver, require_defined
from regem_cvx.threads import serial_scipy


@dataclass(frozen=True)
class Prox(Solver):
    """Solves M-steps in numpy, for any norm that has a prox.

    Parameters
    ----------
    tol : the gap to reach, over the loss at β = 0. 1e-13 is the tightest that rounding reliably
        allows. The gap must also be below 100·tol of the objective itself, or else 1e-6 of it.
    max_iter : the cap on the iterations of each algorithm, for one M-step.

    Examples
    --------
    >>> import regem_cvx as rg
    >>> rg.solve(rg.MStep.nearest([3, 0.5], lam=1), rg.Prox(tol=1e-13)).beta
    array([2., 0.])

    On a path, start once and change only λ. Steps that share their data are solved fastest.

    >>> from dataclasses import replace
    >>> step = rg.MStep.least_squares([[1, 0], [0, 2]], [4, 2], lam=0)
    >>> solve = rg.Prox().start()
    >>> [solve(replace(step, lam=lam)).beta.round(6) for lam in (1, 0.5)]
    [array([2. , 0.5]), array([3.  , 0.75])]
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
        self.settings, self.x = settings, np.zeros(0)
        self.started: dict[Method, Minimise] = {}

    def __call__(self, step: MStep) -> Solution:
        require_defined(step)
        if len(self.x) != step.size or step.loss.at_zero == 0:
            self.x = np.zeros(step.size)
        method, tol = method_for(step), self.settings.tol
        if method not in self.started:
            self.started[method] = method()
        with serial_scipy(), np.errstate(all="ignore"):
            x, gap = self.started[method](step, self.x, tol, self.settings.max_iter)
            if not gap.strict <= tol:
                x, gap = self._carefully(step, x)
        self.x = x
        return Solution(step, x, "prox", gap.relative)

    def _carefully(self, step: MStep, x: Array) -> tuple[Array, Gap]:
        """On raw data, rounding blinds the plain duality gap. The certificate judges instead."""
        misses = []
        for answer in self._candidates(step, x):
            beta = answer.reshape(step.shape)
            gap = certified_gap(step, beta, certify(step, beta))
            if accepts(step, beta, gap, self.settings.tol):
                return answer, gap
            misses.append((gap, beta))
        gap, beta = min(misses, key=lambda miss: miss[0].size)
        if accepts(step, beta, gap, self.settings.tol, LAST_RESORT):
            return beta.ravel(), gap
        raise refusal("the prox solver", step, beta, gap, non_defaults(self.settings))

    def _candidates(self, step: MStep, x: Array) -> Iterator[Array]:
        """x, and then what Newton's method makes of it; or of 0, since a bad start can stall it."""
        zero = np.zeros(step.size)
        objective = step.objective(x.reshape(step.shape)) if np.isfinite(x).all() else np.inf
        if objective < step.loss.at_zero:
            if objective > self.settings.tol**2 * step.loss.at_zero:
                yield x
            yield from self._rests(step, x)
        yield zero
        yield from self._rests(step, zero)

    def _rests(self, step: MStep, x: Array) -> Iterator[Array]:
        """Each point at which Newton's method has come to rest after some progress."""
        gained = 0.0
        for x, gain in newton(step, x, self.settings.max_iter):  # noqa: B020
            gap, gained = duality_gap(step, x, *step.loss.evaluate(x)), gained + gain
            negligible = self.settings.tol * gap.objective / 100
            if gap.strict <= self.settings.tol or gain < negligible < gained:
                yield x
                gained = 0.0
        yield x
