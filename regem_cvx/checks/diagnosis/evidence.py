"""What a diagnosis is made of: misses, causes, and how much of a miss a cause leaves unexplained.

β minimises loss(β) + ρ‖β‖²/2 + λR(β) exactly when a prox-gradient step leaves it where it is.
The length of that step measures a candidate problem without solving it, needs no exact zeros in
β, and does not care whether the minimiser is unique.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from regem_cvx.checks.grading import Attempt
from regem_cvx.checks.problem import Problem
from regem_cvx.geometry import Blocks, Geometry, Spectrum
from regem_cvx.inputs import Array
from regem_cvx.objective import Translation
from regem_cvx.regularizers import geometry_of

# How much of a miss an explanation leaves: no more than the solver's own accuracy; too little for
# chance; little, as beside a solver that is imprecise too; or what another step rule would change.
EXACT, SHARP, ROUGH, NEAR = 1e-6, 1e-3, 0.05, 0.2
MOST, WITNESSES = 0.6, 3  # a cause must explain this share of the misses, or so many sharply
PRICE = 0.5  # the decimal digits of the average miss that a further cause must explain
SAMPLE = 7  # the misses that theories are fitted to
SLOW = 20_000  # entries of a design that is slow to fit them to
UNDERFLOW = 1e-100  # an entry this small is 0, since its square nearly is


@dataclass(frozen=True, eq=False)
class Miss:
    """An answer that is not optimal for `problem`, seen as an answer to `given`.

    At first `given` is the problem as it was posed. A fault alters it, or β, to what the solver
    may really have solved. The miss is `binding` if it is what fails the check.
    """

    problem: Problem
    given: Translation
    beta: Array
    binding: bool = True
    warning: str = ""
    excess: float = 0.0
    gross: bool = True  # past the loose tier

    def altered(self, **changes: Any) -> "Miss":
        """The same answer, to a problem with these changes."""
        return replace(self, given=replace(self.given, **changes))

    @cached_property
    def x(self) -> Array:
        """β in the variables of the M-step."""
        return self.given.to_step(self.beta)

    @property
    def lam(self) -> float:
        return self.given.step.lam

    @cached_property
    def geometry(self) -> Geometry:
        """That of the norm, whatever the signs allowed."""
        return geometry_of(self.given.regularizer, self.given.shape)

    @property
    def telling(self) -> bool:
        """Many faults give an answer of zero, or the same one non-zero, so those tell nothing."""
        return bool(np.count_nonzero(np.abs(self.beta) > UNDERFLOW) > 1)

    @cached_property
    def gradient(self) -> Array:
        return self.given.step.loss.evaluate(self.x.ravel())[1].reshape(self.x.shape)

    @cached_property
    def curvature(self) -> float:
        """The mean of the Hessian's diagonal."""
        return float(np.mean(self.given.step.loss.column_sizes**2)) or 1.0

    @cached_property
    def error(self) -> float:
        """The distance from β to the right answer, if that is known."""
        best = self.problem.reference
        return math.nan if best is None else float(np.linalg.norm(self.beta - best))

    @cached_property
    def size(self) -> float:
        """‖β‖, in the units of `residual`."""
        return math.sqrt(self.curvature * np.vdot(self.x, self.x))

    def move(self, factor: float = 1.0, ridge: float = 0.0) -> Array:
        """A prox-gradient step from β, with λ = factor·lam."""
        L = self.curvature + ridge
        v = self.x - (self.gradient + ridge * self.x) / L
        return self.given.step.regularizer.prox(v, factor * self.lam / L) - self.x

    def residual(self, factor: float = 1.0, ridge: float = 0.0) -> float:
        """The length of that step, in the units of b."""
        L, move = self.curvature + ridge, self.move(factor, ridge)
        return math.sqrt(L * np.vdot(move, move) + 2 * self.given._slack(self.beta))

    @cached_property
    def stated_residual(self) -> float:
        return self.residual()

    def share(self, guess: "Miss", factor: float = 1.0, ridge: float = 0.0) -> float:
        """The residual of `guess` as a fraction of this one's.

        No step moves β further than to zero, so a residual must be small beside β too.
        """
        scale = np.minimum(self.stated_residual, guess.size or np.inf)
        return float(guess.residual(factor, ridge) / scale)

    @cached_property
    def active(self) -> tuple[Array, Array]:
        """The sizes of the parts of β that are not zero, and the pull of the loss on each.

        The parts are its entries, its groups, its singular values, or β as a whole, according to
        the norm. At an optimum every pull equals λ + ρ·size.
        """
        geometry, x, g = self.geometry, self.x, self.gradient
        if isinstance(geometry, Blocks):
            sizes = geometry.lengths(x.ravel())
            pulls = -np.bincount(geometry.owners, (x * g).ravel()) / sizes
        elif isinstance(geometry, Spectrum):
            U, sizes, Vt = np.linalg.svd(x, full_matrices=False)
            pulls = -((U.T @ g) * Vt).sum(axis=1)
        else:
            sizes = np.array([self.given.regularizer.value(x)])
            pulls = -np.vdot(x, g) / sizes
        keep = sizes > SHARP * sizes.max()
        return sizes[keep], pulls[keep]

    def unevenness(self, lam: float | Array) -> float:
        """How much of the miss lies in pulls that differ from `lam`."""
        uneven = np.linalg.norm(self.active[1] - lam)
        return float(uneven / np.sqrt(self.curvature) / self.stated_residual)

    @property
    def is_finished(self) -> bool:
        """Whether β is optimal over its own non-zeros for some λ and ridge weight.

        No unfinished answer is, unless it has too few non-zeros to tell. One of 0 is not counted.
        """
        sizes, pulls = self.active
        if len(pulls) > WITNESSES + 1 and np.ptp(sizes) > ROUGH * sizes.max():
            slope, level = np.polyfit(sizes, pulls, 1)
            return self.unevenness(level + slope * sizes) <= SHARP
        return (
            not len(pulls) or self.unevenness(pulls.mean() if pulls[1:].size else self.lam) <= SHARP
        )

    @property
    def may_be_resting(self) -> bool:
        """Whether the design is orthogonal, and all of the miss lies in zeros of β.

        There a splitting method is done with its non-zeros long before the smallest leave 0.
        """
        if self.problem.large or self.unevenness(self.lam) > SHARP:
            return False
        return self.problem.lipschitz <= (1 + SHARP) * self.given.step.loss.column_sizes.max() ** 2


