"""Choose the problems of a check, and pose each under the solver's own objective."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from regem_cvx.checks.problem import Problem, as_names, select
from regem_cvx.checks.solver import regressions
from regem_cvx.checks.solver.completions import completions
from regem_cvx.checks.solver.draws import Draws, Row
from regem_cvx.checks.storage import DESIGNS
from regem_cvx.inputs import Array, Indices, as_count
from regem_cvx.objective import Objective, Translation
from regem_cvx.regularizers import GroupNorm, L1Norm, NuclearNorm, Regularizer

PENALTIES = ("l1", "nuclear", "group", "multi-task", "completion")
WEIGHTS = ("sample", "penalty")
Penalty = str | Regularizer
Names = str | Iterable[str]


def battery(
    penalty: Penalty = "l1",
    problems: Names | None = None,
    seed: int = 0,
    *,
    objective: Objective | None = None,
    weights: Names = (),
    designs: Names = "C",
) -> dict[str, Problem]:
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
    plan = Plan.of(penalty, seed, objective, weights, designs)
    return {problem.name: problem for problem in select(plan.problems(), problems)}


@dataclass(frozen=True)
class Plan:
    """All that decides which problems there are."""

    penalty: Penalty
    seed: int
    objective: Objective
    weights: tuple[str, ...]
    designs: tuple[str, ...]

    @classmethod
    def of(
        cls,
        penalty: Penalty,
        seed: int,
        objective: Objective | None,
        weights: Names,
        designs: Names,
    ) -> "Plan":
        """The plan that these arguments of a user's stand for."""
        if isinstance(penalty, Regularizer):
            penalty = {L1Norm: "l1", NuclearNorm: "nuclear"}.get(type(penalty), penalty)
        elif not isinstance(penalty, str) or penalty not in PENALTIES:
            raise ValueError(
                f"penalty must be one of {', '.join(PENALTIES)} or a Regularizer, not {penalty!r}"
            )
        objective = usual_objective(penalty) if objective is None else objective
        if not isinstance(objective, Objective):
            raise ValueError(f"objective must be an Objective(...), not {objective!r}")
        asked = as_names("weights", weights, WEIGHTS) if weights else []
        stores = tuple(dict.fromkeys(as_names("designs", designs, DESIGNS)))
        if penalty == "completion" and (objective.intercept or objective.standardize):
            raise ValueError("completion has no columns to standardise, and no intercept")
        if penalty != "completion" and objective.keeps_seen:
            raise ValueError("keeps_seen goes with the completion penalty")
        if penalty in ("nuclear", "completion") and set(stores) - {"C", "F"}:
            raise ValueError(f"designs cannot be sparse with the {penalty} penalty")
        if refused := set(asked) - set(possible_weights(penalty)):
            raise ValueError(f"the {penalty} penalty has no problems with {refused.pop()} weights")
        kinds = tuple(kind for kind in WEIGHTS if kind in asked)
        return cls(penalty, as_count("seed", seed, minimum=0), objective, kinds, stores)

    @property
    def completes(self) -> bool:
        """Whether the solver is given one matrix with gaps, and no design."""
        return self.penalty == "completion"

    def problems(self) -> tuple[Problem, ...]:
        """The whole battery."""
        return _kept(self) if isinstance(self.penalty, str) else self._build()

    def _build(self) -> tuple[Problem, ...]:
        rows = (r for r in self._rows() if is_defined(self.objective, r.data[0], r.penalty_weight))
        return tuple(map(self.pose, rows))

    def _rows(self) -> Iterator[Row]:
        if isinstance(self.penalty, Regularizer):
            yield from _rows_for(self.penalty, self.seed)
            return
        draw = Draws(self.penalty == "nuclear", self.seed)
        usual = completions if self.completes else regressions.regressions
        rows = [*usual(draw), *regressions.weighted(draw, self.weights)]
        rows += regressions.grouped(draw) if self.penalty == "group" else []
        yield from (replace(row, design=self.designs[0]) for row in rows)
        for design in () if self.completes else self.designs[1:]:
            yield from regressions.stored_as(draw, design)

    def pose(self, row: Row) -> Problem:
        """A row as a problem under this objective."""
        given = at_fraction(self._translated(row), row.fraction)
        flags: dict[str, Any] = {k: getattr(row, k) for k in ("edge", "patience", "design")}
        return Problem(row.name, row.about, given.step, row.extreme, given=given, **flags)

    def _translated(self, row: Row) -> Translation:
        A, b = row.data[0], self._response(row)
        if row.name == "units":  # a threshold on the entries then takes them all at once
            b = 0.83 * np.sign(b)
        if self.completes:
            return self.objective.translate_completion(b, 0)
        groups = _usual_groups(A.shape[1]) if row.groups is None else row.groups
        columns = row.penalty_weight
        if columns is not None and self.penalty == "group":
            columns = columns[groups]
        return self.objective.translate(
            A, b, 0, self.norm(groups), sample_weight=row.sample_weight, penalty_weight=columns
        )

    def _response(self, row: Row) -> Array:
        """The last of its arrays, with a column for each task if there are several."""
        A, b = row.data[0], row.data[-1]
        if self.penalty != "multi-task":
            return b
        tasks = [1.0, -0.6, 0.3][: 2 if A.size > 10_000 else 3]
        noise = Draws(False, self.seed).stream("tasks", A.shape).normal(size=(len(b), len(tasks)))
        return np.outer(b, tasks) + 0.4 * b.std() * noise

    def norm(self, groups: Any) -> Regularizer | None:
        """The penalty, unless it is the one that the shape of β implies."""
        if isinstance(self.penalty, Regularizer):
            return self.penalty
        return GroupNorm(groups) if self.penalty == "group" else None


