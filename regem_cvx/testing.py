"""Pin a solver to the oracle in your own test suite.

@parametrize_with_checks([my_solver], penalty="l1")
def test_solver(solver, check):
    check(solver)
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from regem_cvx.checks.base import Names, select
from regem_cvx.checks.calls import DIVERGED, name_of
from regem_cvx.checks.em import check_em, em_battery
from regem_cvx.checks.em.check import is_for_em, problem_names
from regem_cvx.checks.report import CheckReport
from regem_cvx.checks.solver import battery, check_solver
from regem_cvx.checks.solver.certified import Problem
from regem_cvx.checks.solver.check import Declared, prepare
from regem_cvx.checks.solver.families import Penalty
from regem_cvx.checks.tiers import as_tier
from regem_cvx.inputs import as_parameter
from regem_cvx.mstep import MStep
from regem_cvx.objective import Translation

__all__ = ["assert_optimal", "battery", "em_battery", "parametrize_with_checks"]


def assert_optimal(step: MStep | Translation, beta: ArrayLike, tier: str = "standard") -> None:
    """Raise AssertionError unless `beta` is proved to minimise `step`, to the accuracy of `tier`.

    Any minimiser will do. If the certificate alone cannot prove it, our solvers are consulted.

    Parameters
    ----------
    step : an `MStep`; or the result of `Objective.translate`, and then `beta` is in your own
        terms, without the intercept.
    beta : the answer.
    tier : "loose", "standard" or "tight", as for `check_solver`.

    Examples
    --------
    >>> import regem_cvx as rg
    >>> assert_optimal(rg.MStep.nearest([3.0, 0.5], lam=1.0), [2.0, 0.0], tier="tight")
    """
    __tracebackhide__ = True
    limits = as_tier(tier)
    if isinstance(step, Translation):
        problem = Problem("", "", step.step, given=step)
    elif isinstance(step, MStep):
        problem = Problem("", "", step)
    else:
        raise ValueError(f"step must be an MStep, not {type(step).__name__}")
    try:
        beta = as_parameter("beta", beta, step.shape)
    except ValueError as error:
        raise AssertionError(str(error)) from None
    if abs(beta).max() >= DIVERGED:
        raise AssertionError(f"beta has diverged: it has an entry of {abs(beta).max():.0e}")
    height = problem.height(beta, enough=limits)
    sizes = "{:.2g} of the loss at zero and {:.2g} of the optimum"
    allowed = f"the {tier} tier allows {sizes.format(*limits)}"
    if height.misses(limits):
        raise AssertionError(
            f"beta is not optimal for {step}: its objective is too high by "
            f"{sizes.format(*height.measures(height.lower))}; {allowed}. "
            "To look for the cause, run check_solver(your_solver, data=(A, b, lam))."
        )
    if not height.meets(limits):
        raise AssertionError(
            f"inconclusive: beta may be optimal for {step}, but its objective is only proved to "
            f"be within {sizes.format(*height.measures(height.upper))}; {allowed}. Solve more "
            "tightly, or use a looser tier."
        )


def parametrize_with_checks(
    solvers: Any,
    penalty: Penalty = "l1",
    *,
    objective: Declared = None,
    response: str | None = None,
    path: bool | None = None,
    designs: Names | None = None,
    timeout: float | None = None,
    tier: str = "standard",
    problems: str | Iterable[str] | None = None,
    seed: int = 0,
    **of_em: Any,
) -> Any:
    """Make one pytest test of each solver on each problem of `check_solver`, or of `check_em`.

    Parameters
    ----------
    solvers : one solver or EM program, or a list of them.
    penalty : as for `check_solver`; or for EM programs, the name of their model.
    objective, response, path, designs, timeout, tier, problems, seed : as for `check_solver`.
    **of_em : any other arguments of `check_em`, such as `covariance`.

    Returns
    -------
    A decorator for a test that takes the arguments `solver` and `check`, and calls
    ``check(solver)``. A problem that is inconclusive or skipped skips its test.

    Examples
    --------
    >>> @parametrize_with_checks(["prox"], problems="small")
    ... def test_solver(solver, check):
    ...     check(solver)
    """
    import pytest

    as_tier(tier)
    settings = {"penalty": penalty, "path": path, "designs": designs, "timeout": timeout}
    cases = []
    for solver in solvers if isinstance(solvers, list | tuple) else [solvers]:
        if is_for_em(solver, penalty):
            if objective or response or path or designs:
                raise ValueError("objective, path and designs do not apply to an EM program")
            model = None if penalty == "l1" else penalty
            cases += _em_cases(
                solver, timeout, tier, models=model, problems=problems, seed=seed, **of_em
            )
            continue
        if of_em:
            raise ValueError(f"{min(of_em)} does not apply to a solver; for EM, name the model")
        subject, plan = prepare(solver, penalty, objective, response, path, designs, seed)
        declared = {"objective": objective or plan.objective, "response": response}
        check = partial(_check, tier=tier, seed=seed, **declared, **settings)
        label = subject.label if hasattr(solver, "fit") else name_of(solver)
        cases += [
            pytest.param(solver, partial(check, problems=p.name), id=f"{label}-{p.name}")
            for p in select(plan.problems(), problems)
        ]
    return pytest.mark.parametrize(("solver", "check"), cases)


def _em_cases(program: Any, timeout: float | None, tier: str, **settings: Any) -> list[Any]:
    """A slip is told from all the problems together, so a program's tests share one report."""
    import pytest

    reports: dict[int, tuple[Any, CheckReport]] = {}  # each keeps its program, and so its id

    def check(em: Any, name: str) -> None:
        __tracebackhide__ = True
        if id(em) not in reports:
            reports[id(em)] = em, check_em(em, timeout=timeout, tier=tier, **settings)
        report = reports[id(em)][1]
        result = next(result for result in report.results if result.name == name)
        if result.status == "failed" or report.verdict == "untested":
            raise AssertionError(f"{name}: {result.status}.\n{report}")
        if result.status != "passed":
            pytest.skip(f"{result.status}: {result.detail}")

    label = type(program).__name__ if hasattr(program, "fit") else name_of(program)
    return [
        pytest.param(program, partial(check, name=name), id=f"{label}-{name}")
        for name in problem_names(program, **settings)
    ]


def _check(solver: Any, **settings: Any) -> None:
    import pytest

    __tracebackhide__ = True
    report = check_solver(solver, **settings)
    (result,) = report.results
    if result.status == "failed":
        causes = [f.message for f in report.diagnoses if f.code != "undecided"]
        excess = "" if result.excess is None else f" (excess {result.excess:.2g})"
        advice = " ".join(causes) or "Run check_solver on the whole battery to find the cause."
        raise AssertionError(f"{result.name} failed{excess}. {advice}\n{report.reproduce}")
    if result.status != "passed":
        pytest.skip(f"{result.status}: {result.detail}")
