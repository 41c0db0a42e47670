"""Check the oracle and the prox solver against each other."""

import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.acceptance import accepts, certified_gap
from regem_cvx.certificate import rounding_floor
from regem_cvx.display import Table, Tabular
from regem_cvx.em import Fit, Iterate, Schedule, regularized_em
from regem_cvx.errors import ConvergenceError
from regem_cvx.files import to_json
from regem_cvx.inputs import Array, as_number
from regem_cvx.models import Model
from regem_cvx.mstep import MStep
from regem_cvx.solution import Solution, Solver
from regem_cvx.solvers import SolverLike, as_solver


@dataclass(frozen=True)
class StepComparison:
    """Both solvers at iteration `t`. Distances are Euclidean, relative to the larger β.

    Attributes
    ----------
    step_distance : between their answers to the same M-step.
    run_distance : between the t-th iterates of their independent runs.
    oracle_gap, prox_gap : certified gaps on that same M-step, over the loss at β = 0.
    oracle_suboptimality, prox_suboptimality : the same over the optimum itself.
    oracle_structure, prox_structure : the number of non-zeros, or the rank.
    by_fit : the minimiser may not be unique and the answers differ, so `step_distance` and
        `run_distance` compare fitted values and penalties in place of β.
    """

    t: int
    lam: float
    step_distance: float
    run_distance: float
    oracle_gap: float
    prox_gap: float
    oracle_structure: int
    prox_structure: int
    oracle_seconds: float
    prox_seconds: float
    by_fit: bool
    passed: bool
    oracle_suboptimality: float = math.inf
    prox_suboptimality: float = math.inf


@dataclass(frozen=True, eq=False)
class CrossCheckReport(Tabular):
    """What `cross_check` found. `error` says why a solver gave up; both fits are None then."""

    steps: tuple[StepComparison, ...]
    tol: float
    oracle_fit: Fit | None
    prox_fit: Fit | None
    error: str | None = None

    @property
    def passed(self) -> bool:
        return self.error is None and all(step.passed for step in self.steps)

    def to_json(self) -> str:
        """The report as JSON text."""
        head = {"format": "regem-cross-check", "version": 1, "passed": self.passed}
        steps = [asdict(step) for step in self.steps]
        return to_json(head | {"tol": self.tol, "error": self.error, "steps": steps})

    def _table(self) -> Table:
        title = f"Oracle against prox: {'they agree' if self.passed else 'FAILED'}"
        if self.oracle_fit is None:
            return Table(title, ("error",), [(self.error,)])
        first = self.oracle_fit.solutions[0]
        gaps = "proven gaps" if first.certificate.proven else "estimated gaps"
        structure = first.step.regularizer.structure_name
        header = ("t", "lam", "same step", "whole run", gaps, structure, "seconds", "")
        rows = [
            (
                s.t,
                f"{s.lam:.4g}",
                f"{s.step_distance:.1e}",
                f"{s.run_distance:.1e}",
                "{:.0e}/{:.0e}".format(*_gaps_to_show(s)),
                f"{s.oracle_structure}/{s.prox_structure}",
                f"{s.oracle_seconds:.2f}/{s.prox_seconds:.3f}",
                ("ok" if s.passed else "FAIL") + ("*" if s.by_fit else ""),
            )
            for s in self.steps
        ]
        notes = [
            "Pairs are oracle/prox. Distances are relative to beta, and gaps to the optimum.",
            f"The limits are {self.tol:g} and {100 * self.tol:g}.",
        ]
        if any(step.by_fit for step in self.steps):
            notes.append("* The minimiser may not be unique, so fits and penalties were compared.")
        return Table(title, header, rows, notes)


class _Timed(Solver):
    """A solver that notes how long each solve takes."""

    def __init__(self, solver: SolverLike) -> None:
        self.solver = as_solver(solver)
        self.seconds: list[float] = []

    def start(self) -> Callable[[MStep], Solution]:
        solve = self.solver.start()

        def timed(step: MStep) -> Solution:
            began = time.perf_counter()
            solution = solve(step)
            self.seconds.append(time.perf_counter() - began)
            return solution

        return timed