_kept = lru_cache(maxsize=8)(Plan._build)


def usual_objective(penalty: Penalty) -> Objective:
    """What a solver is taken to minimise if nothing is declared."""
    return Objective(loss="half-sum" if penalty == "completion" else "half-mean")


def is_defined(objective: Objective, A: Array, penalty_weight: Array | None) -> bool:
    """Whether `objective` says what the answer is. Libraries differ where it does not."""
    if (
        objective.standardize in (True, "sample")
        and not objective.intercept
        and ((np.ptp(A, axis=0) == 0) & (A[0] != 0)).any()
    ):
        return False  # a column that matters has no spread to divide by
    if objective.intercept and A.shape[0] == 1:
        return False  # no data are left
    return not (objective.nonnegative and penalty_weight is not None and not penalty_weight.all())


def possible_weights(penalty: Penalty) -> tuple[str, ...]:
    """The kinds of weight that there are problems for."""
    if not isinstance(penalty, str) or penalty == "completion":
        return ()
    return ("sample",) if penalty == "nuclear" else WEIGHTS


def at_fraction(given: Translation, fraction: float) -> Translation:
    """The problem with λ at this fraction of λ_max."""
    top = replace(given, lam=0.0).step.lam_max * given.factor
    return replace(given, lam=fraction * (top or 1.0))


def _usual_groups(p: int) -> Indices:
    """Consecutive groups of 3, 1, 4, 2, 3, … columns."""
    return np.arange(p).repeat(np.resize([3, 1, 4, 2], p))[:p]


def _rows_for(norm: Regularizer, seed: int) -> list[Row]:
    """The problems whose shape a user's norm can take: vectors if it can, or else matrices."""

    def takes(shape: tuple[int, ...]) -> bool:
        try:
            v = np.ones(shape)
            norm._require_shape(shape)
            return norm.prox(v, 0.1).shape == shape and norm.value(v) * norm.dual(v) > 0
        except Exception:  # any error of theirs means that this shape is not for it
            return False

    for matrices in (False, True):
        rows = [
            r for r in regressions.regressions(Draws(matrices, seed)) if takes(r.data[0].shape[1:])
        ]
        if len({row.data[0].shape[1:] for row in rows}) > 3:
            return rows
    vectors = ((p,) for p in range(2, 1001))
    for shape in filter(takes, (*vectors, *product(range(2, 31), repeat=2))):
        return list(regressions.of_size(Draws(len(shape) == 2, seed), *(*shape, 1)[:2]))
    raise ValueError(
        f"penalty {type(norm).__name__} works on no vector of up to 1,000 entries, nor matrix up "
        "to 30 x 30. Try its value, dual and prox by themselves, or pass data=(A, b)"
    )
