"""What the solver check needs of a problem, whether its reference is proved or only stated."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from regem_cvx.checks import base
from regem_cvx.checks.calls import Answer
from regem_cvx.checks.findings import Facts, Finding
from regem_cvx.checks.naming import EXACT, ROUGH, Miss, Theory
from regem_cvx.checks.solver.lam_slips import UNUSED, factors
from regem_cvx.checks.tiers import Height, Tier
from regem_cvx.inputs import Array

PRECISE = Tier(1e-12, 1e-8)  # a bound this tight is not worth improving


@dataclass(frozen=True)
class Form:
    """How a problem is handed over, which changes nothing about its answer.

    Attributes
    ----------
    duplicates : whether a sparse A stores each entry as two that add up to it.
    integers : whether A and b, which hold whole numbers, have an integer type.
    path : how many values of λ a solver of paths is given, at least.
    """

    duplicates: bool = False
    integers: bool = False
    path: int = 4


class SolverMiss(Miss):
    """An answer that is not optimal."""

    beta: Array
    precision = EXACT  # the least share of it that a theory can be seen to leave

    @property
    @abstractmethod
    def best(self) -> Array:
        """The reference."""

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.beta - self.best))

    def apart_from(self, predicted: Array) -> Array:
        """β less a prediction of it, beside the error of β and beside β itself."""
        return (self.beta - predicted) / min(self.error, np.linalg.norm(self.beta) or np.inf)

    def left(self, theory: Theory) -> Array:
        """An amount counts as far as the answer pins it down, so that half of it would leave more.

        Otherwise any tiny factor on λ would explain every answer that is hardly penalised. For the
        same reason, a factor of 0 must fit exactly.
        """
        share = super().left(theory)
        pinned = 1.0
        if UNUSED in theory:
            pinned = self.precision / ROUGH
        for other in _halved(theory) if share[0] <= ROUGH else ():
            pinned = min(pinned, 2 * super().left(other)[0])
        return share / pinned

    @abstractmethod
    def facts(self) -> Facts:
        """Its objective, its support and its optimality conditions, beside the right ones."""

    @abstractmethod
    def other_lam(self) -> float | None:
        """The λ for which it is optimal, if there is one and that is no coincidence."""

    @abstractmethod
    def shown(self) -> Finding | None:
        """What else the answer shows by itself, such as that it stopped early."""


def _halved(theory: Theory) -> Iterator[Theory]:
    """With each amount halved in turn. Another loss amounts to a factor on λ."""
    for slip, amount in theory.items():
        if slip.guess:
            yield {**theory, slip: amount / 2}
        elif slip.declares and "lam" in slip.changes:
            yield {**theory, next(factors()): 1 / 2}


class SolverProblem(base.Problem, ABC):
    """Minimise something over β, at one λ. Every β here is in the solver's own terms.

    Attributes
    ----------
    design, form : how A is stored, and how else the problem is handed over.
    proved : False if it is only for an experiment, and so never reported.
    large : whether few answers to it are affordable.
    underdetermined : whether it has so many minimisers that a solver may refuse it.
    orthogonal : whether its columns are. ADMM can rest there, exact but for the small entries,
        so that a miss looks finished though it is not.
    """

    design: str = "C"
    form: Form = Form()
    proved: bool = True

    @property
    def defect(self) -> str:
        """Why it has no reference, and is skipped; or nothing."""
        return ""

    @property
    @abstractmethod
    def data(self) -> Any:
        """Its `A`, `b`, `lam`, `shape`, `sample_weight` and `penalty_weight`."""

    @property
    @abstractmethod
    def has_intercept(self) -> bool: ...

    @property
    @abstractmethod
    def top_lam(self) -> float:
        """The λ above which the answer no longer changes, or hardly does."""

    @abstractmethod
    def at(self, lam: float) -> Self:
        """The same problem with another λ."""

    @abstractmethod
    def objective(self, beta: Array, intercept: Array | None = None) -> float:
        """A number that ranks answers as `height` does, and is quicker."""

    @abstractmethod
    def height(self, beta: Array, intercept: Array | None = None, enough: Tier = PRECISE) -> Height:
        """How far above the optimum β is. The bounds need be no tighter than `enough`."""

    @abstractmethod
    def miss(self, answer: Answer) -> SolverMiss:
        """An answer that is too high, as the diagnosis sees it."""

    @property
    def large(self) -> bool:
        return False

    @property
    def underdetermined(self) -> bool:
        return False

    @property
    def orthogonal(self) -> bool:
        return False

    def could_be_intercept(self, value: Array, beta: Array) -> bool:
        """Whether a number that came with β, and has no name, is meant as its intercept."""
        return False

    def excuses(self, answer: Answer, height: Height, limits: Tier) -> bool:
        """If it is extreme, whether right methods make such a miss too."""
        return False
