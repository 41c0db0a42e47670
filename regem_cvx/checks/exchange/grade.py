"""Judge the answers saved in a folder of problems."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from regem_cvx.checks.calls import Answer
from regem_cvx.checks.exchange.folder import Contents
from regem_cvx.checks.grading import Attempt, judge
from regem_cvx.checks.problem import Problem, select
from regem_cvx.checks.report import CheckReport
from regem_cvx.checks.solver.assessment import assess
from regem_cvx.checks.solver.battery import Plan, is_defined
from regem_cvx.checks.solver.shapes import interpreted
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

    A missing answer is skipped, or fails if `require_all`.
    """
    as_tier(tier)
    folder, penalty, declared, everything = contents
    saved = _answer_files(folder / "answers", [problem.name for problem in everything])
    missing = Answer(None, "unreadable" if require_all else "skipped", "no answer file")
    chosen = select(everything, problems)

    def posed(other: Objective) -> list[Problem]:
        if penalty == "completion":
            Plan.of(penalty, 0, other, (), "C")  # refuses what it cannot have
        defined = (
            p for p in chosen if is_defined(other, p.translation.A, p.translation.penalty_weight)
        )
        return [
            p if p.translation.objective == other else p.altered(objective=other) for p in defined
        ]

    def attempt(problem: Problem) -> Attempt:
        path = saved.get(problem.name)
        return judge(problem, missing if path is None else _answer(path, problem), tier)

    def reproduce(failure: Attempt) -> str:
        name = failure.problem.name
        compare = f"\nand compare beta.csv there with {saved.get(name, 'your answer')}"
        return f"solve the problem in {folder / 'problems' / name}" + compare * (
            failure.problem in chosen
        )

    attempts = list(map(attempt, chosen if objective is None else posed(objective)))
    if not attempts:
        raise ValueError(f"none of the chosen problems has one answer under {objective}")
    title, others = (
        f"Answers in {folder}, {penalty} penalty",
        None if objective or declared else posed,
    )
    return assess(title, attempts, tier, reproduce, others, lambda ps: [*map(attempt, ps)])


def _answer_files(answers: Path, names: list[str]) -> dict[str, Path]:
    """Each problem's file, whatever its suffix. A stray CSV may be a misnamed answer."""
    found: dict[str, Path] = {}
    paths = sorted(answers.glob("[!.~]*"), key=lambda path: path.suffix.lower() != ".csv")
    for path in paths:
        if path.stem.lower() in names:
            found.setdefault(path.stem.lower(), path)
        elif path.suffix.lower() == ".csv":
            raise ValueError(f"{path} is named after no problem; rename it, or move it away")
    if not found:
        raise ValueError(f"there are no answers in {answers}; save one NAME.csv for each problem")
    return found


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
