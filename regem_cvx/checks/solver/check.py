"""Run a user's solver on each problem, and report."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from numpy.typing import ArrayLike

from regem_cvx.checks.calls import Answer, name_of
from regem_cvx.checks.child import calling
from regem_cvx.checks.grading import Attempt
from regem_cvx.checks.problem import Problem, select
from regem_cvx.checks.report import CheckReport, Result
from regem_cvx.checks.solver.assessment import assess
from regem_cvx.checks.solver.battery import Names, Penalty, Plan
from regem_cvx.checks.solver.lab import Lab
from regem_cvx.checks.solver.own_data import OwnData
from regem_cvx.checks.solver.probes import Probes
from regem_cvx.checks.solver.subject import Subject, as_subject
from regem_cvx.checks.tiers import as_tier
from regem_cvx.objective import Objective

REPRODUCE = """\
from regem_cvx.testing import assert_optimal, battery
step = battery({penalty!r}, seed={seed})[{name!r}].step
A, b = step.as_least_squares()
assert_optimal(step, {solver}(A, b, step.lam), tier={tier!r})"""
RERUN = """\
import regem_cvx as rg
report = rg.check_solver({arguments})
assert report.results[0].status != "failed", report"""


def check_solver(
    solver: Any,
    penalty: Penalty = "l1",
    *,
    objective: Objective | None = None,
    data: Any = None,
    groups: ArrayLike | None = None,
    path: bool | None = None,
    designs: Names | None = None,
    timeout: float | None = None,
    tier: str = "standard",
    problems: Names | None = None,
    seed: int = 0,
    callback: Callable[[Result], object] | None = None,
    progress: Callable[[str], object] | None = None,
) -> CheckReport:
    """Check that `solver` minimises ‖b − Aβ‖²/(2n) + lam·R(β), and if not, find out why.

    Parameters
    ----------
    solver : a function f(A, b, lam) -> β, which may raise NotImplementedError to skip a problem.
        If it has an argument `sample_weight` or `penalty_weight`, some problems use it. Or an
        estimator in the style of scikit-learn; or "prox", "oracle", a `Prox` or an `Oracle`.
    penalty : "l1"; "nuclear", with A of shape (n, p1, p2); "group", for f(A, b, lam, groups);
        "multi-task", for f(A, B, lam); "completion", for f(M, lam); or a `Regularizer`.
    objective : what it minimises, if not the above. If none is declared and the answers fit
        another, it is checked for that one too, which sets ``report.objective``.
    data : (A, b), to check on your own data over a range of λ in place of the battery; or
        (A, b, lam), to add values of your own. A may be sparse. For completion, M or (M, lam).
    groups : with `data` and the group penalty, a label for each column.
    path : whether it takes a falling array of λ and returns a β for each. By default, whether
        that argument is called `lams`, `lambdas` or `alphas`.
    designs : the ways of storing A that it accepts, among "C" and "F" for the two memory orders
        and "csr", "csc", "csr_array" and "csc_array" for scipy.sparse. Most problems come in the
        first. By default "C", or what an estimator declares. Sparse `data` is written out for a
        solver that accepts no sparse form, unless that would take over 50 million entries.
    timeout : the seconds allowed for one problem. The solver then runs in a child process, and a
        hang or a crash fails only that problem.
    tier : "loose", "standard" or "tight". The objective may lie above the optimum by 1e-4, 1e-7
        or 1e-11 of the loss at β = 0, and by 1e-2, 1e-4 or 1e-7 of the optimum. Only "tight"
        holds the extreme problems to its limits.
    problems : the names of those to run, where "ordinary", "extreme", "small", "large" and "edge"
        name several. All by default.
    seed : of the problems' data.
    callback : called with each problem's `Result`, before any diagnosis.
    progress : called with a few words before each call of the solver. `print` will do.

    Returns
    -------
    CheckReport
        True if the solver passed. Print it for the verdict and the causes.

    Examples
    --------
    >>> import regem_cvx as rg
    >>> from sklearn.linear_model import Lasso
    >>> rg.check_solver(Lasso(tol=1e-10), problems=["tall", "wide"]).objective
    Objective(intercept=True)
    """
    as_tier(tier)
    subject, plan = prepare(solver, penalty, objective, path, designs, seed)
    if groups is not None and (data is None or plan.penalty != "group"):
        raise ValueError("groups= goes with data= and the group penalty")
    own = None if data is None else OwnData.of(data, groups, plan)
    plan, remarks = own.handed_over(plan) if own else (plan, ())
    chosen = select(own.problems(plan) if own else plan.problems(), problems)

    def posed(other: Objective) -> list[Problem]:
        """The chosen problems under another objective."""
        if own and problems is None:
            return own.problems(replace(plan, objective=other))
        if own:
            return [problem.altered(objective=other) for problem in chosen]
        names = {problem.name for problem in chosen}
        return [p for p in replace(plan, objective=other).problems() if p.name in names]

    def reproduce(failure: Attempt) -> str:
        given, name = failure.problem.translation, failure.problem.name
        simple = penalty in ("l1", "nuclear") and plan == Plan.of(penalty, seed, None, (), "C")
        bare = [part.shape for part in failure.answer.parts] == [given.shape]
        plain = given.objective == Objective() and not (failure.answer.trouble or subject.path)
        if simple and bare and plain and name != "units" and not own and subject.function is solver:
            return REPRODUCE.format(
                penalty=penalty, seed=seed, name=name, solver=name_of(solver), tier=tier
            )
        options = {"path": path, "designs": designs, "timeout": timeout, "seed": seed or None}
        words = [name_of(solver), repr(penalty) if isinstance(penalty, str) else "penalty"]
        words += [f"objective=rg.{given.objective}", f"problems={name!r}", f"tier={tier!r}"]
        words += [f"{k}={k}" for k, v in (("data", data), ("groups", groups)) if v is not None]
        words += [f"{k}={v!r}" for k, v in options.items() if v is not None]
        return RERUN.format(arguments=", ".join(words))

    with calling(subject.function, timeout) as caller:
        tell, questions = progress or (lambda _: None), count(1)
        lab = Lab(subject, caller, tier, Probes(plan))

        def run(some: Sequence[Problem], verb: str = "rechecking") -> list[Attempt]:
            attempts = []
            for k, problem in enumerate(some, 1):
                tell(f"{verb} {problem.name}, {k} of {len(some)}")
                attempts.append(lab.attempt(problem))
                if callback is not None and some is chosen:
                    callback(attempts[-1].result)
            return attempts

        def asking(*given: Any) -> Answer:
            tell(f"asking further questions: {next(questions)}")
            return caller(*given)

        attempts = run(chosen, "checking")
        kind = plan.penalty if isinstance(plan.penalty, str) else type(plan.penalty).__name__
        title = f"Solver {subject.label}, {kind} penalty"
        others = posed if objective is None else None
        return assess(
            title, attempts, tier, reproduce, others, run, replace(lab, caller=asking), remarks
        )


def prepare(
    solver: Any,
    penalty: Penalty,
    objective: Objective | None,
    path: bool | None,
    designs: Names | None,
    seed: int,
) -> tuple[Subject, Plan]:
    """The solver, and the plan of the battery that suits it."""
    subject = as_subject(
        solver, Plan.of(penalty, seed, objective, (), "C").penalty, objective, path
    )
    designs = subject.designs if designs is None else designs
    declared = objective or subject.objective
    return subject, Plan.of(subject.penalty, seed, declared, list(subject.keywords), designs)
