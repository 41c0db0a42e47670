"""Race the starts, settle the structure of the best, and run EM to convergence.

Everything is built from one move: select a support or a rank, and refit on it by unpenalised EM,
so that the next E-step sees neither shrunken β nor inflated σ. The criterion judges each refit.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import repeat

from regem_cvx.em import Schedule, iterate
from regem_cvx.estimators.criterion import criterion
from regem_cvx.estimators.models.base import Model, State
from regem_cvx.inputs import Array
from regem_cvx.linalg import Factor, least_squares
from regem_cvx.losses import SquaredDistance
from regem_cvx.models import LatentModel, Surrogate
from regem_cvx.mstep import MStep
from regem_cvx.prox import Prox
from regem_cvx.solution import Solution, Solver
from regem_cvx.solvers import SolverLike

Progress = Callable[[str, int, int], object]

ROUGH = 1e-4  # a rough run ends once a step gains less than this for each row,
ROUGH_ITER = 10  # or after so many steps
ROUNDS = 20  # of a race
CLIMB = 0.7  # λ while a start improves, over the noise level: low enough to admit weak features
SMALLEST_LAM = 1e-6


@dataclass(frozen=True, eq=False)
class Run:
    """Where a run of EM ended."""

    state: State
    criterion: float = math.inf
    solutions: tuple[Solution, ...] = ()
    n_iter: int = 0
    converged: bool = False
    lam: float = 0.0
    selection: tuple[Solution, ...] = ()  # the penalised M-steps that a refit follows
    shrunk: bool = False  # whether its own M-steps were penalised

    def beats(self, other: "Run | None") -> bool:
        return other is None or self.criterion < other.criterion - 0.01


@dataclass(frozen=True)
class Steps(LatentModel):
    """Any E-step, in the form that the EM loop takes."""

    function: Callable[[State, float], Surrogate]

    def e_step(self, state: State, lam: float) -> Surrogate:
        return self.function(state, lam)


class _Unchecked(Solver):
    """Prox spends most of an unpenalised step on measuring its answer. A rough run needs none."""

    def start(self) -> Callable[[MStep], Solution]:
        return lambda step: Solution(step, self._minimiser(step), "unchecked", math.nan)

    def _minimiser(self, step: MStep) -> Array:
        if isinstance(step.loss, SquaredDistance):
            return step.loss.m
        A, b = step.loss.as_least_squares()
        factor = Factor.of_gram(A.T @ A, max_condition=1e8)
        return factor.solve(b @ A) if factor else least_squares(A, b)


@dataclass(frozen=True)
class Search:
    """The search for the best fit of one model at a given λ. Its subclasses take None for λ."""

    model: Model
    lam: float | None
    refit: bool
    solver: SolverLike
    max_iter: int
    tol: float
    progress: Progress

    def race(self, starts: list[State]) -> dict[int, State]:
        """Where each start ends, best first. After each round the worse half stop."""
        if len(starts) == 1 and self.plain:
            return {0: starts[0]}
        climbs, racing = [self._climb(start) for start in starts], list(range(len(starts)))
        best: dict[int, Run] = {}
        for done in range(ROUNDS):
            self.progress("start", done, ROUNDS)
            moved = {i: run for i in racing if (run := next(climbs[i], None))}
            best |= moved
            if not (racing := _ranked(moved)[: max(len(racing) // 2, 2)]):
                break
        return {i: best[i].state for i in _ranked(best)} or {0: starts[0]}

    def settle(self, state: State) -> Run | None:
        """Choose a structure, and once more if that changes the E-step."""
        if self.plain:
            return Run(state, lam=self.lam or 0)
        self.progress("select", 0, 1)
        run = self.choose(state)
        changed = run and ((run.state.coef != 0) != (state.coef != 0)).any()
        again = self.choose(run.state) if run and changed else None
        return again if again and again.beats(run) else run

    def conclude(self, chosen: Run, rough: bool = False) -> Run | None:
        """The last run, to the user's tolerance. A `rough` one is enough to compare candidates."""
        last, refit = replace(self, model=self.model.final()), self.refit and not self.plain
        state = replace(chosen.state, sigma=last.model.sigma(chosen.state.sigma**2))
        limits = (3 * ROUGH_ITER, None) if rough else (self.max_iter, self.tol)
        run = last.run(state, 0 if refit else chosen.lam, refit, *limits)
        return run and replace(run, lam=chosen.lam, selection=chosen.selection if refit else ())

    @property
    def plain(self) -> bool:
        """Whether the fit is just EM at a given λ, with nothing to select."""
        return self.lam == 0 or (self.lam is not None and not self.refit)

    def improve(self, state: State) -> Run | None:
        """A quick selection, while the starts race."""
        if self.lam == 0:
            return self.run(state, 0, refit=False)
        return self.select(state, max(CLIMB * self.model.noise(state), SMALLEST_LAM))

    def choose(self, state: State) -> Run | None:
        """A careful selection, for the winner."""
        return self.select(state, self.lam or 0)

    def select(self, state: State, lam: float) -> Run | None:
        """The refit of what one M-step from `state` selects."""
        (now,) = iterate([self.model], state, Schedule.constant(lam), self.solver)
        run = self.run(now.state)
        return run and replace(run, lam=lam, selection=now.solutions)

    def run(
        self,
        state: State,
        lam: float = 0,
        refit: bool = True,
        max_iter: int = ROUGH_ITER,
        tol: float | None = None,
    ) -> Run | None:
        """EM at one λ, by default a rough refit. None if a component collapses."""
        model, score = self.model, math.inf
        if refit and model.collapsed(state, shrunk=False):
            return None
        leap = model.accelerator(lam)  # before the E-step, so each iterate is an M-step's answer
        steps = repeat(Steps(lambda state, lam: model.e_step(leap(state), lam, refit)), max_iter)
        quick = tol is None and lam == 0 and isinstance(self.solver, Prox)
        solver = _Unchecked() if quick else self.solver
        for now in iterate(steps, state, Schedule.constant(lam), solver):
            if model.collapsed(now.state, shrunk=lam > 0):
                return None
            before, score = score, -2 * model.log_likelihood(now.state)
            if tol is None:
                converged = abs(before - score) < ROUGH * model.n_samples
            else:
                self.progress("fit", now.t, max_iter)
                converged = now.state.distance(state) <= tol
            state = now.state
            if converged:
                break
        score = score if self.lam == 0 else criterion(model, state)
        return Run(state, score, now.solutions, now.t, converged, lam, shrunk=lam > 0)

    def _climb(self, start: State) -> Iterator[Run]:
        """The best run from `start` after each round, until two in a row have gained little."""
        best = self.run(start, refit=self.lam != 0)
        state, misses = best.state if best else start, 0
        if best:
            yield best
        while misses < 2 and (run := self.improve(state)):
            gain = best.criterion - run.criterion if best else math.inf
            misses = 0 if gain > ROUGH * ROUGH_ITER * self.model.n_samples else misses + 1
            best, state = run if gain > 0 or not best else best, run.state
            yield best


def _ranked(runs: dict[int, Run]) -> list[int]:
    """Best first, and the earliest of equals."""
    return sorted(runs, key=lambda i: (round(runs[i].criterion, 2), i))
