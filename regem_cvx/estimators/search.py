"""From rough starts to one fit: choose the start, choose λ, and refit.

Everything is built from one move. A penalised M-step selects a support or a rank, and
unpenalised EM refits on it, so the next E-step sees neither shrunken β nor inflated σ. The
refit's criterion, −2·log-likelihood plus a price for its size, judges both starts and λs.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import repeat

import numpy as np

from regem_cvx.em import Iterate, Schedule, iterate
from regem_cvx.errors import ConvergenceError
from regem_cvx.estimators.families.base import Family, Leap, State
from regem_cvx.models import LatentModel, Surrogate
from regem_cvx.solution import Solution
from regem_cvx.solvers import SolverLike

Progress = Callable[[str, int, int], object]
OnCandidate = Callable[[int, str | None], object]

ROUGH_TOL = 1e-3  # comparing candidates needs no more
ROUGH_ITER = 10  # of a refit inside the search
ROUNDS = 20  # of selecting and refitting
CLIMB = 0.7  # λ while a start improves, over the noise level: low enough to admit weak features
KAPPA = 0.92  # from one λ of the path to the next
DEPTH = 0.6  # the path goes on to this λ over the noise level,
PATIENCE = 6  # and until this many structures in a row have been no better
HOPELESS = 100  # in the criterion
STRIDE = 0.1  # a large support grows along the path, and is pruned, by this share at a time
SMALLEST_LAM = 1e-6


@dataclass(frozen=True, eq=False)
class Run:
    """Where a run of EM ended."""

    state: State
    criterion: float
    solutions: tuple[Solution, ...]
    n_iter: int
    converged: bool
    lam: float = 0.0
    selection: tuple[Solution, ...] = ()  # the penalised M-steps that a refit follows
    shrunk: bool = False  # whether its own M-steps were penalised


@dataclass(frozen=True)
class _Refit(LatentModel):
    """EM within the support or rank of its start."""

    family: Family

    def e_step(self, state: State, lam: float) -> Surrogate:
        return self.family.e_step(state, lam, refit=True)


@dataclass(frozen=True)
class _Accelerated(LatentModel):
    """EM whose E-step is taken wherever `leap` lands, so each iterate is an M-step's answer."""

    model: LatentModel
    leap: Leap

    def e_step(self, state: State, lam: float) -> Surrogate:
        return self.model.e_step(self.leap(state), lam)


@dataclass(frozen=True)
class _Path(LatentModel):
    """One E-step, made at λ = 1 and held, so that the loop traces its M-step along λ."""

    Q: Surrogate

    def e_step(self, state: State, lam: float) -> Surrogate:
        return replace(self.Q, steps=[replace(s, lam=lam * s.lam) for s in self.Q.steps])


