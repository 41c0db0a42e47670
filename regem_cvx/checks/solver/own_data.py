"""A user's own data as the problems of a check: one for each of a range of λ."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.checks.problem import Problem, is_large
from regem_cvx.checks.solver.battery import Plan
from regem_cvx.checks.storage import class_of, design_of
from regem_cvx.designs import MAX_ENTRIES, is_sparse
from regem_cvx.geometry import Blocks
from regem_cvx.inputs import as_number
from regem_cvx.mstep import MStep
from regem_cvx.objective import Translation
from regem_cvx.regularizers import geometry_of

# On large data with structure, λ falls until it is this far below λ_max and pulls this many blocks
# from zero. Below that, a right solver needs minutes for each answer.
DEPTH, CROWD = 1 / 40, 2000


@dataclass(frozen=True)
class OwnData:
    """(A, b), or (M,) for completion; the values of λ that were asked for; and any groups."""

    arrays: tuple[Any, ...]
    lams: set[float]
    groups: ArrayLike | None

    @classmethod
    def of(cls, data: Any, groups: ArrayLike | None, plan: Plan) -> "OwnData":
        """Read the arguments of `check_solver`."""
        count, forms = (1, "M, or (M, lam)") if plan.completes else (2, "(A, b), or (A, b, lam)")
        items = data if isinstance(data, tuple if plan.completes else tuple | list) else [data]
        if len(items) not in (count, count + 1):
            raise ValueError(f"data must be {forms} to add values of lam of your own")
        if plan.penalty == "group" and groups is None:
            raise ValueError("the group penalty needs groups= with data=: a label for each column")
        lams = {as_number("lam", lam) for lam in np.ravel(items[count:]).tolist()}
        return cls(tuple(items[:count]), lams, groups)

    def handed_over(self, plan: Plan) -> tuple[Plan, tuple[str, ...]]:
        """The plan with the design in which the solver gets a sparse A, and a note that says so."""
        if plan.completes or not is_sparse(A := self.arrays[0]):
            return plan, ()
        own, declared = design_of(A), [d for d in plan.designs if d not in ("C", "F")]
        if declared:
            design = own if {own, own[:3]}.intersection(declared) else declared[0]
            how = f"as a {class_of(design)}"
        elif math.prod(A.shape) > MAX_ENTRIES:
            design, how = own, f"as a {class_of(own)}, since it is too large to write out"
        else:
            design, name = plan.designs[0], own[:3]
            how = f'as a dense array. To keep it sparse, pass designs="{name}", or --design {name}'
        return replace(plan, designs=(design,)), (f"The solver was given the sparse A {how}.",)

    def problems(self, plan: Plan) -> list[Problem]:
        """From near λ_max down to where every column can matter."""
        given = self._translated(plan)
        if not (top := given.step.lam_max * given.factor):
            raise ValueError("the answer for this data is 0 at every lam, so it can test nothing")
        least = _least_fraction(given.step)
        count = 6 + min(round(-math.log10(least)), 14)
        lams = {float(f"{lam:.3g}") for lam in top * np.geomspace(0.8, least, count)} | self.lams
        posed = (replace(given, lam=lam) for lam in sorted(lams, reverse=True))
        return [
            Problem(f"lam={t.lam:.12g}", "your data", t.step, given=t, design=plan.designs[0])
            for t in posed
        ]

    def _translated(self, plan: Plan) -> Translation:
        if plan.completes:
            return plan.objective.translate_completion(self.arrays[0], 0)
        A, b = self.arrays
        given = plan.objective.translate(A, b, 0, plan.norm(self.groups))
        if (given.b.ndim == 2) != (plan.penalty == "multi-task") or (
            isinstance(plan.penalty, str) and (given.A.ndim == 3) != (plan.penalty == "nuclear")
        ):
            raise ValueError(
                f"data with A of shape {given.A.shape} and b of shape {given.b.shape} does not "
                f"suit the {plan.penalty} penalty"
            )
        small = is_sparse(given.A) and not is_large(given.step)  # so every theory can be tried
        return replace(given, A=given.A.toarray()) if small else given


def _least_fraction(step: MStep) -> float:
    """The smallest λ to try, over λ_max."""
    sizes = step.loss.column_sizes
    least = (1e-3 if step.loss.rows > step.size else 1e-2) * sizes[sizes > 0].min() / sizes.max()
    if not is_large(step):
        return float(least)
    if not isinstance(blocks := geometry_of(step.regularizer, step.shape), Blocks):
        return float(least) if step.loss.dense else DEPTH
    pulls = np.sort(blocks.pulls(step.gradient(np.zeros(step.shape)).ravel()))
    if min(len(pulls), step.loss.rows) < CROWD:
        return float(least)
    return float(max(least, min(DEPTH, pulls[-CROWD] / pulls[-1])))
