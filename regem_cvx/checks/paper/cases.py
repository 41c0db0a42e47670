"""The runs that an EM implementation is checked on."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from regem_cvx.checks import base
from regem_cvx.checks.calls import Answer, Caller, accepts, call, inspected, parameters
from regem_cvx.checks.solver.certified import Problem
from regem_cvx.em import Schedule
from regem_cvx.inputs import Array
from regem_cvx.models import GaussianMixtureModel, MissingCovariateModel, MixedRegressionModel
from regem_cvx.simulation import EXPERIMENTS, PaperModel, simulate

N_ITER = 4

# The sizes of a tall, a wide and a small run of each model.
SIZES: dict[str, list[dict[str, Any]]] = {
    "gmm": [{"n": 80, "p": 15}, {"n": 30, "p": 40}, {"n": 20, "p": 6}],
    "mlr-sparse": [{"n": 80, "p": 15}, {"n": 40, "p": 50}, {"n": 24, "p": 6}],
    "mlr-lowrank": [{"n": 80, "p": (4, 4)}, {"n": 36, "p": (6, 7)}, {"n": 24, "p": (3, 2)}],
    "mcr": [{"n": 80, "p": 15}, {"n": 30, "p": 40}, {"n": 24, "p": 6}],
}
# For each size: a suffix, 1/σ, and λ⁰/λ_max, Δ/λ_max and κ. No σ is near 1, where σ² = σ.
SETTINGS = [
    ("", 2.0, 0.2, 0.02, 0.6),
    ("-wide", 2.5, 0.03, 0.04, 0.8),
    ("-small-lam", 3.0, 0.01, 0.002, 0.5),
]
PLAIN = {"": "", "-wide": "-large", "-small-lam": "-small"}  # the suffixes with no penalty


@dataclass(frozen=True, eq=False)
class Case(base.Problem):
    """One run. In a `control`, the E-step has next to nothing to do."""

    name: str
    experiment: str
    model: PaperModel
    beta0: Array
    schedule: Schedule
    control: bool = False
    extreme: bool = False
    resample: bool = False

    @property
    def entries(self) -> int:
        return data_of(self.model)[0].size

    def block(self, t: int) -> PaperModel:
        """The rows that iteration `t` of Algorithm 2 sees."""
        size = self.model.n_samples // N_ITER
        return self.model.subset(slice((t - 1) * size, t * size))

    def arguments(self, n_iter: int = N_ITER) -> dict[str, Any]:
        """What the user's function is given, in order."""
        X, y, sigma = data_of(self.model)
        if self.resample and n_iter < N_ITER:  # a shorter run must see the same blocks
            rows = n_iter * (len(X) // N_ITER)
            X, y = X[:rows], None if y is None else y[:rows]
        data = {"model": self.experiment, "X": X, "y": y, "sigma": sigma}
        return data | {"beta0": self.beta0, "schedule": self.schedule, "n_iter": n_iter}

    def answers(self, em: Caller) -> list[Answer]:
        """Run `em`, and cut what it returns into β¹, …, βᵀ."""

        def run(n_iter: int) -> Answer:
            answer = em(self.arguments(n_iter), {})
            parts = answer.parts
            if len(parts) > 2 and len({part.shape for part in parts}) == 1:  # a tuple of iterates
                return replace(answer, beta=np.array(parts))
            return replace(answer, beta=max(parts, key=np.ndim, default=None))

        whole, shape = run(N_ITER), self.beta0.shape
        betas = whole.beta
        if betas is None:
            return [whole]
        if betas.shape in (shape, (*shape, 1)) or betas.ndim <= len(shape):
            answers = [*map(run, range(1, N_ITER)), whole]
        elif len(betas) == N_ITER or (len(betas) == N_ITER + 1 and self._is_start(betas[0])):
            answers = [replace(whole, beta=beta) for beta in betas[-N_ITER:]]
        else:
            detail = f"returned shape {betas.shape} for n_iter = {N_ITER}, and not beta0 first"
            return [Answer(None, "wrong-iterates", detail)]
        return [a if a.beta is None else inspected(a, a.beta, shape) for a in answers]

    def iterates(self, em: Callable[..., Any]) -> list[Array]:
        """β⁰, …, βᵀ as `em` computes them. Raises AssertionError if they cannot be had."""
        answers = self.answers(partial(call, with_schedule(em)))
        if trouble := next((answer.detail for answer in answers if answer.trouble), ""):
            raise AssertionError(f"the EM loop {trouble}")
        return [self.beta0, *(answer.beta for answer in answers if answer.beta is not None)]

    def _is_start(self, beta: Array) -> bool:
        return beta.size == self.beta0.size and np.allclose(beta.ravel(), self.beta0.ravel())

    def lam(self, t: int) -> float:
        """λᵗ."""
        return (
            self.schedule.kappa * self.lam(t - 1) + self.schedule.delta if t else self.schedule.lam0
        )

    def iteration(self, t: int, previous: Array) -> "Iteration":
        """The M-step of iteration `t`, if βᵗ⁻¹ is `previous`."""
        model = self.block(t) if self.resample else self.model
        step = model.m_step(previous, self.lam(t))
        return Iteration(
            self.name,
            f"iteration {t}",
            step,
            self.extreme,
            case=self,
            model=model,
            t=t,
            start=previous,
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Iteration(Problem):
    """The M-step that follows from a user's own previous iterate."""

    case: Case
    model: PaperModel
    t: int
    start: Array


@lru_cache(maxsize=2)
def em_cases(seed: int, resample: bool, regularized: bool) -> tuple[Case, ...]:
    """Four runs of each of the paper's models."""
    return tuple(
        case
        for experiment in EXPERIMENTS
        for case in _cases(experiment, seed, resample, regularized)
    )


def data_of(model: PaperModel) -> tuple[Array, Any, float]:
    """X, y and σ, as a user's loop is given them."""
    X, y = (model.Y, None) if isinstance(model, GaussianMixtureModel) else (model.X, model.y)
    return X, y, model.sigma


def with_schedule(em: Callable[..., Any]) -> Callable[..., Any]:
    """`em`, or if it is plain EM that has no use for a schedule, a function that drops it."""
    required = [p for p in parameters(em).values() if p.default is p.empty]
    if len(required) == 6 and accepts(em, *range(6)):
        return lambda *given: em(*given[:5], given[6])
    return em


def _cases(experiment: str, seed: int, resample: bool, regularized: bool) -> Iterator[Case]:
    cases = []
    for sizes, (suffix, snr, lam0, delta, kappa) in zip(SIZES[experiment], SETTINGS, strict=True):
        if not regularized:  # a wide M-step would have no one answer
            suffix, lam0, delta = PLAIN[suffix], 0.0, 0.0
            sizes = sizes | {"n": max(sizes["n"], 3 * int(np.prod(sizes["p"])))}
        if resample:  # with some rows over, which Algorithm 2 leaves out
            sizes = sizes | {"n": N_ITER * sizes["n"] + 2}
        name = experiment + suffix
        structure: dict[str, Any] = {"rank": 2} if experiment == "mlr-lowrank" else {"s": 5}
        sim = simulate(experiment, [seed, zlib.crc32(name.encode())], snr=snr, **sizes, **structure)
        lam_max = sim.model.m_step(sim.beta0, 0.0).lam_max
        schedule = Schedule(lam0 * lam_max, delta * lam_max, kappa)
        cases.append(Case(name, experiment, sim.model, sim.beta0, schedule, resample=resample))
    yield from cases
    yield _control(cases[0])


def _control(twin: Case) -> Case:
    """The same run with nothing missing, or with a σ so small that every weight is 0 or 1."""
    X, y, sigma = data_of(twin.model)
    model: PaperModel
    if isinstance(twin.model, MissingCovariateModel):
        suffix, model = "-complete", MissingCovariateModel(np.nan_to_num(X), y, sigma)
    else:
        suffix = "-tiny-sigma"
        model = GaussianMixtureModel(X, 1e-3) if y is None else MixedRegressionModel(X, y, 1e-3)
    return replace(
        twin, name=twin.name + suffix, model=model, control=True, extreme=model.symmetric
    )
