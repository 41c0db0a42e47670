"""Judge the answers saved in a folder of problems."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from regem_cvx.checks import engine
from regem_cvx.checks.base import Attempt, Check, Settings, select
from regem_cvx.checks.calls import Answer
from regem_cvx.checks.exchange.answers import answer_files, unanswered
from regem_cvx.checks.exchange.folder import Contents
from regem_cvx.checks.findings import Finding, Findings
from regem_cvx.checks.report import CheckReport
from regem_cvx.checks.solver import experiments
from regem_cvx.checks.solver.battery import is_defined
from regem_cvx.checks.solver.certified import Problem
from regem_cvx.checks.solver.families import FAMILIES
from regem_cvx.checks.solver.judge import judge, legend
from regem_cvx.checks.solver.running import CANNOT_TELL
from regem_cvx.checks.solver.shapes import interpreted
from regem_cvx.checks.solver.together import of_all_answers
from regem_cvx.checks.tiers import as_tier
from regem_cvx.objective import Objective
from regem_cvx.tables import WrongShape, read_answer


def grade(
    contents: Contents,
    tier: str = "standard",
    problems: Iterable[str] | None = None,
    require_all: bool = False,
    objective: Objective | None = None,
) -> CheckReport:
    """Judge the answers in a folder, by `objective` or else by the folder's own.

    A missing answer is skipped, or fails if `require_all`. One that says "skip" is skipped.
    """
    as_tier(tier)
    saved = answer_files(contents.folder, [problem.name for problem in contents.problems])
    chosen = select(contents.problems, problems)
    fixed = objective or contents.declared
    assumed = fixed or chosen[0].translation.objective
    check = _Folder(contents, chosen, saved, tier, require_all, assumed, fixed is None)
    if not check.problems:
        raise ValueError(f"none of the chosen problems has one answer under {objective}")
    return engine.run(check)


@dataclass(frozen=True)
class _Folder(Check):
    """Saved answers, of which no further question can be asked."""

    contents: Contents
    chosen: Sequence[Problem]
    saved: Mapping[str, Path]
    tier: str
    require_all: bool
    objective: Objective
    open_to_others: bool

    @property
    def title(self) -> str:  # type: ignore[override]
        return f"Answers in {self.contents.folder}, {FAMILIES[self.contents.penalty].title}"

    @property
    def declared(self) -> Objective:
        return self.objective

    @cached_property
    def problems(self) -> list[Problem]:  # type: ignore[override]
        FAMILIES[self.contents.penalty].require(self.objective)
        return [
            p if p.data.objective == self.objective else p.altered(objective=self.objective)
            for p in self.chosen
            if is_defined(self.objective, p.data.A, p.data.penalty_weight)
        ]

    def attempt(self, problem: Problem, settings: Settings | None = None) -> Attempt:
        path = self.saved.get(problem.name)
        answer = unanswered(path, self.require_all) or _answer(self.saved[problem.name], problem)
        return judge(problem, answer, self.tier)

    def locate(self, attempt: Attempt) -> Finding | None:
        return experiments.shown_by_the_answer(attempt)

    def undecided(self) -> str:
        return (
            f"{CANNOT_TELL} To settle that, run it with far more iterations and a tighter "
            "tolerance, and grade again. If the misses stay as they are, it is wrong."
        )

    def reproduce(self, attempt: Attempt) -> str:
        name = attempt.problem.name
        lines = f"solve the problem in {self.contents.folder / 'problems' / name}"
        if attempt.problem in self.chosen:
            lines += f"\nand compare beta.csv there with {self.saved.get(name, 'your answer')}"
        return lines

    def declaring(self, choices: Mapping[str, Any]) -> "_Folder | None":
        with suppress(ValueError):  # this penalty cannot have that objective
            other = replace(self, objective=replace(self.objective, **choices))
            if self.open_to_others and other.problems:
                return other
        return None

    def go_further(self, attempts: Sequence[Attempt], found: Findings) -> None:
        of_all_answers(attempts, self.tier, found)

    def shortfall(self, attempts: Sequence[Attempt]) -> str:
        """A folder whose problems have no patience passes on any number of answers."""
        return super().shortfall([a for a in attempts if a.problem.patience is not None])

    def particulars(self) -> dict[str, Any]:
        return {"assumed": self.objective, "legend": legend(self.tier)}


def _answer(path: Path, problem: Problem) -> Answer:
    p, *others = shape = problem.translation.shape
    try:
        return interpreted(Answer(parts=(read_answer(path, shape),)), problem)
    except WrongShape as error:
        with suppress(ValueError):  # perhaps with an intercept
            longer = Answer(parts=(read_answer(path, (p + 1, *others)),))
            if problem.translation.objective.intercept:
                return interpreted(longer, problem)
            return Answer(None, "wrong-shape", str(error), parts=longer.parts)
        return Answer(None, "wrong-shape", str(error))
    except (ValueError, OSError) as error:
        return Answer(None, "unreadable", str(error))
