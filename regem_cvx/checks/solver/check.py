"""`check_solver`: read its arguments, and run the check."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from regem_cvx.checks import engine
from regem_cvx.checks.base import Attempt, Names, select
from regem_cvx.checks.calls import name_of
from regem_cvx.checks.child import calling
from regem_cvx.checks.findings import Result
from regem_cvx.checks.report import CheckReport
from regem_cvx.checks.solver import own_data
from regem_cvx.checks.solver.battery import Plan
from regem_cvx.checks.solver.draws import Row
from regem_cvx.checks.solver.estimator import of_estimator
from regem_cvx.checks.solver.families import Penalty, family_of
from regem_cvx.checks.solver.problem import SolverProblem
from regem_cvx.checks.solver.running import SolverCheck
from regem_cvx.checks.solver.subject import Subject, of_function, of_ours
from regem_cvx.checks.tiers import as_tier
from regem_cvx.objective import Objective
from regem_cvx.objective.objective import is_unstated
from regem_cvx.solution import Solver

REPRODUCE = """\
from regem_cvx.testing import assert_optimal, battery
step = battery({penalty!r}, seed={seed})[{name!r}].step
A, b = step.as_least_squares()
assert_optimal(step, {solver}(A, b, step.lam), tier={tier!r})"""
RERUN = """\
import regem_cvx as rg
report = rg.check_solver({arguments})
assert report.results[0].status != "failed", report"""

Declared = Objective | Callable[..., Any] | None


def check_solver(
    solver: Any,
    penalty: Penalty = "l1",
    *,
    objective: Declared = None,
    response: str | None = None,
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
        "multi-task", for f(A, B, lam); "completion", for f(M, lam); "none", for f(A, b); or a
        `Regularizer`.
    objective : what it minimises, if not the above. An `Objective` declares an intercept and the
        like. If none is declared and the answers fit another, it is checked for that one too,
        which sets ``report.objective``. Or a function f(beta, A, b, lam) that returns a CVXPY
        expression, or an expression and constraints. It may have arguments named `intercept`,
        which gets a variable, `groups` and `sample_weight`. `regem_cvx.objectives` has examples.
    response : with such a function, what b holds: "real", "signs" (±1), "binary" (0 or 1) or
        "counts".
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
    problems : the names of those to run, where "ordinary", "extreme", "small", "large", "edge" and
        "mixed" name several. All by default.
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
    subject, plan = prepare(solver, penalty, objective, response, path, designs, seed)
    if groups is not None and (data is None or "groups" not in plan.family.arguments):
        raise ValueError("groups= goes with data=, and a penalty that has groups")
    posed = partial(_of_battery, problems)
    remarks: tuple[str, ...] = ()
    if data is not None:
        arrays, lams = own_data.unpacked(data, list(plan.family.arrays))
        design, remarks = own_data.handed_over(arrays[0], plan.designs)
        row = Row("", "your data", arrays, 0.0, design=design, groups=groups)
        posed = partial(_of_data, problems, row, lams, plan)

    options = {"path": path, "designs": designs, "timeout": timeout, "seed": seed or None}
    words = [f"{k}={k}" for k, v in (("data", data), ("groups", groups)) if v is not None]
    words += [f"{k}={v!r}" for k, v in options.items() if v is not None]
    simple = subject.function is solver and not (data is not None or designs or subject.path)
    lines = partial(_lines, name_of(solver), plan, tier, words, simple)
    with calling(subject.function, timeout) as caller:
        tell = progress or (lambda _: None)
        undeclared = objective is None
        check = SolverCheck(subject, caller, plan, tier, posed, undeclared, remarks, lines, tell)
        return engine.run(_with_its_loss(check), callback, progress)


def prepare(
    solver: Any,
    penalty: Penalty,
    objective: Declared,
    response: str | None,
    path: bool | None,
    designs: Names | None,
    seed: int,
) -> tuple[Subject, Plan]:
    """The solver, and the plan of the battery that suits it."""
    family = family_of(penalty, objective, response)
    declared = None if callable(objective) else objective
    Plan.of(family, seed, declared)  # so that a bad argument is refused before the solver is
    if isinstance(solver, type) and hasattr(solver, "fit"):
        raise ValueError(f"solver must be an instance, such as {solver.__name__}(), not a class")
    if path and (hasattr(solver, "fit") or isinstance(solver, str | Solver)):
        raise ValueError("path=True needs a function f(A, b, lams)")
    if hasattr(solver, "fit"):
        subject = of_estimator(solver, family)
    elif isinstance(solver, str | Solver):
        subject = of_ours(solver, family, declared)
    else:
        subject = of_function(solver, family, path)
    designs = subject.designs if designs is None else designs
    declared = declared or subject.objective
    weights = list(subject.keywords)
    return subject, Plan.of(subject.family, seed, declared, weights, designs, subject.path)


def _of_battery(names: Names | None, plan: Plan) -> list[SolverProblem]:
    return select(plan.problems(), names)


def _of_data(
    names: Names | None, row: Row, lams: set[float], first: Plan, plan: Plan
) -> list[SolverProblem]:
    """A problem is named after its λ, so one that was chosen by name keeps that."""
    if names is None or plan == first:
        return select(plan.family.on_data(plan.objective, row, lams), names)
    chosen = _of_data(names, row, lams, first, first)
    return [problem.altered(objective=plan.objective) for problem in chosen]  # type: ignore[attr-defined]


def _with_its_loss(check: SolverCheck) -> SolverCheck:
    """An `Objective` that names no loss has "half-mean", though the family's usual one may differ.

    The user may mean either. So it is the usual one, unless the solver is nearer to the other.
    """
    declared = check.declared
    usual = check.plan.family.usual
    if not (declared and usual and is_unstated(declared.loss)) or declared.loss == usual.loss:
        return check
    other = replace(check, plan=replace(check.plan, objective=replace(declared, loss=usual.loss)))

    def excess(each: SolverCheck) -> float:
        regular = [problem for problem in each.problems if problem.regular] or each.problems
        return each.attempt(regular[0]).result.excess or 0.0

    if excess(check) >= excess(other):
        return other
    remark = f"No loss was declared, and its answers suit {declared.loss!r} best, so that was used."
    return replace(check, remarks=(*check.remarks, remark))


def _lines(
    solver: str,
    plan: Plan,
    tier: str,
    words: list[str],
    simple: bool,
    failure: Attempt,
    objective: Objective | None,
) -> str:
    """If the solver is f(A, b, lam) -> β for the plain objective, the lines show its data."""
    problem = failure.problem
    family = plan.family
    plain = objective == Objective() and family.is_a_step and not problem.traits
    bare = [part.shape for part in failure.answer.parts] == [problem.data.shape]
    if simple and plain and bare and problem.name != "units" and not failure.answer.trouble:
        where = {"penalty": family.name, "seed": plan.seed, "name": problem.name}
        return REPRODUCE.format(solver=solver, tier=tier, **where)
    declaration = [] if objective is None else [f"objective=rg.{objective}"]
    chosen = [f"problems={problem.name!r}", f"tier={tier!r}"]
    return RERUN.format(arguments=", ".join([solver, *family.code, *declaration, *chosen, *words]))
