"""One small adapter for each conic solver that CVXPY can call."""

import importlib.util
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from regem_cvx.errors import ProblemTooLargeError
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import NuclearNorm


@dataclass(frozen=True)
class Backend:
    """How to drive one conic solver."""

    name: str
    tolerances: tuple[float, ...]  # tried in turn
    max_iter: int
    max_sides: int  # the largest p1 + p2 that it is given under the nuclear norm
    options: Callable[[float, int], dict[str, Any]]  # from a tolerance and an iteration cap

    @property
    def installed(self) -> bool:
        return importlib.util.find_spec(self.name.lower()) is not None

    def refusal(self, step: MStep) -> ValueError | None:
        """Why this back end cannot take `step`, if it cannot."""
        if not self.installed:
            return ValueError(f"backend {self.name} is not installed; use SCS or CLARABEL")
        if not isinstance(step.regularizer, NuclearNorm) or sum(step.shape) <= self.max_sides:
            return None
        if self.max_sides == 0:
            return ValueError(
                f"backend {self.name} cannot handle the nuclear norm; use SCS or CLARABEL"
            )
        return ProblemTooLargeError(
            f"the oracle gives {self.name} matrices with p1 + p2 <= {self.max_sides}, "
            f"and beta has shape {step.shape}; use solver='prox'"
        )

    def run(self, problem: Any, tolerance: float, max_iter: int | None) -> tuple[str, bool]:
        """Solve in place. Returns the status, and whether there is an answer worth judging."""
        import cvxpy as cp

        cap = max_iter or self.max_iter
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the gap will tell
            try:
                problem.solve(solver=self.name, enforce_dpp=True, **self.options(tolerance, cap))
            except cp.SolverError as error:  # the previous answer is still in place
                return f"failed ({error})", False
        if problem.status == cp.USER_LIMIT or problem.solver_stats.num_iters >= cap:
            return f"stopped at its cap of {cap} iterations", False
        return problem.status, problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


def _scs(tol: float, cap: int) -> dict[str, Any]:
    # QDLDL is on every platform, and here it is faster than the MKL that some wheels default to.
    return {"eps_abs": tol, "eps_rel": tol, "max_iters": cap, "linear_solver": "qdldl"}


def _clarabel(tol: float, cap: int) -> dict[str, Any]:
    # A warm start would bring back the options of the previous solve.
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol)
    return tolerances | {"max_iter": cap, "warm_start": False}


def _ecos(tol: float, cap: int) -> dict[str, Any]:
    return dict.fromkeys(("abstol", "reltol", "feastol"), tol) | {"max_iters": cap}


# In the order that the default oracle tries them, which is fastest first: see docs/solvers.md.
BACKENDS = {
    "SCS": Backend("SCS", (1e-9, 1e-12), 10_000, 200, _scs),
    "CLARABEL": Backend("CLARABEL", (1e-10, 1e-14), 200, 120, _clarabel),
    "ECOS": Backend("ECOS", (1e-9, 1e-13), 200, 0, _ecos),
}