@dataclass(frozen=True)
class Search:
    """The search for the best fit of one family. `lam` is None to choose it."""

    family: Family
    lam: float | None
    refit: bool
    solver: SolverLike
    max_iter: int
    tol: float
    progress: Progress
    collapses: list[State] = field(default_factory=list)  # where runs were given up

    def best(self, starts: list[State], scout: Family | None = None, lead: float = 0) -> Run | None:
        """The fit from the best start that does not collapse, if there is one.

        The starts are compared on `scout`, the same model on a sample of the rows. The first has
        a head start of `lead` in the criterion.
        """
        if len(starts) == 1 and self._plain:
            return self._finish(starts[0])
        runs, scouting = [], replace(self, family=scout or self.family)
        visited: list[float] = []
        for done, start in enumerate(starts):
            self.progress("start", done, len(starts))
            runs.append(scouting._climb(start, visited))
        runs[0] = runs[0] and replace(runs[0], criterion=runs[0].criterion - lead)
        ranked = sorted(filter(None, runs), key=lambda run: round(run.criterion, 6))
        states = [run.state for run in ranked] or starts[:1]
        return next(filter(None, map(self._finish, states)), None)

    @property
    def _plain(self) -> bool:
        """Whether the fit is just EM at a given λ, with nothing to select."""
        return self.lam == 0 or (self.lam is not None and not self.refit)

    def _climb(self, start: State, visited: list[float]) -> Run | None:
        """Improve a start until it can be compared with the others, or joins the trail of one.

        `visited` holds the criteria on those trails, and gains this one's.
        """
        family = self.family
        if self.lam == 0:
            return self.run(family, start, 0, 10 * ROUGH_ITER, ROUGH_TOL)
        small = family.selects or family.n_parameters(start) < family.n_samples / 2
        best = self.run(_Refit(family), start, 0, 2 * ROUGH_ITER, ROUGH_TOL) if small else None
        state, misses, trails = best.state if best else start, 0, np.array(visited)
        for _ in range(ROUNDS):
            if best and not misses:
                if (np.abs(trails - best.criterion) < 0.01).any():
                    break
                visited.append(best.criterion)
            lam = 0 if family.selects else max(CLIMB * family.noise(state), SMALLEST_LAM)
            run = self._select(state, lam)
            if run is None or family.stuck(run.state):
                break
            misses = 0 if _improves(run, best) else misses + 1
            best = best if misses else run
            if misses == 2 or run.state.distance(state) < 10 * ROUGH_TOL:
                break
            state = run.state
        return best

    def _finish(self, state: State) -> Run | None:
        """Settle λ and the structure, then run EM to convergence."""
        if self._plain:
            return self.converge(state, self.lam or 0, refit=False)
        best = None
        for done in range(ROUNDS):
            self.progress("select", done, ROUNDS)
            run = self._choose(state) if self.lam is None else self._select(state, self.lam)
            settled = run is not None and self._key(run.state) == self._key(state)
            if run is None or not (settled or _improves(run, best)):
                break
            best, state = run, run.state
            if settled or self.family.stuck(state):
                break
        return best and self.conclude(state, best)

    def conclude(self, state: State, best: Run) -> Run | None:
        """The last run, from the `state` that the search ended at, with the λ of `best`."""
        if self._plain or not self.refit:
            return self.converge(state, best.lam, refit=False)
        run = self.converge(state, 0, refit=True)
        return run and replace(run, lam=best.lam, selection=best.selection)

    def converge(self, state: State, lam: float, refit: bool) -> Run | None:
        """The last run, to the user's tolerance."""
        final = self.family.final()
        state = replace(state, sigma=final.sigma(state.sigma**2))
        model = _Refit(final) if refit else final
        return self.run(model, state, lam, self.max_iter, self.tol, report=True)

    def _select(self, state: State, lam: float) -> Run | None:
        """The refit of what one M-step from `state` selects."""
        (now,) = iterate([self.family], state, Schedule.constant(lam), self.solver)
        return _selected_by(now, self.rough_refit(now.state))

    def _choose(self, state: State) -> Run | None:
        """The best refit along a path of falling λ, which ends once only noise enters."""
        if self.family.selects:
            return self._select(state, 0)
        refits: dict[Hashable, Run | None] = {}
        best, richest, chosen, misses, last = None, None, None, 0, 0
        bar = self._criterion(state)
        for now in self.path(state):
            key, size = self._key(now.state), int(np.count_nonzero(now.state.coef))
            if self.family.prunable and 0 < abs(size - last) < STRIDE * last:
                continue
            last = size
            if key not in refits:
                refits[key] = run = self.rough_refit(now.state, bar)
                misses += 1
                if run and _improves(run, best):
                    best, chosen, misses = run, key, 0
            richest = _selected_by(now, refits[key]) or richest
            if key == chosen:  # of the λs that select it, the last shrinks least
                best = richest
            depth = now.lam / self.family.noise(best.state if best else state)
            if (depth < DEPTH and misses >= PATIENCE) or depth < DEPTH / 10:
                break
        if not (best and richest and self.refit and self.family.prunable):
            return best
        best, other = self._prune(best), self._prune(richest)
        best = other if _improves(other, best) else best
        return self._backward(state, best)

    def _backward(self, state: State, best: Run) -> Run:
        """Prune from all the features, if those that `best` lacks explain more than noise would.

        Nearly collinear features can explain much together and nothing alone, far down the path.
        """
        family, full = self.family, None
        if family.n_samples > 2 * state.coef.size:
            with suppress(ConvergenceError):
                full = self._select(state, SMALLEST_LAM)
        if full is None:
            return best
        extra = max(family.n_parameters(full.state) - family.n_parameters(best.state), 0)
        gain = 2 * (family.log_likelihood(full.state) - family.log_likelihood(best.state))
        if _improves(full, best) or gain > 1.5 * extra + 4 * math.sqrt(2 * extra) > 0:
            full = self._prune(full)
        return full if _improves(full, best) else best

    def path(self, state: State) -> Iterator[Iterate]:
        """The M-step from `state`, at each λ from the one that selects nothing downwards."""
        path = _Path(self.family.e_step(state, 1.0))
        top = 1.001 * max([SMALLEST_LAM, *(step.lam_max / step.lam for step in path.Q.steps)])
        length = 1 + int(math.log(SMALLEST_LAM / top, KAPPA))
        return iterate(repeat(path, length), state, Schedule(top / KAPPA, 0, KAPPA), self.solver)

    def _prune(self, run: Run) -> Run:
        """Drop the weakest coefficients that do not pay their price.

        Among correlated features, the ℓ1 norm admits a strong one's neighbours before a weak one.
        """
        best, state, misses = run, run.state, 0
        count = max(int(STRIDE * np.count_nonzero(state.coef)), 1)
        while misses < 2 and state.coef.any():
            strength = np.abs(state.coef) * (np.sqrt(state.weights) / state.sigma)[:, None]
            kept = strength > np.sort(strength[state.coef != 0])[:count].max()
            smaller = self.rough_refit(replace(state, coef=state.coef * kept), best.criterion)
            if count > 1 and not (smaller and _improves(smaller, best)):
                count //= 2
                continue
            if smaller is None:
                break
            best, misses = (smaller, 0) if _improves(smaller, best) else (best, misses + 1)
            state = smaller.state
        return replace(best, lam=run.lam, selection=run.selection)

    def rough_refit(self, state: State, bar: float = math.inf) -> Run | None:
        """A few steps of EM on the support or rank of `state`."""
        return self.run(_Refit(self.family), state, 0, ROUGH_ITER, ROUGH_TOL, bar=bar)

    def run(
        self,
        model: LatentModel,
        state: State,
        lam: float,
        max_iter: int,
        tol: float,
        report: bool = False,
        bar: float = math.inf,
    ) -> Run | None:
        """EM at one λ until the state stops moving. None if a component collapses.

        It also ends once the criterion, at its present pace, would stay far above `bar`.
        """
        family, before = self.family, math.inf
        if isinstance(model, _Refit) and family.collapsed(state, shrunk=False):
            return None
        model = _Accelerated(model, (family.final() if report else family).accelerator(lam))
        for now in iterate(repeat(model, max_iter), state, Schedule.constant(lam), self.solver):
            if family.collapsed(now.state, shrunk=lam > 0):
                self.collapses.append(now.state)
                return None
            if report:
                self.progress("fit", now.t, max_iter)
            converged, state = now.state.distance(state) <= tol, now.state
            criterion = self._criterion(state)
            if converged or criterion - (max_iter - now.t) * (before - criterion) > bar + HOPELESS:
                break
            before = criterion
        return Run(state, criterion, now.solutions, now.t, converged, lam, shrunk=lam > 0)

    def _criterion(self, state: State) -> float:
        return float(self.family.price(state) - 2 * self.family.log_likelihood(state))

    def _key(self, state: State) -> Hashable:
        return tuple(map(self.family.structure.key, state.coef))


def _improves(run: Run, best: Run | None) -> bool:
    return best is None or run.criterion < best.criterion - 0.01


def _selected_by(now: Iterate, refit: Run | None) -> Run | None:
    return refit and replace(refit, lam=now.lam, selection=now.solutions)