def as_miss(attempt: Attempt, binding: bool = True) -> Miss | None:
    """The answer of an attempt, if it has one that can be measured."""
    problem, answer, excess = attempt.problem, attempt.answer, attempt.result.excess or 0.0
    if answer.beta is None:
        return None
    gross = not attempt.slight
    return Miss(problem, problem.translation, answer.beta, binding, answer.warning, excess, gross)


def sample(misses: list[Miss]) -> list[Miss]:
    """The most informative misses that are quick to work with, spread over the battery."""

    def rank(miss: Miss) -> tuple[bool, ...]:
        return not miss.binding, not miss.telling, miss.problem.entries > SLOW, miss.problem.edge

    ranked = sorted(misses, key=rank)
    best = [miss for miss in ranked if rank(miss) == rank(ranked[0])]
    count = WITNESSES if best and best[0].problem.large else SAMPLE
    if len(best) >= count:
        return [best[i] for i in np.linspace(0, len(best) - 1, count).astype(int)]
    return ranked[: min(max(sum(miss.binding for miss in misses), WITNESSES), count)]


@dataclass(frozen=True)
class Cause:
    """A `Finding` that is not yet tied to any problems, and what an `Objective` would call it."""

    code: str
    message: str
    stage: str | None = None
    declares: Mapping[str, Any] = field(default_factory=dict, hash=False)


Seen = list[tuple[Cause, Problem]]


@dataclass(frozen=True, eq=False)
class Fault:
    """A cause, and what it does to a problem. One that refines another pays `extra` for that."""

    cause: Cause
    apply: Callable[[Miss], Miss]
    extra: float = 0

    @property
    def slot(self) -> str:
        """What it replaces. Two faults cannot replace the same thing."""
        return self.cause.stage or self.cause.code


@dataclass(frozen=True, eq=False)
class Theory:
    """Some causes, and the `measure` of the fraction of a miss that they leave unexplained.

    `extra` counts the assumptions that it makes beyond its causes.
    """

    causes: Sequence[Cause]
    measure: Callable[[Miss], float]
    extra: float = 0

    def left(self, misses: Sequence[Miss]) -> Array:
        return np.array([self._left(miss) for miss in misses])

    def _left(self, miss: Miss) -> float:
        try:
            left = self.measure(miss)
        except (ValueError, ArithmeticError):  # the problem that it implies is not a valid one
            return 1.0
        return max(left, EXACT) if left < 1 else 1.0

    def cost(self, misses: Sequence[Miss]) -> float:
        """Lower is better: the mean logarithm of what is left, plus the price of the causes."""
        return float(np.log10(self.left(misses)).mean()) + PRICE * (len(self.causes) + self.extra)

    def is_exact(self, misses: Sequence[Miss]) -> bool:
        """Whether too little is left for a further cause to pay its price."""
        return bool(np.log10(self.left(misses) / EXACT).mean() < PRICE)
