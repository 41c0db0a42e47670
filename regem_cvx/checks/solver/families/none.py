"""Least squares with no penalty: f(A, b), such as non-negative least squares."""

from collections.abc import Iterator
from dataclasses import replace

from regem_cvx.checks.solver.draws import Draws, Row
from regem_cvx.checks.solver.families.base import Family


class NoPenalty(Family):
    name = "none"
    arguments = ("A", "b")
    norm_words = "0"
    weights = ("sample",)

    @property
    def title(self) -> str:
        return "no penalty"

    def rows(self, draw: Draws) -> Iterator[Row]:
        """Less those that are there for their λ, for screening, or for their great width."""
        for row in super().rows(draw):
            n, p = row.data[0].shape
            if "lam" not in row.name and "suppressor" not in row.name and p < 10 * n:
                yield row

    def finished(self, row: Row, draw: Draws) -> Row:
        """With few rows for each unknown, only a penalty keeps a problem well conditioned."""
        n, p = row.data[0].shape
        return replace(row, fraction=0.0, extreme=row.extreme or n < 2 * p)
