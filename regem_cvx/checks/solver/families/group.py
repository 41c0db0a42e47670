"""The group lasso: f(A, b, lam, groups), with a label 0, 1, … for each column."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from regem_cvx.checks.naming import Slip
from regem_cvx.checks.solver import slips
from regem_cvx.checks.solver.conventions import switch
from regem_cvx.checks.solver.draws import Draws, Row
from regem_cvx.checks.solver.families.base import Family
from regem_cvx.checks.solver.optimality import LeastSquaresMiss as Miss
from regem_cvx.checks.solver.problem import SolverProblem
from regem_cvx.inputs import Array, Indices
from regem_cvx.objective import Translation
from regem_cvx.regularizers import GroupNorm


class Group(Family):
    name = "group"
    arguments = ("A", "b", "lam", "groups")
    norm_words = "the sum of the lengths of the groups in groups.csv"

    def suits(self, estimator: Any) -> bool:
        return hasattr(estimator, "groups")

    def rows(self, draw: Draws) -> Iterator[Row]:
        yield from super().rows(draw)
        for name, about, data, groups in (
            ("scattered-groups", "groups are interleaved", draw(50, 3, 6), np.arange(18) * 7 % 5),
            ("one-group", "a single group", draw(30, 2, 3), np.zeros(6, int)),
        ):
            yield Row(name, about, data, 0.3, edge=True, groups=groups)

    def finished(self, row: Row, draw: Draws) -> Row:
        groups = usual_groups(row.data[0].shape[1]) if row.groups is None else row.groups
        weights = None if row.penalty_weight is None else row.penalty_weight[groups]
        return replace(row, groups=groups, penalty_weight=weights)

    def norm(self, row: Row) -> GroupNorm:
        if row.groups is None:
            raise ValueError("the group penalty needs groups= with data=: a label for each column")
        return GroupNorm(row.groups)

    def values(self, problem: SolverProblem) -> dict[str, Any]:
        """A solver gets one penalty weight for each group."""
        values = super().values(problem)
        groups = values["groups"] = problem.data.regularizer.groups
        if values["penalty"] is not None:
            values["penalty"] = values["penalty"][np.unique(groups, return_index=True)[1]]
        return values

    def even_weights(self, problem: SolverProblem) -> dict[str, Array]:
        count = len(np.unique(problem.data.regularizer.groups))
        return super().even_weights(problem) | {"penalty": np.ones(count)}

    def files(self, given: Translation) -> dict[str, Any]:
        assert isinstance(given.regularizer, GroupNorm)
        return super().files(given) | {"groups": given.regularizer.groups + 1}  # as R counts

    def from_files(self, read: Callable[[str], Array], row: Row, shape: tuple[int, ...]) -> Row:
        return replace(super().from_files(read, row, shape), groups=read("groups").ravel())

    def own_slips(self, miss: Miss) -> Iterator[Slip]:
        return of_groups(miss)


def of_groups(miss: Miss) -> Iterator[Slip]:
    yield switch(miss, "group_weights")
    yield slips.entrywise("Shrink each group as a whole.")
    message = "Its penalty is the Euclidean norm of the whole of beta."
    yield slips.other_norm("wrong-norm", message, slips.euclidean)


def usual_groups(p: int) -> Indices:
    """Consecutive groups of 3, 1, 4, 2, 3, … columns."""
    return np.arange(p).repeat(np.resize([3, 1, 4, 2], p))[:p]
