"""A solver that can be asked further questions, which a folder of answers cannot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from regem_cvx.checks.calls import Caller
from regem_cvx.checks.grading import Attempt, judge
from regem_cvx.checks.problem import Problem
from regem_cvx.checks.solver.probes import Probes
from regem_cvx.checks.solver.shapes import along_path, interpreted
from regem_cvx.checks.solver.subject import Subject
from regem_cvx.objective import Objective


@dataclass(frozen=True)
class Lab:
    """The solver, and the probes for the objective that it is taken to have."""

    subject: Subject
    caller: Caller
    tier: str
    probes: Probes
    settings: Mapping[str, float] = field(default_factory=dict)  # in place of its defaults

    def under(self, objective: Objective) -> "Lab":
        """The same solver, with probes for another objective."""
        return replace(self, probes=Probes(replace(self.probes.plan, objective=objective)))

    def patient(self) -> "Lab":
        """The same solver with more iterations, if it has an argument for that."""
        return replace(self, settings=next(iter(self.subject.efforts()), {}))

    def attempt(self, problem: Problem) -> Attempt:
        """Run the solver on one problem. Of a whole path, the worst answer stands for all."""
        order = ("failed", "inconclusive", "skipped", "passed")
        attempts = reversed(self._attempts(problem, {}))
        return min(attempts, key=lambda attempt: order.index(attempt.result.status))

    def ask(self, problem: Problem, settings: Mapping[str, float] | None = None) -> Attempt:
        """The same, but only the answer at the problem's own λ counts."""
        return self._attempts(problem, settings or self.settings)[-1]

    def _attempts(self, problem: Problem, settings: Mapping[str, float]) -> list[Attempt]:
        path = _path_to(problem) if self.subject.path else [problem]
        lams = [point.translation.lam for point in path]
        given, keywords = self.subject.arguments(
            problem, np.array(lams) if self.subject.path else lams[0]
        )
        answer = self.caller(given, {**keywords, **settings})
        answers = along_path(answer, len(path)) if self.subject.path else [answer]
        return [
            judge(point, interpreted(answer, point), self.tier)
            for point, answer in zip(path, answers, strict=True)
        ]


def _path_to(problem: Problem) -> Sequence[Problem]:
    """Falling values of λ that end at the problem's. Their count is no side of an answer."""
    given = problem.translation
    count = next(k for k in range(4, 12) if not {k, k - 1}.intersection(given.shape))
    top = max(0.8 * problem.lam_max * given.factor, 1.5 * given.lam)
    lams = np.geomspace(top, given.lam or top / 1000, count)[:-1]
    return [*(problem.altered(lam=float(lam)) for lam in lams), problem]