def cross_check(
    model: Model,
    beta0: ArrayLike,
    schedule: Schedule,
    n_iter: int = 7,
    resample: bool = False,
    *,
    oracle: SolverLike = "oracle",
    prox: SolverLike = "prox",
    tol: float = 1e-7,
    callback: Callable[[Iterate], object] | None = None,
) -> CrossCheckReport:
    """Run EM with each solver independently, and give the prox solver the oracle's M-steps too.

    The first five arguments are those of `regularized_em`. It passes if, at every iteration,
    both distances and both certified relative gaps are at most `tol`, and each gap is also below
    100·tol of its own objective. `oracle` and `prox` can replace either solver, and `callback` is
    called after each iteration of the oracle's run.

    Returns
    -------
    CrossCheckReport
        A comparison for each iteration, and both runs.

    Examples
    --------
    >>> import regem_cvx as rg
    >>> sim = rg.simulate("mlr-sparse", n=60, p=20)
    >>> rg.cross_check(sim.model, sim.beta0, sim.schedule, n_iter=2).passed
    True
    """
    tol = as_number("tol", tol, positive=True)
    slow, fast = _Timed(oracle), _Timed(prox)
    try:
        oracle_fit = regularized_em(
            model, beta0, schedule, n_iter, slow, resample, callback=callback
        )
        prox_fit = regularized_em(model, beta0, schedule, n_iter, fast, resample)
        solve_again = fast.solver.start()
        answers = [solve_again(solution.step) for solution in oracle_fit.solutions]
    except ConvergenceError as error:
        return CrossCheckReport((), tol, None, None, str(error))

    steps = []
    for i, (reference, answer) in enumerate(zip(oracle_fit.solutions, answers, strict=True)):
        others = answer.beta, prox_fit.betas[i + 1]
        distances = [_distance(reference.beta, other) for other in others]
        by_fit = max(distances) > tol and _is_flat_between(reference, others, tol)
        if by_fit:
            distances = [_fit_distance(reference.step, reference.beta, b) for b in others]
        proofs = reference.certificate, answer.certificate
        optimal = all(_is_optimal(found, reference.beta, tol) for found in (reference, answer))
        steps.append(
            StepComparison(
                i + 1,
                reference.step.lam,
                distances[0],
                distances[1],
                proofs[0].relative_gap,
                proofs[1].relative_gap,
                reference.structure,
                answer.structure,
                slow.seconds[i],
                fast.seconds[i],
                by_fit,
                optimal and max(distances) <= tol,
                proofs[0].suboptimality,
                proofs[1].suboptimality,
            )
        )
    return CrossCheckReport(tuple(steps), tol, oracle_fit, prox_fit)


def _gaps_to_show(s: StepComparison) -> tuple[float, float]:
    """Over the optimum; or over the loss at zero where the optimum may be 0."""
    own = s.oracle_suboptimality, s.prox_suboptimality
    return own if math.isfinite(max(own)) else (s.oracle_gap, s.prox_gap)


def _is_optimal(found: Solution, best: Array, tol: float) -> bool:
    """Rounding is allowed for as at the oracle's answer, which the other cannot inflate."""
    return accepts(found.step, best, certified_gap(found.step, found.beta, found.certificate), tol)


def _distance(a: Array, b: Array) -> float:
    return float(np.linalg.norm(a - b) / (max(np.linalg.norm(a), np.linalg.norm(b)) or 1.0))


def _fit_distance(step: MStep, a: Array, b: Array) -> float:
    """How far apart two answers are in what all minimisers share: fitted values and penalty."""
    apart, *sizes = (math.sqrt(abs(x @ step.loss.product(x))) for x in map(np.ravel, (a - b, a, b)))
    penalties = (np.array([step.lam * step.regularizer.value(beta)]) for beta in (a, b))
    return max(apart / (max(sizes) or 1.0), _distance(*penalties))


def _is_flat_between(reference: Solution, others: tuple[Array, ...], tol: float) -> bool:
    """Whether uniqueness is unproved and the loss barely curves towards the other answers."""
    if math.isfinite(reference.certificate.distance):
        return False
    step, beta = reference.step, reference.beta
    bend = [abs(np.vdot(b - beta, step.gradient(b) - step.gradient(beta))) for b in others]
    apart = max(_distance(beta, b) for b in others)
    scale = min(apart**2 * step.loss.at_zero, step.objective(beta))
    return bool(max(bend) <= tol * scale + rounding_floor(step, beta))
