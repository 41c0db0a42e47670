"""One small adapter for each conic solver that CVXPY can call."""

import importlib.util
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from regem_cvx.errors import ProblemTooLargeError
from regem_cvx.mstep import MStep
from regem_cvx.oracle.interrupts import interruptibly, pass_on
from regem_cvx.oracle.table import rules_for


@dataclass(frozen=True)
class Backend:
    """How to drive one conic solver."""

    name: str
    tolerances: tuple[float, float]  # the usual one, and the last resort
    max_iter: int
    max_sides: int  # the largest p1 + p2 that it is given under the nuclear norm
    quadratic: bool  # whether it takes a quadratic objective as it is, and not as a cone
    options: Callable[[float, int], dict[str, Any]]  # from a tolerance and an iteration cap
    interrupted: Callable[[Any], bool]  # from its own report

    @property
    def installed(self) -> bool:
        return importlib.util.find_spec(self.name.lower()) is not None

    def refusal(self, step: MStep) -> ValueError | None:
        """Why this back end cannot take `step`, if it cannot."""
        if not self.installed:
            return ValueError(
                f"backend {self.name} is not installed; run `pip install {self.name.lower()}` "
                "(which needs a C compiler where it has no wheel), or leave the backend unnamed"
            )
        if not rules_for(step).semidefinite or sum(step.shape) <= self.max_sides:
            return None
        if self.max_sides == 0:
            return ValueError(
                f"backend {self.name} cannot handle the nuclear norm; use SCS or CLARABEL"
            )
        return ProblemTooLargeError(
            f"the oracle gives {self.name} matrices with p1 + p2 <= {self.max_sides}, "
            f"and beta has shape {step.shape}; use solver='prox'"
        )

    def run(self, problem: Any, tolerance: float, max_iter: int | None) -> tuple[str, Any]:
        """The status, and the value of `beta` if there is one worth judging."""
        import cvxpy as cp

        cap = max_iter or self.max_iter
        if crash := self.solve(problem, tolerance, cap, enforce_dpp=True):
            return crash, None
        outcome = problem.outcome
        if outcome.status == cp.USER_LIMIT or outcome.attr.get("num_iters", 0) >= cap:
            return f"stopped at its cap of {cap} iterations", None
        solved = outcome.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
        return outcome.status, outcome.primal_vars[problem.var_dict["beta"].id] if solved else None

    def solve(self, problem: Any, tolerance: float, cap: int, **options: Any) -> str | None:
        """Give a `QuietProblem` its `outcome`, or say why it has none."""
        solve = partial(problem.solve, solver=self.name)
        while True:
            problem.report = None
            crash = interruptibly(partial(_attempt, solve, self.options(tolerance, cap) | options))
            if problem.report is None or not self.interrupted(problem.report):
                return crash
            pass_on()  # which returns only if the program chooses to go on


def _attempt(solve: Callable[..., object], options: dict[str, Any]) -> str | None:
    """What went wrong, if anything did. Clarabel's panics are not even an `Exception`."""
    try:
        solve(**options)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        return f"failed ({type(error).__name__}: {error})"
    return None


def _scs(tol: float, cap: int) -> dict[str, Any]:
    # QDLDL is on every platform, and here it is faster than the MKL that some wheels default to.
    return {"eps_abs": tol, "eps_rel": tol, "max_iters": cap, "linear_solver": "qdldl"}


def _clarabel(tol: float, cap: int) -> dict[str, Any]:
    # A warm start would bring back the options of the previous solve.
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol)
    return tolerances | {"max_iter": cap, "warm_start": False}


def _ecos(tol: float, cap: int) -> dict[str, Any]:
    return dict.fromkeys(("abstol", "reltol", "feastol"), tol) | {"max_iters": cap}


# In the order that the default oracle tries them, which is fastest first.
BACKENDS = {
    "SCS": Backend(
        "SCS", (1e-9, 1e-12), 10_000, 200, True, _scs, lambda r: r["info"]["status_val"] == -5
    ),
    "CLARABEL": Backend("CLARABEL", (1e-10, 1e-14), 200, 120, True, _clarabel, lambda _: False),
    "ECOS": Backend(
        "ECOS", (1e-9, 1e-13), 200, 0, False, _ecos, lambda r: r["info"]["exitFlag"] == -4
    ),
}
