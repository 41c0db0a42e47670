"""Regularized EM: Algorithms 1 and 2 of Yi and Caramanis."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.display import Table, Tabular
from regem_cvx.errors import ConvergenceWarning, FixedPointWarning
from regem_cvx.inputs import (
    Array,
    as_count,
    as_floats,
    as_number,
    as_parameter,
    read_only,
    restored,
)
from regem_cvx.models import LatentModel, Model
from regem_cvx.mstep import MStep
from regem_cvx.solution import Solution
from regem_cvx.solvers import SolverLike, as_solver


@dataclass(frozen=True)
class Schedule:
    """λ ← κλ + Δ before each step, from λ⁰ = `lam0`. It tends to Δ/(1 − κ).

    Parameters
    ----------
    lam0 : λ⁰. The first step uses κλ⁰ + Δ.
    delta : Δ.
    kappa : κ, from 0 up to but not including 1. A smaller one settles sooner.

    Examples
    --------
    >>> Schedule.constant(0.1)
    Schedule(lam0=0.1, delta=0.1, kappa=0.0)
    """

    lam0: float
    delta: float
    kappa: float = 0.7

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam0", as_number("lam0", self.lam0))
        object.__setattr__(self, "delta", as_number("delta", self.delta))
        object.__setattr__(self, "kappa", as_number("kappa", self.kappa, below=1))

    @classmethod
    def constant(cls, lam: float) -> "Schedule":
        """The same λ at every step. With λ = 0 this is plain EM."""
        lam = as_number("lam", lam)
        return cls(lam0=lam, delta=lam, kappa=0.0)


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where EM stands after iteration `t`, and the M-step solutions that took it there."""

    t: int
    lam: float
    state: Any
    solutions: tuple[Solution, ...]

    @property
    def beta(self) -> Array:
        """βᵗ. For a `Model`, that is the whole state."""
        return self.state


def iterate(
    datasets: Iterable[LatentModel], state: Any, schedule: Schedule, solver: SolverLike
) -> Iterator[Iterate]:
    """The EM loop: one iteration for each of `datasets`."""
    runs: dict[int, Callable[[MStep], Solution]] = defaultdict(as_solver(solver).start)
    lam = schedule.lam0
    for t, data in enumerate(datasets, start=1):
        lam = schedule.kappa * lam + schedule.delta  # regularization parameter update
        Q = data.e_step(state, lam)  # E-step
        solutions = tuple(runs[k](step) for k, step in enumerate(Q.steps))  # regularized M-step
        state = Q.update([solution.beta for solution in solutions])
        yield Iterate(t, lam, state, solutions + Q.solved)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Tabular):
    """A whole run of EM.

    Attributes
    ----------
    betas : β⁰, …, βᵀ, stacked along the first axis.
    lams : λ⁰, …, λᵀ.
    solutions : the T M-step solutions; ``solutions[t - 1].beta`` is βᵗ.
    converged : whether the run stopped because it met `tol`.
    """

    betas: Array
    lams: Array
    solutions: tuple[Solution, ...]
    converged: bool

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(restored(state))

    @property
    def beta(self) -> Array:
        """βᵀ, the estimate."""
        return self.betas[-1]

    @property
    def n_iter(self) -> int:
        """T, the number of iterations done."""
        return len(self.solutions)

    def __repr__(self) -> str:
        return f"<Fit: {self.n_iter} iterations, beta of shape {self.beta.shape}>"

    def _table(self) -> Table:
        last = self.solutions[-1]
        moves = [np.linalg.norm(move) for move in np.diff(self.betas, axis=0)]
        rows = [
            (t, f"{s.step.lam:.5g}", s.structure, f"{move:.2e}", f"{s.estimated_gap:.1e}")
            for t, (s, move) in enumerate(zip(self.solutions, moves, strict=True), start=1)
        ]
        header = ("t", "lam", last.step.regularizer.structure_name, "change", "estimated gap")
        return Table(f"Regularized EM, solved by {last.solver}", header, rows)


