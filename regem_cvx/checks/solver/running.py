"""The check of a solver that can be called."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from typing import Any

import numpy as np

from regem_cvx.checks import efforts
from regem_cvx.checks.base import Attempt, Check, Settings
from regem_cvx.checks.calls import Answer, Caller
from regem_cvx.checks.causes import enter
from regem_cvx.checks.findings import Finding, Findings
from regem_cvx.checks.naming import name
from regem_cvx.checks.solver import experiments
from regem_cvx.checks.solver.battery import Plan
from regem_cvx.checks.solver.judge import judge, legend, worst
from regem_cvx.checks.solver.problem import SolverMiss, SolverProblem
from regem_cvx.checks.solver.shapes import along_path, interpreted
from regem_cvx.checks.solver.subject import Subject
from regem_cvx.checks.solver.together import of_all_answers
from regem_cvx.checks.solver.units import survey
from regem_cvx.checks.traits import Traits
from regem_cvx.objective import Objective

CANNOT_TELL = "From its answers alone, it may be wrong or it may have stopped early."
EXPOSE = (
    "To settle that, give the function optional arguments named max_iter and tol, which the check "
    "will then raise and lower; or let it run far longer, and check again."
)
SLOW = (
    "Its misses do not end with {}. Look at its step size, and at any limit or tolerance that the "
    "check cannot set. If those are sound, run it for far longer still."
)


@dataclass(frozen=True)
class SolverCheck(Check):
    """A solver under one objective.

    Attributes
    ----------
    posed : the chosen problems, under any plan.
    open_to_others : whether the objective was left undeclared, so that another may be tried.
    lines : the lines that reproduce a failure.
    tell : called before each further question.
    """

    subject: Subject
    caller: Caller
    plan: Plan
    tier: str
    posed: Callable[[Plan], list[SolverProblem]]
    open_to_others: bool
    remarks: tuple[str, ...]
    lines: Callable[[Attempt, Objective | None], str]
    tell: Callable[[str], object]

    @property
    def title(self) -> str:  # type: ignore[override]
        return f"Solver {self.subject.label}, {self.plan.family.title}"

    @cached_property
    def problems(self) -> list[SolverProblem]:  # type: ignore[override]
        return self.posed(self.plan)

    @property
    def declared(self) -> Objective | None:
        return self.plan.objective

    @cached_property
    def efforts(self) -> Sequence[Settings]:  # type: ignore[override]
        levels = efforts.efforts(self.subject.options)
        return levels[:1] if all(problem.large for problem in self.problems) else levels

    def attempt(self, problem: SolverProblem, settings: Settings | None = None) -> Attempt:
        """Of a whole path, the worst answer stands for all."""
        if problem.defect:
            return judge(problem, Answer(None, "skipped", problem.defect), self.tier)
        answers = self._answers(problem, settings)
        return worst([judge(point, answer, self.tier) for point, answer in answers[::-1]])

    def locate(self, attempt: Attempt) -> Finding | None:
        assert isinstance(attempt.miss, SolverMiss)
        if finding := experiments.shown_by_the_answer(attempt):
            return finding
        if attempt.problem.orthogonal or not attempt.problem.regular:  # experiments would mislead
            return None if self.efforts else experiments.warned(attempt)
        ask = partial(self._ask, settings=attempt.settings)
        return (
            experiments.settled(attempt.miss, self.plan.family, ask)
            or self._unhelped(attempt)
            or (None if self.efforts else experiments.warned(attempt))
            or experiments.scattered(attempt, ask)
        )

    def undecided(self) -> str:
        if not self.efforts:
            return f"{CANNOT_TELL} {EXPOSE}"
        return f"{CANNOT_TELL} {SLOW.format(efforts.in_words(self.efforts[0]))}"

    def reproduce(self, attempt: Attempt) -> str:
        return self.lines(attempt, self.declared)

    def redrawn(self, problem: SolverProblem, traits: Traits) -> SolverProblem:
        return self.plan.redrawn(problem.name, traits)

    def declaring(self, choices: Mapping[str, Any]) -> "SolverCheck | None":
        if not self.open_to_others or self.declared is None:
            return None
        try:
            objective = replace(self.declared, **choices)
            self.plan.family.require(objective)
            other = replace(self, plan=replace(self.plan, objective=objective))
            return other if other.problems else None
        except ValueError:  # this penalty cannot have that objective
            return None

    def go_further(self, attempts: Sequence[Attempt], found: Findings) -> None:
        of_all_answers(attempts, self.tier, found)
        base = next((a.problem for a in attempts if a.problem.name == "units"), None)
        if base is None or any(a.failed for a in attempts if a.problem.regular):
            return
        harder = partial(self._ask, settings=self.efforts[-1]) if self.efforts else None
        units = survey(base, self.plan.family, self._ask, harder)
        found.units = units.ranges or None
        if units.threshold is None:
            return
        theory = name([attempt.miss for attempt in units.misses if attempt.miss])
        if theory and all(slip.declares for slip in theory):  # a ridge term is such a constant
            enter(theory, units.misses, found)
        else:
            found.faults.append(units.threshold.on([base]))

    def particulars(self) -> dict[str, Any]:
        remarks = (*self.plan.family.remarks, *self.remarks)
        return {"assumed": self.declared, "remarks": remarks, "legend": legend(self.tier)}

    def _ask(self, problem: SolverProblem, settings: Settings | None = None) -> Attempt:
        """As `attempt`, but only the answer at the problem's own λ counts."""
        self.tell(f"asking further questions: {next(self._questions)}")
        return judge(*self._answers(problem, settings)[-1], self.tier)

    @cached_property
    def _questions(self) -> Any:
        return count(1)

    def _answers(
        self, problem: SolverProblem, settings: Settings | None
    ) -> list[tuple[SolverProblem, Answer]]:
        path = _path_to(problem) if self.subject.path else [problem]
        lams = [point.data.lam for point in path]
        lam = np.array(lams) if self.subject.path else lams[0]
        arguments, keywords = self.subject.arguments(problem, lam)
        whole = self.caller(arguments, {**keywords, **(settings or {})})
        answers = along_path(whole, len(path)) if self.subject.path else [whole]
        return [(point, interpreted(a, point)) for point, a in zip(path, answers, strict=True)]

    def _unhelped(self, attempt: Attempt) -> Finding | None:
        if not attempt.settings:
            return None
        return experiments.unhelped(self._ask(attempt.problem), attempt, self.subject.options)


def _path_to(problem: SolverProblem) -> list[SolverProblem]:
    """Falling values of λ that end at the problem's. Their count is no side of an answer."""
    given = problem.data
    length = next(k for k in count(problem.form.path) if not {k, k - 1}.intersection(given.shape))
    top = max(0.8 * problem.top_lam, 1.5 * given.lam)
    lams = np.geomspace(top, given.lam or top / 1000, length)[:-1]
    return [*(problem.at(float(lam)) for lam in lams), problem]
