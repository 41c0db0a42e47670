"""What a solver is, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from regem_cvx.certificate import Certificate, certify
from regem_cvx.display import Table, Tabular
from regem_cvx.inputs import Array, read_only, restored
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import is_nonnegative


@dataclass(frozen=True, eq=False)
class Solution(Tabular):
    """An answer to one M-step.

    Attributes
    ----------
    step : the problem.
    beta : the answer, read-only so that its certificate stays true.
    solver : who found it.
    estimated_gap : its gap over the loss at β = 0. For a proof, see `certificate`.
    """

    step: MStep
    beta: Array
    solver: str
    estimated_gap: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "beta", read_only(self.beta.reshape(self.step.shape) + 0.0))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(restored(state))

    @cached_property
    def certificate(self) -> Certificate:
        """The proof of how good `beta` is, computed on first use."""
        return certify(self.step, self.beta)

    @property
    def structure(self) -> int:
        """The number of non-zeros of `beta`, or its rank under the nuclear norm."""
        return self.step.regularizer.structure(self.beta)

    def _rows(self) -> list[tuple[str, object]]:
        return [
            ("lam", f"{self.step.lam:.6g}"),
            ("objective", f"{self.step.objective(self.beta):.15g}"),
            (self.step.regularizer.structure_name, self.structure),
            ("estimated relative gap", f"{self.estimated_gap:.2g}"),
        ]

    def _table(self) -> Table:
        return Table(f"Solution by {self.solver}", ("quantity", "value"), self._rows())


class Solver(ABC):
    """The settings of a solver. They hold no state, so they can be shared and pickled."""

    @abstractmethod
    def start(self) -> Callable[[MStep], Solution]:
        """A function that solves the M-steps of one run, carrying work from each to the next."""


def require_defined(step: MStep) -> None:
    """Refuse the unpenalised problem that fewer rows than unknowns leave undefined.

    With β ≥ 0 it often has only one minimiser, so it is solved. Columns of zeros, which stand for
    the coefficients that a translation leaves out, do not count.
    """
    if step.lam > 0 or step.size <= step.loss.rows or is_nonnegative(step.regularizer):
        return
    if step.loss.rows < np.count_nonzero(step.loss.column_sizes):
        raise ValueError(
            f"lam = 0 leaves beta undefined with {step.loss.rows} rows and {step.size} unknowns, "
            "since infinitely many fit equally well; use lam > 0"
        )
