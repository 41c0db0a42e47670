"""Choose the problems of a check, and pose each under the solver's own objective."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from regem_cvx.checks.base import Names, as_names, select
from regem_cvx.checks.solver import mixed
from regem_cvx.checks.solver.draws import Draws, Row
from regem_cvx.checks.solver.families import FAMILIES, Family, Penalty, family_of
from regem_cvx.checks.solver.problem import SolverProblem
from regem_cvx.checks.solver.storage import DESIGNS
from regem_cvx.checks.traits import Traits
from regem_cvx.inputs import Array, as_count
from regem_cvx.objective import Objective


def battery(
    penalty: Penalty = "l1",
    problems: Names | None = None,
    seed: int = 0,
    *,
    objective: Objective | None = None,
    weights: Names = (),
    designs: Names = "C",
) -> dict[str, Any]:
    """The problems of `check_solver`.

    Parameters
    ----------
    penalty, problems, seed, objective, designs : as for `check_solver`.
    weights : "sample", "penalty" or both, to add the problems that use those weights.

    Returns
    -------
    dict
        Each problem by its name. Its `given` has the solver's `A`, `b` and `lam`, its `step` is
        the same problem as an `MStep`, and its `reference` is a certified answer.

    Examples
    --------
    >>> battery()["wide"].given.A.shape
    (30, 48)
    """
    plan = Plan.of(family_of(penalty), seed, objective, weights, designs)
    return {problem.name: problem for problem in select(plan.problems(), problems)}


@dataclass(frozen=True)
class Plan:
    """All that decides which problems there are."""

    family: Family
    seed: int
    objective: Objective | None
    weights: tuple[str, ...]
    designs: tuple[str, ...]
    path: bool

    @classmethod
    def of(
        cls,
        family: Family,
        seed: int,
        objective: Objective | None,
        weights: Names = (),
        designs: Names = "C",
        path: bool = False,
    ) -> "Plan":
        """The plan that these arguments of a user's stand for."""
        if objective is None:
            objective = family.usual
        elif isinstance(objective, Objective):
            family.require(objective)
        else:
            raise ValueError(f"objective must be an Objective(...), not {objective!r}")
        asked = as_names("weights", weights, list(mixed.WEIGHTS)) if weights else []
        if refused := set(asked) - set(family.weights):
            raise ValueError(f"the {family.title} has no problems with {refused.pop()} weights")
        stores = tuple(dict.fromkeys(as_names("designs", designs, DESIGNS)))
        if set(stores) - set(family.designs):
            raise ValueError(f"designs cannot be sparse with the {family.title}")
        kinds = tuple(kind for kind in mixed.WEIGHTS if kind in asked)
        return cls(family, as_count("seed", seed, minimum=0), objective, kinds, stores, path)

    def problems(self) -> tuple[SolverProblem, ...]:
        """The whole battery. A user's own norm or objective may change, so is not kept."""
        return _kept(self) if self.family in FAMILIES.values() else self._build()

    def redrawn(self, name: str, traits: Traits) -> SolverProblem:
        """The problem of that name, with just these traits."""
        if not self.family.traits():
            return self._pose(self._plain(name, traits))
        return self._pose(mixed.with_traits(self._draw, name, traits, self.designs[0]))

    @property
    def _draw(self) -> Draws:
        return self.family.draws(self.seed)

    def _build(self) -> tuple[SolverProblem, ...]:
        rows = (r for r in self._rows() if is_defined(self.objective, r.data[0], r.penalty_weight))
        return tuple(map(self._pose, rows))

    def _rows(self) -> Iterator[Row]:
        draw = self._draw
        for row in (*self.family.rows(draw), *mixed.weighted(draw, self.weights)):
            yield replace(row, design=self.designs[0])
        if "A" in self.family.arrays:
            for design in self.designs[1:]:
                yield from mixed.stored_as(draw, design)
        paths = (mixed.LONG_PATH,) if self.path else ()
        if self.family.traits():
            traits = [*mixed.of_designs(self.designs), *self.family.traits()]
            traits += [*mixed.of_weights(self.weights), *paths]
            yield from mixed.mixed(draw, traits, self.designs[0])
        elif paths:
            yield self._plain("long-path", paths)

    def _plain(self, name: str, traits: Traits) -> Row:
        """For a family whose data have no traits, its first problem in another form."""
        row = replace(next(self.family.rows(self._draw)), name=name, traits=traits)
        for trait in traits:
            row = trait.give(row, self._draw.stream(name))
        return row

    def _pose(self, row: Row) -> SolverProblem:
        row = self.family.finished(row, self._draw)
        *design, response = row.data
        if row.name == "units":  # a threshold on the entries then takes them all at once
            row = replace(row, data=(*design, 0.83 * np.sign(response)))
        if row.form.integers:
            row = replace(row, data=tuple(map(np.round, row.data)))
        return self.family.pose(self.objective, row)


_kept = lru_cache(maxsize=8)(Plan._build)


def is_defined(objective: Objective | None, A: Array, penalty_weight: Array | None) -> bool:
    """Whether `objective` says what the answer is. Libraries differ where it does not."""
    if objective is None:
        return True
    about_the_mean = objective.standardize in (True, "sample") and not objective.intercept
    if about_the_mean and ((np.ptp(A, axis=0) == 0) & (A[0] != 0)).any():
        return False  # a column that matters has no spread to divide by
    if objective.intercept and A.shape[0] == 1:
        return False  # no data are left
    return not (objective.nonnegative and penalty_weight is not None and not penalty_weight.all())
