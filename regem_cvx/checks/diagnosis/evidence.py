"""What a diagnosis is made of: causes, and how much of each miss they leave unexplained."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from regem_cvx.checks.problem import Problem
from regem_cvx.inputs import Array

EXACT = 1e-6  # what is left of a miss that is explained to the solver's own accuracy
PRICE = 0.5  # the decimal digits of the average miss that a further cause must explain


@dataclass(frozen=True, eq=False)
class Miss:
    """An answer that is not optimal. It is `binding` if that fails the check."""

    problem: Problem
    beta: Array
    binding: bool = True
    warning: str = ""


@dataclass(frozen=True)
class Cause:
    """A `Finding` that is not yet tied to any problems."""

    code: str
    message: str
    stage: str | None = None


@dataclass(frozen=True, eq=False)
class Explanation:
    """Some causes, and for each miss the fraction of it that they leave unexplained.

    `extra` counts the assumptions that it makes beyond its causes. It accounts for a miss if it
    leaves at most `rough` of it, which allows for a solver that is imprecise as well.
    """

    causes: Sequence[Cause]
    left: Array
    extra: int = 0
    rough: float = 0.05

    def __post_init__(self) -> None:
        object.__setattr__(self, "left", np.clip(np.nan_to_num(self.left, nan=1.0), EXACT, 1))

    @property
    def cost(self) -> float:
        """Lower is better: the mean logarithm of what is left, plus the price of the causes."""
        return float(np.log10(self.left).mean()) + PRICE * (len(self.causes) + self.extra)

    @property
    def is_exact(self) -> bool:
        """Whether too little is left for a further cause to pay its price."""
        return bool(np.log10(self.left / EXACT).mean() < PRICE)
