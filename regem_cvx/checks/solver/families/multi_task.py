"""The multi-task lasso: f(A, B, lam), with a column of B for each task."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from regem_cvx.checks.naming import Slip
from regem_cvx.checks.solver.draws import Draws, Row
from regem_cvx.checks.solver.families.base import Family, is_kind_of
from regem_cvx.checks.solver.families.group import of_groups
from regem_cvx.checks.solver.optimality import LeastSquaresMiss
from regem_cvx.checks.solver.problem import SolverProblem


class MultiTask(Family):
    name = "multi-task"
    arguments = ("A", "B", "lam")
    arrays: ClassVar[Mapping[str, int]] = {"A": 2, "b": 2}
    norm_words = "the sum of the lengths of the rows"

    def suits(self, estimator: Any) -> bool:
        return is_kind_of(estimator, "MultiTask")

    def finished(self, row: Row, draw: Draws) -> Row:
        A, b = row.data
        tasks = [1.0, -0.6] if A.size > 10_000 else [1.0, -0.6, 0.3]
        noise = draw.stream("tasks", A.shape).normal(size=(len(b), len(tasks)))
        return replace(row, data=(A, np.outer(b, tasks) + 0.4 * b.std() * noise))

    def values(self, problem: SolverProblem) -> dict[str, Any]:
        values = super().values(problem)
        return values | {"B": values["b"]}

    def own_slips(self, miss: LeastSquaresMiss) -> Iterator[Slip]:
        return of_groups(miss)