def regularized_em(
    model: Model,
    beta0: ArrayLike,
    schedule: Schedule,
    n_iter: int = 7,
    solver: SolverLike = "prox",
    resample: bool = False,
    *,
    tol: float | None = None,
    callback: Callable[[Iterate], object] | None = None,
) -> Fit:
    """Run regularized EM: βᵗ = argmax Q(β | βᵗ⁻¹) − λᵗR(β), with λᵗ = κλᵗ⁻¹ + Δ.

    Parameters
    ----------
    model : the data and their model.
    beta0 : the start β⁰.
    schedule : λ⁰, Δ and κ.
    n_iter : T, the number of iterations.
    solver : "prox", "oracle", a configured `Prox` or `Oracle`, or a function f(A, b, lam) -> β.
    resample : run Algorithm 2, in which iteration t sees only the t-th block of n // T
        consecutive rows. The last n % T rows are not used.
    tol : stop early once β changes by at most tol·‖β‖ and λ by at most tol·max(λ, λ⁰), and warn
        if `n_iter` iterations pass first.
    callback : called with each `Iterate`.

    Returns
    -------
    Fit
        Every iterate, and the solution of every M-step.

    Examples
    --------
    >>> import regem_cvx as rg
    >>> sim = rg.simulate("gmm", n=200, p=50)
    >>> fit = rg.regularized_em(sim.model, sim.beta0, sim.schedule, n_iter=5)
    >>> fit.betas.shape
    (6, 50)
    """
    if isinstance(model, LatentModel) and not isinstance(model, Model):
        name = type(model).__name__
        raise ValueError(f"{name} has more parameters than beta; call model.run(start, n_iter)")
    if not isinstance(model, Model):
        raise ValueError(f"model must be an instance of a Model subclass, not {model!r}")
    if not isinstance(schedule, Schedule):
        raise ValueError(f"schedule must be a Schedule(lam0, delta, kappa), not {schedule!r}")
    n_iter = as_count("n_iter", n_iter)
    tol = None if tol is None else as_number("tol", tol)
    beta0 = as_parameter("beta0", beta0, model.shape or as_floats("beta0", beta0).shape)
    datasets = _split(model, n_iter) if resample else repeat(model, n_iter)

    betas, lams, converged = [beta0], [schedule.lam0], False
    solutions: list[Solution] = []
    for now in iterate(datasets, beta0, schedule, solver):
        if tol is not None:
            lam_settled = abs(now.lam - lams[-1]) <= tol * max(schedule.lam0, now.lam)
            moved = np.linalg.norm(now.beta - betas[-1])
            converged = bool(lam_settled and moved <= tol * np.linalg.norm(now.beta))
        betas.append(now.beta)
        lams.append(now.lam)
        solutions += now.solutions
        if callback is not None:
            callback(now)
        if converged:
            break

    if model.symmetric and not betas[-1].any():
        warnings.warn(_stuck_at_zero(betas, lams), FixedPointWarning, stacklevel=2)
    if tol is not None and not converged:
        message = f"EM did not settle to tol={tol:g} in {n_iter} iterations; raise n_iter"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return Fit(read_only(np.array(betas)), read_only(np.array(lams)), tuple(solutions), converged)


def _split(model: Model, n_iter: int) -> Iterator[Model]:
    """T disjoint blocks of equally many consecutive rows."""
    if not hasattr(model, "n_samples"):
        raise ValueError(f"resample=True needs {type(model).__name__} to define n_samples")
    m = model.n_samples // n_iter
    if m == 0:
        raise ValueError(
            f"n_iter={n_iter} is more than the {model.n_samples} rows there are to resample; "
            "lower n_iter or pass resample=False"
        )
    return (model.subset(slice(t * m, (t + 1) * m)) for t in range(n_iter))


def _stuck_at_zero(betas: list[Array], lams: list[float]) -> str:
    t = next(t for t, beta in enumerate(betas) if not beta.any())
    cause, remedy = f"lam = {lams[t]:.3g} shrank beta to 0 at iteration {t}", "lower lam0 or delta"
    if t == 0:
        cause, remedy = "beta0 is 0", "start elsewhere"
    elif lams[t] == 0:
        cause, remedy = f"beta faded to 0 at iteration {t}", "check sigma, or start further out"
    return f"{cause}, and 0 is a fixed point of EM for a symmetric mixture; {remedy}"
